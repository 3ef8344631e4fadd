"""Many runs of one model. Every scenario gets the same random numbers, so differences are not noise."""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.discovery.candidates.littles_law import WITHIN_STEPS
from pmsd_assets.equations.engine import DivergenceError, Run, run_many
from pmsd_assets.errors import InputError
from pmsd_assets.forecast.bands import band_factor, half_widths, normal_half_width, variances_of_backlog
from pmsd_assets.forecast.inputs import mirrored
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, RESOURCES, STOCK, TIME_IN_PROCESS, WAITING, split_name
from pmsd_assets.whatif.baseline import Baseline, backlog_at_demand
from pmsd_assets.whatif.draft import EARLIER, OF_BASELINE, Draft
from pmsd_assets.whatif.levers.pool_levers import assumed_utilisations, has_assumed_staff
from pmsd_assets.whatif.measure_names import BACKLOG, FINAL_BACKLOG, PEOPLE, THROUGHPUT

# The unit of staff whose number the log does not show.
TIMES_TODAY = "times today's"
SUMMARY_NUMBERS = (
    "baseline",
    "value",
    "lower",
    "upper",
    "difference",
    "difference_lower",
    "difference_upper",
    "relative",
)
# Joined to the seed, so that each purpose has random numbers of its own.
_PARAMETER_STREAM = 1
_ERROR_STREAM = 2
# The error's correlation from step to step stays below 1, so that every step still adds some of its own.
_MOST_PERSISTENCE = 0.999
# Keeps weights and divisors above 0 when nothing finishes.
_TINY = 1e-9


class BreakdownError(InputError):
    """An equation has no finite value."""


@dataclass(frozen=True)
class Measure:
    """One number per run."""

    values: np.ndarray
    unit: str


@dataclass(frozen=True)
class Comparison:
    """A scenario's ensemble and the baseline's, run on the same random numbers."""

    changed: Run
    usual: Run

    def gap(self, name: str) -> np.ndarray:
        """Scenario minus baseline, run by run; NaN for what the baseline lacks."""
        return gap_between(self.changed[name], self.usual.get(name, np.nan))


def gap_between(changed: np.ndarray, usual: np.ndarray | float) -> np.ndarray:
    """A time that is endless on both sides has no difference, which is NaN."""
    with np.errstate(invalid="ignore"):
        return changed - usual


def run_ensemble(
    draft: Draft, baseline: Baseline, place: str, fixed: Run | None = None, doubting: bool = False, copies: int = 1
) -> Run:
    """Run a model over the horizon `whatif.runs` times, with drawn inputs.

    Args:
        draft: The model.
        baseline: Gives the horizon, the paths of the inputs and the seed.
        place: What is being run, for error messages.
        fixed: Values in place of equations: one for all, one per run, or an array of steps by runs.
        doubting: Whether the runs also draw what is in doubt: the level of demand, and the draft's `doubts`.
        copies: So many ensembles side by side, on the same inputs; `fixed` then has a value for each run of each.

    Returns:
        Every variable, as steps by runs.

    Raises:
        InputError: If the ensemble is too large, or an equation has no finite value.
    """
    history = draft.history
    steps = len(baseline.future)
    runs = baseline.study.whatif.runs
    if steps * runs * len(draft.equations) > limits.MAX_ENSEMBLE_VALUES:
        cause = f"{runs} runs of {steps:,} steps and {len(draft.equations)} equations are too many to hold"
        raise InputError("whatif.runs", cause, "Use fewer runs, a shorter horizon or a longer window.")

    inputs = baseline.inputs
    if doubting:
        inputs = inputs | drawn_doubts(draft, baseline)
    all_runs = runs * copies
    given = {}
    for name, values in inputs.items():
        of_one_copy = np.broadcast_to(values, (steps, runs))
        given[name] = np.tile(of_one_copy, copies)
    for name, values in (fixed or {}).items():
        given[name] = np.broadcast_to(values, (steps, all_runs))

    try:
        return run_many(draft.finished(), history, history.split, len(history), given, all_runs)
    except DivergenceError as error:
        when = baseline.future.starts[error.step - history.split]
        cause = f"{error.variable} has no finite value in the step of {when:%Y-%m-%d %H:%M}"
        raise BreakdownError(place, cause, "Guard divisions, logarithms and powers, as in x / max(y, 1).") from None


