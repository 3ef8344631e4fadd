"""Studies as Dagster definitions."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import dagster as dg

from pmsd_assets.config.environment import lake_folder
from pmsd_assets.config.study import Study
from pmsd_assets.config.study_files import is_study_file, load_studies, load_target
from pmsd_assets.defs import (
    des_assets,
    devs_assets,
    discovery_assets,
    log_assets,
    model_assets,
    result_assets,
    tracking_assets,
    variable_assets,
    whatif_assets,
)
from pmsd_assets.defs.common.metadata import described
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.stamping import without_dagster_notices
from pmsd_assets.defs.common.step import Step
from pmsd_assets.defs.resources import LakeIOManager
from pmsd_assets.defs.source_assets import drops_asset
from pmsd_assets.defs.triggers import automation_of
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.storage import Lake
from pmsd_assets.sd.stock_flow import model_names


def definitions(study_or_folder: str | Path, lake: str | Path | None = None) -> dg.Definitions:
    """Studies as Dagster definitions, to merge into a project of your own.

    Every asset key, job, sensor and resource key begins with its study's name, and no executor is set.

    Args:
        study_or_folder: A study file, a folder of study files, or one log with every default.
        lake: Where the assets are stored: a folder or `s3://bucket/prefix`. By default `PMSD_LAKE`, or `data_lake`.

    Raises:
        InputError: The one study does not load, or the folder holds none. In a folder, a study that does not
            load becomes an asset below `_broken` that says why.
    """
    path = Path(study_or_folder).expanduser()
    store = Lake(lake_folder(lake))
    if not path.is_dir():
        return study_definitions(load_target(study_or_folder), store)
    if not (files := sorted(filter(is_study_file, path.iterdir()))):
        raise InputError(str(path), "the folder holds no study file", "Write one with `pmsd init LOG`.")
    studies, broken = load_studies(files)
    return merged_definitions(studies.values(), broken, store)


def merged_definitions(studies: Iterable[Study], broken: dict[str, InputError], lake: Lake) -> dg.Definitions:
    """A study that does not load hides no other: it stands in the UI as an asset that says why."""
    loaded = []
    for study in studies:
        try:
            loaded.append(study_definitions(study, lake))
        except InputError as error:
            logger.warning(f"Study {study.name} skipped. {error}")
            broken = broken | {study.name: error}
    stems = model_names(list(broken))
    description = "This study file does not load. The error is in the metadata; mend it, and reload the definitions."
    notices = [
        dg.AssetSpec(["_broken", stems[name]], description=description, metadata={"error": str(e)}, group_name="broken")
        for name, e in broken.items()
    ]
    return dg.Definitions.merge(*loaded, dg.Definitions(notices), dg.Definitions())


def study_definitions(study: Study, lake: Lake) -> dg.Definitions:
    scope = define_assets(StudyScope(study, lake))
    return dg.Definitions.merge(asset_definitions(scope), automation_of(scope))


def asset_definitions(scope: StudyScope) -> dg.Definitions:
    """The assets and checks that `define_assets` has made, with the drops and the IO manager."""
    assert scope.lake
    with without_dagster_notices():
        assets = [_with_descriptions(step) for step in scope.steps.values()]
    checks = [check.definition for check in scope.checks.values()]
    io_manager = dg.IOManagerDefinition.hardcoded_io_manager(LakeIOManager(scope, scope.lake))
    return dg.Definitions(
        [drops_asset(scope), *assets], asset_checks=checks, resources={scope.io_manager_key: io_manager}
    )


def _with_descriptions(step: Step) -> dg.AssetsDefinition:
    (definition,) = dg.map_asset_specs(lambda spec: described(spec, step.code_version), [step.definition])
    return definition


def define_assets(scope: StudyScope) -> StudyScope:
    """Define every asset and check that the study has. They are then in the scope's `steps` and `checks`."""
    with without_dagster_notices():
        for definition in _definitions_of(scope):
            scope.add(definition)
    return scope


def _definitions_of(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    yield from log_assets.raw_log_assets(scope)
    if scope.has_events:
        yield from log_assets.event_log_assets(scope)
        yield from log_assets.clean_log_assets(scope)
    yield from log_assets.finding_assets(scope)
    yield from variable_assets.sd_log_assets(scope)
    yield from variable_assets.model_table_assets(scope)
    yield from discovery_assets.discovery_assets(scope)
    yield from model_assets.diagram_assets(scope)
    yield from whatif_assets.replay_assets(scope)
    yield from model_assets.validation_assets(scope)
    yield from model_assets.history_assets(scope)
    if study.asks_what_if:
        yield from whatif_assets.forecast_assets(scope)
        if scope.has_events:
            yield from whatif_assets.case_assets(scope)
        yield from whatif_assets.scenario_assets(scope)
        yield from tracking_assets.tracking_assets(scope)
    if study.des:
        yield from des_assets.des_assets(scope)
    if study.devs:
        yield from devs_assets.document_assets(scope)
        yield from devs_assets.devs_assets(scope)
    yield from result_assets.result_assets(scope)
