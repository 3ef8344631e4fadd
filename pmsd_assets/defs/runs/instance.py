"""The Dagster instance that `pmsd run` records its runs in, and `pmsd ui` opens."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg

from pmsd_assets.config.environment import DEFAULT_LAKE, STUDY_TAG
from pmsd_assets.config.locations import is_remote
from pmsd_assets.defs.runs.connections import kept_open
from pmsd_assets.lake.atomic_writes import draft_beside, move, remove, write_text
from pmsd_assets.lake.locks import locked

_LOCK_FILE = ".pmsd.lock"
_SETTINGS = f"""\
telemetry:
  enabled: false
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
concurrency:
  runs:
    tag_concurrency_limits:
      - key: {STUDY_TAG}
        value:
          applyLimitPerUniqueValue: true
        limit: 1
# A run whose machine died would otherwise hold that place for ever.
run_monitoring:
  enabled: true
  max_runtime_seconds: 7200
"""
_COORDINATOR = """\
run_coordinator:
  module: pmsd_assets.defs.runs.coordinator
  class: StudyRunCoordinator
"""


def instance_folder(lake: Path) -> Path:
    """The user's DAGSTER_HOME; or else one of our own in the lake, or in the default lake if that is on S3."""
    if home := os.environ.get("DAGSTER_HOME"):
        Path(home).mkdir(parents=True, exist_ok=True)
        return Path(home).absolute()
    folder = (Path(DEFAULT_LAKE).absolute() if is_remote(lake) else lake) / ".dagster"
    if not folder.exists():
        _create(folder)
    settings = folder / "dagster.yaml"
    # An instance of an earlier release lacks the coordinator.
    if settings.exists() and "run_coordinator" not in (text := settings.read_text("utf-8")):
        write_text(settings, f"{text.rstrip()}\n{_COORDINATOR}")
    return folder


@contextmanager
def command_instance(lake: Path, study: str) -> Iterator[tuple[dg.DagsterInstance, dict[str, str]]]:
    """The instance, and the tags for this command's runs. The caller holds the study's lock."""
    from sqlalchemy.exc import DBAPIError

    tags = {"pmsd/command_line": f"{socket.gethostname()}:{lake / study}"}
    folder = lake  # for the message, until the instance is there
    try:
        folder = instance_folder(lake)
        with locked(folder / _LOCK_FILE, folder):
            instance = dg.DagsterInstance.from_config(str(folder))
        with instance, kept_open(instance):
            # Under the lock, an earlier run that is still going can only have been killed.
            going = dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.NOT_STARTED], tags=tags)
            for run in [] if is_remote(lake) else instance.get_runs(going):
                instance.report_run_failed(run, "The process was stopped before the run ended.")
            yield instance, tags
    except DBAPIError as error:
        raise OSError(f"{folder}: Dagster cannot record the run ({error.orig})") from None


def _create(folder: Path) -> None:
    """Dagster makes its databases in several steps, so a killed or a second run must not meet them half made."""
    draft = draft_beside(folder)
    try:
        write_text(draft / "dagster.yaml", _SETTINGS + _COORDINATOR)
        dg.DagsterInstance.from_config(str(draft)).dispose()
        move(draft, folder)
    except OSError:
        if not folder.exists():
            raise
    finally:
        remove(draft)
