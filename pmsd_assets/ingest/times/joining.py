"""A date and a time of day, from two columns into one text."""

import pandas as pd

from pmsd_assets.ingest.clock import DAY, SECOND
from pmsd_assets.ingest.times.blanks import NO_VALUE, without_blanks
from pmsd_assets.ingest.times.numbered import numbered_times
from pmsd_assets.ingest.values import by_distinct, without_float_suffix

# The dates that workbooks and databases put before a bare time of day.
DUMMY_DATE = r"(?:1899-12-3[01]|19(?:00|04|70)-01-01|0001-01-01|3[01][./]12[./]1899|12/3[01]/1899)[T ]"
DAY_FRACTION = r"0?[.,]\d+|[01]|1[.,]0+|\d(?:[.,]\d+)?[eE]-\d+"
# SAP's web services write 13:15 as PT13H15M00S.
SPAN_SINCE_MIDNIGHT = r"PT(\d\d)H(\d\d)M(\d\d)S"
_MIDNIGHT = r"(?i)[T ](?:0?0:00(?::00(?:\.0+)?)?(?: AM)?|12:00(?::00(?:\.0+)?)? ?AM)$"
_SERIAL = r"\d{5}"
# A few overlong values are slips, and do not decide whether a column's digits include seconds.
_USUAL_SHARE = 0.95
# The widths of HH, HHMM, HHMMSS and HHMMSS with milliseconds.
_CLOCK_WIDTHS = (2, 4, 6, 9)


def joined_text(dates: pd.Series, clocks: pd.Series) -> pd.Series:
    """Each date with its time of day; the date alone where that is blank, and null where the date is.

    Digits stay digits, so that a `time_format` written for the file's own spelling fits the result.
    """
    dates = by_distinct(without_blanks(dates), _date_text)
    clocks = by_distinct(without_blanks(clocks, NO_VALUE), _clock_text)
    return (dates + " " + clocks).fillna(dates)


def clock_width(digits: list[str]) -> int:
    """How many digits a column's times of day had before they lost their leading zeros."""
    widths = sorted(map(len, digits))
    usual = widths[int(_USUAL_SHARE * len(widths))]
    return next((width for width in _CLOCK_WIDTHS if width >= usual), usual)


def _date_text(dates: pd.Series) -> pd.Series:
    dates = without_float_suffix(dates.astype("str")).str.replace(_MIDNIGHT, "", regex=True)
    is_serial = dates.str.fullmatch(_SERIAL)
    # Among dates of six digits, five digits are a date that lost its zero.
    if is_serial.sum() <= dates.str.fullmatch(r"\d{6}").sum():
        return dates
    days, _ = numbered_times(dates[is_serial])
    return dates.mask(is_serial, pd.Series(days, dates.index[is_serial]).dt.strftime("%Y-%m-%d"))


def _clock_text(clocks: pd.Series) -> pd.Series:
    clocks = clocks.astype("str").str.replace(f"^{DUMMY_DATE}", "", regex=True)
    clocks = clocks.str.replace(f"^{SPAN_SINCE_MIDNIGHT}$", r"\1:\2:\3", regex=True)
    if _are_day_fractions(clocks):
        is_fraction = clocks.str.fullmatch(DAY_FRACTION)
        return clocks.mask(is_fraction, clocks[is_fraction].map(_fraction_as_clock).astype("str"))
    digits = without_float_suffix(clocks)
    is_digits = digits.str.fullmatch(r"\d+")
    # 13.00 beside 13.15 is hours and minutes, not a number that went through floating point.
    if not is_digits.any() or clocks[~is_digits].str.fullmatch(r"\d\d?\.\d\d").any():
        return clocks
    width = clock_width(digits[is_digits].tolist())
    digits = digits.str.zfill(width)
    if width == len("HH"):
        return clocks.mask(is_digits & ~clocks.str.fullmatch(r"\d\d?\.00"), digits + ":00")
    return clocks.mask(is_digits, digits)


def _are_day_fractions(clocks: pd.Series) -> bool:
    """Whether the column's numbers all lie within one day. 0.15 and 0.45 alone are minutes after midnight."""
    numbers = clocks[clocks.str.fullmatch(r"[\d.,eE-]+")]
    return bool(numbers.str.fullmatch(DAY_FRACTION).all() and not numbers.str.fullmatch(r"[01]|0\.[0-5]\d").all())


def _fraction_as_clock(fraction: str) -> str:
    minutes, second = divmod(round(float(fraction.replace(",", ".")) * DAY / SECOND), 60)
    hour, minute = divmod(minutes, 60)
    return f"{hour:02}:{minute:02}:{second:02}"
