"""Exports of a part of the desk, and days unlike the others."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets.sdlog.split import holdout_of_log, today_of_log
from tests.findings.desk import DESK, IS_OPEN, TODAY, TRUTH, Checked, tickets


def today(checked):
    return today_of_log(checked.read.clean, checked.study).tz_localize(None)


def backlog_at(table, moment):
    return ((table["Created"] < moment) & ~(table["Resolved"] < moment)).sum()


@settings(max_examples=10)
@given(st.integers(1, 10_000), st.integers(0, 150))
def test_a_whole_export_of_any_day_has_no_finding(tmp_path_factory, seed, days_back):
    desk = tickets(seed)
    day = TODAY - pd.Timedelta(days=days_back)
    export = desk.assign(Resolved=desk["Resolved"].where(desk["Resolved"] < day))[desk["Created"] < day]
    checked = Checked(tmp_path_factory.mktemp("drops"), export)
    assert checked.names == []
    assert today(checked) == export[["Created", "Resolved"]].max().max()


def test_filtered_by_creation_is_forecast_from_the_last_arrival(check):
    export = DESK[DESK["Created"] < "2024-08-01"]
    checked = check(export)
    assert (checked.names, today(checked)) == (["arrivals_stop"], pd.Timestamp("2024-08-01"))
    assert checked.findings["cases"].item() == (export["Resolved"] >= "2024-08-01").sum()
    assert "2024-07-31" in checked.findings["action"].item()
    assert today(check(export, whatif={"today": "2024-09-01"})) == pd.Timestamp("2024-09-01")


def test_closed_cases_alone_are_forecast_from_a_day_that_lacks_few(check):
    export = DESK[~IS_OPEN]
    checked = check(export)
    assert checked.findings["best_verdict"].to_dict() == {"closed_only": "use with care"}
    assert TODAY - pd.Timedelta(weeks=8) < today(checked)
    assert backlog_at(export, today(checked)) > 0.75 * backlog_at(DESK, today(checked))
    assert holdout_of_log(checked.read.clean, checked.study)[1].tz_localize(None) <= today(checked) + pd.Timedelta("1D")


def test_closed_cases_that_last_as_long_as_the_log_leave_no_whole_day(check):
    slow = DESK.assign(Resolved=DESK["Created"] + 40 * (DESK["Resolved"] - DESK["Created"]))
    finding = check(slow[slow["Resolved"] < TODAY]).findings.loc["closed_only"]
    assert (finding["best_verdict"], "whole on no day" in finding["action"]) == ("do not trust", True)


def test_a_desk_that_empties_every_evening_has_no_open_case_to_lack(check):
    assert check(DESK.assign(Resolved=DESK["Created"] + pd.Timedelta(hours=2))).names == []


def test_filtered_by_resolution_at_either_end(check):
    assert check(DESK[~(DESK["Resolved"] < "2024-06-01")]).names == ["closings_begin_late"]
    stale = check(DESK.assign(Resolved=DESK["Resolved"].where(DESK["Resolved"] < "2024-09-01")))
    assert stale.findings["serious"].to_dict() == {"closings_stop": True}


def test_a_round_number_of_rows_or_only_full_pages(check, tmp_path):
    assert check(DESK[-1001:]).names == []
    assert check(DESK[-1000:]).findings["best_verdict"].to_dict() == {"capped": "do not trust"}
    DESK[-1200:-600].to_csv(tmp_path / "older.csv", index=False)
    assert check(DESK[-600:]).names == ["capped"]
    DESK[:-1200].to_csv(tmp_path / "oldest.csv", index=False)
    assert check(None).names == []


@pytest.mark.parametrize("column", ["Created", "Resolved"])
def test_one_mistyped_year_does_not_move_today(check, column):
    row = IS_OPEN.idxmax() if column == "Created" else 700
    export = DESK.copy()
    export.loc[row, column] = pd.Timestamp("2025-06-13 10:00")
    checked = check(export)
    assert (checked.names, checked.findings["line"].item()) == (["late_dates"], row + 2)
    assert today(checked) == pd.Timestamp("2024-09-28")
    assert check(export, {"leave_out": "2024-09-28..2025-06-13"}).names == []


def test_a_year_mistyped_backwards_does_not_move_the_holdout(check):
    clean = check(DESK)
    mistyped = check(DESK.assign(Created=DESK["Created"].mask(DESK.index == 700, pd.Timestamp("2018-05-05"))))
    assert mistyped.names == ["early_dates"]
    assert holdout_of_log(mistyped.read.clean, mistyped.study) == holdout_of_log(clean.read.clean, clean.study)


def test_a_sweep_is_named_and_can_be_left_out_or_accepted(check):
    is_swept = DESK.index.isin(range(0, 900, 6))
    export = DESK.assign(Resolved=DESK["Resolved"].mask(is_swept, pd.Timestamp("2024-09-15 03:00")))
    on_that_day = (export["Resolved"].dt.normalize() == "2024-09-15").sum()
    name = "bulk_closing@2024-09-15"
    assert check(export).findings.loc[name, ["cases", "serious", "accepted"]].tolist() == [on_that_day, True, False]
    assert check(export, {"leave_out": "2024-09-15"}).counts[0] == TRUTH[0] - on_that_day
    for accepted, is_meant in ((name, True), ("bulk_closing", True), ("bulk_closing@2024-01-01", False)):
        assert check(export, findings={"accept": accepted}).findings.loc[name, "accepted"] == is_meant


def test_a_monthly_batch_is_the_process(check):
    month_end = DESK["Resolved"].dt.normalize() + pd.offsets.MonthEnd(0) + pd.Timedelta(hours=23)
    assert check(DESK.assign(Resolved=month_end.where(month_end < TODAY))).names == []


def test_a_migration_s_stamp_is_one_finding(check):
    stamp = pd.Timestamp("2024-04-02 06:00")
    export = DESK.assign(Created=DESK["Created"].clip(lower=stamp), Resolved=DESK["Resolved"].clip(lower=stamp))
    assert check(export).findings["serious"].to_dict() == {"bulk_opening@2024-04-02": True}
