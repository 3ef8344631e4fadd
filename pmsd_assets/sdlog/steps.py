"""The steps of a time window, aligned to the local clock."""

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.window import Window
from pmsd_assets.errors import UnusableWindowError
from pmsd_assets.ingest.clock import DAY, MONDAY, micros, on_the_clock

_WEEK = pd.Timedelta(days=7)
_MICROSECOND = pd.Timedelta(microseconds=1)
# Edges are laid out this much further than needed, in case the clocks change.
_CLOCK_CHANGE_MARGIN = pd.Timedelta(hours=2)


def step_edges(first: pd.Timestamp, last: pd.Timestamp, window: Window) -> pd.DatetimeIndex:
    """Divide a period into steps. Days begin at local midnight, weeks on Monday and months on the first.

    Args:
        first: A moment in the first step. Its zone is that of the steps.
        last: A moment in the last step.
        window: The length of a step on the local clock.

    Returns:
        The start of every step, and the end of the last. A step holds its start but not its end.

    Raises:
        UnusableWindowError: There would be more than `limits.MAX_STEPS`.
    """
    steps = (last.to_datetime64() - first.to_datetime64()) // np.timedelta64(window.length)
    if steps > limits.MAX_STEPS:
        cause = f"{first:%Y-%m-%d} to {last:%Y-%m-%d} makes {steps:,} steps; the limit is {limits.MAX_STEPS:,}"
        raise UnusableWindowError(f"window {window}", cause, "Use a longer window or a projection period.")
    origin, stride = _origin_and_stride(first, window)
    beyond = last.tz_localize(None) + 2 * window.length + _CLOCK_CHANGE_MARGIN
    wall = pd.date_range(origin, beyond, freq=stride, unit="us")
    edges = on_the_clock(wall, first.tz)
    if window.length <= pd.Timedelta(hours=1):
        # The hour that repeats in autumn gets its own steps.
        edges = edges.append(on_the_clock(wall, first.tz, first=False))
    edges = edges.unique().sort_values()
    first_step = step_at(edges, first)
    last_step = step_at(edges, last)
    end_of_last_step = last_step + 1
    return edges[first_step : end_of_last_step + 1]


def _origin_and_stride(first: pd.Timestamp, window: Window) -> tuple[pd.Timestamp, str]:
    """The local midnight from which steps are counted, and their length as a frequency of pandas."""
    midnight = first.tz_localize(None).normalize()
    if window.unit == "mo":
        # Steps of three months begin in January, April, July and October.
        months_into_step = (midnight.month - 1) % window.count
        return midnight.replace(month=midnight.month - months_into_step, day=1), f"{window.count}MS"
    stride = f"{window.length // pd.Timedelta(minutes=1)}min"
    if window.unit == "w":
        monday = midnight - pd.Timedelta(days=midnight.weekday())
        return monday, stride
    return midnight, stride


def step_at(edges: pd.DatetimeIndex, moment: pd.Timestamp) -> int:
    """The index of the step that holds `moment`: -1 before the first, and the number of steps after the last."""
    return int(edges.searchsorted(moment, "right")) - 1


def calendar_slots(starts: pd.Series | pd.DatetimeIndex, window: Window) -> np.ndarray:
    """The place of each step in its week.

    Args:
        starts: The start of each step.
        window: The length of a step.

    Returns:
        An integer per step, from 0 on Monday at midnight. All 0 if steps are longer than a day or do not recur weekly.
    """
    if window.unit == "mo" or _WEEK % window.length or window.length > pd.Timedelta(days=1):
        return np.zeros(len(starts), dtype="int64")
    wall = micros(pd.DatetimeIndex(starts).tz_localize(None))
    into_week = (wall - MONDAY) % (7 * DAY)
    return into_week // (window.length // _MICROSECOND)
