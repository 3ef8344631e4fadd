"""Rolling-origin evaluation inside the training period."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.accuracy import wape

_ORIGINS = 8
# Shares of the training steps: before the first origin, after the last, and of the longest run.
_LEARNT_FIRST, _LEFT_LAST, _HORIZON = 0.3, 0.08, 0.4
_FEWEST_STEPS_TO_FIT = 4


@dataclass(frozen=True)
class Fold:
    """Fit on `past`, the steps before `origin`; then run free up to `stop`."""

    origin: int
    stop: int
    past: History


def rolling_folds(training: History) -> list[Fold]:
    end, steps = len(training), len(training) - training.first
    earliest = training.first + max(_FEWEST_STEPS_TO_FIT, int(_LEARNT_FIRST * steps))
    origins = np.unique(np.linspace(earliest, end - max(2, int(_LEFT_LAST * steps)), _ORIGINS).astype(int))
    return [Fold(o, min(end, o + max(2, int(_HORIZON * end))), training.until(o)) for o in origins.tolist()]


def pooled_error(names: Iterable[str], training: History, folds: Sequence[Fold], runs: Sequence[Run]) -> float:
    """WAPE over all folds; the mean absolute error if all actual values are 0."""
    pairs = [
        (training.values[name][fold.origin : fold.stop], run[name])
        for name in names
        for fold, run in zip(folds, runs, strict=True)
    ]
    actual, simulated = map(np.concatenate, zip(*pairs, strict=True))
    error = wape(actual, simulated)
    return float(np.abs(simulated).mean()) if np.isnan(error) else error


def backtest_table(training: History, folds: Sequence[Fold], runs: Sequence[Run], starts: pd.Series) -> pd.DataFrame:
    """Every free-run value of the folds beside the real one."""
    tables = [
        pd.DataFrame(
            {
                "variable": name,
                "origin": starts.iloc[fold.origin],
                "horizon": np.arange(fold.stop - fold.origin) + 1,
                "actual": training.values[name][fold.origin : fold.stop],
                "simulated": run[name],
            }
        )
        for name in training.variables
        for fold, run in zip(folds, runs, strict=True)
        if name in run
    ]
    return pd.concat(tables, ignore_index=True)
