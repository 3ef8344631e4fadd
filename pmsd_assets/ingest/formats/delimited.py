"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.table import (
    HEADER_SEARCH_ROWS,
    IsKnownName,
    find_header,
    header_score,
    table_of_rows,
    text_table,
)

_DELIMITERS = ",;\t|"
# The delimiter and the header are looked for in this much of the file.
_HEAD_BYTES = 2**18


@dataclass(frozen=True)
class _Layout:
    """A way to read a file. `header_lines` counts the lines up to and including the header."""

    delimiter: str
    header: list[str]
    header_lines: int


def read_delimited(name: str, data: bytes, delimiter: str | None, is_known: IsKnownName) -> pd.DataFrame:
    """Read the rows below the header, whose line is detected.

    Args:
        name: The file's name, for messages.
        data: Its text in UTF-8.
        delimiter: The character between columns, or None to take the one that gives the best header.
        is_known: Whether a cell is an expected column name.

    Returns:
        A table as from `text_table`. A row that is too long or cut off has that as its problem.

    Raises:
        InputError: The quoting is broken.
    """
    data = data.replace(b"\0", b"")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    if head.startswith("```"):
        data = data.rstrip().removesuffix(b"```")
    layouts = [_layout(head, candidate, is_known) for candidate in delimiter or _DELIMITERS]
    layout = max(layouts, key=lambda layout: header_score(layout.header, is_known))
    parts = data.split(b"\n", layout.header_lines)
    body = parts[-1] if len(parts) > layout.header_lines else b""
    table = _read_regular(body, layout)
    return _read_irregular(name, body, layout) if table is None else table


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[tuple[list[str], int]]:
    """Each row with the number of lines read so far."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    for row in reader:
        yield row, reader.line_num


def _layout(head: str, delimiter: str, is_known: IsKnownName) -> _Layout:
    rows: list[tuple[list[str], int]] = [([], 0)]
    with suppress(csv.Error):
        rows.extend(islice(_rows(head, delimiter, strict=False), HEADER_SEARCH_ROWS))
    header, header_lines = rows[find_header([row for row, _ in rows], is_known)]
    return _Layout(delimiter, header, header_lines)


def _read_regular(body: bytes, layout: _Layout) -> pd.DataFrame | None:
    """The fast path, for files with one full row on every line."""
    delimiter = layout.delimiter.encode()
    if len(delimiter) > 1 or delimiter + b' "' in body or body.count(b'"') % 2:
        return None
    names = [str(index) for index in range(len(layout.header))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != body.count(b"\n") + (not body.endswith(b"\n")):
        return None
    return text_table(layout.header, table.columns, np.arange(table.num_rows) + layout.header_lines + 1)


def _read_irregular(name: str, body: bytes, layout: _Layout) -> pd.DataFrame:
    """The general path, for rows of any length and values that span lines."""
    width = len(layout.header)
    rows, lines = [], []
    problems: list[str | None] = []
    line = layout.header_lines + 1
    # Spaces after a closing quote are harmless, but the strict parser refuses them.
    text = re.sub(rf'(?<=[^"])" +(?={re.escape(layout.delimiter)}|$)', '"', body.decode(), flags=re.MULTILINE)
    try:
        for row, lines_read in _rows(text, layout.delimiter, strict=True):
            rows.append(row)
            lines.append(line)
            too_long = any(cell.strip() for cell in row[width:])
            problems.append(f"has {len(row)} fields, but the header has {width}" if too_long else None)
            line = layout.header_lines + lines_read + 1
    except csv.Error as error:
        remedy = 'Close the quote, and write a quote inside a quoted value as "".'
        raise InputError(f"{name}, line {line}", f"the quoting is broken ({error})", remedy) from None
    if rows and len(rows[-1]) < width and not body.endswith(b"\n"):
        problems[-1] = "is cut off at the end of the file"
    return table_of_rows(layout.header, rows, lines, problems)
