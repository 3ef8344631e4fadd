"""Prediction bands: of the backlog's forecast from its replays, and of other runs from the backtest."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from pmsd_assets.equations.history import History
from pmsd_assets.forecast import constants
from pmsd_assets.forecast.recency import batch_size
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK

# The width is measured at up to this many horizons, spaced geometrically, and interpolated between them.
_KNOTS = 12
# A horizon's width comes from the errors at horizons within this factor of it.
_NEARBY = 2
# Beside chance, the number of new cases that are open is uncertain by this share, and the pace of today's by that.
_NEW_ERROR = 0.12
_OLD_PACE_ERROR = 0.37
# Where cases arrive or finish in batches of n, chance has n to this power times the variance.
_ARRIVAL_BATCH_POWER = 0.5
_FINISH_BATCH_POWER = 0.75
# In cases: a real backlog is a whole number, and a forecast is not.
_ROUNDING_ERROR = 0.5
# The share that a band of `constants.USUAL_BAND_FACTOR` holds.
_USUAL_BAND = 0.9
# That usual width weighs as much as this many replays.
_USUAL_WEIGHT = 16
# Keeps divisors and logarithms finite.
_TINY = 1e-3


def half_widths(backtest: pd.DataFrame, simulated: np.ndarray, coverage: float) -> np.ndarray:
    """For one variable, the half-width at each step of a run.

    It is the quantile of the backtest's absolute errors at horizons from half to twice the step's,
    never shrinking with the horizon, and scaled to the size of the simulated value.

    Args:
        backtest: The variable's rows of the backtest, with `horizon`, `actual` and `simulated`.
        simulated: The run, a value per step from its origin.
        coverage: The share of real values that the band should hold, such as 0.9.

    Returns:
        A half-width per step, in the variable's unit; NaN if the backtest has no actual value.
    """
    seen = backtest.dropna(subset="actual")
    if seen.empty:
        return np.full(len(simulated), np.nan)
    # Errors are relative to the simulated value plus this floor, so that values near 0 do not blow them up.
    sizes = seen["simulated"].abs()
    floor = float(sizes.mean()) or 1.0
    misses = (seen["actual"] - seen["simulated"]).abs()
    errors = (misses / (sizes + floor)).to_numpy()

    horizons = seen["horizon"].to_numpy()
    knots = np.unique(np.geomspace(horizons.min(), horizons.max(), _KNOTS).round())
    quantiles = [_error_quantile_near(knot, horizons, errors, coverage) for knot in knots]
    never_shrinking = np.maximum.accumulate(quantiles)
    steps_ahead = np.arange(len(simulated)) + 1
    relative_widths = np.interp(steps_ahead, knots, never_shrinking)
    return relative_widths * (np.abs(simulated) + floor)


def _error_quantile_near(knot: float, horizons: np.ndarray, errors: np.ndarray, coverage: float) -> float:
    is_near = (horizons >= knot / _NEARBY) & (horizons <= knot * _NEARBY)
    if is_near.any():
        errors = errors[is_near]
    # The rank that covers one more error than was seen (split conformal prediction).
    rank = min(1, coverage * (1 + 1 / len(errors)))
    return float(np.quantile(errors, rank, method="higher"))


def band_around(
    simulated: np.ndarray, backtest: pd.DataFrame, history: History, name: str, coverage: float
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper end of a variable's band in the holdout. What was never negative stays so.

    Args:
        simulated: The run through the holdout, a value per step.
        backtest: The variable's rows of the backtest.
        history: The real values.
        name: The variable.
        coverage: The share of real values that the band should hold, such as 0.9.
    """
    width = half_widths(backtest, simulated, coverage)
    was_negative = (history.values[name][: history.split] < 0).any()
    least = -np.inf if was_negative else 0
    return np.maximum(simulated - width, least), simulated + width


def spread_of_backlog(backlog: np.ndarray, remaining: np.ndarray, past: History) -> np.ndarray:
    """The shape of a forecast's error, in cases; `band_factor` gives its size. See `variances_of_backlog`."""
    by_chance, by_pace = variances_of_backlog(backlog, remaining, past)
    return np.sqrt(by_chance + by_pace)


def variances_of_backlog(backlog: np.ndarray, remaining: np.ndarray, past: History) -> tuple[np.ndarray, np.ndarray]:
    """The two parts of the squared spread: that by chance, and that by a pace that is off.

    New cases come and go by chance (Poisson), each of today's stays or not (binomial), and both paces may be off.

    Args:
        backlog: The forecast, a value per step.
        remaining: How many of today's cases are still among them.
        past: The steps up to today.
    """
    today = past.filled(STOCK)[-1]
    arrival_batches = batch_size(past.filled(ARRIVALS), past) ** _ARRIVAL_BATCH_POWER
    finish_batches = batch_size(past.filled(FINISHES), past) ** _FINISH_BATCH_POWER
    old = np.clip(remaining, _TINY, max(today, _TINY))
    new = np.maximum(backlog - old, 0)
    survival = old / max(today, _TINY)
    variance_by_chance = new * arrival_batches + old * (1 - survival) * finish_batches + _ROUNDING_ERROR**2
    # A pace that is off by 1% moves the new cases by 1%, and the old ones by 1% of this.
    old_by_pace = old * np.log(survival)
    variance_by_pace = (_NEW_ERROR * new) ** 2 + (_OLD_PACE_ERROR * old_by_pace) ** 2
    return variance_by_chance, variance_by_pace


def band_factor(replays: pd.DataFrame, coverage: float) -> float:
    """How many spreads a band needs on each side to hold this share of the real values.

    A log has few replays and they overlap, so what they show is drawn towards what is usual.

    Args:
        replays: Rows with `horizon`, `actual`, `forecast` and `spread`; there may be none.
        coverage: Such as 0.9.
    """
    usual = constants.USUAL_BAND_FACTOR * normal_half_width(coverage) / normal_half_width(_USUAL_BAND)
    if replays.empty:
        return usual
    seen = replays.dropna(subset="forecast")
    if seen.empty:
        return usual
    misses_in_spreads = (seen["actual"] - seen["forecast"]).abs() / seen["spread"]
    shown = np.quantile(misses_in_spreads, coverage) + _TINY
    whole_replays = len(seen) / seen["horizon"].max()
    log_factor = np.average(np.log([shown, usual]), weights=[whole_replays, _USUAL_WEIGHT])
    return float(np.exp(log_factor))


def normal_half_width(coverage: float) -> float:
    """The standard deviations on each side that hold this share of a normal distribution."""
    return NormalDist().inv_cdf((1 + coverage) / 2)
