"""The Dagster instance that `pmsd run` records its runs in, and `pmsd ui` opens."""

import os
from pathlib import Path

import dagster as dg

from pmsd_assets.config.locations import is_remote
from pmsd_assets.config.study import DEFAULT_LAKE
from pmsd_assets.lake.files import draft_beside, locked, remove

STUDY_TAG = "pmsd/study"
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


def instance_folder(lake: Path) -> Path:
    """The user's DAGSTER_HOME; or else one of our own in the lake, or in the default lake if that is on S3."""
    if home := os.environ.get("DAGSTER_HOME"):
        Path(home).mkdir(parents=True, exist_ok=True)
        return Path(home).absolute()
    folder = (Path(DEFAULT_LAKE).absolute() if is_remote(lake) else lake) / ".dagster"
    if not folder.exists():
        # Dagster makes its databases in several steps, so a killed or a second run must not meet them half made.
        draft = draft_beside(folder)
        try:
            draft.mkdir(parents=True)
            (draft / "dagster.yaml").write_text(_SETTINGS, encoding="utf-8")
            dg.DagsterInstance.from_config(str(draft)).dispose()
            draft.rename(folder)
        except OSError:
            if not folder.exists():
                raise
        finally:
            remove(draft)
    return folder


def open_instance(lake: Path) -> dg.DagsterInstance:
    with locked(folder := instance_folder(lake)):
        return dg.DagsterInstance.from_config(str(folder))
