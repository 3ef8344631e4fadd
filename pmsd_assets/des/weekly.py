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
    """`levels[i]` holds from the minute `starts[i]` of the week until the next start."""

    starts: tuple[int, ...] = (0,)
    levels: tuple[float, ...] = (1.0,)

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

    def at(self, time: float) -> float:
        return self.levels[bisect_right(self.knots, time % WEEK) - 1]

    def next_change(self, time: float) -> float:
        weeks, hour = divmod(time + 1e-9, WEEK)
        return weeks * WEEK + self.knots[bisect_right(self.knots, hour)]

    def clock(self, times: np.ndarray) -> np.ndarray:
        """The level summed up to each time."""
        return times // WEEK * self.total + np.interp(times % WEEK, self.knots, self._sums)

    def after(self, time: float, amount: float) -> float:
        """The first moment at which the level has summed to this much more."""
        if amount <= 0:
            return time
        weeks, hour = divmod(time, WEEK)
        index = bisect_right(self.knots, hour) - 1
        more, rest = divmod(self._sums[index] + self.levels[index] * (hour - self.knots[index]) + amount, self.total)
        more, rest = (more, rest) if rest > 0 else (more - 1, self.total)
        index = bisect_left(self._sums, rest) - 1
        return max(time, (weeks + more) * WEEK + self.knots[index] + (rest - self._sums[index]) / self.levels[index])
