"""A stray value far from the table of an xlsx sheet. The reader would make room for every cell up to it."""

import io
import re
import zipfile

from pmsd_assets.config import limits
from pmsd_assets.errors import InputError

# A sheet states its last cell within this many bytes.
_HEAD_BYTES = 2**13
_LAST_CELL = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')
# It holds a value, a text or a formula. A cell with only a format is an empty element.
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>\s*<(?:v|is|f)\b')
_LETTERS = 26


def refuse_far_cells(name: str, data: bytes) -> None:
    """Raise if the values of a sheet in the zipped workbook `name` span too many cells."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    for member in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            continue
        with archive.open(member) as sheet:
            stated = _LAST_CELL.search(sheet.read(_HEAD_BYTES))
        if not stated or _column_number(stated[1]) * int(stated[2]) <= limits.MAX_SHEET_CELLS:
            continue
        # What a sheet states includes cells that are only formatted, and those cost nothing.
        column, row = _last_filled(archive.read(member))
        if _column_number(column) * row > limits.MAX_SHEET_CELLS:
            cause = f"a sheet has values as far as column {column.decode()} and row {row:,}"
            limit = f"which spans more than the limit of {limits.MAX_SHEET_CELLS:,} cells"
            remedy = "Delete the stray cells, which Ctrl+End finds, or save the log as CSV."
            raise InputError(name, f"{cause}, {limit}", remedy)


def _last_filled(sheet: bytes) -> tuple[bytes, int]:
    """The last column and the last row that have a value."""
    columns = {b"A"}
    last_row = 1
    for cell in _FILLED_CELL.finditer(sheet):
        columns.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    return max(columns, key=_column_number), last_row


def _column_number(letters: bytes) -> int:
    """1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = number * _LETTERS + letter - ord("A") + 1
    return number
