"""What the sensor and the schedule decide: whether the drops are at rest, and which windows to run."""

import time
from dataclasses import dataclass, field

from pmsd_assets.defs.common.freshness import Freshness
from pmsd_assets.errors import InputError
from pmsd_assets.lake.stamps import KNOWN_FILES, digest, file_digests


@dataclass
class Watch:
    """The sensor's memory. `files` holds the digest of each file as last seen, or '' before it has been read;
    they have been so `since` then. `launched` is the state of the input with which each window last ran.
    """

    files: dict[str, str] = field(default_factory=dict)
    since: float = 0.0
    launched: dict[str, str] = field(default_factory=dict)
    launches: int = 0


@dataclass(frozen=True)
class Decision:
    windows: list[str]
    reason: str
    drops_version: str = ""


def look(freshness: Freshness, watch: Watch, now: float | None = None) -> Decision:
    """Update the memory, and say which windows to launch. Each state of the input launches a window once."""
    study, steps = freshness.study, freshness.steps
    now = time.time() if now is None else now
    try:
        if set(seen := freshness.file_identities()) != watch.files.keys():
            watch.files, watch.since = {identity: watch.files.get(identity, "") for identity in seen}, now
            return Decision([], "The files have changed; waiting for them to rest.")
        if now - watch.since < study.automation.settle_seconds:
            return Decision([], "Waiting for the files to rest.")
        KNOWN_FILES.update({identity: known for identity, known in watch.files.items() if known})
        states = {w: digest([freshness.expected(step, w) for step in steps if step.per_window]) for w in study.windows}
        version = digest(file_digests(steps[0].files))
        if freshness.file_identities() != seen:
            return Decision([], "The files changed while they were read.")
    except (InputError, OSError) as error:
        return Decision([], str(error))
    watch.files = {identity: KNOWN_FILES[identity] for identity in seen}
    changed = [window for window in study.windows if watch.launched.get(window) != states[window]]
    due = [window for window in stale_windows(freshness) if window in changed] if changed else []
    watch.launched, watch.launches = states, watch.launches + bool(due)
    return Decision(due, "Nothing new.", version)


def stale_windows(freshness: Freshness) -> list[str]:
    """Those with something to compute; if only the report is behind, the first that has a model."""
    windows = freshness.study.windows
    steps = [step for step in freshness.steps if not step.across_windows]
    stale = [w for w in windows if any(freshness.state(step, w) not in ("fresh", "no model") for step in steps)]
    if not stale and freshness.state(freshness.makers["report"], None) != "fresh":
        return [window for window in windows if not freshness.unusable(window)][:1]
    return stale
