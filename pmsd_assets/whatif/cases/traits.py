"""The columns of a case that may tell how soon it finishes, each as a few groups."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.ingest.layout.role_words import hints
from pmsd_assets.whatif.cases.case_records import CaseRecords

_MOST_COLUMNS = 20
# The commonest values of a text get a group each. They must hold this share of those that are filled in.
_MOST_VALUES = 12
_LEAST_COVERED = 0.3
# Numbers are cut at these quantiles.
_QUARTILES = (0.25, 0.5, 0.75)
# A column with such a name is filled in or rewritten as the case ends.
_SET_LATE = ("closed", "cancelled", "updated", "duration", "status")


def traits(records: CaseRecords) -> Iterator[tuple[str, np.ndarray]]:
    """By column, a group for each event: that of the latest value that its case had by then. No value is group 0."""
    events = records.events
    names = ["resource", *attribute_names(events.columns.drop("number"))]
    usable = [name for name in names if name != records.by and not hints(name, *_SET_LATE)]
    for name in usable[:_MOST_COLUMNS]:
        groups = _grouped(events[name])
        if groups is not None and groups.nunique(dropna=False) > 1:
            yield name, groups.groupby(events["number"].to_numpy()).ffill().fillna(0).to_numpy(int)


def _grouped(values: pd.Series) -> pd.Series | None:
    """Numbers from 1, and null for no value. None if the column is empty, or if hardly any value recurs."""
    counts = values.value_counts()
    if counts.empty:
        return None
    if values.dtype.kind == "f" and len(counts) > _MOST_VALUES:
        edges = np.unique(values.quantile(_QUARTILES))
        return pd.Series(1 + np.searchsorted(edges, values), values.index).where(values.notna())
    common = counts.sort_index().nlargest(_MOST_VALUES)
    if common.sum() < _LEAST_COVERED * counts.sum():
        return None
    # All rarer values share group 1.
    return pd.Series(2 + common.index.get_indexer(values), values.index).where(values.notna())
