"""What one pool's tasks show of its capacity. All times are on the clock of working hours.

A log holds many kinds of waiting. Only that during which every person is busy is a queue for staff.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

# Gaps shorter than this, in hours, are the log's resolution and not idle time.
MOMENT = 2 / 3600
# Nothing is estimated from fewer tasks.
FEWEST_TASKS = 30
# Staff are on hand if this share of a common activity's tasks start at once.
_AT_ONCE_SHARE = 0.95
# An activity is common if it has one task in this many.
_COMMON_ONE_IN = 10
# An activity queues for staff if this share of those present is busy whenever it waits.
_BUSY_SHARE = 0.85
# An activity waits for staff alone if its waits see this share of the most people that any activity's see.
_NEARLY_MOST = 0.98
# The half points that are tried, in waiting tasks per person.
_HALF_POINTS = (0.5, 1, 2, 4, 8)
# A speed-up counts if it is this many standard errors from 0.
_LEAST_T_VALUE = 3.0
# It is kept within these shares of a duration.
_SPEED_UP_BOUNDS = (-0.25, 0.6)


@dataclass(frozen=True)
class Contention:
    """How a pool's tasks queue.

    Attributes:
        servers: The people who work while tasks wait.
        queue_hours: The time that tasks waited for staff, summed.
        speed_up: The share by which tasks are shorter with an endless queue.
        half_point: The waiting tasks per person at which they are half as much shorter.
        easy_hours: Each task's duration as it would be with no queue.
        joined: When each task joined the queue.
    """

    servers: float
    queue_hours: float
    speed_up: float
    half_point: float
    easy_hours: np.ndarray
    joined: np.ndarray


def contention(tasks: pd.DataFrame, staff: float) -> Contention | None:
    """Measure how a pool's tasks queue for its people.

    Args:
        tasks: A row per task: its `activity`, whether it `is_first` in its case, and its `ready`, `start` and
            `end` in working hours.
        staff: The people present on an average day.

    Returns:
        The queue and its effect on durations. None if people are seen idle while work waits: then the log
        misses part of what they do.
    """
    ready = tasks["ready"].to_numpy()
    start = tasks["start"].to_numpy()
    end = tasks["end"].to_numpy()
    servers, queueing = _servers(tasks, staff)
    if servers is None:
        return None
    # First come, first served: no task joined the queue before one that started earlier.
    order = np.argsort(start, kind="stable")
    in_turn = np.empty(len(start))
    in_turn[order] = np.maximum.accumulate(ready[order])
    joined = np.maximum(in_turn, _full_since(start, end, round(servers)))
    joined = np.minimum(np.where(tasks["activity"].isin(queueing), ready, joined), start)
    joined_so_far = np.searchsorted(np.sort(joined), start, "right")
    started_so_far = np.searchsorted(np.sort(start), start, "right")
    queue = joined_so_far - started_so_far
    speed_up, half_point = _speed_up(end - start, tasks["activity"].to_numpy(), queue / staff)
    easy = (end - start) / (1 - speed_up * queue / (queue + half_point * staff))
    return Contention(servers, float((start - joined).sum()), speed_up, half_point, easy, joined)


def _servers(tasks: pd.DataFrame, staff: float) -> tuple[float | None, list[str]]:
    """The people at work while a queue stands, and the activities that wait for nothing else."""
    starts = np.sort(tasks["start"])
    ends = np.sort(tasks["end"])
    summed_starts = np.append(0, np.cumsum(starts))
    summed_ends = np.append(0, np.cumsum(ends))

    def worked_by(times: np.ndarray) -> np.ndarray:
        """The hours of work that the pool has done up to each time."""
        begun = np.searchsorted(starts, times)
        ended = np.searchsorted(ends, times)
        return (begun - ended) * times - summed_starts[begun] + summed_ends[ended]

    # By activity, the people who are at work while its tasks wait.
    busy = {}
    on_hand = False
    for activity, of_activity in tasks[~tasks["is_first"]].groupby("activity"):
        waits = of_activity[of_activity["start"] - of_activity["ready"] > MOMENT]
        if len(waits) >= FEWEST_TASKS:
            ready = waits["ready"].to_numpy()
            start = waits["start"].to_numpy()
            busy[activity] = (worked_by(start) - worked_by(ready)).sum() / (start - ready).sum()
        is_common = len(of_activity) >= max(FEWEST_TASKS, len(tasks) / _COMMON_ONE_IN)
        on_hand |= is_common and len(waits) <= (1 - _AT_ONCE_SHARE) * len(of_activity)
    most = max(busy.values(), default=0)
    mean_busy = (ends.sum() - starts.sum()) / (ends[-1] - starts[0])
    if most >= max(_BUSY_SHARE * staff, mean_busy):
        return float(most), [activity for activity, people in busy.items() if people >= _NEARLY_MOST * most]
    if on_hand and mean_busy < staff:
        return staff, []
    return None, []


def _full_since(start: np.ndarray, end: np.ndarray, servers: int) -> np.ndarray:
    """For each task, the last moment before it at which someone was free."""
    times = np.concatenate([start, end + MOMENT])
    order = np.argsort(times, kind="stable")
    change = np.repeat([1, -1], len(start))[order]
    had_room = np.cumsum(change) - change < servers
    since = np.empty(len(times))
    since[order] = np.maximum.accumulate(np.where(had_room, times[order], -np.inf))
    return since[: len(start)]


def _speed_up(hours: np.ndarray, activity: np.ndarray, queue_per_person: np.ndarray) -> tuple[float, float]:
    """A saturating curve through durations relative to their activity's mean; flat unless it is clear."""
    from scipy.stats import linregress

    codes = pd.factorize(activity)[0]
    usual = (np.bincount(codes, hours) / np.bincount(codes))[codes]
    timed = usual > 0
    relative = hours[timed] / usual[timed]
    queue = queue_per_person[timed]
    if len(queue) < FEWEST_TASKS or not np.ptp(queue) or not np.ptp(relative):
        return 0.0, 1.0
    fits = {half: linregress(queue / (queue + half), relative) for half in _HALF_POINTS}
    half, fit = max(fits.items(), key=lambda item: abs(item[1].rvalue))
    if abs(fit.slope) < _LEAST_T_VALUE * fit.stderr or fit.intercept <= 0:
        return 0.0, 1.0
    return float(np.clip(-fit.slope / fit.intercept, *_SPEED_UP_BOUNDS)), float(half)
