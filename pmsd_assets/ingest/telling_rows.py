"""The rows that settle how a whole column is read, such as the one date whose day is over 12.

A piece of a large file is parsed beside these rows of all pieces, so that it is read as the whole file would be.
"""

import numpy as np
import pandas as pd

from pmsd_assets.ingest.formats.table import PROVENANCE
from pmsd_assets.ingest.values import fits_decimal_mark

# Only values that begin so can tell anything, and most columns have none.
_DATE_OR_DECIMAL = "\\s*(\\d\\d?[-/]|[+-]?[\\d' \xa0\u202f]*[.,])"
_NO_MONTH = r"(1[3-9]|2\d|3[01])"
_DATE_ORDERS = {
    "day first": rf"{_NO_MONTH}[-./] ?(0?[1-9]|1[0-2])[-./] ?\d\d",
    "month first": rf"(0?[1-9]|1[0-2])[-./] ?{_NO_MONTH}[-./] ?\d\d",
}


def telling_rows(rows: pd.DataFrame) -> dict[tuple[str, str], int]:
    """For each column and each thing that its values tell, the position of the first row that tells it."""
    positions = {}
    for column in rows.columns.difference(PROVENANCE):
        text = rows[column].reset_index(drop=True)
        if (first_filled := text.first_valid_index()) is None:
            continue
        positions[column, "filled"] = int(first_filled)
        candidates = text[text.str.match(_DATE_OR_DECIMAL)].drop_duplicates().str.strip()
        if candidates.empty:
            continue
        for meaning, tells_it in _meanings(candidates).items():
            if tells_it.any():
                positions[column, meaning] = int(tells_it.idxmax())
    return positions


def sample_of(rows: pd.DataFrame, size: int) -> pd.DataFrame:
    """So many evenly spaced rows, and the `telling_rows`, in their order."""
    evenly = np.linspace(0, len(rows) - 1, size).astype(int)
    return rows.iloc[np.union1d(evenly, list(telling_rows(rows).values())).astype(int)]


def _meanings(values: pd.Series) -> dict[str, pd.Series]:
    fits_point = fits_decimal_mark(values, ".")
    fits_comma = fits_decimal_mark(values, ",")
    marks = {"decimal point": fits_point & ~fits_comma, "decimal comma": fits_comma & ~fits_point}
    return marks | {order: values.str.match(pattern) for order, pattern in _DATE_ORDERS.items()}
