"""The distribution closest to a variable's values, by the Kolmogorov-Smirnov distance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# A simpler family wins unless another is closer by this over the root of the number of values: 0.025 for 100 values.
_SIMPLICITY_SLACK = 0.25
# A normal value rounds to at most k if it lies below k plus this.
_CONTINUITY_CORRECTION = 0.5


@dataclass(frozen=True)
class Closest:
    """The result of a Kolmogorov-Smirnov test.

    Attributes:
        family: A key of `distributions`, or `constant`.
        distance: The largest gap between its distribution function and that of the values, from 0 to 1.
        p_value: It errs on the high side, since the family is set by the values' mean and standard deviation.
    """

    family: str
    distance: float
    p_value: float


def closest_distribution(values: np.ndarray) -> Closest:
    """Choose a family by the Kolmogorov-Smirnov test.

    This is the behaviour detection of "Scenario-Based Prediction of Business Processes Using System
    Dynamics" (section 5.1).

    Args:
        values: One per step, without NaN. Whole numbers from 0 up are counts, and meet discrete families only.

    Returns:
        The first of the `distributions` that is about as close as the closest.
    """
    from scipy.stats import kstwo

    if not np.ptp(values):
        return Closest("constant", 0.0, 1.0)
    points, repeats = np.unique(values, return_counts=True)
    share_up_to = np.cumsum(repeats) / len(values)
    share_below = share_up_to - repeats / len(values)
    # Just below a count, a discrete distribution has not yet made its jump either.
    step_back = 1 if _are_counts(values) else 0
    distances = {}
    for name, candidate in distributions(values).items():
        at = points + (_CONTINUITY_CORRECTION if name == "rounded_normal" else 0.0)
        gap_at = np.abs(share_up_to - candidate.cdf(at)).max()
        gap_below = np.abs(share_below - candidate.cdf(at - step_back)).max()
        distances[name] = max(gap_at, gap_below)
    close_enough = min(distances.values()) + _SIMPLICITY_SLACK / np.sqrt(len(values))
    family = next(name for name, distance in distances.items() if distance <= close_enough)
    return Closest(family, float(distances[family]), float(kstwo.sf(distances[family], len(values))))


def distributions(values: np.ndarray) -> dict[str, Any]:
    """Fit the candidate families by the method of moments.

    Args:
        values: At least two different numbers, without NaN.

    Returns:
        Frozen SciPy distributions by name, those with one parameter first. Draws from `rounded_normal`
        are left for the caller to round.
    """
    from scipy import stats

    mean = values.mean()
    spread = values.std(ddof=1)
    variance = spread**2
    families = {}
    if _are_counts(values):
        families["poisson"] = stats.poisson(mean)
        if variance > mean:
            families["negative_binomial"] = stats.nbinom(n=mean**2 / (variance - mean), p=mean / variance)
        return families | {"rounded_normal": stats.norm(mean, spread)}
    if values.min() >= 0:
        families["exponential"] = stats.expon(scale=mean)
    families["normal"] = stats.norm(mean, spread)
    if values.min() >= 0:
        families["gamma"] = stats.gamma((mean / spread) ** 2, scale=variance / mean)
        spread_of_logs = np.sqrt(np.log1p((spread / mean) ** 2))
        median = mean * np.exp(-(spread_of_logs**2) / 2)
        families["lognormal"] = stats.lognorm(spread_of_logs, scale=median)
    # A uniform distribution's variance is a twelfth of its squared width.
    width = np.sqrt(12) * spread
    lowest = mean - np.sqrt(3) * spread
    return families | {"uniform": stats.uniform(lowest, width)}


def _are_counts(values: np.ndarray) -> bool:
    return bool((values >= 0).all() and (values == values.round()).all())
