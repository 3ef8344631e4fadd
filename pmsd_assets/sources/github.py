"""A repository's issues or pull requests on GitHub, a row each. They have no statuses but open and closed."""

import os
from collections.abc import Iterator
from datetime import UTC, datetime
from http import HTTPStatus

from dlt.sources.helpers.rest_client.paginators import HeaderLinkPaginator

from pmsd_assets.config.source import Source
from pmsd_assets.errors import InputError
from pmsd_assets.sources.job import Cursor, Job
from pmsd_assets.sources.trackers import NUMBER, Page, Record, fetch_issues, names_in
from pmsd_assets.sources.web import RefusalError, Service

_USUAL_URL = "https://api.github.com"
# As GitHub Actions sets them.
_URL_VARIABLE = "GITHUB_API_URL"
_TOKEN_VARIABLE = "GITHUB_TOKEN"
_PAGE_SIZE = 100


def fetch(job: Job) -> Cursor:
    source = job.source
    url = source.url or os.environ.get(_URL_VARIABLE, "").rstrip("/") or _USUAL_URL
    token_env = source.token_env
    # A study file with an address of its own gets no token unasked.
    if not (token_env or source.url) and os.environ.get(_TOKEN_VARIABLE):
        token_env = _TOKEN_VARIABLE
    with Service(url, token_env) as service:
        return fetch_issues(job, GitHub(service, source))


class GitHub:
    """A `Tracker`. It lists the issues, since a search stops at 1,000; and follows links, since page numbers fail."""

    def __init__(self, service: Service, source: Source) -> None:
        self.service = service
        self._repository = source.repository
        self._wants_pull_requests = source.items == "pull_requests"

    def pages(self, since: float | None, resume: str | None) -> Iterator[Page]:
        parameters = {"state": "all", "sort": "created", "direction": "asc", "per_page": _PAGE_SIZE}
        if since is not None:
            parameters["since"] = f"{datetime.fromtimestamp(since, UTC):%Y-%m-%dT%H:%M:%SZ}"
        if resume:
            try:
                yield from self._pages_from(resume, None)
                return
            except RefusalError as error:
                if error.status not in (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY):
                    raise
                # The link has expired, so all pages come again.
        yield from self._pages_from(f"repos/{self._repository}/issues", parameters)

    def _pages_from(self, address: str, parameters: dict[str, object] | None) -> Iterator[Page]:
        try:
            for items, response in self.service.pages(address, HeaderLinkPaginator(), params=parameters):
                if not isinstance(items, list) or not all("created_at" in item for item in items):
                    raise self.service.odd_reply_error("answers with no list of issues")
                wanted = [item for item in items if ("pull_request" in item) == self._wants_pull_requests]
                link = response.links.get("next", {}).get("url", "")
                yield Page(list(map(_record, wanted)), link if self.service.is_own(link) else None)
        except RefusalError as error:
            if error.status not in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
                raise
            cause = f"{self.service.url} shows no issues of {self._repository}"
            remedy = f"Check the name. A private repository needs a token that may read it, as in {_TOKEN_VARIABLE}."
            raise InputError("log.source.repository", cause, remedy) from None


def _record(item: Record) -> Record:
    milestone = item.get("milestone") or {}
    return {
        NUMBER: item["number"],
        "created_at": item["created_at"],
        "closed_at": item.get("closed_at"),
        "state": item.get("state"),
        "state_reason": item.get("state_reason"),
        "assignee": names_in(item.get("assignee")),
        "type": names_in(item.get("type")),
        "labels": names_in(item.get("labels")),
        "milestone": milestone.get("title"),
        "due_on": milestone.get("due_on"),
        "author_association": item.get("author_association"),
    }
