"""How well the model did on steps that it never saw, and whether to trust it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import DivergenceError, Run, run
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.accuracy import wape

TRUSTED, WITH_CARE, NOT_TRUSTED, UNTESTED = "trust", "use with care", "do not trust", "untested"
_GOOD_ERROR, _USELESS_ERROR, _USELESS_SKILL = 0.2, 0.5, -0.5
_FEW_STEPS = 8
_ORIGINS = 4


def theil_shares(actual: np.ndarray, simulated: np.ndarray) -> tuple[float, float, float]:
    """The shares of the mean squared error due to unequal means, unequal spread, and the rest."""
    error = np.mean((simulated - actual) ** 2) if len(actual) else 0
    if error < 1e-18:
        return np.nan, np.nan, np.nan
    bias, spread = ((simulated.mean() - actual.mean()) ** 2 / error, (simulated.std() - actual.std()) ** 2 / error)
    return float(bias), float(spread), float(max(1 - bias - spread, 0))


def persistence(history: History, name: str, origin: int) -> np.ndarray:
    """The last value before the origin, for every later step."""
    return np.full(len(history) - origin, history.value(name, origin - 1))


def seasonal_naive(history: History, name: str, origin: int) -> np.ndarray:
    """For every later step, the last value before the origin at the same place in the week."""
    latest = pd.Series(history.values[name][:origin]).groupby(history.slots[:origin]).last()
    return pd.Series(history.slots[origin:]).map(latest).fillna(history.value(name, origin - 1)).to_numpy(float)


def validation_origins(model: list[Equation], table: pd.DataFrame, cohorts: pd.DataFrame | None) -> pd.DataFrame:
    """The same model restarted from the real state at several steps of the holdout, each time to its end."""
    history, rows = History.of(table, cohorts), []
    for origin in np.unique(np.linspace(history.split, len(history), _ORIGINS, endpoint=False).astype(int)).tolist():
        result = _free_run(model, history, origin)
        for name in (name for name in history.values if name in result):
            actual = history.values[name][origin:]
            guesses = result[name], persistence(history, name, origin), seasonal_naive(history, name, origin)
            rows.append((name, table["step_start"][origin], len(actual), *(wape(actual, guess) for guess in guesses)))
    return pd.DataFrame(
        rows, columns=["variable", "origin", "steps", "wape", "persistence_wape", "seasonal_naive_wape"]
    )


def validation_report(
    simulation: pd.DataFrame,
    table: pd.DataFrame,
    origins: pd.DataFrame,
    extremes: pd.DataFrame,
    reference: Sequence[Equation],
    inputs: set[str],
) -> pd.DataFrame:
    """One row per simulated variable. Errors are fractions; `reference` is the model of Algorithm 1."""
    history, rows = History.of(table), []
    plain = _free_run(reference, history, history.split)
    failed = extremes[~extremes["passed"]]
    flaw = "with {condition}, it fails the test that {expectation}".format(**failed.iloc[0]) if len(failed) else None
    for name, steps in simulation[~simulation["variable"].isin(inputs)].groupby("variable", sort=False):
        train, holdout = (steps[steps["split"] == split] for split in ("train", "holdout"))
        actual, own = holdout["actual"].to_numpy(), origins[origins["variable"] == name]
        row = {"variable": name, **_fit_measures(holdout.dropna(subset="actual"))}
        row["persistence_wape"] = wape(actual, persistence(history, name, history.split))
        row["seasonal_naive_wape"] = wape(actual, seasonal_naive(history, name, history.split))
        baseline = min(row["persistence_wape"], row["seasonal_naive_wape"])
        row["skill"] = 1 - row["wape"] / baseline if baseline else -np.inf if row["wape"] > 1e-9 else 0.0
        row["algorithm_1_wape"] = wape(actual, plain[name]) if name in plain else np.nan
        row["train_wape"] = wape(train["actual"].to_numpy(), train["simulated"].to_numpy())
        row["mean_wape_over_origins"], row["worst_wape_over_origins"] = own["wape"].mean(), own["wape"].max()
        row["verdict"], row["reason"] = verdict(row["wape"], row["skill"], row["steps"], flaw)
        rows.append(row)
    return pd.DataFrame(rows)


def verdict(error: float, skill: float, steps: int, flaw: str | None) -> tuple[str, str]:
    """The judgement on one variable, and its reason in plain words."""
    if np.isnan(error):
        return UNTESTED, "it is zero or has no value all through the holdout"
    measured = f"it is off by {error:.1%}"
    if flaw:
        return NOT_TRUSTED, f"{measured}, and {flaw}"
    if error > _USELESS_ERROR:
        return NOT_TRUSTED, f"{measured}, more than half of the real values"
    if skill < 0:
        level = NOT_TRUSTED if skill < _USELESS_SKILL and error > _GOOD_ERROR else WITH_CARE
        return level, f"{measured}, and repeating the last known values does better"
    if steps < _FEW_STEPS:
        return WITH_CARE, f"{measured}, but that rests on only {steps} steps"
    if error > _GOOD_ERROR:
        return WITH_CARE, f"{measured}: no worse than the baselines, but a rough guide only"
    return TRUSTED, f"{measured}, and no baseline does better"


def _free_run(model: Sequence[Equation], history: History, origin: int) -> Run:
    try:
        return run(model, history, origin, len(history))
    except DivergenceError:
        return {}


def _fit_measures(seen: pd.DataFrame) -> dict[str, float]:
    from scipy.stats import ks_2samp

    actual, simulated = seen["actual"].to_numpy(), seen["simulated"].to_numpy()
    test = ks_2samp(actual, simulated.round(9), method="asymp") if len(seen) > 1 else None
    inside = seen["actual"].between(seen["lower"] - 1e-9, seen["upper"] + 1e-9)
    shares = dict(
        zip(("theil_bias", "theil_variance", "theil_covariance"), theil_shares(actual, simulated), strict=True)
    )
    return {
        "steps": len(seen),
        "wape": wape(actual, simulated),
        "bias": (simulated - actual).sum() / (np.abs(actual).sum() or np.nan),
        **shares,
        "ks_distance": test.statistic if test else np.nan,
        "ks_p_value": test.pvalue if test else np.nan,
        "band_coverage": inside[seen["lower"].notna()].mean(),
    }
