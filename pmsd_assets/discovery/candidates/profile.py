"""Calendar profiles: a number for each step of the week, drawn towards flat as far as the data are noisy."""

import numpy as np

from pmsd_assets.equations.equation import CALENDAR_SLOT
from pmsd_assets.equations.expression import Expr, Lookup, Number, Ref, rounded
from pmsd_assets.equations.history import History

# A profile is flat unless the variance between slots is more than this many times that within them.
_LEAST_VARIANCE_RATIO = 1.5
# A smaller variance is rounding.
_ROUNDING = 1e-18
_FEWEST_STEPS_A_SLOT = 2
# In steps.
_SHORTEST_HALF_LIFE = 2
# A step is a burst beyond this quantile of the latest steps' surprises, and beyond this many standard deviations.
_BURST_QUANTILE, _BURST_STEPS, _LEAST_BURST = 0.98, 365, 2


def slot_means(values: np.ndarray, slots: np.ndarray, weights: np.ndarray) -> dict[int, float]:
    """Weighted means by calendar slot, shrunk to the overall mean (empirical Bayes).

    Args:
        values: A value per step.
        slots: Each step's place in the week.
        weights: Each step's weight; 0 leaves it out.

    Returns:
        The mean by slot, in the values' unit. A flat profile has the one key 0.
    """
    used = weights > 0
    values, weights = values[used], weights[used]
    if not len(values):
        return {0: 0.0}
    names, slot = np.unique(slots[used], return_inverse=True)
    overall, mass = float(np.average(values, weights=weights)), np.bincount(slot, weights)
    means = np.bincount(slot, weights * values) / mass
    if len(names) < 2 or len(values) < _FEWEST_STEPS_A_SLOT * len(names):
        return {0: overall}
    within = (weights * (values - means[slot]) ** 2).sum() / (len(values) - len(names))
    between = (mass * (means - overall) ** 2).sum() / (len(names) - 1)
    if between <= _LEAST_VARIANCE_RATIO * within + _ROUNDING:
        return {0: overall}
    signal = (between - within) / mass.mean()
    shrunk = overall + (means - overall) * signal / (signal + within / mass)
    return dict(zip(names.tolist(), shrunk.tolist(), strict=True))


def rate_profile(events: np.ndarray, exposure: np.ndarray, slots: np.ndarray, weights: np.ndarray) -> dict[int, float]:
    """Events per unit of exposure, by calendar slot.

    Args:
        events: A count per step, such as the cases that left a stock.
        exposure: What the events could happen to in each step, such as the cases in that stock.
        slots: Each step's place in the week.
        weights: Each step's weight. They set the level; the shape needs all the steps whose weight is above 0.

    Returns:
        The rate by slot. A flat profile has the one key 0.
    """
    rates = np.divide(events, exposure, out=np.zeros(len(events)), where=exposure > 0)
    shape = slot_means(rates, slots, (weights > 0) * exposure)
    expected = weights @ (exposure * profile_values(shape, slots))
    return {slot: rate * (weights @ events) / expected for slot, rate in shape.items()} if expected else shape


def profile_values(profile: dict[int, float], slots: np.ndarray) -> np.ndarray:
    return np.interp(slots, list(profile), list(profile.values()))


def profile_expression(profile: dict[int, float]) -> Expr:
    values = tuple(map(rounded, profile.values()))
    return Lookup(Ref(CALENDAR_SLOT), tuple(map(float, profile)), values) if len(values) > 1 else Number(values[0])


def recency_weights(steps: int, half_life_share: float | None) -> np.ndarray:
    """Equal weights, or ones that halve over the given share of the steps."""
    if half_life_share is None:
        return np.ones(steps)
    return 0.5 ** (np.arange(steps)[::-1] / max(half_life_share * steps, _SHORTEST_HALF_LIFE))


def fading_weights(history: History, half_life_days: float) -> np.ndarray:
    """A weight per step, which halves over so many calendar days back from the last."""
    return 0.5 ** (np.arange(len(history))[::-1] / max(half_life_days / history.step_days, _SHORTEST_HALF_LIFE))


def without_bursts(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Counts per step, with the rare ones that lie far above what is expected cut down (winsorised)."""
    deviation = np.sqrt(expected + 1)
    surprises = ((counts - expected) / deviation)[-_BURST_STEPS:]
    return np.minimum(counts, expected + deviation * max(np.quantile(surprises, _BURST_QUANTILE), _LEAST_BURST))
