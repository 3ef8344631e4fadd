"""Excel workbooks."""

import io
from datetime import date, time, timedelta

import pandas as pd

from pmsd_assets.errors import InputError, listed, suggest
from pmsd_assets.ingest.formats.table import HEADER_SEARCH_ROWS, IsKnownName, find_header, header_score, table_of_rows


def read_workbook(name: str, data: bytes, sheet: str | None, is_known: IsKnownName) -> pd.DataFrame:
    """The named sheet, or the one whose header looks most like a log."""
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
    sheets = {title: [[_text(cell) for cell in row] for row in rows] or [[]] for title, rows in cells.items()}
    headers = {title: find_header(rows[:HEADER_SEARCH_ROWS], is_known) for title, rows in sheets.items()}
    scores = {title: header_score(sheets[title][row], is_known) for title, row in headers.items()}
    best = max(scores, key=scores.__getitem__)
    rivals = [title for title, (known, _) in scores.items() if known >= min(3, max(1, scores[best][0]))]
    if len(rivals) > 1:
        raise InputError(name, f"the sheets {listed(rivals)} all look like logs", "Name one in log.sheet.")
    rows, header = sheets[best], headers[best]
    return table_of_rows(rows[header], rows[header + 1 :], range(header + 2, len(rows) + 1))


def _text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return str(cell)
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
