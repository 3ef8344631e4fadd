"""Service levels, dates and open cases on logs whose answers can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest

import pmsd_assets as pmsd
from tests.support import result_of, series_of

TODAY = pd.Timestamp("2024-04-01")
SECTIONS = {"whatif": {"today": TODAY.to_pydatetime(), "horizon": "6w", "runs": 20}}


def arrivals(a_day):
    return pd.Series(pd.date_range(end=TODAY, periods=84 * a_day + 1, freq=f"{24 // a_day}h")[:-1] + pd.Timedelta("1h"))


@pytest.fixture(scope="module")
def tickets():
    """Eight a day, round the clock. Six are urgent and take 2 days; two take 10. So 12 + 20 are open."""
    opened = arrivals(8)
    is_slow = opened.index % 4 == 0
    closed = opened + pd.to_timedelta(np.where(is_slow, 10, 2), unit="D")
    table = {"id": opened.index, "opened": opened, "closed": closed.where(closed < TODAY)}
    return pmsd.discover(pd.DataFrame(table | {"Priority": np.where(is_slow, "low", "urgent")}), "1d", **SECTIONS)


def levels(answer, segment=None):
    table = answer.service_levels
    return table[table["segment"] == segment if segment else table["segment"].isna()].set_index("measure")["value"]


def test_service_levels_in_all_and_by_segment(tickets):
    answer = tickets.scenario(within=["1d", "5 days", "2w"])
    expected = {"within_1d": 0, "within_5d": 0.75, "within_2w": 1, "p50": 48, "p85": 240, "p95": 240}
    assert levels(answer).to_dict() == pytest.approx(expected, abs=0.01)
    assert levels(answer, "low")[["within_5d", "p50"]].tolist() == pytest.approx([0, 240], abs=0.02)
    assert levels(answer, "urgent")[["within_5d", "p95"]].tolist() == pytest.approx([1, 48], abs=0.02)
    # Each segment is drawn a little towards the whole.
    assert [levels(answer, name)["backlog"] for name in ("low", "urgent")] == pytest.approx([20, 12], abs=1)


def test_open_cases_have_their_age_and_the_chance_of_their_kind(tickets):
    cases = tickets.scenario(due="2024-04-04").open_cases
    assert (len(cases), cases["age_days"].iloc[0]) == (32, pytest.approx(10 - 1 / 24))
    slow = cases[(cases["segment"] == "low") & (cases["age_days"] > 2)]
    assert (slow["chance"] > 0.5).tolist() == (slow["age_days"] > 6).tolist()
    young = cases[cases["age_days"] < 1].groupby("segment")["chance"].mean()
    assert young["low"] < 0.6 < 0.8 < young["urgent"]
    assert cases["chance"].sum() == pytest.approx(12 + 8, abs=0.5)
    replayed = tickets["open_case_replays"].sum(numeric_only=True)
    assert replayed["finished"] == pytest.approx(replayed["cases"] * (12 + 14) / 32, abs=1)
    assert replayed["predicted"] == pytest.approx(replayed["finished"], rel=0.03)


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_single_cases_follow_a_finish_rate_of_the_user_s_own(share):
    """The log's stays are exponential, with a mean of 4 days. In the user's model a share of the backlog ends a day."""
    opened = arrivals(24)
    closed = opened + pd.to_timedelta(np.random.default_rng(0).exponential(4, len(opened)), unit="D").floor("s")
    table = pd.DataFrame({"id": opened.index, "opened": opened, "closed": closed.where(closed < TODAY)})
    own = {"equations": {"finish_rate": f"{share} * lag(cases_in_process, 1)"}}
    model = pmsd.discover(table, "1d", model=own, **SECTIONS)
    answer = model.scenario(within="5d", due="1w")
    assert levels(answer)["within_5d"] == pytest.approx(1 - (1 - share) ** 4.5, abs=0.08)
    assert answer.open_cases["chance"].mean() == pytest.approx(1 - (1 - share) ** 7, abs=0.05)
    assert model["open_cases"]["chance"].tolist() == pytest.approx(model.scenario().open_cases["chance"].tolist())


def test_dates(tickets):
    dates = tickets.scenario(scale={"demand": 0}, below=[9, 40], above=50).dates
    whole = dates[dates["segment"].isna()].set_index(["question", "value"])
    # With no arrivals, 16 are left after two days, and then two go each day.
    assert whole.loc[("below", 9), "date"] == pd.Timestamp("2024-04-06")
    assert whole.loc[("below", 40), "already"]
    assert whole.loc[("above", 50), ["date", "earliest", "latest"]].isna().all()
    assert whole.loc[("cleared", 1), "date"] == pd.Timestamp("2024-04-10")


def test_half_the_waiting_halves_the_times_and_a_goal_finds_that(tickets):
    halved = tickets.scenario(scale={"wait": "-50%"})
    assert levels(halved)[["p50", "p95"]].tolist() == pytest.approx([24, 120], abs=0.5)
    assert series_of(halved, "cases_in_process")[-1] == pytest.approx(16, rel=0.02)
    assert "rests on an assumption" in halved.notes["text"].iloc[0]
    goal = tickets.scenario(goal={"lever": "wait", "result": "p85[low]", "value": "5d"})
    assert "change wait by -50.0%" in goal.notes["text"][0]


def test_a_clearing_takes_the_oldest_and_loses_no_case(tickets):
    answer = tickets.scenario(changes={"variable": "backlog", "clear": "25%"}, due="1d")
    # The two oldest finish on the first day anyway. Then the next eight go, which would have finished two a day.
    assert series_of(answer, "cases_in_process", "difference")[:6] == pytest.approx([-8, -6, -4, -2, 0, 0], abs=0.01)
    assert (answer.open_cases["chance"] > 0.99).tolist()[:11] == [True] * 10 + [False]
    everything = tickets.scenario(changes={"variable": "backlog", "clear": 1000, "at": "1w"})
    assert series_of(everything, "cases_in_process")[6:9] == pytest.approx([32, 0, 8], abs=0.01)
    assert result_of(everything, "throughput", "difference") == pytest.approx(-32 / 42, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plan": {"result": "backlog", "value": 30, "cost_per_person": 1}}, "does not show how many people"),
        ({"goal": {"lever": "wait", "result": "within 5d", "value": 90}}, "Write it as 90%"),
        ({"goal": {"lever": "wait", "result": "within soon", "value": "90%"}}, "no length of time"),
        ({"goal": {"lever": "wait", "result": "backlog", "value": "20%"}}, "Which is meant"),
        ({"goal": {"lever": "wait", "result": "p85[urgnt]", "value": "1d"}}, "Did you mean 'urgent'"),
        ({"changes": {"variable": "demand", "step": "20%"}}, "Which is meant"),
        ({"changes": {"variable": "demand", "clear": 3}}, "only the backlog"),
        ({"scale": {"duration[Closd]": 2}}, "Did you mean 'Closed'"),
        ({"due": "2030-01-01"}, "outside the forecast"),
        ({"by": "Prority"}, "Did you mean 'Priority'"),
    ],
)
def test_a_faulty_question_says_what_to_do(tickets, keys, message):
    with pytest.raises(pmsd.InputError, match=message):
        tickets.scenario(**keys)


def test_a_case_s_stage_changes_its_chance():
    """Half are parked after an hour, for 20 days. The others are solved after three."""
    rows = []
    for case, opened in enumerate(arrivals(4)):
        stage, days = ("Park", 20) if case % 2 else ("Solve", 3)
        rows += [(case, "Open", opened), (case, stage, opened + pd.Timedelta("1h"))]
        rows.append((case, "Close", opened + pd.Timedelta(days=days)))
    log = pd.DataFrame(rows, columns=["case", "activity", "timestamp"]).query("timestamp < @TODAY")
    cases = pmsd.discover(log, "1d", cases={"end_activities": "Close"}, questions={"due": "1w"}, **SECTIONS)[
        "open_cases"
    ]
    young = cases[cases["age_days"] < 3].groupby("stage")["chance"].mean()
    assert young["Park"] < 0.4 < 0.6 < young["Solve"]
