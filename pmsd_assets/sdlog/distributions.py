"""The distribution closest to a variable's values, by the Kolmogorov-Smirnov distance."""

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
    are_counts = _are_counts(values)
    points, repeats = np.unique(values, return_counts=True)
    reached = np.cumsum(repeats) / len(values)
    distances = {
        # Just below a count, a discrete distribution has not yet made its jump either.
        name: max(
            np.abs(reached - family.cdf(points + half)).max(),
            np.abs(reached - repeats / len(values) - family.cdf(points + half - are_counts)).max(),
        )
        for name, family in distributions(values).items()
        for half in [0.5 * (name == "rounded_normal")]
    }
    # A family with fewer parameters comes first, and yields only to a clearly closer one.
    slack = 0.25 / np.sqrt(len(values))
    family = next(name for name, distance in distances.items() if distance <= min(distances.values()) + slack)
    return Closest(family, float(distances[family]), float(kstwo.sf(distances[family], len(values))))


def distributions(values: np.ndarray) -> dict[str, Any]:
    """The candidates as SciPy distributions with the values' mean and spread. Counts are rounded normals."""
    from scipy import stats

    mean, spread, found = values.mean(), values.std(ddof=1), {}
    if _are_counts(values):
        found["poisson"] = stats.poisson(mean)
        if spread**2 > mean:
            found["negative_binomial"] = stats.nbinom(mean**2 / (spread**2 - mean), mean / spread**2)
        return found | {"rounded_normal": stats.norm(mean, spread)}
    if values.min() >= 0:
        found["exponential"] = stats.expon(scale=mean)
    found["normal"] = stats.norm(mean, spread)
    if values.min() >= 0:
        shape = np.sqrt(np.log1p((spread / mean) ** 2))
        found["gamma"] = stats.gamma((mean / spread) ** 2, scale=spread**2 / mean)
        found["lognormal"] = stats.lognorm(shape, scale=mean * np.exp(-(shape**2) / 2))
    return found | {"uniform": stats.uniform(mean - np.sqrt(3) * spread, np.sqrt(12) * spread)}


def _are_counts(values: np.ndarray) -> bool:
    return bool((values >= 0).all() and (values == values.round()).all())
