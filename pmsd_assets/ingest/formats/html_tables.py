"""Tables in HTML, which many systems export under the name .xls. Nothing is fetched or run."""

import re
from typing import Any

import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.cells import any_time
from pmsd_assets.ingest.formats.encoding import declared_encoding, to_utf8
from pmsd_assets.ingest.formats.grid import Grid, header_row, table_of_grids
from pmsd_assets.ingest.formats.header import NAMES_OF_A_LOG
from pmsd_assets.ingest.formats.table import IsKnownName, NoTableError, check_width

# An element of lxml, which has no annotations.
Element = Any
_BLOCKS = ("br", "p", "div", "li", "td", "th", "h1", "h2", "h3", "h4")


def read_html(name: str, data: bytes, encoding: str | None, sheet: str | None, is_known: IsKnownName) -> pd.DataFrame:
    """Read the table of a page that holds a log. Tables with the same header count as one.

    Args:
        name: The file's name, for messages.
        data: Its bytes.
        encoding: The encoding that the study names; it overrides the page's charset.
        sheet: The table's number in the page, from 1, where several look like logs.
        is_known: Whether a cell is an expected column name.

    Returns:
        A table as from `text_table`, whose lines are the table's row numbers.

    Raises:
        InputError: The page is cut off, or has no table, or several that look like logs.
    """
    page = _parsed(name, to_utf8(name, data, encoding or declared_encoding(data)))
    grids: dict[str, Grid] = {}
    by_header: dict[tuple[str, ...], Grid] = {}
    logs: set[Element] = set()
    for number, table in enumerate(page.iter("table"), start=1):
        # A table inside a log belongs to a cell, such as a ticket's description.
        if logs.intersection(table.iterancestors("table")) or not (grid := _grid(table)):
            continue
        at = header_row(grid, is_known)
        header = tuple(grid[at])
        body = grid[at + 1 :]
        if sum(map(bool, header)) >= NAMES_OF_A_LOG and not any_time(header) and _mostly_timed(body):
            logs.add(table)
        if header in by_header:
            by_header[header].extend(grid[at:])
        else:
            grids[str(number)] = by_header[header] = grid
    if not grids:
        remedy = "Export the data as CSV or .xlsx. A login page, or Excel's page of frames, holds none."
        raise NoTableError(name, "is an HTML page without a table", remedy)
    return table_of_grids(name, {sheet: grids[sheet]} if sheet in grids else grids, "tables", is_known)


def _mostly_timed(rows: Grid) -> bool:
    return 2 * sum(map(any_time, rows)) > len(rows)


def _parsed(name: str, text: bytes) -> Element:
    from lxml import etree

    lower = text.lower()
    last_row = lower.rfind(b"<tr")
    if last_row >= 0 and not re.search(rb"</(table|body|html)", lower[last_row:]):
        line = text.count(b"\n") + 1
        raise InputError(f"{name}, line {line}", "is cut off inside a table", "Copy or export it again.")
    # The parser would stop at the end of the first of several pages.
    text = re.sub(rb"(?i)</(body|html)\s*>|<\?xml[^>]*>", b"", text)
    parser = etree.HTMLParser(encoding="utf-8", no_network=True, huge_tree=True, remove_comments=True)
    page = etree.fromstring(b"<html>" + text, parser)
    if fatal := parser.error_log.filter_from_fatals():
        cause = f"is not readable HTML ({fatal[0].message.strip()})"
        raise InputError(f"{name}, line {fatal[0].line}", cause, "Export the data as CSV or .xlsx.")
    etree.strip_elements(page, "script", "style", with_tail=False)
    for block in page.iter(*_BLOCKS):
        block.tail = " " + (block.tail or "")
        if block.tag not in ("td", "th"):
            block.text = " " + (block.text or "")
    return page


def _grid(table: Element) -> Grid:
    """The table's own rows. A cell that spans columns fills the first; one that spans rows fills each."""
    rows = [row for row in table.iter("tr") if next(row.iterancestors("table")) is table]
    # A foot may be written before the body.
    rows.sort(key=lambda row: row.getparent().tag == "tfoot")
    grid: Grid = []
    # By column: the text of a cell from above, and the last row that it covers.
    hanging: dict[int, tuple[str, int]] = {}
    for number, row in enumerate(rows):
        texts = {column: text for column, (text, last) in hanging.items() if last >= number}
        column = 0
        for cell in (cell for cell in row.iter("td", "th") if next(cell.iterancestors("tr")) is row):
            while column in texts:
                column += 1
            text = " ".join(("".join(cell.itertext()) if len(cell) else cell.text or "").split())
            height = _span(cell, "rowspan", len(rows))
            for _ in range(_span(cell, "colspan", limits.MAX_COLUMNS)):
                texts[column] = text
                if height > 1:
                    hanging[column] = text, number + height - 1
                column = column + 1
                text = ""
            if column > 2 * limits.MAX_COLUMNS:
                check_width(max(len(row), column))
        width = max((column + 1 for column, text in texts.items() if text), default=0)
        grid.append([texts.get(column, "") for column in range(width)])
    return grid


def _span(cell: Element, attribute: str, most: int) -> int:
    digits = re.match(r"\s*([1-9]\d{0,8})", value) if (value := cell.get(attribute)) else None
    return min(int(digits[1]), most) if digits else 1
