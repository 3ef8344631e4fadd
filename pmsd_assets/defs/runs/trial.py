"""What a command does before it writes: it takes the study's lock, and tries the steps that can find bad input."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from pmsd_assets import progress
from pmsd_assets.config.study import Study
from pmsd_assets.config.study_files import dump_study
from pmsd_assets.defs.common.freshness import Freshness
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.step import Place, Step
from pmsd_assets.defs.runs.direct import DirectCalls
from pmsd_assets.errors import InputError, UnusableWindowError, logger
from pmsd_assets.ingest.events import report_rejections
from pmsd_assets.lake import last_run
from pmsd_assets.lake.atomic_writes import remove_abandoned_drafts
from pmsd_assets.workers import StoppedWorkerError

# The step at which a window turned out not to suit the log, and why.
_Stop = tuple[Step, UnusableWindowError]


@dataclass(frozen=True)
class Trial:
    """The input is sound.

    Attributes:
        calls: They hold what the trial computed.
        freshness: Of the study's assets in the lake.
        skipped: By window that does not suit the log, the reason.
        basis: What the study's files and settings were before anything was read.
    """

    calls: DirectCalls
    freshness: Freshness
    skipped: dict[str, InputError]
    basis: last_run.Basis


@contextmanager
def tried_and_held(scope: StudyScope, steps: list[Step], windows: Sequence[str], save_as: Study) -> Iterator[Trial]:
    """Hold the study for a command. Bad input raises first, and leaves the lake as it was.

    Args:
        scope: The study, with its lake.
        steps: Those that the command needs.
        windows: The windows in which it needs them.
        save_as: The study to keep in the lake for the UI, since the scope's may be only a variant of it.
    """
    lake = scope.lake
    assert lake
    name = scope.study.name
    lake.require_usable()
    logger.debug(f"reading {scope.study.log.path}")
    with ExitStack() as held:
        # A new study has no folder to lock, and bad input must not leave one.
        is_known = (lake.root / name).exists()
        if is_known:
            held.enter_context(lake.locked(name))
        calls = DirectCalls(scope)
        freshness = calls.freshness
        assert freshness
        try:
            basis = last_run.Basis.of(scope.study, sorted({place for step in steps for place in step.files}))
            held.enter_context(progress.planned(_stale(freshness, steps, windows)))
            stops = _try_the_input(calls, freshness, steps, windows)
        except StoppedWorkerError:  # The input is not at fault, so the parts that are made stay.
            raise
        except InputError:
            scope.cache.undo()
            raise
        lake.save_study(name, dump_study(save_as.with_windows(windows)))
        if not is_known:
            held.enter_context(lake.locked(name))
        remove_abandoned_drafts(lake.root / name)
        for window, (step, error) in stops.items():
            freshness.note_fault(step, window, error)
        yield Trial(calls, freshness, {window: error for window, (_, error) in stops.items()}, basis)


def _stale(freshness: Freshness, steps: list[Step], windows: Sequence[str]) -> Iterator[Place]:
    """The steps that the progress bar stands for."""
    for step in steps:
        for name, window in {step.place(window) for window in windows}:
            stored = freshness.stored(step.outputs[0], window)
            if step.across_windows or not stored or stored.stamp != freshness.expected(step, window):
                yield name, window


def _try_the_input(
    calls: DirectCalls, freshness: Freshness, steps: list[Step], windows: Sequence[str]
) -> dict[str, _Stop]:
    """Gives the windows that do not suit the log. If none does, that is bad input."""
    for step in steps:
        if not step.across_windows:
            freshness.expected(step, windows[0])  # finds a file that is missing
    stops: dict[str, _Stop] = {}
    for step in steps:
        if not step.finds_bad_input:
            continue
        if not step.per_window:
            _try_on_the_log(calls, step)
            continue
        for window in windows:
            if window not in stops and (stop := _stop_in(window, step, calls, freshness)):
                stops[window] = stop
    if len(stops) == len(windows):
        errors = [stops[window][1] for window in windows]
        causes = "; ".join(f"{error.place}: {error.cause}" for error in errors)
        raise InputError(calls.scope.study.log.path, causes, errors[0].remedy)
    return stops


def _try_on_the_log(calls: DirectCalls, step: Step) -> None:
    calls.asset(step.name, None)
    made = calls.made.get((step.name, None), {})
    if "rejected_rows" in made:
        report_rejections(made["rejected_rows"].table, made["event_log"].facts["rows_read"], calls.scope.study.log)


def _stop_in(window: str, step: Step, calls: DirectCalls, freshness: Freshness) -> _Stop | None:
    if not calls.scope.cache.refresh and freshness.state(step, window) == "no model":
        return freshness.unusable(window)
    try:
        calls.asset(step.name, window)
    except UnusableWindowError as error:
        return step, error
    return None
