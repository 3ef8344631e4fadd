"""How the variables behave at each time window, and which window to use."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.window import Window
from pmsd_assets.sdlog.accuracy import wape
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, STOCK
from pmsd_assets.sdlog.distributions import closest_distribution
from pmsd_assets.sdlog.forecasts import NAIVE_MODELS, forecast_errors
from pmsd_assets.sdlog.model_table import INDEX_COLUMNS

_TIE = 0.1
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


def window_profile(table: pd.DataFrame) -> pd.DataFrame:
    """Per variable over the training steps: stability, closest distribution, one-step forecast error.

    Stable is a coefficient of variation below 1 ("Scenario-Based Prediction of Business Processes
    Using System Dynamics", section 5.1). Forecasts are made for the general variables.
    """
    training, rows = table[table["split"] == "train"], []
    for name in training.columns.drop(list(INDEX_COLUMNS)):
        seen = training[training[name].notna()]
        if len(seen) < 2:
            continue
        values = seen[name].to_numpy()
        mean, spread, closest = values.mean(), values.std(ddof=1), closest_distribution(values)
        variation = spread / abs(mean) if mean else np.inf if spread else 0.0
        errors = forecast_errors(values, seen["calendar_slot"].to_numpy()) if name in GENERAL else {}
        best = min(errors, key=errors.__getitem__, default=None)
        naive = min((errors[model] for model in NAIVE_MODELS if errors), default=None)
        forecast = best, min(errors.values(), default=None), errors.get("arima"), naive
        rows.append((name, len(values), mean, spread, variation, variation < 1, *vars(closest).values(), *forecast))
    return pd.DataFrame(rows, columns=list(_PROFILE_COLUMNS)).astype(_PROFILE_COLUMNS)


def window_selection(profiles: Mapping[str, pd.DataFrame], backtests: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """One row per window, finest first; one is recommended. No holdout step has a say.

    Errors of flows shrink as steps grow, so they would always pick the coarsest. The two measures here
    do not: the stock is a level that no summing smooths, and skill is relative to the same window's naive
    forecast.
    """
    windows = sorted(profiles.keys() & backtests.keys(), key=lambda text: Window.parse(text).length)
    table = pd.DataFrame([_summary(window, profiles[window], backtests[window]) for window in windows])
    table["reason"] = ""
    field = table
    for passes, reason in (
        (table["training_steps"] >= limits.ADVISED_TRAINING_STEPS, "too few training steps"),
        (table["stable"], "arrivals or finishes vary by more than their mean"),
    ):
        if passes[field.index].any():
            table.loc[field.index[~passes[field.index]], "reason"] = reason
            field = field[passes[field.index]]
    error = field["stock_error"].fillna(0)
    close = field[error <= error.min() * (1 + _TIE)]
    table.loc[field.index, "reason"] = "larger free-run error of the stock"
    table.loc[close.index, "reason"] = "as accurate, but its flows are less predictable"
    best = close["forecast_skill"].fillna(0).idxmax()
    table["recommended"] = table.index == best
    table.loc[best, "reason"] = _why(table.loc[best], len(table), len(field), len(close))
    return table


def _summary(window: str, profile: pd.DataFrame, backtest: pd.DataFrame) -> dict[str, object]:
    flows, stock = (profile[profile["variable"].isin([ARRIVALS, FINISHES])], backtest[backtest["variable"] == STOCK])
    return {
        "window": window,
        "training_steps": int(flows["steps"].max()),
        "variation": flows["variation"].max(),
        "stable": bool(flows["stable"].all()),
        "forecast_error": flows["forecast_error"].mean(),
        "forecast_skill": (1 - flows["forecast_error"] / flows["naive_error"]).mean(),
        "stock_error": wape(stock["actual"].to_numpy(), stock["simulated"].to_numpy()),
    }


def _why(row: pd.Series, windows: int, eligible: int, close: int) -> str:
    if windows == 1:
        basis = "the only window with a model"
    elif eligible == 1:
        basis = "the others have too few steps or unstable flows"
    elif close == 1:
        basis = f"lowest free-run error of the stock in training ({row['stock_error']:.1%})"
    else:
        basis = f"among the most accurate in training ({row['stock_error']:.1%}), it has the most predictable flows"
    return basis + ("" if row["stable"] else "; its own flows fail the stability test")
