"""How the variables behave at each time window, and which window to use."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.window import Window
from pmsd_assets.sdlog.accuracy import wape
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, STOCK
from pmsd_assets.sdlog.distributions import closest_distribution
from pmsd_assets.sdlog.forecasts import NAIVE_MODELS, forecast_errors
from pmsd_assets.sdlog.model_table import INDEX_COLUMNS

# A day is what people plan by, and a daily model starts from the export's last day.
_USUAL_WINDOW = "1d"
# Windows whose stock error exceeds the lowest by at most this share of it count as equally accurate.
_TIE = 0.1
# A variable is stable below this coefficient of variation.
_STABLE_VARIATION = 1
_PROFILE_COLUMNS = {
    "variable": "str",
    "steps": "int64",
    "mean": "float64",
    "standard_deviation": "float64",
    "variation": "float64",
    "stable": "bool",
    "distribution": "str",
    "ks_distance": "float64",
    "ks_p_value": "float64",
    "forecast_model": "str",
    "forecast_error": "float64",
    "arima_error": "float64",
    "naive_error": "float64",
}


def default_window(windows: Sequence[str]) -> str:
    """Of a study's windows, the one in which every question is answered unless it names another."""
    return _USUAL_WINDOW if _USUAL_WINDOW in windows else windows[0]


def window_profile(table: pd.DataFrame) -> pd.DataFrame:
    """Per variable over the training steps: stability, closest distribution, one-step forecast error.

    Stable is a coefficient of variation below 1 ("Scenario-Based Prediction of Business Processes
    Using System Dynamics", section 5.1). Forecasts are made for the general variables.

    Args:
        table: The model table.

    Returns:
        A row per variable with at least two training values. `mean` and `standard_deviation` are in its unit.
        The errors are WAPEs: of the best model, of ARIMA, and of the best naive model.
    """
    training = table[table["split"] == "train"]
    rows = []
    for name in training.columns.drop(list(INDEX_COLUMNS), errors="ignore"):
        seen = training[training[name].notna()]
        if len(seen) > 1:
            rows.append(_variable_profile(name, seen[name].to_numpy(), seen["calendar_slot"].to_numpy()))
    return pd.DataFrame(rows, columns=list(_PROFILE_COLUMNS)).astype(_PROFILE_COLUMNS)


def _variable_profile(name: str, values: np.ndarray, slots: np.ndarray) -> dict[str, object]:
    mean = values.mean()
    spread = values.std(ddof=1)
    variation = _variation(mean, spread)
    closest = closest_distribution(values)
    errors = forecast_errors(values, slots) if name in GENERAL else {}
    return {
        "variable": name,
        "steps": len(values),
        "mean": mean,
        "standard_deviation": spread,
        "variation": variation,
        "stable": variation < _STABLE_VARIATION,
        "distribution": closest.family,
        "ks_distance": closest.distance,
        "ks_p_value": closest.p_value,
        "forecast_model": min(errors, key=errors.__getitem__, default=None),
        "forecast_error": min(errors.values(), default=None),
        "arima_error": errors.get("arima"),
        "naive_error": min(errors[model] for model in NAIVE_MODELS) if errors else None,
    }


def _variation(mean: float, spread: float) -> float:
    """The coefficient of variation. Around a mean of 0, any spread is infinitely large."""
    if mean:
        return spread / abs(mean)
    return np.inf if spread else 0.0


def window_selection(
    profiles: Mapping[str, pd.DataFrame], backtests: Mapping[str, pd.DataFrame], default: str | None = None
) -> pd.DataFrame:
    """One row per window, finest first; one is the best in training. No holdout step has a say.

    Errors of flows shrink as steps grow, so they would always pick the coarsest. The two measures here
    do not: the stock is a level that no summing smooths, and skill is relative to the same window's naive
    forecast.

    Args:
        profiles: The `window_profile` by window, such as `1d`.
        backtests: The backtest by window, with `variable`, `actual` and `simulated`.
        default: The window in which questions are answered. If it has a model it is the recommended one, so that
            the report and a later question give the same numbers. Otherwise the best in training is.

    Returns:
        A row per window that has both, with its measures, `recommended`, `best_in_training`, and the `reason`.
        `stock_error` is a WAPE; `forecast_skill` is the share of the flows' naive error that their best model saves.
    """
    windows = sorted(profiles.keys() & backtests.keys(), key=lambda text: Window.parse(text).length)
    table = pd.DataFrame([_summary(window, profiles[window], backtests[window]) for window in windows])
    table["reason"] = ""
    eligible = _rule_out(
        table, table, table["training_steps"] >= limits.ADVISED_TRAINING_STEPS, "too few training steps"
    )
    eligible = _rule_out(table, eligible, table["stable"], "arrivals or finishes vary by more than their mean")

    # A window whose error could not be measured wins only if none could.
    error = eligible["stock_error"].fillna(np.inf)
    most_accurate = eligible[error <= error.min() * (1 + _TIE)]
    table.loc[eligible.index, "reason"] = "larger free-run error of the stock"
    table.loc[most_accurate.index, "reason"] = "as accurate, but its flows are less predictable"
    best = most_accurate["forecast_skill"].fillna(-np.inf).idxmax()
    table.loc[best, "reason"] = _why(
        table.loc[best], windows=len(table), eligible=len(eligible), most_accurate=len(most_accurate)
    )

    best_window = table.loc[best, "window"]
    recommended = default if default in windows else best_window
    table["recommended"] = table["window"] == recommended
    table["best_in_training"] = table.index == best
    if not table.loc[best, "recommended"]:
        table.loc[best, "reason"] = f"the best in training: {table.loc[best, 'reason']}"
        advice = f"{best_window} did best in training, and 'windows: {best_window}' in a study file selects it"
        table.loc[table["recommended"], "reason"] = f"the default for every answer. {advice}"
    return table


def _rule_out(table: pd.DataFrame, eligible: pd.DataFrame, passes: pd.Series, reason: str) -> pd.DataFrame:
    """The eligible rows that pass a test. The others get the reason in `table`."""
    passes = passes[eligible.index]
    if not passes.any():
        # A test that every remaining window fails rules out none.
        return eligible
    table.loc[eligible.index[~passes], "reason"] = reason
    return eligible[passes]


def _summary(window: str, profile: pd.DataFrame, backtest: pd.DataFrame) -> dict[str, object]:
    flows = profile[profile["variable"].isin([ARRIVALS, FINISHES])]
    stock = backtest[backtest["variable"] == STOCK]
    return {
        "window": window,
        "training_steps": int(flows["steps"].max()),
        "variation": flows["variation"].max(),
        "stable": bool(flows["stable"].all()),
        "forecast_error": flows["forecast_error"].mean(),
        "forecast_skill": (1 - flows["forecast_error"] / flows["naive_error"]).mean(),
        "stock_error": wape(stock["actual"].to_numpy(), stock["simulated"].to_numpy()),
    }


def _why(row: pd.Series, windows: int, eligible: int, most_accurate: int) -> str:
    """The reason for the best row, from how many windows were left at each stage."""
    if windows == 1:
        basis = "the only window with a model"
    elif eligible == 1:
        basis = "the others have too few steps or unstable flows"
    elif np.isnan(row["stock_error"]):
        basis = "no window has a backlog to be judged by, and it has the most predictable flows"
    elif most_accurate == 1:
        basis = f"lowest free-run error of the stock in training ({row['stock_error']:.1%})"
    else:
        basis = f"among the most accurate in training ({row['stock_error']:.1%}), it has the most predictable flows"
    if row["stable"]:
        return basis
    return f"{basis}; its own flows fail the stability test"
