"""Jira's issues with `expand=changelog`, from Cloud or Data Center, as a history of their statuses."""

import json
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.change_rows import (
    CASE,
    NEW_STATUS,
    UNKNOWN_STATUS,
    Change,
    History,
    history_table,
    moment,
)
from pmsd_assets.ingest.formats.records import NUMBERS_AS_TEXT, Fields, flattened, objects_in

_ENTRIES = "changelog.histories"
_TOTAL = "changelog.total"
_CREATED = "fields.created"
_RESOLVED = "fields.resolutiondate"
_STATUS_ID = "fields.status.id"
_CATEGORY = "fields.status.statusCategory.key"
# The changelog does not translate a status, and the issue's own field does.
_STATUS_NAMES = ("fields.status.untranslatedName", "fields.status.name")
_CREATORS = ("fields.creator.displayName", "fields.reporter.displayName")
# When an issue may have reached a status that its changelog lacks, the best evidence first.
_LATER_TIMES = (_RESOLVED, "fields.statuscategorychangedate", "fields.updated")
_GAP = "the changelog is cut short; /rest/api/3/issue/KEY/changelog has all of it"
_USED = ("key", "id", _ENTRIES, _TOTAL, _CREATED, _STATUS_ID, *_STATUS_NAMES, *_CREATORS, *_LATER_TIMES)


@dataclass(frozen=True)
class _Changelog:
    """An issue's changes of status, oldest first, and the id of each new status."""

    changes: list[Change]
    status_ids: list[str | None]
    is_cut_short: bool


def is_issue_with_changelog(record: Any) -> bool:
    return isinstance(record, dict) and {"key", "fields", "changelog"} <= record.keys()


def has_changelogs(issues: pd.DataFrame) -> bool:
    """Whether a table of flattened records is that of Jira's issues with their changelogs."""
    return _ENTRIES in issues and ("key" in issues or "id" in issues)


def history_of_issues(name: str, issues: pd.DataFrame) -> pd.DataFrame:
    """A row per change of status, as from `history_table`. Every issue ends in its current status.

    Args:
        name: The file's name, for messages.
        issues: A `text_table` that `has_changelogs`.

    Raises:
        InputError: The issues lack the time of their creation.
    """
    if _CREATED not in issues:
        remedy = "Export them again with `created` and `status` among the fields."
        raise InputError(name, "the issues of Jira have changelogs, but no time of creation", remedy)
    # An issue comes twice if it moves to the next page while the pages are fetched.
    keys = issues["key" if "key" in issues else "id"]
    issues = issues[keys.isna() | ~keys.duplicated(keep="last")]
    used = issues.reindex(columns=list(_USED)).astype(object)
    records = used.where(used.notna(), None).to_dict("records")
    changelogs = list(map(_changelog, records))
    status_names = _status_names(changelogs)
    histories = []
    for issue, changelog in zip(records, changelogs, strict=True):
        current = status_names.get(issue[_STATUS_ID]) or _first_of(issue, *_STATUS_NAMES)
        unrecorded = _unrecorded_change(issue, current, changelog)
        changes = [*changelog.changes, *unrecorded]
        # As in an export without changelogs, so that an issue is the same case in both.
        case = _first_of(issue, "id", "key")
        creation = _creation(issue, current, changes, changelog)
        gap = _GAP if changelog.is_cut_short or unrecorded else None
        histories.append(History(case, issue[_CREATED], [creation, *changes], gap))
    redundant = [column for column in issues if column.startswith("changelog.") or column == _CREATED]
    return history_table(histories, issues.drop(columns=redundant), "author")


def enters_done_status(history: pd.DataFrame) -> pd.Series:
    """Whether each change leads to its issue's current status, and Jira counts that as done. False in other tables."""
    if not {_CATEGORY, CASE, NEW_STATUS} <= set(history):
        return pd.Series(False, history.index)
    current = history[NEW_STATUS].groupby(history[CASE]).transform("last")
    return (history[_CATEGORY] == "done") & (history[NEW_STATUS] == current)


def _changelog(issue: Fields) -> _Changelog:
    entries = _oldest_first(_entries(issue[_ENTRIES]))
    changes = []
    status_ids = []
    for entry in entries:
        for item in filter(_changes_status, map(flattened, objects_in(entry.get("items")))):
            own = flattened(entry | {"items": None})
            author = _first_of(own, "author.displayName", "author.name")
            old = _first_of(item, "fromString", "from")
            changes.append(Change(own.get("created"), old, _first_of(item, "toString", "to"), author))
            status_ids.append(item.get("to"))
    return _Changelog(changes, status_ids, is_cut_short=_whole_number(issue[_TOTAL]) > len(entries))


def _entries(text: str | None) -> list[dict[str, Any]]:
    try:
        return objects_in(json.loads(text or "[]", **NUMBERS_AS_TEXT))
    except ValueError:
        return []


def _oldest_first(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Cloud lists the newest first and Data Center the oldest. In one instant, the ids give the order."""
    return sorted(entries, key=lambda entry: (moment(str(entry.get("created"))), _whole_number(entry.get("id"))))


def _changes_status(item: Fields) -> bool:
    """A team's own field may be called Status too."""
    field = _first_of(item, "fieldId", "field") or ""
    return field.casefold() == "status" and item.get("fieldtype") != "custom"


def _status_names(changelogs: list[_Changelog]) -> dict[str | None, str | None]:
    """By its id, what the changelogs call a status."""
    return {
        status_id: change.new
        for changelog in changelogs
        for status_id, change in zip(changelog.status_ids, changelog.changes, strict=True)
        if status_id
    }


def _unrecorded_change(issue: Fields, current: str | None, changelog: _Changelog) -> list[Change]:
    """The change to the issue's current status, if the changelog does not lead there."""
    if not current and issue[_RESOLVED] and not changelog.changes:
        current = "Resolved"
    if not current or _leads_to(current, issue, changelog):
        return []
    last = changelog.changes[-1] if changelog.changes else Change(issue[_CREATED], None, None)
    times = filter(None, (issue[field] for field in _LATER_TIMES))
    later = (time for time in times if moment(time) >= moment(last.time))
    return [Change(next(later, last.time), last.new, current)]


def _leads_to(current: str, issue: Fields, changelog: _Changelog) -> bool:
    if not changelog.changes:
        # An issue that was imported has its resolution, and no history.
        was_resolved_later = moment(issue[_RESOLVED]) > moment(issue[_CREATED])
        return not changelog.is_cut_short and not was_resolved_later
    if changelog.status_ids[-1] and issue[_STATUS_ID]:
        # The status may have been renamed since.
        return changelog.status_ids[-1] == issue[_STATUS_ID]
    return current.casefold() == (changelog.changes[-1].new or "").casefold()


def _creation(issue: Fields, current: str | None, changes: list[Change], changelog: _Changelog) -> Change:
    time = issue[_CREATED]
    if changelog.is_cut_short:
        status = None
    elif changes:
        status = changes[0].old
    else:
        status = current
    if changes and moment(None) < moment(changes[0].time) < moment(time):
        # An import may date the creation after the changes. It would then pass for the last of them.
        time = changes[0].time
    return Change(time, None, status or UNKNOWN_STATUS, _first_of(issue, *_CREATORS))


def _first_of(fields: Fields, *keys: str) -> str | None:
    return next((fields[key] for key in keys if fields.get(key)), None)


def _whole_number(text: Any) -> int:
    """0 for anything else."""
    return int(text) if isinstance(text, str) and re.fullmatch(r"[0-9]{1,18}", text) else 0
