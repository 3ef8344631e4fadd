"""The rows that settle how a whole column is read, such as the one date whose day is over 12.

A piece of a large file is parsed beside these rows of all pieces, so that it is read as the whole file would be.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pmsd_assets.ingest.formats.table import PROVENANCE
from pmsd_assets.ingest.values import fits_decimal_mark

# Only values that begin so can tell anything, and most columns have none.
_DATE_OR_DECIMAL = "^\\s*(\\d\\d?[-/]|[+-]?[\\d' \xa0\u202f]*[.,])"
# A column of dates or decimals is mostly settled within this many values.
_FIRST_VALUES = 10_000
_NO_MONTH = r"(1[3-9]|2\d|3[01])"
_DATE_ORDERS = {
    "day first": rf"{_NO_MONTH}[-./] ?(0?[1-9]|1[0-2])[-./] ?\d\d",
    "month first": rf"(0?[1-9]|1[0-2])[-./] ?{_NO_MONTH}[-./] ?\d\d",
}


def telling_rows(rows: pd.DataFrame) -> dict[tuple[str, str], int]:
    """By column and by what it tells, the position of the first value, and of one that settles the reading."""
    positions = {}
    for column in rows.columns.difference(PROVENANCE):
        text = rows[column].reset_index(drop=True)
        if (first_filled := text.first_valid_index()) is None:
            continue
        positions[column, "filled"] = int(first_filled)
        # One telling value is enough. A piece with a value that contradicts it notices that itself.
        told = _told_by(text[:_FIRST_VALUES]) or _told_by(text)
        positions |= {(column, meaning): position for meaning, position in told.items()}
    return positions


def sample_of(rows: pd.DataFrame, size: int) -> pd.DataFrame:
    """So many evenly spaced rows, and the `telling_rows`, in their order."""
    evenly = np.linspace(0, len(rows) - 1, size).astype(int)
    return rows.iloc[np.union1d(evenly, list(telling_rows(rows).values())).astype(int)]


def _told_by(text: pd.Series) -> dict[str, int]:
    """The position of the first value that fits only one decimal mark, or only one order of day and month."""
    # Arrow does this several times as fast as `str.match`.
    may_tell = pc.match_substring_regex(pa.array(text), _DATE_OR_DECIMAL).fill_null(False)
    values = text[np.asarray(may_tell)].drop_duplicates().str.strip()
    if values.empty:
        return {}
    fits_point = fits_decimal_mark(values, ".")
    fits_comma = fits_decimal_mark(values, ",")
    telling = {"decimal point": fits_point & ~fits_comma, "decimal comma": fits_comma & ~fits_point}
    telling |= {order: values.str.match(pattern) for order, pattern in _DATE_ORDERS.items()}
    return {meaning: int(tells_it.idxmax()) for meaning, tells_it in telling.items() if tells_it.any()}
