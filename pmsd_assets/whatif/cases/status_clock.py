"""A case's time by status: how long it stays in each, and how much of that is on the clock.

A status lasts from its event until the case's next one. Say that a ticket is To Do for 5 hours, In Progress for 2,
Waiting for 30 and In Progress for 1. If the clock starts with In Progress and pauses in Waiting, it shows 3 hours.
"""

from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config.questions import Clock
from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import HOUR, micros
from pmsd_assets.ingest.shapes import CLOSED, OPENED
from pmsd_assets.process.mining import value_counts
from pmsd_assets.process.name_matching import fitting, matching
from pmsd_assets.process.periods import Log
from pmsd_assets.whatif.cases.case_records import CaseRecords

# The latest finished cases that the time per status is measured on.
_LATEST_CASES = 1_000


def require_statuses(clock: Clock, log: Log) -> None:
    """Raise an `InputError` if the clock names a status that the log lacks."""
    if not clock.reads_statuses:
        return
    activities = log.summaries(partial(value_counts, column="activity"))[0]["value"]
    if set(activities) <= {OPENED, CLOSED}:
        cause = "the export shows only when a ticket opened and closed, and not when its status changed"
        raise InputError("questions.clock", cause, "Export the history of statuses, with a row per change.")
    matching(activities, clock.starts, "questions.clock.starts")
    matching(activities, clock.pauses, "questions.clock.pauses")


def clock_times(records: CaseRecords, study: Study, calendar: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the records' cases. An open case counts up to today.

    Returns:
        `clock_hours`, which are null if its clock has not started; and `clock_share`, the share of its time outside
        the pauses that is on the clock.
    """
    clock = study.questions.clock
    spells = _spells(records, calendar if study.counts_working_hours else None)
    statuses = spells["status"].unique()
    is_running = ~spells["status"].isin([*clock.pauses, *fitting(statuses, clock.pauses)])
    starts_it = spells["status"].isin([*clock.starts, *fitting(statuses, clock.starts)])
    has_started = (starts_it | (not clock.starts)).groupby(spells["number"]).cummax()

    def by_case(values: pd.Series) -> np.ndarray:
        return np.bincount(spells["number"], values, len(records.cases))

    unpaused = by_case(spells["hours"] * is_running)
    on_the_clock = by_case(spells["hours"] * (is_running & has_started))
    share = np.divide(on_the_clock, unpaused, np.ones(len(unpaused)), where=unpaused > 0)
    return pd.DataFrame({"clock_hours": np.where(by_case(has_started), on_the_clock, np.nan), "clock_share": share})


def status_times(records: CaseRecords) -> pd.DataFrame:
    """A row per status of the cases that finished lately, in the order in which they usually come; in calendar days."""
    cases = records.cases
    latest = cases.loc[cases["left"] < len(records.ends), "end"].nlargest(_LATEST_CASES).index
    spells = _spells(records, None)
    spells = spells[spells["number"].isin(latest)]
    spells = spells.assign(days=spells["hours"] / 24, place=spells.groupby("number").cumcount())
    per_case = spells.groupby(["status", "number"]).agg(days=("days", "sum"), place=("place", "min"))
    by_status = per_case.groupby("status")
    columns = {
        "share_of_cases": by_status.size() / len(latest),
        "mean_days": by_status["days"].sum() / len(latest),
        "median_days": by_status["days"].median(),
        "p85_days": by_status["days"].quantile(0.85),
    }
    in_order = by_status["place"].mean().sort_values(kind="stable").index
    return pd.DataFrame(columns).loc[in_order].reset_index()


def _spells(records: CaseRecords, calendar: pd.DataFrame | None) -> pd.DataFrame:
    """Each event's case `number` and `status`, with the `hours` that it lasted: working ones, given a calendar."""
    events = records.events[["number", "activity", "start"]].sort_values("number", kind="stable")
    number = events["number"].to_numpy()
    begins = micros(events["start"])
    is_last = np.diff(number, append=-1) != 0
    ends_of_cases = np.minimum(records.cases["end"].to_numpy(), records.ends[-1])
    ends = np.where(is_last, ends_of_cases[number], np.roll(begins, -1))
    hours = (ends - begins) / HOUR
    if calendar is not None:
        work_clock = records.work_clock(calendar)
        hours = work_clock.hours(ends) - work_clock.hours(begins)
    return pd.DataFrame({"number": number, "status": events["activity"].array, "hours": hours})
