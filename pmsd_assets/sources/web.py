"""A tracker's web service. dlt does the paging; the session under it keeps to one address, and waits when told to."""

import base64
import time
from collections.abc import Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

import requests
from dlt.common.configuration.specs import RuntimeConfiguration
from dlt.sources.helpers.rest_client import RESTClient
from dlt.sources.helpers.rest_client.paginators import BasePaginator

from pmsd_assets import __version__
from pmsd_assets.errors import InputError, logger
from pmsd_assets.sources.secrets import from_environment, quotable

_TIMEOUT_SECONDS = 60
# The pauses before a request is tried again, if the server does not say how long to wait.
_PAUSES = (1, 4, 15)
# GitHub asks for a minute where it names no time.
_LIMIT_PAUSE = 60
# For longer than this, or more often for one request, a fetch does not wait. The next one goes on from there.
_LONGEST_WAIT = 900
_MOST_WAITS = 6
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")
_RESUMES = "The next run goes on from here, and what was fetched before stays as it is."


class RefusalError(InputError):
    """The server has answered with an error. `status` is HTTP's."""

    status = 0


class Service(requests.Session):
    """A session that sends nothing to any other address, whatever a redirect or a link says.

    Args:
        url: The address of the service.
        token_env: The variable that holds the token, if there is one.
        user_env: The one that holds its owner, if the service wants both.

    Attributes:
        clock_offset: By how many seconds the server's clock is ahead of ours.
    """

    def __init__(self, url: str, token_env: str | None, user_env: str | None = None) -> None:
        super().__init__()
        self.url = url
        self.token_env = token_env
        self.clock_offset = 0.0
        self._secrets: list[str] = []
        self.headers.update({"Accept": "application/json", "User-Agent": f"pmsd/{__version__}"})
        # With no `auth` at all, requests would look for a password in ~/.netrc.
        self.auth = lambda request: request
        if token_env:
            self.headers["Authorization"] = self._credentials(token_env, user_env)
        self._client = RESTClient(url, session=self, config=RuntimeConfiguration())

    def json_of(self, path: str, **parameters: Any) -> Any:
        return self._json(self._client.get(path, params=parameters))

    def pages(self, path: str, paginator: BasePaginator, **request: Any) -> Iterator[tuple[Any, requests.Response]]:
        """Each page's JSON, with its response. Whoever asks for the next page has taken this one."""
        asked = set()
        # dlt's own hook would raise at an error before `send` has looked at it.
        no_hooks: Any = {"response": []}
        for page in self._client.paginate(path, paginator=paginator, data_selector="$", hooks=no_hooks, **request):
            sent = page.response.request
            if (sent.url, sent.body) in asked:
                raise self.odd_reply_error("gives the same page again and again")
            asked.add((sent.url, sent.body))
            yield self._json(page.response), page.response

    def is_own(self, url: str) -> bool:
        return _origin(url) == _origin(self.url)

    def odd_reply_error(self, cause: str) -> InputError:
        return InputError("log.source.url", f"{self.url} {cause}", f"Check the address. {_RESUMES}")

    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        """A redirect that `send` lets through stays at the same address, and so keeps its credentials."""

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        if not self.is_own(str(request.url)):
            elsewhere = quotable(urlsplit(str(request.url)).netloc.rpartition("@")[2], self._secrets)
            cause = f"{self.url} points to {elsewhere}, where PMSD sends nothing"
            raise InputError("log.source.url", cause, "If the service has moved, set its new address.")
        pauses = iter(_PAUSES)
        for _ in range(_MOST_WAITS):
            response, trouble = self._tried(request, options)
            if response is not None and not trouble:
                return self._accepted(response)
            wait = None if response is None else self._time_to_wait(response)
            if wait is None:
                wait = next(pauses, None)
            if wait is None or wait > _LONGEST_WAIT:
                break
            logger.info(f"{self.url} {trouble}; waiting {wait:.0f} s")
            time.sleep(wait)
        raise InputError("log.source.url", f"{self.url} {trouble}", _RESUMES)

    def _tried(self, request: requests.PreparedRequest, options: dict) -> tuple[requests.Response | None, str]:
        """The response, and what is wrong with it that may pass."""
        try:
            response = super().send(request, **options | {"timeout": _TIMEOUT_SECONDS})
        except requests.RequestException as error:
            return None, f"cannot be reached, or broke off ({quotable(_first_cause(error), self._secrets)})"
        with suppress(KeyError, ValueError):
            self.clock_offset = parsedate_to_datetime(response.headers["Date"]).timestamp() - time.time()
        if (wait := self._time_to_wait(response)) is not None:
            advice = "" if self.token_env else ", which a token would raise"
            return response, f"has a limit on requests{advice}. It takes more in {max(wait / 60, 1):.0f} min"
        if response.status_code >= HTTPStatus.INTERNAL_SERVER_ERROR:
            return response, f"answers with the error {response.status_code}"
        is_empty = response.status_code == HTTPStatus.OK and not response.content
        return response, "answers with nothing" if is_empty else ""

    def _time_to_wait(self, response: requests.Response) -> float | None:
        """The seconds that a limit asks for; None if the response is about no limit."""
        headers = response.headers
        status = response.status_code
        if status not in (HTTPStatus.FORBIDDEN, HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE):
            return None
        server_time = time.time() + self.clock_offset
        with suppress(KeyError, ValueError):
            return max(float(headers["Retry-After"]), 1)
        with suppress(KeyError, ValueError):
            return max(parsedate_to_datetime(headers["Retry-After"]).timestamp() - server_time, 1)
        if headers.get("X-RateLimit-Remaining") == "0":
            with suppress(KeyError, ValueError):
                return max(float(headers["X-RateLimit-Reset"]) - server_time, 0) + 1
        is_limit = status == HTTPStatus.TOO_MANY_REQUESTS or "rate limit" in response.text.lower()
        return _LIMIT_PAUSE if is_limit else None

    def _accepted(self, response: requests.Response) -> requests.Response:
        status = response.status_code
        # Jira answers a search with a wrong token as it would a stranger's: with no issues, and this header.
        is_stranger = response.headers.get("X-Seraph-LoginReason", "").endswith(("_FAILED", "_DENIED"))
        if response.is_redirect and not is_stranger:
            return response
        if response.ok and not is_stranger:
            self._json(response)
            return response
        said = self._message_in(response)
        if is_stranger or status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            cause = f"{self.url} refuses the token in {self.token_env}{said}"
            remedy = "Check that it is whole, has not expired, and may read the cases."
            if not self.token_env:
                cause = f"{self.url} asks for a token{said}"
                remedy = "Name its environment variable in token_env."
            error = RefusalError("log.source.token_env", cause, remedy)
        else:
            error = RefusalError("log.source.url", f"{self.url} answers {status}{said}", "Check the address.")
        error.status = status
        raise error

    def _message_in(self, response: requests.Response) -> str:
        """What the server says is wrong, in brackets; '' if it says nothing in JSON."""
        with suppress(ValueError, AttributeError, TypeError):
            content = response.json()
            if said := content.get("message") or " ".join(content.get("errorMessages")):
                return f" ({quotable(said, self._secrets)})"
        return ""

    def _json(self, response: requests.Response) -> Any:
        with suppress(ValueError):
            return response.json()
        raise self.odd_reply_error("answers with something else than JSON, such as a page to sign in")

    def _credentials(self, token_env: str, user_env: str | None) -> str:
        parts = urlsplit(self.url)
        if parts.scheme != "https" and parts.hostname not in _THIS_MACHINE:
            raise InputError("log.source.url", "over http, others could read the token", "Use https.")
        token = from_environment(token_env, "token_env")
        if not (token.isascii() and token.isprintable()):
            raise InputError("log.source.token_env", f"{token_env} holds a line break or an odd letter", "Set it anew.")
        self._secrets.append(token)
        if not user_env:
            return f"Bearer {token}"
        pair = base64.b64encode(f"{from_environment(user_env, 'user_env')}:{token}".encode()).decode()
        self._secrets.append(pair)
        return f"Basic {pair}"


def _origin(url: str) -> tuple[str, str]:
    """The scheme, and all that stands between it and the path; without the scheme's usual port."""
    parts = urlsplit(url)
    usual_port = ":443" if parts.scheme == "https" else ":80"
    return parts.scheme, parts.netloc.lower().removesuffix(usual_port)


def _first_cause(error: BaseException) -> BaseException:
    while earlier := error.__cause__ or error.__context__:
        error = earlier
    return error
