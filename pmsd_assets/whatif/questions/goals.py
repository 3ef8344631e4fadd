"""Goal seeking: the factor on one lever at which a result takes a value."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Goal
from pmsd_assets.errors import InputError
from pmsd_assets.progress import progress
from pmsd_assets.sdlog.catalogue import ARRIVALS, split_name
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.changes import lever_of, require_path, those_with_a_path
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import TIMES_TODAY, band_levels, measure_of, run_ensemble
from pmsd_assets.whatif.levers.activities import WAIT
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.levers.pool_levers import has_assumed_staff, premise_of, runs_with_full_staff
from pmsd_assets.whatif.questions.sensitivity import with_main_levers
from pmsd_assets.whatif.questions.targets import Target
from pmsd_assets.whatif.spans import plain_number
from pmsd_assets.whatif.usual import BaselineRuns

_FACTOR = "change_goal.factor"
# A goal is first bracketed on a geometric grid of so many factors.
_GRID_POINTS = 9
# Its factor is then found to this relative tolerance; to the second if it is only a suggestion.
_TOLERANCE = 1e-4
_ROUGH_TOLERANCE = 1e-2
# The rounds of bisection that find each run's own factor.
_HALVINGS = 8
# A result that moves by less than this share of the target does not move.
_ROUNDING = 1e-9
# A factor that is this near to 1 is no change.
_NO_CHANGE = 0.005
# Where people cannot reach a goal, these levers are tried between these factors.
_OTHER_LEVERS = (WAIT, ARRIVALS)
_OTHER_FACTORS = np.array([0.05, 0.25, 0.5, 1, 2])

# From a factor on the lever, one for all runs or one for each, to a number per run.
_ByRun = Callable[[float | np.ndarray], np.ndarray]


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

    If the goal has a probability, it is the factor at which that share of the runs meets the target. Those runs draw
    what is in doubt, and have the model's errors.

    Args:
        draft: The scenario's model, which is not changed.
        goal: The lever by the model's name, the result, its target and the range of factors to try.
        runs: The baseline's ensembles.
        place: Where the goal is written, for error messages.

    Returns:
        The model with that factor, and a sentence that gives the lever's size with its range over the runs, and the
        probability that it suffices. If no factor meets the goal, the sentence says what can be reached.

    Raises:
        InputError: If the lever or the result is unknown, or the one has no effect on the other.
    """
    baseline = runs.baseline
    lever, _ = lever_of(draft, goal.lever, place)
    require_path(draft, lever, place)
    name = everyday_name(lever, baseline)
    scaled = draft.scaled(lever, _FACTOR)
    target = Target(goal.result, goal.value, draft, runs, False, place)
    in_doubt = Target(goal.result, goal.value, draft, runs, True, place)
    gaps_at = _gaps(scaled, target, place)

    def margins_at(factor: float | np.ndarray) -> np.ndarray:
        values = run_ensemble(scaled, baseline, place, {_FACTOR: np.asarray(factor)}, doubting=True)
        return in_doubt.margins(values) + _ROUNDING

    def miss_at(factor: float) -> float:
        if goal.probability:
            return float(np.quantile(margins_at(factor), 1 - goal.probability, method="lower"))
        return float(gaps_at(factor).mean())

    factors = np.geomspace(*goal.between, _GRID_POINTS)
    misses = np.array([miss_at(factor) for factor in progress(factors, "seeking the goal")])
    is_about_people = split_name(lever)[0] == "staff"
    is_flat = np.ptp(misses) <= _ROUNDING * (1 + abs(target.value))
    # That people do nothing for the backlog is an answer, and no mistake in the question.
    is_a_fair_question = target.is_service_level or (is_about_people and goal.result not in draft.equations)
    if is_flat and not is_a_fair_question:
        raise InputError(place, f"{name!r} has no effect on {goal.result!r}", "Choose another lever.")
    factor = _root(miss_at, factors, misses, _TOLERANCE)
    if factor is None:
        results = np.array([gaps_at(factor).mean() for factor in factors]) if goal.probability else misses
        sentence = _out_of_reach(name, target, goal, results + target.value)
        if is_about_people:
            sentence += what_else_would(draft, target, place)
        return Solution(draft, "goal_out_of_reach", sentence + target.warning)

    premise = premise_of(draft, lever)
    if premise and not goal.probability and abs(factor - 1) < _NO_CHANGE:
        # Without a queue, more demand lengthens no stay. That nobody more is needed would rest on that alone.
        factor = _factor_for_the_mean(_gaps(scaled, in_doubt, place), factors, _TOLERANCE) or factor
    by_run = _factor_by_run(margins_at, goal.between)
    probability = goal.probability or np.mean(margins_at(factor) >= 0)
    scaled.constant(_FACTOR, factor, "estimated", f"The factor on {lever} that meets the goal")
    size, unit = _size_of_lever(scaled, lever, factor, baseline, place)
    sentence = f"For {target.text}, change {name} by {factor - 1:+z.1%} to {plain_number(size)} {unit}".rstrip()
    sentence += _range_over_runs(by_run, size, factor, baseline.study.whatif.band)
    sentence += f" The chance to do at least so well is then {probability:.0%}."
    if premise:
        if_full = by_run[runs_with_full_staff(draft, runs.usual_in_doubt)]
        if np.isfinite(if_full).mean() > 1 / 2:
            sentence += f" If {premise}, it takes about {np.nanmedian(if_full) - 1:+z.0%}."
    return Solution(scaled, "goal", sentence + target.warning)


