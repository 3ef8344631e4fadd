"""Whether to trust each variable. A verdict is as good as the weakest of its legs: the holdout, the replays, and the
export itself.
"""

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import DivergenceError, Run, run
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.history import History
from pmsd_assets.findings.listing import unsettled
from pmsd_assets.forecast.bands import band_around
from pmsd_assets.sdlog.accuracy import wape
from pmsd_assets.sdlog.catalogue import STOCK

TRUSTED = "trust"
WITH_CARE = "use with care"
UNTESTED = "untested"
NOT_TRUSTED = "do not trust"
# This check is about every variable, step by step. Each number of an answer has a verdict of its own.
CHECK_OF_NO_ANSWER = "beats_the_baselines"
_BEST_FIRST = (TRUSTED, WITH_CARE, UNTESTED, NOT_TRUSTED)
# Up to this WAPE, a variable can be trusted.
GOOD_ERROR = 0.2
# Above this WAPE, it never is.
USELESS_ERROR = 0.5
# At this skill the error is half as large again as the better baseline's.
_USELESS_SKILL = -0.5
# A shorter holdout earns no trust.
_FEW_STEPS = 8
# A band that holds less than this share of what it promises has failed: a 90% band must hold 60%.
LEAST_OF_PROMISE = 2 / 3
# From this share of its promise, it earns trust.
_GOOD_OF_PROMISE = 0.85
# A forecast is likely to beat no change if its replays did, and if it foresees a clear move. A move of one spread
# counts as this much skill, and trust takes this sum.
_SKILL_OF_A_SPREAD = 0.5
_CLEAR_LEAD = 0.7
# A smaller difference is rounding.
_ROUNDING = 1e-9


def weakest(*verdicts: str) -> str:
    """A number is as good as the weakest of the things that it rests on."""
    return max(verdicts, key=_BEST_FIRST.index)


def persistence(history: History, name: str, origin: int) -> np.ndarray:
    """The last value before the origin, for every later step."""
    return np.full(len(history) - origin, history.value(name, origin - 1))


def seasonal_naive(history: History, name: str, origin: int) -> np.ndarray:
    """For every later step, the last value before the origin at the same place in the week."""
    past = pd.Series(history.values[name][:origin])
    latest_by_slot = past.groupby(history.slots[:origin]).last()
    guesses = pd.Series(history.slots[origin:]).map(latest_by_slot)
    return guesses.fillna(history.value(name, origin - 1)).to_numpy(float)


def free_run(model: list[Equation], history: History, origin: int) -> Run:
    """The table's variables in a run to the history's end. If the model diverges, they are all infinite."""
    defined = {equation.name for equation in model}
    names = [name for name in history.values if name in defined]
    try:
        values = run(model, history, origin, len(history))
    except DivergenceError:
        return {name: np.full(len(history) - origin, np.inf) for name in names}
    return {name: values[name] for name in names}


