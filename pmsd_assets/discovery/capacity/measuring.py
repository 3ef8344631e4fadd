"""Measuring the pools: who works, how much work a case brings, and how full they are."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.discovery.capacity.evidence import MOST_AT_ONCE, Load, load_of, queue_share, share_at_once
from pmsd_assets.discovery.capacity.pools import (
    Pool,
    pool_table,
    recent_steps,
    shift_profile,
    usual_arrivals,
    usual_head_count,
)
from pmsd_assets.discovery.capacity.tasks import EVERYONE, pool_names, pool_title, tasks_of
from pmsd_assets.discovery.capacity.ticket_desk import as_one_queue
from pmsd_assets.ingest.clock import DAY, MONDAY, micros
from pmsd_assets.process.calendar import WorkClock, work_calendar
from pmsd_assets.process.exports import exported_at
from pmsd_assets.process.periods import Log, case_table, joined, of_the_case
from pmsd_assets.sdlog.catalogue import ACTIVE_TIME, ARRIVALS, RESOURCES
from pmsd_assets.sdlog.team import Team
from pmsd_assets.sdlog.variable_table import edges_of_table

# Pools are measured on the steps in which this many of the latest cases arrived,
_LATEST_CASES = 8_000
# and on at least this long.
_SHORTEST_SPAN = pd.Timedelta(weeks=4)
# Where that span has more cases, a week tells as much, and the time does not grow fourfold.
_PLENTY_OF_CASES = 100_000
_WEEK = pd.Timedelta(weeks=1)
# A cap on the variability that the spread of durations gives. Exponential durations give 1.
_WILDEST_VARIABILITY = 4.0
# A pool can keep up this share of what it did in its best week, which had some luck too.
_OF_THE_BEST_WEEK = 0.9
_DAYS_A_WEEK = 7


@dataclass(frozen=True)
class _Steps:
    """The steps that the pools are measured on.

    Attributes:
        table: Their rows.
        open_hours: The working hours of each.
        is_steady: Whether each lies after the start-up, in which cases have not had all their work yet.
        recent_from: The first of those that say what is usual today.
        finished_cases: How many of the cases that were seen have finished.
        ends: When each step ends, in microseconds.
    """

    table: pd.DataFrame
    open_hours: np.ndarray
    is_steady: np.ndarray
    recent_from: int
    finished_cases: int
    ends: np.ndarray

    def per_case(self, tasks: pd.DataFrame, hours: np.ndarray) -> float:
        """The tasks' `hours` per case that arrived after the start-up; per step if those steps have none."""
        by_step = np.bincount(tasks["step"], hours, minlength=len(self.table))
        cases = self.table[ARRIVALS][self.is_steady].sum()
        return float(by_step[self.is_steady].sum() / max(cases, 1) or by_step.mean())


def capacity_table(table: pd.DataFrame, clean: Log | None, window: Window, study: Study) -> pd.DataFrame:
    """Measure a pool per organisation or role, on what was known after the last step before the holdout.

    Args:
        table: The model table or the forecast table.
        clean: The clean log. Without it, one pool is measured from the table's variables.
        window: The length of a step.
        study: Gives `variables.organisation_column`; without one, the pools are discovered roles.

    Returns:
        A row per pool and parameter of `Pool`, and one per calendar slot of its shifts. The pools that cases reach
        first come first.
    """
    table = table[table["split"] != "holdout"]
    arrivals = usual_arrivals(table)
    step_hours = window.length.total_seconds() / 3600
    everyone = Pool(EVERYONE, np.nan, arrivals, step_hours, shifts=_like_arrivals(table))
    if clean is None:
        recent = recent_steps(table).reindex(columns=[RESOURCES, ACTIVE_TIME]).mean().replace(0, np.nan)
        everyone = replace(everyone, staff=recent[RESOURCES], hours_per_case=recent[ACTIVE_TIME] / arrivals)
        return pool_table(_with_head_count([everyone], table))
    events, clock = latest_events(table, clean, window, study)
    tasks, steps = _latest_tasks(table, events, clock, window, study)
    everyone = replace(everyone, step_hours=steps.open_hours.mean() or step_hours, measured_steps=len(steps.table))
    pools = {}
    for name, rows in tasks.groupby("pool"):
        pools[name] = _pool(replace(everyone, name=name, title=pool_title(name, rows, study)), rows, steps)
    reached_after = tasks.groupby(["pool", "case"])["age"].min().groupby("pool").mean()
    upstream_first = [pools[name] for name in reached_after.sort_values(kind="stable").index]
    if len(pools) == 1 and not tasks["timed"].iloc[0]:
        upstream_first = [as_one_queue(upstream_first[0], case_table(events), steps.table, steps.ends, clock)]
    return pool_table(_with_head_count(upstream_first or [everyone], table))


