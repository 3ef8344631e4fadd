"""From the drops' rows to the event log, and the rows that cannot be used."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest import states
from pmsd_assets.ingest.clock import DAY, micros
from pmsd_assets.ingest.drops import AS_NUMBER, CLEAN_COLUMNS, EVENT_COLUMNS, FAR_TIME, ROW, WORKING_COLUMNS
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE
from pmsd_assets.ingest.lifecycle import opens_work, pair_transitions, with_unworked_cases
from pmsd_assets.ingest.notes import NOTES, Note, no_notes, with_note
from pmsd_assets.ingest.overlap import counting_rows
from pmsd_assets.ingest.row_kinds import without_left_out
from pmsd_assets.ingest.states import SAYS

Days = dict[str, Any]
# A silence cuts off stray dates if it is longer than a year, and than this many spans of the times' middle half.
_YEAR_DAYS = 365
_SILENCE_SPANS = 4
# An export of all open tickets and the lately closed ones begins with a few that are years old.
_OLDEST_TICKET_DAYS = 10 * 365
# With fewer cases, an activity that has never ended may just be new.
_FEWEST_INSTANTS = 3


def by_start(events: pd.DataFrame) -> pd.DataFrame:
    """Ordered by start and then end; ties keep their order."""
    return events.take(np.lexsort((micros(events["end"]), micros(events["start"])))).reset_index(drop=True)


@dataclass(frozen=True)
class Conventions:
    """What the drops show only together, and every month's events must follow.

    Attributes:
        attributes: Whether each attribute holds numbers.
        by_instance: Whether lifecycle rows are paired by their `instance`.
        has_states: Whether the export says of any case that it is open or closed.
        knows_statuses: Whether any status is a closing one.
        instants: The activities that never have an end, and so are not running without one.
        has_notes: Whether any drop has the column `NOTES`.
        final_statuses: Those that close a case, although their names do not say so.
        left_out: The study's `log.leave_out`.
    """

    attributes: dict[str, bool]
    by_instance: bool
    has_states: bool
    knows_statuses: bool
    instants: list[str]
    has_notes: bool
    final_statuses: list[str]
    left_out: tuple[str, ...]


def busy_days(rows: pd.DataFrame) -> Days:
    """What `main_days` needs of some parsed rows, as plain values."""
    usable = rows[PROBLEM].isna().to_numpy()
    start = micros(rows["start"])[usable]
    end = micros(rows["end"])[usable]
    counts = pd.Series(np.append(start, end) // DAY).value_counts().sort_index()
    ends = pd.Series(end).groupby(end // DAY).max()
    columns = {"days": counts.index.tolist(), "times": counts.tolist(), "last_ends": ends.tolist()}
    return columns | {"has_tickets": bool((rows[SAYS] >= states.TICKET_OPEN).any())}


def main_days(parts: Sequence[Days], settings: LogSettings) -> tuple[int, int] | None:
    """Find the days of the log proper. A date that a long silence parts from the median time is a stray.

    Args:
        parts: The days that each part of the log has times on, with the number of those times.
        settings: The study's `log` section, which may keep stray dates.

    Returns:
        The first and the last day, counted from 1970; None if all days count.
    """
    days = np.array([day for part in parts for day in part["days"]], "int64")
    times = np.array([count for part in parts for count in part["times"]], "int64")
    if settings.keep_stray_dates or not len(days) or np.ptp(days) <= _YEAR_DAYS:
        return None
    days, place = np.unique(days, return_inverse=True)
    total = int(times.sum())
    quarter = (total + 2) // 4
    quartile_ranks = [quarter, total // 2, total - quarter - 1]
    times_so_far = np.cumsum(np.bincount(place, times))
    low, middle, high = np.searchsorted(times_so_far, quartile_ranks, "right")

    # An old ticket may still be open, so before the median a longer silence is allowed.
    has_tickets = any(part["has_tickets"] for part in parts)
    silence_before = _OLDEST_TICKET_DAYS if has_tickets else _YEAR_DAYS
    is_before_median = np.arange(1, len(days)) <= middle
    least = np.where(is_before_median, silence_before, _YEAR_DAYS)
    longest_silence = np.maximum(least, _SILENCE_SPANS * (days[high] - days[low]))
    breaks = np.flatnonzero(np.diff(days) > longest_silence) + 1
    first = max(breaks[breaks <= middle], default=0)
    stop = min(breaks[breaks > middle], default=len(days))
    return int(days[first]), int(days[stop - 1])


def reaches_beyond(part: Days, main: tuple[int, int]) -> bool:
    """Whether a part of the log has times outside the `main_days`."""
    days = part["days"]
    if not days:
        return False
    first_day, last_day = main
    return days[0] < first_day or days[-1] > last_day


def latest_time(parts: Sequence[Days], settings: LogSettings) -> pd.Timestamp | None:
    """The latest end in one drop that is no stray."""
    main = main_days(parts, settings)
    ends = [end for part in parts for end in part["last_ends"] if not main or end // DAY <= main[1]]
    return pd.Timestamp(max(ends), unit="us", tz="UTC") if ends else None


def usable_rows(rows: pd.DataFrame, main: tuple[int, int] | None) -> np.ndarray:
    """Whether each parsed row has no problem, and lies within the `main_days`."""
    usable = rows[PROBLEM].isna().to_numpy()
    if not main:
        return usable
    first_day, last_day = main
    is_stray = micros(rows["start"]) // DAY < first_day
    is_stray |= micros(rows["end"]) // DAY > last_day
    is_stray &= usable
    is_ticket = (rows[SAYS] >= states.TICKET_OPEN).to_numpy()
    if (is_stray & is_ticket).any():
        # The events of a ticket's row stand or fall together.
        line = rows.groupby([FILE, LINE], sort=False).ngroup().to_numpy()
        is_stray |= is_ticket & np.isin(line, line[is_stray])
    return usable & ~is_stray


def stray_reasons(rows: pd.DataFrame) -> pd.Series:
    """Why these parsed rows are rejected, with the date as the file has it."""
    quoted = rows[FAR_TIME].fillna(rows["start"].astype("str").str[: len("YYYY-MM-DD")])
    return "has a stray date, '" + quoted + "', far from the rest of the log"


def instant_activities(rows: pd.DataFrame) -> list[str]:
    """The activities that have a start and never an end, although their cases go on or most cases have them.

    Args:
        rows: The usable parsed rows of all drops, with `case`, `activity`, `start`, `transition` and `SAYS`.
    """
    has_no_end = (rows[SAYS] == states.NO_END) | opens_work(rows["transition"])
    never_ends = has_no_end.groupby(rows["activity"]).all()
    if not never_ends.any():
        return []
    goes_on = rows["start"] < rows.groupby("case")["start"].transform("max")
    seen = rows.assign(goes_on=goes_on)[rows["activity"].isin(never_ends.index[never_ends])]
    counts = seen.groupby("activity").agg(cases=("case", "nunique"), goes_on=("goes_on", "mean"))
    is_usual = (counts["goes_on"] > 1 / 2) | (counts["cases"] > rows["case"].nunique() / 2)
    return sorted(counts.index[is_usual & (counts["cases"] >= _FEWEST_INSTANTS)])


def rejected_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The `file`, `line` and `reason` of each row that has a problem."""
    lost = rows.loc[rows[PROBLEM].notna(), list(PROVENANCE)].drop_duplicates([FILE, LINE])
    return lost.set_axis(["file", "line", "reason"], axis="columns").reset_index(drop=True)