def drawn_doubts(draft: Draft, baseline: Baseline) -> Run:
    """A value per run for each parameter in doubt, and the arrivals at each run's own level."""
    settings = baseline.study.whatif

    def positions(kind: str) -> np.ndarray:
        # All pools share a draw, since an assumption that is wrong is wrong in the same way for each.
        order = np.random.default_rng([settings.seed, _PARAMETER_STREAM, *kind.encode()]).permutation(settings.runs)
        # Each run takes the middle of one of as many equal slices of the range from 0 to 1.
        return (order + 0.5) / settings.runs

    def drawn(kind: str, low: float, high: float) -> np.ndarray:
        return low + (high - low) * positions(kind)

    values = {name: drawn(split_name(name)[0], *bounds) for name, bounds in draft.doubts.items()}
    # Where the log cannot tell how full people are, half of the runs take them to be as full as is assumed.
    for name in assumed_utilisations(draft):
        position = positions(split_name(name)[0])
        if_full = np.interp(position, [1 / 2, 1], draft.doubts[name])
        values[name] = np.where(position < 1 / 2, draft.parameters[name].value, if_full)
    # An even draw of this width has the level's standard error.
    spread = np.sqrt(3) * baseline.demand.level_error
    arrivals = baseline.inputs[OF_BASELINE + ARRIVALS] * drawn(ARRIVALS, 1 - spread, 1 + spread)
    return values | {OF_BASELINE + ARRIVALS: arrivals}


def even_normals(baseline: Baseline, purpose: str) -> np.ndarray:
    """A value per run that together make an even normal distribution; each purpose has them in its own order."""
    settings = baseline.study.whatif
    order = np.random.default_rng([settings.seed, _ERROR_STREAM, *purpose.encode()]).permutation(settings.runs)
    return _normal_quantiles(settings.runs)[order]


@cache
def _normal_quantiles(count: int) -> np.ndarray:
    """The middles of so many equally likely slices."""
    return np.array([NormalDist().inv_cdf((number + 0.5) / count) for number in range(count)])


def band_levels(band: float) -> list[float]:
    """The levels of the quantiles at a range's ends: 0.1 and 0.9 for a band of 0.8."""
    return [(1 - band) / 2, (1 + band) / 2]


