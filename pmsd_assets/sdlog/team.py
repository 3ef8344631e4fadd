"""Who works on the cases, week by week, as the log's resources or assignees show it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import DAY, MONDAY, micros
from pmsd_assets.process.periods import Log, reading

# A regular worked in this share of the last eight weeks.
_LATEST_WEEKS = 8
_REGULAR_SHARE = 0.75
# Somebody who usually does this many tasks a week and logs none was away. With fewer, that happens by chance.
_FEWEST_TASKS_A_WEEK = 5
_FEWEST_WEEKS_SEEN = 4
_DAYS_A_WEEK = 7


@dataclass(frozen=True)
class Team:
    """Those who worked in the last eight whole weeks.

    Attributes:
        regulars: Those who worked in six of them.
        part_timers: All others.
        away: The regulars who logged nothing in the last week, though they usually log five tasks or more.
        people: The regulars, and as many more as the part-timers' work would take. NaN if the log names nobody.
    """

    regulars: int
    part_timers: int
    away: int
    people: float

    @classmethod
    def of(cls, person: pd.Series, day: pd.Series) -> "Team":
        """From each task's person, as a number that is -1 for nobody, and its day since 1970."""
        is_named = person >= 0
        if not is_named.any():
            return cls(0, 0, 0, np.nan)
        # The weeks end with the last day, so that the last of them is whole.
        weeks_ago = (day.max() - day) // _DAYS_A_WEEK
        weeks = min(_LATEST_WEEKS, weeks_ago.max() + 1)
        is_late = is_named & (weeks_ago < weeks)
        if not is_late.any():
            return cls(0, 0, 0, np.nan)
        tasks = weeks_ago[is_late].groupby(person[is_late]).value_counts().unstack(fill_value=0)
        tasks = tasks.reindex(columns=range(weeks), fill_value=0)
        weeks_seen = (tasks > 0).sum(axis="columns")
        is_regular = weeks_seen >= _REGULAR_SHARE * weeks
        work = tasks.sum(axis="columns")
        is_away = is_regular & (tasks[0] == 0) & (work / weeks_seen >= _FEWEST_TASKS_A_WEEK)
        # Without regulars, the people of an average week.
        people = work.sum() / work[is_regular].mean() if is_regular.any() else weeks_seen.sum() / weeks
        regulars = int(is_regular.sum())
        return cls(regulars, len(tasks) - regulars, int(is_away.sum()), float(people))


@reading("case", "resource", "start", "end")
def work_by_week(events: pd.DataFrame) -> pd.DataFrame:
    """The number of `events` per `resource` and `week`, which counts local weeks since 1970."""
    # A ticket's opening bears the name of its assignee, who need not have been there.
    is_an_opening = ~events["case"].duplicated() & (events["start"] == events["end"])
    named = events[events["resource"].notna() & ~is_an_opening]
    week = pd.Series(_week_of(micros(named["start"].dt.tz_localize(None))), named.index, name="week")
    return named.groupby([named["resource"], week]).size().reset_index(name="events")


def people_at_work(clean: Log, starts: pd.DatetimeIndex, end: pd.Timestamp) -> np.ndarray | None:
    """For each step, the people who were there in its week. Absences, joiners and leavers all move it.

    A person counts in full in any week in which they log anything, so how much was done does not show in it.

    Args:
        clean: The clean log.
        starts: When the steps start.
        end: When the last of them ends. Nothing later is looked at.

    Returns:
        None if the log names nobody who works enough for an absence to show.
    """
    (work,) = clean.summaries(work_by_week)
    weeks = _week_of(micros(starts.tz_localize(None)))
    # The week in which the steps end is not over, so who logged nothing in it may yet do so.
    open_week = _week_of(micros(pd.DatetimeIndex([end]).tz_localize(None)))[0]
    if work.empty or open_week <= weeks[0]:
        return None
    work = work[work["week"].between(weeks[0], open_week - 1)]
    tasks = work.groupby(["resource", "week"], as_index=False)["events"].sum()
    of_person = tasks.groupby("resource")["events"]
    usual = of_person.transform("mean")
    is_steady = (usual >= _FEWEST_TASKS_A_WEEK) & (of_person.transform("size") >= _FEWEST_WEEKS_SEEN)
    if not is_steady.any():
        return None

    # Who usually does half as much as most counts as half a person. The occasional helpers are always there.
    full_week = usual[is_steady].median()
    size = np.minimum(usual / full_week, 1) * is_steady
    people = np.bincount(tasks["week"] - weeks[0], size, minlength=open_week - weeks[0])
    people += tasks.loc[~is_steady, "events"].sum() / len(people) / full_week
    return people[np.minimum(weeks - weeks[0], len(people) - 1)]


def _week_of(local_micros: np.ndarray) -> np.ndarray:
    return (local_micros - MONDAY) // (_DAYS_A_WEEK * DAY)
