"""`pmsd run`: a study's stale assets, materialised in this process and recorded in the Dagster instance."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

import dagster as dg

from pmsd_assets.config.loading import dump_study
from pmsd_assets.config.study import Study
from pmsd_assets.defs.catalog import asset_definitions, define_assets
from pmsd_assets.defs.common import expectations
from pmsd_assets.defs.common.freshness import Freshness, Outcome
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.stamping import ADVICE, stamped_outputs
from pmsd_assets.defs.common.step import Outputs, Place, Step
from pmsd_assets.defs.runs.instance import command_instance
from pmsd_assets.errors import InputError, UnusableWindowError, logger, suggest
from pmsd_assets.ingest.events import report_rejections
from pmsd_assets.lake import last_run
from pmsd_assets.lake.files import remove_abandoned_drafts
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Lake, Stored
from pmsd_assets.stopping import signals_kept
from pmsd_assets.workers import StoppedWorkerError

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass
class RunResult:
    """By asset and window: what this run wrote, and all that is `current` after it. `skipped` holds the
    windows without a model, and `failures` the message of each step or blocking check that failed.
    """

    study: Study
    windows: Sequence[str]
    written: set[Place] = field(default_factory=set)
    current: dict[Place, Stored | Parted] = field(default_factory=dict)
    checks: list[tuple[str | None, Outcome]] = field(default_factory=list)
    skipped: dict[str, InputError] = field(default_factory=dict)
    failures: dict[Place, str] = field(default_factory=dict)
    bad_input: bool = False


def run_study(
    study: Study,
    lake: Lake,
    windows: Sequence[str] = (),
    select: Sequence[str] = (),
    force: bool = False,
    save_as: Study | None = None,
) -> RunResult:
    """Bring assets up to date. Bad input raises before anything is written.

    Args:
        windows: By default the study's.
        select: Assets, which bring all that they need; by default every one.
        force: Compute what is fresh too.
        save_as: The study to keep in the lake for the UI, if `study` is only a variant of it.
    """
    windows = tuple(dict.fromkeys(windows)) or study.windows
    study = study.with_windows(windows)
    cache, prepared = lake.cache(study.name, refresh=force), dict[Place, Outputs]()
    scope = define_assets(StudyScope(study, lake, cache, prepared))
    lake.require_usable()
    logger.info(f"reading {study.log.path}")
    with ExitStack() as held:
        # A new study has no folder to lock, and bad input must not leave one.
        if is_known := (lake.root / study.name).exists():
            held.enter_context(lake.locked(study.name))
        freshness = scope.freshness()
        steps = _selected(freshness, select)
        if force or freshness.state(steps[0], None) != "fresh":
            expectations.prepare()
        try:
            places = sorted({place for step in steps for place in step.files})
            basis = last_run.basis_of(study, places)
            unusable = _try_the_input(freshness, steps, windows, force, prepared)
        except StoppedWorkerError:  # The input is not at fault, so the parts that are made stay.
            raise
        except InputError:
            cache.undo()
            raise
        lake.save_study(study.name, dump_study((save_as or study).with_windows(windows)))
        if not is_known:
            held.enter_context(lake.locked(study.name))
        remove_abandoned_drafts(lake.root / study.name)
        for window, (step, error) in unusable.items():
            freshness.note_fault(step, window, error)
        result = RunResult(study, windows, skipped={window: error for window, (_, error) in unusable.items()})
        _bring_up(result, scope, freshness, steps)
        _take_stock(result, freshness, steps)
        if not result.failures and all(outcome.passed or not outcome.blocking for _, outcome in result.checks):
            last_run.note_run(lake, study, places, basis, result.current)
    return result


def _selected(freshness: Freshness, select: Sequence[str]) -> list[Step]:
    wanted = []
    for name in (name.removeprefix(f"{freshness.study.name}/") for name in select):
        if name not in freshness.makers:
            raise InputError("--select", f"the study has no asset {name!r}", suggest(name, freshness.makers))
        wanted += [freshness.makers[name], *freshness.upstream(freshness.makers[name])]
    return [step for step in freshness.steps if step in wanted or not select]


def _try_the_input(
    freshness: Freshness, steps: list[Step], windows: Sequence[str], force: bool, prepared: dict[Place, Outputs]
) -> dict[str, tuple[Step, UnusableWindowError]]:
    """Compute the stale steps that can find bad input into `prepared`. Gives the windows that do not suit the log."""
    study, unusable = freshness.study, dict[str, tuple[Step, UnusableWindowError]]()
    for step in (step for step in steps if not step.across_windows):
        freshness.expected(step, windows[0])  # finds a file that is missing

    def value_of(name: str, window: str | None) -> Any:
        maker = freshness.makers[name]
        window = window if maker.per_window else None
        return prepared.get((maker.name, window), {}).get(name) or freshness.lake.open(study.name, name, window)

    for step in (step for step in steps if step.finds_bad_input):
        for window in [window for window in windows if window not in unusable] if step.per_window else [None]:
            state = "stale" if force else freshness.state(step, window)
            if window and state == "no model" and (stop := freshness.unusable(window)):
                unusable[window] = stop
            elif state != "fresh":
                inputs = {name: value_of(name, window) for name in step.inputs}
                try:
                    outputs = prepared[step.name, window] = stamped_outputs(step, window, inputs)
                except UnusableWindowError as error:
                    unusable[str(window)] = step, error
                    continue
                if "rejected_rows" in outputs:
                    report_rejections(
                        outputs["rejected_rows"].table, outputs["event_log"].facts["rows_read"], study.log
                    )
    if len(unusable) == len(windows):
        errors = [unusable[window][1] for window in windows]
        raise InputError(study.log.path, "; ".join(f"{e.place}: {e.cause}" for e in errors), errors[0].remedy)
    return unusable


def _bring_up(result: RunResult, scope: StudyScope, freshness: Freshness, steps: list[Step]) -> None:
    """A Dagster run has one partition, so there is one for the log, one per window, and one across the windows."""
    with ExitStack() as closing:
        launch = None

        def succeeds(chosen: list[Step], window: str | None) -> bool:
            nonlocal launch
            stale = [step for step in chosen if scope.cache.refresh or freshness.state(step, window) != "fresh"]
            fresh = [step for step in chosen if step not in stale]
            unchecked = [check for check in freshness.checks_of(*fresh) if not freshness.outcome(check, window)]
            if not stale and not unchecked:
                return True
            launch = launch or (
                asset_definitions(scope),
                *closing.enter_context(command_instance(freshness.lake.root, scope.study.name)),
            )
            definitions, instance, tags = launch
            assets = dg.AssetSelection.assets(*(scope.key(name) for step in stale for name in step.outputs))
            with signals_kept():
                run = dg.materialize(
                    [*(definitions.assets or []), *(definitions.asset_checks or [])],  # type: ignore[list-item]
                    selection=assets | dg.AssetSelection.checks(*(check.check.key for check in unchecked)),
                    partition_key=window,
                    instance=instance,
                    resources=definitions.resources,
                    run_config=_QUIET,
                    raise_on_error=False,
                    tags=tags,
                )
            _record(result, run, freshness, window)
            return run.success

        def in_window(window: str) -> list[Step]:
            stop = freshness.unusable(window) if window in result.skipped else None
            possible = (step for step in steps if not (stop and stop[0] in (step, *freshness.upstream(step))))
            return [step for step in possible if step.per_window]

        if succeeds([step for step in steps if not step.per_window and not step.across_windows], None):
            done = [window for window in result.windows if succeeds(in_window(window), window)]
            if set(done) - result.skipped.keys():
                succeeds([step for step in steps if step.across_windows], None)


def _record(result: RunResult, run: dg.ExecuteInProcessResult, freshness: Freshness, window: str | None) -> None:
    for event in run.all_events:
        if event.is_step_materialization and event.asset_key:
            result.written.add((event.asset_key.path[-1], event.partition))
    names = {step.definition.op.name: step.name for step in freshness.steps}
    names |= {check.definition.op.name: check.check.asset_key.path[-1] for check in freshness.checks}
    for event in (event for event in run.all_events if event.is_step_failure):
        error, ours = event.step_failure_data.error, event.step_failure_data.user_failure_data
        while error and error.cause:
            error = error.cause
        message = error.message.strip() if error else "failed"
        if ours and ADVICE in ours.metadata:
            message, result.bad_input = str(ours.metadata[ADVICE].value), True
        elif ours:
            message = ours.description or message
        result.failures[names[str(event.step_key)], window] = message
    if not run.success and not result.failures:
        result.failures["run", window] = "it failed outside its steps; see it in `pmsd ui`"


def _take_stock(result: RunResult, freshness: Freshness, steps: list[Step]) -> None:
    for step in steps:
        for window in result.windows if step.per_window else [None]:
            current = {(name, window): stored for name in step.outputs if (stored := freshness.fresh(name, window))}
            result.current |= current
            result.checks += [(window, outcome) for outcome in freshness.outcomes([step], window) if current]
    with suppress(OSError):
        freshness.note_files()
