"""The questions of flow tools, on logs whose answers can be worked out by hand."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pmsd_assets as pmsd
from pmsd_assets.config.scenario import Change
from pmsd_assets.config.when import MONTHS, as_when, first_of_month
from pmsd_assets.report import late_cases
from tests.support import series_of

TODAY = pd.Timestamp("2024-04-01")
WHATIF = {"today": TODAY.to_pydatetime(), "horizon": "10w"}
DAY = pd.Timedelta(days=1)


def modelled(table, runs=200, **sections):
    return pmsd.discover(table, "1d", whatif=WHATIF | {"runs": runs}, **sections)


def tickets_of(opened, days, **columns):
    closed = (opened + pd.to_timedelta(days, unit="D")).floor("s")
    names = [f"T{number}" for number in range(len(opened))]
    return pd.DataFrame({"Key": names, "opened": opened, "closed": closed.where(closed < TODAY)} | columns)


def evenly(a_day, days=84):
    return pd.date_range(end=TODAY, periods=days * a_day + 1, freq=f"{24 // a_day}h")[:-1] + pd.Timedelta("1h")


def at_random(a_day, days, seed=0):
    ages = np.sort(np.random.default_rng(seed).uniform(0, days, a_day * days))[::-1]
    return (TODAY - pd.to_timedelta(ages, unit="D")).floor("s")


@pytest.fixture(scope="module")
def steady_table():
    """Four a day, and each takes ten days. Every fourth is Ann's; an epic holds 20 in a row."""
    opened = evenly(4)
    numbers = np.arange(len(opened))
    columns = {"Assignee": np.where(numbers % 4, "Bo", "Ann"), "Epic": [f"E{number // 20}" for number in numbers]}
    return tickets_of(opened, 10, **columns, Label=np.where(numbers % 2, "x", None))


@pytest.fixture(scope="module")
def steady(steady_table):
    return modelled(steady_table, runs=40)


def row_of(answer, question):
    return answer.dates.set_index("question").loc[question]


def test_four_a_day_make_forty_in_ten_days(steady):
    answer = steady.scenario(next=40, due="2024-04-15")
    assert row_of(answer, "next")["date"] == pd.Timestamp("2024-04-10")
    assert row_of(answer, "next")["chance_by_due"] == 1
    assert answer.deliveries.loc[0, ["value", "lower", "upper"]].tolist() == pytest.approx([60, 60, 60], abs=2)
    without_demand = steady.scenario(scale={"demand": 0}, next=41, due="April")
    assert pd.isna(row_of(without_demand, "next")["date"])
    assert without_demand.deliveries.loc[0, ["baseline", "value"]].tolist() == pytest.approx([120, 40], abs=1)


def test_random_finishes_give_the_range_of_a_poisson_count():
    opened = at_random(5, 400)
    answer = modelled(tickets_of(opened, np.random.default_rng(1).exponential(3, len(opened)))).scenario(due="2w")
    said = answer.deliveries.iloc[0]
    lower, upper = stats.poisson.ppf([0.05, 0.95], said["value"])
    assert said["value"] == pytest.approx(70, abs=8)
    assert 0.8 < (said["upper"] - said["lower"]) / (upper - lower) < 1.6
    assert said["lower"] < said["at_least"] < said["value"]


def test_chosen_cases_are_done_when_their_youngest_is(steady):
    # T300 came on 23 March, and T319, the last of E15, on the 27th.
    assert row_of(steady.scenario(cases=["T1", "T300"]), "cases")[["value", "date"]].tolist() == [1, TODAY + DAY]
    epic = row_of(steady.scenario(cases_with={"epic": "E15"}), "cases")
    assert epic[["value", "date"]].tolist() == [20, pd.Timestamp("2024-04-06")]
    assert row_of(steady.scenario(cases_with={"Epic": "E2"}), "cases")["already"]
    assert "cases" not in set(steady.scenario().dates["question"])


def test_three_forgetful_cases_take_as_long_as_the_longest_of_three_draws():
    opened = at_random(20, 200)
    table = tickets_of(opened, np.random.default_rng(1).exponential(8, len(opened)))
    names = table.loc[table["closed"].isna(), "Key"].tail(3).tolist()
    row = row_of(modelled(table).scenario(cases=names, due="2w"), "cases")
    assert row["chance_by_due"] == pytest.approx((1 - np.exp(-14 / 8)) ** 3, abs=0.08)
    assert (row["date"] - TODAY) / DAY == pytest.approx(-8 * np.log(1 - 0.5 ** (1 / 3)), abs=2)


