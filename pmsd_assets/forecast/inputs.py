"""Future values of any input: the three ways of "Scenario-Based Prediction of Business Processes Using
System Dynamics" (section 5.3), and a time-series forecast. Each respects a step's place in the week.
"""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import InputMethod
from pmsd_assets.sdlog.distributions import closest_distribution, distributions

# The forecast sees only this many steps, which bounds the time of a fit.
_LATEST_STEPS = 2000
# A shorter series is taken for noise around its weekly cycle.
_FEWEST_FOR_ARMA = 20
# Where the search for the autoregressive and the moving-average coefficient starts.
_ARMA_START = (0.9, -0.6)
# A calendar slot with fewer past steps is rare.
_FEWEST_A_SLOT = 3
# If more than this share of the horizon lies in rare slots, the week is ignored.
_MOST_RARE_SHARE = 0.5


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
    if method != "replay" and _is_week_barely_seen(slots, ahead):
        slots = np.zeros_like(slots)
        ahead = np.zeros_like(ahead)
    paths = _METHODS[method](values, slots, ahead, runs, np.random.default_rng(seed))
    # A method without chance gives one path, which every run shares.
    paths = np.broadcast_to(paths.reshape(len(ahead), -1), (len(ahead), runs))
    if values.min() < 0:
        return paths
    return never_negative(paths)


def mirrored(shocks: np.ndarray, runs: int) -> np.ndarray:
    """The shocks beside their mirror images, so that an ensemble is centred even with few runs.

    Args:
        shocks: As steps by half of the runs, rounded up.
        runs: The size of the ensemble. A single run has no mirror image, so it gets no shocks.
    """
    both_ways = np.hstack([shocks, -shocks])[:, :runs]
    if runs > 1:
        return both_ways
    return np.zeros_like(both_ways)


def never_negative(paths: np.ndarray) -> np.ndarray:
    """Paths (steps by runs) cut at 0, and scaled so that the cut does not raise a step's mean."""
    cut = np.maximum(paths, 0)
    wanted_mean = np.maximum(paths.mean(axis=1), 0)
    has_positive_run = cut.any(axis=1)
    scale = np.divide(wanted_mean, cut.mean(axis=1), np.zeros(len(cut)), where=has_positive_run)
    return cut * scale[:, None]


def _is_week_barely_seen(slots: np.ndarray, ahead: np.ndarray) -> bool:
    """Whether most future steps lie at places in the week that the past has hardly shown."""
    slot_count = max(slots.max(), ahead.max()) + 1
    is_rare = np.bincount(slots, minlength=slot_count) < _FEWEST_A_SLOT
    return bool(is_rare[ahead].mean() > _MOST_RARE_SHARE)


def _by_slot(values: np.ndarray, slots: np.ndarray, wanted: np.ndarray, statistic: str) -> np.ndarray:
    """A statistic of the values in each wanted slot. A slot with too few values takes that of all."""
    series = pd.Series(values)
    of_slots = series.groupby(slots).agg(statistic)
    of_all = series.agg(statistic)
    return of_slots.reindex(wanted).fillna(of_all).fillna(0).to_numpy()


def _mean(values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, *_: object) -> np.ndarray:
    return _by_slot(values, slots, ahead, "mean")


def _replay(values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, *_: object) -> np.ndarray:
    """The latest stretch that is as long as the horizon, repeated if the log is shorter."""
    paths = np.full(len(ahead), values.mean())
    for slot in np.intersect1d(slots, ahead):
        in_slot = ahead == slot
        needed = in_slot.sum()
        latest = values[slots == slot][-needed:]
        paths[in_slot] = np.resize(latest, needed)
    return paths


def _distribution(
    values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, runs: int, random: np.random.Generator
) -> np.ndarray:
    """Independent draws from the distribution that is closest to each slot's past."""
    paths = np.empty((len(ahead), runs))
    for slot in np.unique(ahead):
        sample = values[slots == slot]
        if len(sample) < _FEWEST_A_SLOT:
            sample = values
        in_slot = ahead == slot
        paths[in_slot] = _drawn_like(sample, (in_slot.sum(), runs), random)
    return paths


def _drawn_like(sample: np.ndarray, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    family = closest_distribution(sample).family
    if family == "constant":
        return np.full(shape, sample[0])
    drawn = distributions(sample)[family].rvs(shape, random_state=random)
    if family == "rounded_normal":
        return np.round(drawn)
    return drawn


def _forecast(
    values: np.ndarray, slots: np.ndarray, ahead: np.ndarray, runs: int, random: np.random.Generator
) -> np.ndarray:
    """ARMA(1,1) around the weekly cycle, that is a level that drifts back to the mean, with resampled errors."""
    from scipy.signal import lfilter

    values = values[-_LATEST_STEPS:]
    slots = slots[-_LATEST_STEPS:]

    # What the weekly cycle leaves, in standard deviations of each step's slot.
    off_cycle = values - _mean(values, slots, slots)
    spread = _by_slot(values, slots, slots, "std")
    rest = np.divide(off_cycle, spread, np.zeros(len(values)), where=spread > 0)

    # Filtering one way turns the series into its one-step errors; the other way turns errors into a series.
    persistence, carry = _arma(rest)
    errors = lfilter([1, -persistence], [1, carry], rest)
    pairs_of_runs = (runs + 1) // 2
    shocks = random.choice(errors - errors.mean(), (len(ahead), pairs_of_runs))
    expected_next = persistence * rest[-1] + carry * errors[-1]
    state = np.full((1, runs), expected_next)
    rest_ahead, _ = lfilter([1, carry], [1, -persistence], mirrored(shocks, runs), axis=0, zi=state)

    cycle_ahead = _mean(values, slots, ahead)
    spread_ahead = _by_slot(values, slots, ahead, "std")
    return cycle_ahead[:, None] + spread_ahead[:, None] * rest_ahead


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
