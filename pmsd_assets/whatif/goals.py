"""Goal seeking and sensitivity. Both multiply a lever by a factor."""

from collections.abc import Callable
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
# A goal is bracketed on a geometric grid of factors, and then solved to this relative tolerance.
_GRID_POINTS, _TOLERANCE = 9, 1e-4
# The rounds of bisection that find each run's own factor.
_HALVINGS = 8
# A result that moves by less than this share of the target does not move.
_ROUNDING = 1e-9
# The share by which sensitivity moves each lever down and up.
NUDGE = 0.1


@dataclass(frozen=True)
class Solution:
    """`draft` has the lever at the size found, or unchanged if no size meets the goal."""

    draft: Draft
    factor: float | None
    sentence: str


def seek(draft: Draft, goal: Goal, baseline: Baseline, usual: Run, place: str, doubting: bool) -> Solution:
    """Find the factor on a lever, nearest to 1, at which a result's mean crosses the target.

    Args:
        draft: The scenario's model, which is not changed.
        goal: The lever, the result, its target and the range of factors to try.
        baseline: The unchanged model.
        usual: The baseline's ensemble, whose mean is the target if the goal has no value.
        place: Where the goal is written, for error messages.
        doubting: As in `run_ensemble`; `usual` must have been run in the same way.

    Returns:
        The model with that factor, and a sentence that gives the lever's size with its range over the runs.
        If no factor meets the goal, the sentence says what can be reached.

    Raises:
        InputError: If the lever or the result is unknown, or the one has no effect on the other.
    """
    from scipy.optimize import brentq

    lever = lever_of(draft, goal.lever, place)[0]
    require_path(draft, lever, place)
    scaled = _with_factor(draft, lever, _FACTOR)

    def result(factor: float | np.ndarray) -> Measure:
        return _result(
            run_ensemble(scaled, baseline, place, {_FACTOR: np.asarray(factor)}, doubting), goal, draft, baseline, place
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
    if np.ptp(means) <= _ROUNDING * (1 + abs(target)):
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
    factor = float(brentq(lambda f: result(f).values.mean() - target, factors[low], factors[low + 1], rtol=_TOLERANCE))
    scaled.constant(_FACTOR, factor, "estimated", f"The factor on {lever} that meets the goal")
    size = measure_of(run_ensemble(scaled, baseline, place), lever, draft.unit(lever), baseline)
    mean = float(size.values.mean())
    sentence = f"For a {goal.result} of {target:,.4g}{unit}, {lever} changes by {factor - 1:+.1%} to {mean:,.4g}"
    sentence = f"{sentence} {size.unit}".rstrip()
    meets = gaps[0] * gaps[-1] <= 0
    by_run = _factor_by_run(lambda trial: result(trial).values - target, gaps[0], goal.between)
    if meets.sum() > 1:
        band = baseline.study.whatif.band
        least, most = np.quantile(by_run[meets], [(1 - band) / 2, (1 + band) / 2]) * mean / factor
        sentence += f" ({least:,.3g} to {most:,.3g})"
    sentence += "." if meets.all() else f". In {1 - meets.mean():.0%} of the runs no value does."
    return Solution(scaled, factor, sentence)


def _factor_by_run(
    gap_at: Callable[[np.ndarray], np.ndarray], first_gap: np.ndarray, between: tuple[float, float]
) -> np.ndarray:
    """Each run's own factor, by bisecting the logarithms of all together. `first_gap` is that at the lowest."""
    lower, upper = (np.full(len(first_gap), np.log(bound)) for bound in between)
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        beyond = gap_at(np.exp(middle)) * first_gap <= 0
        lower, upper = np.where(beyond, lower, middle), np.where(beyond, middle, upper)
    return np.exp((lower + upper) / 2)


def ranked_levers(draft: Draft, baseline: Baseline, place: str) -> pd.DataFrame:
    """Sensitivity, one lever at a time: what a tenth less and a tenth more of it does.

    Args:
        draft: The model.
        baseline: Gives the horizon and the ensemble's inputs.
        place: What is being run, for error messages.

    Returns:
        A row per lever, the largest swing in backlog first. Columns such as `backlog_lower` and `backlog_higher`
        hold the mean change in backlog (cases), throughput (cases a day) and time in process (hours).
    """
    usual, rows = measures(run_ensemble(draft, baseline, place), draft, baseline), []
    for lever in (lever for lever in draft.levers if has_path(draft, lever)):
        scaled = _with_factor(draft, lever, _NUDGED)
        moved = [
            measures(run_ensemble(scaled, baseline, place, {_NUDGED: np.array(factor)}), draft, baseline)
            for factor in (1 - NUDGE, 1 + NUDGE)
        ]
        changes = {
            f"{name}_{side}": float((nudged[name].values - usual[name].values).mean())
            for name in (BACKLOG, THROUGHPUT, TIME)
            for side, nudged in zip(("lower", "higher"), moved, strict=True)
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
    by_name = measures(values, draft, baseline)
    if goal.result in by_name:
        return by_name[goal.result]
    if goal.result not in draft.equations:
        raise InputError(place, f"{goal.result!r} is no result", suggest(goal.result, [*by_name, *draft.equations]))
    return measure_of(values, goal.result, draft.unit(goal.result), baseline)
