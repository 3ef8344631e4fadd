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

# The only pool of a log that shows none, and the pool for work that has none or is past the limit.
EVERYONE, _OTHERS = "everyone", "(others)"
_MOST_POOLS = 8
_RECENT_SHARE, _FEWEST_RECENT_STEPS = 0.25, 8
# A cap on the variability that the spread of durations gives. Exponential durations give 1.
_WILDEST_VARIABILITY = 4.0
# Two roles are one pool if the people of one do this share of the other's work.
_SHARED_WORK = 0.25
# Days count from 1 January 1970, a Thursday, and Monday is weekday 0.
_EPOCH_WEEKDAY, _DAYS_A_WEEK = 3, 7
_COLUMNS = {"pool": "str", "parameter": "str", "calendar_slot": "Int64", "value": "float64"}


@dataclass(frozen=True)
class Pool:
    """People who share a queue, as the log shows them; NaN where it shows nothing.

    Attributes:
        name: The organisation or role.
        staff: The people present on a recent day.
        hours_per_case: The pool's working hours per arriving case.
        tasks_per_case: The same in units of a waiting case: over the hours that one still needs from the pool.
        lead: The steps from a case's arrival to its work here.
        utilisation: Recent work over capacity, as a share.
        utilisation_error: Its standard error, relative to it.
        variability: How much chance adds to the queue; 1 for random arrivals and exponential durations.
        speed_up: The share of service time saved under an endless queue.
        half_point: The waiting cases per person for half of that.
        queue: The mean number of cases that wait for staff.
        shifts: Pairs of a calendar slot and its capacity, relative to the mean.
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
    """Measure a pool per organisation or role.

    Args:
        table: The active steps. Events after its last are not seen.
        clean: The clean log. Without it, one pool is measured from the table's variables.
        calendar: The work calendar. Without it, the same.
        window: The length of a step.
        study: Gives `variables.organisation_column`; without one, the pools are discovered roles.

    Returns:
        The pools, those that cases reach first at the front.
    """
    if clean is None or calendar is None:
        return [_pool_of_table(table)]
    edges = edges_of_table(table, window)
    starts = pd.DatetimeIndex(table["step_start"])
    ends = edges[edges.searchsorted(starts) + 1]
    seen = clean[clean["start"] < ends[-1]]
    tasks = _tasks(seen, pool_names(seen, study), ends)
    clock = WorkClock.over(calendar, edges[0], edges[-1])
    open_hours = clock.hours(micros(ends)) - clock.hours(micros(starts))
    pools = {name: _pool(name, of_pool, table, open_hours) for name, of_pool in tasks.groupby("pool")}
    reached_after = tasks.groupby(["pool", "case"])["age"].min().groupby("pool").mean()
    return [pools[name] for name in reached_after.sort_values(kind="stable").index]


def pool_names(events: pd.DataFrame, study: Study) -> pd.Series:
    """Each event's pool; null where it has none."""
    if study.variables.organisation_column:
        return parts_of(events, "organisation", study)
    return _joined_roles(events["activity"].map(discover_roles(events)).astype("str"), events["resource"])


def pool_table(pools: list[Pool]) -> pd.DataFrame:
    """The pools in the form in which they are stored: a row per pool and parameter, and one per shift."""
    rows: list[tuple] = []
    for pool in pools:
        rows += [(pool.name, field.name, None, getattr(pool, field.name)) for field in fields(Pool)[1:-1]]
        rows += [(pool.name, "shift", slot, share) for slot, share in pool.shifts]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def pools_of(table: pd.DataFrame) -> list[Pool]:
    """The pools of a `pool_table`."""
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
    joined = [events[sorted(component)].sum() for component in nx.connected_components(graph) if len(component) > 1]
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
    """Measure one pool from its tasks. `open_hours` has the working hours of each step of the table."""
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
    # The mean of two squared coefficients of variation: 1 for random arrivals, and that of the effort.
    variability = min((1 + effort.var(ddof=0) / effort.mean() ** 2) / 2, _WILDEST_VARIABILITY)
    lead = float(np.average(tasks["age"], weights=effort)) / open_hours.mean()
    pool = Pool(name, staff, per_case if timed else np.nan, per_case / still_needed.mean(), lead)
    if not queues:
        return replace(pool, variability=variability, shifts=_profile(by_step, slots))
    weekday = table["step_start"].dt.day_of_week
    by_weekday = days["people"].groupby((days.index + _EPOCH_WEEKDAY) % _DAYS_A_WEEK).mean()
    present = by_weekday.reindex(weekday).fillna(0).to_numpy()
    hours = open_hours * queues.servers * staff / mean_staff * (present / mean_staff if slots.any() else 1)
    case_hours = effort.groupby(tasks["case"]).sum()
    cases = table[ARRIVALS].sum()
    variance = (case_hours**2).sum() / cases - (case_hours.sum() / cases) ** 2
    standard_error = np.sqrt(max(variance, 0) / cases)
    return replace(
        pool,
        utilisation=recent[ARRIVALS].mean() * per_case / hours.mean(),
        utilisation_error=standard_error / per_case,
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
