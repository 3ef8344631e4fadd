"""The events that take staff, each with its pool, and with when its case and its person were ready."""

import re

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

# The only pool of a log that shows none.
EVERYONE = "everyone"
# The pool for work that has none, or whose own is too small to be among the `_MOST_POOLS`.
_OTHERS = "(others)"
_MOST_POOLS = 8
# Two roles are one pool if the people of one do this share of the other's work.
_SHARED_WORK = 0.25
# A role is named after one activity if that is this share of its work, and otherwise after two.
_MAIN_SHARE = 0.6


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
        `event`, `case`, `activity` and `person` as numbers (-1 is nobody), `activity_name`, `pool`, and the case's
        `finished`. In working hours: `start`, `end`, `ready` (when the case's earlier tasks had ended; for a first
        task, its start), `age` (the case's by then) and `free` (when the person's earlier tasks had ended). `effort`
        is the duration, or 1 in a log that is not `timed`. `presence` is the task's share of its person's effort on
        that local `day`.
    """
    case = pd.factorize(events["case"])[0]
    start, end = working_times(events, clock)
    timed = bool((end > start).any())
    case_busy_until = latest_earlier_end(end, case)
    ready = np.fmin(case_busy_until, start)
    columns = {
        "event": events.index,
        "case": case,
        "activity": pd.factorize(events["activity"])[0],
        "activity_name": events["activity"],
        "person": pd.factorize(events["resource"])[0],
        "pool": pools.fillna(_OTHERS if pools.notna().any() else EVERYONE),
        "finished": events["finished"],
        "start": start,
        "end": end,
        "ready": ready,
        "is_first": case_busy_until.isna(),
        "effort": end - start if timed else 1.0,
        "timed": timed,
        "moment": micros(events["start"]),
        "day": micros(events["start"].dt.tz_localize(None)) // DAY,
        "age": ready - start.groupby(case).transform("min"),
    }
    tasks = pd.DataFrame(columns)
    is_task = tasks["effort"] > 0 if timed else pools.notna() | pools.isna().all()
    tasks = tasks[is_task].sort_values("moment", kind="stable", ignore_index=True)
    tasks["pool"] = _largest_pools(tasks)

    person = tasks["person"]
    has_person = person >= 0
    tasks["free"] = latest_earlier_end(tasks["end"], person).where(has_person)
    effort = tasks["effort"].where(has_person)
    effort_of_the_day = effort.groupby([tasks["day"], person]).transform("sum")
    return tasks.assign(presence=effort / effort_of_the_day)


def pool_title(name: str, tasks: pd.DataFrame, study: Study) -> str:
    """A mined role has only a number, so it takes the name of its main activities."""
    if study.variables.organisation_column or not re.fullmatch(r"role \d+\+?", name):
        return name
    effort = tasks.groupby("activity_name", observed=True)["effort"].sum()
    largest = effort.nlargest(2)
    if largest.iloc[0] >= _MAIN_SHARE * effort.sum():
        return str(largest.index[0])
    return " & ".join(largest.index)


def working_times(events: pd.DataFrame, clock: WorkClock) -> tuple[pd.Series, pd.Series]:
    """Each event's start and end, in working hours."""
    start = clock.hours(micros(events["start"]))
    end = clock.hours(micros(events["end"]))
    return pd.Series(start, events.index), pd.Series(end, events.index)


def latest_earlier_end(end: pd.Series, groups: np.ndarray | pd.Series) -> pd.Series:
    """Per row, when all earlier rows of its group had ended; NaN for a group's first."""
    return end.groupby(groups).cummax().groupby(groups).shift()


def _largest_pools(tasks: pd.DataFrame) -> pd.Series:
    """Each task's pool, with the smallest joined if there are too many."""
    effort = tasks.groupby("pool")["effort"].sum()
    if len(effort) <= _MOST_POOLS:
        return tasks["pool"]
    largest = effort.nlargest(_MOST_POOLS - 1).index
    return tasks["pool"].where(tasks["pool"].isin(largest), _OTHERS)


def _joined_roles(work: pd.DataFrame) -> dict[str, str]:
    """Roles are one pool if much of one's work is done by people who mostly work in the other.

    It is named after the largest, as in `role 2+`.
    """
    events = work.groupby(["resource", "role"])["events"].sum().unstack(fill_value=0)
    if not len(events):
        return {}
    main_role = events.idxmax(axis="columns")
    # A row's people do this share of a column's work.
    helped = events.groupby(main_role).sum() / events.sum()
    sharing = nx.Graph()
    for helping in helped.index:
        sharing.add_edges_from((helping, role) for role in helped if helped.loc[helping, role] >= _SHARED_WORK)
    pools: dict[str, str] = {}
    for roles in nx.connected_components(sharing):
        if len(roles) > 1:
            sizes = events[sorted(roles)].sum()
            pools |= dict.fromkeys(sizes.index, f"{sizes.idxmax()}+")
    return pools
