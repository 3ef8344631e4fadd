"""The one measure of a forecast's error."""

import numpy as np


def wape(actual: np.ndarray, forecast: np.ndarray) -> float:
    """The weighted absolute percentage error: the summed absolute error over the summed absolute actual values.

    Args:
        actual: What happened, one value per step. Steps where it is NaN do not count.
        forecast: The forecast for the same steps, in the same unit.

    Returns:
        A share (0.1 is 10%), or NaN if the actual values are all 0.
    """
    seen = np.isfinite(actual)
    size = np.abs(actual[seen]).sum()
    if not size:
        return np.nan
    error = np.abs(actual - forecast)[seen].sum()
    return float(error / size)
