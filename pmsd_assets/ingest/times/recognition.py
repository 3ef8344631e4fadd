"""Whether a column holds times, judged by its first 100 filled values, and which times are placeholders."""

import re

import numpy as np
import pandas as pd

from pmsd_assets.config.log import FileSettings
from pmsd_assets.ingest.clock import DAY, HOUR, micros
from pmsd_assets.ingest.times.blanks import NO_TIME, NO_VALUE
from pmsd_assets.ingest.times.dates import spelled_days
from pmsd_assets.ingest.times.doubts import Doubts
from pmsd_assets.ingest.times.fields import Fields, shape_of
from pmsd_assets.ingest.times.joining import DAY_FRACTION, DUMMY_DATE, SPAN_SINCE_MIDNIGHT, clock_width
from pmsd_assets.ingest.times.layouts import LONGEST_TIME, NO_LAYOUT, is_clock_shape, layout_of
from pmsd_assets.ingest.times.numbered import NUMBER, NUMBER_SCALES, is_last_day
from pmsd_assets.ingest.times.samples import FITTING_SHARE, filled_sample, mostly
from pmsd_assets.ingest.times.zones import is_zone

_NO_SETTINGS = FileSettings(path="sample")
_COMPACT_START = re.compile(r"\d{5,}(?![.,]\d*[1-9]$)|\d{14}|\\?/Date\(")
_DIGIT_CLOCK = re.compile(r"(?:[01]\d|2[0-3])[0-5]\d(?:[0-5]\d(?:\d{3})?)?|240000|2400")
# With fewer decimals, numbers from 0 to 1 are more likely shares than times of day.
_FRACTION_DECIMALS = 4
# A date outside these years is a code such as 1234-05-06, unless it is a placeholder.
_DATED_YEARS = np.datetime64("1890-01-01"), np.datetime64("2200-01-01")
_NUMBERED_YEARS = np.array(["1990-01-01", "2101-01-01"], "datetime64[us]").astype("int64")
# Every time outside these years is a placeholder: 0001, 1601, 1753, 2999, 4712, 9999 and the like.
_REAL_YEARS = np.array(["1800-01-01", "2250-01-01"], "datetime64[us]").astype("int64")
# The zeros of spreadsheets and of Unix, the ends of 32-bit seconds and of smalldatetime, and round far dates.
_PLACEHOLDER_DAYS = np.array(
    [
        *("1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01", "1970-01-01"),
        *("2038-01-19", "2079-06-06", "2099-01-01", "2099-12-31", "2100-01-01", "2100-12-31", "2199-12-31"),
        "2200-01-01",
    ],
    "datetime64[us]",
).astype("int64")
_PLACEHOLDER_YEARS = (1, 1601, 1753, 2999, 3000, 4000, 4712, 9998, 9999)
# A placeholder may have been written in any zone.
_ZONE_SLACK = 14 * HOUR
# A simulated log may begin on 1970-01-01. That day is real if the column has other times this near.
_NEIGHBOURHOOD = 30 * DAY


def looks_like_times(values: pd.Series) -> bool:
    """Whether a column of raw text holds spelled dates or times. 20240115 counts; epochs and serials do not."""
    sample = filled_sample(values, NO_TIME)
    if not mostly(sample, _may_be_date):
        return False
    fields = Fields(sample)
    is_date = _has_date_widths(fields)
    if is_date.mean() < FITTING_SHARE:
        return False
    no_doubts = Doubts([""] * len(sample), sample, np.zeros(len(sample)), silent=True)
    days = spelled_days(fields, _NO_SETTINGS, no_doubts)
    years = days.astype("datetime64[Y]").astype("int64") + 1970
    is_in_dated_years = (days >= _DATED_YEARS[0]) & (days < _DATED_YEARS[1])
    is_date &= is_in_dated_years | np.isin(years, _PLACEHOLDER_YEARS)
    is_date &= ~np.isnat(fields.since_midnight())
    other_words = [name for name in fields.words("zone") if not (is_zone(name) or re.fullmatch("[a-z]{2,3}t", name))]
    is_date &= ~fields.having("zone", *other_words)
    return bool(is_date.mean() >= FITTING_SHARE)


