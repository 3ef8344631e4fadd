"""The code location that workspace.yaml names."""

import os

import dagster as dg

from pmsd_assets.config import environment
from pmsd_assets.defs.catalog import merged_definitions
from pmsd_assets.defs.runs.executor import executor
from pmsd_assets.lake.storage import Lake
from pmsd_assets.lake.studies import workspace_studies

environment.set_up_process()
_lake = Lake(environment.lake_folder())
_with_saved = bool(os.environ.get(environment.SAVED_STUDIES_VARIABLE))
_studies, _broken = workspace_studies(environment.configs_folder(), _lake, _with_saved)

defs = dg.Definitions.merge(merged_definitions(_studies.values(), _broken, _lake), dg.Definitions(executor=executor()))
