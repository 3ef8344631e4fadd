"""The staffing question: who is there, what they do to the backlog, and what the answer rests on."""

import numpy as np
import pandas as pd
import pytest

import pmsd_assets as pmsd
from benchmarks.real_logs import FOLDER
from benchmarks.whatif import ask, trial_of
from pmsd_assets.discovery.influences.people import USUAL_STRENGTH
from pmsd_assets.sdlog.team import Team
from tests.support import needs_real_logs, neglected_tickets, result_of, series_of

MONDAY = pd.Timestamp("2024-01-01")
WEEKS = 60
TODAY = MONDAY + pd.Timedelta(weeks=WEEKS)
QUICK = {"runs": 40, "today": TODAY.to_pydatetime()}


def absences(elasticity, seed=0):
    """Tickets of a team of eight, each away one week in five. The chance to close goes with those who are there."""
    random = np.random.default_rng(seed)
    is_there = random.random((WEEKS, 8)) > 0.2
    rows = []
    waiting = []
    for day in range(7 * WEEKS):
        there = np.flatnonzero(is_there[day // 7])
        noon = MONDAY + pd.Timedelta(days=day, hours=12)
        closes = random.random(len(waiting)) < 0.1 * (len(there) / 8) ** elasticity
        rows += [(opened, noon, f"P{random.choice(there)}") for opened in np.array(waiting)[closes]]
        waiting = [*np.array(waiting)[~closes], *[noon] * random.poisson(30)]
    rows += [(opened, None, None) for opened in waiting]
    tickets = pd.DataFrame(rows, columns=["opened", "closed", "assignee"]).rename_axis("case").reset_index()
    heads = pd.DataFrame({"date": pd.date_range(MONDAY, periods=WEEKS, freq="7D"), "people": is_there.sum(axis=1)})
    return tickets, heads


def people_of(model):
    return model["forecast_influences"].set_index("cause").loc["people"]


@pytest.fixture(scope="module")
def team():
    return pmsd.discover(absences(0.8)[0], whatif=QUICK)


@pytest.fixture(scope="module")
def nameless():
    return pmsd.discover(neglected_tickets(days=100, a_day=2), whatif={"runs": 40})


def test_the_team_is_counted_by_hand():
    """0 and 1 do ten tasks every week, but 1 none in the last. 2 does one a week, and 3 helped out once."""
    weeks = {0: [10] * 8, 1: [10] * 7 + [0], 2: [1] * 8, 3: [0, 0, 0, 6, 0, 0, 0, 0]}
    tasks = [(person, 7 * week) for person, own in weeks.items() for week, n in enumerate(own) for _ in range(n)]
    person, day = pd.DataFrame([*tasks, (-1, 3)]).T.to_numpy()
    team = Team.of(pd.Series(person), pd.Series(day))
    assert (team.regulars, team.part_timers, team.away) == (3, 1, 1)
    assert team.people == pytest.approx(3 + 6 / ((80 + 70 + 8) / 3))


def test_absences_show_what_people_do(team):
    people = people_of(team)
    assert people["strength"] == pytest.approx(0.8, abs=0.15)
    assert "what changes in the team did in this log" in people["reason"]
    answer = team.scenario(scale={"people": "-20%"})
    assert result_of(answer, "final_backlog", "relative") == pytest.approx(0.8**-0.8 - 1, rel=0.25)
    assert people["reason"] in answer.notes.query("kind == 'basis'")["text"].item()


def test_absences_that_change_nothing_show_that():
    assert people_of(pmsd.discover(absences(0)[0], whatif=QUICK))["strength"] < 0.05


def test_a_log_that_names_nobody_rests_on_real_logs_and_takes_no_heads(nameless):
    assert people_of(nameless)["strength"] == pytest.approx(USUAL_STRENGTH, abs=0.08)
    answer = nameless.scenario(scale={"people": "+20%"})
    assert result_of(answer, "backlog", "difference") < 0
    assert (result_of(answer, "resources"), result_of(answer, "resources", "unit")) == (
        pytest.approx(1.2),
        "times today's",
    )
    for change in ({"step": -2}, {"set": 3}):
        with pytest.raises(pmsd.InputError, match=r"does not show how many people.*--people"):
            nameless.scenario(changes={"variable": "people", **change})


def test_a_goal_says_its_probability_and_can_be_given_one(team):
    usual = result_of(team.scenario(), "backlog")
    goal = {"lever": "people", "result": "backlog", "value": round(0.9 * usual)}
    for_the_mean = team.scenario(goal=goal)
    assert result_of(for_the_mean, "backlog") == pytest.approx(goal["value"], rel=1e-3)
    stated = float(for_the_mean.notes["text"][0].partition("is then ")[2].partition("%")[0])
    assert 35 <= stated <= 65
    surer = team.scenario(goal=goal | {"probability": "80%"})
    assert result_of(surer, "resources") > 1.03 * result_of(for_the_mean, "resources")
    assert "is then 80%." in surer.notes["text"][0]


def test_a_goal_that_people_cannot_reach_says_what_would(team):
    usual = result_of(team.scenario(), "backlog")
    answer = team.scenario(goal={"lever": "people", "result": "backlog", "value": 0.6 * usual, "between": [0.9, 1.1]})
    assert answer.notes["kind"][0] == "goal_out_of_reach"
    demand = answer.notes["text"][0].rpartition("demand by ")[2].partition("%")[0]
    assert result_of(team.scenario(scale={"demand": f"{demand}%"}), "backlog") == pytest.approx(0.6 * usual, rel=0.03)


def test_a_planned_roster_moves_the_forecast(tmp_path):
    tickets, heads = absences(0.8)
    halved = pd.DataFrame({"date": [TODAY, TODAY + pd.Timedelta(weeks=4)], "people": [6, 3]})
    pd.concat([heads, halved]).to_csv(tmp_path / "roster.csv", index=False)
    answer = pmsd.discover(tickets, whatif=QUICK, variables={"roster": str(tmp_path / "roster.csv")}).scenario()
    assert series_of(answer, "staff")[[0, 27, 28, -1]] == pytest.approx([6, 6, 3, 3], rel=1e-4)
    # By Little's law, 30 cases a day that each close with this chance.
    assert series_of(answer, "cases_in_process")[-1] == pytest.approx(30 / (0.1 * (3 / 8) ** 0.8), rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("desk", ["overloaded-assigned", "overloaded-tickets", "idle-assigned"])
def test_a_table_of_tickets_gives_the_effects_of_demand_and_staff(desk):
    assert ask(trial_of(desk, reruns=10))["error"].max() < 0.15


@pytest.mark.slow
@needs_real_logs
def test_more_caseworkers_lower_the_asylum_backlog():
    model = pmsd.discover(pmsd.read_log(FOLDER / "uk_asylum.csv", kind="sd_log"), "3mo")
    assert model["findings"]["name"].tolist() == ["unbalanced"]
    more = model.scenario(scale={"caseworkers": "+20%"})
    assert result_of(more, "backlog", "difference") < 0
    assert result_of(more, "resources") == pytest.approx(1.2 * 2419, rel=1e-4)
