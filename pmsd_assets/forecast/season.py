"""The yearly cycle of a flow: a factor for each day of the year, believed as far as the years agree.

Say that June had 50% more arrivals than the year around it. If every year's June had that, June's factor is near 1.5.
If the years differ as much as chance would make them, it is near 1.
"""

from functools import cache

import numpy as np

from pmsd_assets.equations.history import DAYS_A_YEAR, History
from pmsd_assets.forecast import constants
from pmsd_assets.forecast.recency import batch_size
from pmsd_assets.sdlog.catalogue import DAY_OF_YEAR

# A shorter log cannot tell a cycle from a trend.
_FEWEST_DAYS = 400
_MOST_YEARS = 10
# The sparse steps before this share of the flow are no part of a year.
_START_UP_SHARE = 0.01
# A year's weight halves over this many years.
_HALF_LIFE_YEARS = 2
# In days: the broad cycle, such as a busy summer; and what is left on single weeks, such as a quiet Christmas.
_BROAD_DAYS = 20
_SHARP_DAYS = 3
# Even a season that was always empty may have some cases.
_LEAST_FACTOR = 0.02
# Keeps a divisor above 0.
_TINY = 1e-12


def season_of(counts: np.ndarray, expected: np.ndarray, history: History) -> np.ndarray | None:
    """Learn the cycle.

    Args:
        counts: The flow in each step.
        expected: What it would be with no cycle, at any steady level.
        history: Gives each step's day of the year.

    Returns:
        A factor for each of the `DAYS_A_YEAR`, with a mean of 1; None if the log is too short to have one.
    """
    steps_a_year = round(DAYS_A_YEAR / history.step_days)
    start_up = np.searchsorted(np.cumsum(counts), _START_UP_SHARE * counts.sum())
    used = slice(max(start_up, len(counts) - _MOST_YEARS * steps_a_year), None)
    counts = counts[used]
    days = len(counts) * history.step_days
    if days < _FEWEST_DAYS or steps_a_year < 2 or not counts.any():
        return None
    at_the_year_s_level = expected[used] * _yearly_levels(counts, expected[used], steps_a_year)
    day_of_year = history.values[DAY_OF_YEAR][used].astype(int)
    came = _by_year_and_day(counts, day_of_year, steps_a_year)
    usual = _by_year_and_day(at_the_year_s_level, day_of_year, steps_a_year)
    weights = _year_weights(usual, _by_year_and_day(np.ones(len(counts)), day_of_year, steps_a_year))

    batch = batch_size(counts, history, at_the_year_s_level)
    further_years = days / DAYS_A_YEAR - 1
    factors = np.ones(DAYS_A_YEAR)
    for width, first_belief in ((_BROAD_DAYS, constants.FIRST_YEAR_BELIEF), (_SHARP_DAYS, 0.0)):
        smoothing = _smoothing(max(width, round(history.step_days / 2)))
        smoothed_came = weights * came @ smoothing
        smoothed_usual = weights * usual * factors @ smoothing
        surplus, agreement = _shared_surplus(smoothed_came, smoothed_usual)
        # Even a first year's cycle is believed only as far as it stands out from chance.
        squares_by_chance = batch * (weights**2 * usual).sum() * (smoothing[0] ** 2).sum()
        squares = ((smoothed_came - smoothed_usual).sum(axis=0) ** 2).sum()
        beyond_chance = max(1 - squares_by_chance / max(squares, _TINY), 0)
        belief = (further_years * agreement + first_belief * beyond_chance) / (further_years + 1)
        factors = factors * (1 + belief * surplus)
    return np.maximum(factors / factors.mean(), _LEAST_FACTOR)


def _yearly_levels(counts: np.ndarray, expected: np.ndarray, steps_a_year: int) -> np.ndarray:
    """For each step, the level of the whole year around it. Near the log's ends, that of its first or last year."""
    first_steps = np.clip(np.arange(len(counts)) - steps_a_year // 2, 0, len(counts) - steps_a_year)

    def in_that_year(values: np.ndarray) -> np.ndarray:
        so_far = np.append(0, np.cumsum(values))
        return so_far[first_steps + steps_a_year] - so_far[first_steps]

    return in_that_year(counts) / np.maximum(in_that_year(expected), _TINY)


def _by_year_and_day(values: np.ndarray, day_of_year: np.ndarray, steps_a_year: int) -> np.ndarray:
    """Sums as years by days. The first row is the year that ends today."""
    years_ago = np.arange(len(values))[::-1] // steps_a_year
    years = years_ago[0] + 1
    return np.bincount(years_ago * DAYS_A_YEAR + day_of_year, values, years * DAYS_A_YEAR).reshape(years, -1)


def _year_weights(usual: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A column. Late years count most. A busy year says more than a quiet one, but not by all its cases."""
    recency = 0.5 ** (np.arange(len(usual)) / _HALF_LIFE_YEARS)
    cases_a_step = usual.sum(axis=1) / steps.sum(axis=1)
    return (recency / np.sqrt(cases_a_step + _TINY))[:, None]


@cache
def _smoothing(width_days: int) -> np.ndarray:
    """A matrix that spreads each day over its neighbours, in a bell curve that passes New Year."""
    days = np.arange(DAYS_A_YEAR)
    apart = np.abs(days[:, None] - days)
    distance = np.minimum(apart, DAYS_A_YEAR - apart)
    return np.exp(-((distance / width_days) ** 2) / 2) + _TINY


def _shared_surplus(came: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, float]:
    """By day, the share by which more came than usual; and how much of that the years have in common, from 0 to 1.

    The arguments are years by days. Chance adds to a year's product with itself, but not to that with another year.
    """
    surplus = came - usual

    def of_all_pairs(values: np.ndarray) -> float:
        return float((values.sum(axis=0) ** 2).sum())

    def of_different_years(values: np.ndarray) -> float:
        return of_all_pairs(values) - float((values**2).sum())

    variance = of_all_pairs(surplus) / max(of_all_pairs(usual), _TINY)
    shared_variance = of_different_years(surplus) / max(of_different_years(usual), _TINY)
    agreement = np.clip(shared_variance / max(variance, _TINY), 0, 1)
    return surplus.sum(axis=0) / np.maximum(usual.sum(axis=0), _TINY), float(agreement)
