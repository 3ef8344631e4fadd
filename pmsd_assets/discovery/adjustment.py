"""What is left of a series once its trend, its weekly cycle and its own past are taken out.

Two series that share only such patterns correlate strongly and mean nothing by it.
"""

import numpy as np

_STEPS_PER_PARAMETER = 3
_LONG_SERIES = 40
_OWN_LAGS = 3


def without_trend_and_cycle(series: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Residuals, scaled to a spread that is even over the week and over time. Nulls stay null."""
    seen = np.isfinite(series)
    result = np.full(len(series), np.nan)
    values, time = series[seen], np.linspace(-1, 1, len(series))[seen]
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
    residual = _residual(values - by_slot(values), np.column_stack([t - by_slot(t) for t in trends]))
    if residual.std() <= 1e-9 * (1 + np.abs(values).max()):
        return result
    if len(values) >= _LONG_SERIES:
        size = np.abs(residual)
        residual = residual / np.maximum(by_slot(size), size.mean() / 10)
        size = np.abs(residual)
        drift = size - _residual(size, np.column_stack([time**0, time, time**2]))
        residual = residual / np.maximum(drift, size.mean() / 4)
    result[seen] = residual
    return result


def surprises(series: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Residuals of an autoregression on the adjusted series, as normal scores so that no outlier rules."""
    from scipy.stats import norm, rankdata

    adjusted = without_trend_and_cycle(series, slots)
    seen = np.isfinite(adjusted)
    if not seen.any():
        return adjusted
    lags = range(1, (_OWN_LAGS if seen.sum() >= _LONG_SERIES else 1) + 1)
    past = np.column_stack([shifted(adjusted, lag) for lag in lags])
    adjusted[seen] = norm.ppf(rankdata(_residual(adjusted[seen], past[seen]).round(9)) / (seen.sum() + 1))
    return adjusted


def shifted(adjusted: np.ndarray, lag: int) -> np.ndarray:
    """An adjusted series `lag` steps ago; where that is unknown, its mean of 0."""
    return np.append(np.zeros(lag), np.nan_to_num(adjusted))[: len(adjusted)]


def _residual(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    return values - design @ np.linalg.lstsq(design, values)[0]
