"""How full a pool is. All times are on the clock of working hours.

A log shows only a part of what people do, so its durations alone give a lower bound. But while work is known to be
waiting nobody is idle, and the time from one task's end to the next one's is then the whole time that a task takes.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pmsd_assets.discovery.capacity.contention import FEWEST_TASKS, MOMENT, contention

# Above this share of tasks begun beside another, a duration is no measure of effort.
MOST_AT_ONCE = 0.2
# An activity waits only for its turn if at most this share of its waiting tasks is overtaken,
_MOST_OVERTAKEN = 0.15
# and if this share has no wait at all, which rules out a fixed delay.
_LEAST_AT_ONCE = 0.05
# Without start times, tasks that waited must take about as long as those that did not, or they are logged in batches.
_EFFORT_RATIOS = (0.6, 2.5)
# A stay is mostly a queue from this share on,
_LEAST_QUEUE_SHARE = 0.25
# if that is this many standard errors. Real logs give shares three errors below 0, so three is no proof.
_LEAST_T_VALUE = 5.0
# Work is then taken to be waiting whenever the stage is fuller than at this quantile.
_FULL_QUANTILE = 0.8
# Tasks follow each other without a gap about as often as theory says: within this factor,
_ERLANG_FACTOR = 2.0
# give or take this share.
_ERLANG_MARGIN = 0.02
# A trend is the mean over this share of the tasks.
_TREND_SHARE = 0.25
# An error is measured between this many stretches of the tasks.
_STRETCHES = 20
# The latest tasks are left out for this quantile of the stays, since only the quick ones have ended.
_STAY_QUANTILE = 0.95
# While tasks queue, at most this share of the usually idle people is idle.
_MOST_IDLE_IN_A_QUEUE = 0.35
# If less than this share of all people seems idle, that is rounding.
_ROUNDING_OF_STAFF = 0.03
# The largest speed-up that was seen is taken at this quantile of the tasks.
_TOP_SPEED_QUANTILE = 0.99
# Erlang's formula is inverted between this many loads.
_ERLANG_POINTS = 200


@dataclass(frozen=True)
class Load:
    """The time that a pool's tasks take.

    Attributes:
        effort: Each task's hours of work, as they would be with no queue.
        overhead: The unlogged hours that come with each task.
        other_work: The hours of unrelated work, per task.
        error: The standard error of the time per task beyond that of the efforts, in hours.
        working_share: The share of those present who work while tasks wait.
        queue_hours: The time that tasks waited for staff, summed; NaN if a delay hides it.
        speed_up: The share by which tasks are shorter with an endless queue.
        half_point: The waiting tasks per person at which they are half as much shorter.
        joined: When each task joined the queue; NaN where a delay hides it.
    """

    effort: np.ndarray
    overhead: float = 0.0
    other_work: float = 0.0
    error: float = 0.0
    working_share: float = 1.0
    queue_hours: float = np.nan
    speed_up: float = 0.0
    half_point: float = 1.0
    joined: np.ndarray | None = None


def share_at_once(tasks: pd.DataFrame) -> float:
    """The share of the tasks that their person began before an earlier one had ended."""
    return float((tasks["start"] < tasks["free"] - MOMENT).mean())


def queue_share(tasks: pd.DataFrame) -> tuple[float, float]:
    """How much of a task's stay is a queue, and the standard error of that; NaN with too few tasks.

    It is the slope of the stay on the tasks in the stage when it became ready, times the throughput: about 0 for a
    delay, and near 1 where every task before it must be done first. Slow trends are taken out of both.
    """
    tasks = tasks[~tasks["is_first"]].sort_values("ready", kind="stable")
    if len(tasks) < _STRETCHES * FEWEST_TASKS:
        return np.nan, np.nan
    ready = tasks["ready"].to_numpy()
    end = tasks["end"].to_numpy()
    pairs = pd.DataFrame({"stay": end - ready, "ahead": _count_at(ready, ready, end)})
    pairs = pairs[ready < end.max() - pairs["stay"].quantile(_STAY_QUANTILE)]
    if len(pairs) < _STRETCHES * FEWEST_TASKS:
        return np.nan, np.nan
    trends = pairs.rolling(int(_TREND_SHARE * len(pairs)), center=True, min_periods=1).mean()
    pairs -= trends
    spread = (pairs["ahead"] ** 2).sum()
    hours = ready[len(pairs) - 1] - ready[0]
    if not spread or not hours:
        return np.nan, np.nan
    slope = (pairs["ahead"] * pairs["stay"]).sum() / spread
    # Neighbouring tasks wait alike, so only whole stretches of them count as independent.
    missed = (pairs["ahead"] * (pairs["stay"] - slope * pairs["ahead"])).to_numpy()
    error = np.linalg.norm([stretch.sum() for stretch in np.array_split(missed, _STRETCHES)]) / spread
    return float(slope * len(pairs) / hours), float(error * len(pairs) / hours)


def load_of(tasks: pd.DataFrame, staff: float, day_hours: float, queueing: tuple[float, float]) -> Load | None:
    """Find the whole time that a pool's tasks take, by the strongest evidence that the log has.

    Args:
        tasks: The pool's rows of `tasks_of`.
        staff: The people present on an average day.
        day_hours: The working hours of a day. A person who pauses for longer was away.
        queueing: The pool's `queue_share`, with its error.

    Returns:
        None if the log cannot tell.
    """
    timed = bool(tasks["timed"].iloc[0])
    if len(tasks) < FEWEST_TASKS or not staff > 0 or share_at_once(tasks) > MOST_AT_ONCE:
        return None
    if timed and (load := _load_in_plain_sight(tasks, staff)):
        return load
    # Without start times, a task began no sooner than its case and its person were ready.
    tasks = tasks.assign(begin=tasks["start"] if timed else np.fmax(tasks["ready"], tasks["free"]))
    tasks["pause"] = (tasks["start"] - tasks["free"]).where(lambda hours: hours <= day_hours).clip(lower=0)
    activities_in_turn = [name for name, rows in tasks.groupby("activity") if _waits_its_turn(rows)]
    in_turn = tasks["activity"].isin(activities_in_turn)
    if in_turn.any():
        return _load_by_turns(tasks, in_turn, staff)
    if timed and _is_all_logged(tasks, staff):
        return Load(tasks["effort"].to_numpy())
    share, error = queueing
    if share >= max(_LEAST_QUEUE_SHARE, _LEAST_T_VALUE * error):
        in_stage = _count_at(tasks["free"], tasks["ready"], tasks["start"])
        is_full = in_stage > np.quantile(in_stage, _FULL_QUANTILE)
        return _load_when_busy(tasks, is_full, in_turn)
    return None


def _load_by_turns(tasks: pd.DataFrame, in_turn: pd.Series, staff: float) -> Load | None:
    """The tasks `in_turn` wait for nothing but staff. So whenever one of them waits, the pool is busy."""
    is_busy = _count_at(tasks["free"], tasks["ready"][in_turn], tasks["begin"][in_turn]) > 0
    load = _load_when_busy(tasks, is_busy, in_turn)
    if load is None:
        return None
    waits = (tasks["begin"] - tasks["ready"])[in_turn & ~tasks["is_first"]]
    if tasks["timed"].iloc[0]:
        load = _load_by_waiting(load, tasks, staff, waits > MOMENT)
    joined = tasks["ready"].where(in_turn).to_numpy()
    return replace(load, queue_hours=float(waits.mean() * len(tasks)), joined=joined)


def _load_in_plain_sight(tasks: pd.DataFrame, staff: float) -> Load | None:
    """The durations, if they show everybody busy while tasks wait, or tasks that never wait."""
    queues = contention(tasks, staff)
    if queues is None:
        return None
    # A full pool is nearly as busy during any delay, which proves nothing.
    usually_idle = staff - _mean_busy(tasks)
    idle_in_a_queue = staff - queues.servers
    if idle_in_a_queue > max(_MOST_IDLE_IN_A_QUEUE * usually_idle, _ROUNDING_OF_STAFF * staff):
        return None
    # The fitted curve goes on where the log has no queue that long. Top speed lies between its end and what was seen.
    seen = np.quantile(1 - tasks["effort"] / queues.easy_hours, _TOP_SPEED_QUANTILE)
    top = float(np.sqrt(max(seen, 0) * max(queues.speed_up, 0)))
    return Load(
        queues.easy_hours,
        working_share=queues.servers / staff,
        queue_hours=queues.queue_hours,
        speed_up=top,
        half_point=queues.half_point * top / queues.speed_up if top else 1.0,
        joined=queues.joined,
    )


def _load_by_waiting(load: Load, tasks: pd.DataFrame, staff: float, waited: pd.Series) -> Load:
    """Size the unlogged time by how often a task finds everybody taken.

    The pauses say what kind it is. They understate other work, since a queue of logged tasks holds less of that.
    """
    if load.overhead:
        return load
    servers = max(1, round(staff))
    loads = np.linspace(0, servers, _ERLANG_POINTS)
    waiting_chances = [erlang_c(servers, people) for people in loads]
    really_busy = np.interp(waited.mean(), waiting_chances, loads)
    logged_busy = _mean_busy(tasks)
    hours_a_person = tasks["effort"].mean() / logged_busy
    unlogged = max(really_busy - logged_busy, 0) * hours_a_person

    waited_by_stretch = [part.mean() for part in np.array_split(waited.to_numpy(), _STRETCHES)]
    busy_by_stretch = np.interp(waited_by_stretch, waiting_chances, loads)
    error = busy_by_stretch.std() / np.sqrt(_STRETCHES) * hours_a_person
    return replace(load, other_work=unlogged, error=error)


def _mean_busy(tasks: pd.DataFrame) -> float:
    """The people whom the logged tasks keep busy."""
    return float(tasks["effort"].sum() / (tasks["end"].max() - tasks["start"].min()))


def _count_at(times: np.ndarray, entries: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """How many of the spans hold each time. A time of NaN lies in none."""
    return np.searchsorted(np.sort(entries), times) - np.searchsorted(np.sort(exits), times)


def _waits_its_turn(tasks: pd.DataFrame) -> bool:
    """Whether an activity's tasks begin in the order in which they became ready, so that no delay lies between."""
    tasks = tasks[~tasks["is_first"]].sort_values("ready", kind="stable")
    begin = tasks["begin"].to_numpy()
    waited = begin > tasks["ready"].to_numpy() + MOMENT
    if waited.sum() < FEWEST_TASKS or waited.mean() > 1 - _LEAST_AT_ONCE:
        return False
    first_begin_from_here_on = np.minimum.accumulate(begin[::-1])[::-1]
    overtaken = first_begin_from_here_on < begin - MOMENT
    hours = tasks["end"].to_numpy() - begin
    least, most = np.multiply(_EFFORT_RATIOS, hours[~waited].mean())
    return bool(overtaken[waited].mean() <= _MOST_OVERTAKEN and least < hours[waited].mean() < most)


