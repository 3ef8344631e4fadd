"""Many runs of one model. Every scenario gets the same random numbers, so differences are not noise."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.equations.engine import DivergenceError, Run, run_many
from pmsd_assets.errors import InputError
from pmsd_assets.sd.bands import half_widths
from pmsd_assets.sdlog.catalogue import FINISHES, RESOURCES, STOCK, TIME_IN_PROCESS
from pmsd_assets.whatif.base import Baseline
from pmsd_assets.whatif.draft import Draft

BACKLOG, THROUGHPUT, TIME, PEOPLE = "backlog", "throughput", "time_in_process", "resources"
FINAL_BACKLOG = "final_backlog"
# Joined to the seed, so that each purpose has random numbers of its own.
_PARAMETER_STREAM, _ERROR_STREAM = 1, 2
# The error's correlation from step to step stays below 1, so that every step still adds some of its own.
_MOST_PERSISTENCE = 0.999
# Keeps weights and divisors above 0 when nothing finishes.
_TINY = 1e-9


@dataclass(frozen=True)
class Measure:
    """One number per run."""

    values: np.ndarray
    unit: str


def run_ensemble(draft: Draft, baseline: Baseline, place: str, fixed: Run | None = None) -> Run:
    """Run a model over the horizon `whatif.runs` times, with drawn inputs and parameters.

    Args:
        draft: The model.
        baseline: Gives the horizon, the paths of the inputs and the seed.
        place: What is being run, for error messages.
        fixed: Values in place of equations: one for all, one per run, or an array of steps by runs.

    Returns:
        Every variable, as steps by runs.

    Raises:
        InputError: If the ensemble is too large, or an equation has no finite value.
    """
    settings, history = baseline.study.whatif, draft.history
    shape = len(baseline.future), settings.runs
    if shape[0] * shape[1] * len(draft.equations) > limits.MAX_ENSEMBLE_VALUES:
        cause = f"{shape[1]} runs of {shape[0]:,} steps and {len(draft.equations)} equations are too many to hold"
        raise InputError("whatif.runs", cause, "Use fewer runs, a shorter horizon or a longer window.")
    # One draw per run for all parameters: an assumption that is wrong is wrong in the same way for each pool.
    order = np.random.default_rng([settings.seed, _PARAMETER_STREAM]).permutation(settings.runs)
    # Each run takes the middle of one of as many equal slices of the range.
    drawn = {
        name: p.low + (p.high - p.low) * (order + 0.5) / settings.runs
        for name, p in draft.parameters.items()
        if p.low < p.high
    }
    given = {name: np.broadcast_to(values, shape) for name, values in (drawn | (fixed or {})).items()}
    try:
        return run_many(draft.finished(), history, history.split, len(history), baseline.inputs | given, shape[1])
    except DivergenceError as error:
        when = baseline.future.starts[error.step - history.split]
        cause = f"{error.variable} has no finite value in the step of {when:%Y-%m-%d %H:%M}"
        raise InputError(place, cause, "Guard divisions, logarithms and powers, as in x / max(y, 1).") from None


def model_errors(baseline: Baseline, usual: Run) -> Run:
    """Paths of the error that the model makes even with the real inputs.

    They are first-order autoregressions, as large and as lasting as the errors of its backtest. They widen the
    range of a level; in a difference they cancel.

    Args:
        baseline: Gives the backtest, the band and the seed.
        usual: The baseline's ensemble.

    Returns:
        For each variable of the backtest, errors in its own unit, as steps by runs. With one run they are 0.
    """
    from scipy.signal import lfilter
    from scipy.stats import norm

    settings, errors = baseline.study.whatif, {}
    for name, rows in baseline.backtest.groupby("variable"):
        width = np.nan_to_num(half_widths(rows, usual[name].mean(axis=1), settings.band))
        lasting = _persistence(rows)
        random = np.random.default_rng([settings.seed, _ERROR_STREAM, *name.encode()])
        shocks = random.standard_normal(usual[name].shape)
        shocks[1:] *= np.sqrt(1 - lasting**2)
        paths = lfilter([1], [1, -lasting], shocks, axis=0) * (settings.runs > 1)
        errors[name] = paths * width[:, None] / norm.ppf((1 + settings.band) / 2)
    return errors


def _persistence(backtest: pd.DataFrame) -> float:
    """The correlation of one variable's error with that of the step before."""
    missed = backtest["actual"] - backtest["simulated"]
    before = missed.groupby(backtest["origin"]).shift()
    correlation = (missed * before).mean() / ((missed**2).mean() or 1)
    return 0.0 if np.isnan(correlation) else float(np.clip(correlation, 0, _MOST_PERSISTENCE))


def with_errors(values: Run, errors: Run, table: pd.DataFrame) -> Run:
    """The ensemble plus the model's errors. What was never negative in the table stays so."""
    noisy = {name: values[name] + error for name, error in errors.items()}
    return values | {name: v if (table[name] < 0).any() else np.maximum(v, 0) for name, v in noisy.items()}


def measures(values: Run, draft: Draft, baseline: Baseline) -> dict[str, Measure]:
    """Means over the horizon: the general results, then the scenario's own.

    Args:
        values: An ensemble, as steps by runs.
        draft: The model that it comes from.
        baseline: Gives the length of a step.

    Returns:
        By name, a value per run and its unit. `final_backlog` is the mean of the last week alone.
    """
    pace = baseline.future.pace
    last_week = max(1, round(1 / pace.weeks))
    general = {
        BACKLOG: Measure(values[STOCK].mean(axis=0), "cases"),
        FINAL_BACKLOG: Measure(values[STOCK][-last_week:].mean(axis=0), "cases"),
        THROUGHPUT: measure_of(values, FINISHES, "cases/step", baseline),
    }
    if TIME_IN_PROCESS in values:
        finishes = np.abs(values[FINISHES]) + _TINY
        general[TIME] = Measure(np.average(values[TIME_IN_PROCESS], axis=0, weights=finishes), "hours")
    else:
        # Little's law.
        stay = values[STOCK].sum(axis=0) / np.maximum(values[FINISHES].sum(axis=0), _TINY)
        general[TIME] = Measure(stay * draft.parameters["hours_per_step"].value, "hours")
    if people := next((name for name in ("total_staff", RESOURCES) if name in values), None):
        general[PEOPLE] = Measure(values[people].mean(axis=0), "people")
    return general | {name: measure_of(values, name, unit, baseline) for name, unit in draft.results.items()}


def measure_of(values: Run, name: str, unit: str, baseline: Baseline) -> Measure:
    """A variable's mean; for a flow, per working day."""
    if unit.endswith("/step"):
        return Measure(values[name].mean(axis=0) / baseline.future.pace.days, unit.replace("/step", " a day"))
    return Measure(values[name].mean(axis=0), unit.replace("resources", "people"))