def attribute_kinds(drops: Iterable[Iterable[str]]) -> dict[str, bool]:
    """From the columns of each parsed drop: whether each attribute holds numbers in every drop that has it."""
    kinds: dict[str, bool] = {}
    for columns in map(list, drops):
        for name in attribute_names(columns):
            kinds[name] = kinds.get(name, True) and AS_NUMBER + name in columns
    return kinds


def assembled(rows: pd.DataFrame, files: Sequence[str], conventions: Conventions) -> pd.DataFrame:
    """The events of whole cases.

    Args:
        rows: Their usable parsed rows, in the order of the drops' names.
        files: The drops that those come from, the newest last.
        conventions: What the whole log shows.

    Returns:
        A row per activity instance or stretch of it, ordered by start: `EVENT_COLUMNS`, `STATE` if the export
        has states, `NOTES` if it has notes, then the attributes.
    """
    rows, is_waiting = with_unworked_cases(counting_rows(rows, files))
    # Moving a column of text costs time, and these have done their work.
    rows = rows.drop(
        columns=[
            FILE,
            LINE,
            PROBLEM,
            FAR_TIME,
            ROW,
            *(name for name, is_number in conventions.attributes.items() if is_number and name in rows),
        ]
    )
    events = by_start(
        pair_transitions(rows.assign(**{SAYS: rows[SAYS].mask(is_waiting, states.NO_END)}), conventions.by_instance)
    )
    columns = list(EVENT_COLUMNS)
    if conventions.has_notes:
        events = _with_final_statuses(events, conventions.final_statuses)
    if conventions.has_states:
        is_running = (events[SAYS] == states.NO_END) | opens_work(events["transition"])
        says = events[SAYS].mask(is_running, states.NO_END)
        events[SAYS] = says.mask(is_running & events["activity"].isin(conventions.instants), states.NOTHING)
        events[states.STATE] = states.case_states(events, conventions.knows_statuses)
        columns.append(states.STATE)
    if conventions.has_notes:
        columns.append(NOTES)
    events = without_left_out(events, conventions.left_out)
    attributes = {}
    for name, is_number in conventions.attributes.items():
        column, dtype = (AS_NUMBER + name, "float64") if is_number else (name, "str")
        attributes[name] = events.get(column, pd.Series(np.nan, events.index)).astype(dtype)
    return pd.concat([events[columns], pd.DataFrame(attributes, events.index)], axis="columns")


