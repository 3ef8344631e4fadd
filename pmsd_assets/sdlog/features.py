"""The variables that a study adds as features. Some are medians, so they need the whole log at once."""

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.variables import Feature
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import HOUR
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.process.name_matching import as_categories
from pmsd_assets.sdlog import catalogue
from pmsd_assets.sdlog.sums import Measures
from pmsd_assets.sdlog.work import Grid, Work


def feature_variables(work: Work, feature: Feature) -> Measures:
    """Measure one cell of the validator table in "Extracting Process Features from Event Logs" (Table 3).

    Args:
        work: The events, whole or in parts.
        feature: What is measured, of what, and how a step's values become one.

    Returns:
        One array of shape (parts, steps) under the variable's name; for a categorical attribute, a count
        per value. Durations are in hours.
    """
    grid = work.grid
    how = feature.aggregation or ""
    prefix = "avg" if how == "average" else how
    if feature.attribute:
        return _attribute_variables(work, feature, feature.attribute, prefix)
    if feature.indicator == "count":
        return {f"{feature.aspect}_count": grid.distinct(work.start_cells, work.codes(feature.aspect))}
    if feature.aspect == "case":
        cells, durations = work.case_durations
        values = durations[feature.indicator]
    elif feature.aspect == "activity":
        cells = work.start_cells
        values = work.durations[feature.indicator]
    else:
        cells, values = _totals_per(work.start_cells, work.codes("resource"), work.durations[feature.indicator])
    name = f"{prefix}_{feature.indicator}_per_{feature.aspect}"
    return {name: grid.aggregate(cells, values, how) / HOUR}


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
    cells = work.start_cells[present]
    values = values[present]
    if feature.aspect == "categorical":
        return _category_counts(work.grid, cells, values, column)

    title = catalogue.without_scope_marks(column)
    if values.dtype.kind != "f":
        cause = f"{column!r} does not hold plain numbers, as in {values.head(3).tolist()}"
        remedy = "Use the aspect categorical; or set log.decimal if its numbers look like 1,234 or 1.234."
        raise InputError("variables.features", cause, remedy)
    how = feature.aggregation or ""
    if feature.indicator == "count":
        cells, counts = _totals_per(cells, work.case[present], np.ones(len(cells)))
        return {f"{prefix}_count_of_{title}": work.grid.aggregate(cells, counts, how)}
    return {f"{prefix}_value_of_{title}": work.grid.aggregate(cells, values.to_numpy(), how)}


def _category_counts(grid: Grid, cells: np.ndarray, values: pd.Series, column: str) -> Measures:
    """A variable for each value of the column, such as `count[priority=high]`."""
    codes, categories = pd.factorize(as_categories(values), sort=True)
    if len(categories) > limits.MAX_CATEGORIES:
        cause = f"{column!r} has {len(categories)} values; the limit is {limits.MAX_CATEGORIES}"
        raise InputError("variables.features", cause, "Count an attribute with fewer values.")
    title = catalogue.without_scope_marks(column)
    counts = {}
    for code, category in enumerate(categories):
        name = "count" + catalogue.scope_name(title, category)
        counts[name] = grid.count(cells[codes == code])
    return counts


def _belongs_to_cases(values: pd.Series, case: np.ndarray, column: str) -> bool:
    """Exports repeat a case's attribute on all its rows, but it must count once."""
    if column.startswith("case:"):
        return True
    varies_at_all = values.nunique() > 1
    return varies_at_all and values.groupby(case).nunique().max() == 1
