"""A status against the dates, in tables of tickets and in histories."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.ingest.histories import order_of_changes
from tests.findings.desk import DESK, IS_OPEN, STATUS, TODAY, TRUTH, every

UNDATED = every(3) & ~IS_OPEN
CLOSINGS = sorted(DESK["Resolved"].dropna())
LAST_CHANGE = DESK["Resolved"].fillna(DESK["Created"])


def test_a_clean_export_has_no_finding(check):
    checked = check(DESK.assign(Status=STATUS, Updated=LAST_CHANGE, Type="Bug", Resolution="Fixed"))
    assert (checked.counts, checked.names) == (TRUTH, [])


@pytest.mark.parametrize(
    ("column", "name", "is_serious"),
    [("Last status change", "done_at_status_date", False), ("Updated", "done_without_date", True)],
)
def test_done_without_a_date_closes_at_the_last_change(check, column, name, is_serious):
    table = DESK.assign(Status=STATUS, Resolved=DESK["Resolved"].mask(UNDATED), **{column: LAST_CHANGE})
    checked = check(table)
    assert (checked.counts, checked.closings, checked.names) == (TRUTH, CLOSINGS, [name])
    finding = checked.findings.loc[name]
    assert (finding["cases"], finding["serious"]) == (UNDATED.sum(), is_serious)
    example = finding["line"] - 2
    assert UNDATED[example] and DESK["Key"][example] == finding["case"]
    by_dates = check(table, {"use_statuses": False})
    assert by_dates.counts == (len(DESK), (IS_OPEN | UNDATED).sum())


def test_withdrawn_without_any_date_is_closed_at_a_guess_before_today(check):
    checked = check(DESK.assign(Status=STATUS.mask(UNDATED, "Withdrawn"), Resolved=DESK["Resolved"].mask(UNDATED)))
    assert checked.counts == TRUTH
    assert checked.closings[-1] < TODAY
    assert checked.findings.loc["guessed_closing", "serious"]


@pytest.mark.parametrize("status", ["Reopened", "In Progress", "Wiedereröffnet", "Waiting for customer"])
def test_a_reopened_ticket_is_open_despite_its_old_date(check, status):
    is_reopened = every(20) & ~IS_OPEN
    table = DESK.assign(Status=STATUS.mask(is_reopened, status))
    checked = check(table)
    assert checked.counts == (len(DESK), (IS_OPEN | is_reopened).sum())
    assert checked.findings["cases"].to_dict() == {"open_with_date": is_reopened.sum()}


def test_a_team_s_own_status_is_learnt_from_the_dates_or_asked_about(check):
    own = DESK.assign(Status=STATUS.replace({"Done": "Wrapped up"}), Updated=LAST_CHANGE)
    assert check(own.assign(Resolved=DESK["Resolved"].mask(every(15)))).counts == TRUTH
    unclear = own.assign(Resolved=DESK["Resolved"].mask(UNDATED))
    assert check(unclear).findings.loc["unclear_status", "serious"]
    assert check(unclear, {"closed_statuses": "wrapped up"}).closings == CLOSINGS
    assert check(unclear.assign(**{"Status Category": STATUS})).closings == CLOSINGS


@pytest.mark.parametrize(
    "column",
    [
        {"State": every(4).map({True: "New York", False: "IN"})},
        {"Payment status": every(4).map({True: "Pending", False: "Completed"})},
        {"Status": every(4).map({True: "New", False: "Used"})},
    ],
    ids=["a region", "of the bill", "of the goods"],
)
def test_a_column_that_is_only_named_like_the_status_changes_nothing(check, column):
    checked = check(DESK.assign(**column))
    assert (checked.counts, checked.names) == (TRUTH, [])


@pytest.mark.parametrize("column", ["statusdate", "Status Changed", "STATUS_DT"])
def test_the_date_of_the_last_status_closes_only_finished_tickets(check, column):
    table = DESK[["Key", "Created"]].assign(duedate=DESK["Created"] + pd.Timedelta(days=2), status=STATUS)
    checked = check(table.assign(**{column: LAST_CHANGE}))
    assert (checked.counts, checked.closings, checked.names) == (TRUTH, CLOSINGS, [])


@pytest.mark.parametrize("flag", [{"IsClosed": ~IS_OPEN}, {"active": IS_OPEN.map({True: "Y", False: "N"})}])
def test_a_flag_serves_as_the_status(check, flag):
    assert check(DESK.assign(Resolved=DESK["Resolved"].mask(UNDATED), Updated=LAST_CHANGE, **flag)).closings == CLOSINGS


def test_an_unknown_status_of_old_tickets_without_a_date_is_asked_about(check):
    status = IS_OPEN.map({True: "Lodged", False: "Closed"}).mask(UNDATED, "Struck out")
    table = DESK.assign(Resolved=DESK["Resolved"].mask(UNDATED), **{"Docket Status": status})
    finding = check(table).findings.loc["unclear_status"]
    assert (finding["cases"], "'Struck out'" in finding["what"]) == (UNDATED.sum(), True)


def test_the_last_update_named_as_the_closing_closes_only_finished_tickets(check):
    table = DESK[["Key", "Created"]].assign(
        Status=IS_OPEN.map({True: "Lodged", False: "RESOLVED"}), Changed=LAST_CHANGE
    )
    checked = check(table, {"columns": {"opened": "Created", "closed": "Changed"}})
    assert (checked.closings, checked.names) == (CLOSINGS, [])


def test_a_closing_that_repeats_the_opening_voids_the_verdict_unless_another_serves(check):
    table = DESK.assign(Status=STATUS, Closed=DESK["Created"])
    assert check(table).closings == CLOSINGS
    finding = check(table.drop(columns="Resolved")).findings.loc["instant_closing"]
    assert (finding["best_verdict"], "'Closed'" in finding["what"]) == ("do not trust", True)


def history(final):
    """Newest first. A review and the end come in one second."""
    steps = [(None, "To Do", "Created"), ("To Do", "Review", "Resolved"), ("Review", final, "Resolved")]
    rows = [DESK[["Key"]].assign(Changed=DESK[time], From=old, To=new) for old, new, time in steps]
    return pd.concat(rows).dropna(subset="Changed").sort_values("Changed", kind="stable")[::-1]


@pytest.mark.parametrize("order", ["shuffled", "without old values"])
def test_changes_in_one_second_are_put_in_order(check, order):
    table = history("Done")
    table = table.sample(frac=1, random_state=0) if order == "shuffled" else table.drop(columns="From")
    checked = check(table.rename(columns={"To": "To status"}))
    assert (checked.counts, checked.names) == (TRUTH, [])


def test_a_status_that_cases_never_leave_is_final_until_the_study_says_otherwise(check):
    table = history(every(2).map({True: "Done", False: "Handed over"}))
    checked = check(table)
    handed_over = (~every(2) & ~IS_OPEN).sum()
    assert checked.counts == TRUTH
    assert checked.findings.loc["own_final_status", ["cases", "serious"]].tolist() == [handed_over, True]
    confirmed = check(table, {"closed_statuses": "Handed over"})
    assert (confirmed.counts, confirmed.names) == (TRUTH, [])
    assert check(table, {"open_statuses": "Handed over"}).counts[1] == TRUTH[1] + handed_over
    assert check(history(every(2).map({True: "Done", False: "On hold"}))).counts[1] == TRUTH[1] + handed_over


@given(st.lists(st.tuples(st.integers(1, 3), st.booleans()), min_size=1, max_size=7), st.randoms())
def test_any_walk_through_statuses_is_found_again_from_its_shuffled_rows(moves, random):
    rows = [(0, None, "0")]
    for step, is_later in moves:
        time, _, status = rows[-1]
        rows.append((time + is_later, status, str((int(status) + step) % 4)))
    shuffled = pd.DataFrame(random.sample(rows, len(rows)), columns=["time", "old", "new"])
    shuffled["time"] = pd.to_datetime(shuffled["time"], unit="s")
    order = order_of_changes(pd.Series("a", shuffled.index), shuffled["time"], shuffled["new"], shuffled["old"])
    found = shuffled.iloc[order].sort_values("time", kind="stable")
    assert sorted(order) == list(range(len(rows)))
    assert found["old"].tolist()[1:] == found["new"].tolist()[:-1]