def holdout_verdicts(
    model: list[Equation], history: History, backtest: pd.DataFrame, extremes: pd.DataFrame, band: float
) -> pd.DataFrame:
    """Judge each variable by its free run through the holdout.

    Args:
        model: The equations, fitted before the holdout.
        history: The real values.
        backtest: The model's backtest, whose errors size the bands.
        extremes: The table of `extreme_conditions`.
        band: The share of real values that a band should hold.

    Returns:
        A row per variable, with its `verdict` and the `reason`. Errors are shares (0.1 is 10%). `skill` is 1 minus the
        error over that of the better baseline, so above 0 the model beats both.
    """
    flaw = _first_flaw(extremes)
    rows = []
    for name, simulated in free_run(model, history, history.split).items():
        actual = history.values[name][history.split :]
        is_seen = np.isfinite(actual)
        steps = int(is_seen.sum())
        error = wape(actual, simulated)
        of_persistence = wape(actual, persistence(history, name, history.split))
        of_seasonal_naive = wape(actual, seasonal_naive(history, name, history.split))
        skill = _skill(error, min(of_persistence, of_seasonal_naive))
        summed_miss = (simulated - actual)[is_seen].sum()
        summed_size = np.abs(actual[is_seen]).sum()
        level, reason = verdict(error, skill, steps, flaw)
        row = {
            "variable": name,
            "steps": steps,
            "wape": error,
            "bias": summed_miss / (summed_size or np.nan),
            "band_coverage": _band_coverage(name, simulated, history, backtest, band),
            "persistence_wape": of_persistence,
            "seasonal_naive_wape": of_seasonal_naive,
            "skill": skill,
            "verdict": level,
            "reason": reason,
            "at_best": NOT_TRUSTED if flaw else TRUSTED,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def verdict(error: float, skill: float, steps: int, flaw: str | None) -> tuple[str, str]:
    """Whether the holdout lets us trust one variable.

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
    if np.isinf(error):
        return NOT_TRUSTED, "the run through the holdout breaks down"
    measured = f"it is off by {error:.1%}"
    if flaw:
        return NOT_TRUSTED, f"{measured}, and {flaw}"
    if error > USELESS_ERROR:
        return NOT_TRUSTED, f"{measured}, more than half of the real values"
    if skill < 0:
        return _beaten_by_a_baseline(error, skill), f"{measured}, and repeating the last known values does better"
    if steps < _FEW_STEPS:
        return WITH_CARE, f"{measured}, but that rests on only {steps} steps"
    if error > GOOD_ERROR:
        return WITH_CARE, f"{measured}: no worse than the baselines, but a rough guide only"
    return TRUSTED, f"{measured}, and no baseline does better"


def with_replays(
    verdicts: pd.DataFrame, replays: pd.DataFrame, move: float, band: float, holdout_band: float
) -> pd.DataFrame:
    """Add the forecast's track record to the backlog's row, and let it and the bands lower that verdict.

    Args:
        verdicts: The table of `holdout_verdicts`.
        replays: Past forecasts beside what happened.
        move: How far today's forecast moves from today's backlog, in spreads.
        band: The share of real values that their bands promise to hold.
        holdout_band: The same for the holdout's.

    Returns:
        The table with `replays`, `replay_wape`, `replay_skill` and `replay_band_coverage`, null in the other rows.
    """
    actual = replays["actual"].to_numpy()
    error = wape(actual, replays["forecast"].fillna(np.inf).to_numpy())
    skill = _skill(error, wape(actual, replays["persistence"].fillna(0).to_numpy()))
    holds = replays["actual"].between(replays["lower"], replays["upper"]).mean()
    count = replays["exported_at"].nunique()
    record = {"replays": count, "replay_wape": error, "replay_skill": skill, "replay_band_coverage": holds}
    is_stock = verdicts["variable"] == STOCK
    verdicts = verdicts.assign(**{name: np.where(is_stock, value, np.nan) for name, value in record.items()})
    for index, row in verdicts[is_stock].iterrows():
        level, reason = _replay_verdict(count, error, skill, holds, band)
        if level == TRUSTED and skill + _SKILL_OF_A_SPREAD * move < _CLEAR_LEAD:
            level = WITH_CARE
            reason += "; but today's forecast is so near to no change that either may do better"
        if row["band_coverage"] < LEAST_OF_PROMISE * holdout_band:
            level = weakest(level, WITH_CARE)
            reason = f"its band held only {row['band_coverage']:.0%} of the holdout; {reason}"
        verdicts.loc[index, "verdict"] = weakest(level, row["verdict"])
        verdicts.loc[index, "reason"] = f"{row['reason']}; {reason}"
    return verdicts.astype({"replays": "Int64"})


def with_findings(verdicts: pd.DataFrame, findings: pd.DataFrame | None) -> pd.DataFrame:
    """Let the serious findings that the study has not accepted lower every verdict.

    Args:
        verdicts: A row per variable.
        findings: The table of `findings_table`; None for a ready SD-log.
    """
    if findings is None:
        return verdicts
    serious = unsettled(findings[findings["serious"]])
    if serious.empty:
        return verdicts
    best = weakest(*serious["best_verdict"])
    lowered = [weakest(level, best) for level in verdicts["verdict"]]
    doubt = f"; but the export is in doubt ({', '.join(serious['name'])})"
    at_best = weakest(best, *verdicts["at_best"])
    return verdicts.assign(verdict=pd.array(lowered, dtype="str"), reason=verdicts["reason"] + doubt, at_best=at_best)


def _first_flaw(extremes: pd.DataFrame) -> str | None:
    for test in extremes[~extremes["passed"]].itertuples():
        return f"with {test.condition}, it fails the test that {test.expectation}"
    return None


def _band_coverage(name: str, simulated: np.ndarray, history: History, backtest: pd.DataFrame, band: float) -> float:
    if not np.isfinite(simulated).all():
        return 0.0
    lower, upper = band_around(simulated, backtest[backtest["variable"] == name], history, name, band)
    actual = history.values[name][history.split :]
    is_inside = (lower - _ROUNDING <= actual) & (actual <= upper + _ROUNDING)
    is_tried = np.isfinite(actual) & np.isfinite(lower)
    return float(is_inside[is_tried].mean()) if is_tried.any() else np.nan


def _replay_verdict(count: int, error: float, skill: float, holds: float, band: float) -> tuple[str, str]:
    if not count:
        return UNTESTED, "the log is too short to replay a forecast"
    if np.isnan(error):
        return UNTESTED, "no replay met a backlog"
    days = "day" if count == 1 else "days"
    replayed = f"replayed from {count} past {days}, its forecast"
    if np.isinf(error):
        return NOT_TRUSTED, f"{replayed} broke down"
    measured = f"{replayed} was off by {error:.1%}"
    if holds < LEAST_OF_PROMISE * band:
        return NOT_TRUSTED, f"{measured}, and its {band:.0%} band held only {holds:.0%}"
    held = f"its {band:.0%} band held {holds:.0%}"
    if skill < 0:
        return _beaten_by_a_baseline(error, skill), f"{measured}, more than repeating the last value, and {held}"
    if error > USELESS_ERROR or holds < _GOOD_OF_PROMISE * band:
        return WITH_CARE, f"{measured}, and {held}"
    return TRUSTED, f"{measured}, and {held}"


def _beaten_by_a_baseline(error: float, skill: float) -> str:
    return NOT_TRUSTED if skill < _USELESS_SKILL and error > GOOD_ERROR else WITH_CARE


def _skill(error: float, baseline_error: float) -> float:
    if baseline_error:
        return 1 - error / baseline_error
    return -np.inf if error > _ROUNDING else 0.0
