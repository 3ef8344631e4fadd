"""Trying a study's input before anything is written. The results are kept for the run."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pmsd_assets.defs.execution import execute
from pmsd_assets.defs.freshness import Freshness
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.errors import InputError, UnusableWindowError
from pmsd_assets.ingest.events import report_rejections
from pmsd_assets.lake.parts import Cache


@dataclass
class Screening:
    """`stopped` holds, for a window that does not suit the log, the step that fails and why."""

    results: dict[tuple[str, str | None], Outputs] = field(default_factory=dict)
    stopped: dict[str, tuple[Step, UnusableWindowError]] = field(default_factory=dict)


def screen(freshness: Freshness, steps: Sequence[Step], windows: Sequence[str], cache: Cache) -> Screening:
    """Run the stale steps that can find bad input. It is bad, too, if no window suits the log."""
    try:
        for step in (step for step in steps if not freshness.is_across(step)):
            freshness.expected(step, windows[0])
        return _screened(freshness, steps, windows, cache)
    except InputError:
        cache.undo()
        raise


def _screened(freshness: Freshness, steps: Sequence[Step], windows: Sequence[str], cache: Cache) -> Screening:
    study, lake, screening = freshness.study, freshness.lake, Screening()
    at_hand: dict[tuple[str, str | None], Any] = {}

    def asset(name: str, window: str | None) -> Any:
        key = name, window if freshness.makers[name].per_window else None
        return at_hand.get(key) or at_hand.setdefault(key, lake.open(study.name, *key))

    for step in (step for step in steps if step.screens):
        for window in [w for w in windows if w not in screening.stopped] if step.per_window else [None]:
            state = "stale" if cache.refresh else freshness.state(step, window)
            if window and state == "no model" and (stop := freshness.unusable(window)):
                screening.stopped[window] = stop
            if state in ("fresh", "no model"):
                continue
            inputs = {name: asset(name, window) for name in step.inputs if name in freshness.makers}
            try:
                screening.results[step.name, window] = outputs = execute(step, study, window, inputs, lake, cache)
            except UnusableWindowError as error:
                screening.stopped[str(window)] = step, error
                continue
            at_hand |= {(name, window): made for name, made in outputs.items()}
            if "rejected_rows" in outputs:
                report_rejections(outputs["rejected_rows"].table, len(inputs["raw_log"]), study.log)
    if len(screening.stopped) == len(windows):
        errors = [screening.stopped[window][1] for window in windows]
        raise InputError(study.log.path, "; ".join(f"{e.place}: {e.cause}" for e in errors), errors[0].remedy)
    return screening
