"""Workbooks of Excel and LibreOffice."""

import io
from datetime import date, time, timedelta

from pmsd_assets.errors import InputError, suggest
from pmsd_assets.ingest.formats.far_cells import refuse_far_cells
from pmsd_assets.ingest.formats.foreign import refuse_ole_document
from pmsd_assets.ingest.formats.grid import Sheets


def read_workbook(name: str, data: bytes, sheet: str | None) -> Sheets:
    """The cells of a workbook as text.

    Args:
        name: The file's name, for messages.
        data: Its bytes.
        sheet: The sheet's title, or None for all sheets.

    Raises:
        InputError: The workbook is unreadable, or lacks the sheet.
    """
    from python_calamine import CalamineError, CalamineWorkbook

    # A sheet that is not asked for is not loaded, and may hold anything.
    if sheet is None and data.startswith(b"PK"):
        refuse_far_cells(name, data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(name, f"has no sheet {sheet!r}", suggest(sheet, book.sheet_names))
        cells = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in ([sheet] if sheet else book.sheet_names)
        }
    except CalamineError as error:
        refuse_ole_document(name, data)
        raise InputError(name, f"is not a readable workbook ({error})", "Save it again as .xlsx.") from None
    return {title: [[_text(cell) for cell in row] for row in rows] for title, rows in cells.items()}


def _text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return str(cell)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
