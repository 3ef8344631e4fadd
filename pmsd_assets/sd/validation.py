"""The validation report: each variable's verdict, with a closer look at how the model misses."""

import numpy as np
import pandas as pd

from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.history import History
from pmsd_assets.sd.trust import free_run, persistence, seasonal_naive
from pmsd_assets.sdlog.accuracy import wape

# How many times the model is started within the holdout.
_ORIGINS = 4
# Differences below this are rounding: as a square, and in decimals.
_SQUARED_ROUNDING = 1e-18
_DECIMALS = 9
_ORIGIN_COLUMNS = ["variable", "origin", "steps", "wape", "persistence_wape", "seasonal_naive_wape"]
_REPORT_COLUMNS = [
    *("variable", "steps", "wape", "bias", "theil_bias", "theil_variance", "theil_covariance"),
    *("ks_distance", "ks_p_value", "band_coverage", "persistence_wape", "seasonal_naive_wape", "skill"),
    *("algorithm_1_wape", "train_wape", "mean_wape_over_origins", "worst_wape_over_origins", "verdict", "reason"),
    *("replays", "replay_wape", "replay_skill", "replay_band_coverage"),
]


def theil_shares(actual: np.ndarray, simulated: np.ndarray) -> tuple[float, float, float]:
    """Theil's decomposition of the mean squared error.

    Args:
        actual: A value per step, with no NaN.
        simulated: The model's values for the same steps.

    Returns:
        The shares due to unequal means, unequal spread, and the rest. They add up to 1, or are NaN with no error.
    """
    error = np.mean((simulated - actual) ** 2) if len(actual) else 0
    if error < _SQUARED_ROUNDING:
        return np.nan, np.nan, np.nan
    bias = (simulated.mean() - actual.mean()) ** 2 / error
    spread = (simulated.std() - actual.std()) ** 2 / error
    return float(bias), float(spread), float(max(1 - bias - spread, 0))


def validation_origins(model: list[Equation], table: pd.DataFrame, cohorts: pd.DataFrame | None) -> pd.DataFrame:
    """The same model restarted from the real state at several steps of the holdout, each time to its end.

    Args:
        model: The fitted equations.
        table: The model table.
        cohorts: The cohorts of cases, if known.

    Returns:
        A row per variable and origin, with the WAPE of the model and of the two baselines as shares. From an origin
        at which the model diverges, its error is infinite.
    """
    history = History.of(table, cohorts)
    origins = np.linspace(history.split, len(history), _ORIGINS, endpoint=False).astype(int)
    rows = []
    for origin in np.unique(origins).tolist():
        for name, simulated in free_run(model, history, origin).items():
            actual = history.values[name][origin:]
            guesses = simulated, persistence(history, name, origin), seasonal_naive(history, name, origin)
            errors = [wape(actual, guess) for guess in guesses]
            rows.append((name, table["step_start"][origin], len(actual), *errors))
    return pd.DataFrame(rows, columns=_ORIGIN_COLUMNS)


def validation_report(
    verdicts: pd.DataFrame,
    simulation: pd.DataFrame,
    table: pd.DataFrame,
    origins: pd.DataFrame,
    reference: list[Equation],
) -> pd.DataFrame:
    """The verdicts, with the measures that a modeller wants beside them.

    Args:
        verdicts: A row per judged variable.
        simulation: The table of `simulation_table`.
        table: The model table.
        origins: The table of `validation_origins`.
        reference: The model of Algorithm 1, whose error is reported beside this one's.
    """
    history = History.of(table)
    reference_run = free_run(reference, history, history.split)
    details = []
    for name in verdicts["variable"]:
        steps = simulation[simulation["variable"] == name]
        training = steps[steps["split"] == "train"]
        holdout = steps[steps["split"] == "holdout"]
        of_restarts = origins.loc[origins["variable"] == name, "wape"]
        row = {
            **_shape_of_errors(holdout.dropna(subset="actual")),
            "algorithm_1_wape": np.nan,
            "train_wape": wape(training["actual"].to_numpy(), training["simulated"].to_numpy()),
            "mean_wape_over_origins": of_restarts.mean(),
            "worst_wape_over_origins": of_restarts.max(),
        }
        if name in reference_run and np.isfinite(reference_run[name]).all():
            row["algorithm_1_wape"] = wape(holdout["actual"].to_numpy(), reference_run[name])
        details.append(row)
    return verdicts.join(pd.DataFrame(details))[_REPORT_COLUMNS]


def _shape_of_errors(seen: pd.DataFrame) -> dict[str, float]:
    from scipy.stats import ks_2samp

    actual = seen["actual"].to_numpy()
    simulated = seen["simulated"].to_numpy()
    bias, variance, covariance = theil_shares(actual, simulated)
    distance = p_value = np.nan
    if len(seen) > 1:
        distance, p_value = ks_2samp(actual, simulated.round(_DECIMALS), method="asymp")
    return {
        "theil_bias": bias,
        "theil_variance": variance,
        "theil_covariance": covariance,
        "ks_distance": distance,
        "ks_p_value": p_value,
    }
