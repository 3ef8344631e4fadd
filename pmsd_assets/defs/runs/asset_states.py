"""What is fresh, stale or failing, without computing anything."""

from dataclasses import dataclass

from pmsd_assets.config.study import Study
from pmsd_assets.defs.catalog import define_assets
from pmsd_assets.defs.common.freshness import Freshness, State
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.step import Step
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
    freshness = define_assets(StudyScope(study, lake)).freshness()
    statuses: list[AssetStatus] = []
    for step in freshness.steps:
        for window in study.windows if step.per_window else [None]:
            try:
                statuses += _of_step(freshness, step, window)
            except InputError as error:
                # The input itself is missing. The first step that needs it fails, and says why.
                if not any(status.state == "failing" for status in statuses):
                    statuses += _failing(step, window, error)
                else:
                    # Whatever the lake holds is of an earlier day.
                    state: State = "stale" if lake.has(study.name, step.name, window) else "missing"
                    statuses += [AssetStatus(name, window, state, []) for name in step.outputs]
    return statuses


def _failing(step: Step, window: str | None, error: InputError) -> list[AssetStatus]:
    notes = {step.name: [str(error)]}
    return [AssetStatus(name, window, "failing", notes.get(name, [])) for name in step.outputs]


def _of_step(freshness: Freshness, step: Step, window: str | None) -> list[AssetStatus]:
    notes: dict[str, list[str]] = {name: [] for name in step.outputs}
    if failure := freshness.failure(step, window):
        notes[step.name].append(failure)
    for outcome in freshness.outcomes([step], window):
        if not outcome.passed and not outcome.blocking and freshness.fresh(outcome.asset, window):
            notes[outcome.asset].append(f"{outcome.name}: {outcome.message}")
    state = freshness.state(step, window)
    return [AssetStatus(name, window, state, notes[name]) for name in step.outputs]