def what_else_would(draft: Draft, target: Target, place: str) -> str:
    """A sentence on the other levers at which the target's mean is met; '' if it is met already."""
    baseline = target.runs.baseline
    draft = with_main_levers(draft, baseline)
    ways = []
    levers = those_with_a_path(draft, [name for name in _OTHER_LEVERS if name in draft.levers])
    for lever in levers:
        gaps_at = _gaps(draft.scaled(lever, _FACTOR), target, place)
        if (gaps_at(1.0).mean() >= 0) == target.is_least:
            return ""
        if factor := _factor_for_the_mean(gaps_at, _OTHER_FACTORS, _ROUGH_TOLERANCE):
            ways.append(f"{everyday_name(lever, baseline)} by {factor - 1:+z.0%}")
    if not ways:
        names = " or of ".join(everyday_name(lever, baseline) for lever in levers)
        return f" Nor does any change of {names} alone, down to a twentieth." if levers else ""
    return f" With today's people, the mean meets it if you change {', or '.join(ways)}."


def _gaps(scaled: Draft, target: Target, place: str) -> _ByRun:
    """The result minus its target."""

    def gaps_at(factor: float | np.ndarray) -> np.ndarray:
        values = run_ensemble(scaled, target.runs.baseline, place, {_FACTOR: np.asarray(factor)}, target.is_doubting)
        return target.values(values) - target.value

    return gaps_at


def _factor_for_the_mean(gaps_at: _ByRun, factors: np.ndarray, tolerance: float) -> float | None:
    def miss_at(factor: float) -> float:
        return float(gaps_at(factor).mean())

    return _root(miss_at, factors, np.array([miss_at(factor) for factor in factors]), tolerance)


def _root(miss_at: Callable[[float], float], factors: np.ndarray, misses: np.ndarray, tolerance: float) -> float | None:
    """The factor nearest to 1 at which the miss changes its sign; None if it does so between no two `factors`."""
    from scipy.optimize import brentq

    crossings = np.flatnonzero(misses[:-1] * misses[1:] <= 0)
    if not len(crossings):
        return None
    distances_from_one = np.abs(np.log(factors[crossings] * factors[crossings + 1]))
    nearest = crossings[distances_from_one.argmin()]
    return float(brentq(miss_at, factors[nearest], factors[nearest + 1], rtol=tolerance))


def _out_of_reach(name: str, target: Target, goal: Goal, results: np.ndarray) -> str:
    tried = "from {:g} to {:g} times its size".format(*goal.between)
    how_sure = f" with a probability of {goal.probability:.0%}" if goal.probability else ""
    least = target.spoken(results.min())
    most = target.spoken(results.max())
    return f"No value of {name} {tried} gives {target.text}{how_sure}: it stays between {least} and {most}."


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
        text = f" ({plain_number(least)} to {plain_number(most)})"
    if meets.all():
        return f"{text}."
    return f"{text}. In {1 - meets.mean():.0%} of the runs no value does."


def _factor_by_run(gaps_at: _ByRun, between: tuple[float, float]) -> np.ndarray:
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
