"""How far a simulated log is from a real one."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmsd_assets.config.variables import VariableSettings
from pmsd_assets.config.window import Window
from pmsd_assets.ingest.clock import HOUR
from pmsd_assets.process.cleaning import case_spans
from pmsd_assets.sdlog.accuracy import wape
from pmsd_assets.sdlog.steps import step_edges
from pmsd_assets.sdlog.variable_table import general_variables

# Of the training log: cases from its whole time, and its latest.
EVEN = "training_log"
LATEST = "latest_cases"
SAMPLES = (EVEN, LATEST)
# In hours: the distance on a weekday on which only one log has events.
_NO_HOUR_ALIKE = 23.0


def trace_counts(log: pd.DataFrame) -> Counter[tuple[str, ...]]:
    """How many cases have each sequence of activities."""
    ordered = log.sort_values(["start", "end"], kind="stable")
    traces: dict[str, list[str]] = {}
    for case, activity in zip(ordered["case"].tolist(), ordered["activity"].tolist(), strict=True):
        traces.setdefault(case, []).append(activity)
    return Counter(map(tuple, traces.values()))


def ngram_distance(real: pd.DataFrame, simulated: pd.DataFrame, n: int) -> float:
    """How much two logs differ in their runs of `n` activities: 0 for the same counts, 1 for no run in common."""
    in_real = _ngram_counts(real, n)
    in_simulated = _ngram_counts(simulated, n)
    unmatched = (in_real - in_simulated).total() + (in_simulated - in_real).total()
    return unmatched / (in_real.total() + in_simulated.total())


def _ngram_counts(log: pd.DataFrame, n: int) -> Counter[tuple]:
    # With padding, how a trace begins and ends counts too.
    padding = (None,) * (n - 1)
    counts = Counter[tuple]()
    for trace, cases in trace_counts(log).items():
        padded = padding + trace + padding
        for first in range(len(padded) - n + 1):
            counts[padded[first : first + n]] += cases
    return counts


def cycle_time_distance(real: pd.DataFrame, simulated: pd.DataFrame) -> float:
    """Wasserstein, between the cases' durations in whole hours."""

    def durations(log: pd.DataFrame) -> np.ndarray:
        start, end = case_spans(log)
        return (end - start) // HOUR

    return _wasserstein(durations(real), durations(simulated))


def arrival_distance(real: pd.DataFrame, simulated: pd.DataFrame) -> float:
    """Wasserstein, between the hours in which cases arrive."""
    real_starts, _ = case_spans(real)
    simulated_starts, _ = case_spans(simulated)
    return _wasserstein(real_starts // HOUR, simulated_starts // HOUR)


def time_of_day_distance(real: pd.DataFrame, simulated: pd.DataFrame) -> float:
    """Wasserstein between the hours of the day at which events start, averaged over the weekdays by their events."""

    def hours_on(weekday: int, log: pd.DataFrame) -> np.ndarray:
        return log["start"].dt.hour[log["start"].dt.day_of_week == weekday]

    distances = []
    weights = []
    for weekday in range(7):
        real_hours = hours_on(weekday, real)
        simulated_hours = hours_on(weekday, simulated)
        if len(real_hours) and len(simulated_hours):
            distances.append(_wasserstein(real_hours, simulated_hours))
        else:
            distances.append(_NO_HOUR_ALIKE)
        weights.append(len(real_hours) + len(simulated_hours))
    return float(np.average(distances, weights=weights))


def log_distances(real: pd.DataFrame, simulated: pd.DataFrame) -> dict[str, float]:
    """Those that do not depend on when the logs lie."""
    return {
        "2-gram": ngram_distance(real, simulated, 2),
        "3-gram": ngram_distance(real, simulated, 3),
        "cycle_time": cycle_time_distance(real, simulated),
        "time_of_day": time_of_day_distance(real, simulated),
    }


def sd_log_comparison(real: pd.DataFrame, simulated: pd.DataFrame) -> pd.DataFrame:
    """By general variable, over the real log's days: the WAPE and both means."""
    edges = step_edges(real["start"].min(), real["end"].max(), Window(1, "d"))
    real_variables = general_variables(real, edges, VariableSettings())
    simulated_variables = general_variables(simulated, edges, VariableSettings())
    rows = {}
    for name, real_values in real_variables.items():
        simulated_values = simulated_variables[name]
        comparable = np.where(np.isfinite(simulated_values), real_values, np.nan)
        distance = wape(comparable, simulated_values)
        rows[name] = (distance, pd.Series(real_values).mean(), pd.Series(simulated_values).mean())
    return pd.DataFrame.from_dict(rows, orient="index", columns=["distance", "real_mean", "simulated_mean"])


def distance_table(
    real: pd.DataFrame, simulated: list[pd.DataFrame], samples: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """Means over the simulated logs, beside the distance of the training log itself.

    Args:
        real: The log of the test cases.
        simulated: Simulated logs of as many cases.
        samples: By `SAMPLES`, as many cases of the log that the model was discovered from, if there is one.

    Returns:
        A row per measure, with its unit: hours, a share, or the WAPE of an SD-log variable. 0 is a perfect match.
    """
    units = {"cycle_time": "hours", "time_of_day": "hours", "arrivals": "hours"}
    by_run = pd.DataFrame(log_distances(real, log) | {"arrivals": arrival_distance(real, log)} for log in simulated)
    by_sample = {name: log_distances(real, log) for name, log in samples.items()}
    of_logs = pd.DataFrame(by_sample, index=by_run.columns, columns=SAMPLES, dtype=float)
    of_logs = of_logs.assign(distance=by_run.mean(), unit=[units.get(name, "share") for name in of_logs.index])
    comparisons = pd.concat(sd_log_comparison(real, log) for log in simulated)
    of_variables = comparisons.groupby(level=0, sort=False).mean().assign(unit="WAPE")
    table = pd.concat([of_logs, of_variables]).rename_axis("measure").reset_index()
    return table[["measure", "unit", "distance", EVEN, "real_mean", "simulated_mean", LATEST]]


def _wasserstein(one: np.ndarray, other: np.ndarray) -> float:
    from scipy.stats import wasserstein_distance

    return float(wasserstein_distance(one, other))
