"""What a study's asset definitions are written against."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import dagster as dg

from pmsd_assets.config.environment import STUDY_TAG
from pmsd_assets.defs.common.groups import topic_group
from pmsd_assets.defs.common.stamping import check_events, materialisation_events
from pmsd_assets.defs.common.step import BY_WINDOW, STORED, Step
from pmsd_assets.defs.common.study_steps import StudySteps

Function = Callable[..., Any]


class StudyScope(StudySteps):
    """Adds the options and the decorators with which the steps are defined."""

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
        bare_keys = (*definition.keys, *definition.dependency_keys, *checked)
        keys = {key: self.key(key.path[-1]) for key in bare_keys}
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
        op.__name__ = function.__name__
        op.__doc__ = function.__doc__
        op.__annotations__ = {}
        op.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return op
