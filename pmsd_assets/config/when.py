"""Points in time as people give them: 2026-03-01, 4w or March."""

import re
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BeforeValidator

from pmsd_assets.config.window import SpanTooLongError, Window

# Written out, since the names in `calendar` follow the machine's language.
_MONTHS = "January February March April May June July August September October November December"
MONTHS = tuple(_MONTHS.split())
_MONTH = re.compile(r"([a-z]{3,})\.?(?:\s+([12]\d{3}))?")


def _as_month(text: str) -> str:
    """`March` for mar, and `March 2026` for march 2026."""
    match = _MONTH.fullmatch(text.lower())
    for month in MONTHS:
        if match and month.lower().startswith(match[1]):
            return f"{month} {match[2]}" if match[2] else month
    raise ValueError(f"{text!r} is no month")


def _as_span(text: str) -> str:
    return str(Window.parse(text))


def as_when(value: Any) -> datetime | str:
    for read in (_as_span, datetime.fromisoformat, _as_month):
        try:
            return read(str(value).strip())
        except SpanTooLongError:
            raise
        except ValueError:
            continue
    raise ValueError(f"{value!r} is no date, month or time from today; write it as 2026-03-01, March or 4w")


def is_month(when: datetime | str) -> bool:
    return isinstance(when, str) and when.startswith(MONTHS)


def first_of_month(month: str, today: date, is_past: bool = False) -> datetime:
    """When a month begins.

    Args:
        month: Such as `March` or `March 2026`.
        today: Without a year, the month is today's own or the next of that name.
        is_past: Take the latest of that name instead of the next.
    """
    name, _, given_year = month.partition(" ")
    number = MONTHS.index(name) + 1
    year = today.year
    if given_year:
        year = int(given_year)
    elif is_past and number > today.month:
        year -= 1
    elif not is_past and number < today.month:
        year += 1
    return datetime(year, number, 1)


When = Annotated[datetime | str, BeforeValidator(as_when)]
