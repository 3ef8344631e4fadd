"""The steps of a time window, aligned to the local clock."""

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.window import Window
from pmsd_assets.errors import UnusableWindowError
from pmsd_assets.ingest.clock import on_the_clock

_WEEK = pd.Timedelta(days=7)


def step_edges(first: pd.Timestamp, last: pd.Timestamp, window: Window) -> pd.DatetimeIndex:
    """The start of every step from the one that holds `first` to the one that holds `last`, and its end."""
    steps = (last.to_datetime64() - first.to_datetime64()) // np.timedelta64(window.length)
    if steps > limits.MAX_STEPS:
        cause = f"{first:%Y-%m-%d} to {last:%Y-%m-%d} makes {steps:,} steps; the limit is {limits.MAX_STEPS:,}"
        raise UnusableWindowError(f"window {window}", cause, "Use a longer window or a projection period.")
    origin = first.tz_localize(None).normalize()
    if window.unit == "mo":
        origin = origin.replace(month=origin.month - (origin.month - 1) % window.count, day=1)
        stride = f"{window.count}MS"
    else:
        origin -= pd.Timedelta(days=origin.weekday() if window.unit == "w" else 0)
        stride = f"{window.length // pd.Timedelta(minutes=1)}min"
    beyond = last.tz_localize(None) + 2 * window.length + pd.Timedelta(hours=2)
    wall = pd.date_range(origin, beyond, freq=stride, unit="us")
    edges = on_the_clock(wall, first.tz)
    if window.length <= pd.Timedelta(hours=1):
        # The hour that repeats in autumn gets its own steps.
        edges = edges.append(on_the_clock(wall, first.tz, first=False))
    edges = edges.unique().sort_values()
    return edges[edges.searchsorted(first, "right") - 1 : edges.searchsorted(last, "right") + 1]


def calendar_slots(starts: pd.Series, window: Window) -> np.ndarray:
    """The place of each step in its week, from 0 on Monday. All 0 if the steps do not recur weekly."""
    if window.unit == "mo" or _WEEK % window.length or window.length > pd.Timedelta(days=1):
        return np.zeros(len(starts), dtype="int64")
    wall = starts.dt.tz_localize(None)
    into_week = wall - wall.dt.normalize() + pd.to_timedelta(wall.dt.day_of_week, unit="D")
    return (into_week // window.length).to_numpy("int64")
