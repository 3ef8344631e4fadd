"""A level that repeats every week, and the clock that runs at that pace. Time is in hours from a Monday."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pmsd_assets.config.log import Hours
from pmsd_assets.ingest.clock import DAY, HOUR, MONDAY, micros, on_the_clock
from pmsd_assets.process.calendar import WEEK_MINUTES, open_minutes

WEEK = 168.0
# Rhythms within the week are measured in half hours.
SLOTS = 336
SLOT_HOURS = WEEK / SLOTS
Spans = tuple[tuple[float, float], ...]


def slot_of(times: np.ndarray) -> np.ndarray:
    return (times % WEEK // SLOT_HOURS).astype(int)


def wall_hours(times: pd.Series | pd.DatetimeIndex, origin: pd.Timestamp) -> np.ndarray:
    """On the local clock, since the Monday of the origin's week."""
    wall = pd.DatetimeIndex(times).tz_localize(None)
    return (micros(wall) - _monday_of(origin)) / HOUR


def moments(hours: np.ndarray, origin: pd.Timestamp) -> pd.DatetimeIndex:
    """To the millisecond."""
    wall = np.rint(np.asarray(hours, float) * (HOUR // 1000)).astype("int64") * 1000 + _monday_of(origin)
    return on_the_clock(pd.DatetimeIndex(wall.astype("datetime64[us]")), origin.tz)


def _monday_of(origin: pd.Timestamp) -> int:
    wall = int(micros(pd.DatetimeIndex([origin.tz_localize(None)]))[0])
    return wall - (wall - MONDAY) % (7 * DAY)


@dataclass(frozen=True)
class Weekly:
    """`levels[i]` holds from the minute `starts[i]` of the week until the next start.

    It is 0 in the `closed` spans of time, which are in order and apart.
    """

    starts: tuple[int, ...] = (0,)
    levels: tuple[float, ...] = (1.0,)
    closed: Spans = ()

    @classmethod
    def of_slots(cls, levels: np.ndarray) -> "Weekly":
        """From levels for equal slots that fill the week."""
        changes = np.flatnonzero(np.diff(levels, prepend=np.nan) != 0)
        return cls(tuple((changes * (WEEK_MINUTES // len(levels))).tolist()), tuple(map(float, levels[changes])))

    @classmethod
    def of_hours(cls, hours: Hours) -> "Weekly":
        return cls.of_slots(open_minutes(hours).astype(float))

    @property
    def minutes(self) -> np.ndarray:
        return np.repeat(self.levels, np.diff([*self.starts, WEEK_MINUTES]))

    @cached_property
    def knots(self) -> list[float]:
        return [*(start / 60 for start in self.starts), WEEK]

    @cached_property
    def _sums(self) -> list[float]:
        return [0.0, *np.cumsum(np.diff(self.knots) * self.levels).tolist()]

    @property
    def total(self) -> float:
        return self._sums[-1]

    @cached_property
    def _bounds(self) -> list[float]:
        """A time is closed if an odd number of these lies at or before it."""
        return [bound for span in self.closed for bound in span]

    @cached_property
    def _lost(self) -> tuple[np.ndarray, np.ndarray]:
        """At each bound, the weekly sum, and how much of it lay in closed spans."""
        sums = self._weekly_clock(np.array(self._bounds))
        return sums, np.cumsum(np.diff(sums, prepend=0) * (np.arange(len(sums)) % 2))

    def at(self, time: float) -> float:
        if self.closed and bisect_right(self._bounds, time) % 2:
            return 0.0
        return self.levels[bisect_right(self.knots, time % WEEK) - 1]

    def next_change(self, time: float) -> float:
        weeks, hour = divmod(time + 1e-9, WEEK)
        weekly = weeks * WEEK + self.knots[bisect_right(self.knots, hour)]
        index = bisect_right(self._bounds, time + 1e-9)
        return min(weekly, self._bounds[index]) if index < len(self._bounds) else weekly

    def clock(self, times: np.ndarray) -> np.ndarray:
        """The level summed up to each time."""
        sums = self._weekly_clock(times)
        return sums - np.interp(sums, *self._lost) if self.closed else sums

    def reached(self, times: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """As `after`, for many at once."""
        wanted = self.clock(times) + amounts
        if self.closed:
            sums, lost = self._lost
            wanted = wanted + np.append(0, lost[1::2])[np.searchsorted((sums - lost)[::2], wanted)]
        weeks, rest = np.divmod(wanted, self.total)
        return np.where(amounts > 0, np.maximum(times, weeks * WEEK + np.interp(rest, self._sums, self.knots)), times)

    def after(self, time: float, amount: float) -> float:
        """The first moment at which the level has summed to this much more."""
        if amount <= 0:
            return time
        bounds, index = self._bounds, bisect_right(self._bounds, time)
        if index % 2:
            time, index = bounds[index], index + 1
        end = self._weekly_after(time, amount)
        while index < len(bounds) and bounds[index] < end:
            end, index = self._weekly_after(end, self._lost[1][index + 1] - self._lost[1][index]), index + 2
        return end

    def _weekly_clock(self, times: np.ndarray) -> np.ndarray:
        return times // WEEK * self.total + np.interp(times % WEEK, self.knots, self._sums)

    def _weekly_after(self, time: float, amount: float) -> float:
        if amount <= 0:
            return time
        weeks, hour = divmod(time, WEEK)
        index, sums = bisect_right(self.knots, hour) - 1, self._sums
        more, rest = divmod(sums[index] + self.levels[index] * (hour - self.knots[index]) + float(amount), sums[-1])
        more, rest = (more, rest) if rest > 0 else (more - 1, sums[-1])
        index = bisect_left(sums, rest) - 1
        return max(time, (weeks + more) * WEEK + self.knots[index] + (rest - sums[index]) / self.levels[index])
