"""How well the model did on steps that it never saw, and whether to trust it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import DivergenceError, Run, run
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.accuracy import wape
from pmsd_assets.sdlog.catalogue import STOCK

TRUSTED, WITH_CARE, NOT_TRUSTED, UNTESTED = "trust", "use with care", "do not trust", "untested"
_WORSE = (TRUSTED, WITH_CARE, UNTESTED, NOT_TRUSTED)
# WAPEs: up to the first a variable can be trusted, and above the second it never is.
_GOOD_ERROR, _USELESS_ERROR = 0.2, 0.5
# At this skill the error is half as large again as the better baseline's.
_USELESS_SKILL = -0.5
# A shorter holdout earns no trust.
_FEW_STEPS = 8
# A band holds far less than it promises below the first share of that, and earns trust from the second.
LEAST_OF_PROMISE, _GOOD_OF_PROMISE = 2 / 3, 0.85
# How many times the model is started within the holdout.
_ORIGINS = 4
# Differences below this are rounding: as a value, as its square, and in decimals.
_ROUNDING, _SQUARED_ROUNDING, _DECIMALS = 1e-9, 1e-18, 9


def weakest(*verdicts: str) -> str:
    """A number is as good as the weakest of the things that it rests on."""
    return max(verdicts, key=_WORSE.index)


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


def persistence(history: History, name: str, origin: int) -> np.ndarray:
    """The last value before the origin, for every later step."""
    return np.full(len(history) - origin, history.value(name, origin - 1))


def seasonal_naive(history: History, name: str, origin: int) -> np.ndarray:
    """For every later step, the last value before the origin at the same place in the week."""
    latest = pd.Series(history.values[name][:origin]).groupby(history.slots[:origin]).last()
    return pd.Series(history.slots[origin:]).map(latest).fillna(history.value(name, origin - 1)).to_numpy(float)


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
    history, defined, rows = History.of(table, cohorts), {equation.name for equation in model}, []
    for origin in np.unique(np.linspace(history.split, len(history), _ORIGINS, endpoint=False).astype(int)).tolist():
        result = _free_run(model, history, origin)
        for name in (name for name in history.values if name in defined):
            actual = history.values[name][origin:]
            simulated = result.get(name, np.full(len(actual), np.inf))
            guesses = simulated, persistence(history, name, origin), seasonal_naive(history, name, origin)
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
    """Judge each simulated variable by its free run through the holdout.

    Args:
        simulation: The table of `simulation.simulate`.
        table: The model table.
        origins: The table of `validation_origins`.
        extremes: The table of `extremes.extreme_conditions`.
        reference: The model of Algorithm 1, whose error is reported beside this one's.
        inputs: The variables that took their real values, and so are not judged.

    Returns:
        A row per variable, with its `verdict`. Errors are shares (0.1 is 10%). `skill` is 1 minus the error over
        that of the better baseline, so above 0 the model beats both.
    """
    history, rows = History.of(table), []
    reference_run = _free_run(reference, history, history.split)
    failed = extremes[~extremes["passed"]]
    flaw = "with {condition}, it fails the test that {expectation}".format(**failed.iloc[0]) if len(failed) else None
    for name, steps in simulation[~simulation["variable"].isin(inputs)].groupby("variable", sort=False):
        train, holdout = (steps[steps["split"] == split] for split in ("train", "holdout"))
        actual, restarts = holdout["actual"].to_numpy(), origins[origins["variable"] == name]
        row = {"variable": name, **_fit_measures(holdout.dropna(subset="actual"))}
        row["persistence_wape"] = wape(actual, persistence(history, name, history.split))
        row["seasonal_naive_wape"] = wape(actual, seasonal_naive(history, name, history.split))
        baseline = min(row["persistence_wape"], row["seasonal_naive_wape"])
        row["skill"] = _skill(row["wape"], baseline)
        row["algorithm_1_wape"] = wape(actual, reference_run[name]) if name in reference_run else np.nan
        row["train_wape"] = wape(train["actual"].to_numpy(), train["simulated"].to_numpy())
        row["mean_wape_over_origins"], row["worst_wape_over_origins"] = restarts["wape"].mean(), restarts["wape"].max()
        row["verdict"], row["reason"] = verdict(row["wape"], row["skill"], row["steps"], flaw)
        rows.append(row)
    return pd.DataFrame(rows)


def with_replays(report: pd.DataFrame, replays: pd.DataFrame, band: float, holdout_band: float) -> pd.DataFrame:
    """Add the forecast's track record to the backlog's row, and let it and the bands lower that verdict.

    Args:
        report: The table of `validation_report`.
        replays: Past forecasts beside what happened.
        band: The share of real values that their bands promise to hold.
        holdout_band: The same for the holdout's.

    Returns:
        The report with `replays`, `replay_wape`, `replay_skill` and `replay_band_coverage`, null in the other rows.
    """
    actual, is_stock = replays["actual"].to_numpy(), report["variable"] == STOCK
    error = wape(actual, replays["forecast"].fillna(np.inf).to_numpy())
    skill = _skill(error, wape(actual, replays["persistence"].fillna(0).to_numpy()))
    holds = replays["actual"].between(replays["lower"], replays["upper"]).mean()
    count = replays["exported_at"].nunique()
    record = {"replays": count, "replay_wape": error, "replay_skill": skill, "replay_band_coverage": holds}
    report = report.assign(**{name: np.where(is_stock, value, np.nan) for name, value in record.items()})
    for index, row in report[is_stock].iterrows():
        level, reason = _replay_verdict(count, error, skill, holds, band)
        if row["band_coverage"] < LEAST_OF_PROMISE * holdout_band:
            level = weakest(level, WITH_CARE)
            reason = f"its band held only {row['band_coverage']:.0%} of the holdout; {reason}"
        level = weakest(level, row["verdict"])
        report.loc[index, ["verdict", "reason"]] = [level, f"{row['reason']}; {reason}"]
    return report.astype({"replays": "Int64"})


def _replay_verdict(count: int, error: float, skill: float, holds: float, band: float) -> tuple[str, str]:
    if not count or np.isnan(error):
        return UNTESTED, "the log is too short to replay a forecast" if not count else "no replay met a backlog"
    replayed = f"replayed from {count} past day{'s' * (count > 1)}, its forecast"
    if np.isinf(error):
        return NOT_TRUSTED, f"{replayed} broke down"
    measured = f"{replayed} was off by {error:.1%}"
    if holds < LEAST_OF_PROMISE * band:
        return NOT_TRUSTED, f"{measured}, and its {band:.0%} band held only {holds:.0%}"
    held = f"its {band:.0%} band held {holds:.0%}"
    if skill < 0:
        level = NOT_TRUSTED if skill < _USELESS_SKILL and error > _GOOD_ERROR else WITH_CARE
        return level, f"{measured}, more than repeating the last value, and {held}"
    is_rough = error > _USELESS_ERROR or holds < _GOOD_OF_PROMISE * band
    return WITH_CARE if is_rough else TRUSTED, f"{measured}, and {held}"


def verdict(error: float, skill: float, steps: int, flaw: str | None) -> tuple[str, str]:
    """Whether to trust one variable.

    Args:
        error: Its WAPE in the holdout, as a share.
        skill: 1 minus that error over the better baseline's.
        steps: The holdout's steps in which it has a value.
        flaw: An extreme-condition test that the model fails, in words, or None.

    Returns:
        The judgement, and its reason in plain words.
    """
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


def _skill(error: float, baseline_error: float) -> float:
    if baseline_error:
        return 1 - error / baseline_error
    return -np.inf if error > _ROUNDING else 0.0


def _free_run(model: Sequence[Equation], history: History, origin: int) -> Run:
    """A run to the history's end; empty if it diverges."""
    try:
        return run(model, history, origin, len(history))
    except DivergenceError:
        return {}


def _fit_measures(seen: pd.DataFrame) -> dict[str, float]:
    from scipy.stats import ks_2samp

    actual, simulated = seen["actual"].to_numpy(), seen["simulated"].to_numpy()
    test = ks_2samp(actual, simulated.round(_DECIMALS), method="asymp") if len(seen) > 1 else None
    inside = seen["actual"].between(seen["lower"] - _ROUNDING, seen["upper"] + _ROUNDING)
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
