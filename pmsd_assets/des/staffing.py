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

# Unlogged time fills no pool beyond the first, and Erlang's formula is trusted up to the second.
_FULLEST_MEASURED, _FULLEST_STEADY = 0.97, 0.8
# Fewer tasks do not show who was on duty, so a pool then has as many people as ever worked at once.
_TASKS_FOR_SHIFTS = 500
# A queue is not in the log if it would be this many times the real waits, plus this share of a task.
_MOST_OVER_THE_WAITS, _MOST_OF_A_TASK = 2.0, 0.05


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
    events, pace = events.reset_index(drop=True), pace or pace_of(events["began"].to_numpy(), opening)
    pauses = pauses_when_closed(events["began"].to_numpy(), events["ended"].to_numpy(), opening)
    work, wait = _between(opening if pauses else Weekly(), events, "began", "ended"), _between(pace, events)
    plain = Staffing(Pool(opening, pace, unlimited=True, pauses=pauses), work, wait)
    if not events["presence"].notna().any():
        return plain
    tasks, people = _tasks(events, opening), People.of(events)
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
        plain = replace(plain, pool=with_people(plain.pool, replace(staff, closed=opening.closed), people))
    elif open_hours and (load := load_of(tasks, people.usual, open_hours / people.days, queue_share(tasks))):
        return _measured(plain, events, tasks, people, load, demand) or plain
    return (work.any() and _limited(plain, events, _expected_queue_hours(events, work, staff))) or plain


def _between(clock: Weekly, events: pd.DataFrame, first: str = "ready", last: str = "began") -> np.ndarray:
    return np.maximum(clock.clock(events[last].to_numpy()) - clock.clock(events[first].to_numpy()), 0)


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
    """The pool as full as the evidence says."""
    timed, work = bool(tasks["timed"].iloc[0]), plain.work.copy()
    if plain.pool.pauses or not timed:
        work[tasks.index] = np.maximum(load.effort, 0)
    pool = all_day(plain.pool, people, load.working_share)
    # The evidence takes part-timers for people with other work, which their shifts already stand for.
    unlogged = np.array([load.overhead, load.other_work if pool else 0.0])
    pool = pool or plain.pool
    per_week, capacity = len(tasks) / weeks_worked(events, pool.pace), pool.staff.total * pool.efficiency
    logged = work.sum() / len(tasks)
    unlogged *= np.clip((_FULLEST_MEASURED * capacity / (per_week * demand) - logged) / (unlogged.sum() or 1), 0, 1)
    effect = f"1 - {load.speed_up:.4g} * queue / (queue + {load.half_point:.4g} * staff)" if load.speed_up else None
    pool = replace(pool, service_factor=effect, overhead_hours=float(unlogged[0]), pauses=pool.pauses or not timed)
    if unlogged[1]:
        pool = replace(pool, other_hours=float(unlogged[1] * per_week), other_task_hours=float(logged))
    taken = logged + unlogged.sum()
    full = min(per_week * taken * people.growth / capacity, _FULLEST_MEASURED)
    variability = (1 + work[tasks.index].var() / (taken**2 or 1)) / 2
    expected = _queue_hours(people.usual * load.working_share, full, taken * variability)
    # Without start times the work lies before the event, and so is a part of what looks like waiting.
    wait = plain.delay if timed else _less(plain.delay, work, events)
    if load.joined is None or np.isnan(load.joined).all():
        return _limited(Staffing(pool, work, wait, True), events, expected)
    known = pd.Series(load.joined - tasks["ready"]).reindex(events.index).to_numpy()
    queue_hours = load.queue_hours / len(tasks)
    # Near saturation the formula's steady state is never reached, so it says nothing against the evidence.
    least = _queue_hours(people.usual * load.working_share, min(full, _FULLEST_STEADY), taken * variability)
    if least > _MOST_OVER_THE_WAITS * max(queue_hours, wait.mean()) + _MOST_OF_A_TASK * logged:
        return None
    delay = np.where(np.isnan(known), _less(wait, queue_hours, events), np.maximum(known, 0))
    if queue_hours <= _MOST_OF_A_TASK * logged:
        return Staffing(replace(pool, unlimited=False), work, np.where(np.isnan(known) | (known > 0), wait, 0))
    # Delays that are known are in open hours.
    return Staffing(replace(pool, unlimited=False, pace=pool.opening), work, delay, True)


def _as_given(plain: Staffing, events: pd.DataFrame, tasks: pd.DataFrame, people: People, full: float) -> Staffing:
    """The pool at the study's utilisation: what the log does not show of it grows with each task's work."""
    pool = replace(all_day(plain.pool, people, 1.0) or plain.pool, unlimited=False)
    taken = full * pool.staff.total * pool.efficiency * weeks_worked(events, pool.pace) / len(tasks)
    work, wait = plain.work, plain.delay
    if work.any():
        pool = replace(pool, efficiency=pool.efficiency * min(work.sum() / len(tasks) / taken, 1.0))
    else:
        work = np.where(events["is_task"], taken, 0.0)
        pool, wait = replace(pool, pauses=True), _less(wait, work, events)
    queue_hours = _queue_hours(people.usual, min(full, _FULLEST_MEASURED), taken * (1 + work.var() / work.mean() ** 2))
    return Staffing(pool, work, _less(wait, queue_hours / 2, events), True)


def _limited(own: Staffing, events: pd.DataFrame, queue_hours: float) -> Staffing | None:
    """With a limit on staff, and the queue that this brings taken out of the delays. None if they cannot hold it."""
    waits = own.delay[~events["is_first"]]
    if len(waits) and queue_hours > _MOST_OVER_THE_WAITS * waits.mean() + _MOST_OF_A_TASK * own.work.mean():
        return None
    delay = _less(own.delay, queue_hours, events)
    return replace(own, pool=replace(own.pool, unlimited=False), delay=delay)


def _less(wait: np.ndarray, hours: np.ndarray | float, events: pd.DataFrame) -> np.ndarray:
    """The waits less these hours. None falls below 0, so the others of its activity give up the rest."""
    left = pd.DataFrame({"clipped": np.maximum(wait - hours, 0), "exact": wait - hours})
    sums = left.groupby([events["activity"], events["is_first"]]).transform("sum")
    return (left["clipped"] * (sums["exact"] / sums["clipped"]).fillna(0).clip(0, 1)).to_numpy()


def _queue_hours(servers: float, utilisation: float, task_hours: float) -> float:
    """A task's mean wait under random arrivals, by Erlang's formula. `task_hours` allows for their variability."""
    whole = max(1, round(servers))
    return erlang_c(whole, utilisation * whole) * task_hours / (whole * (1 - utilisation))


def _expected_queue_hours(events: pd.DataFrame, work: np.ndarray, staff: Weekly) -> float:
    """The same over the half hours of the week, each with its own people and load."""
    slots, short = slot_of(events["began"].to_numpy()), np.minimum(work, LONGEST_SHIFT)
    people = staff.minutes[:: WEEK_MINUTES // SLOTS]
    busy = busy_people(events, staff, to_the_end=False)
    hours = (short**2).mean() / short.mean() / 2
    waits = [_queue_hours(n, min(b / n, FULLEST), hours) if n else 0.0 for n, b in zip(people, busy, strict=True)]
    return float(np.take(waits, slots).mean())
