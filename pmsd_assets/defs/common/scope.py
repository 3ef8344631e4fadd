"""One study in one lake: what its asset definitions are written against."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import dagster as dg

from pmsd_assets.config.environment import STUDY_TAG
from pmsd_assets.config.study import Study
from pmsd_assets.defs.common.freshness import Freshness
from pmsd_assets.defs.common.groups import topic_group
from pmsd_assets.defs.common.stamping import check_events, materialisation_events
from pmsd_assets.defs.common.step import BY_WINDOW, STORED, Asset, Outputs, Place, Step
from pmsd_assets.lake.logs import log_of
from pmsd_assets.lake.parts import Cache, Parted
from pmsd_assets.lake.storage import Lake
from pmsd_assets.process.periods import Log

Function = Callable[..., Any]


@dataclass
class StudyScope:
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

    @property
    def has_events(self) -> bool:
        return self.study.log.kind != "sd_log"

    @cached_property
    def windows(self) -> dg.StaticPartitionsDefinition:
        return dg.StaticPartitionsDefinition(list(self.study.windows))

    @property
    def prefix(self) -> str:
        """The study's name in those of ops, jobs, sensors and resources, which take no hyphen."""
        return self.study.name.replace("-", "_dash_")

    @property
    def io_manager_key(self) -> str:
        return f"{self.prefix}__pmsd_io"

    @property
    def makers(self) -> dict[str, Step]:
        """The step that makes each asset defined so far."""
        return {name: step for step in self.steps.values() if step.definition for name in step.outputs}

    def key(self, asset: str) -> dg.AssetKey:
        return dg.AssetKey([self.study.name, asset])

    def group(self, group: str) -> str:
        return topic_group(self.study.name, group)

    def asset(self, group: str, per_window: bool = True) -> dict[str, Any]:
        """Options for `dg.asset`. An output is optional since a window may not suit the log."""
        output = {"key_prefix": self.prefix, "io_manager_key": self.io_manager_key, "output_required": False}
        return output | self._op_options(group, per_window)

    def assets(self, group: str, per_window: bool = True, **descriptions: str) -> dict[str, Any]:
        """Options for a `dg.multi_asset` that makes the described assets, in this order."""
        outs = {
            name: dg.AssetOut(self.prefix, description=text, io_manager_key=self.io_manager_key, is_required=False)
            for name, text in descriptions.items()
        }
        op = {"name": f"{self.prefix}__{next(iter(outs))}", "outs": outs, "can_subset": True}
        return op | self._op_options(group, per_window)

    def check_of(self, asset: dg.AssetsDefinition, output: str | None = None) -> dict[str, Any]:
        """Options for a `dg.asset_check` of an asset, or of one output of a multi-asset."""
        key = next(key for key in asset.keys if key.path[-1] == output) if output else asset.key
        return {"asset": key, "partitions_def": asset.partitions_def, "op_tags": {STUDY_TAG: self.study.name}}

    def ins(self, assets: Iterable[str], across_windows: bool = False) -> dict[str, dg.AssetIn]:
        """Those of these assets that are defined so far, as the inputs of a function that takes them by keyword."""
        makers = self.makers
        return {
            name: dg.AssetIn(dagster_type=BY_WINDOW if across_windows and makers[name].per_window else STORED)
            for name in assets
            if name in makers
        }

    def add(self, definition: dg.AssetsDefinition) -> None:
        """Take in what a decorator made. Its keys, and those of its inputs, move below the study's name."""
        checked = [spec.asset_key for spec in definition.check_specs]
        keys = {key: self.key(key.path[-1]) for key in (*definition.keys, *definition.dependency_keys, *checked)}
        if checked:
            step = self.checks[next(iter(definition.check_specs)).name]
        else:
            step = self.steps[definition.op.name.removeprefix(f"{self.prefix}__")]
        is_in_place = all(old == new for old, new in keys.items())
        step.definition = definition if is_in_place else definition.with_attributes(asset_key_replacements=keys)

    def stamped(
        self, settings: Sequence[Any] = (), files: Sequence[str] = (), finds_bad_input: bool = False
    ) -> Callable[[Function], Function]:
        """Goes below `dg.asset`: stamps the function's results, and skips it when they are fresh.

        Args:
            settings: The study's settings that the function is the first to read.
            files: The files, folders or patterns that it reads besides the lake.
            finds_bad_input: It can refuse the input, so `pmsd run` tries it before anything is written.
        """

        def decorate(function: Function) -> Function:
            step = self.steps[function.__name__] = Step(function, settings, files, finds_bad_input)
            return self._op(function, lambda context, inputs: materialisation_events(self, step, context, inputs))

        return decorate

    def recorded(self, function: Function) -> Function:
        """Goes below `dg.asset_check`: keeps the function's verdict in the lake, for the report and later runs."""
        check = self.checks[function.__name__] = Step(function)
        return self._op(function, lambda context, inputs: check_events(self, check, context, inputs))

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
        return Freshness(self.study, self.lake, list(self.steps.values()), list(self.checks.values()), self.upstream)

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

    def _op_options(self, group: str, per_window: bool) -> dict[str, Any]:
        partitions = self.windows if per_window else None
        return {"group_name": self.group(group), "partitions_def": partitions, "op_tags": {STUDY_TAG: self.study.name}}

    def _op(self, function: Function, events: Function) -> Function:
        """What Dagster calls. An input that defaults to None comes from events, which a ready SD-log lacks."""

        def op(context: Any, **inputs: Any) -> Iterator[Any]:
            yield from events(context, inputs)

        parameters = [inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)]
        for parameter in inspect.signature(function).parameters.values():
            if parameter.name != "context" and (parameter.default is not None or self.has_events):
                parameters.append(parameter.replace(annotation=STORED, default=parameter.empty))
        op.__name__, op.__doc__ = function.__name__, function.__doc__
        op.__annotations__ = {}
        op.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return op
