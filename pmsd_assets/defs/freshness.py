"""Which of a study's assets in the lake are current."""

import json
from typing import Any, Literal

from pmsd_assets.config.study import Study
from pmsd_assets.defs.stamps import KNOWN_FILES, file_identities, stamp_of
from pmsd_assets.defs.step import Step
from pmsd_assets.errors import InputError, UnusableWindowError
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Lake, Stored

State = Literal["fresh", "stale", "missing", "failing", "no model"]
_FILES_NOTE = ".state/files.json"


class Freshness:
    """An asset is fresh if it has the stamp that today's code, settings and files would give it.

    What no table tells is kept in notes: why a step failed, and the digests of the files.
    """

    def __init__(self, study: Study, lake: Lake, steps: list[Step]) -> None:
        self.study, self.lake, self.steps = study, lake, steps
        self.makers = {name: step for step in steps for name in step.outputs}
        self._expected: dict[tuple[str, str | None], str] = {}
        KNOWN_FILES.update(self._note(_FILES_NOTE))

    def expected(self, step: Step, window: str | None) -> str:
        key = step.name, window if step.per_window else None
        if key not in self._expected or self.is_across(step):
            inputs: dict[str, Any] = {}
            for name in (name for name in step.inputs if name in self.makers):
                maker = self.makers[name]
                if maker.per_window and not step.per_window:
                    inputs[name] = {w: stored.stamp for w, stored in self.fresh_windows(name).items()}
                else:
                    inputs[name] = self.expected(maker, window)
            self._expected[key] = stamp_of(step, self.study, key[1], inputs)
        return self._expected[key]

    def is_across(self, step: Step) -> bool:
        """Whether it has no window but reads assets that do."""
        return not step.per_window and any(self.makers[name].per_window for name in step.inputs if name in self.makers)

    def fresh(self, asset: str, window: str | None) -> Stored | Parted | None:
        step = self.makers[asset]
        stored = self.lake.find(self.study.name, asset, window if step.per_window else None)
        return stored if stored and stored.stamp == self.expected(step, window) and stored.is_whole else None

    def fresh_windows(self, asset: str) -> dict[str, Stored | Parted]:
        """Of the windows that have a current model."""
        modelled = (window for window in self.study.windows if self.fresh("backtest", window))
        return {window: stored for window in modelled if (stored := self.fresh(asset, window))}

    def state(self, step: Step, window: str | None) -> State:
        window = window if step.per_window else None
        if all(self.fresh(name, window) for name in step.outputs):
            return "failing" if self.failure(step, window) else "fresh"
        order = list(self.makers)
        if window and (stop := self.unusable(window)) and order.index(step.name) >= order.index(stop[0].name):
            return "no model"
        if self.failure(step, window):
            return "failing"
        return "stale" if self.lake.has(self.study.name, step.name, window) else "missing"

    def unusable(self, window: str) -> tuple[Step, UnusableWindowError] | None:
        """The step at which a window turned out not to suit the log, if nothing has changed since."""
        for step in (step for step in self.steps if step.screens and step.per_window):
            if (fault := self._fault(step, window)).get("unusable"):
                return step, UnusableWindowError(*fault["unusable"])
        return None

    def failure(self, step: Step, window: str | None) -> str | None:
        """Why the step failed, or a blocking check of it, with today's input."""
        found = [stored for name in step.outputs if (stored := self.fresh(name, window))]
        if len(found) < len(step.outputs):
            return self._fault(step, window).get("message")
        checks = (check for stored in found for check in stored.facts.get("checks", []))
        return next((check["message"] for check in checks if check["blocking"] and not check["passed"]), None)

    def note_fault(self, step: Step, window: str | None, fault: Exception | str) -> None:
        try:
            note = {"stamp": self.expected(step, window), "message": str(fault)}
        except InputError:
            return
        unusable = {"unusable": fault.args} if isinstance(fault, UnusableWindowError) else {}
        self.lake.write_note(self.study.name, _note_of(step, window), json.dumps(note | unusable))

    def note_files(self) -> None:
        identities = file_identities(self.steps, self.study)
        digests = {identity: KNOWN_FILES[identity] for identity in identities if identity in KNOWN_FILES}
        self.lake.write_note(self.study.name, _FILES_NOTE, json.dumps(digests))

    def _fault(self, step: Step, window: str | None) -> dict[str, Any]:
        note = self._note(_note_of(step, window))
        return note if note and note.get("stamp") == self.expected(step, window) else {}

    def _note(self, name: str) -> dict[str, Any]:
        try:
            return dict(json.loads(self.lake.read_note(self.study.name, name) or "{}"))
        except (ValueError, TypeError):
            return {}


def _note_of(step: Step, window: str | None) -> str:
    return f".state/{step.name}{f'.{window}' if window else ''}.json"
