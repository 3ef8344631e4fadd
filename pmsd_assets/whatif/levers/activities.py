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

DURATION, WAIT, REWORK, SKIPPED, AUTOMATED = "duration", "wait", "rework", "skipped", "automated"
# By name, the value in the log.
LOGGED = {DURATION: 1.0, WAIT: 1.0, REWORK: 1.0, SKIPPED: 0.0, AUTOMATED: 0.0}
OUTSIDE_WAITS, ON_WORK = "change_activities.waits", "change_activities.work"
# Unasked, a lever is offered for so many activities, if it has this share of a case's work or time.
_OFFERED_ACTIVITIES, _LEAST_SHARE = 3, 0.02
# The chain does not know which wait each open case is in, so the size of an effect is drawn within this share.
_REACH, _REACH_SPREAD = "change_activities.reach", 0.2
_LEAST_DIVISOR = 0.001


def outside_wait(time_spent: pd.DataFrame) -> pd.Series:
    """The hours per case that no known queue explains."""
    return time_spent["delay_hours"] + time_spent["unexplained_hours"]


def main_levers(time_spent: pd.DataFrame) -> list[str]:
    """The levers that are worth ranking: the largest tasks and waits, and rework if there is any."""
    rows = time_spent.assign(wait=outside_wait(time_spent)).groupby("activity", sort=False).sum(numeric_only=True)
    whole_time, levers = rows[["work_hours", *WAITS]].sum().sum(), []
    for base, hours, whole in ((DURATION, rows["effort_hours"], None), (WAIT, rows["wait"], whole_time)):
        large = hours[hours > _LEAST_SHARE * (whole or hours.sum())].nlargest(_OFFERED_ACTIVITIES)
        levers += [base + scope_name("activity", name) for name in large.index if (hours > 0).sum() > 1]
    has_waits = rows["wait"].sum() > _LEAST_SHARE * whole_time
    return (
        levers + [WAIT] * bool(has_waits) + [REWORK] * bool(rows["repeats"].sum() > _LEAST_SHARE * rows["tasks"].sum())
    )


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
    if not (new := [name for name in dict.fromkeys(names) if name not in draft.equations]):
        return
    time_spent = time_spent.assign(wait=outside_wait(time_spent), all_waits=time_spent[WAITS].sum(axis="columns"))
    for name in new:
        base = split_name(name)[0]
        draft.define(name, Number(LOGGED[base]))
        draft.activity_levers.append(name)
        draft.levers += [name] * bool(LOGGED[base])
        own = time_spent[time_spent["activity"] == part_of(name)] if part_of(name) else time_spent[:0]
        if base in (DURATION, WAIT) and (hours := own["effort_hours" if base == DURATION else "wait"].sum()):
            draft.hours_at_one[name] = hours / (own["tasks"].sum() or 1)
    # Activities without a lever of their own all change alike.
    levers = draft.activity_levers
    activity = time_spent["activity"].where(time_spent["activity"].isin(list(map(part_of, levers))), "")
    rows = time_spent.groupby([activity, "pool"], dropna=False).sum(numeric_only=True).reset_index()
    for pool, own in rows.groupby("pool"):
        _change_work(draft, scope_name("organisation", pool), own, levers)
    if STRETCH in draft.equations:
        _change_waits(draft, rows, levers)


def _lever(base: str, activity: str, levers: list[str]) -> Expr:
    """The lever for all activities times that for this one; for a share, what it leaves."""
    value: Expr = Number(1.0)
    for name in (name for name in (base, base + scope_name("activity", activity)) if name in levers):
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
    repeated, whole = ("repeated_effort_hours", "effort_hours") if rows["effort_hours"].any() else ("repeats", "tasks")
    work, tasks = [], []
    for _, row in rows.iterrows():
        by_hand = _lever(AUTOMATED, row["activity"], levers)
        work.append(by_hand * _count(row, repeated, whole, levers) * _lever(DURATION, row["activity"], levers))
        tasks.append(by_hand * _count(row, "repeats", "tasks", levers))
    on_work, on_tasks = ON_WORK + scope, f"change_activities.tasks{scope}"
    is_first = on_work not in draft.equations
    draft.define(on_work, _mean_factor(rows[whole] / rows[whole].sum(), work))
    draft.define(on_tasks, _mean_factor(rows["tasks"] / (rows["tasks"].sum() or 1), tasks))
    if is_first:
        draft.redefine(service, Ref(draft.set_aside(service)) * Ref(on_work))
    if is_first and draft.parameters["overhead" + scope].value:
        # The unlogged time comes with each task, however long that is.
        overhead, per_person = Ref("overhead" + scope), "cases_per_person" + scope
        logged = (1 - overhead) * Ref(service)
        taken = call("max", overhead * Ref(on_tasks) + logged, _LEAST_DIVISOR)
        draft.redefine(per_person, Ref(draft.set_aside(per_person)) * (overhead + logged) / taken)


def _change_waits(draft: Draft, rows: pd.DataFrame, levers: list[str]) -> None:
    factors = [
        _count(row, "repeated_wait_hours", "all_waits", levers) * _lever(WAIT, row["activity"], levers)
        for _, row in rows.iterrows()
    ]
    if not (waits := rows["wait"].sum()):
        return
    draft.define(OUTSIDE_WAITS, _mean_factor(rows["wait"] / waits, factors))
    if _REACH in draft.equations:
        return
    # The chain holds all that the pools do not, of which the waits are a part.
    pooled = constant_value(draft.equations[NO_WAIT].expression) if NO_WAIT in draft.equations else 0
    in_chain = max(waits, (1 - pooled) * (rows["work_hours"] + rows["all_waits"]).sum())
    draft.define(_REACH, Number(1.0))
    draft.doubts[_REACH] = 1 - _REACH_SPREAD, 1 + _REACH_SPREAD
    draft.redefine(
        STRETCH, Ref(draft.set_aside(STRETCH)) + rounded(waits / in_chain) * Ref(_REACH) * (Ref(OUTSIDE_WAITS) - 1)
    )
