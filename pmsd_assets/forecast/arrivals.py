"""The forecast of arrivals: the weekly cycle at the level of the last months, with resampled noise.

A turn of the level is not in the paths. The backlog's band holds it, as far as the replays show such turns.
"""

import numpy as np
import pandas as pd

from pmsd_assets.equations.history import History
from pmsd_assets.forecast.inputs import mirrored, never_negative
from pmsd_assets.forecast.recency import fading_weights, without_bursts
from pmsd_assets.forecast.weekly_profile import profile_values, rate_profile
from pmsd_assets.sdlog.catalogue import ARRIVALS

# In days: the memories of the weekly cycle, of the recent level and of the lasting level.
_CYCLE_HALF_LIFE = 180
_RECENT_HALF_LIFE = 60
_LASTING_HALF_LIFE = 365
# A change from the lasting level is half believed at this many standard deviations.
_CHANCE_DEVIATIONS = 2
# Noise is measured around the level of this many days, and of at least this many steps.
_PASSING_DAYS = 28
_FEWEST_PASSING_STEPS = 3
# In standard deviations.
_WILDEST_NOISE = 4
# However uneven the log's months are, the level is taken to be in doubt by no more than this share.
_MOST_LEVEL_ERROR = 0.3


def arrival_paths(history: History, ahead: np.ndarray, runs: int, seed: list[int]) -> np.ndarray:
    """Future arrivals for each run of an ensemble.

    Args:
        history: The steps up to today.
        ahead: Each future step's place in the week.
        runs: The size of the ensemble.
        seed: The seed of the random draws.

    Returns:
        An array of shape `(len(ahead), runs)`, in cases per step.
    """
    arrivals = history.filled(ARRIVALS)
    cycle_weights = fading_weights(history, _CYCLE_HALF_LIFE)
    profile = rate_profile(arrivals, np.ones(len(history)), history.slots, cycle_weights)
    cycle = profile_values(profile, history.slots)
    steady_arrivals = without_bursts(arrivals, cycle)

    noise, dispersion = _noise(arrivals, steady_arrivals, cycle, history)
    level = _level(steady_arrivals, cycle, dispersion, history)
    expected = level * profile_values(profile, ahead)[:, None]

    weights = fading_weights(history, _RECENT_HALF_LIFE)
    pairs_of_runs = (runs + 1) // 2
    shocks = np.random.default_rng(seed).choice(noise, (len(ahead), pairs_of_runs), p=weights / weights.sum())
    return never_negative(expected + np.sqrt(expected) * mirrored(shocks, runs))


def level_error(history: History) -> float:
    """The share by which the level of future arrivals is in doubt, from how much it has moved so far."""
    arrivals = history.filled(ARRIVALS)
    cycle = pd.Series(arrivals).groupby(history.slots).transform("mean").to_numpy()
    levels = _passing_levels(arrivals, cycle, history)
    weights = fading_weights(history, _CYCLE_HALF_LIFE)
    mean_level = np.average(levels, weights=weights) or 1
    variance = np.average((levels / mean_level - 1) ** 2, weights=weights)
    # A horizon has several such spans, over which a part of their differences evens out.
    return min(float(np.sqrt(variance / 2)), _MOST_LEVEL_ERROR)


def _noise(
    arrivals: np.ndarray, steady_arrivals: np.ndarray, cycle: np.ndarray, history: History
) -> tuple[np.ndarray, float]:
    """Each step's surprise, in standard deviations of a Poisson count; and the dispersion, their recent mean square."""
    expected = cycle * _passing_levels(steady_arrivals, cycle, history)
    deviation = np.sqrt(np.where(expected > 0, expected, np.inf))
    steady_surprises = (steady_arrivals - expected) / deviation
    dispersion = np.average(steady_surprises**2, weights=fading_weights(history, _RECENT_HALF_LIFE))
    surprises = np.minimum((arrivals - expected) / deviation, _WILDEST_NOISE * np.sqrt(dispersion))
    # A step is a part of its own passing level, which hides some of its noise.
    span = _passing_span(history)
    return surprises * np.sqrt(span / (span - 1)), float(dispersion)


def _level(arrivals: np.ndarray, cycle: np.ndarray, dispersion: float, history: History) -> float:
    """The factor on the weekly cycle from today on."""

    def weights_of_level(half_life: float) -> np.ndarray:
        weights = fading_weights(history, half_life)
        return weights / (weights @ cycle or 1)

    lasting_weights = weights_of_level(_LASTING_HALF_LIFE)
    weights_of_change = weights_of_level(_RECENT_HALF_LIFE) - lasting_weights
    lasting_level = lasting_weights @ arrivals
    change = weights_of_change @ arrivals
    variance_by_chance = dispersion * (weights_of_change**2 @ cycle)
    # Believe a change in level as far as it stands out from chance.
    belief = _signal_share(change**2, noise=_CHANCE_DEVIATIONS**2 * variance_by_chance)
    return float(lasting_level + belief * change)


def _signal_share(signal: float, noise: float) -> float:
    return signal / (signal + noise) if signal else 0.0


def _passing_span(history: History) -> int:
    return max(_FEWEST_PASSING_STEPS, round(_PASSING_DAYS / history.step_days))


def _passing_levels(arrivals: np.ndarray, cycle: np.ndarray, history: History) -> np.ndarray:
    """The arrivals around each step, over those that the cycle expects."""

    def summed_around(values: np.ndarray) -> np.ndarray:
        return pd.Series(values).rolling(_passing_span(history), center=True, min_periods=1).sum().to_numpy()

    came = summed_around(arrivals)
    expected = summed_around(cycle)
    levels = np.divide(came, expected, np.ones(len(came)), where=expected > 0)
    return levels.clip(min=0)
