"""The steps after today, and how long a step is."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import HOUR, local_moment, micros
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.sdlog.steps import calendar_slots, step_edges

_WEEK = timedelta(days=7)


@dataclass(frozen=True)
class Pace:
    """The mean length of an active step. `weeks` counts the inactive time until the next one too."""

    days: float
    weeks: float
    working_hours: float


@dataclass(frozen=True)
class Future:
    """The active steps of the horizon."""

    today: pd.Timestamp
    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    slots: np.ndarray
    pace: Pace

    def __len__(self) -> int:
        return len(self.starts)

    def steps_in(self, span: str) -> float:
        """A span of calendar time in steps; nothing is quicker than one."""
        return max(1.0, Window.parse(span).length / _WEEK / self.pace.weeks)

    def position(self, when: datetime | str) -> int:
        """The first step that ends after a date, or after a time from today."""
        moment = self.today.tz_localize(None) + Window.parse(when).length if isinstance(when, str) else when
        return int(self.ends.searchsorted(local_moment(moment, self.today.tz), "right"))


def future_of(table: pd.DataFrame, calendar: pd.DataFrame | None, window: Window, horizon: str) -> Future:
    """Future steps follow the weekly calendar and the holidays that the study gives."""
    length = Window.parse(horizon).length
    if (steps := length // window.length) > limits.MAX_FORECAST_STEPS:
        cause = f"it has {steps:,} steps of {window}; the limit is {limits.MAX_FORECAST_STEPS:,}"
        raise InputError("whatif.horizon", cause, "Shorten it, or use a longer window.")
    planned = None if calendar is None else calendar.query("kind == 'recurring' or source == 'given'")
    edges, slots, hours = _steps_after(table, planned, window, length)
    if not len(kept := np.flatnonzero(hours)):
        raise InputError("whatif.horizon", f"it holds no working time after {edges[0]:%Y-%m-%d}", "Lengthen it.")
    return Future(edges[0], edges[kept], edges[kept + 1], slots[kept], pace_of(table, calendar, window))


def pace_of(table: pd.DataFrame, calendar: pd.DataFrame | None, window: Window) -> Pace:
    weekly = None if calendar is None else calendar.query("kind == 'recurring'")
    edges, _, hours = _steps_after(table, weekly, window, int(np.clip(2000 * window.length // _WEEK, 1, 52)) * _WEEK)
    wall, active = edges.tz_localize(None), hours > 0
    weeks = (wall[-1] - wall[0]) / _WEEK / active.sum()
    days = _working_days(weekly) if window.length > timedelta(days=1) else wall[:-1][active].day_of_week.nunique()
    return Pace(weeks * days, weeks, hours[active].mean())


def _steps_after(
    table: pd.DataFrame, calendar: pd.DataFrame | None, window: Window, length: timedelta
) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
    """The edges, calendar slots and working hours of the steps that start within `length` after the table."""
    first, last = table["step_start"].iloc[[0, -1]]
    edges = step_edges(first, last + length + 3 * window.length + timedelta(hours=2), window)
    edges = edges[edges > last]
    wall = edges.tz_localize(None)
    edges = edges[: int((wall < wall[0] + length).sum()) + 1]
    slots = calendar_slots(edges[:-1].to_series(), window)
    if calendar is None:
        return edges, slots, np.diff(micros(edges)) / HOUR * np.isin(slots, table["calendar_slot"])
    return edges, slots, np.diff(WorkClock.over(calendar, edges[0], edges[-1]).hours(micros(edges)))


def _working_days(weekly: pd.DataFrame | None) -> int:
    return 7 if weekly is None else 7 - int((weekly["to_minute"] - weekly["from_minute"] == 1440).sum())
