"""Trying a study's input before anything is written. The results are kept for the run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from pmsd_assets.config.study import Study
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.errors import InputError, UnusableWindowError
from pmsd_assets.logs.events import report_rejections


@dataclass
class Screening:
    """`stopped` holds, for a window that does not suit the log, the step that fails and why."""

    results: dict[tuple[str, str | None], Outputs] = field(default_factory=dict)
    stopped: dict[str, tuple[Step, UnusableWindowError]] = field(default_factory=dict)

    def outputs(self, window: str | None) -> Outputs:
        own = (outputs for (_, at), outputs in self.results.items() if at in (None, window))
        return {name: artefact for outputs in own for name, artefact in outputs.items()}


def screen(study: Study, steps: Sequence[Step], windows: Sequence[str]) -> Screening:
    """Run the steps that can find bad input. It is bad, too, if no window suits the log."""
    screening = Screening()
    for step in (step for step in steps if step.screens):
        for window in [w for w in windows if w not in screening.stopped] if step.per_window else [None]:
            known = screening.outputs(window)
            try:
                screening.results[step.name, window] = outputs = step(study, window, known)
            except UnusableWindowError as error:
                screening.stopped[str(window)] = step, error
                continue
            if "rejected_rows" in outputs:
                report_rejections(outputs["rejected_rows"].table, len(known["raw_log"].table), study.log)
    if len(screening.stopped) == len(windows):
        errors = [screening.stopped[window][1] for window in windows]
        raise InputError(study.log.path, "; ".join(f"{e.place}: {e.cause}" for e in errors), errors[0].remedy)
    return screening
