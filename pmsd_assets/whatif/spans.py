"""Numbers and lengths of time as people read them."""

import math

import pandas as pd

UNKNOWABLE = "longer than the log can tell"
# Beyond twenty years, a time only says that nothing moves.
_ENDLESS_HOURS = 20 * 365 * 24
# A factor between the ends of a range.
_WIDEST_RANGE = 10
# A smaller number is written as 0.
_LEAST_NUMBER = 5e-4


def number(value: float, signed: bool = False) -> str:
    """Three digits that count, and no exponent."""
    if pd.isna(value) or not math.isfinite(value):
        return "-"
    if abs(value) < _LEAST_NUMBER:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    decimals = min(max(2 - magnitude, 0), 3)
    sign = "+" if signed else ""
    return f"{value:{sign},.{decimals}f}"


def plain_number(value: float) -> str:
    """As `number`, without zeros at the end of a fraction: 4 and not 4.00."""
    text = number(value)
    return text.rstrip("0").rstrip(".") if "." in text else text


def is_endless(hours: float) -> bool:
    return hours > _ENDLESS_HOURS


def suitable_unit(hours: float, is_working: bool) -> tuple[str, float]:
    """A unit's name, and the hours in it. Working hours never become days, since a working day has no fixed length."""
    if is_working:
        return ("working minutes", 1 / 60) if hours < 2 else ("working hours", 1)
    if hours < 2:
        return "minutes", 1 / 60
    if hours < 48:
        return "hours", 1
    return "days", 24


def time_span(hours: float, is_working: bool = False) -> str:
    """Such as `3.5 days` or `12 working hours`."""
    if is_endless(hours):
        return UNKNOWABLE
    unit, unit_hours = suitable_unit(hours, is_working)
    size = hours / unit_hours
    decimals = 1 if 0 < size < 10 else 0
    return f"{size:,.{decimals}f} {unit}"


def time_range(lower: float, upper: float, is_working: bool) -> str:
    """Such as `2.9 days to 14 days`, or `11 days or more` if the log cannot tell its end; '' if the ends read alike."""
    least = time_span(lower, is_working)
    most = time_span(upper, is_working)
    if least == most:
        return ""
    return f"{least} or more" if is_endless(upper) else f"{least} to {most}"


def is_vague(lower: float, upper: float) -> bool:
    """Whether a time's range is so wide that its central value alone would mislead."""
    return upper > _WIDEST_RANGE * lower


def of_which_cases(share: float | None) -> str:
    """What follows a mean time in process that leaves out cases which may never finish; '' if it leaves out none."""
    if share is None or not round(share, 2) < 1:
        return ""
    return f" (of the {share:.0%} that finish)"
