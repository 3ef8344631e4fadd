"""How well time-series models predict a variable one step ahead, on steps that they were not fitted on."""

import warnings

import numpy as np
import pandas as pd

from pmsd_assets.sdlog.accuracy import wape

# The weekly cycle counts as naive, or the finest window would always seem the most predictable.
NAIVE_MODELS = ("last_value", "mean", "seasonal_mean")
# Models are fitted on this first share of the steps, and scored on the others.
_FITTED_SHARE = 0.7
# Only this many steps are used, which bounds the time of a fit.
_LATEST_STEPS = 1000
# A shorter series is not scored.
_FEWEST_STEPS = 6
# ARIMA needs this many steps to be fitted on.
_FEWEST_FOR_ARIMA = 20
# The weights of the latest value that exponential smoothing chooses from.
_SMOOTHING_WEIGHTS = (0.1, 0.3, 0.6, 1)
_ARIMA_ITERATIONS = 15


def forecast_errors(values: np.ndarray, slots: np.ndarray) -> dict[str, float]:
    """Score the naive models, exponential smoothing and ARIMA on the last part of a series.

    Args:
        values: One per step, without NaN.
        slots: The place of each step in its week, from `calendar_slots`.

    Returns:
        The WAPE of the one-step forecasts by model. Empty if the series is too short or its last part is all 0.
    """
    values = values[-_LATEST_STEPS:]
    slots = slots[-_LATEST_STEPS:]
    cut = int(_FITTED_SHARE * len(values))
    if len(values) < _FEWEST_STEPS or not np.abs(values[cut:]).sum():
        return {}
    mean = values[:cut].mean()
    slot_means = pd.Series(values[:cut]).groupby(slots[:cut]).mean()
    cycle = pd.Series(slots).map(slot_means).fillna(mean).to_numpy()
    rest = values - cycle
    forecasts = {
        "last_value": np.roll(values, 1),
        "mean": np.full(len(values), mean),
        "seasonal_mean": cycle,
        "exponential_smoothing": cycle + _smoothed(rest, cut),
    }
    if cut >= _FEWEST_FOR_ARIMA and rest[:cut].std() > 0:
        arima = _arima(rest, cut)
        if arima is not None:
            forecasts["arima"] = cycle + arima
    return {name: wape(values[cut:], guess[cut:]) for name, guess in forecasts.items()}


def _smoothed(rest: np.ndarray, cut: int) -> np.ndarray:
    """Exponential smoothing of the series without its cycle, with the weight that fits the first part best."""
    options = []
    for weight in _SMOOTHING_WEIGHTS:
        level = pd.Series(rest).ewm(alpha=weight).mean()
        # A step's forecast is the level after the step before it.
        options.append(level.shift(fill_value=0).to_numpy())
    return min(options, key=lambda guess: np.abs(rest - guess)[:cut].sum())


def _arima(rest: np.ndarray, cut: int) -> np.ndarray | None:
    """ARIMA(1,0,1) or (1,1,1) on the series without its cycle, whichever fits the first part better."""
    from statsmodels.tsa.arima.model import ARIMA

    scale = rest[:cut].std()
    options = []
    for differences in (0, 1):
        with warnings.catch_warnings():
            # An estimate that does not converge shows in its error.
            warnings.simplefilter("ignore")
            try:
                model = ARIMA(rest[:cut] / scale, order=(1, differences, 1), trend="n", concentrate_scale=True)
                fitted = model.fit(method_kwargs={"maxiter": _ARIMA_ITERATIONS}, cov_type="none")
                options.append(fitted.apply(rest / scale).fittedvalues * scale)
            except (np.linalg.LinAlgError, ValueError):
                continue
    options = [guess for guess in options if np.isfinite(guess).all()]
    return min(options, key=lambda guess: np.abs(rest - guess)[1:cut].sum(), default=None)
