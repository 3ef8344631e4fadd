"""`pmsd run`: a study's assets, materialised in this process and recorded in the Dagster instance."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pmsd_assets.config.loading import dump_study
from pmsd_assets.config.study import Study
from pmsd_assets.defs.checks import Outcome
from pmsd_assets.defs.pipeline import steps_of, with_upstream
from pmsd_assets.defs.places import instance_folder
from pmsd_assets.defs.screening import screen
from pmsd_assets.defs.step import Step
from pmsd_assets.errors import InputError, logger, suggest
from pmsd_assets.lake.storage import Lake

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass
class RunResult:
    """`written` holds (asset, window); `skipped` the windows without a model, with the reason."""

    study: Study
    windows: Sequence[str]
    written: set[tuple[str, str | None]] = field(default_factory=set)
    skipped: dict[str, InputError] = field(default_factory=dict)
    checks: list[tuple[str | None, Outcome]] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    bad_input: bool = False


def run_study(study: Study, lake: Lake, windows: Sequence[str] = (), select: Sequence[str] = ()) -> RunResult:
    """Materialise the selected assets and all that they need. Bad input raises before anything is written."""
    windows = tuple(dict.fromkeys(windows)) or study.windows
    study = study.model_copy(update={"windows": tuple(dict.fromkeys([*study.windows, *windows]))})
    steps = _selected(study, select)
    lake.require_usable()
    logger.info(f"reading {study.log.path}")
    screening = screen(study, steps, windows)

    import dagster as dg

    from pmsd_assets.defs.assets import Journal, study_assets
    from pmsd_assets.defs.io_manager import LakeIOManager

    journal = Journal(screening.results)
    result = RunResult(study, windows, checks=journal.outcomes)
    result.skipped = {window: error for window, (_, error) in screening.stopped.items()}
    lake.save_study(study.name, dump_study(study))

    def materialise(chosen: list[Step], window: str | None, visible: list[str] | None = None) -> bool:
        if not chosen:
            return True
        run = dg.materialize(
            assets,
            selection=[dg.AssetKey([study.name, name]) for step in chosen for name in step.outputs],
            partition_key=window,
            instance=instance,
            resources={"io_manager": LakeIOManager(root=str(lake.root), windows=visible)},
            run_config=_QUIET,
            raise_on_error=False,
        )
        made = [event.step_materialization_data.materialization for event in run.get_asset_materialization_events()]
        result.written |= {(asset.asset_key.path[-1], asset.partition) for asset in made}
        for event in run.get_step_failure_events():
            error = event.step_failure_data.error
            while error and error.cause:
                error = error.cause
            step = str(event.step_key).rpartition("__")[2] + (f" [{window}]" if window else "")
            result.failures.append(f"{step}: {error.message.strip() if error else 'failed'}")
        return bool(run.success)

    per_window = [step for step in steps if step.per_window]
    across = steps[steps.index(per_window[-1]) + 1 :] if per_window else []
    with dg.DagsterInstance.from_config(str(instance_folder(lake.root))) as instance:
        assets, complete = study_assets(study, journal), []
        if materialise([step for step in steps if step not in (*per_window, *across)], None):
            for window in windows:
                stop = per_window.index(screening.stopped[window][0]) if window in result.skipped else None
                if materialise(per_window[:stop], window) and stop is None:
                    complete.append(window)
        if complete:
            materialise(across, None, complete)
    result.bad_input = bool(journal.input_errors)
    return result


def _selected(study: Study, select: Sequence[str]) -> list[Step]:
    steps = steps_of(study)
    known = [name for step in steps for name in step.outputs]
    wanted = [name.removeprefix(f"{study.name}/") for name in select]
    for name in wanted:
        if name not in known:
            raise InputError("--select", f"the study has no asset {name!r}", suggest(name, known))
    return with_upstream(steps, wanted or known)