def range_of(band: float, centre: np.ndarray, *readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper end of a range that is wide enough for every reading.

    Args:
        band: The share of each reading's runs that the range holds.
        centre: The central value, which the range always holds.
        *readings: The same quantity under different assumptions, with the runs along the last axis.
    """
    ends = [centre]
    for runs in readings:
        ends.extend(quantiles(runs, band_levels(band)))
    return np.min(ends, axis=0), np.max(ends, axis=0)


def quantiles(runs: np.ndarray, levels: list[float]) -> np.ndarray:
    """Along the last axis. There is no interpolating towards a value that is infinite."""
    return np.quantile(runs, levels, axis=-1, method="nearest" if np.isinf(runs).any() else "linear")


def moved(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The values as they would be under another reading. What is not negative stays so."""
    shifted = values + np.nan_to_num(shifts, posinf=np.inf, neginf=0)
    return shifted if (values < 0).any() else np.maximum(shifted, 0)


def summary_numbers(
    changed: np.ndarray, usual: np.ndarray, doubted_gap: np.ndarray, noisy: list[np.ndarray], band: float
) -> dict[str, float]:
    """One measure's `SUMMARY_NUMBERS`. Every array has a value per run.

    Args:
        changed: The measure in the scenario.
        usual: In the baseline; NaN if that lacks it.
        doubted_gap: Their difference in the runs that draw what is in doubt.
        noisy: In the scenario with the model's errors, under each reading.
        band: The share of the runs that a range holds.
    """
    value = changed.mean()
    before = usual.mean()
    lower, upper = range_of(band, value, *noisy)
    gap = gap_between(changed, usual)
    difference = gap.mean()
    difference_lower, difference_upper = range_of(band, difference, gap, doubted_gap)
    relative = difference / (before or np.nan)
    numbers = (before, value, lower, upper, difference, difference_lower, difference_upper, relative)
    return {name: float(number) for name, number in zip(SUMMARY_NUMBERS, numbers, strict=True)}


def backlog_spread(baseline: Baseline, backlog: np.ndarray) -> np.ndarray:
    """The `spread_of_backlog` of the baseline's forecast, whose mean is `backlog`."""
    by_chance, by_pace = _backlog_variances(baseline, backlog)
    return np.sqrt(by_chance + by_pace)


def _backlog_variances(baseline: Baseline, backlog: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    try:
        (remaining,) = backlog_at_demand(baseline.draft, [0])
    except DivergenceError:  # The user's own equation may divide by the arrivals.
        remaining = np.zeros(len(backlog))
    return variances_of_backlog(backlog, remaining, baseline.demand.history)


def _backlog_errors(baseline: Baseline, backlog: np.ndarray) -> np.ndarray:
    """Errors that widen the ensemble to the band that the replays call for, as steps by runs.

    If the replays call for a standard deviation of 5 cases and the runs have 3, the errors have 4.
    """
    settings = baseline.study.whatif
    by_chance, by_pace = _backlog_variances(baseline, backlog.mean(axis=1))
    spread = np.sqrt(by_chance + by_pace)
    half_width = band_factor(baseline.fitted.replays, settings.band) * spread
    wanted_variance = (half_width / normal_half_width(settings.band)) ** 2
    lacking_deviation = np.sqrt(np.maximum(wanted_variance - backlog.var(axis=1), 0))

    pairs = (settings.runs + 1) // 2
    random = np.random.default_rng([settings.seed, _ERROR_STREAM])
    # A pace that is off stays so. Chance is forgotten as the cases finish, and so evens out over the horizon.
    kept_by_chance = np.exp(-1 / max(baseline.draft.parameters["usual_stay"].value, _TINY))
    passing = _lasting_shocks(random, (len(spread), pairs), kept_by_chance)
    lasting = random.standard_normal(pairs)
    of_chance = np.sqrt(by_chance)[:, None] * passing
    of_the_pace = np.sqrt(by_pace)[:, None] * lasting
    shocks = of_chance + of_the_pace

    # In each step, the sizes of the shocks are those of an even normal distribution.
    sizes = np.array([normal_half_width((number + 0.5) / pairs) for number in range(pairs)])
    ranks = np.abs(shocks).argsort(axis=1).argsort(axis=1)
    return lacking_deviation[:, None] * mirrored(np.sign(shocks) * sizes[ranks], settings.runs)


def model_errors(baseline: Baseline, usual: Run) -> Run:
    """Paths of the error that the model makes even with the real inputs.

    The backlog's are sized by the replays. The others are first-order autoregressions, as large and as lasting as
    the errors of the backtest. They widen the range of a level; in a difference they cancel.

    Args:
        baseline: Gives the backtest, the band and the seed.
        usual: The baseline's ensemble.

    Returns:
        For each variable of the backtest, errors in its own unit, as steps by runs. With one run they are 0.
    """
    settings = baseline.study.whatif
    backtest = baseline.fitted.backtest
    errors = {STOCK: _backlog_errors(baseline, usual[STOCK])}
    for name, rows in backtest[backtest["variable"] != STOCK].groupby("variable"):
        if settings.runs == 1:
            errors[name] = np.zeros(usual[name].shape)
            continue
        half_width = np.nan_to_num(half_widths(rows, usual[name].mean(axis=1), settings.band))
        random = np.random.default_rng([settings.seed, _ERROR_STREAM, *name.encode()])
        shocks = _lasting_shocks(random, usual[name].shape, _persistence(rows))
        errors[name] = shocks * half_width[:, None] / normal_half_width(settings.band)
    if FINISHES in errors:
        errors[FINISHES] = errors[FINISHES] + _throughput_errors(baseline, usual[FINISHES], errors[FINISHES])
    return errors


def _throughput_errors(baseline: Baseline, finishes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Errors that widen the mean of the finishes, with these errors, to what its replays call for."""
    if not finishes.any():
        return np.zeros(finishes.shape)
    deviation = baseline.record.lacking_deviation(THROUGHPUT, None, (finishes + errors).mean(axis=0))
    weekly_shape = finishes.mean(axis=1) / finishes.mean()
    return deviation * np.outer(weekly_shape, even_normals(baseline, THROUGHPUT))


def _lasting_shocks(random: np.random.Generator, shape: tuple[int, ...], persistence: float) -> np.ndarray:
    """Standard normal values, as steps by runs. Each has the correlation `persistence` with the step before."""
    shocks = random.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - persistence**2)
    for step in range(1, len(shocks)):
        shocks[step] += persistence * shocks[step - 1]
    return shocks


def _persistence(backtest: pd.DataFrame) -> float:
    """The correlation of one variable's error with that of the step before."""
    missed = backtest["actual"] - backtest["simulated"]
    before = missed.groupby(backtest["origin"]).shift()
    correlation = (missed * before).mean() / ((missed**2).mean() or 1)
    return 0.0 if np.isnan(correlation) else float(np.clip(correlation, 0, _MOST_PERSISTENCE))


def with_errors(values: Run, errors: Run, table: pd.DataFrame) -> Run:
    """The ensemble plus the model's errors. What was never negative in the table stays so."""
    noisy = dict(values)
    for name, error in errors.items():
        noisy[name] = values[name] + error
        was_ever_negative = (table[name] < 0).any()
        if not was_ever_negative:
            noisy[name] = np.maximum(noisy[name], 0)
    return noisy


def measures(values: Run, draft: Draft, baseline: Baseline) -> dict[str, Measure]:
    """Means over the horizon: the general results but for the time in process, then the scenario's own.

    Args:
        values: An ensemble, as steps by runs.
        draft: The model that it comes from.
        baseline: Gives the length of a step.

    Returns:
        By name, a value per run and its unit. `final_backlog` is the mean of the last week alone.
    """
    general = flow_measures(values, baseline)
    people = "total_staff" if "total_staff" in values else RESOURCES
    if people in values:
        general[PEOPLE] = Measure(values[people].mean(axis=0), "people")
    if has_assumed_staff(draft):
        general[PEOPLE] = Measure((values[people] / values["usual_staff"]).mean(axis=0), TIMES_TODAY)
    return general | {name: measure_of(values, name, unit, baseline) for name, unit in draft.results.items()}


def is_time_given(draft: Draft, baseline: Baseline) -> bool:
    """Whether the user has set the time in process: by an equation, a model file or a scenario."""
    if baseline.study.model.file and TIME_IN_PROCESS in draft.equations:
        return True
    given = {*baseline.study.model.equations, *baseline.study.model.exogenous}
    return any(name in given or EARLIER + name in draft.equations for name in (TIME_IN_PROCESS, WAITING))


def time_by_variables(values: Run, draft: Draft) -> Measure:
    """The mean time in process as the model's variables give it, with no look at single cases."""
    follows_little = WITHIN_STEPS in values and EARLIER + TIME_IN_PROCESS not in values
    if TIME_IN_PROCESS in values and not follows_little:
        finishes = np.abs(values[FINISHES]) + _TINY
        hours = np.average(values[TIME_IN_PROCESS], axis=0, weights=finishes)
        return Measure(np.maximum(hours, 0), "hours")
    # Little's law over the whole horizon, which needs no smoothing.
    steps_stayed = values[STOCK].sum(axis=0) / np.maximum(values[FINISHES].sum(axis=0), _TINY)
    hours = steps_stayed * draft.parameters["hours_per_step"].value
    if WITHIN_STEPS in values:
        hours = hours + values[WITHIN_STEPS][0]
    return Measure(np.maximum(hours, 0), "hours")


def flow_measures(values: Run, baseline: Baseline) -> dict[str, Measure]:
    """Those of `measures` that need only the backlog and the finishes."""
    last_week = max(1, round(1 / baseline.future.pace.weeks))
    return {
        BACKLOG: Measure(values[STOCK].mean(axis=0), "cases"),
        FINAL_BACKLOG: Measure(values[STOCK][-last_week:].mean(axis=0), "cases"),
        THROUGHPUT: measure_of(values, FINISHES, "cases/step", baseline),
    }


def measure_of(values: Run, name: str, unit: str, baseline: Baseline) -> Measure:
    """A variable's mean; for a flow, per working day."""
    mean = values[name].mean(axis=0)
    if unit.endswith("/step"):
        return Measure(mean / baseline.future.pace.days, unit.replace("/step", " a day"))
    return Measure(mean, unit.replace("resources", "people"))
