"""The shape that every reader gives: text columns, and where each row came from."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa

from pmsd_assets.config import limits
from pmsd_assets.errors import InputError

FILE = "source_file"
LINE = "source_line"
PROBLEM = "source_problem"
PROVENANCE = (FILE, LINE, PROBLEM)

# Stands between the names of a workbook and of its sheet, where several sheets are read.
_SHEET_MARK = ", sheet "

IsKnownName = Callable[[str], bool]


class NoTableError(InputError):
    """The file is sound, but holds no table."""


class TooWideError(InputError):
    """The table has too many columns. `in_file` gives the error its place."""

    def in_file(self, name: str) -> InputError:
        return InputError(name, self.cause, self.remedy)


def sheet_name(file: str, title: str) -> str:
    """The name of a sheet in the column `FILE` and in messages."""
    return f"{file}{_SHEET_MARK}{title!r}"


def file_of(name: str) -> str:
    """The workbook of a `sheet_name`. The name of a file stays as it is."""
    return re.sub(rf"{_SHEET_MARK}(['\"]).*\1$", "", name)


def check_width(columns: int) -> None:
    """Refuse a table with too many columns. A reader calls this before the work that grows with their number."""
    if columns > limits.MAX_COLUMNS:
        cause = f"has {columns:,} columns, more than the limit of {limits.MAX_COLUMNS:,}"
        raise TooWideError("the table", cause, "Export only the columns that you need, with one row per event or case.")


def text_table(
    header: Sequence[str],
    columns: Sequence[pa.Array | pa.ChunkedArray],
    lines: np.ndarray,
    problems: Sequence[str | None] | None = None,
) -> pd.DataFrame:
    """Name the columns uniquely, and drop blank rows and blank unnamed columns.

    Args:
        header: The title of each column, as in the file.
        columns: The values of each column, one per row.
        lines: The line of each row in the file, from 1.
        problems: Why each row cannot be used; None where it can.

    Returns:
        The columns as text, then `LINE` and `PROBLEM`.
    """
    used = [
        (position, title, column)
        for position, (title, column) in enumerate(zip(header, columns, strict=True), start=1)
        if title.strip() or column.null_count < len(column)
    ]
    check_width(len(used))
    frame: dict[str, pd.Series] = {}
    filled = np.zeros(len(lines), dtype=bool)
    taken = set(PROVENANCE)
    for position, title, column in used:
        values = pd.Series(pd.array(column.cast(pa.large_string()), dtype="str"))
        title = " ".join(unicodedata.normalize("NFC", title).split())
        if not title or not filled.all():
            has_text = (values.str.strip().str.len() > 0).to_numpy()
            filled |= has_text
            if not title and not has_text.any():
                continue
        frame[unique_name(title or f"column {position}", taken)] = values
    frame[LINE] = pd.Series(lines, dtype="int64")
    frame[PROBLEM] = pd.Series(problems, index=range(len(lines)), dtype="str")
    table = pd.DataFrame(frame)
    return table if filled.all() else table[filled].reset_index(drop=True)


def table_of_rows(
    header: Sequence[str],
    rows: Sequence[Sequence[str | None]],
    lines: Sequence[int],
    problems: Sequence[str | None] | None = None,
) -> pd.DataFrame:
    """As `text_table`, from rows. Short rows are filled with nulls, and long ones cut to the header."""
    columns = [_text_column(cells) for cells in islice(zip_longest(*rows), len(header))]
    columns += [pa.nulls(len(rows), pa.large_string())] * (len(header) - len(columns))
    return text_table(header, columns, np.array(lines), problems)


def _text_column(cells: Sequence[str | None]) -> pa.Array:
    try:
        return pa.array([cell or None for cell in cells], pa.large_string())
    except UnicodeEncodeError:
        # JSON can spell half of a character, as where a text was cut in the middle of an emoji.
        return pa.array([cell.encode(errors="replace").decode() if cell else None for cell in cells], pa.large_string())


def unique_name(name: str, taken: set[str]) -> str:
    """`name`, numbered if need be; it joins `taken`. Letter case does not count, as in DuckDB."""
    candidate = name
    number = 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{name} ({number})"
    taken.add(candidate.casefold())
    return candidate
