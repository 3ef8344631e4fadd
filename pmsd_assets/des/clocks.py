"""Which clock a pool's work and delays run on. Opening hours count only where the log shows them to hold work up."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pmsd_assets.des.event_model import Pool
from pmsd_assets.des.weekly import SLOTS, WEEK_MINUTES, Spans, Weekly, slot_of
from pmsd_assets.discovery.capacity.contention import FEWEST_TASKS

# Each half hour counts as if it had this many tasks more, which draws a sparse log's pace towards even.
_EVEN_PACE = 5
# Tasks pause if at least this share of the time that pausing would add to them is in the log.
_LEAST_PAUSED = 2 / 3
# A calendar is kept if it changes the mean time in process by at most this share.
_MOST_DISTORTION = 0.07
# That is tried on about this many cases, and on each one's first tasks.
_TRIED_CASES = 3000
_TRIED_TASKS = 30
_DAY_MINUTES = 1440
# In hours: so little work is done as soon as the pool is open.
_INSTANT = 1e-6


def opening_hours(calendar: pd.DataFrame, holidays: Spans) -> Weekly:
    """1 while the table of `work_calendar` has the process open, and else 0."""
    is_open = np.ones(WEEK_MINUTES)
    for row in calendar[calendar["kind"] == "recurring"].itertuples():
        midnight = row.weekday * _DAY_MINUTES
        is_open[midnight + row.from_minute : midnight + row.to_minute] = 0
    return replace(Weekly.of_slots(is_open), closed=holidays)


def pace_of(began: np.ndarray, opening: Weekly) -> Weekly:
    """How busy each half hour is, with a mean of 1 while open."""
    starts = np.bincount(slot_of(began), minlength=SLOTS) + _EVEN_PACE
    pace = np.repeat(starts, WEEK_MINUTES // SLOTS) * opening.minutes
    return replace(Weekly.of_slots(pace / pace[pace > 0].mean()), closed=opening.closed)


def pauses_when_closed(began: np.ndarray, ended: np.ndarray, opening: Weekly) -> bool:
    """Whether tasks rest while the pool is closed. If not, people finish what they have begun."""
    work = opening.clock(ended) - opening.clock(began)
    closed = ended - began - work
    # Closed for longer than a task might run over.
    if (closed > 1).sum() < FEWEST_TASKS:
        return False
    # Had tasks paused, work of any length could have met the closing time.
    shuffled = np.random.default_rng(0).permutation(work)
    closed_if_pausing = opening.reached(began, shuffled) - began - shuffled
    return bool(closed.sum() >= _LEAST_PAUSED * closed_if_pausing.sum())


def calendars_distort(events: pd.DataFrame, pools: Mapping[str, Pool]) -> bool:
    """Whether cases take longer or shorter on the pools' calendars than they did.

    A sparse log has hours without work by chance. Cases that were all done in a day would wait there overnight.
    To see that, the real cases are run without queues, with their work and waits shuffled within each activity.

    Args:
        events: Ordered by case and start, with `pool`, `began`, `ended`, `ready`, `work` and `is_first`.
        pools: With their calendars.
    """
    tasks, arrived = _tried_cases(events)
    wait, work = _shuffled_times(tasks, pools)
    now = arrived.copy()
    trials = tasks["trial"].to_numpy()
    # All cases take their first task, then all take their second, and so on.
    for (_, name), rows in tasks.groupby(["position", "pool"]).indices.items():
        pool = pools[name]
        opening = pool.opening
        cases = trials[rows]
        ready = pool.pace.reached(now[cases], wait[rows])
        began = opening.reached(ready, np.full(len(rows), _INSTANT))
        if pool.pauses:
            now[cases] = opening.reached(began, work[rows])
        else:
            now[cases] = began + work[rows]
    real_hours = (tasks["ended"] - tasks["ready"]).sum()
    replayed_hours = (now - arrived).sum()
    return bool(abs(replayed_hours - real_hours) > _MOST_DISTORTION * real_hours > 0)


def _tried_cases(events: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The tasks of random cases, with the number of their `trial` and their `position` in it; and each arrival."""
    case_numbers = pd.factorize(events["case"])[0]
    shuffled_cases = np.random.default_rng(0).permutation(case_numbers.max() + 1)
    # A small log's cases are tried several times.
    tried = np.resize(shuffled_cases, _TRIED_CASES)
    begins_case = events.groupby("case").cumcount().to_numpy() == 0
    first_rows = np.flatnonzero(begins_case)[tried]
    sizes = np.minimum(np.bincount(case_numbers)[tried], _TRIED_TASKS)
    trials = np.repeat(np.arange(len(tried)), sizes)
    tasks_before = np.cumsum(sizes) - sizes
    positions = np.arange(sizes.sum()) - tasks_before[trials]
    tasks = events.iloc[first_rows[trials] + positions].reset_index(drop=True)
    arrived = events["began"].to_numpy()[first_rows]
    return tasks.assign(trial=trials, position=positions), arrived


def _shuffled_times(tasks: pd.DataFrame, pools: Mapping[str, Pool]) -> tuple[np.ndarray, np.ndarray]:
    """Each task's wait, at its pool's pace, and its work, both shuffled within the activity."""
    wait = np.zeros(len(tasks))
    ready = tasks["ready"].to_numpy()
    began = tasks["began"].to_numpy()
    for name, rows in tasks.groupby("pool").indices.items():
        pace = pools[name].pace
        wait[rows] = pace.clock(began[rows]) - pace.clock(ready[rows])
    work = tasks["work"].to_numpy(copy=True)
    random = np.random.default_rng(0)
    for rows in tasks.groupby(["activity", "is_first"]).indices.values():
        wait[rows] = random.permutation(wait[rows])
        work[rows] = random.permutation(work[rows])
    return wait, work
