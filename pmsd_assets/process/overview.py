"""A clean log in a few numbers."""

from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import HOUR, MONDAY, micros
from pmsd_assets.process.mining import who_does_what
from pmsd_assets.process.periods import Log, case_table, reading

_HALF_HOUR = HOUR // 2
_HALF_HOURS_A_DAY = 48
_HALF_HOURS_A_WEEK = 7 * _HALF_HOURS_A_DAY


def overview(clean: Log) -> dict[str, Any]:
    """Sum up a clean log.

    Args:
        clean: The clean log.

    Returns:
        Plain values for JSON: counts, the first and last time in ISO 8601, and the median case in calendar hours.
        `weekly_load` is 7 lists of 48: the events by weekday, from Monday, and half hour of their start.
    """
    cases, work, starts = clean.summaries(case_table, who_does_what, starts_in_the_week)
    median_case = np.median(micros(cases["end"]) - micros(cases["start"]))
    starts_by_period = starts["events"].to_numpy().reshape(-1, 7, _HALF_HOURS_A_DAY)
    return {
        "events": int(work["events"].sum()),
        "cases": len(cases),
        "open_cases": int((~cases["finished"]).sum()),
        "activities": int(work["activity"].nunique()),
        "resources": int(work["resource"].nunique()),
        "first": clean.first.isoformat(),
        "last": clean.last.isoformat(),
        "median_case_hours": float(median_case / HOUR),
        "weekly_load": starts_by_period.sum(axis=0).tolist(),
    }


@reading("start")
def starts_in_the_week(events: pd.DataFrame) -> pd.DataFrame:
    """The `events` that start in each half hour of the local week, from Monday 00:00."""
    since_monday = micros(events["start"].dt.tz_localize(None)) - MONDAY
    half_hour = since_monday // _HALF_HOUR % _HALF_HOURS_A_WEEK
    return pd.DataFrame({"events": np.bincount(half_hour, minlength=_HALF_HOURS_A_WEEK)})
