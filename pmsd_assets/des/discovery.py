"""A discrete-event model from a clean log."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.des.clocks import calendars_distort, opening_hours
from pmsd_assets.des.demand import Demand, demand_of
from pmsd_assets.des.event_model import BEGIN, FINISH, Activity, Distribution, Model, label
from pmsd_assets.des.flow import Trace, blocks, discover_flow, parallel_pairs, without_dead_ends
from pmsd_assets.des.holidays import closed_hours, detected_holidays, given_holidays
from pmsd_assets.des.staffing import Staffing, staffing
from pmsd_assets.des.weekly import Weekly, moments, wall_hours
from pmsd_assets.discovery.capacity.tasks import pool_names, tasks_of
from pmsd_assets.errors import listed
from pmsd_assets.ingest.clock import HOUR, micros
from pmsd_assets.process.calendar import WorkClock, work_calendar

NOBODY = "(nobody)"
_MOST_CASES, _FEWEST_DELAYS, _LEAST_POOL_SHARE = 100_000, 30, 0.05
# A pool with fewer tasks would have holes in a calendar of its own, and takes the process's.
_TASKS_FOR_A_CALENDAR = 1000
# A log of finished cases lacks the latest arrivals: for this quantile of the times in process, or this share of it.
_LACKING_QUANTILE, _MOST_LACKING = 0.9, 0.25


def discover_model(clean: pd.DataFrame, study: Study) -> Model:
    """Discover arrivals, control flow, durations, delays and pools of staff from a log.

    Args:
        clean: The clean log, a row per event. Of a very large one, the latest cases are enough.
        study: Gives the calendar, says what the pools are, and may say how full.

    Returns:
        The model, with times in hours. Its `notes` say what the log lacks.
    """
    events = _latest(clean).sort_values(["start", "end"], kind="stable", ignore_index=True)
    origin, calendar = events["start"].min(), work_calendar(events, study.calendar)
    holidays = *given_holidays(study.calendar.holidays), *detected_holidays(calendar, events["start"])
    closed = closed_hours(holidays, origin)
    traces, events = _traced(_with_pools(events, origin, study))
    cases = events.groupby("case").agg(began=("began", "min"), ended=("ended", "max"), finished=("finished", "all"))
    demand = demand_of(cases["began"].to_numpy(), closed, _complete_until(cases))
    staff = _staff(events, opening_hours(calendar, closed), demand, study)
    activities = {
        name: Activity(
            own["pool"].value_counts(normalize=True).to_dict(),
            Distribution.of(own["work"].to_numpy()),
            dict(_delays(own)),
        )
        for name, own in _with_times(events, staff).groupby("activity")
    }
    return Model(
        demand.rate,
        demand.day_variation,
        without_dead_ends(discover_flow(traces)),
        activities,
        {name: own.pool.closed_in(()) for name, own in staff.items()},
        _notes(events, staff),
        holidays,
        tuple(zip(moments(demand.times, origin.tz_localize(None)), demand.factors.tolist(), strict=True)),
    )


def case_steps(events: pd.DataFrame, parallel: set[frozenset[str]]) -> Iterator[tuple[int, list[list[list[int]]]]]:
    """For events ordered by case and start: each case's first row, and its blocks of rows counted from there."""
    activities, known = events["activity"].tolist(), {}
    bounds = np.append(np.flatnonzero(events["case"] != events["case"].shift()), len(events)).tolist()
    for first, stop in pairwise(bounds):
        if (variant := tuple(activities[first:stop])) not in known:
            known[variant] = list(blocks(variant, parallel))
        yield first, known[variant]


def _latest(clean: pd.DataFrame) -> pd.DataFrame:
    arrivals = clean.groupby("case")["start"].min()
    return clean if len(arrivals) <= _MOST_CASES else clean[clean["case"].isin(arrivals.nlargest(_MOST_CASES).index)]


def _with_pools(events: pd.DataFrame, origin: pd.Timestamp, study: Study) -> pd.DataFrame:
    """Ordered by case, with the `pool`, the hours at which each `began` and `ended`, and what `tasks_of` says of it."""
    began = wall_hours(events["start"], origin)
    ended, pools = np.maximum(wall_hours(events["end"], origin), began), pool_names(events, study)
    local = events.assign(**{time: events[time].dt.tz_localize(None) for time in ("start", "end")})
    bounds = micros(moments(np.array([0, ended.max() + 1]), origin.tz_localize(None)))
    tasks = tasks_of(local, WorkClock(bounds, np.array([0, (ended.max() + 1) * HOUR])), pools).set_index("event")
    pools = pools.where(events["resource"].notna().groupby(events["activity"]).transform("any"))
    events = events.assign(began=began, ended=ended, pool=_main_pools(pools.fillna(NOBODY), events))
    events = events.assign(free=tasks["free"], presence=tasks["presence"], is_task=events.index.isin(tasks.index))
    return events.assign(timed=(ended > began).any()).sort_values("case", kind="stable", ignore_index=True)


