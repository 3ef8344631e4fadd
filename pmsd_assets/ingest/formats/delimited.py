"""CSV and its relatives: their delimiter and their header."""

import csv
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.ingest.formats.cells import any_time, is_value
from pmsd_assets.ingest.formats.delimited_rows import read_rows, split_rows
from pmsd_assets.ingest.formats.header import HEADER_SEARCH_ROWS, NAMES_OF_A_LOG, find_header, header_score
from pmsd_assets.ingest.formats.table import IsKnownName, check_width

_DELIMITERS = ",;\t|"
# The delimiter and the header are looked for in this much of the file, and the rest of that line.
_HEAD_BYTES = 2**18


@dataclass(frozen=True)
class Layout:
    """A way to read a file. `header_lines` counts the lines up to and including the header."""

    delimiter: str
    header: list[str]
    header_lines: int
    next_row: list[str]

    @property
    def begins_a_table(self) -> bool:
        """Whether the header is several names, above as many cells with a time among them."""
        is_names = len(self.header) >= NAMES_OF_A_LOG and not any(map(is_value, self.header))
        return is_names and len(self.next_row) == len(self.header) and any_time(self.next_row)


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
        InputError: The quoting is broken, a field is too long, or there are too many columns.
    """
    data = plain_lines(data)
    if data.startswith(b"```"):
        data = data.rstrip().removesuffix(b"```")
    layout = layout_of(data, delimiter, is_known)
    parts = data.split(b"\n", layout.header_lines)
    body = parts[-1] if len(parts) > layout.header_lines else b""
    return read_rows(name, body, layout.header, layout.delimiter, layout.header_lines)


def plain_lines(data: bytes) -> bytes:
    """With a line feed at the end of each line, and no null bytes."""
    data = data.replace(b"\0", b"") if b"\0" in data else data
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def layout_of(data: bytes, delimiter: str | None, is_known: IsKnownName) -> Layout:
    """Find the delimiter and the header at the start of `plain_lines`."""
    line_end = data.find(b"\n", _HEAD_BYTES, limits.MAX_FIELD_CHARACTERS)
    head = data[: max(line_end, _HEAD_BYTES)].decode(errors="ignore")
    candidates = delimiter or [mark for mark in _DELIMITERS if mark == "," or mark in head]
    layout = _best_layout([_layout(head, candidate, is_known) for candidate in candidates], is_known)
    check_width(sum(bool(title.strip()) for title in layout.header))
    return layout


def _layout(head: str, delimiter: str, is_known: IsKnownName) -> Layout:
    rows: list[tuple[list[str], int]] = [([], 0)]
    with suppress(csv.Error):
        rows.extend(islice(split_rows(head, delimiter), HEADER_SEARCH_ROWS))
    at = find_header([row for row, _ in rows], is_known)
    header, header_lines = rows[at]
    filled_below = (row for row, _ in rows[at + 1 :] if row)
    return Layout(delimiter, header, header_lines, next_row=next(filled_below, []))


def _best_layout(layouts: list[Layout], is_known: IsKnownName) -> Layout:
    """The one with the best header, unless that is text inside another's table, such as `|Task|Closed|`."""
    best = max(layouts, key=lambda layout: header_score(layout.header, is_known))
    earlier = [layout for layout in layouts if layout.begins_a_table and layout.header_lines < best.header_lines]
    around = [layout for layout in earlier if not best.begins_a_table or len(layout.header) > len(best.header)]
    return around[0] if around else best
