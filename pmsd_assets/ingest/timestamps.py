"""Text to points in time. The order of day and month is decided once per file."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pmsd_assets.config.log import FileSettings
from pmsd_assets.errors import InputError, logger

_NO_TIME = ("null", "none", "nan", "nat", "na", "n/a", "#n/a", "-", "\\n")
_PATTERN = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    r"(?P<a>\d{1,4}|\pL{3,9})(?:st|nd|rd|th)?(?P<separator>[-/.\s])\s?"
    r"(?P<b>\d{1,2}|\pL{3,9})(?:st|nd|rd|th)?[-/.,\s]\s?(?P<c>\d{1,4})\.?"
    r"(?:(?:T|[\s:,_-]+)(?P<hour>\d{1,2})[:.h](?P<minute>\d{2})"
    r"(?:[:.](?P<second>\d{2})(?:[.,:](?P<fraction>\d+))?)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>\d{1,2}):?(?P<zone_minute>\d{2})?)?"
    r"(?:\s?utc|\[[\w/+-]+\])?)?$"
)
_COMPACT = r"^((?:19|2[01])\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[T _]?([0-2]\d)([0-5]\d)([0-5]\d)?)?(Z|[+-]\d{4})?$"
_MONTH_NAMES = (
    "jan ene gen jän|feb fév fev|mar mär mrz mrt maa|apr avr abr|may mai mei mag|jun juin giu|"
    "jul juil lug|aug aoû ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
# Where the year, the month and the day stand.
_ORDERS = {"day_first": ("c", "b", "a"), "month_first": ("c", "a", "b"), "year_first": ("a", "b", "c")}
# Numbers in these ranges are (microseconds per unit, units before 1970): Excel days, then epochs.
_NUMBER_SCALES = (
    (10_000, 200_000, 86_400e6, 25_569),
    (1e8, 1e11, 1e6, 0),
    (1e11, 1e14, 1e3, 0),
    (1e14, 1e17, 1, 0),
    (1e17, 9e18, 1e-3, 0),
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
    """Each column of one file as times in `timezone`; NaT where a value is missing or unreadable.

    A local time in the hour that summer time skips keeps the offset of winter. One in the repeated
    hour is its first occurrence, unless that would put an `end` before its `start`.
    """
    joined = pd.concat(list(texts.values()), ignore_index=True)
    clock, has_zone = _clock_times(file, joined, np.tile(lines.to_numpy(), len(texts)), settings)
    clock = np.clip(clock, _EARLIEST, _LATEST)
    pieces = zip(texts, np.split(clock, len(texts)), np.split(has_zone, len(texts)), strict=True)
    times: dict[str, pd.Series] = {}
    for role, own_clock, own_zone in pieces:
        instants = _localised(own_clock, own_zone, timezone, first=True)
        if role == "end" and "start" in times:
            early = instants < times["start"].to_numpy("datetime64[us]")
            instants[early] = _localised(own_clock[early], own_zone[early], timezone, first=False)
        times[role] = pd.Series(instants, lines.index).dt.tz_localize("UTC").dt.tz_convert(timezone)
    return times


def _is_placeholder(text: pd.Series) -> pd.Series:
    short = text.str.len() <= 4
    return short & text.str.lower().isin(_NO_TIME) if short.any() else short


def _localised(clock: np.ndarray, has_zone: np.ndarray, timezone: str, first: bool) -> np.ndarray:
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
            # A failing cast is slow on a long column, so a few rows go first.
            pa.array(text.head(50)).cast(pa.timestamp("us", zone))
            iso = pa.array(text).cast(pa.timestamp("us", zone))
            return iso.to_numpy(zero_copy_only=False), np.full(len(text), zone is not None)
        except pa.ArrowInvalid:
            continue
    codes, distinct = pd.factorize(text, use_na_sentinel=False)
    first_lines = lines[np.unique(codes, return_index=True)[1]]
    values = pd.Series(distinct, dtype="str").fillna("").str.replace("[\xa0\u202f]", " ", regex=True)
    clock, has_zone = _spelled(file, _expand_compact(values), first_lines, settings.date_order)
    numbers, are_epochs = _numbered(values)
    # A number among spelled dates is a slip, unless it is a spreadsheet's form of a date nearby.
    if not np.isnat(clock).all():
        spelled = clock[~np.isnat(clock)]
        margin = np.timedelta64(366, "D")
        numbers[(numbers < spelled.min() - margin) | (numbers > spelled.max() + margin)] = _NAT
    unread = np.isnat(clock)
    return np.where(unread, numbers, clock)[codes], np.where(unread, are_epochs, has_zone)[codes]


def _expand_compact(values: pd.Series) -> pd.Series:
    compact = values.str.match(_COMPACT)
    filled = values[values.str.fullmatch(r"\d{8}.*")]
    # An epoch can look like a compact date by chance, but not all through a column.
    if not compact.any() or compact.sum() < 0.9 * len(filled):
        return values
    parts = values[compact].str.extract(_COMPACT)
    day, clock = parts[0] + "-" + parts[1] + "-" + parts[2], parts[[3, 4, 5]].fillna("00")
    return values.mask(compact, day + " " + clock[3] + ":" + clock[4] + ":" + clock[5] + parts[6].fillna(""))


def _numbered(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    is_number = values.str.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d{1,2})?")
    numbers = values.where(is_number).str.replace(",", ".").astype(float).to_numpy()
    clock = np.full(len(values), _NAT)
    for low, high, micros, before_1970 in _NUMBER_SCALES:
        inside = (numbers >= low) & (numbers < high)
        exact = (numbers[inside] - before_1970) * micros
        # A fraction of a day cannot hold every second exactly: 08:00 must not become 07:59:59.999997.
        rounded = np.round(exact, -3 if before_1970 else 0)
        clock[inside] = rounded.astype("int64").astype("datetime64[us]")
    return clock, numbers >= 1e8


def _spelled(file: str, values: pd.Series, lines: np.ndarray, order: str | None) -> tuple[np.ndarray, np.ndarray]:
    matched = pc.extract_regex(pa.array(values), _PATTERN)
    parts = {f.name: pd.Series(pc.struct_field(matched, f.name), dtype="str").fillna("") for f in matched.type}

    def number(name: str) -> np.ndarray:
        return parts[name].where(parts[name].str.isdigit(), "0").astype("int64[pyarrow]").to_numpy("int64")

    fields = {key: number(key) for key in "abc"}
    named = {key: parts[key].str.isalpha().to_numpy() for key in "ab"}
    for key in "ab":
        names = parts[key][named[key]].str.lower()
        fields[key] = fields[key].copy()
        fields[key][named[key]] = [_MONTHS.get(n[:4], _MONTHS.get(n[:3], 0)) for n in names]
    short_year = (parts["a"].str.len().where(~named["a"], 0) < 4) & (parts["c"].str.len() < 4)
    readings = {name: _dates(fields[y], fields[m], fields[d], short_year) for name, (y, m, d) in _ORDERS.items()}
    year_first = (parts["a"].str.len() == 4).to_numpy() & ~named["a"]
    days = np.select(
        [year_first, named["a"], named["b"]],
        [readings["year_first"], readings["month_first"], readings["day_first"]],
        _NAT,
    )
    unsure = ~(year_first | named["a"] | named["b"]) & (parts["a"] != "").to_numpy()
    if unsure.any():
        own = {name: dates[unsure] for name, dates in readings.items()}
        if not (short_year & (parts["separator"] == "-"))[unsure].all() and order != "year_first":
            del own["year_first"]
        dotted = bool((parts["separator"] == ".")[unsure].all())
        days[unsure] = own[order or _date_order(file, own, values[unsure].tolist(), lines[unsure], dotted)]
    hour, half = number("hour"), parts["half"].str.lower().str[:1]
    hour = np.where((half != "") & (hour <= 12), hour % 12 + 12 * (half == "p"), hour)
    minute, second = number("minute"), number("second")
    parts["fraction"] = (parts["fraction"] + "000000").str[:6]
    offset = np.where(parts["sign"] == "-", -1, 1) * (number("zone_hour") * 60 + number("zone_minute"))
    seconds = hour * 3600 + minute * 60 + second
    clock = days + ((seconds - offset * 60) * 10**6 + number("fraction")).astype("timedelta64[us]")
    clock[(seconds > 86_400) | (minute > 59) | (second > 60)] = _NAT
    return clock, ((parts["utc"] != "") | (parts["sign"] != "")).to_numpy()


def _dates(year: np.ndarray, month: np.ndarray, day: np.ndarray, short_year: pd.Series) -> np.ndarray:
    year = np.where(short_year, year + np.where(year < 69, 2000, 1900), year)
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
