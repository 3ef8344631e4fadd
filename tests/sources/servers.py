"""Local stand-ins for Jira and GitHub, written from their documentation: paging, limits, errors and empty replies."""

import base64
import json
import re
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np

TOKEN = "s3cr3t-T0KEN"
EMAIL = "owner@example.org"
FREE_TEXT = "what a customer wrote"
# A reply that stops half way.
BROKEN = object()


@dataclass
class Issue:
    number: int
    created: datetime
    changes: list = field(default_factory=list)
    updated: datetime | None = None
    is_pull_request: bool = False

    @property
    def status(self):
        return self.changes[-1][1] if self.changes else "To Do"

    @property
    def closed(self):
        return self.changes[-1][0] if self.status in ("Done", "Im Betrieb") else None

    @property
    def last_touched(self):
        return self.updated or (self.changes[-1][0] if self.changes else self.created)

    def move(self, status):
        self.changes.append((datetime.now(UTC).replace(microsecond=0), status))


def desk(count, days=120):
    """Issues up to a day ago. Every fifth never starts, and the third goes back and forth 50 times."""
    random = np.random.default_rng(0)
    end = datetime.now(UTC).replace(microsecond=0) - timedelta(days=1)
    issues = []
    for number, age in enumerate(np.sort(random.integers(3600, days * 86400, count))[::-1], 1):
        created = end - timedelta(seconds=int(age))
        started = created + timedelta(hours=1)
        done = started + timedelta(hours=1 + int(random.exponential(60)))
        changes = [(started, "In Progress"), (done, "Done")] if number % 5 else []
        if number == 3:
            statuses = ["In Review", "In Progress"] * 25
            changes[1:1] = [(started + timedelta(seconds=1 + step), status) for step, status in enumerate(statuses)]
        issues.append(Issue(number, created, [change for change in changes if change[0] < end]))
    return issues


class Tracker:
    """`before` is called with the number of each request for a page. What it returns is sent in place of the page."""

    def __init__(self, issues):
        self.issues = issues
        self.requests = []
        self.pages = 0
        self.served = 0
        self.before = lambda number: None
        self.url = ""

    def reply(self, method, path, query, headers, body):
        return 404, {}, {"message": "Not Found"}

    def in_place_of_a_page(self):
        self.pages += 1
        return self.before(self.pages)


class Jira(Tracker):
    STATUS_IDS = ("To Do", "In Progress", "In Review", "Done", "Im Betrieb")

    def __init__(self, issues, is_cloud):
        super().__init__(issues)
        self.is_cloud = is_cloud

    def reply(self, method, path, query, headers, body):
        wanted = (
            f"Basic {base64.b64encode(f'{EMAIL}:{TOKEN}'.encode()).decode()}" if self.is_cloud else f"Bearer {TOKEN}"
        )
        is_known = headers.get("Authorization") == wanted
        if path == "/rest/api/2/serverInfo":
            return 200, {}, {"deploymentType": "Cloud" if self.is_cloud else "Server"}
        if not is_known and self.is_cloud:
            return 200, {"X-Seraph-LoginReason": "AUTHENTICATED_FAILED"}, {"issues": [], "isLast": True}
        if not is_known:
            return 401, {}, {"message": f"{headers.get('Authorization')} is not valid"}
        if path == "/rest/api/2/search":
            return (410, {}, {"errorMessages": ["removed"]}) if self.is_cloud else self.search(query)
        if self.is_cloud and path == "/rest/api/3/search/jql":
            return self.search(query)
        if self.is_cloud and (method, path) == ("POST", "/rest/api/3/changelog/bulkfetch"):
            return self.changelogs(body)
        return 404, {}, {"errorMessages": ["no such resource"]}

    def search(self, query):
        if other := self.in_place_of_a_page():
            return other
        pattern = r"\(project = OPS\) AND created >= (\d+)(?: AND updated >= (\d+))? ORDER BY created ASC, key ASC"
        if not (match := re.fullmatch(pattern, query["jql"])):
            return 400, {}, {"errorMessages": ["The value 'NOPE' does not exist for the field 'project'."]}
        created, updated = (int(number or 0) / 1000 for number in match.groups())
        found = [i for i in self.issues if i.created.timestamp() >= created and i.last_touched.timestamp() >= updated]
        fields = query.get("fields", "id").split(",")
        if not self.is_cloud:
            page = found[int(query["startAt"]) :][: min(int(query["maxResults"]), 50)]
            issues = [self.described(issue, fields, "changelog" in query.get("expand", "")) for issue in page]
            return 200, {}, {"startAt": int(query["startAt"]), "total": len(found), "issues": issues}
        # Pages are shorter than asked for, and every third is empty.
        last, count = map(int, query.get("nextPageToken", "0-0").split("-"))
        found = [issue for issue in found if issue.number > last]
        page = found[: (60, 35, 0)[count % 3]]
        content = {"issues": [self.described(issue, fields, False) for issue in page], "isLast": page == found}
        if page != found:
            content["nextPageToken"] = f"{page[-1].number if page else last}-{count + 1}"
        return 200, {}, content

    def described(self, issue, fields, with_changelog):
        self.served += 1
        category = {"statusCategory": {"key": "done" if issue.closed else "indeterminate"}}
        values = {
            "summary": FREE_TEXT,
            "created": self.spelled(issue.created),
            "resolutiondate": issue.closed and self.spelled(issue.closed),
            "status": {"id": str(self.STATUS_IDS.index(issue.status)), "name": issue.status} | category,
            "priority": {"name": "High" if issue.number % 4 else "Low"},
            "issuetype": {"name": "Task"},
            "resolution": issue.closed and {"name": "Fixed"},
            "assignee": {"displayName": f"Agent {issue.number % 3}", "emailAddress": EMAIL},
            "duedate": f"{issue.created + timedelta(days=9):%Y-%m-%d}",
            "parent": {"key": f"EPIC-{issue.number // 10}", "fields": {"summary": FREE_TEXT}},
            "labels": ["a", "b"],
            "customfield_1": {"value": "Blue"},
        }
        described = {"id": str(1000 + issue.number), "key": f"OPS-{issue.number}"}
        described["fields"] = {name: values.get(name) for name in fields}
        if with_changelog:
            edit = {"id": "1", "created": values["created"], "items": [{"field": "summary", "toString": FREE_TEXT}]}
            histories = [edit, *self.histories(issue, self.spelled)]
            described["changelog"] = {"total": len(histories), "histories": histories}
        return described

    def changelogs(self, body):
        assert body["fieldIds"] == ["status"]
        entries = []
        for issue in (issue for issue in self.issues if str(1000 + issue.number) in body["issueIdsOrKeys"]):
            histories = self.histories(issue, lambda moment: int(1000 * moment.timestamp()))
            entries += [(str(1000 + issue.number), history) for history in histories]
        first = int(body.get("nextPageToken") or 0)
        logs = [{"issueId": number, "changeHistories": [history]} for number, history in entries[first : first + 45]]
        more = {"nextPageToken": str(first + 45)} if first + 45 < len(entries) else {}
        return 200, {}, {"issueChangeLogs": logs} | more

    def histories(self, issue, spelled):
        olds = ["To Do", *(status for _, status in issue.changes)]
        for number, ((moment, new), old) in enumerate(zip(issue.changes, olds, strict=False), 2):
            item = {"field": "status", "fromString": old, "to": str(self.STATUS_IDS.index(new)), "toString": new}
            yield {"id": str(number), "created": spelled(moment), "author": {"emailAddress": EMAIL}, "items": [item]}

    @staticmethod
    def spelled(moment):
        return f"{moment.astimezone(timezone(timedelta(hours=2))):%Y-%m-%dT%H:%M:%S.000%z}"


