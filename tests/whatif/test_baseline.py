import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.runs.direct import runner_of
from pmsd_assets.equations.engine import run
from pmsd_assets.equations.equation import from_table
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.arrivals import Demand
from pmsd_assets.forecast.inputs import input_paths
from pmsd_assets.ingest.reading import raw_log_of
from pmsd_assets.lake.drop_parts import raw_part_of
from tests.support import result_of, series_of, series_table, study, table

FEWER_STAFF = Scenario(name="fewer", changes={"variable": "staff", "scale": 0.8})


def runner_of_log(log, window="1d", **settings):
    return runner_of(study(**settings), window, {"raw_log": raw_part_of(raw_log_of(log))})


def test_the_model_that_answers_is_the_fitted_one(known, steady):
    history = steady.baseline.draft.history
    arrivals = {"arrival_rate": steady.usual["arrival_rate"][:, 0]}
    plain = run(from_table(known["forecast_equations"].table), history, history.split, len(history), arrivals)
    assert "staff" in plain
    for name in known["forecast_table"].table.loc[:, "finish_rate":]:
        np.testing.assert_allclose(steady.usual[name][:, 0], plain[name], rtol=1e-9, err_msg=name)


def test_the_forecast_starts_from_the_real_backlog_before_the_drain_out(desk):
    runner = runner_of_log(desk, calendar={"holidays": "2025-05-28"}, whatif={"horizon": "2w", "runs": 1})
    days = runner.baseline.future.starts.strftime("%m-%d").tolist()
    assert days == ["05-26", "05-27", "05-29", "05-30", "06-02", "06-03", "06-04", "06-05", "06-06"]
    still_open = (desk.groupby("case")["end"].max() > "2025-05-24").sum()
    first = {name: runner.usual[name][0, 0] for name in ("cases_in_process", "arrival_rate", "finish_rate")}
    assert first["cases_in_process"] - first["arrival_rate"] + first["finish_rate"] == pytest.approx(still_open)


def test_a_live_extract_is_forecast_from_its_very_backlog_unless_a_long_step_has_only_begun(desk):
    settings = {"cases": {"end_activities": "Close"}, "whatif": {"forecast": True}}
    export = desk[desk["end"] < "2025-05-07 12:00"]
    last_day = table(export, "forecast_table", **settings).iloc[-1]
    still_open = export["case"].nunique() - (export["activity"] == "Close").sum()
    assert (last_day["step_start"].day, last_day["cases_in_process"]) == (7, still_open)
    assert table(export, "forecast_table", "1w", **settings)["step_start"].iloc[-1].day == 28


@pytest.mark.parametrize(("window", "days"), [("8h", 0.5), ("1w", 5)])
@pytest.mark.slow
def test_other_windows_give_amounts_per_working_day(desk, window, days):
    runner = runner_of_log(desk, window, whatif={"runs": 4})
    answer = runner.answer(Scenario(name="s", changes={"variable": "arrival_rate", "set": 10}))
    assert series_of(answer, "arrival_rate") == pytest.approx(10 * days)
    assert result_of(answer, "throughput") == pytest.approx(10, rel=0.1)
    assert result_of(runner.answer(FEWER_STAFF), "backlog", "difference") > 0


@pytest.mark.parametrize("dropped", [["resource"], ["start", "resource"]])
@pytest.mark.slow
def test_where_the_log_cannot_tell_a_question_about_staff_gets_both_readings(desk, dropped):
    runner = runner_of_log(desk.drop(columns=dropped), whatif={"runs": 10})
    answer = runner.answer(FEWER_STAFF)
    assert set(answer.parameters.query("parameter.str.startswith('utilisation')")["basis"]) == {"assumed"}
    assert 0 < result_of(answer, "backlog", "difference") < 5 < 10 < result_of(answer, "backlog", "difference_upper")
    assert "give --utilisation" in " ".join(answer.notes["text"])
    busier = {"variable": "arrival_rate", "scale": 1.2}
    goal = runner.answer(Scenario(name="s", changes=busier, goal={"lever": "staff", "result": "time_in_process"}))
    assert re.search(r"If the staff are 70% to 90% full, .* it takes about \+[12]\d%", goal.notes["text"][0])


def test_a_given_utilisation_decides_how_much_staff_matter(runner_with):
    slack, full = (runner_with(runs=4, capacity={"utilisation": u}).answer(FEWER_STAFF) for u in (0.4, 0.95))
    assert 0 < result_of(slack, "backlog", "difference") < 1 < 10 < result_of(full, "backlog", "difference")
    assert "given" in set(full.parameters["basis"])


def test_scenarios_share_their_random_numbers_and_a_seed_repeats_them(runner_with, ask):
    runner = runner_with(runs=50)
    same = ask(runner, changes={"variable": "arrival_rate", "scale": 1})
    assert same.series[["difference_lower", "difference_upper"]].abs().max(axis=None) < 1e-9
    assert (series_of(same, "cases_in_process", "upper") - series_of(same, "cases_in_process", "lower")).min() > 5
    assert "no effect" in same.notes["text"][0]
    pd.testing.assert_frame_equal(runner_with(runs=50).answer().series, runner.answer().series)
    assert not runner_with(runs=50, seed=1).answer().series.equals(runner.answer().series)


def test_inputs_come_by_replay_mean_distribution_or_forecast():
    slots, ahead = np.arange(400) % 2, np.arange(4) % 2
    values = np.random.default_rng(0).poisson(np.where(slots, 5, 50) + 30 * (np.arange(400) >= 360)).astype(float)

    def paths(method):
        return input_paths(method, values, slots, ahead, 4000, [0])

    assert paths("replay")[:, 0].tolist() == values[-4:].tolist()
    assert paths("mean")[:2, 0].tolist() == [values[::2].mean(), values[1::2].mean()]
    assert (paths("distribution") % 1 == 0).all()
    assert paths("distribution")[0].mean() == pytest.approx(values[::2].mean(), rel=0.02)
    assert paths("distribution")[0].std() == pytest.approx(values[::2].std(), rel=0.1)
    assert paths("forecast")[:2].mean(axis=1) == pytest.approx([80, 35], rel=0.2)


def test_arrivals_follow_a_new_level_but_not_one_burst():
    arrivals = np.random.default_rng(0).poisson(20, 400).astype(float)

    def level(series):
        return Demand.of(History.of(series_table(arrival_rate=series))).paths(np.arange(14) % 7, 50, [0]).mean()

    assert level(arrivals) == pytest.approx(20, rel=0.03)
    assert level(arrivals + 300 * (np.arange(400) == 395)) == pytest.approx(20, rel=0.05)
    assert level(arrivals + 20 * (np.arange(400) >= 220)) > 35


@given(
    st.lists(st.integers(0, 50), min_size=8, max_size=19),
    st.sampled_from(["replay", "mean", "distribution", "forecast"]),
)
def test_inputs_are_finite_and_never_negative(values, method):
    paths = input_paths(method, np.array(values, float), np.arange(len(values)) % 3, np.arange(30) % 4, 5, [1])
    assert paths.shape == (30, 5)
    assert (paths >= 0).all()
