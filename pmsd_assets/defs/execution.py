"""One step carried out: computed, and stamped with what it came from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pmsd_assets.config.study import Study
from pmsd_assets.defs.stamps import stamp_of
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.lake.storage import Lake, Stored


def execute(step: Step, study: Study, window: str | None, inputs: Mapping[str, Any], lake: Lake | None) -> Outputs:
    """With a lake, the step may build on its own previous outputs there."""
    stamps = {
        name: {w: asset.stamp for w, asset in value.items()} if isinstance(value, dict) else value.stamp
        for name, value in inputs.items()
        if name in step.inputs
    }
    # Taken before the files are read: if one changes meanwhile, the result is stale rather than wrong.
    stamp = stamp_of(step, study, window, stamps)
    previous = _previous(step, study, window, lake) if lake and step.keeps_previous else {}
    return {name: replace(made, stamp=stamp) for name, made in step(study, window, inputs, previous).items()}


def _previous(step: Step, study: Study, window: str | None, lake: Lake) -> dict[str, Stored]:
    """All the step's stored outputs if they come from one run, and otherwise none."""
    found = {name: stored for name in step.outputs if (stored := lake.find(study.name, name, window))}
    is_complete = len(found) == len(step.outputs) and len({stored.stamp for stored in found.values()}) == 1
    return found if is_complete and all(stored.is_whole for stored in found.values()) else {}
