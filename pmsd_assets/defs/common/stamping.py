"""What happens around an asset's or a check's function when Dagster runs it."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import dagster as dg

from pmsd_assets.defs.common.freshness import Freshness
from pmsd_assets.defs.common.metadata import check_result, inert, metadata_of
from pmsd_assets.defs.common.step import Outputs, Step, stamps_of
from pmsd_assets.defs.common.study_steps import StudySteps
from pmsd_assets.errors import InputError, UnusableWindowError, logger

# A run with this tag leaves fresh assets as they are, and passes over a window that does not suit the log.
UNATTENDED_TAG = "pmsd/unattended"
# The key of a failure's metadata that tells bad input from other failures.
ADVICE = "what to do"


@contextmanager
def without_dagster_notices() -> Iterator[None]:
    """Dagster calls checks per partition a preview, and data versions a beta."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.PreviewWarning)
        warnings.simplefilter("ignore", dg.BetaWarning)
        yield


def materialisation_events(
    scope: StudySteps, step: Step, context: dg.AssetExecutionContext, inputs: dict[str, Any]
) -> Iterator[dg.Output]:
    window = context.partition_key if step.per_window else None
    logger.debug(f"{step.name} [{window}]" if window else step.name)
    # Dagster stores an output while this generator waits, so the lock covers the writing too.
    with _entered(scope, step, window) as freshness:
        # Dagster blocks within a run only, and only by the checks that the run selects.
        if failed := freshness.failed_upstream(step, window):
            reason = f"Blocked by the check {failed.name} of {failed.asset}. {failed.message}"
            raise dg.Failure(inert(reason), allow_retries=False)
        try:
            inputs |= _current_windows(freshness, step)
            outputs = _outputs(scope, freshness, step, window, context, inputs)
        except Exception as error:
            with suppress(OSError):
                freshness.note_fault(step, window, error)
            if not isinstance(error, InputError):
                raise
            if not (isinstance(error, UnusableWindowError) and UNATTENDED_TAG in context.run.tags):
                raise dg.Failure(inert(str(error)), {ADVICE: str(error)}, allow_retries=False) from None
            context.log.warning(str(error))
            return
        for name in step.outputs:
            key = scope.key(name)
            asset = outputs[name]
            if key not in context.selected_asset_keys:
                # The outputs of one step belong together: a check of one may have to stop the readers of another.
                freshness.lake.write(scope.study.name, name, window, asset)
                continue
            with without_dagster_notices():
                shown = metadata_of(name, inputs | outputs, window)
                output = dg.Output(asset, context.output_for_asset_key(key), shown, dg.DataVersion(asset.stamp))
            yield output
        if freshness.is_unrecorded(step, window):
            freshness.note_unrecorded(step, window, False)
        if step.files:
            freshness.note_files()


def check_events(scope: StudySteps, check: Step, context: Any, inputs: dict[str, Any]) -> Iterator[Any]:
    window = context.partition_key if check.per_window else None
    with _entered(scope, check, window) as freshness:
        known = freshness.outcome(check, window) if UNATTENDED_TAG in context.run.tags else None
        yield check_result(known if known and known.passed else freshness.run_check(check, window, inputs))


@contextmanager
def _entered(scope: StudySteps, step: Step, window: str | None) -> Iterator[Freshness]:
    """A step without a window has the study to itself. One with a window only keeps out its twin in another run."""
    assert scope.lake
    name = scope.study.name
    is_command = scope.prepared is not None
    with ExitStack() as locks:
        if window:
            locks.enter_context(scope.lake.locked(name, f"{step.name}.{window}"))
        elif not is_command:
            locks.enter_context(scope.lake.locked(name))
        if not is_command:
            # A worker lives through many runs, and what it remembers of the cache may be gone.
            scope.cache = scope.lake.cache(name)
        yield scope.freshness()


def _outputs(
    scope: StudySteps, freshness: Freshness, step: Step, window: str | None, context: Any, inputs: dict[str, Any]
) -> Outputs:
    if prepared := (scope.prepared or {}).pop((step.name, window), None):
        return prepared
    # `pmsd run` selects a fresh step only to record it.
    keeps_fresh = UNATTENDED_TAG in context.run.tags or (scope.prepared is not None and not scope.cache.refresh)
    if keeps_fresh and freshness.state(step, window) == "fresh":
        return {name: freshness.lake.open(scope.study.name, name, window) for name in step.outputs}
    return stamped_outputs(step, window, inputs, context)


def stamped_outputs(step: Step, window: str | None, inputs: dict[str, Any], context: Any = None) -> Outputs:
    # Taken before the files are read: if one changes meanwhile, the result is stale rather than wrong.
    stamp = step.stamp(window, stamps_of(inputs))
    return {name: replace(asset, stamp=stamp) for name, asset in step.compute(window, inputs, context).items()}  # type: ignore[type-var]


def _current_windows(freshness: Freshness, step: Step) -> dict[str, Any]:
    """An asset across windows must not mix old ones with new."""
    current = {name: freshness.fresh_windows(name) for name in step.across_windows}
    if current and not any(current.values()):
        cause = "no window has a current model"
        remedy = "Materialise one with all that it needs."
        raise UnusableWindowError(freshness.study.name, cause, remedy)
    return current
