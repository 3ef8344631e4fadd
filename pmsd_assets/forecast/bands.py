"""Prediction bands: of the backlog's forecast from its replays, and of other runs from the backtest."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from pmsd_assets.equations.history import History

# The width is measured at up to this many horizons, spaced geometrically, and interpolated between them.
_KNOTS = 12
# A horizon's width comes from the errors at horizons within this factor of it.
_NEARBY = 2
# Beside chance, the pace of arrivals and of finishes is uncertain by this share; and rounding by this many cases.
_PACE_ERROR, _ROUNDING_ERROR = 0.15, 0.5
# Before any replay, a band of 90% is this many spreads wide on each side. That weighs as much as this many replays.
_USUAL_BAND, _USUAL_FACTOR, _USUAL_WEIGHT = 0.9, 2.2, 3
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
    floor = float(seen["simulated"].abs().mean()) or 1.0
    errors = ((seen["actual"] - seen["simulated"]).abs() / (seen["simulated"].abs() + floor)).to_numpy()
    horizon = seen["horizon"].to_numpy()
    knots = np.unique(np.geomspace(horizon.min(), horizon.max(), _KNOTS).round())
    quantiles = []
    for knot in knots:
        near = errors[(horizon >= knot / _NEARBY) & (horizon <= knot * _NEARBY)]
        near = near if len(near) else errors
        # The rank that covers one more error than was seen (split conformal prediction).
        quantiles.append(np.quantile(near, min(1, coverage * (1 + 1 / len(near))), method="higher"))
    relative = np.interp(np.arange(len(simulated)) + 1, knots, np.maximum.accumulate(quantiles))
    return relative * (np.abs(simulated) + floor)


def band_around(
    simulated: np.ndarray, backtest: pd.DataFrame, history: History, name: str, coverage: float
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper end of a variable's band in the holdout. What was never negative stays so."""
    width = half_widths(backtest, simulated, coverage)
    was_negative = (history.values[name][: history.split] < 0).any()
    least = -np.inf if was_negative else 0
    return np.maximum(simulated - width, least), simulated + width


def spread_of_backlog(backlog: np.ndarray, remaining: np.ndarray, today: float) -> np.ndarray:
    """The shape of a forecast's error, in cases; `band_factor` gives its size.

    New cases come and go by chance (Poisson), each of today's stays or not (binomial), and both paces may be off.

    Args:
        backlog: The forecast, a value per step.
        remaining: How many of today's cases are still among them.
        today: How many there are today.
    """
    old = np.clip(remaining, _TINY, max(today, _TINY))
    new, survival = np.maximum(backlog - old, 0), old / max(today, _TINY)
    by_chance = new + old * (1 - survival) + _ROUNDING_ERROR**2
    return np.sqrt(by_chance + _PACE_ERROR**2 * (new**2 + (old * np.log(survival)) ** 2))


def band_factor(replays: pd.DataFrame, coverage: float) -> float:
    """How many spreads a band needs on each side to hold this share of the real values.

    A log has few replays and they overlap, so what they show is drawn towards what is usual.

    Args:
        replays: Rows with `horizon`, `actual`, `forecast` and `spread`; there may be none.
        coverage: Such as 0.9.
    """
    usual = _USUAL_FACTOR * normal_half_width(coverage) / normal_half_width(_USUAL_BAND)
    if replays.empty or (seen := replays.dropna(subset="forecast")).empty:
        return usual
    shown = np.quantile((seen["actual"] - seen["forecast"]).abs() / seen["spread"], coverage) + _TINY
    whole_replays = len(seen) / seen["horizon"].max()
    return float(np.exp(np.average(np.log([shown, usual]), weights=[whole_replays, _USUAL_WEIGHT])))


def normal_half_width(coverage: float) -> float:
    """The standard deviations on each side that hold this share of a normal distribution."""
    return NormalDist().inv_cdf((1 + coverage) / 2)
