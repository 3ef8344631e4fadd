"""The environment variables that PMSD reads and sets."""

import os
from pathlib import Path

from pmsd_assets.config.locations import is_remote, location

LAKE_VARIABLE = "PMSD_LAKE"
CONFIGS_VARIABLE = "PMSD_CONFIGS"
SAVED_STUDIES_VARIABLE = "PMSD_SHOW_SAVED_STUDIES"
REPORTS_VARIABLE = "PMSD_REPORTS_URL"
# The tag of Dagster ops and runs that names their study.
STUDY_TAG = "pmsd/study"
DEFAULT_LAKE = "data_lake"
DEFAULT_CONFIGS = "configs"


def lake_folder(given: str | Path | None = None) -> Path:
    place = given or os.environ.get(LAKE_VARIABLE) or DEFAULT_LAKE
    return location(place) if is_remote(place) else Path(place).expanduser().absolute()


def configs_folder() -> Path:
    return Path(os.environ.get(CONFIGS_VARIABLE) or DEFAULT_CONFIGS)


def set_up_process() -> None:
    """For processes that are PMSD's own. A notebook or a user's Dagster project keeps its settings."""
    os.environ.setdefault("DAGSTER_DISABLE_TELEMETRY", "1")
    # Our matrices are small: threads only wait for each other, and could change the last digits.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
