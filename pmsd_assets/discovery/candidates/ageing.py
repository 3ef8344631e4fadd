"""The ageing chain: open cases by age, each age with its own chance to finish.

Open cases count for as long as they were seen, so those that have not finished yet bias nothing.
"""

from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from pmsd_assets.discovery.candidates.profile import (
    fading_weights,
    profile_expression,
    profile_values,
    rate_profile,
    without_bursts,
)
from pmsd_assets.discovery.candidates.protocol import NotApplicableError, Problem
from pmsd_assets.discovery.candidates.regression import Fitted
from pmsd_assets.discovery.candidates.structures import FLOW_UNIT, ObservedStock
from pmsd_assets.equations.equation import STEP_NUMBER, Contents, Equation, balance
from pmsd_assets.equations.expression import Expr, Number, Ref, call, rounded, total, weighted_sum
from pmsd_assets.equations.history import STILL_THERE, History, Stays
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK

PACE, _RECENCY = "pace", "weight_of_recent_weeks"
# Each of the first ages has a stage of its own. After them, each stage begins at this multiple of the one before.
_SINGLE_AGES, _AGE_RATIO = 14, 1.3
# The same for a part of the process, of which a model may have dozens.
_SINGLE_AGES_OF_A_PART, _AGE_RATIO_OF_A_PART = 2, 2.0
# In days: a chance is learnt from the long memory, and corrected by the recent one. The correction then fades.
_LONG_HALF_LIFE, _RECENT_HALF_LIFE, _FADING_HALF_LIFE = 120, 14, 30
# The long memory weighs as much as this many recent finishes.
_PRIOR_FINISHES = 5
# The chances by age and the calendar's pace depend on each other, so they are fitted in turn this many times.
_FITTING_ROUNDS = 2
# Keeps a divisor above 0, and a chance to stay within 0 and 1.
_TINY = 1e-9


@dataclass(frozen=True)
class ByAge:
    """The finish rate of the whole process: a share of the arrivals at once, and the others by their age.

    Attributes:
        driven: Whether the problem's drivers may change the pace.
    """

    driven: bool = False

    def __call__(self, problem: Problem, history: History, /) -> Fitted:
        if self.driven and not problem.drivers:
            raise NotApplicableError("no exogenous or forced variable could drive it")
        stock = ObservedStock.of(history, "", None, problem.drivers if self.driven else ())
        share = Equation("same_step_share", _same_step_share(stock))
        released, helpers = ageing_chain(stock, (1 - Ref(share.name)) * Ref(ARRIVALS))
        return Equation(FINISHES, Ref(share.name) * Ref(ARRIVALS) + released), share, *helpers


def ageing_chain(stock: ObservedStock, staying: Expr) -> tuple[Expr, list[Equation]]:
    """Stages by age in steps, each with its own chance of leaving, times the calendar's pace.

    Args:
        stock: The stock as it was observed.
        staying: The inflow that does not leave in the same step, in cases per step.

    Returns:
        The cases released per step, and the equations of the stages and their flows.

    Raises:
        NotApplicableError: If the stock has no cohorts.
    """
    stays = stock.history.stays.get(STOCK + stock.scope)
    if stays is None:
        raise NotApplicableError("the ages of cases are unknown")
    steps = len(stock.level)
    bounds = _age_bounds(stays, steps, is_part=bool(stock.scope))
    chances, corrections, pace = _chances_and_pace(stock, *_counts_by_stage(stays, bounds, steps))
    intensity = Equation(stock.helper(PACE), pace)
    inflow = Equation(stock.helper("into_age_1"), staying, FLOW_UNIT)
    since_the_fit = call("max", 0, Ref(STEP_NUMBER) - steps)
    recency = call("^", rounded(0.5 ** (stock.history.step_days / _FADING_HALF_LIFE)), since_the_fit)
    equations, exits = [intensity, Equation(stock.helper(_RECENCY), recency), inflow], []
    for chance, correction, (low, high) in zip(chances, corrections, zip_longest(bounds, bounds[1:]), strict=True):
        stage = stock.helper(f"age_{low}")
        leaving = call("min", 1, _corrected(chance, correction, stock) * Ref(intensity.name)) * Ref(stage, 1)
        outflows = [Equation(stock.helper(f"leaving_age_{low}"), leaving, FLOW_UNIT)]
        exits.append(Ref(outflows[0].name))
        if high:
            onward = Ref(stage, 1) - exits[-1]
            onward = onward if high - low == 1 else rounded(_oldest_share(chance * correction, high - low)) * onward
            outflows.append(Equation(stock.helper(f"into_age_{high}"), onward, FLOW_UNIT))
        level = balance(stage, [inflow.name], [flow.name for flow in outflows])
        equations += [*outflows, Equation(stage, level, "cases", Contents(STOCK + stock.scope, 1.0, low, high))]
        inflow = outflows[-1]
    return total(exits), equations


