"""Goal seeking and sensitivity. Both multiply a lever by a factor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Goal
from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.expression import Ref
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.whatif.base import Baseline
from pmsd_assets.whatif.changes import has_path, lever_of, require_path
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import BACKLOG, THROUGHPUT, TIME, Measure, measure_of, measures, run_ensemble

_FACTOR, _NUDGED = "change_goal.factor", "change_nudge.factor"
_GRID_POINTS, _HALVINGS = 9, 8
NUDGE = 0.1


@dataclass(frozen=True)
class Solution:
    """`draft` has the lever at the size found, or unchanged if no size meets the goal."""

    draft: Draft
    factor: float | None
    sentence: str


def seek(draft: Draft, goal: Goal, baseline: Baseline, usual: Run, place: str) -> Solution:
    """The factor nearest to 1 at which the result's mean crosses the target."""
    from scipy.optimize import brentq

    lever = lever_of(draft, goal.lever, place)[0]
    require_path(draft, lever, place)
    scaled = _with_factor(draft, lever, _FACTOR)

    def result(factor: float | np.ndarray) -> Measure:
        return _result(
            run_ensemble(scaled, baseline, place, {_FACTOR: np.asarray(factor)}), goal, draft, baseline, place
        )

    factors = np.geomspace(*goal.between, _GRID_POINTS)
    grid = [result(factor) for factor in factors]
    unit = f" {grid[0].unit}".rstrip()
    if goal.value is None and goal.result in draft.equations.keys() - usual.keys():
        raise InputError(place, f"the baseline has no {goal.result!r}", "Give the goal a value.")
    target = goal.value
    if target is None:
        target = float(_result(usual, goal, baseline.draft, baseline, place).values.mean())
    gaps = np.array([measure.values for measure in grid]) - target
    means = gaps.mean(axis=1)
    if np.ptp(means) <= 1e-9 * (1 + abs(target)):
        raise InputError(place, f"{goal.lever!r} has no effect on {goal.result!r}", "Choose another lever.")
    crossings = np.flatnonzero(means[:-1] * means[1:] <= 0)
    if not len(crossings):
        tried = f"from {factors[0]:g} to {factors[-1]:g} times its size"
        reached = f"{means.min() + target:,.4g} and {means.max() + target:,.4g}{unit}"
        sentence = (
            f"No value of {lever} {tried} gives a {goal.result} of {target:,.4g}{unit}: it stays between {reached}."
        )
        return Solution(draft, None, sentence)
    low = min(crossings, key=lambda index: abs(np.log(factors[index] * factors[index + 1])))
    factor = float(brentq(lambda f: result(f).values.mean() - target, factors[low], factors[low + 1], rtol=1e-4))
    scaled.constant(_FACTOR, factor, "estimated", f"The factor on {lever} that meets the goal")
    size = measure_of(run_ensemble(scaled, baseline, place), lever, draft.unit(lever), baseline)
    mean = float(size.values.mean())
    sentence = f"For a {goal.result} of {target:,.4g}{unit}, {lever} changes by {factor - 1:+.1%} to {mean:,.4g}"
    sentence = f"{sentence} {size.unit}".rstrip()
    # Each run has a factor of its own; all are halved in on together.
    meets = gaps[0] * gaps[-1] <= 0
    lower, upper = (np.full(len(meets), np.log(bound)) for bound in goal.between)
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        beyond = (result(np.exp(middle)).values - target) * gaps[0] <= 0
        lower, upper = np.where(beyond, lower, middle), np.where(beyond, middle, upper)
    if meets.sum() > 1:
        band = baseline.study.whatif.band
        least, most = np.quantile(np.exp((lower + upper) / 2)[meets], [(1 - band) / 2, (1 + band) / 2]) * mean / factor
        sentence += f" ({least:,.3g} to {most:,.3g})"
    return Solution(
        scaled, factor, sentence + ("." if meets.all() else f". In {1 - meets.mean():.0%} of the runs no value does.")
    )


def ranked_levers(draft: Draft, baseline: Baseline, place: str) -> pd.DataFrame:
    """The change in each result with a lever a tenth lower and a tenth higher; largest swing in backlog first."""
    usual, rows = measures(run_ensemble(draft, baseline, place), draft, baseline), []
    for lever in (lever for lever in draft.levers if has_path(draft, lever)):
        scaled = _with_factor(draft, lever, _NUDGED)
        moved = [
            measures(run_ensemble(scaled, baseline, place, {_NUDGED: np.array(factor)}), draft, baseline)
            for factor in (1 - NUDGE, 1 + NUDGE)
        ]
        changes = {
            f"{name}_{side}": float((found[name].values - usual[name].values).mean())
            for name in (BACKLOG, THROUGHPUT, TIME)
            for side, found in zip(("lower", "higher"), moved, strict=True)
        }
        rows.append({"lever": lever, **changes})
    table = pd.DataFrame(rows)
    swing = (table[f"{BACKLOG}_higher"] - table[f"{BACKLOG}_lower"]).abs()
    table = table.loc[swing.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
    table.insert(0, "rank", table.index + 1)
    return table


def _with_factor(draft: Draft, lever: str, factor: str) -> Draft:
    scaled = draft.copy()
    scaled.redefine(lever, Ref(factor) * Ref(scaled.set_aside(lever)))
    scaled.constant(factor, 1.0, "given", "")
    return scaled


def _result(values: Run, goal: Goal, draft: Draft, baseline: Baseline, place: str) -> Measure:
    found = measures(values, draft, baseline)
    if goal.result in found:
        return found[goal.result]
    if goal.result not in draft.equations:
        raise InputError(place, f"{goal.result!r} is no result", suggest(goal.result, [*found, *draft.equations]))
    return measure_of(values, goal.result, draft.unit(goal.result), baseline)
