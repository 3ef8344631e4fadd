"""Totals and notes below a table, which are no data."""

import re

import pandas as pd

from pmsd_assets.errors import logger
from pmsd_assets.ingest.formats.cells import is_date, is_number, is_time
from pmsd_assets.ingest.formats.table import LINE, PROVENANCE

_ROWS = r"(rows?|records?|items?|issues?|tickets?|cases?|results?|entries|zeilen|datensätze|lignes?|filas|righe|rijen)"
_TOTAL = re.compile(
    r"\W*((grand|sub|overall|report)[- ]?)?"
    r"(totals?|totale[ns]?|totaal|totaux|totalt|eindtotaal|sum|summe|summa|suma|somme|soma|som|razem|celkem|yhteensä"
    r"|i alt|(ins)?gesamt(summe|ergebnis)?|ergebnis|anzahl|aantal|count|average|avg|итого|всего|合計|合计|总计)"
    rf"( (general|général|geral|generale|complessivo|result|count|(number )?(of )?{_ROWS}))?"
    rf"[\W\d]*({_ROWS}\W*)?",
    re.IGNORECASE,
)
_ORIGIN = (
    r"((report )?(generated|exported|printed|downloaded)( (at|by|on|from|with)\b|:)|report (created|run)\b"
    r"|(erstellt|exportiert|erzeugt) (am|von)\b|(généré|exporté) (le|par)\b|generado (el|por)\b"
    r"|gegenereerd (op|door)\b|completion time:|elapsed:|applied filters:)"
)
_NOTE = re.compile(
    rf"\W*({_ORIGIN}|confidential information\b|copyright (\(c\)|©|\d)|end of (report|file|data)\W*$"
    rf"|page \d+ of \d+$|no filters applied$|(number of )?{_ROWS}: ?\d+$"
    rf"|\d[\d,.]* {_ROWS}(\(s\))?( (affected|selected|returned|exported|found|betroffen|in set.*))?\W*$)|[-=_ ]{{3,}}$",
    re.IGNORECASE,
)
_DURATION = re.compile(r"\d+:\d\d(:\d\d)?|([\d.,]+ ?[a-z]{1,7} ?){1,4}")
# A footer is looked for in this many last rows, and compared with as many rows above them.
_FOOTER_ROWS = 20
# An Excel serial has five digits, and so have many sums; a date as digits has at least eight.
_DIGITS_OF_A_DATE = 8
# A note that holds commas may have been split into this many cells.
_CELLS_OF_A_NOTE = 3
_QUOTED_CHARACTERS = 60

Row = list[str]


def without_footer(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The `text_table` of the file `name` without its footer, which is logged.

    A footer begins with a total or a known note, and goes on with those or with rows of a single cell.
    """
    tail = table.tail(2 * _FOOTER_ROWS).drop(columns=list(PROVENANCE), errors="ignore")
    if len(tail.columns) < 2:
        return table
    rows = [_stripped(row) for row in tail.to_numpy().tolist()]
    first = len(rows)
    for index in reversed(range(len(rows))[-_FOOTER_ROWS:]):
        row = rows[index]
        above = rows[:index]
        if _is_note(row, above) or (_is_total(row, above) and not _names_a_case(row, table)):
            first = index
        elif len(_filled(row)) > 1:
            break
        elif first == index + 1 < len(rows) and "salesforce.com" in " ".join(rows[first]):
            # Salesforce puts the report's title above its copyright.
            first = index
    if first == len(rows):
        return table
    kept = len(table) - (len(rows) - first)
    text = ", ".join(_filled(rows[first]))[:_QUOTED_CHARACTERS]
    logger.info(f"{name}, line {table[LINE].iloc[kept]}: left out the footer that begins with {text!r}.")
    return table.iloc[:kept]


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell]


def _stripped(cells: list[object]) -> list[str]:
    """The cells without blanks around them; empty where they are null."""
    return [cell.strip() if isinstance(cell, str) else "" for cell in cells]


def _is_total(row: Row, above: list[Row]) -> bool:
    """Whether the row is a label such as Total with amounts, and lacks the time that a real row would have."""
    cells = _filled(row)
    if not cells or not _TOTAL.fullmatch(cells[0]) or not all(map(_is_amount, cells[1:])):
        return False
    if any(is_time(cell) and not _DURATION.fullmatch(cell) and _could_be_a_date(cell) for cell in cells[1:]):
        return False
    full_rows = list(filter(_holds_data, above))
    for cell, column in zip(row, zip(*full_rows, strict=True), strict=False):
        if any(map(is_date, column)) and not is_date(cell):
            return True
        if not cell and all(column):
            return True
    return False


def _could_be_a_date(cell: str) -> bool:
    return is_date(cell) or len(re.split("[.,]", cell)[0]) >= _DIGITS_OF_A_DATE


def _holds_data(row: Row) -> bool:
    """Whether the row has several cells, and is not labelled as a total."""
    cells = _filled(row)
    return len(cells) > 1 and not _TOTAL.fullmatch(cells[0])


def _is_amount(cell: str) -> bool:
    return cell == "-" or is_number(cell) or any(kind.fullmatch(cell) for kind in (_TOTAL, _DURATION, _NOTE))


def _names_a_case(row: Row, table: pd.DataFrame) -> bool:
    """Whether the row's label also stands in its column in a row with a date."""
    label = _filled(row)[0]
    namesakes = table[table.iloc[:, row.index(label)] == label].head(_FOOTER_ROWS)
    dates = (cell for cell in namesakes.to_numpy().ravel() if isinstance(cell, str) and is_date(cell))
    return any(not _DURATION.fullmatch(cell) for cell in dates)


def _is_note(row: Row, above: list[Row]) -> bool:
    """Whether the row is a trailer such as `Generated by ...` or `(12 rows affected)`."""
    cells = _filled(row)
    if cells and all(set(cell) <= set("-=") for cell in cells):
        return True
    if not cells or len(cells) > _CELLS_OF_A_NOTE or not _NOTE.match(cells[0]):
        return False
    if len(cells) == 1 or re.fullmatch(rf"{_ORIGIN}:?", cells[0], re.IGNORECASE):
        return True
    # A ticket's summary may begin like a note, but its row has a time where the others have one.
    times = [position for position, cell in enumerate(row) if is_time(cell)]
    has_time = any(is_time(other[position]) for position in times for other in above)
    return bool(above) and not has_time and any(is_time(cell) for other in above for cell in other)
