"""Rows that may not be cases: sub-tasks, epics, pull requests, and tickets closed without their work being done."""

import re
from collections.abc import Callable

import pandas as pd

from pmsd_assets.config.findings import ROW_KINDS, days_in
from pmsd_assets.config.log import Columns
from pmsd_assets.ingest.formats.table import PROVENANCE
from pmsd_assets.ingest.layout.role_words import hints, other_words, words_of
from pmsd_assets.ingest.notes import NOTES, Note, has_note, with_note
from pmsd_assets.ingest.states import CLOSED, STATE
from pmsd_assets.ingest.status_words import is_not_delivered
from pmsd_assets.ingest.values import identifiers

# The patterns see a name or a value as its words in lower case.
_TYPE_COLUMN = re.compile(
    r"(fields |system )?((issue|work item|item|ticket|task|work) ?)?(type|typ|tracker|kind)( name)?"
    r"|vorgangstyp|type de ticket|tipo de incidencia"
)
_TYPES = {
    "sub_tasks": re.compile(r"(.* )?sub ?(task|issue|bug)s?|unteraufgabe|sous tache|subtarea|sottoattivita|subtaak"),
    "epics": re.compile(r"epics?|initiative|epopee|epica"),
    "pull_requests": re.compile(r"(pull|merge) ?request|pr"),
}
_FLAG_COLUMNS = {
    "sub_tasks": re.compile(r"(fields )?(issue ?type |is )?sub ?task|parent task( id)?"),
    "pull_requests": re.compile(r"is (pr|pull|pull request)|pull request( url| html url)?"),
}
_NO = ("false", "0", "0.0", "no", "n", "nan", "none", "null", "{}", "[]")
_OUTCOME_COLUMN = re.compile(
    r"(fields |system )?(resolution|(state|status|close|closed|closure|closing|resolution|resolved) ?(reason|code)"
    r"|reason|disposition|losung)( name)?"
)
# A longer value is free text, and no type or outcome.
_LONGEST_VALUE = 60


def with_row_kinds(notes: pd.Series, rows: pd.DataFrame, columns: Columns) -> pd.Series:
    """Add a note to each row that is of one of the `ROW_KINDS`."""
    for column in (name for name in rows if name not in PROVENANCE):
        name = _spoken(column)
        for kind, pattern in _FLAG_COLUMNS.items():
            if pattern.fullmatch(name):
                notes = _with_kind(notes, _is_set(rows[column]), Note(kind, column))
        if _TYPE_COLUMN.fullmatch(name):
            for kind, pattern in _TYPES.items():
                is_of_kind = _holds(rows[column], lambda value, own=pattern: own.fullmatch(_spoken(value)))  # type: ignore[misc]
                notes = _with_kind(notes, is_of_kind, Note(kind, column), rows[column])
    for column in _outcome_columns(rows, columns):
        is_undone = _holds(rows[column], is_not_delivered)
        notes = _with_kind(notes, is_undone, Note("not_delivered", column), rows[column])
    return notes


def without_left_out(events: pd.DataFrame, left_out: tuple[str, ...]) -> pd.DataFrame:
    """The events of whole cases, less the cases that `log.leave_out` names by their kind or by a day."""
    if not left_out:
        return events
    by_case = events.groupby("case", sort=False)
    opened = by_case["start"].transform("min").dt.tz_localize(None).dt.normalize()
    closed = by_case["end"].transform("max").dt.tz_localize(None).dt.normalize()
    if STATE in events:
        closed = closed.where(events[STATE].isna() | (events[STATE] == CLOSED))
    is_named = pd.Series(False, events.index)
    for entry in left_out:
        if entry not in ROW_KINDS:
            first, last = map(pd.Timestamp, days_in(entry))
            is_named |= opened.between(first, last) | closed.between(first, last)
        elif NOTES in events:
            is_named |= has_note(events[NOTES], entry)
    return events[~events["case"].isin(events["case"][is_named])]


def _outcome_columns(rows: pd.DataFrame, columns: Columns) -> list[str]:
    named = [name for name in rows if _OUTCOME_COLUMN.fullmatch(_spoken(name)) and name not in PROVENANCE]
    # Where cancellations have a date of their own, the line on the reading names them already.
    has_own_date = any(
        hints(name, "cancelled") and not other_words(name, "cancelled", "when") for name in columns.also_closed
    )
    if has_own_date:
        return named
    return [*named, *columns.state[-1:]]


def _with_kind(notes: pd.Series, where: pd.Series, note: Note, values: pd.Series | None = None) -> pd.Series:
    """Several columns may say the same of a row, and it counts once."""
    if not where.any():
        return notes
    return with_note(notes, where & ~has_note(notes, note.kind), note, values)


def _is_set(flags: pd.Series) -> pd.Series:
    """Whether each cell of a flag's column is filled, and with something else than a no."""
    says_no = flags.str.strip().str.lower().isin(_NO)
    return identifiers(flags).notna() & ~says_no


def _holds(values: pd.Series, fits: Callable[[str], object]) -> pd.Series:
    """Whether each value is short and fits. Each distinct one is tested once."""
    short = (value for value in values.dropna().unique() if len(value) <= _LONGEST_VALUE)
    return values.isin(list(filter(fits, short)))


def _spoken(text: str) -> str:
    return " ".join(words_of(text))
