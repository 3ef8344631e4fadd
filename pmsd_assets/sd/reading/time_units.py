"""A file's unit of time as a length."""

from datetime import timedelta

import pandas as pd

from pmsd_assets.config.window import Window, unit_of
from pmsd_assets.equations.expression import rounded

_MONTH = Window(1, "mo").length
# The units that a window cannot have.
_OTHERS = {
    **dict.fromkeys(("second", "sec"), timedelta(seconds=1)),
    **dict.fromkeys(("quarter", "qtr"), 3 * _MONTH),
    **dict.fromkeys(("year", "yr"), 12 * _MONTH),
}


def length_of(unit: str) -> timedelta | None:
    """None for a word that is no unit of time, such as step or Dmnl."""
    word = unit.strip().lower()
    if window_unit := unit_of(word):
        return Window(1, window_unit).length
    return _OTHERS.get(word.removesuffix("s"))


def units_per_step(unit: timedelta, window: Window, starts: pd.DatetimeIndex) -> float:
    """How much of a unit of time passes in one active step.

    A unit that is longer than the window is spread over its active steps: a working day is a fifth of a week.

    Args:
        unit: The unit's length.
        window: The length of a step.
        starts: The starts of the active steps.
    """
    if unit <= window.length:
        return window.length / unit
    if unit <= timedelta(days=1):
        active_units = starts.tz_localize(None).floor(unit).nunique()
        return rounded(active_units / len(starts))
    mean_step = (starts[-1] - starts[0]) / (len(starts) - 1)
    return rounded(mean_step / unit)
