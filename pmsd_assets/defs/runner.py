"""`pmsd run`: a study's stale assets, materialised in this process and recorded in the Dagster instance."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from pmsd_assets.config.loading import dump_study
from pmsd_assets.config.study import Study
from pmsd_assets.defs.checks import Outcome
from pmsd_assets.defs.freshness import Freshness
from pmsd_assets.defs.pipeline import steps_of, with_upstream
from pmsd_assets.defs.screening import Screening, screen
from pmsd_assets.defs.step import Place, Step
from pmsd_assets.errors import InputError, logger, suggest
from pmsd_assets.lake.files import locked, remove_abandoned_drafts
from pmsd_assets.lake.parts import Cache, Parted
from pmsd_assets.lake.storage import Lake, Stored


@dataclass
class RunResult:
    """By asset and window: what this run wrote, and all that is `current` after it. `skipped` holds the
    windows without a model, and `failures` the message of each step that failed.
    """

    study: Study
    windows: Sequence[str]
    written: set[Place] = field(default_factory=set)
    current: dict[Place, Stored | Parted] = field(default_factory=dict)
    skipped: dict[str, InputError] = field(default_factory=dict)
    failures: dict[Place, str] = field(default_factory=dict)
    bad_input: bool = False

    @property
    def checks(self) -> list[tuple[str | None, Outcome]]:
        return [
            (window, Outcome(**check))
            for (_, window), stored in self.current.items()
            for check in stored.facts.get("checks", [])
        ]


def run_study(
    study: Study, lake: Lake, windows: Sequence[str] = (), select: Sequence[str] = (), force: bool = False
) -> RunResult:
    """Bring the selected assets, and all that they need, up to date. Bad input raises before anything is written."""
    windows = tuple(dict.fromkeys(windows)) or study.windows
    study = study.model_copy(update={"windows": tuple(dict.fromkeys([*study.windows, *windows]))})
    steps = _selected(study, select)
    lake.require_usable()
    logger.info(f"reading {study.log.path}")
    folder, cache = lake.root / study.name, lake.cache(study.name, refresh=force)
    with ExitStack() as held:
        # A new study has no folder to lock, and bad input must not leave one.
        if is_known := folder.exists():
            held.enter_context(locked(folder))
        freshness = Freshness(study, lake, steps_of(study))
        screening = screen(freshness, steps, windows, cache)
        lake.save_study(study.name, dump_study(study))
        if not is_known:
            held.enter_context(locked(folder))
        remove_abandoned_drafts(folder)
        result = RunResult(study, windows, skipped={w: error for w, (_, error) in screening.stopped.items()})
        for window, (step, error) in screening.stopped.items():
            freshness.note_fault(step, window, error)
        _bring_up(result, freshness, steps, screening, cache)
        for step in steps:
            for own in windows if step.per_window else [None]:
                result.current |= {(name, own): found for name in step.outputs if (found := freshness.fresh(name, own))}
        with suppress(OSError):
            for (name, own), message in result.failures.items():
                freshness.note_fault(freshness.makers[name], own, message)
            freshness.note_files()
    return result


def _bring_up(result: RunResult, freshness: Freshness, steps: list[Step], screening: Screening, cache: Cache) -> None:
    """The log's steps, then each window's, then those across windows."""
    with ExitStack() as closing:
        launcher = None

        def succeeds(chosen: list[Step], window: str | None) -> bool:
            nonlocal launcher
            if not (stale := [step for step in chosen if cache.refresh or freshness.state(step, window) != "fresh"]):
                return True
            # Dagster takes longer to import than a run with nothing to do may take.
            from pmsd_assets.defs.launcher import Launcher

            launcher = launcher or closing.enter_context(
                Launcher(result.study, freshness.lake, cache, screening.results)
            )
            written, failures = launcher.materialise(stale, window)
            result.written |= written
            result.failures |= failures
            result.bad_input = bool(launcher.journal.input_errors)
            return not failures

        per_window = [step for step in steps if step.per_window]
        across = [step for step in steps if freshness.is_across(step)]
        if succeeds([step for step in steps if step not in (*per_window, *across)], None):
            stops = {window: per_window.index(step) for window, (step, _) in screening.stopped.items()}
            complete = [w for w in result.windows if succeeds(per_window[: stops.get(w)], w) and w not in stops]
            if complete:
                succeeds(across, None)


def _selected(study: Study, select: Sequence[str]) -> list[Step]:
    steps = steps_of(study)
    known = [name for step in steps for name in step.outputs]
    wanted = [name.removeprefix(f"{study.name}/") for name in select]
    for name in wanted:
        if name not in known:
            raise InputError("--select", f"the study has no asset {name!r}", suggest(name, known))
    return with_upstream(steps, wanted or known)
