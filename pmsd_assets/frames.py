"""Small tables, made and read quickly. Pandas' own ways take milliseconds each, and a forecast makes hundreds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd


def typed_table(rows: Iterable[Sequence[Any]], types: Mapping[str, Any]) -> pd.DataFrame:
    """A table of these rows. `types` has each column's name and type, in the order of a row's values."""
    columns = list(zip(*rows, strict=True)) or [()] * len(types)
    arrays = {name: pd.array(list(values), types[name]) for name, values in zip(types, columns, strict=True)}
    return pd.DataFrame(arrays, copy=False)


def rows_of(table: pd.DataFrame, columns: Iterable[str]) -> Iterator[tuple[Any, ...]]:
    """Each row's values in these columns, as plain Python values, with None for a null."""
    values = [table[name].to_numpy(object, na_value=None).tolist() for name in columns]
    return zip(*values, strict=True)
