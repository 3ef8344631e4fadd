"""Rows that are not cases, and tables whose shape misleads."""

import pandas as pd
import pytest

from pmsd_assets import InputError
from tests.findings.desk import DESK, IS_OPEN, STATUS, TRUTH, every

CLOSINGS = sorted(DESK["Resolved"].dropna())
DAY = pd.Timedelta(days=1)


@pytest.mark.parametrize(
    ("name", "column", "value", "usual"),
    [
        ("sub_tasks", "Issue Type", "Sub-task", "Story"),
        ("sub_tasks", "fields.issuetype.subtask", "true", "false"),
        ("epics", "Work Item Type", "Epic", "Bug"),
        ("pull_requests", "pull_request.html_url", "pulls/1", None),
        ("pull_requests", "is_pr", "True", "False"),
        ("not_delivered", "Resolution", "Won't Fix", "Fixed"),
        ("not_delivered", "state_reason", "not_planned", "completed"),
    ],
)
def test_rows_of_another_kind_are_named_and_can_be_left_out(check, name, column, value, usual):
    is_other = every(4)
    table = DESK.assign(**{column: is_other.map({True: value, False: usual})})
    assert check(table).findings["cases"].to_dict() == {name: is_other.sum()}
    without = check(table, {"leave_out": name})
    assert (without.counts, without.names) == (((~is_other).sum(), (IS_OPEN & ~is_other).sum()), [])


def test_one_kind_alone_or_a_projection_to_it_is_no_mix(check):
    assert check(DESK.assign(Type="Sub-task")).names == []
    mixed = DESK.assign(Type=every(2).map({True: "Sub-task", False: "Story"}))
    assert check(mixed, projection={"attributes": {"Type": "Story"}}).names == []


def test_a_row_per_line_counts_each_case_once_or_says_so(check):
    lines = DESK.loc[DESK.index.repeat(1 + every(2) * 2)].rename(columns={"Key": "CRN"})
    assert check(lines).counts == check(lines.assign(OBJECTID=range(len(lines)))).counts == TRUTH
    with_ids = check(lines.assign(ID=range(len(lines))))
    assert with_ids.counts[0] == len(lines)
    assert "'CRN'" in with_ids.findings.loc["lines_of_cases", "what"]
    assert with_ids.findings.loc["lines_of_cases", "serious"]


def test_an_id_that_comes_again_is_another_stay_in_one_file_or_in_two(check, tmp_path):
    returns = DESK.index >= len(DESK) - 60
    stays = DESK.assign(Key=DESK["Key"].mask(returns, DESK["Key"].shift(len(DESK) - 60)))
    checked = check(stays)
    assert (checked.counts, checked.findings["cases"].to_dict()) == (TRUTH, {"repeated_stays": 60})
    assert returns[checked.findings["line"].item() - 2]
    stays[:600].to_csv(tmp_path / "earlier.csv", index=False)
    assert check(stays[500:]).counts == TRUTH


def test_a_corrected_opening_in_a_newer_file_is_the_same_case(check, tmp_path):
    DESK[:600].assign(Created=DESK["Created"] - pd.Timedelta(hours=1)).to_csv(tmp_path / "earlier.csv", index=False)
    checked = check(DESK)
    assert (checked.counts, checked.findings["cases"].to_dict()) == (TRUTH, {"changed_opening": 600})


@pytest.mark.parametrize("names", [("Resolved", "Escalated"), ("Granted", "Refused"), ("Adopted", "Transferred")])
def test_two_columns_that_each_end_a_case(check, names):
    first, second = names
    endings = {first: DESK["Resolved"].mask(every(3)), second: DESK["Resolved"].where(every(3))}
    contract = (DESK["Created"] + 400 * DAY).where(every(5))
    checked = check(DESK[["Key", "Created"]].assign(**endings, **{"Lease End": contract}))
    assert (checked.counts, checked.closings, checked.names) == (TRUTH, CLOSINGS, [])


def test_a_date_that_only_waiting_cases_have_ends_none(check):
    assert check(DESK.assign(Parked=(DESK["Created"] + pd.Timedelta(minutes=5)).where(IS_OPEN))).counts == TRUTH


@pytest.mark.parametrize("rare", ["Came back", "Warranty End"])
def test_a_last_date_that_few_have_is_not_the_end(check, rare):
    table = DESK.set_axis(["Key", "Intake", "Left"], axis="columns")
    checked = check(table.assign(**{rare: (table["Left"] + 3 * DAY).where(every(25) & (DESK.index < 1000))}))
    assert (checked.counts, checked.closings, checked.names) == (TRUTH, CLOSINGS, ["rare_last_date"])


def test_nearly_all_old_cases_open_is_no_result(check):
    finding = check(DESK.assign(Resolved=DESK["Resolved"].where(every(30)))).findings.loc["mostly_open"]
    assert finding["best_verdict"] == "do not trust"


def test_words_among_dates(check):
    checked = check(DESK.assign(Resolved=DESK["Resolved"].astype("str").mask(IS_OPEN, "Still open")))
    assert (checked.counts, checked.names) == (TRUTH, ["words_among_dates@Resolved"])
    with pytest.raises(InputError, match=r"line 2: .*'Not captured' in 'Created'"):
        check(DESK.assign(Created=DESK["Created"].astype("str").mask(every(2), "Not captured")))


@pytest.mark.parametrize("others", [{"num parts": DESK.index % 5}, {"Job No": DESK.index % 40}, {}])
def test_no_id_beside_columns_that_sound_like_a_case_and_an_activity(check, others):
    table = pd.DataFrame({**others, "Repeat event": every(7), "Outage began": DESK["Created"], "Up": DESK["Resolved"]})
    assert check(table).counts == TRUTH


def test_a_handful_of_cases_from_many_rows_is_no_result(check):
    table = pd.DataFrame({"case_id": DESK.index % 5, "activity": "a", "timestamp": DESK["Created"]})
    assert check(table).findings.loc["few_cases", "best_verdict"] == "do not trust"


@pytest.mark.parametrize("gaps", [every(5), ~every(5)], ids=["few", "many"])
def test_a_sparse_id_gives_way_to_a_whole_one(check, gaps):
    table = DESK.drop(columns="Key").assign(id=DESK["Key"].mask(gaps), number=DESK.index, state=STATUS)
    assert check(table).counts == TRUTH
