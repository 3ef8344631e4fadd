"""Which of a study's assets in the lake are current, and what their checks found."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from pmsd_assets.config.study import Study
from pmsd_assets.defs.common.step import Outputs, Step, stamps_of
from pmsd_assets.errors import InputError, UnusableWindowError
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.stamps import KNOWN_FILES, file_identities
from pmsd_assets.lake.storage import Lake, Stored

State = Literal["fresh", "stale", "missing", "failing", "no model"]
_FILES_NOTE = "files"


@dataclass(frozen=True)
class Outcome:
    """What a check found. `failures` name the expectations that failed, and `rows` are some rows at fault."""

    asset: str
    name: str
    blocking: bool
    passed: bool
    message: str
    failures: list[dict[str, Any]] = field(default_factory=list)
    rows: list[dict[str, str]] = field(default_factory=list)


class Freshness:
    """An asset is fresh if it has the stamp that today's code, settings and files would give it.

    What no table tells is kept in notes: the checks' outcomes, why a step failed, and the digests of the files.
    """

    def __init__(
        self, study: Study, lake: Lake, steps: list[Step], checks: list[Step], upstream: Callable[[Step], list[Step]]
    ) -> None:
        self.study = study
        self.lake = lake
        self.steps = steps
        self.checks = checks
        self.upstream = upstream
        self.makers = {name: step for step in steps for name in step.outputs}
        self._expected: dict[tuple[str, str | None], str] = {}
        KNOWN_FILES.update(self._note(_FILES_NOTE))

    def expected(self, step: Step, window: str | None) -> str:
        window = window if step.per_window else None
        # Which windows are current can change while this object lives.
        if (step.name, window) not in self._expected or step.across_windows:
            inputs: dict[str, Any] = {}
            for name in step.inputs:
                if name in step.across_windows:
                    inputs[name] = stamps_of(self.fresh_windows(name))
                else:
                    inputs[name] = self.expected(self.makers[name], window)
            self._expected[step.name, window] = step.stamp(window, inputs)
        return self._expected[step.name, window]

    def stored(self, asset: str, window: str | None) -> Stored | Parted | None:
        return self.lake.find(self.study.name, asset, window if self.makers[asset].per_window else None)

    def fresh(self, asset: str, window: str | None) -> Stored | Parted | None:
        stored = self.stored(asset, window)
        is_fresh = stored is not None and stored.stamp == self.expected(self.makers[asset], window) and stored.is_whole
        return stored if is_fresh else None

    def fresh_outputs(self, step: Step, window: str | None) -> Outputs | None:
        """All of a step's, or None if any is not fresh."""
        outputs: Outputs = {}
        for name in step.outputs:
            if (stored := self.fresh(name, window)) is None:
                return None
            outputs[name] = stored
        return outputs

    def fresh_windows(self, asset: str) -> dict[str, Stored | Parted]:
        """Of the windows that can be compared. A question alone makes a model, but not the window's profile."""
        modelled = (
            window
            for window in self.study.windows
            if self.fresh("backtest", window) and self.fresh("window_profile", window)
        )
        return {window: stored for window in modelled if (stored := self.fresh(asset, window))}

    def state(self, step: Step, window: str | None) -> State:
        window = window if step.per_window else None
        if self.fresh_outputs(step, window):
            return "failing" if self.failure(step, window) else "fresh"
        stop = self.unusable(window) if window else None
        if stop and stop[0] in (step, *self.upstream(step)):
            return "no model"
        if self.failure(step, window):
            return "failing"
        was_stored = any(self.lake.has(self.study.name, name, window) for name in step.outputs)
        return "stale" if was_stored else "missing"

    def is_done(self, step: Step, window: str | None) -> bool:
        """Whether a run has nothing left to do for it."""
        return self.state(step, window) == "fresh" and not self.is_unrecorded(step, window)

    def is_unrecorded(self, step: Step, window: str | None) -> bool:
        """Whether a question stored its assets, so that Dagster has not heard of them yet."""
        return bool(self._note(step.name, window).get("unrecorded"))

    def note_unrecorded(self, step: Step, window: str | None, is_unrecorded: bool = True) -> None:
        self._keep({"unrecorded": is_unrecorded}, step.name, window)

    def unusable(self, window: str) -> tuple[Step, UnusableWindowError] | None:
        """The step at which a window turned out not to suit the log, if nothing has changed since."""
        for step in (step for step in self.steps if step.finds_bad_input and step.per_window):
            if arguments := self._fault(step, window).get("unusable"):
                return step, UnusableWindowError(*arguments)
        return None

    def failure(self, step: Step, window: str | None) -> str | None:
        """Why the step failed, or a blocking check of it, with today's input."""
        if not self.fresh_outputs(step, window):
            return self._fault(step, window).get("message")
        outcomes = (self.outcome(check, window) for check in self.checks_of(step) if check.check.blocking)
        return next((outcome.message for outcome in outcomes if outcome and not outcome.passed), None)

    def checks_of(self, *steps: Step) -> list[Step]:
        return [check for check in self.checks if self.makers[check.check.asset_key.path[-1]] in steps]

    def outcome(self, check: Step, window: str | None, run: bool = False) -> Outcome | None:
        """What a check found in the tables that are stored now. With `run`, it looks if it has not yet."""
        window = window if check.per_window else None
        inputs = {name: self.stored(name, window) for name in check.inputs}
        if None in inputs.values():
            return None
        note = self._note(check.name, window)
        if note.get("stamp") == check.stamp(window, stamps_of(inputs)):
            return Outcome(**note["outcome"])
        return self.run_check(check, window, inputs) if run else None

    def outcomes(self, steps: list[Step], window: str | None, run: bool = False) -> Iterator[Outcome]:
        return filter(None, (self.outcome(check, window, run) for check in self.checks_of(*steps)))

    def run_check(self, check: Step, window: str | None, inputs: Mapping[str, Any]) -> Outcome:
        spec = check.check
        verdict = check.call(window, inputs)
        message = verdict.advice if verdict.failures else verdict.passing or spec.description or ""
        asset = spec.asset_key.path[-1]
        outcome = Outcome(
            asset, spec.name, spec.blocking, not verdict.failures, message, verdict.failures, verdict.rows
        )
        self._keep({"stamp": check.stamp(window, stamps_of(inputs)), "outcome": vars(outcome)}, check.name, window)
        return outcome

    def failed_upstream(self, step: Step, window: str | None) -> Outcome | None:
        """A blocking check that fails on a stored table which this step builds on."""
        blocking = [check for check in self.checks_of(*self.upstream(step)) if check.check.blocking]
        outcomes = (self.outcome(check, window, run=True) for check in blocking if window or not check.per_window)
        return next((outcome for outcome in outcomes if outcome and not outcome.passed), None)

    def note_fault(self, step: Step, window: str | None, fault: Exception) -> None:
        message = str(fault) if isinstance(fault, InputError) else f"{type(fault).__name__}: {fault}"
        try:
            note: dict[str, Any] = {"stamp": self.expected(step, window), "message": message}
        except InputError:
            return
        if isinstance(fault, UnusableWindowError):
            note["unusable"] = fault.args
        self._keep(note, step.name, window)

    def file_identities(self) -> list[str]:
        return file_identities(place for step in self.steps for place in step.files)

    def note_files(self) -> None:
        try:
            identities = self.file_identities()
        except InputError:  # The step that needs the missing file will say so.
            return
        self._keep({identity: KNOWN_FILES[identity] for identity in identities if identity in KNOWN_FILES}, _FILES_NOTE)

    def _fault(self, step: Step, window: str | None) -> dict[str, Any]:
        note = self._note(step.name, window)
        return note if note and note.get("stamp") == self.expected(step, window) else {}

    def _note(self, name: str, window: str | None = None) -> dict[str, Any]:
        try:
            return dict(json.loads(self.lake.read_note(self.study.name, _note_file(name, window)) or "{}"))
        except (ValueError, TypeError):
            return {}

    def _keep(self, note: dict[str, Any], name: str, window: str | None = None) -> None:
        self.lake.write_note(self.study.name, _note_file(name, window), json.dumps(note))


def _note_file(name: str, window: str | None) -> str:
    return f".state/{name}.{window}.json" if window else f".state/{name}.json"
