"""Goal seeking: the factor on one lever at which a result takes a value."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Goal
from pmsd_assets.errors import InputError
from pmsd_assets.progress import progress
from pmsd_assets.whatif.changes import lever_of, require_path
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import TIMES_TODAY, measure_of, run_ensemble
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.levers.pool_levers import has_assumed_staff, premise_of
from pmsd_assets.whatif.questions.targets import Target
from pmsd_assets.whatif.usual import BaselineRuns

_FACTOR = "change_goal.factor"
# A goal is bracketed on a geometric grid of factors, and then solved to this relative tolerance.
_GRID_POINTS, _TOLERANCE = 9, 1e-4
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

    baseline, lever = runs.baseline, lever_of(draft, goal.lever, place)[0]
    require_path(draft, lever, place)
    premise, name, scaled = premise_of(draft, lever), everyday_name(lever, baseline), draft.scaled(lever, _FACTOR)
    target = Target(goal.result, goal.value, draft, runs, bool(premise), place)
    assumption = f" That holds if {premise}." if premise else ""

    def gaps_at(factor: float | np.ndarray, with_errors: bool = False) -> np.ndarray:
        values = run_ensemble(scaled, baseline, place, {_FACTOR: np.asarray(factor)}, bool(premise))
        return target.values(values, with_errors and target.is_service_level) - target.value

    factors = np.geomspace(*goal.between, _GRID_POINTS)
    means = np.array([gaps_at(factor).mean() for factor in progress(factors, "seeking the goal")])
    if np.ptp(means) <= _ROUNDING * (1 + abs(target.value)) and not target.is_service_level:
        raise InputError(place, f"{name!r} has no effect on {goal.result!r}", "Choose another lever.")
    crossings = np.flatnonzero(means[:-1] * means[1:] <= 0)
    if not len(crossings):
        tried = f"from {factors[0]:g} to {factors[-1]:g} times its size"
        reached = " and ".join(target.spoken(gap + target.value) for gap in (means.min(), means.max()))
        sentence = f"No value of {name} {tried} gives {target.text}: it stays between {reached}."
        return Solution(draft, "goal_out_of_reach", sentence + target.warning + assumption)
    low = min(crossings, key=lambda index: abs(np.log(factors[index] * factors[index + 1])))
    factor = float(brentq(lambda trial: gaps_at(trial).mean(), factors[low], factors[low + 1], rtol=_TOLERANCE))
    scaled.constant(_FACTOR, factor, "estimated", f"The factor on {lever} that meets the goal")
    by_run = _factor_by_run(lambda trial: gaps_at(trial, with_errors=True), goal.between)
    size = measure_of(run_ensemble(scaled, baseline, place), lever, draft.unit(lever), baseline)
    mean, unit = float(size.values.mean()), size.unit
    if unit == "people" and has_assumed_staff(draft):
        mean, unit = factor, TIMES_TODAY
    sentence = f"For {target.text}, change {name} by {factor - 1:+.1%} to {mean:,.4g} {unit}".rstrip()
    if (meets := np.isfinite(by_run)).sum() > 1:
        band = baseline.study.whatif.band
        least, most = np.quantile(by_run[meets], [(1 - band) / 2, (1 + band) / 2]) * mean / factor
        sentence += f" ({least:,.3g} to {most:,.3g})"
    sentence += "." if meets.all() else f". In {1 - meets.mean():.0%} of the runs no value does."
    return Solution(scaled, "goal", sentence + target.warning + assumption)


def _factor_by_run(gaps_at: Callable[[np.ndarray], np.ndarray], between: tuple[float, float]) -> np.ndarray:
    """Each run's own factor, by bisecting the logarithms of all together; NaN where none meets the goal."""
    first, last = (gaps_at(np.array(bound)) for bound in between)
    lower, upper = (np.full(len(first), np.log(bound)) for bound in between)
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        beyond = gaps_at(np.exp(middle)) * first <= 0
        lower, upper = np.where(beyond, lower, middle), np.where(beyond, middle, upper)
    return np.where(first * last <= 0, np.exp((lower + upper) / 2), np.nan)
