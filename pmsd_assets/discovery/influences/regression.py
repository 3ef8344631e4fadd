"""How strongly a cause moves a flow whose level also wanders by itself.

A busy spell raises the backlog and goes on for a while, so a plain regression finds that the backlog raises the
arrivals. Here each week is first forecast from the flow's own past, and the cause must explain what that misses.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

# The ways in which a level may wander: the share of a week's surprise that moves it, and the share of it that is left
# a week later. The first is a level that stays.
_GAINS, _PERSISTENCES = np.array([(0, 0), *product((0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1), (0.5, 0.8, 0.92, 0.98, 1))]).T
# The first replay has this many weeks to learn from.
WEEKS_BEFORE_REPLAYS = 26
# So many weeks only give the level a value to start from.
_SETTLING_WEEKS = 2
# Before any week is seen, a slope is taken to be of about this size.
_USUAL_SLOPE = 0.5
# Keeps a divisor above 0.
_TINY = 1e-12


@dataclass(frozen=True)
class Slope:
    """One cause against one flow.

    Attributes:
        value: By how much the flow's logarithm rises with the cause.
        error: Its standard error; infinite if the cause never moved.
        replays: The weeks that were forecast from the weeks before them alone, with the cause and without it.
        gain: The share of their squared error that the cause took away.
    """

    value: float
    error: float
    replays: int
    gain: float

    @property
    def evidence(self) -> float:
        """Twice the logarithm of how much likelier the replayed weeks are with the cause."""
        return float(-self.replays * np.log1p(-min(self.gain, 1 - _TINY)))


def slope_of(flow: np.ndarray, cause: np.ndarray) -> Slope:
    """Both have a value per week, and `flow` is a logarithm."""
    if len(flow) <= _SETTLING_WEEKS + 3 or not np.ptp(cause):
        return Slope(0.0, np.inf, 0, 0.0)
    # Each of these is weeks by ways of wandering.
    series = np.array([flow, cause, np.ones(len(flow))])
    y, x, one = _surprises(series)[:, _SETTLING_WEEKS:]

    def so_far(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.cumsum(first * second, axis=0)

    # Least squares on the weeks up to each one: first on a constant, and then on the cause as well.
    ones = so_far(one, one) + _TINY
    mean_y = so_far(y, one) / ones
    mean_x = so_far(x, one) / ones
    spread_x = np.maximum(so_far(x, x) - mean_x**2 * ones, 0) + _TINY
    plain_squares = so_far(y, y) - mean_y**2 * ones
    slopes = (so_far(x, y) - mean_x * mean_y * ones) / spread_x
    squares = plain_squares - slopes**2 * spread_x

    plain_misses = y[1:] - mean_y[:-1] * one[1:]
    # A replay believes a slope as far as its few weeks allow.
    weeks_so_far = np.arange(1, len(y) + 1)[:, None]
    believed = slopes * spread_x / (spread_x + np.maximum(squares, 0) / weeks_so_far / _USUAL_SLOPE**2)
    news_in_the_cause = x[1:] - mean_x[:-1] * one[1:]
    misses = plain_misses - believed[:-1] * news_in_the_cause
    without = _replayed(plain_misses, plain_squares)
    with_cause = _replayed(misses, squares)
    gain = 1 - (with_cause @ with_cause + _TINY) / (without @ without + _TINY)

    # Ways of wandering that fit about as well all have their say, and their disagreement adds to the error.
    final_squares = np.maximum(squares[-1], _TINY)
    weights = _likelihoods(squares)[-1]
    value = np.average(slopes[-1], weights=weights)
    variances = final_squares / (len(y) - 2) / spread_x[-1] + (slopes[-1] - value) ** 2
    error = np.sqrt(np.average(variances, weights=weights))
    return Slope(float(value), float(error), len(without), float(gain))


def _surprises(series: np.ndarray) -> np.ndarray:
    """As series by weeks by ways of wandering: each week's value less the level that the weeks before it led to."""
    surprises = np.empty((*series.shape, len(_GAINS)))
    level = series[:, :1] * (_GAINS > 0) * _PERSISTENCES
    for week in range(series.shape[1]):
        surprises[:, week] = series[:, week, None] - level
        level = _PERSISTENCES * (level + _GAINS * surprises[:, week])
    return surprises


def _likelihoods(squares_so_far: np.ndarray) -> np.ndarray:
    """Up to each week, how likely each way of wandering is beside the likeliest."""
    squares = np.maximum(squares_so_far, _TINY)
    weeks = np.arange(1, len(squares) + 1)[:, None]
    return (squares.min(axis=1, keepdims=True) / squares) ** (weeks / 2)


def _replayed(misses: np.ndarray, squares_so_far: np.ndarray) -> np.ndarray:
    """Each later week's miss. The ways of wandering count by how well they had fitted before it."""
    return np.average(misses, axis=1, weights=_likelihoods(squares_so_far)[:-1])[WEEKS_BEFORE_REPLAYS:]
