"""What must hold of every answer, on a desk with queues and on a ticket table that shows none."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.runs.direct import runner_of
from pmsd_assets.whatif.ensemble import run_ensemble
from tests.support import assets, result_of, series_of, study

FACTORS = st.floats(0, 10)
ROUNDING = 1e-6


@pytest.fixture(scope="module", params=["queues", "tickets"])
def runner(request, runner_with, desk):
    if request.param == "queues":
        return runner_with(runs=6)
    tickets = desk.groupby("case", as_index=False).agg(opened=("start", "min"), closed=("end", "max"))
    return runner_of(study(whatif={"runs": 6}), "1d", assets(tickets, "raw_log"))


def scaled(runner, **factors):
    changes = [{"variable": name, "scale": factor} for name, factor in factors.items()]
    return runner.answer(Scenario(name="s", changes=changes))


@settings(max_examples=8)
@given(FACTORS, FACTORS, st.floats(0.2, 2))
def test_more_demand_never_finishes_fewer_cases(runner, one, other, staff):
    low, high = (series_of(scaled(runner, arrival_rate=f, staff=staff), "finish_rate") for f in sorted([one, other]))
    assert (high.cumsum() >= low.cumsum() - ROUNDING).all()


@settings(max_examples=8)
@given(FACTORS, FACTORS, st.floats(0.5, 2))
def test_more_staff_never_raises_the_backlog(runner, one, other, demand):
    few, many = (scaled(runner, staff=f, arrival_rate=demand) for f in sorted([one, other]))
    assert result_of(many, "backlog") <= result_of(few, "backlog") + ROUNDING


@settings(max_examples=8)
@given(FACTORS, FACTORS, FACTORS)
def test_a_value_lies_within_its_own_range(runner, demand, staff, service):
    answer = scaled(runner, arrival_rate=demand, staff=staff, service_factor=service)
    for table, value in ((answer.series, "mean"), (answer.series, "median"), (answer.summary, "value")):
        assert table[value].between(table["lower"] - ROUNDING, table["upper"] + ROUNDING).all()
        assert table["difference"].between(table["difference_lower"], table["difference_upper"]).all()
    assert answer.parameters["value"].between(answer.parameters["low"], answer.parameters["high"]).all()


@settings(max_examples=8)
@given(FACTORS, FACTORS, FACTORS, st.booleans())
def test_no_stock_is_negative_and_the_stages_add_up_to_the_backlog(runner, demand, staff, service, doubting):
    draft = runner.baseline.draft
    levers = {"staff": staff * runner.usual["staff"], "service_factor": np.array(service)}
    levers["arrival_rate"] = demand * runner.usual["arrival_rate"]
    values = run_ensemble(draft, runner.baseline, "test", levers, doubting)
    stages = np.array([values[name] for name, equation in draft.equations.items() if equation.contents])
    assert stages.min() > -ROUNDING
    np.testing.assert_allclose(stages.sum(axis=0), values["cases_in_process"], rtol=1e-5, atol=1e-3)


@settings(max_examples=8)
@given(st.floats(0.7, 1.15), st.floats(0.95, 2))
def test_little_s_law_holds(runner, demand, staff):
    answer = scaled(runner, arrival_rate=demand, staff=staff)
    hours_a_working_day = pd.Timedelta(weeks=1) / pd.Timedelta(hours=1) / 5
    stay = result_of(answer, "backlog") / result_of(answer, "throughput") * hours_a_working_day
    assert result_of(answer, "time_in_process") == pytest.approx(stay, rel=0.1)
