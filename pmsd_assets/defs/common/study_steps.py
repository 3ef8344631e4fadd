"""One study in one lake, with its steps and checks: what a step can reach while it runs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import dagster as dg

from pmsd_assets.config.study import Study
from pmsd_assets.defs.common.freshness import Freshness
from pmsd_assets.defs.common.step import Asset, Outputs, Place, Step
from pmsd_assets.lake.logs import log_of
from pmsd_assets.lake.parts import Cache, Parted
from pmsd_assets.lake.storage import Lake
from pmsd_assets.lake.studies import with_drop_in
from pmsd_assets.process.periods import Log


@dataclass
class StudySteps:
    """Without a lake, the assets are computed in memory.

    `prepared` is set by `pmsd run`, which holds the study's lock: it has the results of the steps that it called
    before it started a Dagster run.
    """

    study: Study
    lake: Lake | None = None
    cache: Cache = field(default_factory=Cache)
    prepared: dict[Place, Outputs] | None = None
    steps: dict[str, Step] = field(default_factory=dict)
    checks: dict[str, Step] = field(default_factory=dict)
    _latest_log: tuple[tuple[Any, ...], Log] | None = None
    _selections: dict[tuple[str, ...], list[Step]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.lake:
            self.study = with_drop_in(self.lake, self.study)

    @property
    def has_events(self) -> bool:
        return self.study.log.kind != "sd_log"

    @property
    def makers(self) -> dict[str, Step]:
        """The step that makes each asset defined so far."""
        return {name: step for step in self.steps.values() if step.definition for name in step.outputs}

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.study.name, asset])

    def log(self, events: Parted) -> Log:
        """The steps of a run share one log, and so its table of cases."""
        key = self.cache, *(part.key for part in events.parts)
        if not (self._latest_log and self._latest_log[0] == key):
            self._latest_log = key, log_of(events, self.study.log.timezone, self.cache)
        return self._latest_log[1]

    def steps_for(self, assets: Iterable[str]) -> list[Step]:
        """The steps that make these assets and all that they need, in the order of their definition."""
        names = tuple(assets)
        if names not in self._selections:
            selection = dg.AssetSelection.assets(*map(self.key, names)).upstream()
            keys = selection.resolve([step.definition for step in self.steps.values()])
            self._selections[names] = [step for step in self.steps.values() if keys & step.definition.keys]
        return self._selections[names]

    def upstream(self, step: Step) -> list[Step]:
        """The steps that it needs, directly or not."""
        return [earlier for earlier in self.steps_for(step.outputs) if earlier is not step]

    def freshness(self) -> Freshness:
        assert self.lake, "in memory nothing is stored"
        steps = list(self.steps.values())
        checks = list(self.checks.values())
        return Freshness(self.study, self.lake, steps, checks, self.upstream)

    def store(self, name: str, window: str | None, asset: Asset) -> Path:
        """Write an asset to the lake. After the last table in parts, the cache is rid of what no part needs."""
        assert self.lake, "in memory nothing is stored"
        path = self.lake.write(self.study.name, name, window, asset)
        last_in_parts = "clean_log" if self.has_events else "raw_log"
        if name == last_in_parts:
            self.cache.prune(self.lake.part_keys(self.study.name))
        return path

    def previous(self, asset: str, window: str) -> Outputs:
        """The stored outputs of the step that makes this asset, if they are whole and may be built on."""
        if not self.lake or self.cache.refresh:
            return {}
        stored = [self.lake.find(self.study.name, name, window) for name in self.steps[asset].outputs]
        whole = [output for output in stored if output is not None and output.is_whole]
        is_of_one_run = len(whole) == len(stored) and len({output.stamp for output in whole}) == 1
        return dict(zip(self.steps[asset].outputs, whole, strict=True)) if is_of_one_run else {}
