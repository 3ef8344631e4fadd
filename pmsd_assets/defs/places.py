"""Where the lake, the study files and the Dagster instance are. Free of heavy imports."""

import os
from pathlib import Path

from pmsd_assets.config.locations import is_remote, location
from pmsd_assets.config.study import DEFAULT_CONFIGS, DEFAULT_LAKE

LAKE_VARIABLE, CONFIGS_VARIABLE, SAVED_STUDIES_VARIABLE = "PMSD_LAKE", "PMSD_CONFIGS", "PMSD_SHOW_SAVED_STUDIES"
REPORTS_VARIABLE, DASK_VARIABLE = "PMSD_REPORTS_URL", "PMSD_DASK_SCHEDULER"


def lake_folder(given: str | Path | None = None) -> Path:
    place = given or os.environ.get(LAKE_VARIABLE) or DEFAULT_LAKE
    return location(place) if is_remote(place) else Path(place).expanduser().absolute()


def configs_folder() -> Path:
    return Path(os.environ.get(CONFIGS_VARIABLE) or DEFAULT_CONFIGS)
