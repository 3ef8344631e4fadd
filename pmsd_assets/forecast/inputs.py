"""Future values of any input: the three ways of "Scenario-Based Prediction of Business Processes Using
System Dynamics" (section 5.3), and a time-series forecast. Each respects a step's place in the week.
"""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import InputMethod
from pmsd_assets.sdlog.distributions import closest_distribution, distributions

# The forecast sees the latest steps, and takes a shorter series than this for noise around its cycle.
_FEWEST_FOR_ARMA, _LATEST_STEPS = 20, 2000
# Where the search for the autoregressive and the moving-average coefficient starts.
_ARMA_START = (0.9, -0.6)
# A calendar slot with fewer past steps is rare. If more than this share of the horizon is, the week is ignored.
_FEWEST_A_SLOT, _MOST_RARE_SHARE = 3, 0.5


def input_paths(
    method: InputMethod, values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, runs: int, seed: list[int]
) -> np.ndarray:
    """Future values of one input. What was never negative stays so.

    Args:
        method: `forecast`, `replay`, `distribution` or `mean`.
        values: Its value in each past step, with no NaN.
        slots: Each past step's place in the week.
        ahead: Each future step's place in the week.
        runs: The size of the ensemble.
        seed: The seed of the random draws.

    Returns:
        An array of shape `(len(ahead), runs)`, in the input's unit.
    """
    rare = np.bincount(slots, minlength=max(slots.max(), ahead.max()) + 1) < _FEWEST_A_SLOT
    if method != "replay" and rare[ahead].mean() > _MOST_RARE_SHARE:
        slots, ahead = 0 * slots, 0 * ahead
    paths = _METHODS[method](values, slots, ahead, runs, np.random.default_rng(seed))
    paths = np.broadcast_to(paths.reshape(len(ahead), -1), (len(ahead), runs))
    return paths if values.min() < 0 else never_negative(paths)


def mirrored(shocks: np.ndarray, runs: int) -> np.ndarray:
    """Half of the runs' shocks and their mirror images, so that an ensemble is centred even with few runs."""
    return np.hstack([shocks, -shocks])[:, :runs] * (runs > 1)


def never_negative(paths: np.ndarray) -> np.ndarray:
    """Cut at 0, and scaled so that the cut does not raise the mean."""
    cut = np.maximum(paths, 0)
    kept = np.divide(np.maximum(paths.mean(axis=1), 0), cut.mean(axis=1), np.zeros(len(cut)), where=cut.any(axis=1))
    return cut * kept[:, None]


def _by_slot(values: np.ndarray, slots: np.ndarray, wanted: np.ndarray, how: str) -> np.ndarray:
    series = pd.Series(values)
    return series.groupby(slots).agg(how).reindex(wanted).fillna(series.agg(how)).fillna(0).to_numpy()


def _mean(values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, *_: object) -> np.ndarray:
    return _by_slot(values, slots, ahead, "mean")


def _replay(values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, *_: object) -> np.ndarray:
    """The latest stretch that is as long as the horizon, repeated if the log is shorter."""
    paths = np.full(len(ahead), values.mean())
    for slot in np.intersect1d(slots, ahead):
        wanted = (ahead == slot).sum()
        paths[ahead == slot] = np.resize(values[slots == slot][-wanted:], wanted)
    return paths


def _distribution(
    values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, runs: int, random: np.random.Generator
) -> np.ndarray:
    """Independent draws from the distribution that is closest to each slot's past."""
    paths = np.empty((len(ahead), runs))
    for slot in np.unique(ahead):
        sample = values[slots == slot] if (slots == slot).sum() >= _FEWEST_A_SLOT else values
        family, size = closest_distribution(sample).family, ((ahead == slot).sum(), runs)
        drawn = sample[0] if family == "constant" else distributions(sample)[family].rvs(size, random_state=random)
        paths[ahead == slot] = np.round(drawn) if family == "rounded_normal" else drawn
    return paths


def _forecast(
    values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, runs: int, random: np.random.Generator
) -> np.ndarray:
    """ARMA(1,1) around the weekly cycle, that is a level that drifts back to the mean, with resampled errors."""
    from scipy.signal import lfilter

    values, slots = values[-_LATEST_STEPS:], slots[-_LATEST_STEPS:]
    spread = _by_slot(values, slots, slots, "std")
    rest = np.divide(values - _mean(values, slots, slots), spread, np.zeros(len(values)), where=spread > 0)
    persistence, carry = _arma(rest)
    errors = lfilter([1, -persistence], [1, carry], rest)
    shocks = mirrored(random.choice(errors - errors.mean(), (len(ahead), (runs + 1) // 2)), runs)
    state = np.full((1, runs), persistence * rest[-1] + carry * errors[-1])
    paths = lfilter([1, carry], [1, -persistence], shocks, axis=0, zi=state)[0]
    return _mean(values, slots, ahead)[:, None] + _by_slot(values, slots, ahead, "std")[:, None] * paths


def _arma(rest: np.ndarray) -> tuple[float, float]:
    """The autoregressive and the moving-average coefficient of an ARMA(1,1) with a mean of 0."""
    from statsmodels.tsa.arima.model import ARIMA

    if len(rest) < _FEWEST_FOR_ARMA or not rest.any():
        return 0.0, 0.0
    with warnings.catch_warnings():
        # Without convergence the estimate is still stationary and invertible.
        warnings.simplefilter("ignore")
        model = ARIMA(rest, order=(1, 0, 1), trend="n", concentrate_scale=True)
        persistence, carry = model.fit(start_params=list(_ARMA_START), cov_type="none").params
    return float(persistence), float(carry)


_METHODS: dict[InputMethod, Callable[..., np.ndarray]] = {
    "forecast": _forecast,
    "replay": _replay,
    "distribution": _distribution,
    "mean": _mean,
}
