"""A discrete-event model from a clean log."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.des.flow import Trace, blocks, discover_flow, parallel_pairs, without_dead_ends
from pmsd_assets.des.model import BEGIN, FINISH, Activity, Distribution, Model, label
from pmsd_assets.des.staffing import staffing
from pmsd_assets.des.weekly import WEEK, Weekly, wall_hours
from pmsd_assets.discovery.capacity.tasks import pool_names

NOBODY = "(nobody)"
_MOST_CASES, _FEWEST_DELAYS, _LEAST_POOL_SHARE = 100_000, 30, 0.05
_FALLBACKS = {
    "times": "The log has no start times, so work takes no time, every wait is a delay, and staff set no limit.",
    "people": "The log has no resources, so staff set no limit, and every wait is a delay.",
}


def discover_model(clean: pd.DataFrame, study: Study) -> Model:
    """Discover arrivals, control flow, durations, delays and pools of staff from a log.

    Args:
        clean: The clean log, a row per event. Of a very large one, the latest cases are enough.
        study: Gives the calendar, and says what the pools are.

    Returns:
        The model, with times in hours. Its `notes` say what the log lacks.
    """
    events = _latest(clean).sort_values(["case", "start", "end"], kind="stable", ignore_index=True)
    origin = events["start"].min()
    pools = pool_names(events, study).where(events["resource"].notna().groupby(events["activity"]).transform("any"))
    events = events.assign(began=wall_hours(events["start"], origin), pool=_main_pools(pools.fillna(NOBODY), events))
    events["ended"] = np.maximum(wall_hours(events["end"], origin), events["began"])
    traces, events = _traced(events)
    staff = {name: staffing(own, study.calendar) for name, own in events.groupby("pool")}
    for name, rows in events.groupby("pool").indices.items():
        events.loc[rows, ["work", "delay"]] = np.maximum(np.column_stack([staff[name].work, staff[name].delay]), 0)
    activities = {
        name: Activity(
            own["pool"].value_counts(normalize=True).to_dict(),
            Distribution.of(own["work"].to_numpy()),
            dict(_delays(own)),
        )
        for name, own in events.groupby("activity")
    }
    lacks = {"times": not (events["ended"] > events["began"]).any(), "people": events["resource"].isna().all()}
    notes = tuple(text for key, text in _FALLBACKS.items() if lacks[key])
    flow, arrivals = without_dead_ends(discover_flow(traces)), events.groupby("case")["began"].min().to_numpy()
    return Model(*_arrivals(arrivals), flow, activities, {name: own.pool for name, own in staff.items()}, notes)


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
    events = events.assign(ready=ready, earlier=earlier, previous=previous, work=0.0, delay=0.0)
    return traces, events.assign(is_first=events["previous"] == BEGIN)


def _delays(tasks: pd.DataFrame) -> Iterator[tuple[tuple[str, ...], Distribution]]:
    later = tasks[~tasks["is_first"]]
    yield (), Distribution.of((later if len(later) else tasks)["delay"].to_numpy())
    for keys, fewest in ((["previous"], 3), (["earlier", "previous"], _FEWEST_DELAYS)):
        for history, own in tasks.groupby(keys):
            if len(own) >= fewest or history == (BEGIN,):
                yield history, Distribution.of(own["delay"].to_numpy())


def _arrivals(hours: np.ndarray) -> tuple[Weekly, float]:
    """The rate by weekday and hour, and how much days vary beyond chance. Stragglers at the ends are left out."""
    first, last = np.quantile(hours, [0.005, 0.995], method="nearest") // 24
    hours = hours[(hours >= 24 * first) & (hours < 24 * (last + 1))]
    days = np.arange(first, last + 1).astype(int)
    seen = np.bincount(days % 7, minlength=7)
    rate = np.bincount((hours % WEEK).astype(int), minlength=168) / np.repeat(np.maximum(seen, 1), 24)
    daily, usual = (
        np.bincount((hours // 24).astype(int) - days[0], minlength=len(days)),
        rate.reshape(7, 24).sum(axis=1)[days % 7],
    )
    # Each weekday's mean is estimated from the same days, which hides a part of their spread.
    excess = (((daily - usual) ** 2).sum() * len(days) / max(len(days) - 7, 1) - usual.sum()) / (usual**2).sum()
    return Weekly.of_slots(rate), float(np.sqrt(max(excess, 0)))
