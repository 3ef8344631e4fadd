"""Bringing a study's drop up to date with its source, and remembering when that was."""

import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib import import_module
from importlib.util import find_spec

from pmsd_assets import progress
from pmsd_assets.config.locations import location
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.stamps import digest
from pmsd_assets.lake.storage import Lake
from pmsd_assets.lake.studies import with_drop_in
from pmsd_assets.sources.job import Cursor, Job
from pmsd_assets.whatif.spans import time_span

Fetcher = Callable[[Job], Cursor]
# By kind, the module whose `fetch` serves it, and the library that this needs.
_MODULES = {
    "sql": ("sql", "sqlalchemy"),
    "asset": ("sql", "sqlalchemy"),
    "jira": ("jira", "dlt"),
    "github": ("github", "dlt"),
}
_NOTE = ".state/source.json"
_JUST_NOW_SECONDS = 60


@dataclass(frozen=True)
class Fetched:
    """The last fetch that was completed. Times are in seconds since 1970.

    Attributes:
        basis: A digest of the settings that decided what it fetched.
        at: When it began.
        whole_at: When the last one began that took everything.
        cursor: Where the next goes on from.
    """

    basis: str
    at: float
    whole_at: float
    cursor: Cursor


def with_news(study: Study, lake: Lake, in_full: bool = False) -> Study:
    """The study with its drop as `log.path`, after a look for news. A study of files stays as it is."""
    study = with_drop_in(lake, study)
    source = study.log.source
    if source and not source.is_loaded_by_dagster:
        fetch(study, lake, in_full)
    elif source:
        _require_loaded(study, lake)
    return study


def fetch(study: Study, lake: Lake, in_full: bool = False, fetcher: Fetcher | None = None) -> None:
    """Bring the drop up to date. If that fails, the drop and the note on it stay as they were.

    Args:
        study: It has a source, and its drop as `log.path`.
        lake: Where the drop lies.
        in_full: Fetch everything, even if `refresh` has not passed since that was last done.
        fetcher: By default that of the source's kind.
    """
    source = study.log.source
    assert source
    lake.require_usable()
    fetcher = fetcher or _fetcher_of(source.kind)
    with lake.locked(study.name, "fetch"):
        began = time.time()
        last = last_fetch(study, lake)
        if in_full or (last and began - last.whole_at >= Window.parse(source.refresh).length.total_seconds()):
            last = None
        try:
            cursor = fetcher(Job(study, lake, _basis(study), last.cursor if last else Cursor()))
        finally:
            progress.clear()
        whole_at = last.whole_at if last and not cursor.is_whole else began
        lake.write_note(study.name, _NOTE, json.dumps(asdict(Fetched(_basis(study), began, whole_at, cursor))))


def last_fetch(study: Study, lake: Lake) -> Fetched | None:
    """None if there was none with today's settings, or its drop is gone."""
    if not study.log.source:
        return None
    try:
        note = json.loads(lake.read_note(study.name, _NOTE) or "")
        last = Fetched(**note | {"cursor": Cursor(**note["cursor"])})
    except (ValueError, KeyError, TypeError):
        return None
    return last if last.basis == _basis(study) and location(study.log.path).exists() else None


def age_sentence(study: Study, lake: Lake) -> str:
    """Such as `The log was fetched from GitHub's a/b 3.5 hours ago.`; '' for a study of files."""
    last = last_fetch(study, lake)
    if not (last and study.log.source):
        return ""
    seconds = time.time() - last.at
    when = "just now" if seconds < _JUST_NOW_SECONDS else f"{time_span(seconds / 3600)} ago"
    return f"The log was fetched from {study.log.source.title} {when}."


def _basis(study: Study) -> str:
    source = study.log.source
    assert source
    # Columns that the study names are fetched even if they look like free text.
    return digest(source.model_dump(exclude_defaults=True, exclude={"every", "refresh"}), study.log.columns.named())


def _fetcher_of(kind: str) -> Fetcher:
    module, library = _MODULES[kind]
    if not find_spec(library):
        extra = "trackers" if library == "dlt" else "sql"
        raise InputError("log.source", f"{kind} needs an extra", f"Install PMSD with it: pip install '.[{extra}]'.")
    fetcher: Fetcher = import_module(f"{__package__}.{module}").fetch
    return fetcher


def _require_loaded(study: Study, lake: Lake) -> None:
    if not last_fetch(study, lake):
        remedy = f"Materialise {study.name}/drops in your Dagster project; or add url_env and table."
        raise InputError("log.source.asset", "only its own project can load it, and has not yet", remedy)
    logger.info(age_sentence(study, lake))
