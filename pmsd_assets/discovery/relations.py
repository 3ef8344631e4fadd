"""Which pairs of variables are related, at which lag, in which direction and form."""

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.discovery.adjustment import shifted, without_trend_and_cycle
from pmsd_assets.equations.history import History
from pmsd_assets.frames import typed_table
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, SERVICE, STOCK, TIME_IN_PROCESS, WAITING, split_name

# The links that hold by definition, with their signs.
_IDENTITIES = {
    (ARRIVALS, STOCK): "+",
    (FINISHES, STOCK): "-",
    (SERVICE, TIME_IN_PROCESS): "+",
    (WAITING, TIME_IN_PROCESS): "+",
}
# Below this p-value, a Granger test gives a direction.
_SIGNIFICANT = 0.05
# Below this p-value, a cubic fit makes a relation nonlinear.
_CURVED = 0.001
# Each lag is tested twice: by Pearson's r and by the distance correlation.
_TESTS_PER_LAG = 2
_FEWEST_GRANGER_LAGS = 2
# In standard deviations. The cause is clipped here, so that the cube of an outlier does not pass for a curve.
_OUTLIER = 4
# A relation has a sign if Pearson's r is more than this share of the distance correlation.
_SLOPE_SHARE = 0.5
# An F-test needs this many steps beyond its parameters.
_FEWEST_SPARE_STEPS = 3
_COLUMNS = {
    "source": "str",
    "target": "str",
    "lag": "int64",
    "kind": "str",
    "sign": "str",
    "direction": "str",
    "strength": "float64",
    "pearson": "float64",
    "distance_correlation": "float64",
    "p_value": "float64",
    "q_value": "float64",
    "granger_p": "float64",
    "reverse_granger_p": "float64",
}


