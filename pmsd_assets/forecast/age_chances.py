"""The chance to finish at each age, which the ageing chain is built from.

If 40 cases were three days old at the start of some day, and 10 of them finished on it, the chance at that age is 25%.
Open cases count for as long as they were seen, so those that have not finished yet bias nothing.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pmsd_assets.equations.expression import Expr
from pmsd_assets.equations.history import DAYS_A_YEAR, STILL_THERE, History, Stays
from pmsd_assets.forecast.observed_stock import ObservedStock
from pmsd_assets.forecast.recency import fading_weights, memory_weights, recent_correction, without_one_offs
from pmsd_assets.forecast.weekly_profile import Profile, profile_values, rate_profile
from pmsd_assets.forecast.yearly import YearlyPattern, open_share
from pmsd_assets.sdlog.catalogue import STOCK

# Each of the first ages has a stage of its own. After them, each stage begins at this multiple of the one before.
_SINGLE_AGES = 14
_AGE_RATIO = 1.3
# The same for a part of the process, of which a model may have dozens.
_SINGLE_AGES_OF_A_PART = 2
_AGE_RATIO_OF_A_PART = 2.0
# At ages at which no case has finished yet, the chance of the age before weighs as much as this many finishes.
_NEIGHBOUR_FINISHES = 0.3
# The chances by age and the calendar's pace depend on each other, so they are fitted in turn this many times.
_FITTING_ROUNDS = 2
# The pace of finishing is compared between stretches of this many days.
_STRETCH_DAYS = 28
# Keeps a divisor above 0.
_TINY = 1e-9


@dataclass(frozen=True)
class AgeChances:
    """What the steps so far show of one stock.

    Attributes:
        bounds: The age in steps at which each stage begins.
        chances: Per stage, the chance to leave in a step of average pace.
        pace: The factor by the week, the influences and the drivers.
        yearly: The factors by season and holidays.
        correction: The factor by which the last weeks differ from all that.
        pace_error: By how much the pace of a month differs from the usual one: a standard deviation of its logarithm.
    """

    bounds: list[int]
    chances: np.ndarray
    pace: Expr
    yearly: YearlyPattern
    correction: float
    pace_error: float

    @classmethod
    def of(cls, stock: ObservedStock) -> "AgeChances":
        """Learn them from a stock whose history has its cohorts."""
        history = stock.history
        stays = history.stays[STOCK + stock.scope]
        bounds = _age_bounds(stays, len(history), is_part=bool(stock.scope))
        held, left = _counts_by_stage(stays, bounds, len(history))
        finishes = left.sum(axis=0)
        weights = memory_weights(history)

        # The drivers explain why the pace changes, so neither the year nor the last weeks are learnt on top of that.
        is_driven = bool(stock.drivers)
        by_influences = stock.by_influences
        yearly = YearlyPattern() if is_driven or stock.scope else _yearly_pattern(held * by_influences, left, history)
        explained = yearly.factors(history) * by_influences
        weekly_pace, at_mean_pace = _weekly_pace(held * explained, left, history, weights)
        pace = stock.pace(finishes, at_mean_pace / by_influences, weights)
        exposure = held * explained * weekly_pace
        chances = _mean_chances(left, exposure, weights)
        correction = 1.0
        if not is_driven:
            usual_finishes = without_one_offs(finishes, chances @ exposure, history)
            usually_left = left * usual_finishes / np.maximum(finishes, _TINY)
            chances = _mean_chances(usually_left, exposure, weights)
            correction = recent_correction(usual_finishes, chances @ exposure, history)
        pace_error = _pace_error(stock, explained * (chances @ held))
        return cls(bounds, open_share(history) * chances, pace, yearly, correction, pace_error)

    def stage_at(self, ages: np.ndarray) -> np.ndarray:
        """The number of each age's stage; -1 for the step of arrival."""
        return np.searchsorted(self.bounds, ages, "right") - 1


def releases_by_age(stock: ObservedStock) -> tuple[np.ndarray, np.ndarray]:
    """Per step, the cases that left after their first step, and those that their ages and the calendar called for."""
    history = stock.history
    stays = history.stays[STOCK + stock.scope]
    held, left = _counts_by_stage(stays, _age_bounds(stays, len(history), is_part=False), len(history))
    exposure = held * _yearly_pattern(held, left, history).factors(history)
    weekly_pace, at_mean_pace = _weekly_pace(exposure, left, history, np.ones(len(history)))
    return left.sum(axis=0), weekly_pace * at_mean_pace


def same_step_shares(stock: ObservedStock, on_holidays: YearlyPattern) -> tuple[Profile, float]:
    """By calendar slot, the share of the arrivals that finishes in the step in which it came; and its correction."""
    history = stock.history
    exposure = stock.inflow * on_holidays.factors(history)
    shares = rate_profile(stock.passed, exposure, history.slots, memory_weights(history))
    expected = exposure * profile_values(shares, history.slots)
    return shares, recent_correction(stock.passed, expected, history)


