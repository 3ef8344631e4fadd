"""What is fresh, stale or failing, without computing anything."""

from dataclasses import dataclass

from pmsd_assets.config.study import Study
from pmsd_assets.defs.freshness import Freshness, State
from pmsd_assets.defs.pipeline import steps_of
from pmsd_assets.errors import InputError
from pmsd_assets.lake.storage import Lake


@dataclass(frozen=True)
class AssetStatus:
    asset: str
    window: str | None
    state: State
    notes: list[str]


def study_status(study: Study, lake: Lake) -> list[AssetStatus]:
    """`notes` hold why an asset fails or has no model, and the warnings of its checks."""
    lake.require_known_format()
    steps, found = steps_of(study), list[AssetStatus]()
    freshness = Freshness(study, lake, steps)
    for step in steps:
        for window in study.windows if step.per_window else [None]:
            try:
                state = freshness.state(step, window)
                note = freshness.failure(step, window)
                fresh = {name: freshness.fresh(name, window) for name in step.outputs}
            except InputError as error:
                # The input itself is missing, so whatever the lake holds is of an earlier day.
                is_cause = not any(own.state == "failing" for own in found)
                state = "failing" if is_cause else "stale" if lake.has(study.name, step.name, window) else "missing"
                note, fresh = str(error) if is_cause else None, dict.fromkeys(step.outputs)
            for name, stored in fresh.items():
                checks = stored.facts.get("checks", []) if stored else []
                warnings = [f"{c['name']}: {c['message']}" for c in checks if not c["passed"] and not c["blocking"]]
                found.append(
                    AssetStatus(name, window, state, [note, *warnings] if note and name == step.name else warnings)
                )
    return found
