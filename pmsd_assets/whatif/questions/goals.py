"""Goal seeking: the factor on one lever at which a result takes a value."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Goal
from pmsd_assets.errors import InputError
from pmsd_assets.progress import progress
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.changes import lever_of, require_path
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import TIMES_TODAY, band_levels, measure_of, run_ensemble
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.levers.pool_levers import has_assumed_staff, premise_of
from pmsd_assets.whatif.questions.targets import Target
from pmsd_assets.whatif.usual import BaselineRuns

_FACTOR = "change_goal.factor"
# A goal is first bracketed on a geometric grid of so many factors.
_GRID_POINTS = 9
# Its factor is then found to this relative tolerance.
_TOLERANCE = 1e-4
# The rounds of bisection that find each run's own factor.
_HALVINGS = 8
# A result that moves by less than this share of the target does not move.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Solution:
    """The answer to a goal or a plan.

    Attributes:
        draft: The model with the lever at the size found, or unchanged if nothing meets the target.
        kind: `goal` or `plan`, followed by `_out_of_reach` if so.
        sentence: The answer in words, with what it assumes.
        plans: The cheapest plans.
    """

    draft: Draft
    kind: str
    sentence: str
    plans: pd.DataFrame = field(default_factory=pd.DataFrame)


def seek(draft: Draft, goal: Goal, runs: BaselineRuns, place: str) -> Solution:
    """Find the factor on a lever, nearest to 1, at which a result's mean crosses the target.

    A goal about capacity has an answer only if waits are queues. Where the log cannot tell that, it is solved for
    the runs that draw what is in doubt, and says so.

    Args:
        draft: The scenario's model, which is not changed.
        goal: The lever by the model's name, the result, its target and the range of factors to try.
        runs: The baseline's ensembles.
        place: Where the goal is written, for error messages.

    Returns:
        The model with that factor, and a sentence that gives the lever's size with its range over the runs.
        If no factor meets the goal, the sentence says what can be reached.

    Raises:
        InputError: If the lever or the result is unknown, or the one has no effect on the other.
    """
    from scipy.optimize import brentq

    baseline = runs.baseline
    lever, _ = lever_of(draft, goal.lever, place)
    require_path(draft, lever, place)
    name = everyday_name(lever, baseline)
    scaled = draft.scaled(lever, _FACTOR)
    premise = premise_of(draft, lever)
    doubting = bool(premise)
    target = Target(goal.result, goal.value, draft, runs, doubting, place)
    assumption = f" That holds if {premise}." if premise else ""

    def gaps_at(factor: float | np.ndarray, with_errors: bool = False) -> np.ndarray:
        """Per run, the result minus its target. The factor is one for all runs, or one for each."""
        values = run_ensemble(scaled, baseline, place, {_FACTOR: np.asarray(factor)}, doubting)
        return target.values(values, with_errors and target.is_service_level) - target.value

    factors = np.geomspace(*goal.between, _GRID_POINTS)
    mean_gaps = np.array([gaps_at(factor).mean() for factor in progress(factors, "seeking the goal")])
    is_flat = np.ptp(mean_gaps) <= _ROUNDING * (1 + abs(target.value))
    if is_flat and not target.is_service_level:
        raise InputError(place, f"{name!r} has no effect on {goal.result!r}", "Choose another lever.")
    bracket = _bracket_nearest_to_one(factors, mean_gaps)
    if bracket is None:
        sentence = _out_of_reach(name, target, factors, mean_gaps)
        return Solution(draft, "goal_out_of_reach", sentence + target.warning + assumption)

    factor = float(brentq(lambda trial: gaps_at(trial).mean(), *bracket, rtol=_TOLERANCE))
    scaled.constant(_FACTOR, factor, "estimated", f"The factor on {lever} that meets the goal")
    by_run = _factor_by_run(lambda trial: gaps_at(trial, with_errors=True), goal.between)
    size, unit = _size_of_lever(scaled, lever, factor, baseline, place)
    sentence = f"For {target.text}, change {name} by {factor - 1:+.1%} to {size:,.4g} {unit}".rstrip()
    sentence += _range_over_runs(by_run, size, factor, baseline.study.whatif.band)
    return Solution(scaled, "goal", sentence + target.warning + assumption)


def _bracket_nearest_to_one(factors: np.ndarray, gaps: np.ndarray) -> tuple[float, float] | None:
    """Two neighbouring factors between which the gap changes its sign; None if it never does."""
    crossings = np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)
    if not len(crossings):
        return None
    distances_from_one = np.abs(np.log(factors[crossings] * factors[crossings + 1]))
    nearest = crossings[distances_from_one.argmin()]
    return factors[nearest], factors[nearest + 1]


def _out_of_reach(name: str, target: Target, factors: np.ndarray, gaps: np.ndarray) -> str:
    tried = f"from {factors[0]:g} to {factors[-1]:g} times its size"
    least = target.spoken(gaps.min() + target.value)
    most = target.spoken(gaps.max() + target.value)
    return f"No value of {name} {tried} gives {target.text}: it stays between {least} and {most}."


def _size_of_lever(solved: Draft, lever: str, factor: float, baseline: Baseline, place: str) -> tuple[float, str]:
    """Its mean and its unit. Where the number of people is unknown, only the factor on it means anything."""
    size = measure_of(run_ensemble(solved, baseline, place), lever, solved.unit(lever), baseline)
    if size.unit == "people" and has_assumed_staff(solved):
        return factor, TIMES_TODAY
    return float(size.values.mean()), size.unit


def _range_over_runs(factor_by_run: np.ndarray, size: float, factor: float, band: float) -> str:
    """The sentence's end, such as ` (4.1 to 5.3).` The lever has this `size` at this `factor`."""
    meets = np.isfinite(factor_by_run)
    text = ""
    if meets.sum() > 1:
        factors = np.quantile(factor_by_run[meets], band_levels(band))
        least, most = factors * size / factor
        text = f" ({least:,.3g} to {most:,.3g})"
    if meets.all():
        return f"{text}."
    return f"{text}. In {1 - meets.mean():.0%} of the runs no value does."


def _factor_by_run(gaps_at: Callable[[np.ndarray], np.ndarray], between: tuple[float, float]) -> np.ndarray:
    """Each run's own factor, by bisecting the logarithms of all together; NaN where none meets the goal."""
    least, most = between
    gaps_at_least = gaps_at(np.array(least))
    gaps_at_most = gaps_at(np.array(most))
    lower = np.full(len(gaps_at_least), np.log(least))
    upper = np.full(len(gaps_at_least), np.log(most))
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        has_crossed = gaps_at(np.exp(middle)) * gaps_at_least <= 0
        lower = np.where(has_crossed, lower, middle)
        upper = np.where(has_crossed, middle, upper)
    ever_crosses = gaps_at_least * gaps_at_most <= 0
    return np.where(ever_crosses, np.exp((lower + upper) / 2), np.nan)