def _with_final_statuses(events: pd.DataFrame, final_statuses: list[str]) -> pd.DataFrame:
    """A change to one of these statuses closes its case, and has a note if it is the case's last."""
    notes = events.get(NOTES, no_notes(events.index)).astype("str")
    is_final = (events[SAYS] == states.STATUS_OPEN) & events["activity"].isin(final_statuses)
    if is_final.any():
        is_last = ~events["case"].duplicated(keep="last")
        notes = with_note(notes, is_final & is_last, Note("own_final_status"), events["activity"])
    return events.assign(**{SAYS: events[SAYS].mask(is_final, states.STATUS_CLOSED), NOTES: notes})


def attribute_names(columns: Iterable[str]) -> list[str]:
    """The columns that are the user's attributes, not those that PMSD adds."""
    reserved = (*EVENT_COLUMNS, *CLEAN_COLUMNS, *WORKING_COLUMNS)
    return [name for name in columns if name not in reserved and not name.startswith(AS_NUMBER)]


def report_rejections(rejected: pd.DataFrame, rows_read: int, settings: LogSettings) -> None:
    """Warn of rejected rows, and refuse the log above the allowed share.

    Args:
        rejected: The table of `rejected_rows`.
        rows_read: The number of rows in the raw log.
        settings: The study's `log` section.

    Raises:
        InputError: More than `max_rejected_share` of the rows are rejected.
    """
    if len(rejected) > settings.max_rejected_share * rows_read:
        raise too_many_rejected(rejected, rows_read)
    if len(rejected):
        file, line, reason = rejected.iloc[0]
        logger.warning(
            f"{file}, line {line}: the row {reason}. {len(rejected)} of {rows_read} rows are left out; "
            "the asset rejected_rows lists them."
        )


def too_many_rejected(rejected: pd.DataFrame, rows_read: int) -> InputError:
    """The error that refuses a log. It names the first rejected row, with a remedy for its reason."""
    file, line, reason = rejected.iloc[0]
    remedy = "Correct the rows, or raise log.max_rejected_share to go on without them."
    if "unreadable time" in reason:
        remedy = f"If the spelling is meant, describe it in log.time_format. {remedy}"
    if "stray" in reason:
        remedy = f"If the dates are right, set log.keep_stray_dates. {remedy}"
    cause = f"the row {reason}; {len(rejected)} of {rows_read} rows cannot be used"
    return InputError(f"{file}, line {line}", cause, remedy)
