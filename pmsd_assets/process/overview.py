"""A clean log in a few numbers."""

from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import HOUR, MONDAY, micros
from pmsd_assets.process.mining import who_does_what
from pmsd_assets.process.periods import Log, case_table

_HALF_HOURS = 48


def overview(clean: Log) -> dict[str, Any]:
    """`weekly_load` counts the events by weekday and half hour of their start."""
    cases, work, starts = clean.summaries(case_table, who_does_what, starts_in_the_week)
    return {
        "events": int(work["events"].sum()),
        "cases": len(cases),
        "open_cases": int((~cases["finished"]).sum()),
        "activities": int(work["activity"].nunique()),
        "resources": int(work["resource"].nunique()),
        "first": clean.first.isoformat(),
        "last": clean.last.isoformat(),
        "median_case_hours": float(np.median(micros(cases["end"]) - micros(cases["start"])) / HOUR),
        "weekly_load": starts["events"].to_numpy().reshape(-1, 7, _HALF_HOURS).sum(axis=0).tolist(),
    }


def starts_in_the_week(events: pd.DataFrame) -> pd.DataFrame:
    half_hour = (micros(events["start"].dt.tz_localize(None)) - MONDAY) // (HOUR // 2) % (7 * _HALF_HOURS)
    return pd.DataFrame({"events": np.bincount(half_hour, minlength=7 * _HALF_HOURS)})
