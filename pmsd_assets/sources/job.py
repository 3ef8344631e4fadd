"""One fetch: what it starts from, and how it puts its result into the lake."""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pmsd_assets.config.locations import location
from pmsd_assets.config.source import Source
from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError
from pmsd_assets.lake.atomic_writes import replacing
from pmsd_assets.lake.storage import Lake


class NothingNewError(Exception):
    """Raised while a drop is being written, to keep the one that is there."""


@dataclass(frozen=True)
class Cursor:
    """How far a fetch got.

    Attributes:
        origin: A digest of the server's address, which may come from the environment and so change unseen.
        since: What is later has yet to be fetched; None if the next fetch must take everything.
        is_whole: Whether this fetch took everything.
    """

    origin: str = ""
    since: str | float | None = None
    is_whole: bool = True


@dataclass(frozen=True)
class Job:
    """A study's fetch.

    Attributes:
        study: Its `log.path` is the drop.
        lake: Where that lies.
        basis: A digest of the settings that decide what is fetched.
        before: The last fetch's cursor; an empty one if everything is to be fetched.
    """

    study: Study
    lake: Lake
    basis: str
    before: Cursor

    @property
    def source(self) -> Source:
        assert self.study.log.source
        return self.study.log.source

    @property
    def drop(self) -> Path:
        return location(self.study.log.path)

    def since(self, origin: str) -> str | float | None:
        """Where to go on from, at this server."""
        return self.before.since if origin == self.before.origin else None

    @contextmanager
    def new_drop(self) -> Iterator[Path]:
        """A draft that then takes the drop's place, once no run is reading that. An equal one changes nothing."""
        with suppress(NothingNewError), ExitStack() as held, replacing(self.drop) as draft:
            yield draft
            if self.drop.exists() and _content(draft) == _content(self.drop):
                raise NothingNewError
            held.enter_context(self.lake.locked(self.study.name))

    def empty_error(self) -> InputError:
        """A source that has lost its permissions, or is being reloaded, looks empty. That must not erase the log."""
        remedy = "Check the query, and who may see the cases. What was fetched before stays as it is."
        return InputError("log.source", f"{self.source.title} gives no cases", remedy)


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
