"""Pools of staff: who works, how much work a case brings, and how full they are."""

from dataclasses import dataclass, fields, replace

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.ingest.clock import DAY, micros
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.process.mining import discover_roles
from pmsd_assets.sdlog.catalogue import ACTIVE_TIME, ARRIVALS, RESOURCES
from pmsd_assets.sdlog.levels import parts_of
from pmsd_assets.sdlog.table import edges_of_table
from pmsd_assets.whatif.capacity.contention import contention

EVERYONE, _OTHERS, _MOST_POOLS = "everyone", "(others)", 8
_RECENT_SHARE, _FEWEST_RECENT_STEPS = 0.25, 8
_WILDEST_VARIABILITY = 4.0
_SHARED_WORK = 0.25
_COLUMNS = {"pool": "str", "parameter": "str", "calendar_slot": "Int64", "value": "float64"}


@dataclass(frozen=True)
class Pool:
    """What the log shows; NaN where it shows nothing.

    `tasks_per_case` is in units of a waiting case: the pool's hours per case, over the hours that a
    waiting case still needs from it. `lead` is the steps from a case's arrival to its work. `shifts`
    is the capacity by calendar slot, with a mean of 1. `queue` is the mean number that wait for staff.
    """

    name: str
    staff: float
    hours_per_case: float
    tasks_per_case: float = 1.0
    lead: float = 0.0
    utilisation: float = np.nan
    utilisation_error: float = np.nan
    variability: float = 1.0
    speed_up: float = 0.0
    half_point: float = 1.0
    queue: float = np.nan
    shifts: tuple[tuple[int, float], ...] = ()


def recent_steps(table: pd.DataFrame) -> pd.DataFrame:
    """The steps that say what is usual today: the last quarter, in whole weeks."""
    week = table["calendar_slot"].nunique()
    return table.tail(week * int(np.ceil(max(_RECENT_SHARE * len(table), _FEWEST_RECENT_STEPS) / week)))


def measure_pools(
    table: pd.DataFrame, clean: pd.DataFrame | None, calendar: pd.DataFrame | None, window: Window, study: Study
) -> list[Pool]:
    """A pool per organisation or role, upstream first. Only the steps of `table` are seen."""
    if clean is None or calendar is None:
        return [_pool_of_table(table)]
    edges = edges_of_table(table, window)
    starts = pd.DatetimeIndex(table["step_start"])
    ends = edges[edges.searchsorted(starts) + 1]
    seen = clean[clean["start"] < ends[-1]]
    tasks = _tasks(seen, pool_names(seen, study), ends)
    clock = WorkClock.over(calendar, edges[0], edges[-1])
    open_hours = clock.hours(micros(ends)) - clock.hours(micros(starts))
    pools = {name: _pool(name, own, table, open_hours) for name, own in tasks.groupby("pool")}
    reached_after = tasks.groupby(["pool", "case"])["age"].min().groupby("pool").mean()
    return [pools[name] for name in reached_after.sort_values(kind="stable").index]


def pool_names(events: pd.DataFrame, study: Study) -> pd.Series:
    """Each event's pool; null where it has none."""
    if study.variables.organisation_column:
        return parts_of(events, "organisation", study)
    return _joined_roles(events["activity"].map(discover_roles(events)).astype("str"), events["resource"])


def pool_table(pools: list[Pool]) -> pd.DataFrame:
    rows: list[tuple] = []
    for pool in pools:
        rows += [(pool.name, field.name, None, getattr(pool, field.name)) for field in fields(Pool)[1:-1]]
        rows += [(pool.name, "shift", slot, share) for slot, share in pool.shifts]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def pools_of(table: pd.DataFrame) -> list[Pool]:
    pools = []
    for name, rows in table.groupby("pool", sort=False):
        shifts, others = rows[rows["parameter"] == "shift"], rows[rows["parameter"] != "shift"]
        profile = tuple(zip(shifts["calendar_slot"].tolist(), shifts["value"].tolist(), strict=True))
        pools.append(Pool(name, **others.set_index("parameter")["value"].to_dict(), shifts=profile))
    return pools


def _joined_roles(roles: pd.Series, people: pd.Series) -> pd.Series:
    """Roles are one pool if much of one's work is done by people who mostly work in the other.

    It is named after the largest, as in `role 2+`.
    """
    events = roles.groupby([people, roles]).size().unstack(fill_value=0)
    helped = events.groupby(events.idxmax(axis="columns")).sum() / events.sum() if len(events) else events
    graph = nx.Graph((a, b) for a in helped.index for b in helped if helped.loc[a, b] >= _SHARED_WORK)
    joined = [events[sorted(own)].sum() for own in nx.connected_components(graph) if len(own) > 1]
    return roles.replace({role: f"{sizes.idxmax()}+" for sizes in joined for role in sizes.index})


