"""Notes on single rows: where the reader doubted a row, or took it otherwise than its dates say.

A note stays with its case into the clean log. So the findings count only the cases that the study keeps.
"""

import json
from typing import NamedTuple

import pandas as pd

# The event log has this column if a row of its drops is a ticket or a change of status. It holds a note a line.
NOTES = "notes_on_export"


class Note(NamedTuple):
    """What was noticed.

    Attributes:
        kind: The name of the finding that reports it.
        column: The column of the export in which it was seen.
        value: What that column holds.
        other: A second column, whose meaning depends on the kind.
    """

    kind: str
    column: str = ""
    value: str = ""
    other: str = ""

    def line(self) -> str:
        return json.dumps(self, ensure_ascii=False) + "\n"


def notes_in(text: str) -> list[Note]:
    """The notes in one cell of the column `NOTES`."""
    return [Note(*json.loads(line)) for line in text.split("\n") if line]


def no_notes(index: pd.Index) -> pd.Series:
    return pd.Series(index=index, dtype="str")


def with_note(notes: pd.Series, where: pd.Series, note: Note, values: pd.Series | None = None) -> pd.Series:
    """Add a note to some rows.

    Args:
        notes: Each row's notes so far.
        where: Which rows get the note.
        note: The note.
        values: Each row's own `value` for the note, if they differ.
    """
    if not where.any():
        return notes
    if values is None:
        return notes.mask(where, notes.fillna("") + note.line())
    values = values.where(where)
    lines = {value: note._replace(value=value).line() for value in values.dropna().unique()}
    own_lines = values.map(lines).astype("str").fillna(note.line())
    return notes.mask(where, notes.fillna("") + own_lines)


def joined_notes(notes: pd.Series, more: pd.Series) -> pd.Series:
    return notes.mask(more.notna(), notes.fillna("") + more)


def has_note(notes: pd.Series, kind: str) -> pd.Series:
    """Whether each row has a note of this kind."""
    fitting = []
    for text in notes.dropna().unique():
        if any(note.kind == kind for note in notes_in(text)):
            fitting.append(text)
    return notes.isin(fitting)
