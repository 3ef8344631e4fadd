"""Text to points in time. The order of day and month is decided once per file."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pmsd_assets.config.log import FileSettings
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest.clock import DAY, SECOND

_NO_TIME = ("null", "none", "nan", "nat", "na", "n/a", "#n/a", "-", "\\n")
_LONGEST_NO_TIME = max(map(len, _NO_TIME))
# An optional weekday; the date's fields a, b and c, in an order yet unknown; an optional time of day and zone.
_PATTERN = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    r"(?P<a>\d{1,4}|\pL{3,9})(?:st|nd|rd|th)?(?P<separator>[-/.\s])\s?"
    r"(?P<b>\d{1,2}|\pL{3,9})(?:st|nd|rd|th)?[-/.,\s]\s?(?P<c>\d{1,4})\.?"
    r"(?:(?:T|[\s:,_-]+)(?P<hour>\d{1,2})[:.h](?P<minute>\d{2})"
    r"(?:[:.](?P<second>\d{2})(?:[.,:](?P<fraction>\d+))?)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>\d{1,2}):?(?P<zone_minute>\d{2})?)?"
    r"(?:\s?utc|\[[\w/+-]+\])?)?$"
)
# As in 20240131T0930.
_COMPACT = r"^((?:19|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)([0-5]\d)?)?(Z|[+-]\d{4})?$"
_MONTH_NAMES = (
    "jan ene gen jän|feb fév fev|mar mär mrz mrt maa|apr avr abr|may mai mei mag|jun juin giu|"
    "jul juil lug|aug aoû ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
# Where the year, the month and the day stand.
_ORDERS = {"day_first": ("c", "b", "a"), "month_first": ("c", "a", "b"), "year_first": ("a", "b", "c")}
# An epoch can look like a compact date by chance, so this share of a column's long numbers must look so.
_COMPACT_SHARE = 0.9
# A failing cast is slow on a long column, so this many rows go first.
_TRIAL_ROWS = 50
# A number among spelled dates is a slip, unless it is a spreadsheet's form of a date this near to them.
_NEARBY = np.timedelta64(366, "D")
# Years of two digits below this lie in the 2000s, the others in the 1900s.
_CENTURY_PIVOT = 69
_MICROSECOND_DIGITS = 6


class _NumberScale(NamedTuple):
    """How the numbers from `low` to below `high` count time."""

    low: float
    high: float
    micros_per_unit: float
    units_before_1970: int = 0


_SMALLEST_EPOCH = 1e8
_NUMBER_SCALES = (
    _NumberScale(10_000, 200_000, 86_400e6, units_before_1970=25_569),  # Excel's days
    _NumberScale(_SMALLEST_EPOCH, 1e11, 1e6),  # seconds
    _NumberScale(1e11, 1e14, 1e3),  # milliseconds
    _NumberScale(1e14, 1e17, 1),  # microseconds
    _NumberScale(1e17, 9e18, 1e-3),  # nanoseconds
)
_NAT = np.datetime64("NaT", "us")
_EARLIEST, _LATEST = np.datetime64("0002-01-01", "us"), np.datetime64("9998-12-31", "us")


def time_text(rows: pd.DataFrame, columns: tuple[str, ...]) -> pd.Series:
    """The text of a time, from one column or from a date and a time of day; null where there is none."""
    parts = [rows[column].str.strip() for column in columns]
    parts = [part.mask((part == "") | _is_placeholder(part)) for part in parts]
    if len(parts) == 1:
        return parts[0]
    return parts[0].str.replace(r"[T ]00:00(:00(\.0+)?)?$", "", regex=True) + " " + parts[1]


def parse_times(
    file: str, texts: Mapping[str, pd.Series], lines: pd.Series, settings: FileSettings, timezone: str
) -> dict[str, pd.Series]:
    """Read the time columns of one file, all with the same order of day and month.

    A local time in the hour that summer time skips keeps the offset of winter. One in the repeated
    hour is its first occurrence, unless that would put an `end` before its `start`.

    Args:
        file: The file's name, for messages.
        texts: The result of `time_text` by role, `start` before `end`.
        lines: The line of each row in the file.
        settings: Its `time_format` and `date_order` override what is detected.
        timezone: The zone of times without an offset, and of the result.

    Returns:
        The times by role, with the index of `lines`; NaT where a value is missing or unreadable.

    Raises:
        InputError: `time_format` is invalid, or the dates do not settle the order of day and month.
    """
    joined = pd.concat(list(texts.values()), ignore_index=True)
    clock, has_zone = _clock_times(file, joined, np.tile(lines.to_numpy(), len(texts)), settings)
    clock = np.clip(clock, _EARLIEST, _LATEST)
    pieces = zip(texts, np.split(clock, len(texts)), np.split(has_zone, len(texts)), strict=True)
    times: dict[str, pd.Series] = {}
    for role, role_clock, role_has_zone in pieces:
        instants = _localised(role_clock, role_has_zone, timezone, first=True)
        if role == "end" and "start" in times:
            early = instants < times["start"].to_numpy("datetime64[us]")
            instants[early] = _localised(role_clock[early], role_has_zone[early], timezone, first=False)
        times[role] = pd.Series(instants, lines.index).dt.tz_localize("UTC").dt.tz_convert(timezone)
    return times


def _is_placeholder(text: pd.Series) -> pd.Series:
    short = text.str.len() <= _LONGEST_NO_TIME
    return short & text.str.lower().isin(_NO_TIME) if short.any() else short


def _localised(clock: np.ndarray, has_zone: np.ndarray, timezone: str, first: bool) -> np.ndarray:
    """The times in UTC. `first` chooses between the two occurrences of a repeated local time."""
    instants = clock.copy()
    if timezone != "UTC" and not has_zone.all():
        local = pd.DatetimeIndex(clock[~has_zone]).tz_localize(
            timezone, ambiguous=np.full((~has_zone).sum(), first), nonexistent=pd.Timedelta(hours=1)
        )
        instants[~has_zone] = local.tz_convert(None).to_numpy("datetime64[us]")
    return instants


def _clock_times(
    file: str, text: pd.Series, lines: np.ndarray, settings: FileSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Times without zone, and for each whether it is UTC rather than local."""
    if settings.time_format:
        try:
            parsed = pd.to_datetime(text, format=settings.time_format, errors="coerce", utc=True)
        except ValueError as error:
            remedy = "Use strptime codes, as in %d.%m.%Y %H:%M."
            raise InputError("time_format", str(error).rstrip("."), remedy) from None
        return parsed.to_numpy("datetime64[us]"), np.full(len(text), "%z" in settings.time_format.lower())
    for zone in (None, "UTC"):
        try:
            pa.array(text.head(_TRIAL_ROWS)).cast(pa.timestamp("us", zone))
            iso = pa.array(text).cast(pa.timestamp("us", zone))
            return iso.to_numpy(zero_copy_only=False), np.full(len(text), zone is not None)
        except pa.ArrowInvalid:
            continue
    codes, distinct = pd.factorize(text, use_na_sentinel=False)
    first_lines = lines[np.unique(codes, return_index=True)[1]]
    values = pd.Series(distinct, dtype="str").fillna("").str.replace("[\xa0\u202f]", " ", regex=True)
    clock, has_zone = _spelled(file, _expand_compact(values), first_lines, settings.date_order)
    numbers, are_epochs = _numbered(values)
    if not np.isnat(clock).all():
        spelled = clock[~np.isnat(clock)]
        numbers[(numbers < spelled.min() - _NEARBY) | (numbers > spelled.max() + _NEARBY)] = _NAT
    unread = np.isnat(clock)
    return np.where(unread, numbers, clock)[codes], np.where(unread, are_epochs, has_zone)[codes]


