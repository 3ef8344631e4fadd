"""What Jira and GitHub share: issues come page by page, wait beside the drop, and join it when all are there.

Issues are asked for in the order of their creation, which no change moves. Those that change while the pages come are
asked for once more at the end.
"""

import json
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from pmsd_assets.config.window import Window
from pmsd_assets.errors import logger
from pmsd_assets.lake.atomic_writes import read_bytes, write_text
from pmsd_assets.lake.stamps import digest
from pmsd_assets.progress import count_off
from pmsd_assets.sources.job import Cursor, Job
from pmsd_assets.sources.web import Service

Record = dict[str, Any]
# Holds the tracker's own number of an issue, which stays when its key changes.
NUMBER = "number"
# A search may take a while to see a change. So this much is asked for again.
_LOOK_BACK_SECONDS = 900
_FOLDER = ".state/fetch"
_PLAN = f"{_FOLDER}/plan.json"


class Page(NamedTuple):
    """Some issues as they are to be stored, and what `Tracker.pages` needs to go on after them."""

    records: list[Record]
    resume: str | None


class Tracker(Protocol):
    service: Service

    def pages(self, since: float | None, resume: str | None) -> Iterator[Page]:
        """The issues that changed since then, in seconds since 1970; or all. An issue may come twice."""


@dataclass(frozen=True)
class _Plan:
    """A fetch under way. Times are in seconds since 1970.

    Attributes:
        basis: A digest of the settings and of where it started from.
        begun_at: When it began, on our clock.
        since: The present pass asks for the changes since then, on the server's clock; None for everything.
        next_since: The same for the pass after it; None until its first page has come.
        resume: How the present pass goes on.
        pages: How many are waiting.
        is_catching_up: Whether this is the second pass.
    """

    basis: str
    begun_at: float
    since: float | None
    next_since: float | None = None
    resume: str | None = None
    pages: int = 0
    is_catching_up: bool = False


def fetch_issues(job: Job, tracker: Tracker) -> Cursor:
    """Go on with an unfinished fetch, or begin one; and then make the drop."""
    origin = digest(tracker.service.url)
    last = job.since(origin)
    since = None if last is None else float(last)
    basis = digest(job.basis, origin, since)
    plan = _unfinished_plan(job, basis) or _Plan(basis, time.time(), since)
    was_resumed = plan.pages > 0
    plan = _pass_made(job, tracker, plan)
    if not plan.is_catching_up and (plan.pages > 1 or was_resumed):
        plan = replace(plan, since=plan.next_since, next_since=None, resume=None, is_catching_up=True)
        plan = _pass_made(job, tracker, plan)

    try:
        files = [_page_file(job, number) for number in range(plan.pages)]
        _write_drop(job, files if since is None else [job.drop, *files])
    finally:
        _forget(job)
    return Cursor(origin, plan.next_since, is_whole=since is None)


def _pass_made(job: Job, tracker: Tracker, plan: _Plan) -> _Plan:
    """Each page is stored before the plan counts it, so a fetch can be killed at any moment."""
    asked_at = time.time()
    issues = 0
    for page in tracker.pages(plan.since, plan.resume):
        write_text(_page_file(job, plan.pages), "".join(map(_line_of, page.records)))
        next_since = plan.next_since or asked_at + tracker.service.clock_offset - _LOOK_BACK_SECONDS
        plan = replace(plan, next_since=next_since, resume=page.resume or plan.resume, pages=plan.pages + 1)
        job.lake.write_note(job.study.name, _PLAN, json.dumps(asdict(plan)))
        issues += len(page.records)
        count_off("fetching issues", issues)
    return plan


def _unfinished_plan(job: Job, basis: str) -> _Plan | None:
    """One that is older than `refresh` may hold issues that were deleted long ago, and is given up."""
    try:
        plan = _Plan(**json.loads(job.lake.read_note(job.study.name, _PLAN) or ""))
    except (ValueError, TypeError):
        return None
    is_recent = time.time() - plan.begun_at < Window.parse(job.source.refresh).length.total_seconds()
    is_whole = all(_page_file(job, number).exists() for number in range(plan.pages))
    if plan.basis != basis or not (is_recent and is_whole):
        return None
    logger.info(f"going on with the fetch from {job.source.title}, after page {plan.pages:,}")
    return plan


def _write_drop(job: Job, oldest_first: list[Path]) -> None:
    """Each issue's newest record, in the order of their numbers. So the drop is the same however it was fetched."""
    lines = {}
    for file in oldest_first:
        for line in read_bytes(file).splitlines(keepends=True):
            lines[json.loads(line)[NUMBER]] = line
    if not lines:
        raise job.empty_error()
    with job.new_drop() as draft:
        draft.write_bytes(b"".join(lines[number] for number in sorted(lines)))


def _forget(job: Job) -> None:
    folder = job.lake.root / job.study.name
    (folder / _PLAN).unlink(missing_ok=True)
    for file in list((folder / _FOLDER).glob("*.jsonl")):
        file.unlink()


def _page_file(job: Job, number: int) -> Path:
    return job.lake.root / job.study.name / _FOLDER / f"{number:06}.jsonl"


def _line_of(record: Record) -> str:
    return json.dumps(record, separators=(",", ":")) + "\n"


def names_in(value: Any) -> Any:
    """A field's value as one cell: an object by its name, and a list with commas between."""
    if isinstance(value, list):
        return ", ".join(str(name) for name in map(names_in, value) if name is not None) or None
    if isinstance(value, dict):
        return next((value[key] for key in ("displayName", "name", "value", "login", "key") if key in value), None)
    return value
