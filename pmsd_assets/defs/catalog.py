"""All studies of a workspace as one set of Dagster definitions."""

import os
from pathlib import Path

import dagster as dg

from pmsd_assets.defs.assets import drops_asset, study_assets
from pmsd_assets.defs.automation import automation_of
from pmsd_assets.defs.io_manager import LakeIOManager
from pmsd_assets.defs.loading import workspace_studies
from pmsd_assets.defs.places import DASK_VARIABLE
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.storage import Lake
from pmsd_assets.sd.model import model_names


def workspace_definitions(configs: Path, lake: Lake, with_saved: bool) -> dg.Definitions:
    studies, broken = workspace_studies(configs, lake, with_saved)
    parts = []
    for study in studies.values():
        try:
            parts += [automation_of(study, lake), dg.Definitions(assets=[drops_asset(study), *study_assets(study)])]
        except InputError as error:
            logger.warning(f"Study {study.name} skipped. {error}")
            broken[study.name] = error
    resources = {"io_manager": LakeIOManager(root=str(lake.root))}
    return dg.Definitions.merge(*parts, dg.Definitions(_notices(broken), resources=resources, executor=_executor()))


def _executor() -> dg.ExecutorDefinition:
    if not (address := os.environ.get(DASK_VARIABLE)):
        # A process per asset would pay for the imports again each time.
        return dg.in_process_executor
    try:
        from dagster_dask import dask_executor
    except ImportError:
        raise InputError(DASK_VARIABLE, "Dask needs an extra", "Install PMSD with it: pip install '.[dask]'.") from None
    return dask_executor.configured({"cluster": {"existing": {"address": address}}})


def _notices(broken: dict[str, InputError]) -> list[dg.AssetSpec]:
    """A study file that does not load stands in the UI as an asset that says why."""
    stems = model_names(list(broken))
    description = "This study file does not load. The error is in the metadata; mend it, and reload the definitions."
    return [
        dg.AssetSpec(["_broken", stems[name]], description=description, metadata={"error": str(e)}, group_name="broken")
        for name, e in broken.items()
    ]
