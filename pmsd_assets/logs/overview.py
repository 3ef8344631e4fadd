"""A clean log in a few numbers."""

from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.logs.cleaning import case_spans
from pmsd_assets.logs.clock import DAY, HOUR, micros

_HALF_HOURS = 48


def overview(clean: pd.DataFrame) -> dict[str, Any]:
    """`weekly_load` counts the events by weekday and half hour of their start."""
    start, end = case_spans(clean)
    # 1970 began on a Thursday.
    half_hour = (micros(clean["start"].dt.tz_localize(None)) + 3 * DAY) // (HOUR // 2) % (7 * _HALF_HOURS)
    return {
        "events": len(clean),
        "cases": len(start),
        "open_cases": int(clean.loc[~clean["finished"], "case"].nunique()),
        "activities": int(clean["activity"].nunique()),
        "resources": int(clean["resource"].nunique()),
        "first": clean["start"].min().isoformat(),
        "last": clean["end"].max().isoformat(),
        "median_case_hours": float(np.median(end - start) / HOUR),
        "weekly_load": np.bincount(half_hour, minlength=7 * _HALF_HOURS).reshape(7, -1).tolist(),
    }
