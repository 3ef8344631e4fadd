"""Trying a study's input before anything is written. The results are kept for the run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pmsd_assets.defs.execution import execute
from pmsd_assets.defs.freshness import Freshness
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.errors import InputError, UnusableWindowError
from pmsd_assets.lake.storage import Artefact, Stored
from pmsd_assets.logs.events import report_rejections


@dataclass
class Screening:
    """`stopped` holds, for a window that does not suit the log, the step that fails and why."""

    results: dict[tuple[str, str | None], Outputs] = field(default_factory=dict)
    stopped: dict[str, tuple[Step, UnusableWindowError]] = field(default_factory=dict)


def screen(freshness: Freshness, steps: Sequence[Step], windows: Sequence[str], force: bool) -> Screening:
    """Run the stale steps that can find bad input. It is bad, too, if no window suits the log."""
    study, lake, screening = freshness.study, freshness.lake, Screening()
    at_hand: dict[tuple[str, str | None], Artefact | Stored] = {}

    def asset(name: str, window: str | None) -> Artefact | Stored:
        key = name, window if freshness.makers[name].per_window else None
        return at_hand.get(key) or at_hand.setdefault(key, lake.open(study.name, *key))

    for step in (step for step in steps if step.screens):
        for window in [w for w in windows if w not in screening.stopped] if step.per_window else [None]:
            state = "stale" if force else freshness.state(step, window)
            if window and state == "no model" and (stop := freshness.unusable(window)):
                screening.stopped[window] = stop
            if state in ("fresh", "no model"):
                continue
            inputs = {name: asset(name, window) for name in step.inputs if name in freshness.makers}
            try:
                screening.results[step.name, window] = outputs = execute(
                    step, study, window, inputs, None if force else lake
                )
            except UnusableWindowError as error:
                screening.stopped[str(window)] = step, error
                continue
            at_hand |= {(name, window): made for name, made in outputs.items()}
            if "rejected_rows" in outputs:
                report_rejections(outputs["rejected_rows"].table, len(inputs["raw_log"].table), study.log)
    if len(screening.stopped) == len(windows):
        errors = [screening.stopped[window][1] for window in windows]
        raise InputError(study.log.path, "; ".join(f"{e.place}: {e.cause}" for e in errors), errors[0].remedy)
    return screening
