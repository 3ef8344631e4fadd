"""What a cell looks like at a glance. This tells names from data; it reads no value."""

import re
from collections.abc import Iterable

_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = re.compile(
    rf"""\s*({_WORD},?\s+)?(
        \d{{1,4}}[-/.年]\s?\d{{1,2}}[-/.月]\s?\d{{1,4}}
        | (19|20)\d\d-(W?\d\d|Q\d)\s*$
        | \d{{8}}[T\s_]\d{{4}}
        | \d{{1,2}}(st|nd|rd|th)?[-/.\s]*(de\s)?{_WORD}[-/,\s]*(de\s)?\d{{2,4}}\b
        | {_WORD}\s+\d{{1,2}}(st|nd|rd|th)?,?\s+(\d{{4}}|\d\d:\d\d)
        | \d{{1,2}}:\d\d
        | /Date\(
    )""",
    re.VERBOSE,
)
# A date as digits, an epoch in seconds or finer, or an Excel serial of the years 1982 to 2064.
_TIME_AS_NUMBER = re.compile(r"\s*((19|20)\d{6}(\d{4}|\d{6})?|1\d{9}(\d{3}){0,3}|[345]\d{4})([.,]\d+)?\s*")
_NUMBER = re.compile(r"\s*[-+(]?[$€£]?\s?\d[\d.,' \xa0\u202f]*([%$€£)]\s*)?")
_PLACEHOLDERS = {"n/a", "#n/a", "null", "nan", "-"}
# No date or number is longer, so no more of a cell is looked at.
_GLANCE_CHARACTERS = 60


def is_date(cell: str) -> bool:
    """Whether the cell begins with a date or a time of day."""
    return bool(_DATE.match(cell[:_GLANCE_CHARACTERS]))


def is_time(cell: str) -> bool:
    """Whether the cell is a date, or a number that could stand for one."""
    return is_date(cell) or bool(_TIME_AS_NUMBER.fullmatch(cell[:_GLANCE_CHARACTERS]))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell[:_GLANCE_CHARACTERS]))


def is_value(cell: str) -> bool:
    """Whether the cell is a date, a number or a placeholder for one, and so hardly a column's name."""
    return is_number(cell) or is_date(cell) or cell.strip().casefold() in _PLACEHOLDERS


def any_time(cells: Iterable[object]) -> bool:
    return any(isinstance(cell, str) and is_time(cell) for cell in cells)
