"""How many of a pool's people are on duty through the week, and how long each stays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pmsd_assets.des.event_model import Pool
from pmsd_assets.des.weekly import SLOT_HOURS, SLOTS, WEEK, WEEK_MINUTES, Weekly

# In hours: a longer task is not worked on throughout.
LONGEST_SHIFT = 12.0
# In hours: nobody is taken to be on duty for longer before their first task, or after their last.
_LONGEST_IDLE = 2.0
# No half hour of a pool is fuller than this where its load is unknown.
FULLEST = 0.9
# People work part-time if they are on duty for less than this share of the open hours.
_FULL_TIME = 0.8
# Today's people are those of this last share of the log.
_RECENT_SHARE = 0.25
# Their number counts if it differs from the mean by more than this share.
_LEAST_GROWTH = 0.1
# A fraction of a person up to this is the error of the count.
_SPARE_PEOPLE = 0.25


@dataclass(frozen=True)
class People:
    """How many people work on a day.

    Attributes:
        usual: The mean over the log's days, each weighed by its tasks.
        by_weekday: The mean on each weekday, from Monday.
        growth: Today's number over the usual one.
        days: The number of days with work.
    """

    usual: float
    by_weekday: np.ndarray
    growth: float
    days: int

    @classmethod
    def of(cls, events: pd.DataFrame) -> "People":
        named = events.dropna(subset="presence")
        days = named.groupby(named["began"] // 24)["presence"].agg(["sum", "size"])
        first_recent_day = named["began"].quantile(1 - _RECENT_SHARE) // 24
        recent = days[days.index >= first_recent_day]
        usual = float(np.average(days["sum"], weights=days["size"]))
        lately = float(np.average(recent["sum"], weights=recent["size"]))
        has_changed = abs(lately / usual - 1) > _LEAST_GROWTH
        growth = lately / usual if has_changed else 1.0
        by_weekday = days["sum"].groupby(days.index % 7).mean()
        by_weekday = by_weekday.reindex(range(7)).fillna(usual)
        return cls(usual, by_weekday.to_numpy(), growth, len(days))

    def full_time(self, opening: Weekly) -> np.ndarray:
        """Today's people in each minute of the week, if all were there whenever the pool is open."""
        return np.repeat(self.by_weekday * self.growth, WEEK_MINUTES // 7) * (opening.minutes > 0)


def with_people(pool: Pool, staff: Weekly, people: People) -> Pool:
    """With these places on duty, which the people of a day take in turns."""
    is_open = (staff.minutes.reshape(7, -1) > 0).any(axis=1)
    shifts_per_week = people.growth * people.by_weekday[is_open].sum()
    return replace(pool, staff=staff, shift_hours=staff.total / shifts_per_week)


def all_day(pool: Pool, people: People, working_share: float) -> Pool | None:
    """With everybody on duty whenever it is open; None if they work part-time."""
    present = people.full_time(pool.staff)
    if pool.staff.minutes.sum() < _FULL_TIME * present.sum():
        return None
    staff = np.maximum(np.ceil(present * working_share - _SPARE_PEOPLE), present > 0)
    efficiency = min(working_share * present.sum() / staff.sum(), 1.0)
    return replace(with_people(pool, Weekly.of_slots(staff), people), efficiency=efficiency)


def weeks_worked(events: pd.DataFrame, calendar: Weekly) -> float:
    """The weeks in which the work was done, without stragglers and holidays."""
    ends = Weekly(closed=calendar.closed).clock(np.quantile(events["began"], [0.01, 0.99]))
    return max(np.ptp(ends) / 0.98 / WEEK, 1)


def _mean_count(first: pd.Series, last: pd.Series) -> np.ndarray:
    """How many of these spans hold each half hour of the week, summed over the weeks."""
    first_monday = first.min() // WEEK * WEEK
    last_monday = (last.max() // WEEK + 1) * WEEK
    edges = np.arange(first_monday, last_monday + 0.1, SLOT_HOURS)

    def hours_since(times: np.ndarray) -> np.ndarray:
        """At each edge, the hours that have passed since each of the earlier times, summed."""
        earlier = np.searchsorted(times, edges)
        return earlier * edges - np.append(0, np.cumsum(times))[earlier]

    hours_in_spans = hours_since(np.sort(first)) - hours_since(np.sort(last))
    weeks_by_slots = np.diff(hours_in_spans).reshape(-1, SLOTS)
    return weeks_by_slots.sum(axis=0) / SLOT_HOURS


def busy_people(events: pd.DataFrame, opening: Weekly, to_the_end: bool) -> np.ndarray:
    """The mean number at work in each half hour of the week: on whole tasks, or on a shift's length of each."""
    ended = events["ended"] if to_the_end else np.minimum(events["ended"], events["began"] + LONGEST_SHIFT)
    return _mean_count(events["began"], ended) / weeks_worked(events, opening)


def most_at_once(events: pd.DataFrame) -> int:
    """The greatest number of these events that were under way together."""
    began = np.sort(events["began"])
    begun_so_far = np.arange(1, len(began) + 1)
    ended_so_far = np.searchsorted(np.sort(events["ended"]), began, "right")
    return int((begun_so_far - ended_so_far).max())


def on_duty(events: pd.DataFrame, opening: Weekly, people: People, busy: np.ndarray | float) -> Weekly:
    """The people on duty through the week.

    Someone is on duty from their day's first task to its last, and for a usual idle spell around them.

    Args:
        events: The pool's events, with `began` and `ended` in hours from a Monday.
        opening: When the pool is open.
        people: Gives the growth up to today.
        busy: The mean number at work in each half hour of the week. At least enough for that are on duty.
    """
    events = events.assign(ended=np.minimum(events["ended"], events["began"] + LONGEST_SHIFT))
    named = events.dropna(subset="resource")
    days = named.assign(work=named["ended"] - named["began"]).groupby([named["began"] // 24, "resource"])
    shifts = days.agg(first=("began", "min"), last=("ended", "max"), work=("work", "sum"), tasks=("work", "size"))
    idle_hours = (shifts["last"] - shifts["first"] - shifts["work"]).clip(lower=0).sum()
    gaps = max((shifts["tasks"] - 1).sum(), 1)
    margin = min(idle_hours / gaps, _LONGEST_IDLE)
    seen = _mean_count(shifts["first"] - margin, shifts["last"] + margin) / weeks_worked(events, opening)
    # Events without a resource had their people too.
    present = seen * len(events) / len(named)
    needed = np.ceil(np.round(busy / FULLEST, 6))
    by_slot = np.maximum(np.round(present * people.growth), needed).clip(1)
    by_minute = np.repeat(by_slot, WEEK_MINUTES // SLOTS) * opening.minutes
    return replace(Weekly.of_slots(by_minute), closed=opening.closed)