def _complete_until(cases: pd.DataFrame) -> float:
    first, last = cases["began"].min(), cases["began"].max()
    if not cases["finished"].all():
        return last
    lacking = (cases["ended"] - cases["began"]).quantile(_LACKING_QUANTILE)
    return min(last, max(cases["ended"].max() - lacking, last - _MOST_LACKING * (last - first)))


def _staff(events: pd.DataFrame, opening: Weekly, demand: Demand, study: Study) -> dict[str, Staffing]:
    """By pool. Calendars that the log does not bear out are dropped."""
    arrivals = events.loc[events["is_first"], "began"]
    level = 1 / np.interp(arrivals, demand.times, demand.factors).mean() if len(demand.times) else 1.0
    staff, utilisation = {}, study.whatif.capacity.utilisation
    for name, own in events.groupby("pool"):
        has_its_own = _TASKS_FOR_A_CALENDAR <= len(own) < len(events)
        hours = opening_hours(work_calendar(own, study.calendar), opening.closed) if has_its_own else opening
        staff[name] = staffing(own, hours, utilisation, level)
    is_sure = study.calendar.hours or any(own.has_queue for own in staff.values())
    if is_sure or not calendars_distort(_with_times(events, staff), {name: own.pool for name, own in staff.items()}):
        return staff
    always = Weekly(closed=opening.closed)
    return {name: staffing(own, always, utilisation, level, always) for name, own in events.groupby("pool")}


def _with_times(events: pd.DataFrame, staff: dict[str, Staffing]) -> pd.DataFrame:
    times = np.zeros((2, len(events)))
    for name, rows in events.groupby("pool").indices.items():
        times[:, rows] = staff[name].work, staff[name].delay
    return events.assign(work=times[0], delay=times[1])


def _notes(events: pd.DataFrame, staff: dict[str, Staffing]) -> tuple[str, ...]:
    notes, free = [], [name for name, own in staff.items() if own.pool.unlimited and own.pool.has_people]
    if not events["timed"].iloc[0]:
        notes.append("The log has no start times, so work takes time only where queues show how long.")
    if events["resource"].isna().all():
        notes.append("The log has no resources, so staff set no limit, and every wait is a delay.")
    if free:
        cause = "people have several tasks at once, or the log shows no queue for them"
        notes.append(f"Staff set no limit in {listed(free)}: {cause}. des.pools can give them one.")
    return tuple(notes)


def _main_pools(pools: pd.Series, events: pd.DataFrame) -> pd.Series:
    """A pool that seldom does an activity counts as the one that mostly does."""
    tasks = pools.groupby([events["activity"], pools]).transform("size")
    main = pools[tasks.groupby(events["activity"]).transform("idxmax")].set_axis(pools.index)
    return pools.where(tasks >= _LEAST_POOL_SHARE * tasks.groupby(events["activity"]).transform("size"), main)


def _traced(events: pd.DataFrame) -> tuple[list[Trace], pd.DataFrame]:
    """Each case's steps; and the events with when they became `ready`, and the two steps `before` them."""
    activities, began, ended, finished = (events[c].tolist() for c in ("activity", "began", "ended", "finished"))
    ready, before, traces = list(began), [(BEGIN, BEGIN)] * len(events), []
    for first, own in case_steps(events, parallel_pairs(events)):
        done, history, trace = began[first], (BEGIN, BEGIN), []
        for block in own:
            for branch in block:
                free, seen = done, history
                for row in (first + position for position in branch):
                    ready[row], before[row] = min(free, began[row]), seen
                    free, seen = max(free, ended[row]), (seen[1], activities[row])
            trace.append(tuple(tuple(activities[first + position] for position in branch) for branch in block))
            done = max(done, *(ended[first + position] for branch in block for position in branch))
            history = history[1], label(trace[-1])
        traces.append((*trace, FINISH) if finished[first] else tuple(trace))
    earlier, previous = zip(*before, strict=True)
    events = events.assign(ready=ready, earlier=earlier, previous=previous)
    return traces, events.assign(is_first=events["previous"] == BEGIN)


def _delays(tasks: pd.DataFrame) -> Iterator[tuple[tuple[str, ...], Distribution]]:
    later = tasks[~tasks["is_first"]]
    yield (), Distribution.of((later if len(later) else tasks)["delay"].to_numpy())
    for keys, fewest in ((["previous"], 3), (["earlier", "previous"], _FEWEST_DELAYS)):
        for history, own in tasks.groupby(keys):
            if len(own) >= fewest or history == (BEGIN,):
                yield history, Distribution.of(own["delay"].to_numpy())
