"""The code location that workspace.yaml names."""

import os

from pmsd_assets.defs.catalog import workspace_definitions
from pmsd_assets.defs.places import SAVED_STUDIES_VARIABLE, configs_folder, lake_folder
from pmsd_assets.lake.storage import Lake

defs = workspace_definitions(configs_folder(), Lake(lake_folder()), bool(os.environ.get(SAVED_STUDIES_VARIABLE)))
