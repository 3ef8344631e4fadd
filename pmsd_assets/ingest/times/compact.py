"""Dates without separators, such as 20240131T0930, rewritten with them."""

import re
from datetime import datetime, timedelta

_MONTH = r"(?:0[1-9]|1[0-2])"
_DAY = r"(?:0[1-9]|[12]\d|3[01])"
# The years of logs, and those of placeholders.
_YEAR = r"(?:(?:19|2[01])\d\d|9999|2999|4712|0001|1753|1899)"
_CLOCK = (
    r"(?:(?:[T _]?|-(?=\d{6}))(?P<hour>[01]\d|2[0-4])(?:(?P<minute>[0-5]\d)"
    r"(?:(?P<second>[0-5]\d|60)(?:[.,]?(?P<fraction>(?<=[.,])\d+|\d{3}|\d{6}))?)?|$))?"
    r"(?:\.0)?(?P<rest>Z|[+-]\d\d(?::?(?:00|30|45))?|[T :_-]\d\d?[:.]\d\d.*| \D.*| \d\d? ?[AaPp].*)?"
)
_YEAR_FIRST = re.compile(rf"(?P<a>{_YEAR})(?P<b>{_MONTH})(?P<c>[0-3]\d){_CLOCK}")
_YEAR_LAST = re.compile(rf"(?={_DAY}{_MONTH}|{_MONTH}{_DAY})(?P<a>\d\d)(?P<b>\d\d)(?P<c>{_YEAR}){_CLOCK}")
_SHORT_YEAR = re.compile(
    rf"(?=\d\d{_MONTH}{_DAY}|{_DAY}{_MONTH}|{_MONTH}{_DAY})(?P<a>\d\d)(?P<b>\d\d)(?P<c>\d\d){_CLOCK}"
)
_YEAR_AND_MONTH = re.compile(rf"(?:19|20)\d\d{_MONTH}")
_LEADING_DIGITS = re.compile(r"\d{5,}")
_DOTNET = re.compile(r"\\?/Date\((-?\d{1,15})(?:[+-]\d{4})?\)\\?/")
# An epoch can look like a compact date by chance, so this share of a column's long numbers must look so.
_COMPACT_SHARE = 0.9
# 2401151315 is as good an epoch as a date. So many different epochs do not all look like dates.
_ENOUGH_TO_RULE_OUT_EPOCHS = 20


def with_separators(values: list[str]) -> list[str]:
    """`20240131T0930` as `2024-01-31 09:30:00`, if the column is written so. Other values stay as they are."""
    values = [_dotnet_as_iso(value) if "/Date(" in value else value for value in values]
    # By row, the number of digits with which the value begins.
    widths = {}
    for row, value in enumerate(values):
        if match := _LEADING_DIGITS.match(value):
            widths[row] = match.end()

    def of_width(*wanted: int) -> dict[int, str]:
        # A date that was stored as a number has lost its leading zero.
        return {row: "0" * (width % 2) + values[row] for row, width in widths.items() if width in wanted}

    long = {row: values[row] for row, width in widths.items() if width >= len("YYYYMMDD")}
    rewritten = _rewritten(long, _YEAR_FIRST) or _rewritten(of_width(7, 8, 14), _YEAR_LAST)
    if not rewritten:
        with_clock = of_width(10, 12)
        if len(set(with_clock.values())) >= _ENOUGH_TO_RULE_OUT_EPOCHS:
            rewritten = _rewritten(with_clock, _SHORT_YEAR, share=1)
    short = of_width(5, 6)
    are_serials = len(of_width(5)) > len(of_width(6))
    are_months = all(_YEAR_AND_MONTH.fullmatch(value) for value in short.values())
    if not (rewritten or are_serials or are_months):
        rewritten = _rewritten(short, _SHORT_YEAR)
    if not rewritten:
        return values
    return [rewritten.get(row, value) for row, value in enumerate(values)]


def _rewritten(values: dict[int, str], pattern: re.Pattern[str], share: float = _COMPACT_SHARE) -> dict[int, str]:
    """The values that fit the pattern, with separators; none unless that share of them fits."""
    texts = {}
    for row, value in values.items():
        if match := pattern.fullmatch(value):
            texts[row] = _spelled_out(match)
    return texts if len(texts) >= share * len(values) else {}


def _spelled_out(match: re.Match[str]) -> str:
    date = f"{match['a']}-{match['b']}-{match['c']}"
    rest = match["rest"] or ""
    is_zone = rest == "Z" or rest.startswith(("+", "-"))
    if not match["hour"] and (not is_zone or len(rest) > len("+01:00")):
        return date + rest
    hour, minute, second, fraction = (match[name] or "00" for name in ("hour", "minute", "second", "fraction"))
    return f"{date} {hour}:{minute}:{second}.{fraction}{rest}"


def _dotnet_as_iso(value: str) -> str:
    """`/Date(1705324500000+0100)/` counts milliseconds in UTC; its offset only says where it was written."""
    if not (match := _DOTNET.fullmatch(value)):
        return value
    try:
        return (datetime(1970, 1, 1) + timedelta(milliseconds=int(match[1]))).isoformat() + "Z"
    except OverflowError:
        return value
