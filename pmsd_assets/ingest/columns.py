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
# A column is judged by its first values. It holds dates, or times of day, if this share of them look so.
_SAMPLE_VALUES = 100
_MATCHING_SHARE = 0.8
# The rows that are searched for a time that varies within a case.
_SAMPLE_ROWS = 20_000
_MOST_COLUMNS_IN_MESSAGE = 20


class ReadySdLogError(InputError):
    """The table is an SD-log, not an event log."""


def plain(name: str) -> str:
    """A name in lower case, without spaces and punctuation: `Case ID` as `caseid`."""
    return re.sub(r"[\W_]+", "", name.casefold())


def known_name_test(own_names: Iterable[str]) -> IsKnownName:
    """A test of whether a cell is a usual column name or one of `own_names`. Readers find the header by it."""
    usual = {name for tiers in _NAMES.values() for tier in tiers for name in tier.split()}
    known = usual | _SD_LOG_NAMES | set(map(plain, own_names))
    return lambda cell: plain(cell) in known


def find_column(name: str, among: Iterable[str], place: str, key: str) -> str:
    """The column that the user means, whatever its letter case and spacing.

    Args:
        name: The column as the user wrote it.
        among: The table's column names.
        place: The table, for the error message.
        key: The study-file key that holds `name`, for the error message.

    Returns:
        The column as the table spells it.

    Raises:
        InputError: No column matches, or several do.
    """
    columns = [column for column in among if column not in PROVENANCE]
    matches = [name] if name in columns else [column for column in columns if plain(column) == plain(name)]
    if len(matches) != 1:
        raise InputError(place, f"has no column {name!r}, which {key} names", suggest(name, columns))
    return matches[0]


def looks_like_dates(values: pd.Series) -> bool:
    """Whether most of a text column's first values begin with a date in digits."""
    sample = values.dropna().head(_SAMPLE_VALUES)
    return bool(len(sample) and sample.str.match(_DATE).mean() > _MATCHING_SHARE)


def detect_columns(file: str, rows: pd.DataFrame, given: Columns) -> Columns:
    """Decide which column plays each role. Roles that the study leaves out are found by their usual names.

    Args:
        file: The drop's name, for error messages.
        rows: The drop's rows as text.
        given: The columns that the study names.

    Returns:
        The columns, with either `start` and `end`, or `timestamp` if an event has only one time.

    Raises:
        InputError: The case, the activity or the time is missing, or several columns could play one role.
        ReadySdLogError: The table is an SD-log.
    """
    by_role = {
        role: [find_column(name, rows, file, f"log.columns.{role}") for name in as_list(value)] for role, value in given
    }
    taken = {*PROVENANCE, *(name for names in by_role.values() for name in names)}
    free = [column for column in rows if column not in taken]
    for role in ("case", "activity", "resource", "lifecycle", "instance"):
        by_role[role] = by_role[role] or _by_name(file, rows, free, role)
    for role in ("case", "activity"):
        if not by_role[role]:
            raise _missing(file, rows, role)
    if not (by_role["timestamp"] or by_role["start"] or by_role["end"]):
        by_role |= _times(file, rows, free, by_role["case"][0])
    elif not by_role["timestamp"]:
        for role in ("start", "end"):
            by_role[role] = by_role[role] or _time_by_name(file, rows, free, role)
    start, end, stamp = by_role.pop("start"), by_role.pop("end"), by_role.pop("timestamp")
    if stamp and bool(start) != bool(end):
        start, end = start or stamp, end or stamp
    times = {"start": start, "end": end} if start and end else {"timestamp": stamp or start or end}
    return Columns.model_validate({role: names[0] for role, names in by_role.items() if names} | times)


def _by_name(file: str, rows: pd.DataFrame, free: list[str], role: str) -> list[str]:
    """The free column with values that has the role's most usual name, as a list of one or none."""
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
    time_column = _by_name(file, rows, free, role)
    if not time_column:
        return []
    sample = rows[time_column[0]].dropna().head(_SAMPLE_VALUES)
    if sample.str.fullmatch(_CLOCK).mean() < _MATCHING_SHARE:
        return time_column
    for name in [*_DATE_OF_CLOCK[role], "date", "day", "startdate"]:
        if dates := [column for column in free if plain(column) == name]:
            return [dates[0], *time_column]
    remedy = f"Name both columns, as in log.columns.{role}: [date, time]."
    raise InputError(file, f"the column {time_column[0]!r} holds times of day without dates", remedy)


def _times(file: str, rows: pd.DataFrame, free: list[str], case: str) -> dict[str, list[str]]:
    """The columns of `start`, `end` and `timestamp`: by their names, or else the only column of dates."""
    times = {role: _time_by_name(file, rows, free, role) for role in ("start", "end", "timestamp")}

    def varies_within_cases(names: list[str]) -> bool:
        head = rows.head(_SAMPLE_ROWS)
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
    cause = f"no {role} column with values found among {listed(columns, _MOST_COLUMNS_IN_MESSAGE)}"
    return InputError(file, cause, remedy)
