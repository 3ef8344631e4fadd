"""The steps after today, and how long a step is."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.amounts import typed
from pmsd_assets.config.scenario import WhatIfSettings
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import DAY, HOUR, local_moment, micros, micros_of
from pmsd_assets.process.calendar import WorkClock, weekly_part
from pmsd_assets.sdlog.steps import calendar_slots, step_edges

# The default horizon has at most so many steps; beyond, it is the whole days that this many make.
_MOST_USUAL_STEPS, _SHORT_STEPS = 14_000, 2_100
_DAY = timedelta(days=1)
_WEEK = timedelta(days=7)
_DAYS_A_WEEK, _MINUTES_A_DAY = 7, 1440
# The pace is a mean over the whole weeks that hold about this many steps, from one week up to a year.
_PACE_STEPS, _MOST_PACE_WEEKS = 2000, 52
# Edges are laid out this far past the end, so that uneven steps and a change of the clocks leave none missing.
_SPARE_STEPS, _SPARE_TIME = 3, timedelta(hours=2)


@dataclass(frozen=True)
class Pace:
    """The mean length of an active step.

    Attributes:
        days: In working days.
        weeks: In calendar weeks, counting the inactive time until the next one too.
        working_hours: In working hours.
    """

    days: float
    weeks: float
    working_hours: float

    def working_hours_in(self, time: str) -> float:
        """A time such as 2d in working hours: its days and weeks are working ones."""
        return typed(time).hours(self.working_hours / self.days, self.days / self.weeks)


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

    def moment(self, when: datetime | str) -> pd.Timestamp:
        """A date, or a time from today, on the log's clock."""
        moment = self.today.tz_localize(None) + Window.parse(when).length if isinstance(when, str) else when
        return local_moment(moment, self.today.tz)

    def position(self, when: datetime | str) -> int:
        """The first step that ends after a date, or after a time from today."""
        return int(self.ends.searchsorted(self.moment(when), "right"))

    def steps_before(self, moment: pd.Timestamp) -> float:
        """How many steps pass until a moment. The one that it lies in counts in part."""
        starts = micros(self.starts)
        shares_passed = (micros_of(moment) - starts) / (micros(self.ends) - starts)
        return float(np.clip(shares_passed, 0, 1).sum())

    @property
    def yesterday(self) -> pd.Timestamp:
        """The last day that the log shows."""
        return last_day_before(self.today)

    @cached_property
    def days(self) -> np.ndarray:
        """The local day on which each step ends."""
        last_moments = micros(self.ends.tz_localize(None)) - 1
        return (last_moments // DAY * DAY).astype("datetime64[us]")

    def day_of(self, step: int) -> pd.Timestamp:
        return pd.Timestamp(self.days[step])


def last_day_before(moment: pd.Timestamp) -> pd.Timestamp:
    return (moment.tz_localize(None) - pd.Timedelta(microseconds=1)).normalize()


def future_of(table: pd.DataFrame, calendar: pd.DataFrame | None, window: Window, horizon: str) -> Future:
    """The steps to forecast. They follow the weekly calendar and the holidays that the study gives.

    Args:
        table: Every active step up to today.
        calendar: The work calendar. Without one, a step is active if the table has its place in the week.
        window: The length of a step.
        horizon: How far to look in calendar time, such as `26w`. The default is shortened for very short steps.

    Returns:
        The active steps that start within the horizon.

    Raises:
        InputError: If the horizon has too many steps, or no working time.
    """
    length = Window.parse(horizon).length
    if horizon == WhatIfSettings().horizon and length // window.length > _MOST_USUAL_STEPS:
        length = max(_SHORT_STEPS * window.length // _DAY, 1) * _DAY
    if (steps := length // window.length) > limits.MAX_FORECAST_STEPS:
        cause = f"it has {steps:,} steps of {window}; the limit is {limits.MAX_FORECAST_STEPS:,}"
        raise InputError("whatif.horizon", cause, "Shorten it, or use a longer window.")
    planned = None if calendar is None else _planned(calendar)
    edges, slots, hours = _steps_after(table, planned, window, length)
    if not len(kept := np.flatnonzero(hours)):
        raise InputError("whatif.horizon", f"it holds no working time after {edges[0]:%Y-%m-%d}", "Lengthen it.")
    return Future(edges[0], edges[kept], edges[kept + 1], slots[kept], pace_of(table, calendar, window))


def pace_of(table: pd.DataFrame, calendar: pd.DataFrame | None, window: Window) -> Pace:
    """How long the active steps after the table are, by the weekly calendar and without holidays."""
    weekly = None if calendar is None else weekly_part(calendar)
    measured_weeks = int(np.clip(_PACE_STEPS * window.length // _WEEK, 1, _MOST_PACE_WEEKS))
    edges, _, hours = _steps_after(table, weekly, window, measured_weeks * _WEEK)
    wall, active = edges.tz_localize(None), hours > 0
    weeks = (wall[-1] - wall[0]) / _WEEK / active.sum()
    days = _working_days(weekly) if window.length > timedelta(days=1) else wall[:-1][active].day_of_week.nunique()
    return Pace(weeks * days, weeks, hours[active].mean())


def _planned(calendar: pd.DataFrame) -> pd.DataFrame:
    """A gap that was detected in the log says nothing of the future."""
    is_weekly = calendar["kind"].to_numpy() == "recurring"
    return calendar[is_weekly | (calendar["source"].to_numpy() == "given")]


def _steps_after(
    table: pd.DataFrame, calendar: pd.DataFrame | None, window: Window, length: timedelta
) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
    """The edges, calendar slots and working hours of the steps that start within `length` after the table."""
    starts = table["step_start"].array
    first = starts[0]
    last = starts[-1]
    edges = step_edges(first, last + length + _SPARE_STEPS * window.length + _SPARE_TIME, window)
    edges = edges[edges > last]
    wall = edges.tz_localize(None)
    edges = edges[: int((wall < wall[0] + length).sum()) + 1]
    slots = calendar_slots(edges[:-1], window)
    if calendar is None:
        return edges, slots, np.diff(micros(edges)) / HOUR * np.isin(slots, table["calendar_slot"])
    return edges, slots, np.diff(WorkClock.over(calendar, edges[0], edges[-1]).hours(micros(edges)))


def _working_days(weekly: pd.DataFrame | None) -> int:
    """The days of the week that the calendar does not close from midnight to midnight."""
    if weekly is None:
        return _DAYS_A_WEEK
    closed_all_day = weekly["to_minute"] - weekly["from_minute"] == _MINUTES_A_DAY
    return _DAYS_A_WEEK - int(closed_all_day.sum())