def _corrected(value: float, correction: float, stock: ObservedStock) -> Expr:
    """The value times the correction at first, and the value alone in the long run."""
    recent_part = rounded(value * (correction - 1)), Ref(stock.helper(_RECENCY))
    return weighted_sum(Number(rounded(value)), [recent_part])


def _same_step_share(stock: ObservedStock) -> Expr:
    """By calendar slot, the share of the arrivals that finishes in the step in which it came."""
    history = stock.history
    shares = rate_profile(stock.passed, stock.inflow, history.slots, fading_weights(history, _LONG_HALF_LIFE))
    correction = _lately(stock.passed, stock.inflow * profile_values(shares, history.slots), history)
    return call("min", 1, profile_expression(shares) * _corrected(1, float(correction), stock))


def _chances_and_pace(stock: ObservedStock, held: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray, Expr]:
    """Each stage's chance to leave in a step of average pace, its recent correction, and that pace.

    The counts are stages by steps.
    """
    history = stock.history
    weights, pace = fading_weights(history, _LONG_HALF_LIFE), np.ones(len(history))

    def mean_chances(exits: np.ndarray) -> np.ndarray:
        exposure = (held * pace) @ weights
        # An age that no case was seen at takes the chance of the one before it.
        seen = np.maximum.accumulate(np.where(exposure > 0, np.arange(len(held)), 0))
        return ((exits @ weights) / np.maximum(exposure, _TINY))[seen]

    finishes = left.sum(axis=0)
    for _ in range(_FITTING_ROUNDS):
        at_mean_pace = mean_chances(left) @ held
        pace = profile_values(rate_profile(finishes, at_mean_pace, history.slots, weights), history.slots)
    expression = stock.pace(finishes, at_mean_pace, weights)
    if stock.drivers:
        # The drivers explain why the pace changes, so the latest steps must not be learnt on top of that.
        return mean_chances(left), np.ones(len(held)), expression
    # A day on which old cases are closed in bulk says little of the days to come.
    left = left * without_bursts(finishes, mean_chances(left) @ held * pace) / np.maximum(finishes, _TINY)
    chances = mean_chances(left)
    return chances, _lately(left, chances[:, None] * held * pace, history), expression


def _lately(observed: np.ndarray, expected: np.ndarray, history: History) -> np.ndarray:
    """The recent finishes over those that the long memory expects, drawn towards 1 where they are few."""
    weights = fading_weights(history, _RECENT_HALF_LIFE)
    return np.asarray((observed @ weights + _PRIOR_FINISHES) / (expected @ weights + _PRIOR_FINISHES))


def _oldest_share(chance: float, ages: int) -> float:
    """The share of a stage's cases that has the last of its ages, if cases enter steadily."""
    staying = float(np.clip(1 - chance, _TINY, 1 - _TINY))
    return staying ** (ages - 1) * (1 - staying) / (1 - staying**ages)


def _age_bounds(stays: Stays, steps: int, is_part: bool) -> list[int]:
    """The age at which each stage begins, up to the oldest that a case has reached."""
    singles, ratio = (_SINGLE_AGES_OF_A_PART, _AGE_RATIO_OF_A_PART) if is_part else (_SINGLE_AGES, _AGE_RATIO)
    oldest = (np.minimum(stays.left, steps) - stays.entered).max(initial=1)
    bounds = [1]
    while (following := bounds[-1] + 1 if bounds[-1] < singles else round(bounds[-1] * ratio)) <= oldest:
        bounds.append(following)
    return bounds


def _counts_by_stage(stays: Stays, bounds: list[int], steps: int) -> tuple[np.ndarray, np.ndarray]:
    """As stages by steps: the cases in a stage at the step's start, and those of them that leave."""

    def per_step(step: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(np.minimum(step[chosen], steps), stays.cases[chosen], minlength=steps + 1)[:steps]

    held, left = [], []
    for low, high in pairwise([*bounds, STILL_THERE]):
        first, stop = stays.entered + low, stays.entered + high
        reached = stays.left >= first
        gone = np.minimum(stays.left + 1, stop)
        held.append(np.cumsum(per_step(first, reached) - per_step(gone, reached)))
        left.append(per_step(stays.left, reached & (stays.left < stop)))
    return np.array(held, float), np.array(left, float)