def looks_like_numbered_times(values: pd.Series) -> bool:
    """Whether a column of raw text holds epochs or Excel serials from 1990 to 2100, all in one unit."""
    sample = filled_sample(values, NO_TIME)
    is_number = re.compile(NUMBER, re.ASCII).fullmatch

    def may_be_time(value: str) -> bool:
        # An Excel serial is the shortest, and a leading zero marks an id.
        return len(value) >= len("45306") and value[0] != "0" and bool(is_number(value))

    if not mostly(sample, may_be_time):
        return False
    numbers = np.array([float(value.replace(",", ".")) for value in sample if is_number(value)])
    for scale in NUMBER_SCALES:
        low, high = _NUMBERED_YEARS / scale.micros_per_unit + scale.units_before_1970
        inside = (numbers >= low) & (numbers < high)
        if inside.any() and (inside | is_last_day(numbers)).sum() >= FITTING_SHARE * len(sample):
            return True
    return False


def looks_like_clocks(values: pd.Series) -> bool:
    """Whether a column of raw text holds times of day with separators and no date, such as 13:15 or 1:15 PM."""
    sample = filled_sample(values, NO_VALUE)
    # 12.50 may be a price, so with that spelling one slip is too many.
    if sample and all(re.fullmatch(r"\d+\.\d+", value) for value in sample):
        return all(map(_is_clock, sample))
    are_versions = all(re.fullmatch(r"\d\.\d+\.\d+", value) for value in sample)
    return not are_versions and mostly(sample, _is_clock)


def looks_like_digit_clocks(values: pd.Series) -> bool:
    """Whether a column of raw text holds times of day as digits (131500, 93000, 1315) or as fractions of a day."""
    sample = [value.removesuffix(".0") for value in filled_sample(values, NO_VALUE)]
    if mostly(sample, re.compile(DAY_FRACTION).fullmatch):
        return any(len(value) >= len("0.") + _FRACTION_DECIMALS for value in sample)
    if not mostly(sample, str.isdecimal):
        return False
    digits = [value for value in sample if value.isdecimal()]
    width = clock_width(digits)
    # Most numbers are valid by chance, so here every one must be.
    return all(_DIGIT_CLOCK.fullmatch(value.zfill(width)) for value in digits)


def is_placeholder(times: pd.Series) -> pd.Series:
    """Whether each parsed time is a date that systems write for "no end yet", such as 9999-12-31; False for NaT."""
    is_filled = times.notna().to_numpy()
    instants = micros(times)[is_filled]
    is_far = (instants < _REAL_YEARS[0]) | (instants >= _REAL_YEARS[1])
    on_day = {}
    for day in _PLACEHOLDER_DAYS:
        inside = (instants >= day - _ZONE_SLACK) & (instants < day + DAY + _ZONE_SLACK)
        if inside.any():
            on_day[day] = inside
    ordinary = instants[~np.logical_or.reduce([is_far, *on_day.values()])]
    # Such a day is a real date if the log has other times near it.
    alone = []
    for day, inside in on_day.items():
        has_neighbours = (np.abs(ordinary - day) < _NEIGHBOURHOOD).any()
        if not has_neighbours:
            alone.append(inside)
    flags = np.zeros(len(times), bool)
    flags[is_filled] = np.logical_or.reduce([is_far, *alone])
    return pd.Series(flags, times.index)


def _may_be_date(value: str) -> bool:
    if len(value) > LONGEST_TIME:
        return False
    if not value.isascii():
        return Fields([value]).layouts != [NO_LAYOUT]
    return bool(_COMPACT_START.match(value)) or layout_of(shape_of(value)) != NO_LAYOUT


def _has_date_widths(fields: Fields) -> np.ndarray:
    """Whether each value has a whole year. Dotted digits alone need their zeros too: 3.10.12 is a version."""
    a, b, c = (fields.width(field) for field in "abc")
    has_long_year = (a == len("YYYY")) | (c == len("YYYY"))
    has_short_year = ((c == len("YY")) | fields.having("marks_year_first", True)) & (a <= len("DD"))
    like_version = fields.having("separator", ".", "") & fields.having("month_name", "") & (fields.width("hour") == 0)
    return has_long_year | (has_short_year & ~(like_version & ((a < len("DD")) | (b < len("MM")))))


def _is_clock(value: str) -> bool:
    if len(value) > LONGEST_TIME:
        return False
    value = re.sub(f"^{SPAN_SINCE_MIDNIGHT}$", r"\1:\2:\3", re.sub(f"^{DUMMY_DATE}", "", value))
    numbers = [int(digits) for digits in re.findall("[0-9]+", value)]
    # 2h alone is a duration.
    if not numbers or numbers[0] > 24 or max(numbers[1:3], default=0) > 59 or re.fullmatch(r"\d+ ?h", value):
        return False
    return is_clock_shape(shape_of(value))
