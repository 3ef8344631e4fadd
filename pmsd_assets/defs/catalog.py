"""All studies of a workspace as one set of Dagster definitions."""

from collections.abc import Iterable
from pathlib import Path

import dagster as dg

from pmsd_assets.config.loading import is_study_file, load_study
from pmsd_assets.config.study import Study
from pmsd_assets.defs.assets import study_assets
from pmsd_assets.defs.io_manager import LakeIOManager
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.storage import Lake


def workspace_definitions(configs: Path, lake: Lake, with_saved: bool) -> dg.Definitions:
    """The studies in `configs`; with `with_saved`, also those that were only ever run into the lake."""
    studies = _studies(sorted(filter(is_study_file, configs.glob("*"))))
    for name, saved in _studies(lake.saved_studies() if with_saved else []).items():
        known = studies.get(name, saved)
        studies[name] = known.model_copy(update={"windows": tuple(dict.fromkeys(known.windows + saved.windows))})
    return dg.Definitions(
        assets=[asset for study in studies.values() for asset in study_assets(study)],
        resources={"io_manager": LakeIOManager(root=str(lake.root))},
        # A process per asset would pay for the imports again each time.
        executor=dg.in_process_executor,
    )


def _studies(files: Iterable[Path]) -> dict[str, Study]:
    """A broken file is reported and skipped, so that it does not hide the others."""
    studies: dict[str, Study] = {}
    for file in files:
        try:
            study = load_study(file)
            if study.name in studies:
                raise InputError(str(file), f"another study is named {study.name!r} too", "Rename one.")
            studies[study.name] = study
        except InputError as error:
            logger.warning(f"Study skipped. {error}")
    return studies
