"""Pearson and distance correlation of every pair of variables at every lag."""

from collections.abc import Callable, Iterator
from itertools import permutations

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.discovery.adjustment import surprises
from pmsd_assets.discovery.dcor_loader import dcor_centring
from pmsd_assets.equations.history import History
from pmsd_assets.frames import typed_table
from pmsd_assets.sdlog.catalogue import split_name

# Distance correlation takes time and memory in the square of the steps, so it sees the latest ones.
DISTANCE_STEPS = 400
# Fisher's z of a correlation over n steps has the variance 1 / (n - 3).
FISHER_LOST_STEPS = 3
# Fisher's z of a perfect correlation is infinite.
_ALMOST_ONE = 0.999999
# The weekly cycle costs a degree of freedom per calendar slot, but at most one per this many steps.
_STEPS_PER_SLOT = 3
# A pair with fewer steps in common gets no correlation.
_FEWEST_STEPS = 6
# Keeps a product that should be whole from being rounded down.
_ROUNDING = 1e-9
_COLUMNS = {
    "source": "str",
    "target": "str",
    "lag": "int64",
    "steps": "int64",
    "pearson": "float64",
    "distance_correlation": "float64",
    "adjusted_pearson": "float64",
    "adjusted_distance_correlation": "float64",
    "chi_square": "float64",
}
Pair = tuple[str, str]


def correlation_matrix(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The source `lag` steps earlier against the target, over the training steps.

    The adjusted columns are free of trend, weekly cycle and autocorrelation, and the adjusted distance
    correlation is free of bias too. `chi_square` (one degree of freedom) is the stronger of their tests.

    Args:
        table: The model table.
        study: Gives `relations.max_lag`, `relations.min_overlap` and the variables that `model` names.

    Returns:
        A row per ordered pair and lag, in steps. The correlations are NaN where a series is constant or the
        pair has too few `steps` in common.
    """
    dcor, history = dcor_centring(), History.of(table)
    training = slice(history.first, history.split)
    raw = {name: history.values[name][training] for name in history.variables}
    adjusted = {name: surprises(series, history.slots[training]) for name, series in raw.items()}
    steps = history.split - history.first
    max_lag = min(study.relations.max_lag, int(steps * (1 - study.relations.min_overlap) + _ROUNDING))
    slots = len(np.unique(history.slots[training]))
    rows = []
    for pairs in _pairs_by_scope(list(raw), set(study.model.named_variables())):
        for lag in range(max_lag + 1):
            of_raw = _correlations(raw, pairs, lag, dcor.double_centered)
            of_adjusted = _correlations(adjusted, pairs, lag, dcor.u_centered)
            for pair, (count, pearson, distance), (_, adjusted_r, unbiased) in zip(
                pairs, of_raw, of_adjusted, strict=True
            ):
                statistic = _chi_square(adjusted_r, unbiased, count, slots)
                roots = np.sqrt(np.maximum([distance, unbiased], 0))
                rows.append((*pair, lag, count, pearson, roots[0], adjusted_r, roots[1], statistic))
    matrix = typed_table(rows, _COLUMNS)
    return matrix.sort_values(["source", "target", "lag"], ignore_index=True)


def _chi_square(pearson: float, squared_distance: float, steps: int, slots: int) -> float:
    """The larger of two test statistics: that of Pearson's r, by Fisher's z, and that of the distance correlation."""
    freedom = max(steps - FISHER_LOST_STEPS - min(slots, steps // _STEPS_PER_SLOT), 1)
    linear = freedom * np.arctanh(np.clip(pearson, -_ALMOST_ONE, _ALMOST_ONE)) ** 2
    # For n * dcor + 1 see "The Chi-Square Test of Distance Correlation" (Shen, Panda, Vogelstein).
    nonlinear = min(freedom, DISTANCE_STEPS) * squared_distance + 1
    return np.fmax(linear, nonlinear)


def _pairs_by_scope(variables: list[str], named: set[str]) -> list[list[Pair]]:
    """Pairs within the process and within each part; a variable that the study names meets all others."""
    groups: dict[str, list[Pair]] = {}
    for source, target in permutations(variables, 2):
        scopes = split_name(source)[1], split_name(target)[1]
        if scopes[0] == scopes[1] or named & {source, target}:
            groups.setdefault(max(scopes), []).append((source, target))
    return list(groups.values())


def _correlations(
    series: dict[str, np.ndarray], pairs: list[Pair], lag: int, centre: Callable[[np.ndarray], np.ndarray]
) -> Iterator[tuple[int, float, float]]:
    """The steps used, Pearson's r and the squared distance correlation of each pair."""
    matrices: dict[bytes, np.ndarray] = {}

    def unit_matrix(values: np.ndarray) -> np.ndarray:
        # Centring is the costly part, and most pairs share it.
        if (key := values.tobytes()) not in matrices:
            matrix = centre(np.abs(values[:, None] - values)).ravel()
            matrices[key] = matrix / (np.linalg.norm(matrix) or np.inf)
        return matrices[key]

    for source, target in pairs:
        x, y = series[source][: len(series[source]) - lag], series[target][lag:]
        both = np.isfinite(x) & np.isfinite(y)
        x, y = x[both], y[both]
        if len(x) < _FEWEST_STEPS or not np.ptp(x) or not np.ptp(y):
            yield len(x), np.nan, np.nan
        else:
            distance = unit_matrix(x[-DISTANCE_STEPS:]) @ unit_matrix(y[-DISTANCE_STEPS:])
            yield len(x), float(np.corrcoef(x, y)[0, 1]), float(distance)
