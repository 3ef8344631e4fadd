"""How many of a pool's people are on duty through the week, and how long each stays."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pmsd_assets.des.event_model import Pool
from pmsd_assets.des.weekly import SLOT_HOURS, SLOTS, WEEK, WEEK_MINUTES, Weekly

LONGEST_SHIFT, _LONGEST_IDLE = 12.0, 2.0
# No half hour of a pool is fuller than this where its load is unknown.
FULLEST = 0.9
# People work part-time if they are on duty for less than this share of the open hours.
_FULL_TIME = 0.8
# Today's people are those of this last share of the log, if their number differs from the mean by more than this.
_RECENT_SHARE, _LEAST_GROWTH = 0.25, 0.1
# A fraction of a person up to this is the error of the count.
_SPARE_PEOPLE = 0.25


@dataclass(frozen=True)
class People:
    """The people of a day: `usual` weighs the log's `days` by their work, and `growth` is today's number over that."""

    usual: float
    by_weekday: np.ndarray
    growth: float
    days: int

    @classmethod
    def of(cls, events: pd.DataFrame) -> "People":
        named = events.dropna(subset="presence")
        days = named.groupby(named["began"] // 24)["presence"].agg(["sum", "size"])
        recent = days[days.index >= named["began"].quantile(1 - _RECENT_SHARE) // 24]
        usual, lately = (float(np.average(own["sum"], weights=own["size"])) for own in (days, recent))
        by_weekday = days["sum"].groupby(days.index % 7).mean().reindex(range(7)).fillna(usual).to_numpy()
        return cls(usual, by_weekday, lately / usual if abs(lately / usual - 1) > _LEAST_GROWTH else 1.0, len(days))

    def full_time(self, opening: Weekly) -> np.ndarray:
        """Today's people in each minute of the week, if all were there whenever the pool is open."""
        return np.repeat(self.by_weekday * self.growth, WEEK_MINUTES // 7) * (opening.minutes > 0)


def with_people(pool: Pool, staff: Weekly, people: People) -> Pool:
    """With these places on duty, which the people of a day take in turns."""
    is_open = (staff.minutes.reshape(7, -1) > 0).any(axis=1)
    return replace(pool, staff=staff, shift_hours=staff.total / (people.growth * people.by_weekday[is_open].sum()))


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
    edges = np.arange(first.min() // WEEK * WEEK, (last.max() // WEEK + 1) * WEEK + 0.1, SLOT_HOURS)
    passed = []
    for times in (np.sort(first), np.sort(last)):
        count = np.searchsorted(times, edges)
        passed.append(count * edges - np.append(0, np.cumsum(times))[count])
    return np.diff(passed[0] - passed[1]).reshape(-1, SLOTS).sum(axis=0) / SLOT_HOURS


def busy_people(events: pd.DataFrame, opening: Weekly, to_the_end: bool) -> np.ndarray:
    """The mean number at work in each half hour of the week: on whole tasks, or on a shift's length of each."""
    ended = events["ended"] if to_the_end else np.minimum(events["ended"], events["began"] + LONGEST_SHIFT)
    return _mean_count(events["began"], ended) / weeks_worked(events, opening)


def most_at_once(events: pd.DataFrame) -> int:
    began = np.sort(events["began"])
    return int((np.arange(1, len(began) + 1) - np.searchsorted(np.sort(events["ended"]), began, "right")).max())


def on_duty(events: pd.DataFrame, opening: Weekly, people: People, busy: np.ndarray | float) -> Weekly:
    """Someone is on duty from their day's first task to its last, and for a usual idle spell around them.

    There are at least enough for the `busy` people of each half hour.
    """
    events = events.assign(ended=np.minimum(events["ended"], events["began"] + LONGEST_SHIFT))
    named, weeks = events.dropna(subset="resource"), weeks_worked(events, opening)
    days = named.assign(work=named["ended"] - named["began"]).groupby([named["began"] // 24, "resource"])
    shifts = days.agg(first=("began", "min"), last=("ended", "max"), work=("work", "sum"), tasks=("work", "size"))
    idle = (shifts["last"] - shifts["first"] - shifts["work"]).clip(lower=0).sum() / max((shifts["tasks"] - 1).sum(), 1)
    margin = min(idle, _LONGEST_IDLE)
    present = _mean_count(shifts["first"] - margin, shifts["last"] + margin) / weeks * len(events) / len(named)
    staff = np.maximum(np.round(present * people.growth), np.ceil(np.round(busy / FULLEST, 6))).clip(1)
    return replace(Weekly.of_slots(np.repeat(staff, WEEK_MINUTES // SLOTS) * opening.minutes), closed=opening.closed)
