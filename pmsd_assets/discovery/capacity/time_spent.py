"""Where a case's time goes, activity by activity: work, a queue for staff, or waiting for others."""

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.discovery.capacity.measuring import latest_events
from pmsd_assets.discovery.capacity.pools import Pool, pools_of, recent_steps
from pmsd_assets.discovery.capacity.queues import QUEUE
from pmsd_assets.discovery.capacity.tasks import latest_earlier_end, pool_names, tasks_of, working_times
from pmsd_assets.equations.equation import Equation, from_table
from pmsd_assets.frames import typed_table
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.catalogue import STOCK, part_of, split_name

WAITS = ["queue_hours", "delay_hours", "unexplained_hours"]
_NUMBERS = ["tasks", "repeats", "effort_hours", "repeated_effort_hours", "work_hours", *WAITS, "repeated_wait_hours"]
_COLUMNS = {"activity": "str", "pool": "str", "pool_name": "str"} | dict.fromkeys(_NUMBERS, "float64")


def time_spent_of(
    table: pd.DataFrame, capacity: pd.DataFrame, equations: pd.DataFrame, clean: Log, window: Window, study: Study
) -> pd.DataFrame:
    """The `time_spent_table` of the latest cases, from a forecast's table, pools and equations."""
    events, clock = latest_events(table, clean, window, study)
    queues = model_queues(from_table(equations), recent_steps(table)[STOCK].mean())
    return time_spent_table(events, clock, pools_of(capacity), queues, study)


def model_queues(equations: list[Equation], backlog: float) -> dict[str, float]:
    """By pool, how many of a mean backlog's cases the model has in its queue."""
    queues = (e for e in equations if split_name(e.name)[0] == QUEUE)
    return {part_of(queue.name): queue.contents.share * backlog for queue in queues if queue.contents}


def event_hours(events: pd.DataFrame, clock: WorkClock) -> pd.DataFrame:
    """Per event, in working hours: its `effort`, the `wait` before it, and the `work` that no earlier event covers.

    A case's waits and work add up to its time in process. The events are in order of their start.
    """
    case = pd.factorize(events["case"])[0]
    start, end = working_times(events, clock)
    busy_until = latest_earlier_end(end, case).fillna(start)
    wait = (start - busy_until).clip(lower=0)
    work = (end - np.maximum(start, busy_until)).clip(lower=0)
    return pd.DataFrame({"effort": end - start, "wait": wait, "work": work})


def time_spent_table(
    events: pd.DataFrame, clock: WorkClock, pools: list[Pool], queues: dict[str, float], study: Study
) -> pd.DataFrame:
    """Split the time of the cases that finished lately.

    Args:
        events: The `latest_events` that the pools were measured on.
        clock: Counts working hours.
        pools: Those pools.
        queues: The `model_queues`, which serve where the log hides a pool's queue.
        study: Says what the pools are.

    Returns:
        A row per activity and pool, with counts and working hours per case, the most time first.
    """
    if events.empty:
        return typed_table([], _COLUMNS)
    tasks = tasks_of(events, clock, pool_names(events, study))
    pool = tasks.set_index("event")["pool"].reindex(events.index)
    is_new = ~events["resumed"]
    is_repeat = is_new.groupby([events["case"], events["activity"]]).cumsum() > 1
    hours = event_hours(events, clock)
    columns = {
        "activity": events["activity"],
        "pool": pool,
        "tasks": is_new,
        "repeats": is_new & is_repeat,
        "effort_hours": hours["effort"],
        "repeated_effort_hours": hours["effort"] * is_repeat,
        "work_hours": hours["work"],
        "wait": hours["wait"],
        "repeated_wait_hours": hours["wait"] * is_repeat,
    }
    # Open cases have not had all their time yet. They count only if no case has finished.
    is_whole = events["finished"] | ~events["finished"].any()
    table = pd.DataFrame(columns)[is_whole].groupby(["activity", "pool"], dropna=False).sum()
    table = (table / events.loc[is_whole, "case"].nunique()).reset_index()
    # Nobody does an event without a pool, so the wait before it is for others; unless nobody does anything.
    table = table.assign(queue_hours=0.0, delay_hours=table["wait"], unexplained_hours=0.0, pool_name=table["pool"])
    for own in pools:
        rows = table["pool"] == own.name
        table.loc[rows] = _split(table[rows], own, queues.get(own.name, 0.0), study)
    hours_per_case = table["work_hours"] + table[WAITS].sum(axis="columns")
    order = hours_per_case.sort_values(ascending=False, kind="stable").index
    return table.loc[order, list(_COLUMNS)].astype(_COLUMNS).reset_index(drop=True)


def _split(rows: pd.DataFrame, pool: Pool, model_queue: float, study: Study) -> pd.DataFrame:
    """One pool's rows. Every task that waits at all waits alike for its turn; the rest of its wait is for others."""
    if rows.empty:
        return rows
    wait = rows["wait"]
    is_timed = rows["effort_hours"].any()
    if not (is_timed or np.isnan(pool.hours_per_case)):
        # Without start times the work lies in the gap before each event.
        effort = pool.hours_per_case * rows["tasks"] / rows["tasks"].sum()
        work = np.minimum(effort, wait)
        repeated = effort * rows["repeats"] / rows["tasks"].replace(0, 1)
        rows = rows.assign(effort_hours=effort, repeated_effort_hours=repeated, work_hours=work)
        wait = wait - work
    rows = rows.assign(pool_name=pool.title or pool.name)
    if not (pool.is_measured or study.whatif.capacity.utilisation):
        return rows.assign(delay_hours=0.0, unexplained_hours=wait)
    waiting_cases = pool.queue
    if np.isnan(pool.queue) or study.whatif.capacity.utilisation:
        waiting_cases = model_queue
    # Little's law.
    hours_per_case = waiting_cases * pool.step_hours / pool.arrivals
    waiting_tasks = rows["tasks"] * (wait > 0)
    queue = hours_per_case * waiting_tasks / (waiting_tasks.sum() or 1)
    return rows.assign(queue_hours=np.minimum(queue, wait), delay_hours=(wait - queue).clip(lower=0))