def _with_head_count(pools: list[Pool], table: pd.DataFrame) -> list[Pool]:
    """A roster knows better than the log how many people there are. The log says how they divide among the pools."""
    heads = usual_head_count(table)
    if not heads > 0:
        return pools
    sizes = np.array([pool.staff for pool in pools])
    if np.isnan(sizes).any():
        sizes = np.ones(len(pools))
    return [replace(pool, staff=heads * size / sizes.sum()) for pool, size in zip(pools, sizes, strict=True)]


def latest_events(table: pd.DataFrame, clean: Log, window: Window, study: Study) -> tuple[pd.DataFrame, WorkClock]:
    """The events that the pools are measured on, and a clock for them.

    They are those of the cases that were open in the latest steps, as an export at the table's end would have them.

    Args:
        table: The steps up to that end.
        clean: The clean log.
        window: The length of a step.
        study: Gives the calendar.
    """
    end = edges_of_table(table, window)[-1]
    since = _latest_steps(table, window)["step_start"].iloc[0]
    export = exported_at(clean, end, study)
    near = [period for period in export.periods if period.last >= since] or export.periods[:1]
    clock = WorkClock.over(work_calendar(export, study.calendar), export.first, end)
    return joined([_going_on(period.read(), since) for period in near]).reset_index(drop=True), clock


def _going_on(events: pd.DataFrame, since: pd.Timestamp) -> pd.DataFrame:
    return events[of_the_case(events["end"] >= since, pd.factorize(events["case"])[0])]


def _latest_steps(table: pd.DataFrame, window: Window) -> pd.DataFrame:
    end = edges_of_table(table, window)[-1]
    later_cases = table[ARRIVALS][::-1].cumsum()[::-1]
    is_late = table["step_start"] >= end - _SHORTEST_SPAN
    if later_cases[is_late].max() > _PLENTY_OF_CASES:
        is_late = table["step_start"] >= end - max(_WEEK, window.length)
    is_kept = (later_cases <= _LATEST_CASES) | is_late
    first = int(np.argmax(is_kept))
    return table[first:].reset_index(drop=True)


def _latest_tasks(
    table: pd.DataFrame, events: pd.DataFrame, clock: WorkClock, window: Window, study: Study
) -> tuple[pd.DataFrame, _Steps]:
    tasks = tasks_of(events, clock, pool_names(events, study))
    edges = edges_of_table(table, window)
    table = _latest_steps(table, window)
    starts = pd.DatetimeIndex(table["step_start"])
    ends = micros(edges[edges.searchsorted(starts) + 1])
    tasks = tasks[tasks["moment"] >= micros(starts)[0]]
    tasks = tasks.assign(step=np.searchsorted(ends, tasks["moment"], "right"))
    is_steady = (table["split"] == "train").to_numpy()
    open_hours = clock.hours(ends) - clock.hours(micros(starts))
    finished = tasks.loc[tasks["finished"], "case"].nunique()
    return tasks, _Steps(table, open_hours, is_steady, recent_steps(table).index[0], finished, ends)


