"""Which of a study's assets in the lake are current."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from pmsd_assets.config.study import Study
from pmsd_assets.defs.stamps import KNOWN_FILES, file_identity, stamp_of
from pmsd_assets.defs.step import Step
from pmsd_assets.errors import UnusableWindowError
from pmsd_assets.lake.storage import Lake, Stored
from pmsd_assets.logs.files import find_drops

State = Literal["fresh", "stale", "missing", "failing", "no model"]
_NOTE = "state.json"


class Freshness:
    """An asset is fresh if it has the stamp that today's code, settings and files would give it."""

    def __init__(self, study: Study, lake: Lake, steps: list[Step]) -> None:
        self.study, self.lake = study, lake
        self.makers = {name: step for step in steps for name in step.outputs}
        self._expected: dict[tuple[str, str | None], str] = {}
        try:
            self._note = dict(json.loads(lake.read_note(study.name, _NOTE) or "{}"))
        except (ValueError, TypeError):
            self._note = {}
        KNOWN_FILES.update(self._note.get("files", {}))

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

    def fresh(self, asset: str, window: str | None) -> Stored | None:
        step = self.makers[asset]
        stored = self.lake.find(self.study.name, asset, window if step.per_window else None)
        return stored if stored and stored.stamp == self.expected(step, window) and stored.is_whole else None

    def fresh_windows(self, asset: str) -> dict[str, Stored]:
        return {window: stored for window in self.study.windows if (stored := self.fresh(asset, window))}

    def state(self, step: Step, window: str | None) -> State:
        found = [self.fresh(name, window) for name in step.outputs]
        if all(found):
            checks = [check for stored in found if stored for check in stored.facts.get("checks", [])]
            return "failing" if any(check["blocking"] and not check["passed"] for check in checks) else "fresh"
        if window and (stop := self.unusable(window)) and self._follows(step, stop[0]):
            return "no model"
        if self.failure(step, window):
            return "failing"
        return "stale" if self.lake.has(self.study.name, step.name, window) else "missing"

    def unusable(self, window: str) -> tuple[Step, UnusableWindowError] | None:
        """The step at which a window turned out not to suit the log, if nothing has changed since."""
        name, stamp, *message = self._note.get("unusable", {}).get(window) or ("", "")
        if name in self.makers and stamp == self.expected(self.makers[name], window):
            return self.makers[name], UnusableWindowError(*message)
        return None

    def failure(self, step: Step, window: str | None) -> str | None:
        """Why the step failed, if it did with today's input."""
        stamp, message = self._note.get("failures", {}).get(f"{step.name} {window}") or ("", None)
        return message if message and stamp == self.expected(step, window) else None

    def remember(
        self,
        unusable: Mapping[str, tuple[Step, UnusableWindowError]],
        failures: Mapping[tuple[str, str | None], str],
    ) -> None:
        """Keep what no table tells, and the files' digests, so that the next run need not find them again."""
        windows = {w: [step.name, self.expected(step, w), *error.args] for w, (step, error) in unusable.items()}
        failed = {f"{name} {w}": [self.expected(self.makers[name], w), text] for (name, w), text in failures.items()}
        self._note = {
            "unusable": self._note.get("unusable", {}) | windows,
            "failures": self._note.get("failures", {}) | failed,
            "files": self._used_files(),
        }
        self.lake.write_note(self.study.name, _NOTE, json.dumps(self._note, indent=1))

    def _used_files(self) -> dict[str, str]:
        places = {place for step in self.makers.values() for place in step.files(self.study)}
        identities = (
            file_identity(path) for place in sorted(places) for path in find_drops(place, quiet=True).values()
        )
        return {identity: KNOWN_FILES[identity] for identity in identities if identity in KNOWN_FILES}

    def _follows(self, step: Step, other: Step) -> bool:
        order = list(self.makers)
        return order.index(step.name) >= order.index(other.name)
