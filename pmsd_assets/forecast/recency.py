"""What counts in an average over past steps: the latest most, and a one-off burst hardly."""

import numpy as np

from pmsd_assets.equations.history import History

# In steps.
_SHORTEST_HALF_LIFE = 2
# A step is a burst if its surprise lies beyond this quantile of those of so many latest steps,
_BURST_QUANTILE = 0.98
_BURST_STEPS = 365
# and beyond this many standard deviations.
_LEAST_BURST = 2


def recency_weights(steps: int, half_life_share: float | None) -> np.ndarray:
    """Equal weights, or ones that halve over the given share of the steps."""
    if half_life_share is None:
        return np.ones(steps)
    return _halving(steps, half_life_share * steps)


def fading_weights(history: History, half_life_days: float) -> np.ndarray:
    """A weight per step, which halves over so many calendar days back from the last."""
    return _halving(len(history), half_life_days / history.step_days)


def _halving(steps: int, half_life_steps: float) -> np.ndarray:
    steps_ago = np.arange(steps)[::-1]
    return 0.5 ** (steps_ago / max(half_life_steps, _SHORTEST_HALF_LIFE))


def without_bursts(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Counts per step, with the rare ones that lie far above what is expected cut down (winsorised)."""
    deviation = np.sqrt(expected + 1)
    surprises = (counts - expected) / deviation
    largest_surprise = max(np.quantile(surprises[-_BURST_STEPS:], _BURST_QUANTILE), _LEAST_BURST)
    return np.minimum(counts, expected + deviation * largest_surprise)
