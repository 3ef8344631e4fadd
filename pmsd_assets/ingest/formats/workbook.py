"""Workbooks of Excel and LibreOffice."""

import io
from datetime import date, time, timedelta

import pandas as pd

from pmsd_assets.errors import InputError, suggest
from pmsd_assets.ingest.formats.grid import table_of_grids
from pmsd_assets.ingest.formats.table import IsKnownName


def read_workbook(name: str, data: bytes, sheet: str | None, is_known: IsKnownName) -> pd.DataFrame:
    """Read one sheet of a workbook.

    Args:
        name: The file's name, for messages.
        data: Its bytes.
        sheet: The sheet's title, or None for the one whose header looks most like a log.
        is_known: Whether a cell is an expected column name.

    Returns:
        A table as from `text_table`, whose lines are the sheet's row numbers.

    Raises:
        InputError: The workbook is unreadable, lacks the sheet, or has several that look like logs.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(name, f"has no sheet {sheet!r}", suggest(sheet, book.sheet_names))
        cells = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in ([sheet] if sheet else book.sheet_names)
        }
    except CalamineError as error:
        raise InputError(name, f"is not a readable workbook ({error})", "Save it again as .xlsx.") from None
    sheets = {title: [[_text(cell) for cell in row] for row in rows] for title, rows in cells.items()}
    return table_of_grids(name, sheets, "sheets", is_known)


def _text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return str(cell)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
