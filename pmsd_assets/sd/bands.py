"""Prediction bands from the errors that the model made in the backtest."""

import numpy as np
import pandas as pd

# The width is measured at up to this many horizons, spaced geometrically, and interpolated between them.
_KNOTS = 12
# A horizon's width comes from the errors at horizons within this factor of it.
_NEARBY = 2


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
