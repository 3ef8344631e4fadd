"""`pmsd run`: a study's stale assets, materialised in this process and recorded in the Dagster instance."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

import dagster as dg

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.catalog import asset_definitions, define_assets
from pmsd_assets.defs.common import expectations
from pmsd_assets.defs.common.freshness import Freshness, Outcome
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.stamping import ADVICE
from pmsd_assets.defs.common.step import Place, Step
from pmsd_assets.defs.runs.instance import command_instance
from pmsd_assets.defs.runs.trial import Trial, tried_and_held
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.lake import last_run
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Lake, Stored
from pmsd_assets.sdlog.window_selection import default_window
from pmsd_assets.stopping import signals_kept
from pmsd_assets.whatif.answers import ScenarioRunner
from pmsd_assets.whatif.assets import runner_inputs, scenario_runner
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
    on_answer: Callable[[ScenarioRunner], None] | None = None,
) -> RunResult:
    """Bring assets up to date. Bad input raises before anything is written.

    Args:
        study: The settings.
        lake: Where the assets are stored.
        windows: By default the study's.
        select: Assets, which bring all that they need; by default every one.
        force: Compute what is fresh too.
        on_answer: If the forecast has to be made anew, this gets it as soon as it is there, before the other assets.
    """
    windows = tuple(dict.fromkeys(windows)) or study.windows
    study = study.with_windows(windows)
    scope = define_assets(StudyScope(study, lake, lake.cache(study.name, refresh=force)))
    steps = _selected(scope, select)
    if not lake.has(study.name, "raw_log") or force:
        expectations.prepare()
    with tried_and_held(scope, steps, windows, save_as=study) as trial:
        if trial.calls.made:
            expectations.prepare()
        result = RunResult(study, windows, skipped=trial.skipped)
        if on_answer and scope.steps.get("scenarios") in steps:
            _answer_first(trial, default_window(windows), on_answer)
        scope.prepared = trial.calls.made
        trial.calls.assets.clear()
        _bring_up(result, scope, trial.freshness, steps)
        _take_stock(result, trial.freshness, steps)
        is_blocked = any(outcome.blocking and not outcome.passed for _, outcome in result.checks)
        if not result.failures and not is_blocked:
            last_run.note_run(lake, study.name, trial.basis, result.current)
    return result


def _selected(scope: StudyScope, select: Sequence[str]) -> list[Step]:
    names = [name.removeprefix(f"{scope.study.name}/") for name in select]
    for name in names:
        if name not in scope.makers:
            raise InputError("--select", f"the study has no asset {name!r}", suggest(name, scope.makers))
    return scope.steps_for(names) if names else list(scope.steps.values())


def _answer_first(trial: Trial, window: str, on_answer: Callable[[ScenarioRunner], None]) -> None:
    scope = trial.calls.scope
    is_fresh = not scope.cache.refresh and trial.freshness.fresh("scenarios", window)
    if is_fresh or window in trial.skipped:
        return
    try:
        assets = {name: trial.calls.asset(name, window) for name in ("verdicts", *runner_inputs(scope.study))}
        on_answer(scenario_runner(assets, Window.parse(window), scope.study))
    except (OSError, StoppedWorkerError):
        raise
    except Exception:  # The Dagster run meets the same fault, and records and reports it.
        return


def _bring_up(result: RunResult, scope: StudyScope, freshness: Freshness, steps: list[Step]) -> None:
    """A Dagster run has one partition, so there is one for the log, one per window, and one across the windows."""
    with ExitStack() as closing:
        launch = None

        def succeeds(chosen: list[Step], window: str | None) -> bool:
            nonlocal launch
            stale = [step for step in chosen if scope.cache.refresh or not freshness.is_done(step, window)]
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
            possible = (step for step in steps if not (stop and stop[0] in (step, *scope.upstream(step))))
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
