"""The table that a tracker's nested history becomes: a row per change of status, the first being the creation."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import pandas as pd

from pmsd_assets.config.log import FileSettings, LogSettings
from pmsd_assets.ingest.formats.table import LINE, PROBLEM, table_of_rows

# The names are those that the layout is detected by, even in a page whose cases have one row each.
CASE = "case"
CREATED = "created"
TIMESTAMP = "timestamp"
OLD_STATUS = "old status"
NEW_STATUS = "new status"
# Why some changes of a case are missing. The findings report it.
GAP = "missing changes"
# The first status of a case whose export does not tell it.
UNKNOWN_STATUS = "Opened"
_EARLIEST = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Change:
    """A case enters the status `new`. The time is spelled as in the file."""

    time: str | None
    old: str | None
    new: str | None
    author: str | None = None


@dataclass(frozen=True)
class History:
    """A case's changes in their order. If some are missing, `gap` says why."""

    case: str | None
    created: str | None
    changes: list[Change]
    gap: str | None = None


def wants_history(settings: FileSettings) -> bool:
    """False if the study names times or activities, but no status: it then means the records as they are."""
    if not isinstance(settings, LogSettings):
        return False
    columns = settings.columns
    if columns.status or columns.timestamp == (TIMESTAMP,):
        return True
    return {role for role, names in columns if names} <= {"case", "resource", "team"}


def moment(time: str | None) -> datetime:
    """An ISO time, to order changes by. One that is missing or spelled otherwise comes first."""
    try:
        parsed = datetime.fromisoformat(time or "")
    except ValueError:
        return _EARLIEST
    return parsed.replace(tzinfo=parsed.tzinfo or UTC)


def history_table(histories: Sequence[History], cases: pd.DataFrame, author_column: str) -> pd.DataFrame:
    """A row per change, as from `text_table`.

    Args:
        histories: One for each row of `cases`.
        cases: A `text_table` of the cases' own fields. Each change repeats them, and has its case's line.
        author_column: The name of the column for who made a change.
    """
    header = [CASE, CREATED, TIMESTAMP, OLD_STATUS, NEW_STATUS, author_column]
    rows = []
    owners = []
    for position, history in enumerate(histories):
        for change in history.changes:
            rows.append([history.case, history.created, change.time, change.old, change.new, change.author])
            owners.append(position)
    changes = table_of_rows(header, rows, owners)
    fields = cases.drop(columns=header, errors="ignore").take(changes[LINE]).reset_index(drop=True)
    if any(history.gap for history in histories):
        fields[GAP] = pd.array([histories[owner].gap for owner in changes[LINE]], dtype="str")
    return pd.concat([changes.drop(columns=[LINE, PROBLEM]), fields], axis="columns")