def relation_set(matrix: pd.DataFrame, table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Pairs whose best lag is significant and strong, and the identities, which are only marked.

    `p_value` allows for the lags and both tests (Bonferroni), and `q_value` for the pairs
    (Benjamini-Hochberg). `direction` says what orders the pair: a Granger test, the lead, or nothing.

    Args:
        matrix: The correlation matrix.
        table: The model table, of which the training steps are seen.
        study: Gives `relations.false_discovery_rate`, `relations.min_strength` and the inputs.

    Returns:
        A row per relation: the identities, then the others from the strongest down. `lag` is in steps,
        `strength` lies from 0 to 1, and `sign` is +, - or ?.
    """
    history = History.of(table)
    training = slice(history.first, history.split)
    adjusted = {
        name: without_trend_and_cycle(history.values[name][training], history.slots[training])
        for name in history.variables
    }
    same_step = matrix[matrix["lag"] == 0]
    rows = []
    for row in same_step.to_dict("records"):
        if sign := identity_sign(row["source"], row["target"]):
            rows.append(row | {"kind": "identity", "sign": sign, "direction": "definition"})
    best = best_lags(matrix)
    is_significant = best["q_value"] <= study.relations.false_discovery_rate
    is_strong = best["strength"] >= study.relations.min_strength
    described = [row | _described(row, adjusted) for row in best[is_significant & is_strong].to_dict("records")]
    rows += _one_per_same_step_pair(described, {ARRIVALS, *study.model.exogenous}, history.variables)
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def no_relations() -> pd.DataFrame:
    return typed_table([], _COLUMNS)


def identity_sign(source: str, target: str) -> str | None:
    """The sign of a link that holds by definition, such as from arrivals to the stock; None for any other."""
    source_base, source_scope = split_name(source)
    target_base, target_scope = split_name(target)
    if source_scope != target_scope:
        return None
    return _IDENTITIES.get((source_base, target_base))


def best_lags(matrix: pd.DataFrame) -> pd.DataFrame:
    """The most significant lag of each ordered pair, the smallest on a tie. Identities are not tried."""
    from scipy.stats import chi2, false_discovery_control

    by_definition = [
        bool(identity_sign(source, target) or (not lag and identity_sign(target, source)))
        for source, target, lag in zip(matrix["source"], matrix["target"], matrix["lag"], strict=True)
    ]
    tried = matrix[~np.array(by_definition, dtype=bool) & matrix["chi_square"].notna()]
    pairs = tried.groupby(["source", "target"])
    best = tried.loc[pairs["chi_square"].idxmax()]
    p_value = np.minimum(1, chi2.sf(best["chi_square"], 1) * _TESTS_PER_LAG * pairs.size().to_numpy())
    return best.assign(
        p_value=p_value,
        q_value=false_discovery_control(p_value) if len(best) else p_value,
        strength=np.maximum(best["adjusted_pearson"].abs(), best["adjusted_distance_correlation"]),
    )


def _described(row: dict, adjusted: dict[str, np.ndarray]) -> dict[str, object]:
    """A relation's kind, sign and direction, with the p-values of its Granger tests."""
    source = adjusted[row["source"]]
    target = adjusted[row["target"]]
    lag = row["lag"]

    forward = _granger_p(source, target, lag)
    backward = _granger_p(target, source, lag)
    # Without a lag, only a test that passes one way and not the other orders the pair.
    if forward < _SIGNIFICANT and (lag > 0 or not backward < _SIGNIFICANT):
        direction = "granger"
    elif lag:
        direction = "lead"
    else:
        direction = "undecided"

    pearson = row["adjusted_pearson"]
    has_slope = abs(pearson) > _SLOPE_SHARE * row["adjusted_distance_correlation"]
    sign = "?"
    if has_slope:
        sign = "+" if pearson > 0 else "-"
    return {
        "kind": "nonlinear" if _is_curved(source, target, lag) or not has_slope else "linear",
        "sign": sign,
        "direction": direction,
        "granger_p": forward,
        "reverse_granger_p": backward,
    }


def _granger_p(cause: np.ndarray, effect: np.ndarray, lag: int) -> float:
    """Tests whether the cause's past predicts the effect beyond the effect's own past."""
    lags = range(1, max(lag, _FEWEST_GRANGER_LAGS) + 1)
    own_past = [shifted(effect, steps) for steps in lags]
    past_of_cause = [shifted(cause, steps) for steps in lags]
    return _f_test(effect, known=own_past, added=past_of_cause)


def _is_curved(source: np.ndarray, target: np.ndarray, lag: int) -> bool:
    """Whether the source's square and cube predict the target better than a straight line does."""
    limit = _OUTLIER * np.nanstd(source)
    cause = np.clip(shifted(source, lag), -limit, limit)
    straight = [shifted(target, 1), cause, shifted(source, lag + 1)]
    return _f_test(target, known=straight, added=[cause**2, cause**3]) < _CURVED


def _f_test(target: np.ndarray, known: list[np.ndarray], added: list[np.ndarray]) -> float:
    """The chance that columns without information would improve the regression as much as `added` do."""
    from statsmodels.regression.linear_model import OLS

    seen = np.isfinite(target)
    design = np.column_stack([np.ones(len(target)), *known, *added])[seen]
    steps, parameters = design.shape
    if steps < parameters + _FEWEST_SPARE_STEPS or np.linalg.matrix_rank(design) < parameters:
        return np.nan
    full = OLS(target[seen], design).fit()
    restricted = OLS(target[seen], design[:, : -len(added)]).fit()
    if full.ssr > 0:
        _, p_value, _ = full.compare_f_test(restricted)
        return float(p_value)
    return 0.0


def _one_per_same_step_pair(relations: list[dict], inputs: set[str], order: list[str]) -> list[dict]:
    """A correlation without lag shows up from both sides. Keep the side that has more to say."""

    def precedence(row: dict) -> tuple[bool, bool, int]:
        return row["source"] not in inputs, row["direction"] != "granger", order.index(row["source"])

    kept: dict[object, dict] = {}
    for row in sorted(relations, key=precedence):
        pair = row["source"], row["target"]
        kept.setdefault(pair if row["lag"] else frozenset(pair), row)
    return sorted(kept.values(), key=lambda row: (-row["strength"], row["source"], row["target"]))
