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
SAMPLES = EVEN, LATEST = "training_log", "latest_cases"
_NO_HOUR_ALIKE = 23.0


def trace_counts(log: pd.DataFrame) -> Counter[tuple[str, ...]]:
    """How many cases have each sequence of activities."""
    ordered, traces = log.sort_values(["start", "end"], kind="stable"), dict[str, list[str]]()
    for case, activity in zip(ordered["case"].tolist(), ordered["activity"].tolist(), strict=True):
        traces.setdefault(case, []).append(activity)
    return Counter(map(tuple, traces.values()))


def ngram_distance(real: pd.DataFrame, simulated: pd.DataFrame, n: int) -> float:
    """The summed difference of n-gram counts over their total. Traces are padded at both ends."""

    def ngrams(log: pd.DataFrame) -> Counter[tuple]:
        counts = Counter[tuple]()
        for trace, cases in trace_counts(log).items():
            padded = (None,) * (n - 1) + trace + (None,) * (n - 1)
            for first in range(len(padded) - n + 1):
                counts[padded[first : first + n]] += cases
        return counts

    one, other = ngrams(real), ngrams(simulated)
    return ((one - other).total() + (other - one).total()) / (one.total() + other.total())


def cycle_time_distance(real: pd.DataFrame, simulated: pd.DataFrame) -> float:
    """Wasserstein, between the cases' durations in whole hours."""
    return _wasserstein(*((end - start) // HOUR for start, end in map(case_spans, (real, simulated))))


def arrival_distance(real: pd.DataFrame, simulated: pd.DataFrame) -> float:
    """Wasserstein, between the hours in which cases arrive."""
    return _wasserstein(*(start // HOUR for start, _ in map(case_spans, (real, simulated))))


def time_of_day_distance(real: pd.DataFrame, simulated: pd.DataFrame) -> float:
    """Wasserstein between the hours of the day at which events start, averaged over the weekdays by their events."""
    distances, weights = [], []
    for day in range(7):
        hours = [log["start"].dt.hour[log["start"].dt.day_of_week == day] for log in (real, simulated)]
        distances.append(_wasserstein(*hours) if all(map(len, hours)) else _NO_HOUR_ALIKE)
        weights.append(sum(map(len, hours)))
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
    actual, own = (general_variables(log, edges, VariableSettings()) for log in (real, simulated))
    rows = {
        name: (
            wape(np.where(np.isfinite(own[name]), values, np.nan), own[name]),
            pd.Series(values).mean(),
            pd.Series(own[name]).mean(),
        )
        for name, values in actual.items()
    }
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
    own = pd.DataFrame(log_distances(real, log) | {"arrivals": arrival_distance(real, log)} for log in simulated)
    others = {name: log_distances(real, log) for name, log in samples.items()}
    table = pd.DataFrame(others, own.columns, SAMPLES, float).assign(distance=own.mean())
    variables = pd.concat(sd_log_comparison(real, log) for log in simulated).groupby(level=0, sort=False).mean()
    table = pd.concat(
        [table.assign(unit=[units.get(name, "share") for name in table.index]), variables.assign(unit="WAPE")]
    )
    return table.rename_axis("measure").reset_index()[
        ["measure", "unit", "distance", EVEN, "real_mean", "simulated_mean", LATEST]
    ]


def _wasserstein(one: np.ndarray, other: np.ndarray) -> float:
    from scipy.stats import wasserstein_distance

    return float(wasserstein_distance(one, other))