def _age_bounds(stays: Stays, steps: int, is_part: bool) -> list[int]:
    """The age at which each stage begins, up to the oldest that a case has reached."""
    single_ages = _SINGLE_AGES_OF_A_PART if is_part else _SINGLE_AGES
    ratio = _AGE_RATIO_OF_A_PART if is_part else _AGE_RATIO
    ages_reached = np.minimum(stays.left, steps) - stays.entered
    oldest = ages_reached.max(initial=1)
    bounds = []
    age = 1
    while age <= oldest:
        bounds.append(age)
        age = age + 1 if age < single_ages else round(age * ratio)
    return bounds


def _counts_by_stage(stays: Stays, bounds: list[int], steps: int) -> tuple[np.ndarray, np.ndarray]:
    """As stages by steps: the cases in a stage at the step's start, and those of them that leave."""

    def cases_per_step(step_of_cohort: np.ndarray, cases: np.ndarray) -> np.ndarray:
        # Whatever happens after the last step falls into one more, which is dropped.
        return np.bincount(np.minimum(step_of_cohort, steps), cases, minlength=steps + 1)[:steps]

    held = []
    left = []
    for first_age, next_age in pairwise([*bounds, STILL_THERE]):
        reaches_stage = stays.left >= stays.entered + first_age
        cases = stays.cases[reaches_stage]
        entered = stays.entered[reaches_stage]
        leaves_stock = stays.left[reaches_stage]
        outgrows_stage = entered + next_age
        coming = cases_per_step(entered + first_age, cases)
        gone = cases_per_step(np.minimum(leaves_stock + 1, outgrows_stage), cases)
        held.append(np.cumsum(coming - gone))
        leaves_here = leaves_stock < outgrows_stage
        left.append(cases_per_step(leaves_stock[leaves_here], cases[leaves_here]))
    return np.array(held, float), np.array(left, float)


def _yearly_pattern(held: np.ndarray, left: np.ndarray, history: History) -> YearlyPattern:
    """From how many cases left, beside those that their ages called for. The counts are stages by steps."""
    # A short memory would take this season's chances for the usual ones.
    weights = fading_weights(history, 2 * DAYS_A_YEAR)
    weekly_pace, at_mean_pace = _weekly_pace(held, left, history, weights)
    return YearlyPattern.of(left.sum(axis=0), weekly_pace * at_mean_pace, history)


def _weekly_pace(
    exposure: np.ndarray, left: np.ndarray, history: History, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per step, the pace of its place in the week, and the cases that would leave at an average one."""
    finishes = left.sum(axis=0)
    pace = np.ones(len(history))
    for _ in range(_FITTING_ROUNDS):
        at_mean_pace = _mean_chances(left, exposure * pace, weights) @ exposure
        pace = profile_values(rate_profile(finishes, at_mean_pace, history.slots, weights), history.slots)
    return pace, at_mean_pace


def _mean_chances(left: np.ndarray, exposure: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Per stage, the cases that left over those that could have.

    A young log has seen few cases reach its oldest stages, and none leave them. Each of those keeps the chance of the
    stage before, as far as its cases do not speak against that.
    """
    exposed = exposure @ weights
    chances = (left @ weights) / np.maximum(exposed, _TINY)
    last_with_finishes = np.flatnonzero(chances).max(initial=0)
    for stage in range(last_with_finishes + 1, len(chances)):
        expected_finishes = chances[stage - 1] * exposed[stage]
        chances[stage] = chances[stage - 1] * _NEIGHBOUR_FINISHES / (_NEIGHBOUR_FINISHES + expected_finishes)
    return chances


def _pace_error(stock: ObservedStock, expected_releases: np.ndarray) -> float:
    """Compares, stretch by stretch, the rate at which cases finished with the one that their ages called for."""
    history = stock.history
    weights = memory_weights(history)
    steps_ago = np.arange(len(history))[::-1]
    stretch = steps_ago // max(1, round(_STRETCH_DAYS / history.step_days))
    could_finish = np.bincount(stretch, stock.level + stock.inflow)

    def log_rate(finishes: np.ndarray) -> np.ndarray:
        finished = np.minimum(np.bincount(stretch, finishes), could_finish)
        # One more case of each kind keeps the logarithms finite.
        share = (finished + 1) / (could_finish + 2)
        return np.log(-np.log1p(-share))

    passing_share = (stock.passed @ weights) / max(stock.inflow @ weights, _TINY)
    expected = expected_releases + passing_share * stock.inflow
    missed = log_rate(stock.passed + stock.released) - log_rate(expected)
    mean_square = np.average(missed**2, weights=np.bincount(stretch, weights))
    return float(np.sqrt(mean_square))
