"""Which part of the process an export covers, judged by its arrivals and closings day by day.

A real process has both on all its days. Where one of them stops, or a few dates lie alone after all the others, the
export was filtered or holds a slip. A forecast then starts from the last day on which the export is whole.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import DAY, micros

# Three tests tell a stop from a lull. First, the silence is this many times as long as any in the days compared.
_LONGER_THAN_USUAL = 1.5
_COMPARED_DAYS = 3 * 365
# Second, the other flow goes on for this many days of it.
_BUSY_DAYS = 3
# Third, at the pace of this many days before it, so long a silence is less likely than this chance.
_PACE_DAYS = 91
_CHANCE = 1e-4
# Even a desk that had arrivals on every day is taken to have this share of quiet ones.
_QUIET_DAYS = 0.2
# The sparse days before this share of a flow show nothing of its lulls.
_START_UP_SHARE = 0.1
# Dates lie alone if they are at most this many, or this share of all.
_LONE_DATES = 3
_LONE_SHARE = 0.002
# They also follow a silence of this many days, which is this many times as long as any before.
_LONE_DAYS = 14
_LONE_FACTOR = 3
# Before a log, only dates this many days earlier count, since a few cases are always older than the rest.
_EARLY_DAYS = 180
# The log was in full flow if the silence is 5 times as long as the last 20 dates before it took.
_FLOW_FACTOR = 5
_FLOW_DATES = 20
# Open cases are missing if this many were usually open, and the process was hardly ever empty.
_USUAL_BACKLOG = 5
_EMPTY_SHARE = 0.02
# A table of closed cases is whole on a day if it lacks no more than this share of that day's backlog.
_MISSING_SHARE = 0.1
# Closings begin late if this many should have come before the first.
_EXPECTED_CLOSINGS = 15


@dataclass(frozen=True)
class Coverage:
    """The cases of a log by their local days, which are numbered from 1970.

    Attributes:
        opened: The day on which each case arrives.
        ended: The day of its last event.
        is_closed: Whether it closes then.
        has_states: Whether the export itself says which cases are open, as tickets and histories do.
    """

    opened: np.ndarray
    ended: np.ndarray
    is_closed: np.ndarray
    has_states: bool

    @classmethod
    def of(cls, cases: pd.DataFrame) -> "Coverage":
        """From the `case_table` of a clean log."""
        return cls(
            opened=micros(cases["start"].dt.tz_localize(None)) // DAY,
            ended=micros(cases["end"].dt.tz_localize(None)) // DAY,
            is_closed=cases["finished"].to_numpy(),
            has_states=bool(cases["has_state"].any()),
        )

    @cached_property
    def first_day(self) -> int:
        return int(self.opened.min())

    @cached_property
    def last_day(self) -> int:
        """The last day of the log, lone dates aside."""
        return self.first_day + _last_before_lone_dates(self._dates)

    @cached_property
    def first_day_in_flow(self) -> int:
        """The first day of the log, without lone dates far before the rest, such as those with a wrong year."""
        # Read backwards, early lone dates are late ones.
        dates_backwards = self._dates[: self._days][::-1]
        day = self.last_day - _last_before_lone_dates(dates_backwards)
        if day - self.first_day >= _EARLY_DAYS:
            return day
        return self.first_day

    @cached_property
    def arrivals(self) -> np.ndarray:
        """Per day from the first to the last."""
        return self._daily(self.opened)[: self._days]

    @cached_property
    def closings(self) -> np.ndarray:
        """Per day from the first to the last."""
        return self._daily(self.ended[self.is_closed])[: self._days]

    @property
    def has_late_dates(self) -> bool:
        """Whether lone dates follow the `last_day`."""
        return self.last_day < self.ended.max()

    @cached_property
    def arrivals_stop(self) -> int | None:
        """The day of the last arrival, if closings go on without any for longer than a lull."""
        return self._stop(self.arrivals, self.closings)

    @cached_property
    def closings_stop(self) -> int | None:
        """The day of the last closing, if arrivals go on without any for longer than a lull."""
        return self._stop(self.closings, self.arrivals)

    @cached_property
    def closings_begin(self) -> int | None:
        """The day of the first closing, if it comes too late: going by later cases, many should have closed before."""
        if not self.has_states or not self.closings.any():
            return None
        first_closing = self.first_day + int(np.flatnonzero(self.closings)[0])
        is_later = self.opened >= first_closing
        if is_later.sum() < _EXPECTED_CLOSINGS:
            return None
        stays = np.sort((self.ended - self.opened)[is_later & self.is_closed])
        ages = first_closing - self.opened[~is_later]
        # Weekends and a first round of the work may pass before anything closes.
        usual_pause = _longest_silence(self.closings)
        days_to_close = ages - _LONGER_THAN_USUAL * usual_pause
        # An early case's chance to have closed is the share of the later ones that closed in so many days.
        expected = np.searchsorted(stays, days_to_close).sum() / is_later.sum()
        return first_closing if expected >= _EXPECTED_CLOSINGS else None

    @cached_property
    def usual_backlog(self) -> float:
        """The median number of open cases at the end of a day."""
        return float(np.median(self._later_backlogs))

    @cached_property
    def lacks_open_cases(self) -> bool:
        """Whether every case is closed, although until the arrivals end some always were open."""
        if not self.has_states or not self.is_closed.all():
            return False
        is_never_empty = (self._later_backlogs == 0).mean() <= _EMPTY_SHARE
        is_near_its_end = self.last_day - self._slow_days < self._last_arrival
        return bool(self.usual_backlog >= _USUAL_BACKLOG and is_never_empty and is_near_its_end)

    @property
    def is_too_short_for_its_stays(self) -> bool:
        """Whether a table of closed cases lacks slow ones in more than half of its time."""
        return self._slow_days > self._span / 2

    @cached_property
    def last_whole_day(self) -> int | None:
        """The last day on which the export shows the whole process; None if it does so until its end."""
        days = []
        if self.has_late_dates:
            days.append(self.last_day)
        if self.arrivals_stop is not None:
            days.append(self.arrivals_stop)
        if self.lacks_open_cases:
            days.append(self.last_day - min(self._slow_days, self._span // 2))
        return min(days, default=None)

    @cached_property
    def _days(self) -> int:
        """The number of days from the first to the last."""
        return self.last_day - self.first_day + 1

    @cached_property
    def _dates(self) -> np.ndarray:
        """Per day, how many cases arrive plus how many have their last event."""
        return self._daily(self.opened) + self._daily(self.ended)

    @cached_property
    def _span(self) -> int:
        """The days of the log, without the few old cases that may precede it."""
        return self.last_day - self.first_day - _start_up_days(self.arrivals)

    @cached_property
    def _last_arrival(self) -> int:
        return self.first_day + int(np.flatnonzero(self.arrivals)[-1])

    @cached_property
    def _later_backlogs(self) -> np.ndarray:
        """The backlog at the end of each day, from the start-up to the last arrival."""
        backlogs = np.cumsum(self.arrivals - self.closings)
        return backlogs[_start_up_days(self.arrivals) : self._last_arrival - self.first_day + 1]

    @cached_property
    def _slow_days(self) -> int:
        """How many days before its end a table of closed cases is still whole.

        Such a table lacks the cases that were open when it was exported. So the backlog of 30 days earlier lacks
        those that had more than 30 days to go. The result is the fewest days for which they are `_MISSING_SHARE`
        of a backlog, or less.
        """
        # The earlier half of the cases had the most time to close, so it shows the stays best.
        is_early = self.opened <= np.median(self.opened)
        stays = (np.minimum(self.ended, self.last_day) - self.opened)[is_early]
        cases_by_stay = np.bincount(stays.clip(min=0))
        cases_staying_longer = cases_by_stay.sum() - np.cumsum(cases_by_stay)
        open_days_beyond = np.cumsum(cases_staying_longer[::-1])[::-1]
        return int(np.argmax(open_days_beyond <= _MISSING_SHARE * open_days_beyond[0]))

    def _daily(self, days: np.ndarray) -> np.ndarray:
        return np.bincount(days - self.first_day, minlength=int(self.ended.max()) - self.first_day + 1)

    def _stop(self, flow: np.ndarray, other_flow: np.ndarray) -> int | None:
        """The last day of `flow`, if the silence after it is no lull. Both flows are in cases per day."""
        if not self.has_states or not flow.any():
            return None
        last = int(np.flatnonzero(flow)[-1])
        silence = len(flow) - 1 - last
        before_silence = flow[: last + 1]
        quiet_share = max((before_silence[-_PACE_DAYS:] == 0).mean(), _QUIET_DAYS)
        is_no_lull = silence > _LONGER_THAN_USUAL * _longest_silence(before_silence[-_COMPARED_DAYS:])
        other_goes_on = np.count_nonzero(other_flow[last + 1 :]) >= _BUSY_DAYS
        if is_no_lull and other_goes_on and quiet_share**silence < _CHANCE:
            return self.first_day + last
        return None


def date_of(day: int) -> pd.Timestamp:
    """A day's number as its local midnight, without a zone."""
    return pd.Timestamp(int(day) * DAY, unit="us")


