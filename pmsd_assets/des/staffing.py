"""One pool's limit on staff, and the part of its tasks' waiting that is no queue.

How full a pool is comes from `discovery.capacity`, as in the system dynamics model.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pmsd_assets.des.clocks import pace_of, pauses_when_closed
from pmsd_assets.des.event_model import Pool
from pmsd_assets.des.shifts import (
    FULLEST,
    LONGEST_SHIFT,
    People,
    all_day,
    busy_people,
    most_at_once,
    on_duty,
    weeks_worked,
    with_people,
)
from pmsd_assets.des.weekly import SLOTS, WEEK_MINUTES, Weekly, slot_of
from pmsd_assets.discovery.capacity.evidence import MOST_AT_ONCE, Load, erlang_c, load_of, queue_share, share_at_once

# Unlogged time fills no pool beyond this.
_FULLEST_MEASURED = 0.97
# Erlang's formula is trusted up to this utilisation.
_FULLEST_STEADY = 0.8
# Fewer tasks do not show who was on duty, so a pool then has as many people as ever worked at once.
_TASKS_FOR_SHIFTS = 500
# A queue is not in the log if it would be this many times the real waits, plus this share of a task.
_MOST_OVER_THE_WAITS = 2.0
_MOST_OF_A_TASK = 0.05


@dataclass(frozen=True)
class Staffing:
    """`work` and `delay` have a value per event: on the clock of the pool's work, and at its pace.

    `has_queue` says that the log shows tasks to wait for staff.
    """

    pool: Pool
    work: np.ndarray
    delay: np.ndarray
    has_queue: bool = False


def staffing(
    events: pd.DataFrame, opening: Weekly, utilisation: float | None, demand: float, pace: Weekly | None = None
) -> Staffing:
    """Discover one pool.

    Args:
        events: The pool's events, with `began`, `ended`, `ready` and `free` in hours from a Monday. Those that
            are tasks of `tasks_of` have `is_task`, and its `timed` and `presence`.
        opening: When the pool is open.
        utilisation: How full it is, if the study says so.
        demand: Today's demand over the log's mean.
        pace: That of the delays; by default the pace of the pool's work.
    """
    events = events.reset_index(drop=True)
    began = events["began"].to_numpy()
    pace = pace or pace_of(began, opening)
    pauses = pauses_when_closed(began, events["ended"].to_numpy(), opening)
    work_clock = opening if pauses else Weekly()
    work = _between(work_clock, events, "began", "ended")
    wait = _between(pace, events, "ready", "began")
    # With no limit on staff, every wait is a delay.
    plain = Staffing(Pool(opening, pace, unlimited=True, pauses=pauses), work, wait)
    if not events["presence"].notna().any():
        return plain
    tasks = _tasks(events, opening)
    people = People.of(events)
    if share_at_once(tasks) > MOST_AT_ONCE:
        return replace(plain, pool=with_people(plain.pool, on_duty(events, opening, people, 0), people))
    # A task that rests overnight takes its person again in the morning.
    staff = on_duty(events, opening, people, busy_people(events, opening, pauses) * max(demand, 1))
    plain = replace(plain, pool=with_people(plain.pool, staff, people))
    if utilisation:
        return _as_given(plain, events, tasks, people, utilisation / demand)
    open_hours = tasks["end"].max() - tasks["start"].min()
    if len(tasks) < _TASKS_FOR_SHIFTS and work.any():
        staff = Weekly.of_slots(np.maximum(staff.minutes, most_at_once(events) * opening.minutes))
        pool = with_people(plain.pool, replace(staff, closed=opening.closed), people)
        plain = replace(plain, pool=pool)
    elif open_hours:
        load = load_of(tasks, people.usual, open_hours / people.days, queue_share(tasks))
        if load:
            return _measured(plain, events, tasks, people, load, demand) or plain
    if not work.any():
        return plain
    return _limited(plain, events, _expected_queue_hours(events, work, staff)) or plain


def _between(pace: Weekly, events: pd.DataFrame, first: str, last: str) -> np.ndarray:
    """The hours from one column to another, at this pace."""
    hours = pace.clock(events[last].to_numpy()) - pace.clock(events[first].to_numpy())
    return np.maximum(hours, 0)


def _tasks(events: pd.DataFrame, opening: Weekly) -> pd.DataFrame:
    """As `load_of` takes them: in the pool's open hours."""
    rows = events[events["is_task"]].sort_values("began", kind="stable")
    names = {"start": "began", "end": "ended", "ready": "ready", "free": "free"}
    tasks = rows[["activity", "is_first", "timed"]].assign(
        **{name: opening.clock(rows[column].to_numpy()) for name, column in names.items()}
    )
    return tasks.assign(effort=(tasks["end"] - tasks["start"]).where(tasks["timed"], 1.0))


