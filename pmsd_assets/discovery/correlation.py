"""Pearson and distance correlation of every pair of variables at every lag."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import permutations, product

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
# Each takes up to 1.3 MB.
_KEPT_MATRICES = 48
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
    dcor = dcor_centring()
    history = History.of(table)
    training = slice(history.first, history.split)
    slots = history.slots[training]
    raw = {name: history.values[name][training] for name in history.variables}
    adjusted = {name: surprises(series, slots) for name, series in raw.items()}
    longest_that_overlaps = int(len(slots) * (1 - study.relations.min_overlap) + _ROUNDING)
    max_lag = min(study.relations.max_lag, longest_that_overlaps)
    slot_count = len(np.unique(slots))
    rows = []
    for pairs in _pairs_by_scope(list(raw), set(study.model.named_variables())):
        of_raw = _Correlations(raw, dcor.double_centered)
        of_adjusted = _Correlations(adjusted, dcor.u_centered)
        for lag, pair in product(range(max_lag + 1), pairs):
            steps, pearson, squared = of_raw.between(pair, lag)
            _, adjusted_pearson, adjusted_squared = of_adjusted.between(pair, lag)
            statistic = _chi_square(adjusted_pearson, adjusted_squared, steps, slot_count)
            distance, adjusted_distance = np.sqrt(np.maximum([squared, adjusted_squared], 0))
            rows.append((*pair, lag, steps, pearson, distance, adjusted_pearson, adjusted_distance, statistic))
    return typed_table(rows, _COLUMNS).sort_values(["source", "target", "lag"], ignore_index=True)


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


class _Correlations:
    """Of some series. Centring a matrix of distances is the costly part, and most pairs and lags share it."""

    def __init__(self, series: dict[str, np.ndarray], centre: Callable[[np.ndarray], np.ndarray]) -> None:
        self.series = series
        self.unit_matrix = lru_cache(_KEPT_MATRICES)(partial(_unit_matrix, centre))

    def between(self, pair: Pair, lag: int) -> tuple[int, float, float]:
        """The steps used, Pearson's r and the squared distance correlation."""
        source, target = pair
        earlier = self.series[source][: len(self.series[source]) - lag]
        later = self.series[target][lag:]
        has_both = np.isfinite(earlier) & np.isfinite(later)
        x = earlier[has_both]
        y = later[has_both]
        if len(x) < _FEWEST_STEPS or not np.ptp(x) or not np.ptp(y):
            return len(x), np.nan, np.nan
        of_x = self.unit_matrix(x[-DISTANCE_STEPS:].tobytes())
        of_y = self.unit_matrix(y[-DISTANCE_STEPS:].tobytes())
        return len(x), float(np.corrcoef(x, y)[0, 1]), float(of_x @ of_y)


def _unit_matrix(centre: Callable[[np.ndarray], np.ndarray], content: bytes) -> np.ndarray:
    """The centred distances between a series' values, flat and of length 1."""
    values = np.frombuffer(content)
    matrix = centre(np.abs(values[:, None] - values)).ravel()
    matrix /= np.linalg.norm(matrix) or np.inf
    return matrix
