"""What counts in an average over past steps: the latest most, and a one-off burst hardly."""

import numpy as np

from pmsd_assets.equations.history import History
from pmsd_assets.forecast import constants

# In steps.
_SHORTEST_HALF_LIFE = 2
# A burst that comes this many times in so many days is a part of the process.
_REGULAR_TIMES = 3
_BURST_DAYS = 730
# A smaller surprise is no burst. In standard deviations.
_LEAST_BURST = 2
# Fewer weeks do not show how much they differ.
_FEWEST_WEEKS = 3


def recency_weights(steps: int, half_life_share: float | None) -> np.ndarray:
    """Equal weights, or ones that halve over the given share of the steps."""
    if half_life_share is None:
        return np.ones(steps)
    return _halving(steps, half_life_share * steps)


def fading_weights(history: History, half_life_days: float) -> np.ndarray:
    """A weight per step, which halves over so many calendar days back from the last."""
    return _halving(len(history), half_life_days / history.step_days)


def memory_weights(history: History) -> np.ndarray:
    """The weights by which every usual level is learnt."""
    return fading_weights(history, constants.MEMORY_DAYS)


def _halving(steps: int, half_life_steps: float) -> np.ndarray:
    steps_ago = np.arange(steps)[::-1]
    return 0.5 ** (steps_ago / max(half_life_steps, _SHORTEST_HALF_LIFE))


def without_one_offs(counts: np.ndarray, expected: np.ndarray, history: History) -> np.ndarray:
    """Counts per step, with the two largest bursts of the last two years cut down to the third.

    So a monthly batch stays as it is, and a single sweep of old cases does not.
    """
    deviation = np.sqrt(expected + 1)
    surprises = (counts - expected) / deviation
    latest_steps = round(_BURST_DAYS / history.step_days)
    largest = np.sort(surprises[-latest_steps:])[-_REGULAR_TIMES:]
    regular_surprise = max(largest[0], _LEAST_BURST)
    return np.minimum(counts, expected + deviation * regular_surprise)


def batch_size(counts: np.ndarray, history: History, expected: np.ndarray | None = None) -> float:
    """How many cases come together: the variance from week to week over that of cases which come one by one.

    Args:
        counts: The cases in each step.
        history: Gives the length of a step.
        expected: What explains a part of their differences; by default nothing does.
    """
    surplus = counts if expected is None else counts - expected
    weekly_surplus = _weekly(surplus, history)
    if len(weekly_surplus) < _FEWEST_WEEKS:
        return 1.0
    # A slow change of the level hardly shows in the differences of neighbours.
    variance = np.mean(np.diff(weekly_surplus) ** 2) / 2
    usual_week = _weekly(counts, history).mean()
    if not usual_week:
        return 1.0
    return float(max(variance / usual_week, 1.0))


def _weekly(values: np.ndarray, history: History) -> np.ndarray:
    """The sums of the whole weeks in the last two years."""
    weeks = min(len(values), round(_BURST_DAYS / history.step_days)) // history.steps_a_week
    return history.weekly_sums(values, weeks)


def recent_correction(counts: np.ndarray, expected: np.ndarray, history: History) -> float:
    """The last weeks' counts over those that the long memory expects.

    It is drawn towards 1 where they are few, and where the level has never moved by more than chance.
    """
    weights = fading_weights(history, constants.RECENT_DAYS)
    prior = max(constants.PRIOR_CASES * batch_size(counts, history, expected), _steadiness(counts, expected, history))
    return float((counts @ weights + prior) / (expected @ weights + prior))


def _steadiness(counts: np.ndarray, expected: np.ndarray, history: History) -> float:
    """One over the most by which the weeks' level may vary beyond chance: 400 if that is a deviation of 5%."""
    surplus = _weekly(counts - expected, history)
    if len(surplus) < _FEWEST_WEEKS:
        return 0.0
    usual_week = _weekly(expected, history).mean()
    # One standard error above what the weeks show.
    variance = max(np.mean(surplus**2), usual_week)
    excess = variance * (1 + np.sqrt(2 / len(surplus))) - usual_week
    return float(usual_week**2 / (excess or 1))


def kept_per_step(history: History) -> float:
    """The share of a `recent_correction` that is left after each step of a forecast."""
    return 0.5 ** (history.step_days / constants.FADING_DAYS)
