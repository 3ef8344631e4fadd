"""The shape that every reader gives: text columns, and where each row came from."""

import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

FILE, LINE, PROBLEM = "source_file", "source_line", "source_problem"
PROVENANCE = (FILE, LINE, PROBLEM)
# Titles and notes may stand above the header, which is looked for in this many rows.
HEADER_SEARCH_ROWS = 50

IsKnownName = Callable[[str], bool]


def header_score(cells: Sequence[str], is_known: IsKnownName) -> tuple[int, int]:
    """Ranks a row as the header: by distinct names that we know, then by filled cells."""
    return len({cell for cell in cells if is_known(cell)}), sum(bool(cell.strip()) for cell in cells)


def find_header(rows: Sequence[Sequence[str]], is_known: IsKnownName) -> int:
    """The index of the first row with the best `header_score`."""
    return max(range(len(rows)), key=lambda index: header_score(rows[index], is_known))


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
    frame: dict[str, pd.Series] = {}
    filled = np.zeros(len(lines), dtype=bool)
    taken = set(PROVENANCE)
    for position, (title, column) in enumerate(zip(header, columns, strict=True), start=1):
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
    columns = [
        pa.array([(row[index] or None) if index < len(row) else None for row in rows], pa.large_string())
        for index in range(len(header))
    ]
    return text_table(header, columns, np.array(lines), problems)


def unique_name(name: str, taken: set[str]) -> str:
    """`name`, numbered if need be; it joins `taken`. Letter case does not count, as in DuckDB."""
    candidate, number = name, 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{name} ({number})"
    taken.add(candidate.casefold())
    return candidate
