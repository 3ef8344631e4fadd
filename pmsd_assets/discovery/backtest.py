"""Rolling-origin evaluation inside the training period."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.accuracy import wape

_ORIGINS = 8
# This share of the training steps lies before the first origin, so that there is something to fit on.
_LEARNT_FIRST = 0.3
# This share lies after the last origin, so that there is something to test on.
_LEFT_LAST = 0.08
# No run is longer than this share.
_HORIZON = 0.4
_FEWEST_STEPS_TO_FIT = 4
_FEWEST_STEPS_TO_RUN = 2


@dataclass(frozen=True)
class Fold:
    """Fit on `past`, the steps before `origin`; then run free up to `stop`."""

    origin: int
    stop: int
    past: History


def rolling_folds(training: History) -> list[Fold]:
    """Evenly spaced origins from which to test a model.

    Args:
        training: The steps before the holdout.

    Returns:
        Up to `_ORIGINS` folds, earliest first. Their runs may overlap.
    """
    end = len(training)
    steps = end - training.first
    earliest = training.first + max(_FEWEST_STEPS_TO_FIT, int(_LEARNT_FIRST * steps))
    latest = end - max(_FEWEST_STEPS_TO_RUN, int(_LEFT_LAST * steps))
    horizon = max(_FEWEST_STEPS_TO_RUN, int(_HORIZON * end))
    origins = np.unique(np.linspace(earliest, latest, _ORIGINS).astype(int))
    return [Fold(origin, min(end, origin + horizon), training.until(origin)) for origin in origins.tolist()]


def pooled_error(names: Iterable[str], training: History, folds: Sequence[Fold], runs: Sequence[Run]) -> float:
    """One error for several variables and all folds.

    Args:
        names: The variables, which should share a unit.
        training: The real values.
        folds: The folds.
        runs: A free run per fold.

    Returns:
        The WAPE as a share; if all actual values are 0, the mean absolute error in the variables' unit.
    """
    actual_pieces = []
    simulated_pieces = []
    for name in names:
        for fold, run in zip(folds, runs, strict=True):
            actual_pieces.append(training.values[name][fold.origin : fold.stop])
            simulated_pieces.append(run[name])
    simulated = np.concatenate(simulated_pieces)
    error = wape(np.concatenate(actual_pieces), simulated)
    if np.isnan(error):
        return float(np.abs(simulated).mean())
    return error


def backtest_table(training: History, folds: Sequence[Fold], runs: Sequence[Run], starts: pd.Series) -> pd.DataFrame:
    """Every free-run value of the folds beside the real one.

    Args:
        training: The real values.
        folds: The folds.
        runs: A free run per fold.
        starts: The time at which each step starts.

    Returns:
        A row per variable, origin and horizon. The horizon is in steps, and 1 is the origin's own.
    """
    fold_of_step = np.repeat(np.arange(len(folds)), [fold.stop - fold.origin for fold in folds])
    origins = np.array([fold.origin for fold in folds])[fold_of_step]
    steps = np.concatenate([np.arange(fold.origin, fold.stop) for fold in folds])
    names = [name for name in training.variables if name in runs[0]]
    columns = {
        "variable": pd.array(names, dtype="str").repeat(len(steps)),
        "origin": starts.array[np.tile(origins, len(names))],
        "horizon": np.tile(steps - origins + 1, len(names)),
        "actual": np.concatenate([training.values[name][steps] for name in names]),
        "simulated": np.concatenate([run[name] for name in names for run in runs]),
    }
    return pd.DataFrame(columns)