def _pool(pool: Pool, tasks: pd.DataFrame, steps: _Steps) -> Pool:
    """Fill in what one pool's tasks show."""
    days = tasks.groupby("day").agg(people=("presence", "sum"), effort=("effort", "sum"), step=("step", "max"))
    latest_days = days[days["step"] >= min(steps.recent_from, days["step"].max())]
    staff = _people_a_day(latest_days)
    mean_staff = _people_a_day(days)
    visitors = tasks.loc[tasks["finished"], "case"].nunique()
    visiting_share = visitors / steps.finished_cases if visitors else 1.0
    share, error = queue_share(tasks)
    pool = replace(pool, staff=staff, visiting_share=visiting_share, queue_share=share, queue_share_error=error)
    is_an_opening = tasks["is_first"] & ~tasks["timed"]
    team = Team.of(tasks["person"].mask(is_an_opening, -1), tasks["day"])
    if team.people > 0:
        pool = replace(pool, regulars=team.regulars, part_timers=team.part_timers, away=team.away)

    # A pool that did 100 tasks a day in its best week, and gets 60 today, is not much more than 60% full.
    tasks_a_step = pool.arrivals * steps.per_case(tasks, np.ones(len(tasks)))
    fullest = tasks_a_step / _best_pace(tasks, steps) * mean_staff / staff
    if tasks["timed"].iloc[0]:
        pool = replace(pool, hours_per_case=steps.per_case(tasks, tasks["effort"]), at_once=share_at_once(tasks))
        if staff > 0 and pool.at_once <= MOST_AT_ONCE:
            logged = pool.arrivals * pool.hours_per_case / (staff * pool.step_hours)
            pool = replace(pool, least_utilisation=min(logged, fullest))

    day_hours = steps.open_hours.sum() / len(days)
    # A ticket's opening and closing are no tasks that follow each other.
    are_tickets = is_an_opening.any() and tasks["case"].value_counts().max() <= 2
    load = None if are_tickets else load_of(tasks, mean_staff, day_hours, (share, error))
    if load is None:
        # Somebody who closes a ticket every other day is at work on the days between too.
        return pool if tasks["timed"].iloc[0] or np.isnan(team.people) else replace(pool, staff=team.people)
    hours = steps.open_hours * staff * load.working_share * _presence(days, steps.table, mean_staff)
    pool = _loaded(pool, tasks, steps, load, hours)
    if load.speed_up > 0:
        # Only people who speed up under a queue can usually have more work than in their best week.
        return pool
    fullest = pool.other_work + fullest * (1 - pool.other_work)
    return replace(pool, utilisation=min(pool.utilisation, fullest))


def _people_a_day(days: pd.DataFrame) -> float:
    """NaN if the log names nobody. Weighing days by their work keeps a thin Saturday from lowering the count."""
    return float(np.average(days["people"], weights=days["effort"])) or np.nan


def _loaded(pool: Pool, tasks: pd.DataFrame, steps: _Steps, load: Load, hours: np.ndarray) -> Pool:
    """The pool with its utilisation. `hours` are those of all its people in each step."""
    effort = pd.Series(load.effort, tasks.index)
    taken = effort + load.overhead + load.other_work
    utilisation = pool.arrivals * steps.per_case(tasks, taken) / hours.mean()
    # The relative standard error of the mean hours per case.
    case_hours = taken.groupby(tasks["case"]).sum()
    cases = max(steps.table[ARRIVALS].sum(), 1)
    relative_variance = (case_hours**2).sum() / case_hours.sum() ** 2 - 1 / cases
    chance = np.sqrt(max(relative_variance, 0))
    return replace(
        pool,
        hours_per_case=steps.per_case(tasks, effort),
        utilisation=utilisation,
        utilisation_error=float(np.hypot(chance, load.error / taken.mean())),
        overhead=load.overhead / (effort.mean() + load.overhead),
        other_work=utilisation * load.other_work / taken.mean(),
        queue=load.queue_hours / steps.open_hours.sum(),
        # The mean of two squared coefficients of variation: 1 for random arrivals, and that of the effort.
        variability=min((1 + effort.var(ddof=0) / effort.mean() ** 2) / 2, _WILDEST_VARIABILITY),
        speed_up=load.speed_up,
        half_point=load.half_point,
        shifts=shift_profile(hours, steps.table["calendar_slot"].to_numpy()),
    )


def _best_pace(tasks: pd.DataFrame, steps: _Steps) -> float:
    """The tasks per step that the pool can surely keep up."""
    by_step = pd.Series(np.bincount(tasks["step"], minlength=len(steps.table)))
    steps_a_week = steps.table["calendar_slot"].nunique()
    return float(_OF_THE_BEST_WEEK * by_step.rolling(steps_a_week).mean().max())


def _presence(days: pd.DataFrame, table: pd.DataFrame, mean_staff: float) -> np.ndarray:
    """The people on each step's weekday, over their mean. A step of a week or more has them all."""
    if not table["calendar_slot"].any():
        return np.ones(len(table))
    weekdays = (days.index - MONDAY // DAY) % _DAYS_A_WEEK
    by_weekday = days["people"].groupby(weekdays).mean()
    return by_weekday.reindex(table["step_start"].dt.day_of_week).fillna(0).to_numpy() / mean_staff


def _like_arrivals(table: pd.DataFrame) -> tuple[tuple[int, float], ...]:
    """Shifts that make no queue of their own, for a pool whose hours are unknown."""
    return shift_profile(table[ARRIVALS].to_numpy(), table["calendar_slot"].to_numpy())
