"""How each variable is measured. Every function gives arrays of parts by steps, by name."""

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.variables import Feature
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import HOUR
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.process.names import as_categories
from pmsd_assets.sdlog import catalogue
from pmsd_assets.sdlog.work import Work

Measures = dict[str, np.ndarray]
_AVERAGES = {
    catalogue.TIME_IN_PROCESS: "time_in_process",
    catalogue.SERVICE: "service_time",
    catalogue.WAITING: "waiting_time",
}


def general_variables(work: Work) -> Measures:
    """Measure the variables of `catalogue.GENERAL`. The averages are over finished cases.

    Args:
        work: The events of the whole process.

    Returns:
        An array of shape (1, steps) by variable. Durations are in hours; an average over no case is NaN.
    """
    cells, durations = work.case_durations
    return _flows_and_effort(work) | _averages(work, cells, durations)


def part_variables(work: Work) -> Measures:
    """As the general ones, but the averages are over the events that end in the step.

    Args:
        work: The events, from `Work.split_by`.

    Returns:
        An array of shape (parts, steps) for each general variable, `queue` and `event_count`.
    """
    grid = work.grid
    became_ready = grid.count(grid.cells(work.part, work.ready))
    return {
        **_flows_and_effort(work),
        **_averages(work, grid.cells(work.part, work.end), work.durations),
        "queue": np.cumsum(became_ready - grid.count(work.start_cells), axis=1),
        "event_count": grid.count(work.start_cells[~work.column("resumed")]),
    }


def feature_variables(work: Work, feature: Feature) -> Measures:
    """Measure one cell of the validator table in "Extracting Process Features from Event Logs" (Table 3).

    Args:
        work: The events, whole or in parts.
        feature: What is measured, of what, and how a step's values become one.

    Returns:
        One array of shape (parts, steps) under the variable's name; for a categorical attribute, a count
        per value. Durations are in hours.
    """
    grid, how = work.grid, feature.aggregation or ""
    prefix = "avg" if how == "average" else how
    if feature.attribute:
        return _attribute_variables(work, feature, feature.attribute, prefix)
    if feature.indicator == "count":
        return {f"{feature.aspect}_count": grid.distinct(work.start_cells, work.codes(feature.aspect))}
    if feature.aspect == "case":
        cells, durations = work.case_durations
        values = durations[feature.indicator]
    elif feature.aspect == "activity":
        cells, values = work.start_cells, work.durations[feature.indicator]
    else:
        cells, values = _totals_per(work.start_cells, work.codes("resource"), work.durations[feature.indicator])
    return {f"{prefix}_{feature.indicator}_per_{feature.aspect}": grid.aggregate(cells, values, how) / HOUR}


def _flows_and_effort(work: Work) -> Measures:
    grid, visits = work.grid, work.visits
    departed = visits[visits["left"]]
    arrivals = grid.count(grid.cells(visits["part"].to_numpy(), visits["entry"].to_numpy()))
    finishes = grid.count(grid.cells(departed["part"].to_numpy(), departed["exit"].to_numpy()))
    return {
        catalogue.ARRIVALS: arrivals,
        catalogue.FINISHES: finishes,
        catalogue.STOCK: np.cumsum(arrivals - finishes, axis=1),
        catalogue.RESOURCES: grid.distinct(work.start_cells, work.codes("resource")),
        catalogue.ACTIVE_TIME: grid.aggregate(work.start_cells, work.durations["service_time"], "sum") / HOUR,
    }


def _averages(work: Work, cells: np.ndarray, durations: Measures) -> Measures:
    return {name: work.grid.aggregate(cells, durations[key], "average") / HOUR for name, key in _AVERAGES.items()}


def _totals_per(cells: np.ndarray, codes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum the values per cell and code, without negative codes. Gives each sum's cell, and the sums."""
    known = codes >= 0
    totals = pd.Series(values[known]).groupby([cells[known], codes[known]]).sum()
    return totals.index.get_level_values(0).to_numpy("int64"), totals.to_numpy(float)


def _attribute_variables(work: Work, feature: Feature, name: str, prefix: str) -> Measures:
    column = find_column(name, attribute_names(work.events), "the event log", "variables.features")
    values = work.events[column].iloc[work.order]
    present = values.notna().to_numpy()
    if _belongs_to_cases(values, work.case, column):
        case_in_part = work.case * work.grid.parts + work.part
        # The lowest bit keeps a blank row from hiding the first row with a value.
        repeated = pd.Series(case_in_part * 2 + present).duplicated().to_numpy()
        present = present & ~repeated
    cells, values = work.start_cells[present], values[present]
    title = column.replace("[", "(").replace("]", ")")
    if feature.aspect == "categorical":
        codes, categories = pd.factorize(as_categories(values), sort=True)
        if len(categories) > limits.MAX_CATEGORIES:
            cause = f"{column!r} has {len(categories)} values; the limit is {limits.MAX_CATEGORIES}"
            raise InputError("variables.features", cause, "Count an attribute with fewer values.")
        return {
            "count" + catalogue.scope_name(title, category): work.grid.count(cells[codes == code])
            for code, category in enumerate(categories)
        }
    if values.dtype.kind != "f":
        cause = f"{column!r} does not hold plain numbers, as in {values.head(3).tolist()}"
        remedy = "Use the aspect categorical; or set log.decimal if its numbers look like 1,234 or 1.234."
        raise InputError("variables.features", cause, remedy)
    how = feature.aggregation or ""
    if feature.indicator == "count":
        cells, counts = _totals_per(cells, work.case[present], np.ones(len(cells)))
        return {f"{prefix}_count_of_{title}": work.grid.aggregate(cells, counts, how)}
    return {f"{prefix}_value_of_{title}": work.grid.aggregate(cells, values.to_numpy(), how)}


def _belongs_to_cases(values: pd.Series, case: np.ndarray, column: str) -> bool:
    """Exports repeat a case's attribute on all its rows, but it must count once."""
    return column.startswith("case:") or (values.nunique() > 1 and values.groupby(case).nunique().max() == 1)