def _start_up_days(flow: np.ndarray) -> int:
    return int(np.searchsorted(np.cumsum(flow), _START_UP_SHARE * flow.sum()))


def _longest_silence(flow: np.ndarray) -> int:
    """The most days in a row without any, between two that have some."""
    busy_days = np.flatnonzero(flow[_start_up_days(flow) :])
    return int(np.diff(busy_days).max(initial=1)) - 1


def _last_before_lone_dates(dates: np.ndarray) -> int:
    """The position of the last day in full flow, if only a few dates follow it after a long silence; or else the last.

    Args:
        dates: Per day, how many cases arrive plus how many have their last event.
    """
    busy_days = np.flatnonzero(dates)
    so_far = np.cumsum(dates)
    few = max(2 * _LONE_DATES, _LONE_SHARE * so_far[-1])
    for day, next_day in pairwise(busy_days):
        silence = next_day - day
        dates_after = so_far[-1] - so_far[day]
        if silence < _LONE_DAYS or dates_after > few or so_far[day] < _FLOW_DATES:
            continue
        days_of_last_dates = day + 1 - np.searchsorted(so_far, so_far[day] - _FLOW_DATES, "right")
        longest_before = _longest_silence(dates[: day + 1][-_COMPARED_DAYS:])
        if silence > _LONE_FACTOR * longest_before and silence >= _FLOW_FACTOR * days_of_last_dates:
            return int(day)
    return len(dates) - 1
