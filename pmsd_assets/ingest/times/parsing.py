"""Text to points in time. What is unclear in a spelling is decided once per file."""

import re
from collections.abc import Mapping
from datetime import UTC, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from pmsd_assets.config.log import FileSettings
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest.times.blanks import without_blanks
from pmsd_assets.ingest.times.dates import spelled_days
from pmsd_assets.ingest.times.doubts import Doubts, Warn
from pmsd_assets.ingest.times.fields import Fields
from pmsd_assets.ingest.times.joining import joined_text
from pmsd_assets.ingest.times.numbered import NAT, numbered_times
from pmsd_assets.ingest.times.zones import zones_by_name

# A failing cast is slow on a long column, so this many rows go first.
_TRIAL_ROWS = 50
# A number among spelled dates is a slip, unless it is a spreadsheet's form of a date this near to them.
_NEARBY = np.timedelta64(366, "D")
_EARLIEST = np.datetime64("0002-01-01", "us")
_LATEST = np.datetime64("9998-12-31", "us")
# The first two places in `_WallTimes.zones`.
_IN_STUDY_ZONE = 0
_IN_UTC = 1


class _WallTimes(NamedTuple):
    """Times as a clock shows them, and for each the place of its zone in `zones`."""

    clock: np.ndarray
    zone_codes: np.ndarray
    zones: list[tzinfo]

    def take(self, rows: slice | np.ndarray) -> "_WallTimes":
        return _WallTimes(self.clock[rows], self.zone_codes[rows], self.zones)

    def in_utc(self, first: bool) -> np.ndarray:
        """`first` chooses between the two occurrences of a repeated local time."""
        instants = np.clip(self.clock, _EARLIEST, _LATEST)
        for code, zone in enumerate(self.zones):
            if str(zone) != "UTC" and (inside := self.zone_codes == code).any():
                local = pd.DatetimeIndex(instants[inside]).tz_localize(
                    zone, ambiguous=np.full(inside.sum(), first), nonexistent=pd.Timedelta(hours=1)
                )
                instants[inside] = local.tz_convert(None).to_numpy("datetime64[us]")
        return instants


def time_text(rows: pd.DataFrame, columns: tuple[str, ...]) -> pd.Series:
    """The text of a time, from one column or from a date and a time of day; null where there is none."""
    if len(columns) == 1:
        return without_blanks(rows[columns[0]])
    return joined_text(rows[columns[0]], rows[columns[1]])


def parse_times(
    file: str | pd.Series,
    texts: Mapping[str, pd.Series],
    lines: pd.Series,
    settings: FileSettings,
    timezone: str,
    warn: Warn = logger.warning,
) -> dict[str, pd.Series]:
    """Read the time columns of one file, all with the same order of day and month.

    A local time in the hour that summer time skips keeps the offset of winter. One in the repeated
    hour is its first occurrence, unless that would put an `end` before its `start`.

    Args:
        file: The file's name, for messages; or each row's, if pages are read as one file.
        texts: The result of `time_text` by role. Roles have any names; `start` goes before `end`.
        lines: The line of each row in the file.
        settings: Its `time_format`, `date_order`, `language` and `zones` override what is detected.
        timezone: The zone of times that name none, and of the result.
        warn: Takes each warning about a reading that the file does not settle.

    Returns:
        The times by role, with the index of `lines`; NaT where a value is missing or unreadable.

    Raises:
        InputError: A setting is invalid, or nothing settles the order of a date, a month's name or a zone.
    """
    return _parsed(file, texts, lines, settings, timezone, warn)


def rough_times(texts: Mapping[str, pd.Series], settings: FileSettings) -> dict[str, pd.Series]:
    """Read samples of columns in order to compare them. Never raises or warns.

    Args:
        texts: Text by any name, all with the same index.
        settings: As for `parse_times`. Times that name no zone are in its `timezone` if it has one, else in UTC.

    Returns:
        The times in UTC by name, in the likeliest reading where `parse_times` would ask; NaT where unreadable.
    """
    if not texts:
        return {}
    texts = {name: without_blanks(text.astype("str")) for name, text in texts.items()}
    lines = pd.Series(0, next(iter(texts.values())).index)
    timezone = getattr(settings, "timezone", "UTC")

    def read(columns: Mapping[str, pd.Series], how: FileSettings) -> dict[str, pd.Series]:
        return _parsed("", columns, lines, how, timezone, warn=None)

    detecting = settings.model_copy(update={"time_format": None})
    try:
        times = read(texts, settings)
    except InputError:
        times = read(texts, detecting)
    for name, text in texts.items():
        # A column may be spelled unlike the others, as epochs beside dates of birth are.
        if times[name].count() < text.count():
            by_itself = read({name: text}, detecting)[name]
            if by_itself.count() > times[name].count():
                times[name] = by_itself
    return {name: column.dt.tz_convert("UTC") for name, column in times.items()}


