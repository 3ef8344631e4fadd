"""The distribution closest to a variable's values, by the Kolmogorov-Smirnov distance."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Closest:
    """The family is set by the values' mean and standard deviation, so `p_value` errs on the high side."""

    family: str
    distance: float
    p_value: float


def closest_distribution(values: np.ndarray) -> Closest:
    """Whole numbers from 0 up are counts, and meet discrete families only."""
    from scipy.stats import kstwo

    if not np.ptp(values):
        return Closest("constant", 0.0, 1.0)
    are_counts = bool((values >= 0).all() and (values == values.round()).all())
    points, repeats = np.unique(values, return_counts=True)
    reached = np.cumsum(repeats) / len(values)
    distances = {
        # Just below a count, a discrete distribution has not yet made its jump either.
        name: max(
            np.abs(reached - cdf(points)).max(),
            np.abs(reached - repeats / len(values) - cdf(points - are_counts)).max(),
        )
        for name, cdf in _families(values.mean(), values.std(ddof=1), are_counts, values.min())
    }
    # A family with fewer parameters comes first, and yields only to a clearly closer one.
    slack = 0.25 / np.sqrt(len(values))
    family = next(name for name, distance in distances.items() if distance <= min(distances.values()) + slack)
    return Closest(family, float(distances[family]), float(kstwo.sf(distances[family], len(values))))


def _families(mean: float, spread: float, are_counts: bool, least: float) -> Iterator[tuple[str, Any]]:
    from scipy import stats

    if are_counts:
        yield "poisson", lambda x: stats.poisson.cdf(x, mean)
        if spread**2 > mean:
            yield ("negative_binomial", lambda x: stats.nbinom.cdf(x, mean**2 / (spread**2 - mean), mean / spread**2))
        yield "rounded_normal", lambda x: stats.norm.cdf(x + 0.5, mean, spread)
        return
    if least >= 0:
        yield "exponential", lambda x: stats.expon.cdf(x, scale=mean)
    yield "normal", lambda x: stats.norm.cdf(x, mean, spread)
    if least >= 0:
        shape = np.sqrt(np.log1p((spread / mean) ** 2))
        yield "gamma", lambda x: stats.gamma.cdf(x, (mean / spread) ** 2, scale=spread**2 / mean)
        yield "lognormal", lambda x: stats.lognorm.cdf(x, shape, scale=mean * np.exp(-(shape**2) / 2))
    yield "uniform", lambda x: stats.uniform.cdf(x, mean - np.sqrt(3) * spread, np.sqrt(12) * spread)
