import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmsd_assets as pmsd
from benchmarks.case_tables import DAY, export_at
from benchmarks.replay_baselines import backlog_at
from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.runs.direct import runner_of
from pmsd_assets.forecast.leaning import believed_share, lean
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.whatif.cases.survival import Survival
from pmsd_assets.whatif.measure_record import MeasureRecord
from tests.forecast.processes import TODAY, days_of, tickets
from tests.support import result_of, series_of


def replays_that_bore_out(share):
    """Six forecasts of a rise by 1 a step, of which this share came."""
    steps = np.tile(np.arange(1, 11), 6)
    columns = {"exported_at": np.arange(6).repeat(10), "horizon": steps, "persistence": 50.0}
    return pd.DataFrame(columns | {"before_leaning": 50.0 + steps, "actual": 50 + share * steps})


@pytest.mark.parametrize(("came", "believed"), [(1.5, 1), (1, 1), (0.5, 0.75), (0, 0.5), (-1, 0.5)])
def test_six_replays_weigh_as_much_as_full_belief(came, believed):
    assert believed_share(replays_that_bore_out(came)) == pytest.approx(believed)


def test_the_lean_takes_back_the_change_that_is_not_believed_but_moves_demand_little():
    change = np.array([10.0, 20.0])
    assert lean(change, by_demand=10 * change, believed=0.5) == pytest.approx(-0.05)
    assert lean(change, by_demand=change, believed=0.5) == -0.1


@pytest.fixture(scope="module")
def cases():
    """A desk that fills up. Its urgent tickets took 2 days, and from 100 days before today 12."""
    days = days_of(1)
    cases = tickets(days, np.linspace(20, 60, len(days)), median_stay=10)
    is_urgent = cases["id"] % 4 == 0
    stay = np.where(cases["opened"] > TODAY - 100 * DAY, 1.2, 0.2) * (cases["closed"] - cases["opened"])
    closed = cases["closed"].mask(is_urgent, (cases["opened"] + stay).dt.floor("s"))
    return cases.assign(closed=closed, priority=np.where(is_urgent, "urgent", "normal"))


@pytest.fixture(scope="module")
def model(cases):
    model = pmsd.discover(export_at(cases, TODAY), whatif={"today": TODAY.to_pydatetime(), "horizon": "8w"})
    model.scenario()
    return model


def test_without_skill_the_forecast_moves_towards_today_and_a_scenario_keeps_its_effect(model):
    def answers(share_that_came):
        replays = model["replays"]
        came = replays["persistence"] + share_that_came * (replays["before_leaning"] - replays["persistence"])
        runner = runner_of(model.study, "1d", model.assets | {"replays": Artefact(replays.assign(actual=came))})
        more = Scenario.model_validate({"name": "more", "changes": {"variable": "demand", "scale": 1.2}})
        move = series_of(runner.answer(), "cases_in_process").mean() - len(model["open_cases"])
        return move, result_of(runner.answer(more), "backlog", "difference")

    move, effect = answers(1)
    leaned_move, leaned_effect = answers(0)
    assert 0.3 < leaned_move / move < 0.8
    assert leaned_effect == pytest.approx(effect, rel=0.05)


def test_the_record_holds_what_really_happened(cases, model):
    record = model["measure_replays"].fillna({"segment": "all"})
    moment = record["exported_at"].iloc[0]
    actual = record[record["exported_at"] == moment].set_index(["segment", "measure"])["actual"]
    days = pd.date_range(moment.tz_localize(None), periods=56)
    in_period = cases[["opened", "closed"]].apply(lambda times: times.between(days[0], days[-1] + DAY, "left"))
    hours = (cases["closed"] - cases["opened"])[in_period["opened"]] / pd.Timedelta(hours=1)
    is_urgent = cases["priority"] == "urgent"

    assert actual["all", "throughput"] == pytest.approx(in_period["closed"].sum() / 56)
    assert actual["all", "within_10d"] == pytest.approx((hours <= 240).mean())
    assert actual["all", "p85"] == pytest.approx(hours.quantile(0.85), rel=0.01)
    assert actual["all", "time_in_process"] == pytest.approx(hours.mean(), rel=0.03)
    assert actual["urgent", "p50"] == pytest.approx(hours[is_urgent].median(), rel=0.02)
    assert actual["urgent", "backlog"] == pytest.approx(backlog_at(cases[is_urgent], days + DAY).mean())


def test_each_answer_has_the_verdict_and_the_range_of_its_own_replays(model):
    levels = model.scenario().service_levels.set_index(["segment", "measure"])
    assert levels.loc[("normal", "p50"), "verdict"] == "trust"
    assert levels.loc[("urgent", "p50"), "verdict"] != "trust"

    no_record = {"measure_replays": Artefact(model["measure_replays"][:0])}
    untried = runner_of(model.study, "1d", model.assets | no_record).answer().service_levels
    untried = untried.set_index(["segment", "measure"])
    for measure in ("p50", "backlog"):
        widths = [(table["upper"] - table["lower"])["urgent", measure] for table in (levels, untried)]
        assert widths[0] > 1.2 * widths[1]


def test_a_share_is_judged_by_the_past_shares_that_were_like_it():
    rows = [(day, None, "within_5d", "share", 0.8, 0.7) for day in (1, 2)]
    rows += [(day, None, "within_1d", "share", 0.3, 0.32) for day in (1, 2)]
    columns = ["exported_at", "segment", "measure", "unit", "forecast_share", "actual_share"]
    record = MeasureRecord(pd.DataFrame(rows, columns=columns))
    assert record.standing("within_7d", None, 0.85).error == pytest.approx(0.1)
    verdicts = [record.standing("within_7d", None, share).verdict for share in (0.85, 0.35, 0.55)]
    assert verdicts == ["use with care", "trust", "untested"]


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 10)), min_size=10, max_size=40), st.integers(0, 10))
def test_open_cases_count_for_as_long_as_they_were_seen(pairs, hours):
    stays, ages = np.array(pairs, float).T
    still_open = 1.0
    for time in range(hours + 1):
        at_risk = (stays >= time) & (ages >= time)
        still_open *= 1 - (stays[at_risk] == time).sum() / max(at_risk.sum(), 1)
    can_tell = (ages >= hours).sum() >= 10
    expected = 1 - still_open if can_tell else np.nan
    assert Survival.of(stays, ages).share_within(hours) == pytest.approx(expected, nan_ok=True)
