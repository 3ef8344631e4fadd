"""The steps after today, and how long a step is."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.amounts import typed
from pmsd_assets.config.scenario import WhatIfSettings
from pmsd_assets.config.when import first_of_month, is_month
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import DAY, HOUR, local_moment, micros, micros_of
from pmsd_assets.process.calendar import WorkClock, planned_part, weekly_part
from pmsd_assets.process.recurring_holidays import holiday_shares
from pmsd_assets.sdlog.steps import calendar_slots, step_edges

# If the default horizon would have more steps than this, it is shortened...
_MOST_USUAL_STEPS = 14_000
# ...to the whole days that this many steps make.
_SHORT_STEPS = 2_100
_DAY = timedelta(days=1)
_WEEK = timedelta(days=7)
_DAYS_A_WEEK = 7
_MINUTES_A_DAY = 1440
# The pace is a mean over the whole weeks that hold about this many steps.
_PACE_STEPS = 2000
# A year is enough, however long the steps are.
_MOST_PACE_WEEKS = 52
# Edges are laid out this far past the end, so that uneven steps leave none missing.
_SPARE_STEPS = 3
# The same for a change of the clocks.
_SPARE_TIME = timedelta(hours=2)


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
        hours_a_day = self.working_hours / self.days
        days_a_week = self.days / self.weeks
        return typed(time).hours(hours_a_day, days_a_week)


@dataclass(frozen=True)
class Future:
    """The active steps of the horizon.

    Attributes:
        today: The moment at which the log's last step ends.
        starts: When each step starts.
        ends: When each step ends.
        slots: Each step's place in the week.
        pace: The mean length of a step.
    """

    today: pd.Timestamp
    starts: pd.DatetimeIndex
    ends: pd.DatetimeIndex
    slots: np.ndarray
    pace: Pace

    def __len__(self) -> int:
        return len(self.starts)

    def holiday_shares(self, holidays: pd.DataFrame, calendar: pd.DataFrame) -> np.ndarray:
        """Of each step, the share that lies on these holidays."""
        edges = self.starts.union(self.ends)
        return holiday_shares(holidays, calendar, edges)[edges.get_indexer(self.starts)]

    def steps_in(self, span: str) -> float:
        """A span of calendar time in steps; nothing is quicker than one."""
        return max(1.0, Window.parse(span).length / _WEEK / self.pace.weeks)

    def moment(self, when: datetime | str) -> pd.Timestamp:
        """A date, the beginning of a month, or a time from today, on the log's clock."""
        if is_month(when):
            when = first_of_month(str(when), self.today.date())
        if not isinstance(when, str):
            return local_moment(when, self.today.tz)
        wall_clock = self.today.tz_localize(None) + Window.parse(when).length
        return local_moment(wall_clock, self.today.tz)

    def position(self, when: datetime | str) -> int:
        """The first step that ends after a date, or after a time from today."""
        return int(self.ends.searchsorted(self.moment(when), "right"))

    def steps_before(self, moment: pd.Timestamp) -> float:
        """How many steps pass until a moment. The one that it lies in counts in part."""
        return min(float(self.steps_until(np.array(micros_of(moment)))), len(self))

    def steps_until(self, moments: np.ndarray) -> np.ndarray:
        """As `steps_before`, for many moments in microseconds. Past the horizon, steps go on at their mean length."""
        edges = np.column_stack([micros(self.starts), micros(self.ends)]).ravel()
        steps_at_edges = (np.arange(len(edges)) + 1) // 2
        weeks_beyond = np.maximum(moments - edges[-1], 0) / (_DAYS_A_WEEK * DAY)
        return np.interp(moments, edges, steps_at_edges) + weeks_beyond / self.pace.weeks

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
    length = _horizon_length(horizon, window)
    planned = None if calendar is None else planned_part(calendar)
    edges, slots, hours = _steps_after(table, planned, window, length)
    today = edges[0]
    active = np.flatnonzero(hours)
    if not len(active):
        raise InputError("whatif.horizon", f"it holds no working time after {today:%Y-%m-%d}", "Lengthen it.")
    pace = pace_of(table, calendar, window)
    return Future(today, starts=edges[active], ends=edges[active + 1], slots=slots[active], pace=pace)


def _horizon_length(horizon: str, window: Window) -> timedelta:
    length = Window.parse(horizon).length
    is_default = horizon == WhatIfSettings().horizon
    if is_default and length // window.length > _MOST_USUAL_STEPS:
        whole_days = _SHORT_STEPS * window.length // _DAY
        length = max(whole_days, 1) * _DAY
    steps = length // window.length
    if steps > limits.MAX_FORECAST_STEPS:
        cause = f"it has {steps:,} steps of {window}; the limit is {limits.MAX_FORECAST_STEPS:,}"
        raise InputError("whatif.horizon", cause, "Shorten it, or use a longer window.")
    return length


def pace_of(table: pd.DataFrame, calendar: pd.DataFrame | None, window: Window) -> Pace:
    """How long the active steps after the table are, by the weekly calendar and without holidays.

    Args:
        table: Every active step up to today.
        calendar: The work calendar, if there is one.
        window: The length of a step.
    """
    weekly = None if calendar is None else weekly_part(calendar)
    measured_weeks = int(np.clip(_PACE_STEPS * window.length // _WEEK, 1, _MOST_PACE_WEEKS))
    edges, _, hours = _steps_after(table, weekly, window, measured_weeks * _WEEK)
    wall_clock = edges.tz_localize(None)
    is_active = hours > 0
    weeks_a_step = (wall_clock[-1] - wall_clock[0]) / _WEEK / is_active.sum()
    if window.length > _DAY:
        days_a_week = _working_days(weekly)
    else:
        active_starts = wall_clock[:-1][is_active]
        days_a_week = active_starts.day_of_week.nunique()
    return Pace(days=weeks_a_step * days_a_week, weeks=weeks_a_step, working_hours=hours[is_active].mean())


def _steps_after(
    table: pd.DataFrame, calendar: pd.DataFrame | None, window: Window, length: timedelta
) -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray]:
    """The edges, calendar slots and working hours of the steps that start within `length` after the table."""
    starts = table["step_start"].array
    first = starts[0]
    last = starts[-1]
    edges = step_edges(first, last + length + _SPARE_STEPS * window.length + _SPARE_TIME, window)
    edges = edges[edges > last]
    wall_clock = edges.tz_localize(None)
    steps = int((wall_clock < wall_clock[0] + length).sum())
    edges = edges[: steps + 1]
    slots = calendar_slots(edges[:-1], window)
    if calendar is None:
        is_active = np.isin(slots, table["calendar_slot"])
        hours = np.diff(micros(edges)) / HOUR * is_active
    else:
        clock = WorkClock.over(calendar, edges[0], edges[-1])
        hours = np.diff(clock.hours(micros(edges)))
    return edges, slots, hours


def _working_days(weekly: pd.DataFrame | None) -> int:
    """The days of the week that the calendar does not close from midnight to midnight."""
    if weekly is None:
        return _DAYS_A_WEEK
    closed_all_day = weekly["to_minute"] - weekly["from_minute"] == _MINUTES_A_DAY
    return _DAYS_A_WEEK - int(closed_all_day.sum())
