"""The rows below the header of a CSV file.

Arrow reads them where it can, and Python's csv module reads the rest. A row comes out the same either way.
Both give a table with a column per field, and the columns `_FIELDS` and `_LINES`.
"""

import csv
import io
from collections.abc import Callable, Iterator
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pmsd_assets.config import limits
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats import quoting
from pmsd_assets.ingest.formats.table import text_table

# How many fields a row has, and how many lines it takes.
_FIELDS = "fields"
_LINES = "lines"


def read_rows(name: str, body: bytes, header: list[str], delimiter: str, lines_before: int) -> pd.DataFrame:
    """Read whole rows of a CSV file.

    Args:
        name: The file's name, for messages.
        body: The rows in UTF-8, with a line feed between lines.
        header: The title of each column.
        delimiter: The character between columns.
        lines_before: The lines of the file above these rows.

    Returns:
        A table as from `text_table`. A row that is too long or cut off has that as its problem.

    Raises:
        InputError: The quoting is broken, or a field is too long.
    """
    width = len(header)
    rows = _read_by_arrow(name, body, width, delimiter)
    if rows is None:
        _check_quoting(name, body, delimiter, lines_before)
        rows = _read_by_python(name, body.decode(), width, delimiter, lines_before)
    lines_taken = rows[_LINES].to_numpy()
    first_lines = lines_before + 1 + np.cumsum(lines_taken) - lines_taken
    problems = _problems(rows[_FIELDS].to_numpy(), width, ends_its_line=body.endswith(b"\n"))
    values = [_without_leading_blanks(column) for column in rows.columns[:width]]
    return text_table(header, values, first_lines, problems)


def split_rows(text: str, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each row with the number of lines read so far."""
    # The csv module has one limit for the whole process, 128 kB at first.
    csv.field_size_limit(limits.MAX_FIELD_CHARACTERS)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield row, reader.line_num


def _check_quoting(name: str, body: bytes, delimiter: str, lines_before: int) -> None:
    end = quoting.end_of_sound_rows(body, delimiter.encode())
    if end < len(body):
        line = lines_before + body.count(b"\n", 0, end) + 1
        cause = "the quoting is broken (a quote opens a value, and none closes it at the end of a field)"
        remedy = 'Close the quote, and write a quote inside a quoted value as "".'
        raise InputError(f"{name}, line {line}", cause, remedy)


def _read_by_arrow(name: str, body: bytes, width: int, delimiter: str) -> pa.Table | None:
    """None if Arrow cannot read these rows. It leaves to Python those with more or fewer fields than the header."""
    if not width or not quoting.suits_arrow(body, delimiter.encode()):
        return None
    if (rows := _full_rows(body, width, delimiter)) is not None:
        return rows
    uneven_texts: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        uneven_texts[row.number - 1] = row.text + "\n"
        # Python must name the line of a field that is too long.
        return "skip" if len(row.text) <= limits.MAX_FIELD_CHARACTERS else "error"

    if (rows := _full_rows(body, width, delimiter, set_aside)) is None:
        return None
    uneven = _read_by_python(name, "".join(uneven_texts.values()), width, delimiter)
    uneven_places = np.array(list(uneven_texts), "int64")
    full_places = np.delete(np.arange(len(rows) + len(uneven)), uneven_places)
    return pa.concat_tables([rows, uneven]).take(np.argsort(np.append(full_places, uneven_places)))


def _full_rows(
    body: bytes, width: int, delimiter: str, set_aside: Callable[[pyarrow.csv.InvalidRow], str] | None = None
) -> pa.Table | None:
    """The rows that have `width` fields. None if one is very long, or if there are others and no `set_aside`."""
    names = [str(index) for index in range(width)]
    has_quotes = b'"' in body
    try:
        rows = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            # Arrow numbers the rows that it sets aside only if it works in one thread.
            pyarrow.csv.ReadOptions(column_names=names, use_threads=set_aside is None),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                ignore_empty_lines=False,
                newlines_in_values=has_quotes,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    lines_taken = np.ones(len(rows), "int32")
    if has_quotes and len(rows) < body.count(b"\n") + (not body.endswith(b"\n")):
        for column in rows.columns:
            lines_taken += pc.count_substring(column, "\n").fill_null(0).to_numpy()
    fields = np.full(len(rows), width, "int32")
    return rows.append_column(_FIELDS, pa.array(fields)).append_column(_LINES, pa.array(lines_taken))


def _read_by_python(name: str, text: str, width: int, delimiter: str, lines_before: int = 0) -> pa.Table:
    """Short rows are filled with nulls, and long ones are cut to `width`."""
    rows = []
    lines_read = [0]
    try:
        for row, line in split_rows(text, delimiter):
            has_surplus = any(cell.strip() for cell in row[width:])
            rows.append(row if has_surplus else row[:width])
            lines_read.append(line)
    except csv.Error:
        place = f"{name}, line {lines_before + lines_read[-1] + 1}"
        cause = f"a field is longer than the limit of {limits.MAX_FIELD_CHARACTERS:,} characters"
        raise InputError(place, cause, "Shorten it, or export without its column.") from None
    columns = {str(index): pa.nulls(len(rows), pa.large_string()) for index in range(width)}
    for index, cells in enumerate(islice(zip_longest(*rows), width)):
        columns[str(index)] = pa.array([cell or None for cell in cells], pa.large_string())
    columns[_FIELDS] = pa.array(list(map(len, rows)), pa.int32())
    columns[_LINES] = pa.array(np.diff(lines_read), pa.int32())
    return pa.table(columns)


def _problems(fields: np.ndarray, width: int, ends_its_line: bool) -> list[str | None] | None:
    """Why each row cannot be used; None if all can."""
    found = {row: f"has {fields[row]} fields, but the header has {width}" for row in np.flatnonzero(fields > width)}
    if len(fields) and fields[-1] < width and not ends_its_line:
        found[np.intp(len(fields) - 1)] = "is cut off at the end of the file"
    if not found:
        return None
    problems: list[str | None] = [None] * len(fields)
    for row, problem in found.items():
        problems[row] = problem
    return problems


def _without_leading_blanks(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Python drops the blanks after a delimiter, and Arrow does not."""
    if not pc.any(pc.starts_with(column, " ")).as_py():
        return column
    trimmed = pc.ascii_ltrim(column, " ")
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)
