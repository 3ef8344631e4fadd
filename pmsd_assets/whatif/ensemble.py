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
_PARAMETER_STREAM, _ERROR_STREAM = 1, 2


@dataclass(frozen=True)
class Measure:
    """One number per run."""

    values: np.ndarray
    unit: str


def run_ensemble(draft: Draft, baseline: Baseline, place: str, fixed: Run | None = None) -> Run:
    """Every variable, steps by runs. `fixed` gives variables a value per run instead of their equation."""
    settings, history = baseline.study.whatif, draft.history
    shape = len(baseline.future), settings.runs
    if shape[0] * shape[1] * len(draft.equations) > limits.MAX_ENSEMBLE_VALUES:
        cause = f"{shape[1]} runs of {shape[0]:,} steps and {len(draft.equations)} equations are too many to hold"
        raise InputError("whatif.runs", cause, "Use fewer runs, a shorter horizon or a longer window.")
    # One draw per run for all parameters: an assumption that is wrong is wrong in the same way for each pool.
    order = np.random.default_rng([settings.seed, _PARAMETER_STREAM]).permutation(settings.runs)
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
    """Paths of the error that the model makes even with the real inputs, as large and as lasting as in its
    backtest. They widen the range of a level; in a difference they cancel.
    """
    from scipy.signal import lfilter
    from scipy.stats import norm

    settings, errors = baseline.study.whatif, {}
    for name, rows in baseline.backtest.groupby("variable"):
        width = np.nan_to_num(half_widths(rows, usual[name].mean(axis=1), settings.band))
        missed = rows["actual"] - rows["simulated"]
        before = missed.groupby(rows["origin"]).shift()
        lasting = float(np.clip((missed * before).mean() / ((missed**2).mean() or 1), 0, 0.999))
        lasting = 0.0 if np.isnan(lasting) else lasting
        shocks = np.random.default_rng([settings.seed, _ERROR_STREAM, *name.encode()]).standard_normal(
            usual[name].shape
        )
        shocks[1:] *= np.sqrt(1 - lasting**2)
        paths = lfilter([1], [1, -lasting], shocks, axis=0) * (settings.runs > 1)
        errors[name] = paths * width[:, None] / norm.ppf((1 + settings.band) / 2)
    return errors


def with_errors(values: Run, errors: Run, table: pd.DataFrame) -> Run:
    noisy = {name: values[name] + error for name, error in errors.items()}
    return values | {name: v if (table[name] < 0).any() else np.maximum(v, 0) for name, v in noisy.items()}


def measures(values: Run, draft: Draft, baseline: Baseline) -> dict[str, Measure]:
    """Means over the horizon: the general results, then the scenario's own."""
    pace = baseline.future.pace
    last_week = max(1, round(1 / pace.weeks))
    found = {
        BACKLOG: Measure(values[STOCK].mean(axis=0), "cases"),
        FINAL_BACKLOG: Measure(values[STOCK][-last_week:].mean(axis=0), "cases"),
        THROUGHPUT: measure_of(values, FINISHES, "cases/step", baseline),
    }
    if TIME_IN_PROCESS in values:
        found[TIME] = Measure(np.average(values[TIME_IN_PROCESS], 0, np.abs(values[FINISHES]) + 1e-9), "hours")
    else:
        stay = values[STOCK].sum(axis=0) / np.maximum(values[FINISHES].sum(axis=0), 1e-9)
        found[TIME] = Measure(stay * draft.parameters["hours_per_step"].value, "hours")
    if people := next((name for name in ("total_staff", RESOURCES) if name in values), None):
        found[PEOPLE] = Measure(values[people].mean(axis=0), "people")
    return found | {name: measure_of(values, name, unit, baseline) for name, unit in draft.results.items()}


def measure_of(values: Run, name: str, unit: str, baseline: Baseline) -> Measure:
    """A variable's mean; for a flow, per working day."""
    if unit.endswith("/step"):
        return Measure(values[name].mean(axis=0) / baseline.future.pace.days, unit.replace("/step", " a day"))
    return Measure(values[name].mean(axis=0), unit.replace("resources", "people"))
