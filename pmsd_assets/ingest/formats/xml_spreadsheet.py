"""Excel's XML spreadsheets of 2003 (SpreadsheetML), which are often saved as .xls."""

from pmsd_assets.errors import InputError, suggest
from pmsd_assets.ingest.formats.encoding import declared_encoding, to_utf8
from pmsd_assets.ingest.formats.grid import Grid, Sheets
from pmsd_assets.ingest.formats.table import NoTableError, check_width
from pmsd_assets.ingest.formats.xml_parser import local_name, new_parser, parse

# The size of a sheet in Excel. No true index is higher.
_SHEET_ROWS = 2**20
_SHEET_COLUMNS = 2**14
# Excel gives a time of day this date.
_NO_DATE = "1899-12-31T"


def read_xml_spreadsheet(name: str, data: bytes, encoding: str | None, sheet: str | None) -> Sheets:
    """As `read_workbook`. The study's `encoding` overrides the file's declaration."""
    sheets = _Collector(name)
    parser = new_parser(name)
    parser.StartElementHandler = sheets.opened
    parser.EndElementHandler = sheets.closed
    parser.CharacterDataHandler = sheets.text
    parse(name, parser, to_utf8(name, data, encoding or declared_encoding(data)))
    if not sheets.grids:
        raise NoTableError(name, "is a workbook without a sheet", "Export it again.")
    if sheet is not None and sheet not in sheets.grids:
        raise InputError(name, f"has no sheet {sheet!r}", suggest(sheet, sheets.grids))
    return {sheet: sheets.grids[sheet]} if sheet else sheets.grids


class _Collector:
    """Collects the cells as the parser meets them. `Index` skips empty rows and cells; it counts from 1."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.grids: dict[str, Grid] = {}
        self._grid: Grid = []
        self._row: list[str] = []
        self._path: list[str] = []
        self._merged_cells = 0
        self._pieces: list[str] | None = None

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        tag = local_name(tag)
        given = {local_name(key): value for key, value in attributes.items()}
        if tag == "Worksheet":
            title = given.get("Name") or str(len(self.grids) + 1)
            self._grid = []
            self.grids[title] = self._grid
        elif tag == "Row":
            # Empty rows are left out of the file, and the next row then has its number.
            skipped_rows = self._number(given, "Index", _SHEET_ROWS) - 1 - len(self._grid)
            self._grid.extend([] for _ in range(skipped_rows))
            self._row = []
            self._merged_cells = 0
            self._grid.append(self._row)
        elif tag == "Cell":
            column = self._number(given, "Index", _SHEET_COLUMNS) or len(self._row) + self._merged_cells + 1
            if column > _SHEET_COLUMNS:
                check_width(column)
            self._row.extend([""] * (column - len(self._row)))
            self._merged_cells = self._number(given, "MergeAcross", _SHEET_COLUMNS)
        elif tag == "Data" and self._path[-1:] == ["Cell"]:  # A comment has data too.
            self._pieces = []
        self._path.append(tag)

    def closed(self, _: str) -> None:
        if self._path.pop() == "Data" and self._pieces is not None:
            self._row[-1] = "".join(self._pieces).removeprefix(_NO_DATE)
            self._pieces = None

    def text(self, piece: str) -> None:
        if self._pieces is not None:
            self._pieces.append(piece)

    def _number(self, attributes: dict[str, str], key: str, most: int) -> int:
        text = attributes.get(key, "0").strip()
        if not text.isdecimal() or float(text) > most:
            raise InputError(self.name, f"has the {key} {text[:20]!r}, which is in no sheet", "Save it as .xlsx.")
        return int(text)