def _measured(
    plain: Staffing, events: pd.DataFrame, tasks: pd.DataFrame, people: People, load: Load, demand: float
) -> Staffing | None:
    """The pool as full as the evidence says. None if that would give a queue that the log does not show."""
    timed = bool(tasks["timed"].iloc[0])
    work = plain.work.copy()
    if plain.pool.pauses or not timed:
        work[tasks.index] = np.maximum(load.effort, 0)
    full_time = all_day(plain.pool, people, load.working_share)
    pool = full_time or plain.pool
    pool = replace(pool, service_factor=_speed_up(load), pauses=pool.pauses or not timed)
    tasks_per_week = len(tasks) / weeks_worked(events, pool.pace)
    hours_per_week = pool.staff.total * pool.efficiency

    # From here on, hours are per task.
    logged = work.sum() / len(tasks)
    # The evidence takes part-timers for people with other work, which their shifts already stand for.
    unlogged = np.array([load.overhead, load.other_work if full_time else 0.0])
    room = _FULLEST_MEASURED * hours_per_week / (tasks_per_week * demand) - logged
    unlogged *= np.clip(room / (unlogged.sum() or 1), 0, 1)
    overhead, other_work = unlogged
    pool = replace(pool, overhead_hours=float(overhead))
    if other_work:
        pool = replace(pool, other_hours=float(other_work * tasks_per_week), other_task_hours=float(logged))

    taken = logged + unlogged.sum()
    utilisation = min(tasks_per_week * taken * people.growth / hours_per_week, _FULLEST_MEASURED)
    variability = (1 + work[tasks.index].var() / (taken**2 or 1)) / 2
    servers = people.usual * load.working_share
    # Without start times the work lies before the event, and so is a part of what looks like waiting.
    wait = plain.delay if timed else _less(plain.delay, work, events)
    measured = Staffing(pool, work, wait, has_queue=True)
    if load.joined is None or np.isnan(load.joined).all():
        return _limited(measured, events, _queue_hours(servers, utilisation, taken * variability))

    queue_hours = load.queue_hours / len(tasks)
    # Near saturation the formula's steady state is never reached, so it says nothing against the evidence.
    least = _queue_hours(servers, min(utilisation, _FULLEST_STEADY), taken * variability)
    if least > _MOST_OVER_THE_WAITS * max(queue_hours, wait.mean()) + _MOST_OF_A_TASK * logged:
        return None
    known_delay = pd.Series(load.joined - tasks["ready"]).reindex(events.index).to_numpy()
    is_unknown = np.isnan(known_delay)
    pool = replace(pool, unlimited=False)
    if queue_hours <= _MOST_OF_A_TASK * logged:
        return Staffing(pool, work, np.where(is_unknown | (known_delay > 0), wait, 0))
    delay = np.where(is_unknown, _less(wait, queue_hours, events), np.maximum(known_delay, 0))
    # Delays that are known are in open hours.
    return Staffing(replace(pool, pace=pool.opening), work, delay, has_queue=True)


def _speed_up(load: Load) -> str | None:
    """The pool's `service_factor`, if its people work faster under a long queue."""
    if not load.speed_up:
        return None
    return f"1 - {load.speed_up:.4g} * queue / (queue + {load.half_point:.4g} * staff)"


def _as_given(plain: Staffing, events: pd.DataFrame, tasks: pd.DataFrame, people: People, full: float) -> Staffing:
    """The pool at the study's utilisation: what the log does not show of it grows with each task's work."""
    pool = replace(all_day(plain.pool, people, 1.0) or plain.pool, unlimited=False)
    taken = full * pool.staff.total * pool.efficiency * weeks_worked(events, pool.pace) / len(tasks)
    work = plain.work
    wait = plain.delay
    if work.any():
        logged_share = min(work.sum() / len(tasks) / taken, 1.0)
        pool = replace(pool, efficiency=pool.efficiency * logged_share)
    else:
        work = np.where(events["is_task"], taken, 0.0)
        wait = _less(wait, work, events)
        pool = replace(pool, pauses=True)
    variability = 1 + work.var() / work.mean() ** 2
    queue_hours = _queue_hours(people.usual, min(full, _FULLEST_MEASURED), taken * variability) / 2
    return Staffing(pool, work, _less(wait, queue_hours, events), has_queue=True)


def _limited(own: Staffing, events: pd.DataFrame, queue_hours: float) -> Staffing | None:
    """With a limit on staff, and the queue that this brings taken out of the delays. None if they cannot hold it."""
    waits = own.delay[~events["is_first"]]
    if len(waits) and queue_hours > _MOST_OVER_THE_WAITS * waits.mean() + _MOST_OF_A_TASK * own.work.mean():
        return None
    delay = _less(own.delay, queue_hours, events)
    return replace(own, pool=replace(own.pool, unlimited=False), delay=delay)


def _less(wait: np.ndarray, hours: np.ndarray | float, events: pd.DataFrame) -> np.ndarray:
    """The waits less these hours. None falls below 0, so the others of its activity give up the rest.

    Waits of 1 and 9, less 2 each, become 0 and 6.
    """
    left = pd.DataFrame({"clipped": np.maximum(wait - hours, 0), "exact": wait - hours})
    sums = left.groupby([events["activity"], events["is_first"]]).transform("sum")
    kept_share = (sums["exact"] / sums["clipped"]).fillna(0).clip(0, 1)
    return (left["clipped"] * kept_share).to_numpy()


def _queue_hours(servers: float, utilisation: float, task_hours: float) -> float:
    """A task's mean wait under random arrivals, by Erlang's formula. `task_hours` allows for their variability."""
    whole = max(1, round(servers))
    return erlang_c(whole, utilisation * whole) * task_hours / (whole * (1 - utilisation))


def _expected_queue_hours(events: pd.DataFrame, work: np.ndarray, staff: Weekly) -> float:
    """The same over the half hours of the week, each with its own people and load."""
    people_by_slot = staff.minutes[:: WEEK_MINUTES // SLOTS]
    busy_by_slot = busy_people(events, staff, to_the_end=False)
    within_a_shift = np.minimum(work, LONGEST_SHIFT)
    # What is left, on average, of a task that is under way.
    task_hours = (within_a_shift**2).mean() / within_a_shift.mean() / 2
    waits = np.zeros(SLOTS)
    for slot, (people, busy) in enumerate(zip(people_by_slot, busy_by_slot, strict=True)):
        if people:
            waits[slot] = _queue_hours(people, min(busy / people, FULLEST), task_hours)
    return float(waits[slot_of(events["began"].to_numpy())].mean())