def _tasks(events: pd.DataFrame, pools: pd.Series, ends: pd.DatetimeIndex) -> pd.DataFrame:
    """The events that take staff: in a log with durations, those of pools that spend time."""
    case = pd.factorize(events["case"])[0]
    start, end = events["work_start"], events["work_end"]
    busy_until = end.groupby(case).cummax().groupby(case).shift()
    person, timed = pd.factorize(events["resource"])[0], bool((end > start).any())
    tasks = pd.DataFrame(
        {
            "case": case,
            "activity": pd.factorize(events["activity"])[0],
            "person": person,
            "pool": pools.fillna(_OTHERS if pools.notna().any() else EVERYONE),
            "ready": np.fmin(busy_until, start),
            "start": start,
            "end": end,
            "effort": end - start if timed else 1.0,
            "is_first": busy_until.isna(),
            "step": np.searchsorted(micros(ends), micros(events["start"]), "right"),
            "day": micros(events["start"].dt.tz_localize(None)) // DAY,
        }
    )
    tasks["age"] = tasks["ready"] - start.groupby(case).transform("min")
    effort = tasks.groupby("pool")["effort"].sum()
    tasks = tasks[tasks["pool"].isin(effort.index[effort > 0]) & (tasks["effort"] > 0)]
    if len(effort[effort > 0]) > _MOST_POOLS:
        tasks = tasks.assign(
            pool=tasks["pool"].where(tasks["pool"].isin(effort.nlargest(_MOST_POOLS - 1).index), _OTHERS)
        )
    # Someone who works in two pools on a day counts in each by their share of effort.
    named = tasks["effort"].where(tasks["person"] >= 0)
    return tasks.assign(presence=named / named.groupby([tasks["day"], tasks["person"]]).transform("sum"), timed=timed)


def _pool(name: str, tasks: pd.DataFrame, table: pd.DataFrame, open_hours: np.ndarray) -> Pool:
    recent, slots = recent_steps(table), table["calendar_slot"].to_numpy()
    days = tasks.groupby("day").agg(people=("presence", "sum"), effort=("effort", "sum"), step=("step", "max"))
    # Weighing days by their work keeps a thin Saturday from lowering the count.
    latest = days[days["step"] >= min(recent.index[0], days["step"].max())]
    staff, mean_staff = (float(np.average(d["people"], weights=d["effort"])) or np.nan for d in (latest, days))
    timed = bool(tasks["timed"].iloc[0])
    queues = contention(tasks, mean_staff) if timed and mean_staff > 0 else None
    effort = pd.Series(queues.easy_hours, tasks.index) if queues else tasks["effort"]
    still_needed = effort[::-1].groupby(tasks["case"][::-1]).cumsum()
    # Open cases have not had all their work yet, so both sides of the ratio leave out the start-up.
    steady = table["split"].to_numpy() == "train"
    by_step = np.bincount(tasks["step"], effort, minlength=len(table))
    per_case = by_step[steady].sum() / max(table[ARRIVALS][steady].sum(), 1) or effort.mean() / len(table)
    variability = min((1 + effort.var(ddof=0) / effort.mean() ** 2) / 2, _WILDEST_VARIABILITY)
    lead = float(np.average(tasks["age"], weights=effort)) / open_hours.mean()
    pool = Pool(name, staff, per_case if timed else np.nan, per_case / still_needed.mean(), lead)
    if not queues:
        return replace(pool, variability=variability, shifts=_profile(by_step, slots))
    weekday = table["step_start"].dt.day_of_week
    present = days["people"].groupby((days.index + 3) % 7).mean().reindex(weekday).fillna(0).to_numpy()
    hours = open_hours * queues.servers * staff / mean_staff * (present / mean_staff if slots.any() else 1)
    case_hours = effort.groupby(tasks["case"]).sum()
    cases = table[ARRIVALS].sum()
    spread = np.sqrt(max((case_hours**2).sum() / cases - (case_hours.sum() / cases) ** 2, 0) / cases)
    return replace(
        pool,
        utilisation=recent[ARRIVALS].mean() * per_case / hours.mean(),
        utilisation_error=spread / per_case,
        variability=variability,
        speed_up=queues.speed_up,
        half_point=queues.half_point,
        queue=queues.queue_hours / open_hours.sum(),
        shifts=_profile(hours, slots),
    )


def _pool_of_table(table: pd.DataFrame) -> Pool:
    recent = recent_steps(table).reindex(columns=[ARRIVALS, RESOURCES, ACTIVE_TIME])
    hours = recent[ACTIVE_TIME].sum() / max(recent[ARRIVALS].sum(), 1)
    shifts = _profile(table["finish_rate"].to_numpy(), table["calendar_slot"].to_numpy())
    return Pool(EVERYONE, recent[RESOURCES].mean() or np.nan, hours or np.nan, shifts=shifts)


def _profile(values: np.ndarray, slots: np.ndarray) -> tuple[tuple[int, float], ...]:
    means = pd.Series(values / values.mean() if values.any() else np.ones(len(values))).groupby(slots).mean()
    return tuple(zip(means.index.tolist(), means.tolist(), strict=True))