def _load_when_busy(tasks: pd.DataFrame, is_busy: np.ndarray, in_turn: pd.Series) -> Load | None:
    """From the tasks whose person had work waiting on becoming free. Without start times, a pause holds the task."""
    pauses = tasks["pause"][is_busy].dropna()
    if len(pauses) < FEWEST_TASKS:
        return None
    if not tasks["timed"].iloc[0]:
        by_activity = tasks["activity"].map(pauses.groupby(tasks["activity"]).mean()).fillna(pauses.mean())
        effort = (tasks["end"] - tasks["begin"]).where(in_turn, by_activity)
        return Load(effort.to_numpy(), error=pauses.sem() * (1 - in_turn.mean()))
    # A pause after most tasks belongs to them. Now and then a long one is other work, which takes its turn.
    overhead = pauses.mean() if pauses.median() > MOMENT else 0.0
    return Load(tasks["effort"].to_numpy(), overhead, pauses.mean() - overhead, pauses.sem())


def _is_all_logged(tasks: pd.DataFrame, staff: float) -> bool:
    """Whether tasks start at their person's last end as often as they would if the logged work were all there is."""
    expected = erlang_c(max(1, round(staff)), _mean_busy(tasks))
    seen = (tasks["pause"] <= MOMENT).mean()
    least = expected / _ERLANG_FACTOR
    most = expected * _ERLANG_FACTOR + _ERLANG_MARGIN
    can_be_told_from_none = least > _ERLANG_MARGIN
    return bool(can_be_told_from_none and least <= seen <= most)


def erlang_c(servers: int, busy: float) -> float:
    """The chance that a task must wait, if `busy` of the servers are at work on average."""
    if busy >= servers:
        return 1.0
    blocked = 1.0
    for number in range(1, servers + 1):
        blocked = busy * blocked / (number + busy * blocked)
    return blocked / (1 - busy / servers * (1 - blocked))
