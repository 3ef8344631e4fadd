"""Which column holds what."""

import re
from collections.abc import Iterable

import pandas as pd

from pmsd_assets.config.base import as_list
from pmsd_assets.config.log import Columns
from pmsd_assets.errors import InputError, listed, suggest
from pmsd_assets.ingest.formats.table import PROVENANCE, IsKnownName

# Names without case, spaces and punctuation, in tiers: a match in an earlier tier wins, and
# different columns that match in the same tier are ambiguous.
_NAMES = {
    "case": (
        "caseconceptname",
        "caseid casekey caseidentifier",
        "case casenumber caseno casenr casename traceid trace processinstanceid processinstance",
        "ticketid ticket orderid ordernumber incidentid patientid applicationid requestid claimid fallid",
    ),
    "activity": (
        "conceptname",
        "activity activityname activityen",
        "activityde activitylabel eventname taskname task",
        "event action step operation activityid",
    ),
    "resource": (
        "orgresource",
        "resource resourcename",
        "resourceid",
        "user username userid performer originator employee agent worker assignee operator executor",
        "orggroup",
    ),
    "start": (
        "starttimestamp timestart timestampstart",
        "starttime startdatetime eventstart activitystart",
        "start started startedat startts begin begintime",
        "startdate",
    ),
    "end": (
        "completetimestamp endtimestamp timecomplete timeend timestampend",
        "endtime completetime completiontime enddatetime finishtime eventend activityend eventtimeend",
        "end ended endedat endts complete completed completedat finish finished finishedat",
        "enddate completedate completiondate",
    ),
    "timestamp": (
        "timetimestamp",
        "timestamp eventtime eventtimestamp",
        "datetime time ts ddmmyyyyhhmm",
        "date eventdate",
    ),
    "lifecycle": ("lifecycletransition", "lifecycle transition", "eventtype"),
    "instance": ("conceptinstance", "activityinstance activityinstanceid"),
}
_SD_LOG_NAMES = {"stepstart", "arrivalrate", "finishrate"}
_DATE_OF_CLOCK = {"start": ["startdate"], "end": ["enddate", "completedate"], "timestamp": ["eventdate"]}
_CLOCK = r"\s*\d{1,2}[:.]\d{2}([:.]\d{2}([.,]\d+)?)?\s*([AaPp][Mm])?\s*(Z|[+-]\d{2}:?\d{2})?\s*"
_DATE = r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"


class ReadySdLogError(InputError):
    """The table is an SD-log, not an event log."""


def plain(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def known_name_test(own_names: Iterable[str]) -> IsKnownName:
    usual = {name for tiers in _NAMES.values() for tier in tiers for name in tier.split()}
    known = usual | _SD_LOG_NAMES | set(map(plain, own_names))
    return lambda cell: plain(cell) in known


def find_column(name: str, among: Iterable[str], place: str, key: str) -> str:
    """The column that the user means, whatever its letter case and spacing."""
    columns = [column for column in among if column not in PROVENANCE]
    matches = [name] if name in columns else [column for column in columns if plain(column) == plain(name)]
    if len(matches) != 1:
        raise InputError(place, f"has no column {name!r}, which {key} names", suggest(name, columns))
    return matches[0]


def looks_like_dates(values: pd.Series) -> bool:
    sample = values.dropna().head(100)
    return bool(len(sample) and sample.str.match(_DATE).mean() > 0.8)


def detect_columns(file: str, rows: pd.DataFrame, given: Columns) -> Columns:
    """The given columns, completed by their usual names. An event's only time is `timestamp`."""
    found = {
        role: [find_column(name, rows, file, f"log.columns.{role}") for name in as_list(value)] for role, value in given
    }
    taken = {*PROVENANCE, *(name for names in found.values() for name in names)}
    free = [column for column in rows if column not in taken]
    for role in ("case", "activity", "resource", "lifecycle", "instance"):
        found[role] = found[role] or _by_name(file, rows, free, role)
    for role in ("case", "activity"):
        if not found[role]:
            raise _missing(file, rows, role)
    if not (found["timestamp"] or found["start"] or found["end"]):
        found |= _times(file, rows, free, found["case"][0])
    elif not found["timestamp"]:
        for role in ("start", "end"):
            found[role] = found[role] or _time_by_name(file, rows, free, role)
    start, end, stamp = found.pop("start"), found.pop("end"), found.pop("timestamp")
    if stamp and bool(start) != bool(end):
        start, end = start or stamp, end or stamp
    times = {"start": start, "end": end} if start and end else {"timestamp": stamp or start or end}
    return Columns.model_validate({role: names[0] for role, names in found.items() if names} | times)


def _by_name(file: str, rows: pd.DataFrame, free: list[str], role: str) -> list[str]:
    for tier in _NAMES[role]:
        matches = [column for column in free if plain(re.sub(r" \(\d+\)$", "", column)) in tier.split()]
        matches = [column for column in matches if rows[column].notna().any()]
        if any(not rows[other].equals(rows[matches[0]]) for other in matches[1:]):
            cause = f"the columns {listed(matches)} could each be the {role}"
            raise InputError(file, cause, f"Name the right one in log.columns.{role} of a study file.")
        if matches:
            return matches[:1]
    return []


def _time_by_name(file: str, rows: pd.DataFrame, free: list[str], role: str) -> list[str]:
    """A time column, after its date column if it holds only the time of day."""
    found = _by_name(file, rows, free, role)
    if not found or rows[found[0]].dropna().head(100).str.fullmatch(_CLOCK).mean() < 0.8:
        return found
    for name in [*_DATE_OF_CLOCK[role], "date", "day", "startdate"]:
        if dates := [column for column in free if plain(column) == name]:
            return [dates[0], *found]
    remedy = f"Name both columns, as in log.columns.{role}: [date, time]."
    raise InputError(file, f"the column {found[0]!r} holds times of day without dates", remedy)


def _times(file: str, rows: pd.DataFrame, free: list[str], case: str) -> dict[str, list[str]]:
    times = {role: _time_by_name(file, rows, free, role) for role in ("start", "end", "timestamp")}

    def varies_within_cases(names: list[str]) -> bool:
        head = rows.head(20_000)
        return bool((head.groupby(case)[names].nunique() > 1).any(axis=None))

    if times["timestamp"] and varies_within_cases(times["timestamp"]):
        # Beside an event's own time, a start or an end that is fixed per case belongs to the case.
        for role in ("start", "end"):
            if times[role] and not varies_within_cases(times[role]):
                times[role] = []
    for role in ("start", "end"):
        if set(times["timestamp"]) <= set(times[role]):
            times["timestamp"] = []
    if not any(times.values()):
        dates = [column for column in free if looks_like_dates(rows[column])]
        if len(dates) > 1:
            remedy = "Set log.columns.timestamp, or start and end, in a study file."
            raise InputError(file, f"the columns {listed(dates)} could each be the time", remedy)
        if not dates:
            raise _missing(file, rows, "timestamp")
        times["timestamp"] = dates
    return times


def _missing(file: str, rows: pd.DataFrame, role: str) -> InputError:
    columns = [column for column in rows if column not in PROVENANCE]
    if {"arrivalrate", "finishrate"} <= set(map(plain, columns)):
        return ReadySdLogError(file, "is an SD-log, not an event log", "Set log.kind to sd_log.")
    remedy = f"Name it in log.columns.{role} of a study file; `pmsd init` writes one."
    return InputError(file, f"no {role} column with values found among {listed(columns, 20)}", remedy)
