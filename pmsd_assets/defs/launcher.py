"""Dagster runs inside this process, recorded in the instance that `pmsd ui` opens."""

from typing import Self

import dagster as dg

from pmsd_assets.config.study import Study
from pmsd_assets.defs.assets import Journal, op_name, study_assets
from pmsd_assets.defs.io_manager import LakeIOManager
from pmsd_assets.defs.places import instance_folder
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.lake.storage import Lake

Place = tuple[str, str | None]
_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


class Launcher:
    def __init__(self, study: Study, lake: Lake, screened: dict[Place, Outputs], force: bool) -> None:
        self.study, self.lake, self.journal = study, lake, Journal(screened, force)
        self.assets = study_assets(study, self.journal)
        self.instance = dg.DagsterInstance.from_config(str(instance_folder(lake.root)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.instance.dispose()

    @property
    def met_bad_input(self) -> bool:
        return bool(self.journal.input_errors)

    def materialise(self, steps: list[Step], window: str | None) -> tuple[set[Place], dict[Place, str]]:
        """What was written, and why each step that failed did."""
        run = dg.materialize(
            self.assets,
            selection=[dg.AssetKey([self.study.name, name]) for step in steps for name in step.outputs],
            partition_key=window,
            instance=self.instance,
            resources={"io_manager": LakeIOManager(root=str(self.lake.root))},
            run_config=_QUIET,
            raise_on_error=False,
        )
        made = [event.step_materialization_data.materialization for event in run.get_asset_materialization_events()]
        names, failures = {op_name(self.study, step): step.name for step in steps}, {}
        for event in run.get_step_failure_events():
            error = event.step_failure_data.error
            while error and error.cause:
                error = error.cause
            message = error.message.strip() if error else "failed"
            failures[names[str(event.step_key)], window] = message.removeprefix(
                "dagster._core.definitions.events.Failure: "
            )
        return {(asset.asset_key.path[-1], asset.partition) for asset in made}, failures
