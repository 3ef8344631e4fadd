"""What the backlog, people and outside series do to arrivals and pace: found where it is, and only there."""

import numpy as np
import pandas as pd
import pytest

import pmsd_assets as pmsd
from benchmarks.desks import FIRST_MONDAY
from benchmarks.loops import LOOP_DESKS, LoopDesk, tickets_of, tried
from pmsd_assets.discovery.influences.regression import slope_of


def wandering(random, weeks, persistence=0.9):
    level = np.zeros(weeks)
    for week in range(1, weeks):
        level[week] = persistence * level[week - 1] + 0.05 * random.standard_normal()
    return level


def test_a_slope_is_found_under_a_wandering_level():
    random = np.random.default_rng(0)
    cause = 0.2 * random.standard_normal(200)
    slope = slope_of(0.5 * cause + wandering(random, 200) + 0.05 * random.standard_normal(200), cause)
    assert slope.value == pytest.approx(0.5, abs=3 * slope.error)
    assert slope.error < 0.04
    assert slope.gain > 0.4


def test_a_backlog_that_only_follows_the_arrivals_is_no_cause_of_them():
    """A plain regression finds it in every one of these."""
    plain = []
    careful = []
    for seed in range(20):
        random = np.random.default_rng(seed)
        arrivals = wandering(random, 200) + 0.08 * random.standard_normal(200)
        backlog = pd.Series(arrivals).ewm(halflife=1.5).mean().shift(fill_value=0) + 0.04 * random.standard_normal(200)
        plain.append(np.corrcoef(arrivals, backlog)[0, 1] * np.sqrt(200) > 2.2)
        slope = slope_of(arrivals, backlog.to_numpy())
        careful.append(abs(slope.value) > 2.2 * slope.error and slope.evidence > 1)
    assert sum(plain) == 20
    assert sum(careful) <= 2


def test_a_replay_knows_nothing_of_later_weeks():
    """The cause acts in the last week alone, which no replay can have learnt."""
    random = np.random.default_rng(0)
    flow = 0.1 * random.standard_normal(100)
    cause = np.append(np.zeros(99), 1)
    flow[-1] = 3
    slope = slope_of(flow, cause)
    assert slope.value == pytest.approx(3, abs=0.3)
    assert slope.gain == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("desk", "found"), [("give-up", "arrivals -"), ("hurry", "pace +"), ("clog", "pace -")])
def test_a_loop_is_kept_and_gives_the_effect_of_more_demand(desk, found):
    result = tried(desk, seed=2)
    assert result["loops"].startswith(found)
    assert result["error"] < 0.3


@pytest.fixture(scope="module")
def hurrying():
    tickets, _ = tickets_of(LoopDesk(on_arrivals=-1, on_pace=1), seed=0, weeks=130)
    return pmsd.discover(tickets, whatif={"runs": 20})


def test_loops_are_drawn_and_named_in_both_diagrams(hurrying):
    names = dict(hurrying["feedback_loops"][["name", "polarity"]].to_numpy())
    assert names == dict.fromkeys(["callers give up", "cases finish", "people hurry"], "balancing")
    for asset in ("cld", "sfd"):
        drawn = hurrying._artefact(asset).exports[f"{asset}.svg"]
        assert all(words in drawn for words in (*names, ">backlog<", ">arrivals<", ">finished cases<"))
        assert ">people<" not in drawn
        assert "waiting for staff" not in drawn


def test_people_who_hurry_shorten_the_stays_under_more_demand(hurrying):
    summary = hurrying.scenario(scale={"demand": 1.5}).summary.set_index("measure")
    assert summary.loc["time_in_process", "relative"] < -0.03
    assert 0.05 < summary.loc["backlog", "relative"] < 0.3


def test_the_study_can_rule_feedback_out(hurrying):
    tickets, _ = tickets_of(LoopDesk(on_arrivals=-1, on_pace=1), seed=0, weeks=130)
    assert hurrying["influences"].query("cause == 'backlog'")["kept"].all()
    assert "backlog" not in set(pmsd.discover(tickets, model={"feedback": False})["influences"]["cause"])
    forbidden = {"forbid": [{"source": "cases_in_process", "target": "arrival_rate"}]}
    assert pmsd.discover(tickets, model=forbidden)["influences"]["flow"].tolist() == ["pace", "pace"]


def test_a_short_log_says_why_nothing_was_tried():
    tickets, _ = tickets_of(LOOP_DESKS["hurry"], seed=0, weeks=30)
    trials = pmsd.discover(tickets)["influences"].query("cause == 'backlog'")
    assert not trials["kept"].any()
    assert trials["reason"].str.startswith("Not tried: that takes 52 weeks").all()


@pytest.mark.slow
def test_an_outside_series_that_moves_the_arrivals_is_kept_and_one_that_does_not_is_rejected(tmp_path):
    random = np.random.default_rng(0)
    tickets, _ = tickets_of(LoopDesk(demand_noise=0, pace_noise=0), seed=0, weeks=100)
    weeks = pd.DataFrame({"date": pd.date_range(FIRST_MONDAY, periods=100, freq="7D")})
    weeks = weeks.assign(campaign=random.integers(2, size=100), rain=random.uniform(1, 9, 100))
    weeks.to_csv(tmp_path / "outside.csv", index=False)
    # Without a campaign, a third of the tickets never comes.
    has_campaign = weeks["campaign"].to_numpy()[(tickets["opened"] - FIRST_MONDAY).dt.days // 7]
    tickets = tickets[(has_campaign == 1) | (random.random(len(tickets)) < 2 / 3)]
    model = pmsd.discover(tickets, variables={"external": [{"path": str(tmp_path / "outside.csv")}]})
    kept = model["forecast_influences"].query("kept and cause != 'people'")
    assert kept[["cause", "flow", "lag"]].to_numpy().tolist() == [["campaign", "arrivals", 0]]

    def arrivals(campaign):
        series = model.scenario(changes={"variable": "campaign", "set": campaign}).series
        return series.loc[series["variable"] == "arrival_rate", "mean"].mean()

    assert [arrivals(0), arrivals(1)] == pytest.approx([16, 24], rel=0.08)
