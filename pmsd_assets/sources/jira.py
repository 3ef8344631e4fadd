"""Jira's issues with the history of their statuses, from Cloud or Data Center.

They are stored as a search with `expand=changelog` gives them, but with only what is used. So the reader of such
exports reads them.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

from dlt.sources.helpers.rest_client.paginators import JSONResponseCursorPaginator

from pmsd_assets.config.source import Source
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.change_rows import moment
from pmsd_assets.sources.job import Cursor, Job
from pmsd_assets.sources.trackers import NUMBER, Page, Record, fetch_issues, names_in
from pmsd_assets.sources.web import RefusalError, Service

_TIMES = ("created", "resolutiondate", "statuscategorychangedate")
# By column, the field that it comes from.
_COLUMNS = {
    "Issue Type": "issuetype",
    "Priority": "priority",
    "Resolution": "resolution",
    "Assignee": "assignee",
    "Due Date": "duedate",
    "Parent": "parent",
    "Fix Version": "fixVersions",
    "Component": "components",
    "Labels": "labels",
    "Project": "project",
}
_PAGE_SIZE = 100
# Data Center pages by position. Its pages overlap by this many issues, in case some before them have gone meanwhile.
_OVERLAP = 5
# A larger number counts milliseconds since 1970, and a smaller one seconds.
_LEAST_MILLISECONDS = 10**11
_QUOTED_OR_ORDER = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|(\border\s+by\b.*)""", re.IGNORECASE | re.DOTALL)


def fetch(job: Job) -> Cursor:
    source = job.source
    with Service(str(source.url), source.token_env, source.user_env) as service:
        return fetch_issues(job, Jira(service, source))


