"""Levers on single activities: how long they take, the wait before them, rework, skipping and automating.

They act on their pool's service factor and on the stretch of the delays, by their share of the `time_spent`.
A log may have hundreds of activities, so a lever enters the model only when it is asked for.
"""

from collections.abc import Iterable

import pandas as pd

from pmsd_assets.discovery.capacity.staging import NO_WAIT
from pmsd_assets.discovery.capacity.time_spent import WAITS
from pmsd_assets.equations.evaluation import constant_value
from pmsd_assets.equations.expression import Expr, Number, Ref, call, clamp, rounded, weighted_sum
from pmsd_assets.forecast.stretching import STRETCH
from pmsd_assets.sdlog.catalogue import part_of, scope_name, split_name
from pmsd_assets.whatif.draft import Draft

DURATION = "duration"
WAIT = "wait"
REWORK = "rework"
SKIPPED = "skipped"
AUTOMATED = "automated"
# By name, the value in the log: 1 for a factor, and 0 for a share of the tasks.
LOGGED = {DURATION: 1.0, WAIT: 1.0, REWORK: 1.0, SKIPPED: 0.0, AUTOMATED: 0.0}
# What all the levers together multiply the waits by, and a pool's work.
OUTSIDE_WAITS = "change_activities.waits"
ON_WORK = "change_activities.work"
# Unasked, a lever is offered for so many activities,
_OFFERED_ACTIVITIES = 3
# if each has this share of a case's work or time.
_LEAST_SHARE = 0.02
# The chain does not know which wait each open case is in, so the size of an effect is drawn within this share.
_REACH_SPREAD = 0.2
_REACH = "change_activities.reach"
_LEAST_DIVISOR = 0.001


def outside_wait(time_spent: pd.DataFrame) -> pd.Series:
    """The hours per case that no known queue explains."""
    return time_spent["delay_hours"] + time_spent["unexplained_hours"]


def main_levers(time_spent: pd.DataFrame) -> list[str]:
    """The levers that are worth ranking: the largest tasks and waits, and rework if there is any."""
    rows = time_spent.assign(wait=outside_wait(time_spent)).groupby("activity", sort=False).sum(numeric_only=True)
    whole_time = rows[["work_hours", *WAITS]].sum().sum()
    levers = _levers_of_the_largest(DURATION, rows["effort_hours"], rows["effort_hours"].sum())
    levers += _levers_of_the_largest(WAIT, rows["wait"], whole_time)
    if rows["wait"].sum() > _LEAST_SHARE * whole_time:
        levers.append(WAIT)
    if rows["repeats"].sum() > _LEAST_SHARE * rows["tasks"].sum():
        levers.append(REWORK)
    return levers


def _levers_of_the_largest(base: str, hours: pd.Series, whole_hours: float) -> list[str]:
    """`hours` are by activity. If only one has any, the lever for all activities does the same."""
    if (hours > 0).sum() <= 1:
        return []
    largest = hours[hours > _LEAST_SHARE * whole_hours].nlargest(_OFFERED_ACTIVITIES)
    return [base + scope_name("activity", name) for name in largest.index]


def assumption_of(lever: str, time_spent: pd.DataFrame) -> str | None:
    """What the effect of an activity's lever rests on that the log does not show."""
    base = split_name(lever)[0]
    rows = time_spent[time_spent["activity"] == part_of(lever)] if part_of(lever) else time_spent
    if base in (WAIT, SKIPPED, REWORK) and rows["unexplained_hours"].sum() > rows["delay_hours"].sum():
        return "the log does not show what cases wait for, and the wait is taken to shrink or grow as asked"
    if base in (DURATION, AUTOMATED) and not rows["effort_hours"].any():
        return "the log does not show how long this takes, so all of a pool's tasks are taken to be equally long"
    return None


def add_activity_levers(draft: Draft, time_spent: pd.DataFrame, names: Iterable[str]) -> None:
    """Add these levers at their logged values, so that the model runs as before. They join any that it has.

    Args:
        draft: The model, which is changed in place.
        time_spent: The table of `time_spent_table`.
        names: Such as `rework` or `duration[activity=Check]`. Those that the model has are passed over.
    """
    new = [name for name in dict.fromkeys(names) if name not in draft.equations]
    if not new:
        return
    time_spent = time_spent.assign(wait=outside_wait(time_spent), all_waits=time_spent[WAITS].sum(axis="columns"))
    for name in new:
        _add_lever(draft, name, time_spent)

    # Activities without a lever of their own all change alike.
    levers = draft.activity_levers
    has_own_lever = time_spent["activity"].isin([part_of(lever) for lever in levers])
    activity = time_spent["activity"].where(has_own_lever, "")
    rows = time_spent.groupby([activity, "pool"], dropna=False).sum(numeric_only=True).reset_index()
    for pool, own in rows.groupby("pool"):
        _change_work(draft, scope_name("organisation", pool), own, levers)
    if STRETCH in draft.equations:
        _change_waits(draft, rows, levers)


