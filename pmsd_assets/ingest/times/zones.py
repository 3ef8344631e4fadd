"""What the name of a zone after a time means: a region, or a fixed offset."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from pmsd_assets.ingest.times.doubts import Doubts
from pmsd_assets.ingest.times.fields import Fields

# Abbreviations with one meaning in practice, by hours east of Greenwich.
_BY_HOURS = {
    -10: "hst", -9: "akst hdt", -8: "pst akdt", -7: "mst pdt", -6: "mdt", -5: "est cdt cot pet", -4: "edt bot clt vet",
    -3.5: "nst", -3: "adt art brt clst uyt", -2.5: "ndt", -2: "brst", 0: "z ut utc gmt wet wez",
    1: "cet mez met west wesz wat", 2: "cest cedt mesz mest eet oez sast cat", 3: "eest oesz eat idt trt",
    3.5: "irst", 4: "msd", 5: "pkt uzt", 5.75: "npt", 7: "ict wib", 8: "awst hkt sgt myt pht wita", 9: "jst kst wit",
    9.5: "acst", 10: "aest chst", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
}  # fmt: skip
_HOURS = {name: hours for hours, names in _BY_HOURS.items() for name in names.split()}
# Abbreviations whose offset depends on the date.
_REGIONS = {
    "et": "America/New_York",
    "ct": "America/Chicago",
    "mt": "America/Denver",
    "pt": "America/Los_Angeles",
    "aet": "Australia/Sydney",
    "nzt": "Pacific/Auckland",
    "msk": "Europe/Moscow",
}
_AMBIGUOUS = {
    "ist": ("Asia/Kolkata", "Europe/Dublin", "Asia/Jerusalem"),
    "cst": ("America/Chicago", "Asia/Shanghai", "America/Havana"),
    "bst": ("Europe/London", "Asia/Dhaka"),
    "ast": ("America/Halifax", "Asia/Riyadh"),
    "gst": ("Asia/Dubai", "Atlantic/South_Georgia"),
    "sst": ("Pacific/Pago_Pago", "Asia/Singapore"),
    "amt": ("America/Manaus", "Asia/Yerevan"),
    "ect": ("America/Guayaquil", "Europe/Paris"),
}
# An abbreviation, the one of the other season, and the region that alternates between them.
_SEASONS = {
    "cst": ("cdt", "America/Chicago"),
    "bst": ("gmt", "Europe/London"),
    "ist": ("idt", "Asia/Jerusalem"),
    "ast": ("adt", "America/Halifax"),
    "pst": ("pdt", "America/Los_Angeles"),
    "est": ("edt", "America/New_York"),
    "cet": ("cest", "Europe/Berlin"),
    "mez": ("mesz", "Europe/Berlin"),
    "eet": ("eest", "Europe/Athens"),
}
_LIKE_A_ZONE = r"[a-z]{2,4}t|.+/.+"
# Clipped placeholders say nothing about a zone's habits.
_MODERN = np.datetime64("1971-01-01"), np.datetime64("2099-01-01")


def is_zone(name: str) -> bool:
    """Whether a word in lower case is a known abbreviation or region."""
    return name in _HOURS or name in _REGIONS or name in _AMBIGUOUS or ("/" in name and name in _region_names())


def zones_by_name(
    fields: Fields, clock: np.ndarray, declared: dict[str, str], study_zone: str, doubts: Doubts
) -> dict[str, tzinfo | None]:
    """The zone for each name in a file; None for a word that is no zone.

    Args:
        fields: The file's times, taken apart.
        clock: The times as written, without their zones.
        declared: The setting `zones`.
        study_zone: The setting `timezone`, which settles the abbreviations that it uses.
        doubts: Asks for `zones` if an abbreviation stays ambiguous, or most times have an unknown one.
    """
    settings = {name.lower(): zone for name, zone in declared.items()}
    zones: dict[str, tzinfo | None] = {}
    for name in fields.words("zone"):
        rows = np.flatnonzero(fields.having("zone", name) & ~np.isnat(clock))
        if name in settings:
            zones[name] = _declared_zone(settings[name])
        elif "/" in name and is_zone(name):
            zones[name] = ZoneInfo(_region_names()[name])
        elif len(rows):
            zones[name] = _abbreviated_zone(name, fields.words("zone"), clock, rows, study_zone, doubts)
        else:
            zones[name] = None
    return zones


def _abbreviated_zone(
    name: str, siblings: list[str], clock: np.ndarray, rows: np.ndarray, study_zone: str, doubts: Doubts
) -> tzinfo | None:
    modern = rows[(clock[rows] >= _MODERN[0]) & (clock[rows] < _MODERN[1])]
    days, first_rows = np.unique(clock[modern].astype("datetime64[D]"), return_index=True)
    other_season, region = _SEASONS.get(name, ("", ""))
    if other_season in siblings:
        offset = _offset_in(region, name, days, on_each_day=True)
        if offset is not None:
            return timezone(offset)
    offset = _offset_in(study_zone, name, days, on_each_day=False)
    if offset is not None:
        zone = timezone(offset)
    elif name in _HOURS:
        zone = timezone(timedelta(hours=_HOURS[name]))
    elif name in _REGIONS:
        return ZoneInfo(_REGIONS[name])
    elif name in _AMBIGUOUS:
        regions = _AMBIGUOUS[name]
        doubts.ask(rows[0], f"can be in {' or '.join(regions)}", _remedy(name, regions[0]))
        return ZoneInfo(regions[0])
    else:
        # A few unknown words are slips, and only their rows are rejected.
        if re.fullmatch(_LIKE_A_ZONE, name) and 2 * len(rows) > (~np.isnat(clock)).sum():
            doubts.ask(rows[0], "has an unknown zone", _remedy(name, "Europe/Berlin"))
        return None
    if region and name not in _AMBIGUOUS and other_season not in siblings:
        _warn_of_summer(name, zone, region, days, modern[first_rows], doubts)
    return zone


def _warn_of_summer(name: str, zone: tzinfo, region: str, days: np.ndarray, rows: np.ndarray, doubts: Doubts) -> None:
    """Some systems write CET all year and mean the region's clocks."""
    for day, row in zip(pd.DatetimeIndex(days).to_pydatetime(), rows, strict=True):
        if ZoneInfo(region).dst(day) and ZoneInfo(region).dst(day + timedelta(days=1)):
            doubts.warn(row, f"lies in summer, but is read as {zone}", _remedy(name, region))
            return


def _offset_in(region: str, name: str, days: np.ndarray, on_each_day: bool) -> timedelta | None:
    """The one offset that the region calls `name`: on each of the days, or else at some time of their years."""
    zone = ZoneInfo(region)
    offsets = set()
    for day in pd.DatetimeIndex(days).to_pydatetime():
        moments = [day, day + timedelta(days=1)]
        if not on_each_day:
            moments += [day.replace(month=1, day=15), day.replace(month=7, day=15)]
        matching = {zone.utcoffset(moment) for moment in moments if (zone.tzname(moment) or "").lower() == name}
        if not matching:
            return None
        offsets |= matching
    return offsets.pop() if len(offsets) == 1 else None


def _remedy(name: str, region: str) -> str:
    example = f"zones: {{{name.upper()}: {region}}}"
    return f"Set zones beside the file's path in a study file, to a region or an offset, as in {example}."


def _declared_zone(text: str) -> tzinfo:
    if not text.startswith(("+", "-")):
        return ZoneInfo(text)
    hours, minutes = text[1:].split(":")
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-offset if text.startswith("-") else offset)


@cache
def _region_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}