class Jira:
    """A `Tracker`. It goes on from the time at which the last issue was created, since a page's token may expire."""

    def __init__(self, service: Service, source: Source) -> None:
        self.service = service
        self._search = _QUOTED_OR_ORDER.sub(lambda match: "" if match[1] else match[0], str(source.query)).strip()
        self._columns = _COLUMNS | source.fields
        self._fields = ",".join(["status", *_TIMES, *self._columns.values()])
        server = service.json_of("rest/api/2/serverInfo")
        self._is_cloud = isinstance(server, dict) and server.get("deploymentType") == "Cloud"
        if self._is_cloud and source.token_env and not source.user_env:
            remedy = "Name the variable with the email of the token's owner in user_env."
            raise InputError("log.source.user_env", "Jira Cloud takes a token only with its owner", remedy)

    def pages(self, since: float | None, resume: str | None) -> Iterator[Page]:
        # A number without quotes counts milliseconds since 1970, whatever the user's time zone.
        conditions = [f"({self._search})"] if self._search else []
        conditions.append(f"created >= {int(resume or 1)}")
        if since is not None:
            conditions.append(f"updated >= {int(1000 * since)}")
        search = " AND ".join(conditions) + " ORDER BY created ASC, key ASC"
        try:
            for issues in self._cloud_pages(search) if self._is_cloud else self._data_center_pages(search):
                resume = str(int(1000 * moment(issues[-1]["fields"]["created"]).timestamp())) if issues else None
                yield Page(list(map(self._record, issues)), resume)
        except RefusalError as error:
            if error.status != HTTPStatus.BAD_REQUEST:
                raise
            raise InputError("log.source.query", error.cause, "Try the search in Jira, as the token's owner.") from None

    def _cloud_pages(self, search: str) -> Iterator[list[Record]]:
        """A short or an empty page need not be the last: only one without a token is."""
        parameters = {"jql": search, "fields": self._fields, "maxResults": _PAGE_SIZE}
        paginator = JSONResponseCursorPaginator("nextPageToken", cursor_param="nextPageToken")
        for content, _ in self.service.pages("rest/api/3/search/jql", paginator, params=parameters):
            issues = self._issues_in(content)
            if content.get("isLast") is False and not content.get("nextPageToken"):
                raise self.service.odd_reply_error("has more pages, but gives no token for the next")
            histories = self._cloud_histories(issues) if issues else {}
            yield [issue | {"changelog": {"histories": histories[issue["id"]]}} for issue in issues]

    def _cloud_histories(self, issues: list[Record]) -> dict[str, list[Record]]:
        """By issue. A search's own changelog stops at 40 entries, and holds every edit of every text."""
        body = {"issueIdsOrKeys": [issue["id"] for issue in issues], "fieldIds": ["status"]}
        paginator = JSONResponseCursorPaginator("nextPageToken", cursor_body_path="nextPageToken")
        histories: dict[str, list[Record]] = defaultdict(list)
        for content, _ in self.service.pages("rest/api/3/changelog/bulkfetch", paginator, method="POST", json=body):
            if not isinstance(content, dict):
                raise self.service.odd_reply_error("answers with no changelogs")
            for changelog in content.get("issueChangeLogs") or ():
                histories[str(changelog["issueId"])] += changelog.get("changeHistories") or ()
        return histories

    def _data_center_pages(self, search: str) -> Iterator[list[Record]]:
        """If a page begins with an issue not yet seen, some may have been skipped. So it starts further back."""
        parameters = {"jql": search, "fields": self._fields, "expand": "changelog", "maxResults": _PAGE_SIZE}
        seen: set[str] = set()
        start = 0
        while True:
            content = self.service.json_of("rest/api/2/search", startAt=start, **parameters)
            issues = self._issues_in(content)
            if start and not (issues and issues[0]["id"] in seen):
                start = max(start - _PAGE_SIZE // 2, 0)
                continue
            is_last = start + len(issues) >= content.get("total", 0)
            if "total" not in content or not (is_last or len(issues) > 1):
                raise self.service.odd_reply_error("gives fewer issues than it says that there are")
            seen.update(issue["id"] for issue in issues)
            yield issues
            if is_last:
                return
            start += len(issues) - min(_OVERLAP, len(issues) // 2)

    def _issues_in(self, content: Any) -> list[Record]:
        """A reply without them must not pass for the end."""
        issues = content.get("issues") if isinstance(content, dict) else None
        if not isinstance(issues, list) or not all("created" in issue.get("fields", ()) for issue in issues):
            raise self.service.odd_reply_error("answers a search with no list of issues and their times")
        return issues

    def _record(self, issue: Record) -> Record:
        fields = issue["fields"]
        status = fields.get("status") or {}
        kept = {time: fields.get(time) for time in _TIMES}
        kept["status"] = {
            "id": status.get("id"),
            "name": status.get("untranslatedName") or status.get("name"),
            "statusCategory": {"key": (status.get("statusCategory") or {}).get("key")},
        }
        return {
            NUMBER: int(issue["id"]),
            "key": issue["key"],
            "fields": kept,
            "changelog": _changes_of_status(issue.get("changelog") or {}),
            **{column: names_in(fields.get(field)) for column, field in self._columns.items()},
        }


def _changes_of_status(changelog: Record) -> Record:
    """Its `total` still tells the reader if entries are missing."""
    entries = changelog.get("histories") or []
    histories = {}
    for entry in entries:
        items = []
        for item in entry.get("items") or ():
            if item.get("field", "").casefold() == "status" and item.get("fieldtype") != "custom":
                items.append({"field": "status"} | {key: item.get(key) for key in ("fromString", "to", "toString")})
        if items:
            histories[int(entry["id"])] = {"id": entry["id"], "created": _as_iso(entry["created"]), "items": items}
    missing = max(changelog.get("total", 0) - len(entries), 0)
    return {"total": len(histories) + missing, "histories": [histories[number] for number in sorted(histories)]}


def _as_iso(time: str | int) -> str:
    """Cloud's changelogs in bulk have numbers for times."""
    if isinstance(time, str):
        return time
    seconds = time / 1000 if time >= _LEAST_MILLISECONDS else time
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
