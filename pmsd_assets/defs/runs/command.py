"""`pmsd run`: a study's stale assets, materialised in this process and recorded in the Dagster instance."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import cached_property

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

OnAnswer = Callable[[ScenarioRunner], None]
_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass
class RunResult:
    """What a run did, and what is there after it.

    Attributes:
        study: The settings.
        windows: The windows that were asked for.
        written: The assets that this run wrote, each with its window.
        current: By asset and window, all that is up to date after it.
        checks: The outcome of each check, with its window.
        skipped: The windows without a model, and why.
        failures: The message of each step or blocking check that failed.
        bad_input: Whether a failure is the fault of the log or the settings.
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
    on_answer: OnAnswer | None = None,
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


def _answer_first(trial: Trial, window: str, on_answer: OnAnswer) -> None:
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


class _Launcher:
    """Starts Dagster runs. The instance is slow to open, so that waits until there is something to run."""

    def __init__(self, scope: StudyScope, freshness: Freshness, closing: ExitStack) -> None:
        self._scope = scope
        self._freshness = freshness
        self._closing = closing

    @cached_property
    def _definitions(self) -> dg.Definitions:
        return asset_definitions(self._scope)

    @cached_property
    def _instance_and_tags(self) -> tuple[dg.DagsterInstance, dict[str, str]]:
        return self._closing.enter_context(command_instance(self._freshness.lake.root, self._scope.study.name))

    def run(self, selection: dg.AssetSelection, window: str | None) -> dg.ExecuteInProcessResult:
        definitions = self._definitions
        instance, tags = self._instance_and_tags
        with signals_kept():
            return dg.materialize(
                [*(definitions.assets or []), *(definitions.asset_checks or [])],  # type: ignore[list-item]
                selection=selection,
                partition_key=window,
                instance=instance,
                resources=definitions.resources,
                run_config=_QUIET,
                raise_on_error=False,
                tags=tags,
            )


def _bring_up(result: RunResult, scope: StudyScope, freshness: Freshness, steps: list[Step]) -> None:
    """A Dagster run has one partition, so there is one for the log, one per window, and one across the windows."""
    with ExitStack() as closing:
        launcher = _Launcher(scope, freshness, closing)

        def succeeds(chosen: list[Step], window: str | None) -> bool:
            selection = _still_to_do(scope, freshness, chosen, window)
            if selection is None:
                return True
            run = launcher.run(selection, window)
            _record(result, run, freshness, window)
            return run.success

        of_the_log = [step for step in steps if not step.per_window and not step.across_windows]
        if not succeeds(of_the_log, None):
            return
        has_a_model = False
        # The UI shows the latest window first, so that of the answers goes last.
        answering = default_window(result.windows)
        for window in sorted(result.windows, key=lambda window: window == answering):
            of_the_window = [step for step in steps if step.per_window]
            is_skipped = window in result.skipped
            if is_skipped:
                of_the_window = _still_possible(scope, freshness, of_the_window, window)
            if succeeds(of_the_window, window) and not is_skipped:
                has_a_model = True
        if has_a_model:
            succeeds([step for step in steps if step.across_windows], None)


def _still_possible(scope: StudyScope, freshness: Freshness, steps: list[Step], window: str) -> list[Step]:
    """In a window without a model, the steps that do not need the one that found it unusable."""
    stop = freshness.unusable(window)
    if not stop:
        return steps
    stopped_step = stop[0]
    return [step for step in steps if stopped_step not in (step, *scope.upstream(step))]


def _still_to_do(
    scope: StudyScope, freshness: Freshness, steps: list[Step], window: str | None
) -> dg.AssetSelection | None:
    """The assets of the stale steps, and the checks that the fresh ones still lack. None if there is neither."""
    stale = [step for step in steps if scope.cache.refresh or not freshness.is_done(step, window)]
    fresh = [step for step in steps if step not in stale]
    unchecked = [check for check in freshness.checks_of(*fresh) if not freshness.outcome(check, window)]
    if not stale and not unchecked:
        return None
    asset_keys = [scope.key(name) for step in stale for name in step.outputs]
    check_keys = [check.check.key for check in unchecked]
    return dg.AssetSelection.assets(*asset_keys) | dg.AssetSelection.checks(*check_keys)


def _record(result: RunResult, run: dg.ExecuteInProcessResult, freshness: Freshness, window: str | None) -> None:
    for event in run.all_events:
        if event.is_step_materialization and event.asset_key:
            result.written.add((event.asset_key.path[-1], event.partition))
    names = {step.definition.op.name: step.name for step in freshness.steps}
    names |= {check.definition.op.name: check.check.asset_key.path[-1] for check in freshness.checks}
    for event in (event for event in run.all_events if event.is_step_failure):
        error = event.step_failure_data.error
        ours = event.step_failure_data.user_failure_data
        while error and error.cause:
            error = error.cause
        message = error.message.strip() if error else "failed"
        if ours and ADVICE in ours.metadata:
            message = str(ours.metadata[ADVICE].value)
            result.bad_input = True
        elif ours:
            message = ours.description or message
        result.failures[names[str(event.step_key)], window] = message
    if not run.success and not result.failures:
        result.failures["run", window] = "it failed outside its steps; see it in `pmsd ui`"


def _take_stock(result: RunResult, freshness: Freshness, steps: list[Step]) -> None:
    for step in steps:
        windows = result.windows if step.per_window else [None]
        for window in windows:
            is_current = False
            for name in step.outputs:
                if stored := freshness.fresh(name, window):
                    result.current[name, window] = stored
                    is_current = True
            outcomes = freshness.outcomes([step], window)
            if is_current:
                result.checks += [(window, outcome) for outcome in outcomes]
    with suppress(OSError):
        freshness.note_files()
