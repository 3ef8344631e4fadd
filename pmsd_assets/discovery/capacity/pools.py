"""A pool of staff, and the table in which pools are stored."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.frames import rows_of, typed_table
from pmsd_assets.sdlog.catalogue import ARRIVALS, scope_name
from pmsd_assets.sdlog.head_counts import head_count_among

# The recent steps are this share of all steps,
_RECENT_SHARE = 0.25
# and at least this many.
_FEWEST_RECENT_STEPS = 8
# No calendar slot has less of the mean capacity, since a slot that was quiet may not stay so.
_LEAST_SHIFT = 0.01
_COLUMNS = {"pool": "str", "parameter": "str", "calendar_slot": "Int64", "value": "float64", "pool_name": "str"}


@dataclass(frozen=True)
class Pool:
    """People who share a queue, as the log shows them; NaN where it shows nothing.

    Attributes:
        name: The organisation or role.
        staff: The people present on a recent day.
        arrivals: The cases that arrive at the process in a recent step.
        step_hours: The working hours of a step.
        hours_per_case: The pool's working hours per arriving case.
        visiting_share: The share of the cases that come to the pool.
        at_once: The share of its tasks that people begin while they have another.
        least_utilisation: The share of people's time that the logged tasks fill.
        utilisation: The share that is taken, logged or not, at the pace of work with no queue.
        utilisation_error: Its standard error, relative to it.
        overhead: The share of the time per task that the log does not show, such as a pause after each.
        other_work: The share of people's time that goes to work outside this process.
        queue_share: The share of a task's stay that grows with the tasks before it. The rest is a delay.
        queue_share_error: Its standard error.
        queue: The mean number of cases that wait for staff.
        measured_steps: The latest steps that all this was measured on.
        variability: How much chance adds to the queue; 1 for random arrivals and exponential durations.
        speed_up: The share of service time saved under an endless queue.
        half_point: The waiting cases per person for half of that.
        regulars: The people who worked in six of the last eight weeks.
        part_timers: The others who worked in any of them.
        away: The regulars who were away in the last week.
        title: What answers and diagrams call it.
        shifts: Pairs of a calendar slot and its capacity, relative to the mean.
    """

    name: str
    staff: float
    arrivals: float
    step_hours: float
    hours_per_case: float = np.nan
    visiting_share: float = 1.0
    at_once: float = np.nan
    least_utilisation: float = 0.0
    utilisation: float = np.nan
    utilisation_error: float = np.nan
    overhead: float = 0.0
    other_work: float = 0.0
    queue_share: float = np.nan
    queue_share_error: float = np.nan
    queue: float = np.nan
    measured_steps: float = np.nan
    variability: float = 1.0
    speed_up: float = 0.0
    half_point: float = 1.0
    regulars: float = np.nan
    part_timers: float = np.nan
    away: float = np.nan
    title: str = ""
    shifts: tuple[tuple[int, float], ...] = ()

    @property
    def scope(self) -> str:
        """What follows the name of each of its variables."""
        return scope_name("organisation", self.name)

    @property
    def is_measured(self) -> bool:
        """Whether the log tells how full the pool is."""
        return not np.isnan(self.utilisation)


def recent_steps(table: pd.DataFrame) -> pd.DataFrame:
    """The steps that say what is usual today: the last quarter, in whole weeks."""
    steps_a_week = table["calendar_slot"].nunique()
    steps = max(_RECENT_SHARE * len(table), _FEWEST_RECENT_STEPS)
    weeks = int(np.ceil(steps / steps_a_week))
    return table.tail(weeks * steps_a_week)


def usual_arrivals(table: pd.DataFrame) -> float:
    """The arrivals of a recent step. Equations divide by it, so it is never 0."""
    return float(recent_steps(table)[ARRIVALS].mean() or table[ARRIVALS].mean() or 1.0)


def usual_head_count(table: pd.DataFrame) -> float:
    """The people of a recent step before the holdout, by the table's head count; NaN if it has none."""
    name = head_count_among(table.columns)
    if not name:
        return np.nan
    return float(recent_steps(table[table["split"] != "holdout"])[name].mean())


def shift_profile(values: np.ndarray, slots: np.ndarray) -> tuple[tuple[int, float], ...]:
    """Pairs of a calendar slot and its mean value, where the mean of all values is 1."""
    relative = values / values.mean() if values.any() else np.ones(len(values))
    means = pd.Series(relative).groupby(slots).mean()
    return tuple(zip(means.index.tolist(), means.clip(lower=_LEAST_SHIFT).tolist(), strict=True))


def pool_table(pools: list[Pool]) -> pd.DataFrame:
    """The pools in the form in which they are stored: a row per pool and parameter, and one per shift."""
    parameters = [field.name for field in fields(Pool) if field.name not in ("name", "title", "shifts")]
    rows: list[tuple] = []
    for pool in pools:
        rows += [
            (pool.name, parameter, None, getattr(pool, parameter), pool.title or pool.name) for parameter in parameters
        ]
        rows += [(pool.name, "shift", slot, share, pool.title or pool.name) for slot, share in pool.shifts]
    return typed_table(rows, _COLUMNS)


def pools_of(table: pd.DataFrame) -> list[Pool]:
    """The pools of a `pool_table`."""
    parameters: dict[str, dict[str, Any]] = {}
    for name, parameter, slot, value, title in rows_of(table, _COLUMNS):
        own = parameters.setdefault(name, {"title": title, "shifts": ()})
        if parameter == "shift":
            own["shifts"] += ((slot, value),)
        else:
            own[parameter] = np.nan if value is None else value
    return [Pool(name, **own) for name, own in parameters.items()]
