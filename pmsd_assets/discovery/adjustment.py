"""What is left of a series once its trend, its weekly cycle and its own past are taken out.

Two series that share only such patterns correlate strongly and mean nothing by it.
"""

import numpy as np

# A weekly cycle is fitted only if there are this many steps for each calendar slot.
_STEPS_PER_PARAMETER = 3
# From this many steps on, a series gets a curved trend, an evened spread and `_OWN_LAGS` lags instead of one.
_LONG_SERIES = 40
_OWN_LAGS = 3
# Residuals below this share of the series' size are rounding, so there is nothing left to correlate.
_ROUNDING = 1e-9
# Evening the spread magnifies a quiet calendar slot at most this many times.
_MOST_SLOT_GAIN = 10
# The same for a quiet stretch of time.
_MOST_STRETCH_GAIN = 4
# Residuals that agree to this many decimals share a rank.
_RANKED_DECIMALS = 9


def without_trend_and_cycle(series: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Take a polynomial trend and the weekly cycle out of a series.

    Args:
        series: A value per step; NaN where there is none.
        slots: Each step's place in the week.

    Returns:
        A residual per step. Those of a long series are scaled to a spread that is even over the week and over
        time. NaN stays NaN, and all is NaN if the series is too short or nothing is left of it.
    """
    seen = np.isfinite(series)
    result = np.full(len(series), np.nan)
    values = series[seen]
    time = np.linspace(-1, 1, len(series))[seen]
    if len(values) < 2 * _STEPS_PER_PARAMETER:
        return result
    slot = np.unique(slots[seen], return_inverse=True)[1]
    if (slot.max() + 1) * _STEPS_PER_PARAMETER > len(values):
        slot = np.zeros_like(slot)

    def by_slot(column: np.ndarray) -> np.ndarray:
        return (np.bincount(slot, column) / np.bincount(slot))[slot]

    trends = [time]
    if len(values) >= _LONG_SERIES:
        # A cycle usually grows with the trend.
        trends += [time**2, time**3, time * by_slot(values), time**2 * by_slot(values)]
    trends_off_cycle = np.column_stack([trend - by_slot(trend) for trend in trends])
    residual = _residual(values - by_slot(values), trends_off_cycle)
    if residual.std() <= _ROUNDING * (1 + np.abs(values).max()):
        return result
    if len(values) >= _LONG_SERIES:
        # Even the spread over the week.
        size = np.abs(residual)
        residual = residual / np.maximum(by_slot(size), size.mean() / _MOST_SLOT_GAIN)
        # Then over time, by a parabola through the sizes.
        size = np.abs(residual)
        drift = size - _residual(size, np.column_stack([time**0, time, time**2]))
        residual = residual / np.maximum(drift, size.mean() / _MOST_STRETCH_GAIN)
    result[seen] = residual
    return result


def surprises(series: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """What neither the trend, nor the weekly cycle, nor its own past predicts of a series (prewhitening).

    Args:
        series: A value per step; NaN where there is none.
        slots: Each step's place in the week.

    Returns:
        Per step, the residual of an autoregression on the adjusted series, as a normal score so that no
        outlier rules. NaN where `without_trend_and_cycle` gives NaN.
    """
    from scipy.stats import norm, rankdata

    adjusted = without_trend_and_cycle(series, slots)
    seen = np.isfinite(adjusted)
    if not seen.any():
        return adjusted
    longest_lag = _OWN_LAGS if seen.sum() >= _LONG_SERIES else 1
    lags = range(1, longest_lag + 1)
    past = np.column_stack([shifted(adjusted, lag) for lag in lags])
    residual = _residual(adjusted[seen], past[seen])
    ranks = rankdata(residual.round(_RANKED_DECIMALS))
    adjusted[seen] = norm.ppf(ranks / (seen.sum() + 1))
    return adjusted


def shifted(adjusted: np.ndarray, lag: int) -> np.ndarray:
    """An adjusted series `lag` steps ago; where that is unknown, its mean of 0."""
    return np.append(np.zeros(lag), np.nan_to_num(adjusted))[: len(adjusted)]


def _residual(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    return values - design @ np.linalg.lstsq(design, values)[0]