@pytest.mark.parametrize(
    ("keys", "a_day"),
    [
        ({"only": {"Assignee": "Ann"}}, 1),
        ({"without": {"assignee": "Ann"}}, 3),
        ({"only": {"Label": "(none)"}, "without": {"Assignee": "A*"}}, 1),
        ({"without": {"Label": "(none)"}}, 2),
    ],
)
def test_only_and_without_choose_whole_cases_by_any_column(steady, keys, a_day):
    assert series_of(steady.scenario(**keys), "cases_in_process") == pytest.approx(10 * a_day, abs=0.2)
    assert series_of(steady.scenario(), "cases_in_process") == pytest.approx(40, abs=0.2)


def test_some_cases_are_forecast_from_the_export_s_last_day_and_not_from_their_own(steady_table):
    """The team's last ticket came in February, and one of them is still open."""
    table = steady_table.assign(Team=np.where(steady_table["opened"] < "2024-02-20", "old", "new"))
    table.loc[5, "closed"] = pd.NaT
    answer = pmsd.discover(table, "1d", whatif={"runs": 2}).scenario(only={"Team": "old"})
    assert answer.series["step_start"].iloc[0].tz_localize(None) == TODAY
    assert answer.open_cases["case"].tolist() == ["T5"]


def test_growth_compounds_by_the_month_from_its_first_day(steady):
    answer = steady.scenario(changes={"variable": "demand", "scale": "+10%/month", "at": "May"})
    months = np.maximum(np.arange(70) + 0.5 - 30, 0) / (365.25 / 12)
    assert series_of(answer, "arrival_rate") == pytest.approx(4 * 1.1**months, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "factor", "per"),
    [("+3%/month", 1.03, "1mo"), ("-2% a week", 0.98, "1w"), ("1,5/year", 1.5, "12mo"), ("+1%/2w", 1.01, "2w")],
)
def test_spellings_of_a_growth(text, factor, per):
    change = Change(variable="demand", scale=text)
    assert (change.scale, change.per) == (pytest.approx(factor), per)


@given(st.sampled_from(MONTHS), st.dates(datetime(2000, 1, 1).date(), datetime(2040, 1, 1).date()))
def test_a_month_is_this_one_or_the_next_of_its_name(month, today):
    first = first_of_month(as_when(month[:3].lower()), today)
    assert first.month == MONTHS.index(month) + 1
    assert 0 <= 12 * (first.year - today.year) + first.month - today.month < 12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cases": "T9999"}, "Did you mean"),
        ({"cases_with": {"Epic": "E1", "Key": "T300"}}, "no case has all"),
        ({"only": {"Asignee": "Ann"}}, "Did you mean 'Assignee'"),
        ({"scale": {"demand": "3%/month"}}, "can mean several things"),
        ({"scale": {"demand": "+50%/day"}}, "Check the rate"),
        ({"changes": {"variable": "demand", "scale": 2, "at": "December"}}, "lengthen whatif.horizon"),
        ({"clock": {"starts": "In Progress"}}, "history of statuses"),
        ({"due_column": "Epic"}, "Name a column of due dates"),
        ({"next": 0}, "greater than 0"),
    ],
)
def test_a_faulty_question_says_what_to_do(steady, keys, message):
    with pytest.raises(pmsd.InputError, match=message):
        steady.scenario(**keys)


@pytest.fixture(scope="module")
def history():
    """To Do for a day, and In Progress for 12 hours. Every other then waits three days, and takes 6 hours more.

    One in eight is rejected from To Do, and never starts.
    """
    rows = []
    for number, opened in enumerate(evenly(8)):
        path = {"To Do": 0, "In Progress": 24, "Done": 36}
        if number % 2:
            path = {"To Do": 0, "In Progress": 24, "Waiting": 36, "In Review": 108, "Done": 114}
        elif number % 8 == 0:
            path = {"To Do": 0, "Done": 24}
        rows += [(f"T{number}", opened + pd.Timedelta(hours=hours), status) for status, hours in path.items()]
    table = pd.DataFrame(rows, columns=["Issue key", "Changed", "To status"]).query("Changed < @TODAY")
    whatif = WHATIF | {"runs": 4, "capacity": {"use": False}}
    return pmsd.discover(table, "1d", whatif=whatif, calendar={"hours": {"mon-sun": "06:00-18:00"}})


