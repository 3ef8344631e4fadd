"""The events that take staff, each with its pool, and with when its case and its person were ready."""

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.ingest.clock import DAY, micros
from pmsd_assets.ingest.values import by_distinct
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.process.mining import roles_of, who_does_what
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.levels import parts_of

# The only pool of a log that shows none, and the pool for work that has none or is past the limit.
EVERYONE, _OTHERS = "everyone", "(others)"
_MOST_POOLS = 8
# Two roles are one pool if the people of one do this share of the other's work.
_SHARED_WORK = 0.25


def pool_names(events: pd.DataFrame, study: Study) -> pd.Series:
    """Each event's pool; null where it has none."""
    if study.variables.organisation_column:
        return parts_of(Log.of(events), "organisation", study).of(events)
    if events["resource"].isna().all():
        return events["resource"]
    work = who_does_what(events)
    roles = pd.Series(roles_of(work), dtype="str")
    pools = roles.replace(_joined_roles(work.assign(role=work["activity"].map(roles))))
    return by_distinct(events["activity"], lambda names: names.map(pools).astype("str"))


def tasks_of(events: pd.DataFrame, clock: WorkClock, pools: pd.Series) -> pd.DataFrame:
    """A row per task. In a log with durations an instant is no task, nor in one without is an event by nobody.

    Args:
        events: The events of whole cases, in order of their start.
        clock: Counts working hours.
        pools: The events' `pool_names`.

    Returns:
        `event`, `case`, `activity` and `person` as numbers (-1 is nobody), `pool`, and the case's `finished`. In
        working hours: `start`, `end`, `ready` (when the case's earlier tasks had ended; for a first task, its start),
        `age` (the case's by then) and `free` (when the person's earlier tasks had ended). `effort` is the duration, or
        1 in a log that is not `timed`. `presence` is the task's share of its person's effort on that local `day`.
    """
    case, person = pd.factorize(events["case"])[0], pd.factorize(events["resource"])[0]
    start, end = (pd.Series(clock.hours(micros(events[time])), events.index) for time in ("start", "end"))
    timed = bool((end > start).any())
    busy_until = end.groupby(case).cummax().groupby(case).shift()
    columns = {"event": events.index, "case": case, "activity": pd.factorize(events["activity"])[0], "person": person}
    columns |= {"pool": pools.fillna(_OTHERS if pools.notna().any() else EVERYONE), "finished": events["finished"]}
    columns |= {"start": start, "end": end, "ready": np.fmin(busy_until, start), "is_first": busy_until.isna()}
    columns |= {"effort": end - start if timed else 1.0, "timed": timed, "moment": micros(events["start"])}
    tasks = pd.DataFrame(columns | {"day": micros(events["start"].dt.tz_localize(None)) // DAY})
    tasks["age"] = tasks["ready"] - start.groupby(case).transform("min")
    tasks = tasks[tasks["effort"] > 0 if timed else pools.notna() | pools.isna().all()]
    tasks = tasks.sort_values("moment", kind="stable", ignore_index=True)
    effort = tasks.groupby("pool")["effort"].sum()
    if len(effort) > _MOST_POOLS:
        tasks["pool"] = tasks["pool"].where(tasks["pool"].isin(effort.nlargest(_MOST_POOLS - 1).index), _OTHERS)
    is_named, by_person = tasks["person"] >= 0, tasks["person"]
    tasks["free"] = tasks["end"].groupby(by_person).cummax().groupby(by_person).shift().where(is_named)
    named = tasks["effort"].where(is_named)
    return tasks.assign(presence=named / named.groupby([tasks["day"], by_person]).transform("sum"))


def _joined_roles(work: pd.DataFrame) -> dict[str, str]:
    """Roles are one pool if much of one's work is done by people who mostly work in the other.

    It is named after the largest, as in `role 2+`.
    """
    events = work.groupby(["resource", "role"])["events"].sum().unstack(fill_value=0)
    helped = events.groupby(events.idxmax(axis="columns")).sum() / events.sum() if len(events) else events
    graph = nx.Graph((a, b) for a in helped.index for b in helped if helped.loc[a, b] >= _SHARED_WORK)
    joined = [events[sorted(component)].sum() for component in nx.connected_components(graph) if len(component) > 1]
    return {role: f"{sizes.idxmax()}+" for sizes in joined for role in sizes.index}