def _parsed(
    file: str | pd.Series,
    texts: Mapping[str, pd.Series],
    lines: pd.Series,
    settings: FileSettings,
    timezone: str,
    warn: Warn | None,
) -> dict[str, pd.Series]:
    """Without `warn`, it neither warns nor asks."""
    if not texts:
        return {}
    joined = pd.concat([text.astype("str") for text in texts.values()], ignore_index=True)
    if uniform := _in_one_format(joined, settings.time_format):
        clock, zone_code = uniform
        wall = _WallTimes(clock, np.full(len(clock), zone_code, "int8"), [ZoneInfo(timezone), UTC])
    else:
        codes, distinct = pd.factorize(joined, use_na_sentinel=False)
        first_rows = np.unique(codes, return_index=True)[1] % len(lines)
        values = pd.Series(distinct, dtype="str").fillna("")
        files = [file] * len(values) if isinstance(file, str) else file.array.take(first_rows)
        first_lines = lines.to_numpy()[first_rows]
        doubts = Doubts(files, values.tolist(), first_lines, silent=warn is None, say=warn or logger.warning)
        wall = _detected(values, settings, timezone, doubts).take(codes)
    times: dict[str, pd.Series] = {}
    for place, role in enumerate(texts):
        first_row = place * len(lines)
        role_wall = wall.take(slice(first_row, first_row + len(lines)))
        instants = role_wall.in_utc(first=True)
        if role == "end" and "start" in times:
            # In the hour that repeats in autumn, an end before its start belongs to the second pass.
            early = instants < times["start"].to_numpy("datetime64[us]")
            instants[early] = role_wall.take(early).in_utc(first=False)
        times[role] = pd.Series(instants, lines.index).dt.tz_localize("UTC").dt.tz_convert(timezone)
    return times


def _in_one_format(text: pd.Series, time_format: str | None) -> tuple[np.ndarray, int] | None:
    """The times and the code of their zone, if they have a declared format or are all ISO 8601."""
    if time_format:
        try:
            parsed = pd.to_datetime(text, format=time_format, errors="coerce", utc=True)
        except (ValueError, re.error) as error:
            remedy = "Use strptime codes, as in %d.%m.%Y %H:%M."
            raise InputError("time_format", str(error).rstrip("."), remedy) from None
        return parsed.to_numpy("datetime64[us]"), _IN_UTC if "%z" in time_format.lower() else _IN_STUDY_ZONE
    for zone, code in ((None, _IN_STUDY_ZONE), ("UTC", _IN_UTC)):
        try:
            pa.array(text.head(_TRIAL_ROWS)).cast(pa.timestamp("us", zone))
            return pa.array(text).cast(pa.timestamp("us", zone)).to_numpy(zero_copy_only=False), code
        except pa.ArrowInvalid:
            continue
    return None


def _detected(values: pd.Series, settings: FileSettings, timezone: str, doubts: Doubts) -> _WallTimes:
    """Distinct values in any mix of spellings."""
    fields = Fields(doubts.values)
    clock = spelled_days(fields, settings, doubts) + fields.since_midnight()
    zone_codes = np.where(fields.having("offset_sign", 1, -1), _IN_UTC, _IN_STUDY_ZONE)
    zones: list[tzinfo] = [ZoneInfo(timezone), UTC]
    for name, zone in zones_by_name(fields, clock, settings.zones, timezone, doubts).items():
        if zone is None:
            clock[fields.having("zone", name)] = NAT
        else:
            zone_codes[fields.having("zone", name)] = len(zones)
            zones.append(zone)
    numbers, are_epochs = numbered_times(values)
    if len(spelled := clock[(clock > _EARLIEST) & (clock < _LATEST)]):
        is_far = (numbers < spelled.min() - _NEARBY) | (numbers > spelled.max() + _NEARBY)
        numbers[is_far & (numbers < _LATEST)] = NAT
    is_number = fields.width("c") == 0
    zone_codes[is_number & are_epochs] = _IN_UTC
    return _WallTimes(np.where(is_number, numbers, clock), zone_codes, zones)
