"""One step carried out: computed, and stamped with what it came from."""

import typing
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.periodic import log_of
from pmsd_assets.defs.stamps import stamp_of
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.lake.parts import Cache, Parted
from pmsd_assets.lake.storage import Artefact, Lake, Stored
from pmsd_assets.process.periods import Log


def execute(
    step: Step, study: Study, window: str | None, inputs: Mapping[str, Any], lake: Lake, cache: Cache
) -> Outputs:
    """The step may build on its own previous outputs, unless the cache is being refreshed. A history always does."""
    stamps = {
        name: {w: asset.stamp for w, asset in value.items()} if isinstance(value, dict) else value.stamp
        for name, value in inputs.items()
        if name in step.inputs
    }
    # Taken before the files are read: if one changes meanwhile, the result is stale rather than wrong.
    stamp = stamp_of(step, study, window, stamps)
    builds_on = "previous" in step.parameters and (step.is_history or not cache.refresh)
    made = call(step, study, window, inputs, cache, _previous(step, study, window, lake) if builds_on else {})
    return {name: replace(artefact, stamp=stamp) for name, artefact in made.items()}


def call(
    step: Step, study: Study, window: str | None, inputs: Mapping[str, Any], cache: Cache, previous: Mapping[str, Any]
) -> Outputs:
    def as_annotated(value: Any, annotation: Any) -> Any:
        wanted = typing.get_args(annotation) or (annotation,)
        if isinstance(value, dict):
            return {own: artefact.table for own, artefact in value.items()}
        if value is None or Artefact in wanted or Parted in wanted:
            return value
        return log_of(value, study, cache) if Log in wanted else value.table

    given = {"study": study, "window": Window.parse(window) if window else None, "previous": previous, "cache": cache}
    given["assets"] = {name: inputs[name] for name in step.also_reads if name in inputs}
    arguments = {
        name: given[name] if name in given else as_annotated(inputs.get(name), parameter.annotation)
        for name, parameter in step.parameters.items()
    }
    result = step.function(**arguments)
    return {
        name: value if isinstance(value, Artefact | Parted) else Artefact(value)
        for name, value in zip(step.outputs, result if isinstance(result, tuple) else (result,), strict=True)
    }


def _previous(step: Step, study: Study, window: str | None, lake: Lake) -> dict[str, Stored | Parted]:
    """All the step's stored outputs if they come from one run, and otherwise none."""
    found = {name: stored for name in step.outputs if (stored := lake.find(study.name, name, window))}
    is_complete = len(found) == len(step.outputs) and len({stored.stamp for stored in found.values()}) == 1
    return found if is_complete and all(stored.is_whole for stored in found.values()) else {}
