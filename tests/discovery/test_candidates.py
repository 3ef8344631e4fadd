import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.discovery.candidates import registry
from pmsd_assets.discovery.candidates.protocol import NotApplicableError, Problem
from pmsd_assets.discovery.rules import STOCK_BALANCE
from pmsd_assets.equations.engine import run
from pmsd_assets.equations.expression import Ref, references
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.accuracy import wape
from tests.support import assets, series_table, stock_series

RANDOM = np.random.default_rng(0)
X, NOISE = RANDOM.uniform(1, 10, 200), RANDOM.normal(size=200)
ARRIVALS = RANDOM.poisson(40 + 25 * np.sin(np.arange(200) / 9))
OUTFLOW = Problem("finish_rate", (Ref("arrival_rate"), Ref("cases_in_process", 1)))


def holdout_error(candidate, problem, history, variable=None):
    equations = [
        *candidate(problem, history.until(history.split)),
        *[STOCK_BALANCE] * (problem.target == "finish_rate"),
    ]
    variable = variable or problem.target
    return wape(
        history.values[variable][history.split :], run(equations, history, history.split, len(history))[variable]
    )


@pytest.mark.parametrize(
    ("family", "truth", "tolerance"),
    [
        *[(name, 3 + 2 * X + 4 * (np.arange(200) % 7 == 2), 0.01) for name in ("linear_subset", "lasso", "ridge")],
        ("support_vector", 3 + 2 * X, 0.03),
        ("polynomial", 30 - 2 * X + 0.5 * X**2, 0.001),
        ("exponential", 1 + np.exp(0.3 * X), 0.01),
        ("logarithmic", 5 + 3 * np.log(X + 1), 0.001),
        ("power", 2 * X**1.5, 0.002),
        ("saturating", 20 * X / (X + 3), 0.001),
        ("autoregressive", np.convolve(X, 0.5 ** np.arange(60))[:200], 0.005),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_regression_recovers_its_own_kind_of_truth(family, truth, tolerance):
    history = History.of(series_table(0.7, x=X, noise=NOISE, y=truth))
    assert holdout_error(registry.REGRESSIONS[family], Problem("y", (Ref("noise"), Ref("x"))), history) < tolerance


def test_subset_selection_leaves_out_a_useless_predictor():
    history = History.of(series_table(x=X, noise=NOISE, y=2 * X + np.random.default_rng(1).normal(size=200)))
    (equation,) = registry.REGRESSIONS["linear_subset"](Problem("y", (Ref("noise"), Ref("x"))), history)
    assert set(references(equation.expression)) - {Ref("calendar_slot")} == {Ref("x")}


@pytest.mark.parametrize(
    ("family", "finish"),
    [
        ("plain_delay", lambda step, stock, arrived: (0.1 if step % 7 == 5 else 0.3) * (stock + arrived)),
        ("first_order", lambda _, stock, arrived: 0.4 * arrived + 0.1 * stock),
        ("capacity_limit", lambda _, stock, __: 70 * stock / (stock + 150)),
    ],
)
def test_each_structure_recovers_its_own_kind_of_truth(family, finish):
    history = History.of(series_table(0.7, **stock_series(ARRIVALS, finish, start=150)))
    errors = {
        name: holdout_error(registry.OUTFLOWS[name], OUTFLOW, history, "cases_in_process")
        for name in (family, "third_order")
    }
    assert errors[family] < min(0.04, errors["third_order"])


def test_ages_matter_when_every_case_takes_about_as_long():
    random = np.random.default_rng(0)
    start = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.repeat(np.arange(200), ARRIVALS) + 0.5, unit="D")
    end = start + pd.to_timedelta(random.integers(8, 13, len(start)), unit="D")
    log = pd.DataFrame({"case": range(len(start)), "activity": "a", "start": start, "end": end})
    found = assets(log, "cohorts", calendar={"detect": False})
    history = History.of(found["model_table"].table, found["cohorts"].table)
    error = {
        name: holdout_error((registry.OUTFLOWS | registry.BY_AGE)[name], OUTFLOW, history, "cases_in_process")
        for name in ("first_order", "third_order", "ageing_chain")
    }
    assert error["ageing_chain"] < error["third_order"] < error["first_order"]
    assert error["ageing_chain"] < 0.03


def test_open_cases_count_for_as_long_as_they_were_seen():
    """Half of each day's cases take two days and the others never finish, which the finished ones alone would hide."""
    start = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.repeat(np.arange(100), 10) + 0.5, unit="D")
    end = (start + pd.Timedelta(days=2)).where((np.arange(1000) % 2 == 0) & (start < "2024-04-07"))
    found = assets(
        pd.DataFrame({"id": range(1000), "opened": start, "closed": end}), "cohorts", calendar={"detect": False}
    )
    history = History.of(found["model_table"].table, found["cohorts"].table)
    equations = [*registry.BY_AGE["ageing_chain"](OUTFLOW, history.until(60)), STOCK_BALANCE]
    assert run(equations, history, 60, 90)["finish_rate"] == pytest.approx(5, rel=0.01)


@given(
    st.lists(st.tuples(st.integers(0, 11), st.integers(0, 9)), min_size=1, max_size=60),
    st.lists(st.sampled_from([0.0, 1.0, 1000.0]), min_size=4, max_size=4),
)
def test_no_outflow_ever_takes_more_than_is_there(cases, arrivals):
    steps = np.arange(16)
    entered, left = np.array([(start, start + stay) for start, stay in cases]).T
    flows = {"arrival_rate": np.bincount(entered, minlength=30), "finish_rate": np.bincount(left, minlength=30)}
    stock = np.cumsum(flows["arrival_rate"] - flows["finish_rate"])
    table = series_table(
        0.75, **{name: flow[steps] * 1.0 for name, flow in flows.items()}, cases_in_process=stock[steps]
    )
    times = pd.DatetimeIndex(table["step_start"])
    cohorts = pd.DataFrame({"stock": "cases_in_process", "from_outside": True, "entered": times[entered], "cases": 1})
    cohorts = cohorts.assign(left=table["step_start"].reindex(left).array, next_stock=None)
    history = History.of(table, cohorts)
    for candidate in [
        *(registry.OUTFLOWS | registry.BY_AGE).values(),
        *map(registry.Bounded, registry.REGRESSIONS.values()),
    ]:
        try:
            equations = [*candidate(OUTFLOW, history.until(12)), STOCK_BALANCE]
        except NotApplicableError:
            continue
        result = run(equations, history, 12, 16, {"arrival_rate": np.array(arrivals)})
        assert min(result["cases_in_process"].min(), result["finish_rate"].min()) > -1e-9