def _expand_compact(values: pd.Series) -> pd.Series:
    """`20240131T0930` as `2024-01-31 09:30:00`, if the column is written so."""
    compact = values.str.match(_COMPACT)
    long_numbers = values[values.str.fullmatch(r"\d{8}.*")]
    if not compact.any() or compact.sum() < _COMPACT_SHARE * len(long_numbers):
        return values
    parts = values[compact].str.extract(_COMPACT)
    parts.columns = ["year", "month", "day", "hour", "minute", "second", "zone"]
    date = parts["year"] + "-" + parts["month"] + "-" + parts["day"]
    clock = parts[["hour", "minute", "second"]].fillna("00")
    time = clock["hour"] + ":" + clock["minute"] + ":" + clock["second"]
    return values.mask(compact, date + " " + time + parts["zone"].fillna(""))


def _numbered(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The times that are written as numbers, and whether each is an epoch, which is in UTC."""
    is_number = values.str.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d{1,2})?")
    numbers = values.where(is_number).str.replace(",", ".").astype(float).to_numpy()
    clock = np.full(len(values), _NAT)
    for scale in _NUMBER_SCALES:
        inside = (numbers >= scale.low) & (numbers < scale.high)
        exact = (numbers[inside] - scale.units_before_1970) * scale.micros_per_unit
        # A fraction of a day cannot hold every second exactly: 08:00 must not become 07:59:59.999997.
        # So Excel's days are rounded to milliseconds.
        rounded = np.round(exact, -3 if scale.units_before_1970 else 0)
        clock[inside] = rounded.astype("int64").astype("datetime64[us]")
    return clock, numbers >= _SMALLEST_EPOCH


def _spelled(file: str, values: pd.Series, lines: np.ndarray, order: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The times that fit `_PATTERN`, NaT for the others, and whether each names a zone and so is in UTC."""
    matched = pc.extract_regex(pa.array(values), _PATTERN)
    parts = {f.name: pd.Series(pc.struct_field(matched, f.name), dtype="str").fillna("") for f in matched.type}
    days = _spelled_days(file, values, parts, lines, order)
    has_zone = (parts["utc"] != "") | (parts["sign"] != "")
    return _with_time_of_day(days, parts), has_zone.to_numpy()


def _whole_numbers(text: pd.Series) -> np.ndarray:
    """0 where the text is not digits."""
    return text.where(text.str.isdigit(), "0").astype("int64[pyarrow]").to_numpy("int64")


def _spelled_days(
    file: str, values: pd.Series, parts: dict[str, pd.Series], lines: np.ndarray, order: str | None
) -> np.ndarray:
    """The midnight of each date. A leading long year or a month's name settles its order; else the file does."""
    fields = {key: _whole_numbers(parts[key]) for key in "abc"}
    named = {key: parts[key].str.isalpha().to_numpy() for key in "ab"}
    for key in "ab":
        names = parts[key][named[key]].str.lower()
        fields[key] = fields[key].copy()
        # Four letters go first, since three do not tell juin from juillet.
        fields[key][named[key]] = [_MONTHS.get(name[:4], _MONTHS.get(name[:3], 0)) for name in names]
    year_digits = len("YYYY")
    short_year = (parts["a"].str.len().where(~named["a"], 0) < year_digits) & (parts["c"].str.len() < year_digits)
    readings = {name: _dates(fields[y], fields[m], fields[d], short_year) for name, (y, m, d) in _ORDERS.items()}
    year_first = (parts["a"].str.len() == year_digits).to_numpy() & ~named["a"]
    days = np.select(
        [year_first, named["a"], named["b"]],
        [readings["year_first"], readings["month_first"], readings["day_first"]],
        _NAT,
    )
    unsure = ~(year_first | named["a"] | named["b"]) & (parts["a"] != "").to_numpy()
    if unsure.any():
        candidates = {name: dates[unsure] for name, dates in readings.items()}
        if not (short_year & (parts["separator"] == "-"))[unsure].all() and order != "year_first":
            del candidates["year_first"]
        dotted = bool((parts["separator"] == ".")[unsure].all())
        order = order or _date_order(file, candidates, values[unsure].tolist(), lines[unsure], dotted)
        days[unsure] = candidates[order]
    return days


def _with_time_of_day(days: np.ndarray, parts: dict[str, pd.Series]) -> np.ndarray:
    """Add the time of day and take off the zone's offset. 24:00 and a leap second are valid."""
    hour, minute, second = (_whole_numbers(parts[name]) for name in ("hour", "minute", "second"))
    half = parts["half"].str.lower().str[:1]
    on_twelve_hour_clock = (half != "") & (hour <= 12)
    hour = np.where(on_twelve_hour_clock, hour % 12 + 12 * (half == "p"), hour)
    seconds = hour * 3600 + minute * 60 + second
    fraction = _whole_numbers((parts["fraction"] + "0" * _MICROSECOND_DIGITS).str[:_MICROSECOND_DIGITS])
    sign = np.where(parts["sign"] == "-", -1, 1)
    offset_minutes = sign * (_whole_numbers(parts["zone_hour"]) * 60 + _whole_numbers(parts["zone_minute"]))
    since_midnight = (seconds - offset_minutes * 60) * SECOND + fraction
    clock = days + since_midnight.astype("timedelta64[us]")
    clock[(seconds > DAY // SECOND) | (minute > 59) | (second > 60)] = _NAT
    return clock


def _dates(year: np.ndarray, month: np.ndarray, day: np.ndarray, short_year: pd.Series) -> np.ndarray:
    """The midnight of each date; NaT if there is no such day."""
    century = np.where(year < _CENTURY_PIVOT, 2000, 1900)
    year = np.where(short_year, year + century, year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    return np.where(valid, dates.astype("datetime64[us]"), _NAT)


def _date_order(file: str, readings: dict[str, np.ndarray], values: list[str], lines: np.ndarray, dotted: bool) -> str:
    """The only order in which the file's dates make sense."""
    remedy = f"Set date_order beside the file's path in a study file, to {' or '.join(readings)}."
    valid = {name: ~np.isnat(dates) for name, dates in readings.items()}
    readable = np.logical_or.reduce(list(valid.values()))
    fitting = [name for name in readings if valid[name][readable].all()]
    if not fitting:
        one, other = (int(np.argmax(readable & ~valid[name])) for name in ("day_first", "month_first"))
        cause = f"{values[one]!r} has the month first, but {values[other]!r} on line {lines[other]} the day"
        raise InputError(f"{file}, line {lines[one]}", cause, remedy)
    differs = np.logical_or.reduce([readings[name] != readings[fitting[0]] for name in fitting]) & readable
    if not differs.any():
        return fitting[0]
    row = int(np.argmax(differs))
    if dotted:
        logger.warning(f"{file}, line {lines[row]}: {values[row]!r} is read with the day first. {remedy}")
        return "day_first"
    cause = f"{values[row]!r} can be read {' or '.join(fitting).replace('_', ' ')}, and no date settles it"
    raise InputError(f"{file}, line {lines[row]}", cause, remedy)
