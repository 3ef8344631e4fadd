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
    """The reverse of `wall_hours`, to the millisecond."""
    milliseconds = np.rint(np.asarray(hours, float) * (HOUR // 1000)).astype("int64")
    wall = milliseconds * 1000 + _monday_of(origin)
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
        starts = changes * (WEEK_MINUTES // len(levels))
        return cls(tuple(starts.tolist()), tuple(map(float, levels[changes])))

    @classmethod
    def of_hours(cls, hours: Hours) -> "Weekly":
        return cls.of_slots(open_minutes(hours).astype(float))

    @property
    def minutes(self) -> np.ndarray:
        """The level in each minute of the week."""
        return np.repeat(self.levels, np.diff([*self.starts, WEEK_MINUTES]))

    @cached_property
    def knots(self) -> list[float]:
        """The hours at which the levels start, and the week's end."""
        return [*(start / 60 for start in self.starts), WEEK]

    @cached_property
    def _sums(self) -> list[float]:
        """The level summed from Monday up to each knot."""
        return [0.0, *np.cumsum(np.diff(self.knots) * self.levels).tolist()]

    @property
    def total(self) -> float:
        """The level summed over a week: 80 for two people who work 40 hours."""
        return self._sums[-1]

    @cached_property
    def _bounds(self) -> list[float]:
        """A time is closed if an odd number of these lies at or before it."""
        return [bound for span in self.closed for bound in span]

    @cached_property
    def _lost(self) -> tuple[np.ndarray, np.ndarray]:
        """At each bound, the weekly sum, and how much of it lay in closed spans."""
        sums = self._weekly_clock(np.array(self._bounds))
        ends_a_span = np.arange(len(sums)) % 2
        return sums, np.cumsum(np.diff(sums, prepend=0) * ends_a_span)

    def at(self, time: float) -> float:
        if self.closed and bisect_right(self._bounds, time) % 2:
            return 0.0
        return self.levels[bisect_right(self.knots, time % WEEK) - 1]

    def next_change(self, time: float) -> float:
        """The first knot or bound after this time."""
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
            # Make up for all that is lost in the spans that begin before the wanted sum is reached.
            clock_at_closing = (sums - lost)[::2]
            spans_passed = np.searchsorted(clock_at_closing, wanted)
            lost_after_spans = np.append(0, lost[1::2])
            wanted = wanted + lost_after_spans[spans_passed]
        weeks, rest = np.divmod(wanted, self.total)
        ends = weeks * WEEK + np.interp(rest, self._sums, self.knots)
        return np.where(amounts > 0, np.maximum(times, ends), times)

    def after(self, time: float, amount: float) -> float:
        """The first moment at which the level has summed to this much more.

        At a level of 1 from 9:00 to 17:00, an amount of 3 after 16:00 is reached at 11:00 on the next day.

        Args:
            time: In hours from a Monday, as the result is.
            amount: In hours at a level of 1.
        """
        if amount <= 0:
            return time
        bounds = self._bounds
        index = bisect_right(bounds, time)
        if index % 2:
            # It is closed now, so the sum begins when it opens.
            time = bounds[index]
            index += 1
        end = self._weekly_after(time, amount)
        # Each closed span on the way puts the end off by what is lost in it.
        while index < len(bounds) and bounds[index] < end:
            _, lost = self._lost
            end = self._weekly_after(end, lost[index + 1] - lost[index])
            index += 2
        return end

    def _weekly_clock(self, times: np.ndarray) -> np.ndarray:
        """As `clock`, if nothing were closed."""
        return times // WEEK * self.total + np.interp(times % WEEK, self.knots, self._sums)

    def _weekly_after(self, time: float, amount: float) -> float:
        """As `after`, if nothing were closed."""
        if amount <= 0:
            return time
        sums = self._sums
        knots = self.knots
        weeks, hour = divmod(time, WEEK)
        index = bisect_right(knots, hour) - 1
        since_monday = sums[index] + self.levels[index] * (hour - knots[index])
        more_weeks, rest = divmod(since_monday + float(amount), sums[-1])
        if rest <= 0:
            # A whole week's sum is reached when that week's work ends, not when the next week's begins.
            more_weeks -= 1
            rest = sums[-1]
        index = bisect_left(sums, rest) - 1
        last_knot = (weeks + more_weeks) * WEEK + knots[index]
        return max(time, last_knot + (rest - sums[index]) / self.levels[index])
