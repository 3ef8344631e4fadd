"""A discrete-event model from a clean log."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.des.clocks import calendars_distort, opening_hours
from pmsd_assets.des.demand import Demand, demand_of
from pmsd_assets.des.event_model import BEGIN, FINISH, Activity, Distribution, Model, label
from pmsd_assets.des.flow import Block, Trace, blocks, discover_flow, parallel_pairs, step_of_block, without_dead_ends
from pmsd_assets.des.holidays import closed_hours, detected_holidays, given_holidays
from pmsd_assets.des.staffing import Staffing, staffing
from pmsd_assets.des.weekly import Weekly, moments, wall_hours
from pmsd_assets.discovery.capacity.tasks import pool_names, tasks_of
from pmsd_assets.errors import listed
from pmsd_assets.ingest.clock import HOUR, micros
from pmsd_assets.process.calendar import WorkClock, work_calendar

NOBODY = "(nobody)"
# Of a larger log, the latest cases are enough.
_MOST_CASES = 100_000
# A history of one step, or of two, has delays of its own if it was seen this often.
_FEWEST_AFTER_ONE_STEP = 3
_FEWEST_AFTER_TWO_STEPS = 30
# A pool that does less of an activity's tasks is not one of its pools.
_LEAST_POOL_SHARE = 0.05
# A pool with fewer tasks would have holes in a calendar of its own, and takes the process's.
_TASKS_FOR_A_CALENDAR = 1000
# A log of finished cases lacks the latest arrivals, for as long as this quantile of the times in process.
_LACKING_QUANTILE = 0.9
# It is taken to lack them for no more than this share of its time.
_MOST_LACKING = 0.25


def discover_model(clean: pd.DataFrame, study: Study) -> Model:
    """Discover arrivals, control flow, durations, delays and pools of staff from a log.

    Args:
        clean: The clean log, a row per event. Of a very large one, the latest cases are enough.
        study: Gives the calendar, says what the pools are, and may say how full.

    Returns:
        The model, with times in hours. Its `notes` say what the log lacks.
    """
    events = _latest(clean).sort_values(["start", "end"], kind="stable", ignore_index=True)
    origin = events["start"].min()
    calendar = work_calendar(events, study.calendar)
    holidays = *given_holidays(study.calendar.holidays), *detected_holidays(calendar, events["start"])
    closed = closed_hours(holidays, origin)
    traces, events = _traced(_with_pools(events, origin, study))
    cases = events.groupby("case").agg(began=("began", "min"), ended=("ended", "max"), finished=("finished", "all"))
    demand = demand_of(cases["began"].to_numpy(), closed, _complete_until(cases))
    staff = _staff(events, opening_hours(calendar, closed), demand, study)
    timed_events = _with_times(events, staff)
    demand_times = moments(demand.times, origin.tz_localize(None))
    return Model(
        arrivals=demand.rate,
        day_variation=demand.day_variation,
        flow=without_dead_ends(discover_flow(traces)),
        activities={name: _activity(tasks) for name, tasks in timed_events.groupby("activity")},
        pools={name: own.pool.closed_in(()) for name, own in staff.items()},
        notes=_notes(events, staff),
        holidays=holidays,
        demand=tuple(zip(demand_times, demand.factors.tolist(), strict=True)),
    )


def case_steps(events: pd.DataFrame, parallel: set[frozenset[str]]) -> Iterator[tuple[int, list[Block]]]:
    """Cut each case into its steps.

    Args:
        events: Ordered by case and start.
        parallel: The pairs of activities that run side by side.

    Yields:
        Each case's first row, and its blocks of rows counted from there.
    """
    activities = events["activity"].tolist()
    first_rows = np.flatnonzero(events["case"] != events["case"].shift()).tolist()
    blocks_of_variant = {}
    for first, stop in pairwise([*first_rows, len(events)]):
        variant = tuple(activities[first:stop])
        if variant not in blocks_of_variant:
            blocks_of_variant[variant] = list(blocks(variant, parallel))
        yield first, blocks_of_variant[variant]


def _activity(tasks: pd.DataFrame) -> Activity:
    return Activity(
        pools=tasks["pool"].value_counts(normalize=True).to_dict(),
        duration=Distribution.of(tasks["work"].to_numpy()),
        delays=dict(_delays(tasks)),
    )


def _latest(clean: pd.DataFrame) -> pd.DataFrame:
    arrivals = clean.groupby("case")["start"].min()
    if len(arrivals) <= _MOST_CASES:
        return clean
    return clean[clean["case"].isin(arrivals.nlargest(_MOST_CASES).index)]


def _with_pools(events: pd.DataFrame, origin: pd.Timestamp, study: Study) -> pd.DataFrame:
    """Ordered by case, with the `pool`, the hours at which each `began` and `ended`, and what `tasks_of` says of it."""
    began = wall_hours(events["start"], origin)
    ended = np.maximum(wall_hours(events["end"], origin), began)
    pools = pool_names(events, study)

    # On a clock that never stops, the tasks' times are hours from the Monday too.
    span = np.array([0, ended.max() + 1])
    wall_clock = WorkClock(micros(moments(span, origin.tz_localize(None))), span * HOUR)
    local = events.assign(start=events["start"].dt.tz_localize(None), end=events["end"].dt.tz_localize(None))
    tasks = tasks_of(local, wall_clock, pools).set_index("event")

    is_done_by_people = events["resource"].notna().groupby(events["activity"]).transform("any")
    pools = pools.where(is_done_by_people).fillna(NOBODY)
    events = events.assign(
        began=began,
        ended=ended,
        pool=_main_pools(pools, events),
        free=tasks["free"],
        presence=tasks["presence"],
        is_task=events.index.isin(tasks.index),
        timed=(ended > began).any(),
    )
    return events.sort_values("case", kind="stable", ignore_index=True)


def _complete_until(cases: pd.DataFrame) -> float:
    """The hour up to which the log has all cases that arrived."""
    first = cases["began"].min()
    last = cases["began"].max()
    if not cases["finished"].all():
        return last
    lacking = (cases["ended"] - cases["began"]).quantile(_LACKING_QUANTILE)
    earliest = last - _MOST_LACKING * (last - first)
    return min(last, max(cases["ended"].max() - lacking, earliest))


def _staff(events: pd.DataFrame, opening: Weekly, demand: Demand, study: Study) -> dict[str, Staffing]:
    """By pool. Calendars that the log does not bear out are dropped."""
    level_today = 1.0
    if len(demand.times):
        arrivals = events.loc[events["is_first"], "began"]
        level_today = 1 / np.interp(arrivals, demand.times, demand.factors).mean()
    utilisation = study.whatif.capacity.utilisation
    staff = {}
    for name, own in events.groupby("pool"):
        hours = opening
        if _TASKS_FOR_A_CALENDAR <= len(own) < len(events):
            hours = opening_hours(work_calendar(own, study.calendar), opening.closed)
        staff[name] = staffing(own, hours, utilisation, level_today)

    is_sure = study.calendar.hours or any(own.has_queue for own in staff.values())
    pools = {name: own.pool for name, own in staff.items()}
    if is_sure or not calendars_distort(_with_times(events, staff), pools):
        return staff
    always = Weekly(closed=opening.closed)
    return {name: staffing(own, always, utilisation, level_today, always) for name, own in events.groupby("pool")}


def _with_times(events: pd.DataFrame, staff: dict[str, Staffing]) -> pd.DataFrame:
    work = np.zeros(len(events))
    delay = np.zeros(len(events))
    for name, rows in events.groupby("pool").indices.items():
        work[rows] = staff[name].work
        delay[rows] = staff[name].delay
    return events.assign(work=work, delay=delay)


def _notes(events: pd.DataFrame, staff: dict[str, Staffing]) -> tuple[str, ...]:
    notes = []
    if not events["timed"].iloc[0]:
        notes.append("The log has no start times, so work takes time only where queues show how long.")
    if events["resource"].isna().all():
        notes.append("The log has no resources, so staff set no limit, and every wait is a delay.")
    unlimited = [name for name, own in staff.items() if own.pool.unlimited and own.pool.has_people]
    if unlimited:
        cause = "people have several tasks at once, or the log shows no queue for them"
        notes.append(f"Staff set no limit in {listed(unlimited)}: {cause}. des.pools can give them one.")
    return tuple(notes)


def _main_pools(pools: pd.Series, events: pd.DataFrame) -> pd.Series:
    """A pool that seldom does an activity counts as the one that mostly does."""
    tasks_of_pool = pools.groupby([events["activity"], pools]).transform("size")
    by_activity = tasks_of_pool.groupby(events["activity"])
    main_pool = pools[by_activity.transform("idxmax")].set_axis(pools.index)
    is_usual = tasks_of_pool >= _LEAST_POOL_SHARE * by_activity.transform("size")
    return pools.where(is_usual, main_pool)


def _traced(events: pd.DataFrame) -> tuple[list[Trace], pd.DataFrame]:
    """Each case's steps; and the events with when they became `ready`, and their `previous` and `earlier` step."""
    activities = events["activity"].tolist()
    began = events["began"].tolist()
    ended = events["ended"].tolist()
    finished = events["finished"].tolist()
    ready = list(began)
    steps_before = [(BEGIN, BEGIN)] * len(events)
    traces = []
    for first, case_blocks in case_steps(events, parallel_pairs(events)):
        done_at = began[first]
        history = (BEGIN, BEGIN)
        trace = []
        for block in case_blocks:
            # Every branch can begin once all of the step before is done.
            block_ready = done_at
            for branch in block:
                branch_ready = block_ready
                branch_history = history
                for position in branch:
                    row = first + position
                    ready[row] = min(branch_ready, began[row])
                    steps_before[row] = branch_history
                    branch_ready = max(branch_ready, ended[row])
                    branch_history = (branch_history[1], activities[row])
                done_at = max(done_at, branch_ready)
            step = step_of_block(block, activities, first)
            trace.append(step)
            history = (history[1], label(step))
        if finished[first]:
            trace.append(FINISH)
        traces.append(tuple(trace))
    earlier, previous = zip(*steps_before, strict=True)
    events = events.assign(ready=ready, earlier=earlier, previous=previous)
    return traces, events.assign(is_first=events["previous"] == BEGIN)


def _delays(tasks: pd.DataFrame) -> Iterator[tuple[tuple[str, ...], Distribution]]:
    """An activity's delays after any step, and after each history that was seen often enough."""
    # A case's first task has no delay, which says nothing of the others.
    usual = tasks[~tasks["is_first"]]
    if usual.empty:
        usual = tasks
    yield (), Distribution.of(usual["delay"].to_numpy())
    for keys, fewest in ((["previous"], _FEWEST_AFTER_ONE_STEP), (["earlier", "previous"], _FEWEST_AFTER_TWO_STEPS)):
        for history, own in tasks.groupby(keys):
            if len(own) >= fewest or history == (BEGIN,):
                yield history, Distribution.of(own["delay"].to_numpy())
