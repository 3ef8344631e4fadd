"""All studies of a workspace as one set of Dagster definitions."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import dagster as dg

from pmsd_assets.config.loading import is_study_file, load_study
from pmsd_assets.config.study import Study
from pmsd_assets.defs.assets import study_assets
from pmsd_assets.defs.io_manager import LakeIOManager
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.storage import Lake
from pmsd_assets.sd.model import model_names


def workspace_definitions(configs: Path, lake: Lake, with_saved: bool) -> dg.Definitions:
    """The studies in `configs`; with `with_saved`, also those that were only ever run into the lake."""
    studies, broken = _studies(sorted(filter(is_study_file, configs.glob("*"))))
    for name, saved in _studies(lake.saved_studies() if with_saved else [])[0].items():
        known = studies.get(name, saved)
        studies[name] = known.model_copy(update={"windows": tuple(dict.fromkeys(known.windows + saved.windows))})
    return dg.Definitions(
        assets=[asset for study in studies.values() for asset in study_assets(study)] + _notices(broken),
        resources={"io_manager": LakeIOManager(root=str(lake.root))},
        # A process per asset would pay for the imports again each time.
        executor=dg.in_process_executor,
    )


def _notices(broken: dict[Path, InputError]) -> list[Any]:
    """A study file that does not load stands in the UI as an asset that says why."""
    stems = model_names([path.name for path in broken])
    description = "This study file does not load. The error is in the metadata; mend it, and reload the definitions."
    return [
        dg.AssetSpec(
            ["_broken", stems[path.name]], description=description, metadata={"error": str(error)}, group_name="broken"
        )
        for path, error in broken.items()
    ]


def _studies(files: Iterable[Path]) -> tuple[dict[str, Study], dict[Path, InputError]]:
    """A broken file is reported and skipped, so that it does not hide the others."""
    studies: dict[str, Study] = {}
    broken = {}
    for file in files:
        try:
            study = load_study(file)
            if study.name in studies:
                raise InputError(str(file), f"another study is named {study.name!r} too", "Rename one.")
            studies[study.name] = study
        except InputError as error:
            logger.warning(f"Study skipped. {error}")
            broken[file] = error
    return studies, broken
