"""Where the lake, the study files and the Dagster instance are. Free of heavy imports."""

import os
from pathlib import Path

from pmsd_assets.config.study import DEFAULT_CONFIGS, DEFAULT_LAKE

LAKE_VARIABLE, CONFIGS_VARIABLE, SAVED_STUDIES_VARIABLE = ("PMSD_LAKE", "PMSD_CONFIGS", "PMSD_SHOW_SAVED_STUDIES")
REPORTS_VARIABLE = "PMSD_REPORTS_URL"
_INSTANCE_SETTINGS = """\
telemetry:
  enabled: false
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
"""


def lake_folder(given: str | Path | None = None) -> Path:
    return Path(given or os.environ.get(LAKE_VARIABLE) or DEFAULT_LAKE).expanduser().absolute()


def configs_folder() -> Path:
    return Path(os.environ.get(CONFIGS_VARIABLE) or DEFAULT_CONFIGS)


def instance_folder(lake: Path) -> Path:
    """The user's DAGSTER_HOME, or else an instance of our own inside the lake, made if need be."""
    if home := os.environ.get("DAGSTER_HOME"):
        Path(home).mkdir(parents=True, exist_ok=True)
        return Path(home).absolute()
    settings = lake / ".dagster" / "dagster.yaml"
    if not settings.exists():
        settings.parent.mkdir(parents=True, exist_ok=True)
        settings.write_text(_INSTANCE_SETTINGS, encoding="utf-8")
    return settings.parent