class GitHub(Tracker):
    """The repository has been renamed, so its old name redirects."""

    def reply(self, method, path, query, headers, body):
        if headers.get("Authorization", f"Bearer {TOKEN}") != f"Bearer {TOKEN}":
            return 401, {}, {"message": "Bad credentials"}
        if path == "/repos/acme/app/issues":
            return 301, {"Location": f"{self.url}/repositories/7/issues?{urlencode(query)}"}, {}
        if path != "/repositories/7/issues":
            return 404, {}, {"message": "Not Found"}
        if other := self.in_place_of_a_page():
            return other
        if int(query.get("page", 1)) > 1 and "after" not in query:
            return 422, {}, {"message": "Pagination with the page parameter is not supported for large datasets"}
        since = datetime.fromisoformat(query.get("since", "2000-01-01T00:00:00Z"))
        found = [i for i in self.issues if i.number > int(query.get("after", 0)) and i.last_touched >= since]
        found = [issue for issue in found if query.get("state") == "all" or not issue.closed]
        page = found[: min(int(query.get("per_page", 30)), 100)]
        links = {}
        if page != found:
            following = urlencode(query | {"after": page[-1].number, "page": int(query.get("page", 1)) + 1})
            links["Link"] = f'<{self.url}{path}?{following}>; rel="next"'
        return 200, links, list(map(self.described, page))

    def described(self, issue):
        self.served += 1
        described = {
            "number": issue.number,
            "title": FREE_TEXT,
            "body": FREE_TEXT,
            "state": "closed" if issue.closed else "open",
            "state_reason": issue.closed and "completed",
            "created_at": f"{issue.created:%Y-%m-%dT%H:%M:%SZ}",
            "closed_at": issue.closed and f"{issue.closed:%Y-%m-%dT%H:%M:%SZ}",
            "labels": [{"name": "bug", "description": FREE_TEXT}],
            "milestone": {"title": f"v{issue.number // 50}", "description": FREE_TEXT, "due_on": None},
            "assignee": None,
        }
        return described | ({"pull_request": {"merged_at": None}} if issue.is_pull_request else {})


@contextmanager
def serving(tracker):
    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            parts = urlsplit(self.path)
            body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
            tracker.requests.append((self.command, parts.path, self.path, dict(self.headers)))
            reply = tracker.reply(self.command, parts.path, dict(parse_qsl(parts.query)), self.headers, body)
            status, headers, content = (200, {}, b'{"issues": [') if reply is BROKEN else reply
            data = content if isinstance(content, bytes) else json.dumps(content).encode()
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(data) + 99 * (reply is BROKEN)}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(data)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = answer

        def date_time_string(self, timestamp=None):
            return super().date_time_string(time.time() + getattr(tracker, "clock_ahead", 0))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        tracker.url = f"http://127.0.0.1:{server.server_port}"
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield tracker
        server.shutdown()
