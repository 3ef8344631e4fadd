"""A lasting step in the level of a flow, such as a new customer brings. What came before it then says little."""

import numpy as np

from pmsd_assets.equations.history import History

# A step is sought in this many of the latest weeks.
_LATEST_WEEKS = 52
# It has lasted this many weeks, and as many are known before it.
_FEWEST_WEEKS = 4
# It is this many times as large as the weeks' own scatter around the two levels.
_LEAST_SIZE = 3
# What is left of an earlier step's weight.
_EARLIER_WEIGHT = 0.1
# Keeps a divisor above 0.
_TINY = 1e-9


def shift_weights(counts: np.ndarray, cycle: np.ndarray, history: History) -> np.ndarray:
    """A factor on each step's weight: 1 since the level's clearest shift, and all through if it has none.

    Args:
        counts: The flow in each step.
        cycle: What it would be at any steady level.
        history: Gives the length of a step.
    """
    weights = np.ones(len(counts))
    steps_a_week = history.steps_a_week
    weeks = min(len(counts) // steps_a_week, _LATEST_WEEKS)
    if weeks < 2 * _FEWEST_WEEKS:
        return weights

    came = history.weekly_sums(counts, weeks)
    expected = history.weekly_sums(cycle, weeks)
    # On the scale of roots, chance scatters a high level as much as a low one.
    levels = np.sqrt(came.clip(min=0) / np.maximum(expected, _TINY))

    def squares_around_two_levels(week: int) -> float:
        return week * levels[:week].var() + (weeks - week) * levels[week:].var()

    week = min(range(1, weeks), key=squares_around_two_levels)
    scatter = np.sqrt(squares_around_two_levels(week) / (weeks - 2))
    size = abs(levels[week:].mean() - levels[:week].mean())
    if _FEWEST_WEEKS <= week <= weeks - _FEWEST_WEEKS and size > _LEAST_SIZE * scatter:
        weights[: -(weeks - week) * steps_a_week] = _EARLIER_WEIGHT
    return weights