def _add_lever(draft: Draft, name: str, time_spent: pd.DataFrame) -> None:
    base = split_name(name)[0]
    draft.define(name, Number(LOGGED[base]))
    draft.activity_levers.append(name)
    if LOGGED[base]:
        # Ranking scales a lever, which does nothing to a 0.
        draft.levers.append(name)
    activity = part_of(name)
    if not activity or base not in (DURATION, WAIT):
        return
    own = time_spent[time_spent["activity"] == activity]
    column = "effort_hours" if base == DURATION else "wait"
    if hours := own[column].sum():
        draft.hours_at_one[name] = hours / (own["tasks"].sum() or 1)


def _lever(base: str, activity: str, levers: list[str]) -> Expr:
    """The lever for all activities times that for this one. A share counts as what it leaves: 30% skipped is 0.7."""
    value: Expr = Number(1.0)
    for name in (base, base + scope_name("activity", activity)):
        if name not in levers:
            continue
        factor = Ref(name) if LOGGED[base] else 1 - clamp(Ref(name), 0, 1)
        value = factor if value == Number(1.0) else value * factor
    return value


def _count(row: pd.Series, repeated: str, whole: str, levers: list[str]) -> Expr:
    """The factor on how often an activity is done, weighing repeats by their share of the column `whole`."""
    share = rounded(min(row[repeated] / (row[whole] or 1), 1))
    reworked = weighted_sum(Number(1.0), [(share, _lever(REWORK, row["activity"], levers) - 1)])
    return _lever(SKIPPED, row["activity"], levers) * reworked


def _mean_factor(shares: pd.Series, factors: list[Expr]) -> Expr:
    """Exactly 1 while every factor is 1, however the shares are rounded."""
    changing = ((rounded(share), factor - 1) for share, factor in zip(shares, factors, strict=True))
    return call("max", 0, weighted_sum(Number(1.0), changing))


def _change_work(draft: Draft, scope: str, rows: pd.DataFrame, levers: list[str]) -> None:
    service = "service_factor" + scope
    if service not in draft.equations:
        return
    # Without start times, all tasks count alike.
    is_timed = rows["effort_hours"].any()
    repeated = "repeated_effort_hours" if is_timed else "repeats"
    whole = "effort_hours" if is_timed else "tasks"
    work = []
    tasks = []
    for _, row in rows.iterrows():
        by_hand = _lever(AUTOMATED, row["activity"], levers)
        duration = _lever(DURATION, row["activity"], levers)
        work.append(by_hand * _count(row, repeated, whole, levers) * duration)
        tasks.append(by_hand * _count(row, "repeats", "tasks", levers))

    on_work = ON_WORK + scope
    on_tasks = f"change_activities.tasks{scope}"
    is_connected = on_work in draft.equations
    draft.define(on_work, _mean_factor(rows[whole] / rows[whole].sum(), work))
    draft.define(on_tasks, _mean_factor(rows["tasks"] / (rows["tasks"].sum() or 1), tasks))
    if is_connected:
        return
    draft.redefine(service, Ref(draft.set_aside(service)) * Ref(on_work))
    if draft.parameters["overhead" + scope].value:
        _change_overhead(draft, scope, on_tasks)


def _change_overhead(draft: Draft, scope: str, on_tasks: str) -> None:
    """The unlogged time comes with each task, however long that is. So it follows the number of tasks."""
    overhead = Ref("overhead" + scope)
    logged = (1 - overhead) * Ref("service_factor" + scope)
    taken = call("max", overhead * Ref(on_tasks) + logged, _LEAST_DIVISOR)
    per_person = "cases_per_person" + scope
    before = Ref(draft.set_aside(per_person))
    draft.redefine(per_person, before * (overhead + logged) / taken)


def _change_waits(draft: Draft, rows: pd.DataFrame, levers: list[str]) -> None:
    factors = [
        _count(row, "repeated_wait_hours", "all_waits", levers) * _lever(WAIT, row["activity"], levers)
        for _, row in rows.iterrows()
    ]
    waits = rows["wait"].sum()
    if not waits:
        return
    draft.define(OUTSIDE_WAITS, _mean_factor(rows["wait"] / waits, factors))
    if _REACH in draft.equations:
        return
    # The chain holds all that the pools do not, of which the waits are a part.
    pooled = constant_value(draft.equations[NO_WAIT].expression) if NO_WAIT in draft.equations else 0
    in_chain = max(waits, (1 - pooled) * (rows["work_hours"] + rows["all_waits"]).sum())
    draft.define(_REACH, Number(1.0))
    draft.doubts[_REACH] = (1 - _REACH_SPREAD, 1 + _REACH_SPREAD)
    share_of_chain = rounded(waits / in_chain)
    added_stretch = share_of_chain * Ref(_REACH) * (Ref(OUTSIDE_WAITS) - 1)
    draft.redefine(STRETCH, Ref(draft.set_aside(STRETCH)) + added_stretch)
