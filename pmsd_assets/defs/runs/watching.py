"""What the sensor and the schedule decide: whether the drops are at rest, and which windows to run."""

import time
from dataclasses import dataclass, field

from pmsd_assets.defs.common.freshness import Freshness
from pmsd_assets.errors import InputError
from pmsd_assets.lake.stamps import KNOWN_FILES, digest, file_digests


@dataclass
class Watch:
    """The sensor's memory.

    Attributes:
        files: The digest of each file as last seen, or '' before it has been read.
        since: When the files last changed, in seconds since the epoch.
        launched: By window, the state of the input with which it last ran.
        launches: How many looks have launched something.
        fetched_for: With a source, the occasion on which a fetch was last launched.
    """

    files: dict[str, str] = field(default_factory=dict)
    since: float = 0.0
    launched: dict[str, str] = field(default_factory=dict)
    launches: int = 0
    fetched_for: str = ""


@dataclass(frozen=True)
class Decision:
    windows: list[str]
    reason: str
    drops_version: str = ""
    is_waiting: bool = False


def look(freshness: Freshness, watch: Watch, now: float | None = None) -> Decision:
    """Update the memory, and say which windows to launch. Each state of the input launches a window once."""
    study = freshness.study
    steps = freshness.steps
    now = time.time() if now is None else now
    try:
        seen = freshness.file_identities()
        if set(seen) != watch.files.keys():
            watch.files = {identity: watch.files.get(identity, "") for identity in seen}
            watch.since = now
            return Decision([], "The files have changed; waiting for them to rest.", is_waiting=True)
        if now - watch.since < study.automation.settle_seconds:
            return Decision([], "Waiting for the files to rest.", is_waiting=True)
        KNOWN_FILES.update({identity: known for identity, known in watch.files.items() if known})
        states = {window: _state_of_input(freshness, window) for window in study.windows}
        version = digest(file_digests(steps[0].files))
        if freshness.file_identities() != seen:
            return Decision([], "The files changed while they were read.")
    except (InputError, OSError) as error:
        return Decision([], str(error))
    watch.files = {identity: KNOWN_FILES[identity] for identity in seen}
    changed = [window for window in study.windows if watch.launched.get(window) != states[window]]
    due = [window for window in stale_windows(freshness) if window in changed] if changed else []
    watch.launched = states
    if due:
        watch.launches += 1
    return Decision(due, "Nothing new.", version)


def _state_of_input(freshness: Freshness, window: str) -> str:
    """A digest of the stamps that the window's assets would get now."""
    return digest([freshness.expected(step, window) for step in freshness.steps if step.per_window])


def stale_windows(freshness: Freshness) -> list[str]:
    """Those with something to compute; if only the report is behind, the first that has a model."""
    windows = freshness.study.windows
    steps = [step for step in freshness.steps if not step.across_windows]

    def is_behind(window: str) -> bool:
        return any(freshness.state(step, window) not in ("fresh", "no model") for step in steps)

    stale = [window for window in windows if is_behind(window)]
    if not stale and freshness.state(freshness.makers["report"], None) != "fresh":
        return [window for window in windows if not freshness.unusable(window)][:1]
    return stale
