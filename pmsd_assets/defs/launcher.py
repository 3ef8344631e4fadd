"""Dagster runs inside this process, recorded in the instance that `pmsd ui` opens."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import dagster as dg
from sqlalchemy.exc import DBAPIError

from pmsd_assets.config.locations import is_remote
from pmsd_assets.config.study import Study
from pmsd_assets.defs.assets import Journal, drops_asset, plain_name, study_assets
from pmsd_assets.defs.instance import open_instance
from pmsd_assets.defs.io_manager import LakeIOManager
from pmsd_assets.defs.step import Outputs, Place, Step
from pmsd_assets.lake.parts import Cache
from pmsd_assets.lake.storage import Lake

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


class Launcher:
    """Its maker holds the study's lock."""

    def __init__(self, study: Study, lake: Lake, cache: Cache, screened: dict[Place, Outputs]) -> None:
        self.study, self.lake, self.journal = study, lake, Journal(cache, screened)
        self.assets: list[dg.AssetSpec | dg.AssetsDefinition] = [drops_asset(study), *study_assets(study, self.journal)]
        self.tags = {"pmsd/command_line": f"{socket.gethostname()}:{lake.root / study.name}"}
        with _database_faults():
            self.instance = open_instance(lake.root)
            # Under the lock, an earlier run that is still going can only have been killed.
            going = dg.RunsFilter(
                statuses=[dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.NOT_STARTED], tags=self.tags
            )
            for run in [] if is_remote(lake.root) else self.instance.get_runs(going):
                self.instance.report_run_failed(run, "The process was stopped before the run ended.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.instance.dispose()

    def materialise(self, steps: list[Step], window: str | None) -> tuple[set[Place], dict[Place, str]]:
        """What was written, and why each step that failed did."""
        faults = len(self.journal.input_errors)
        with _database_faults():
            run = dg.materialize(
                self.assets,
                selection=[dg.AssetKey([self.study.name, name]) for step in steps for name in step.outputs],
                partition_key=window,
                instance=self.instance,
                resources={"io_manager": LakeIOManager(root=str(self.lake.root))},
                run_config=_QUIET,
                raise_on_error=False,
                tags=self.tags,
            )
        made = [event.step_materialization_data.materialization for event in run.get_asset_materialization_events()]
        names, failures = {plain_name(self.study, step.name): step.name for step in steps}, {}
        said = iter(self.journal.input_errors[faults:])
        for event in run.get_step_failure_events():
            error = event.step_failure_data.error
            while error and error.cause:
                error = error.cause
            message = error.message.strip() if error else "failed"
            is_input = event.step_failure_data.user_failure_data is not None
            failures[names[str(event.step_key)], window] = str(next(said, message)) if is_input else message
        if not run.success and not failures:
            failures[steps[0].name, window] = "the run failed outside its steps; see it in `pmsd ui`"
        return {(asset.asset_key.path[-1], asset.partition) for asset in made}, failures


@contextmanager
def _database_faults() -> Iterator[None]:
    try:
        yield
    except DBAPIError as error:
        raise OSError(f"Dagster cannot record the run: {error.orig}") from None