@pytest.mark.parametrize(
    ("clock", "within", "share", "p85"),
    [
        ({}, "40h", 1 / 2, 114),
        ({"pauses": "Wait*"}, "40h", 1 / 2, 42),
        ({"starts": "In Progress"}, "13h", 3 / 7, 90),
        ({"starts": "In Progress", "pauses": "Waiting"}, "20h", 1, 18),
        ({"pauses": ["Waiting", "In Review", "In Progress"], "office_hours": True}, "13h", 1, 12),
    ],
)
def test_the_clock_starts_and_pauses_by_status(history, clock, within, share, p85):
    levels = history.scenario(clock=clock, within=within).service_levels.set_index("measure")
    assert levels.loc[f"within_{within}", "value"] == pytest.approx(share, abs=0.03)
    assert levels.loc["p85", "value"] == pytest.approx(p85, abs=0.1)


def test_the_replays_try_the_time_on_the_clock(history):
    model = pmsd.discover(
        pmsd.api.Log(history.study, {name: history.assets[name] for name in ("raw_log", "event_log")}),
        questions={"clock": {"starts": "In Progress", "pauses": "Waiting"}},
    )
    tried = model["measure_replays"].query("measure == 'p85'")
    assert len(tried) > 2
    assert tried[["forecast", "actual"]].to_numpy() == pytest.approx(18, abs=0.1)
    times = model["status_times"].set_index("status")
    days = times["median_days"].to_dict()
    assert days == {
        "To Do": 1,
        "In Progress": 0.5,
        "Waiting": 3,
        "Done": 0,
        "In Review": 0.25,
    }


@pytest.fixture(scope="module")
def with_columns():
    """Mail takes 12 days on average, and phone 2. Only finished tickets have a `Fixer`, and `Colour` is chance."""
    random = np.random.default_rng(2)
    opened = at_random(20, 200)
    channel = random.choice(["mail", "phone"], len(opened))
    table = tickets_of(opened, random.exponential(np.where(channel == "mail", 12, 2)), Channel=channel)
    fixer = pd.Series(random.choice(["a", "b"], len(opened))).where(table["closed"].notna())
    is_taken = table["closed"].isna() & (random.random(len(opened)) < 0.1)
    return table.assign(Fixer=fixer.mask(is_taken, "a"), Colour=random.choice(["red", "blue"], len(opened)))


def test_a_column_counts_if_it_foretells_and_not_if_it_is_filled_in_later(with_columns):
    model = modelled(with_columns, runs=4, questions={"due": "5d"})
    cases = model["open_cases"].merge(with_columns, left_on="case", right_on="Key")
    assert model.assets["open_cases"].facts["odds_columns"] == ["Channel"]
    by_channel = cases.groupby("Channel")["chance"].mean()
    assert by_channel.tolist() == pytest.approx(1 - np.exp([-5 / 12, -5 / 2]), abs=0.15)


def test_own_due_dates_and_the_cases_that_can_be_saved():
    random = np.random.default_rng(3)
    opened = at_random(20, 200)
    due = (opened + pd.to_timedelta(random.integers(1, 30, len(opened)), unit="D")).normalize()
    model = modelled(tickets_of(opened, random.exponential(10, len(opened)), **{"Due Date": due.strftime("%d.%m.%Y")}))
    cases = model.scenario().open_cases
    days_left = ((due[cases["case"].str[1:].astype(int)] + DAY - TODAY) / DAY).to_numpy().clip(0)
    assert np.abs(cases["chance_in_time"] - (1 - np.exp(-days_left / 10))).mean() < 0.04
    assert ((cases["chance_in_time"] == 0) == (days_left == 0)).all()
    tried = model["due_date_replays"].sum(numeric_only=True)
    assert tried["predicted"] == pytest.approx(tried["finished"], rel=0.08)
    _, *rows = late_cases.saveable_rows(cases, TODAY.tz_localize("UTC"), 5, by_own_date=True)
    assert [40 < int(row[4][:-1]) < 60 for row in rows] == [True] * 5


def test_a_desk_that_works_to_its_deadlines_gets_better_chances_than_its_ages_give():
    """Nine in ten are done on the day before they are due, whenever that is."""
    random = np.random.default_rng(4)
    opened = at_random(20, 200)
    allowed = random.integers(5, 40, len(opened))
    days = allowed + np.where(random.random(len(opened)) < 0.9, -1, 5)
    cases = modelled(tickets_of(opened, days, Deadline=opened + allowed * DAY), runs=4)["open_cases"]
    assert cases.loc[cases["chance_in_time"] > 0, "chance_in_time"].mean() == pytest.approx(0.9, abs=0.08)
