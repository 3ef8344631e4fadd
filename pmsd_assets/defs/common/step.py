"""An asset's or a check's Dagster definition, with what goes into its stamp."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import dagster as dg
import pandas as pd

from pmsd_assets import progress
from pmsd_assets.defs.common.groups import doing
from pmsd_assets.discovery.fitting import OnDemand
from pmsd_assets.lake.code_version import function_version
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.stamps import digest, file_digests, without_paths
from pmsd_assets.lake.storage import Artefact, Stored

Asset = Artefact | Parted | Stored
Outputs = dict[str, Asset]
# An asset, a step or a check, and its window.
Place = tuple[str, str | None]
# The types of our own inputs. Any other input that the IO manager loads is a user's, and gets a frame.
STORED = dg.DagsterType(lambda _context, _value: True, name="PmsdAsset")
BY_WINDOW = dg.DagsterType(lambda _context, _value: True, name="PmsdAssetByWindow")


@dataclass(eq=False)
class Step:
    """`definition` is the truth about its inputs, outputs and windows. It is set once Dagster has made it."""

    function: Callable[..., Any]
    settings: Sequence[Any] = ()
    files: Sequence[str] = ()
    finds_bad_input: bool = False
    definition: Any = None

    @property
    def name(self) -> str:
        return self.function.__name__

    @cached_property
    def outputs(self) -> list[str]:
        """The names of its assets, in the order in which the function returns them."""
        if len(self.definition.keys) == 1:
            return [self.definition.key.path[-1]]
        return list(self.definition.op.outs)

    @cached_property
    def inputs(self) -> list[str]:
        return [name for name, own in self.definition.op.ins.items() if own.dagster_type in (STORED, BY_WINDOW)]

    @cached_property
    def per_window(self) -> bool:
        return any(part.partitions_def for part in (self.definition, *self.definition.check_specs))

    @cached_property
    def across_windows(self) -> list[str]:
        """The inputs that it gets as a dict by window."""
        return [name for name, own in self.definition.op.ins.items() if own.dagster_type is BY_WINDOW]

    @cached_property
    def on_demand(self) -> list[str]:
        """The inputs that it may not read. It gets a function that gives the table."""
        parameters = inspect.signature(self.function).parameters
        return [name for name, parameter in parameters.items() if parameter.annotation == OnDemand]

    @cached_property
    def check(self) -> dg.AssetCheckSpec:
        return next(iter(self.definition.check_specs))

    @cached_property
    def code_version(self) -> str:
        return digest(function_version(self.function), without_paths(self.settings))

    def place(self, window: str | None) -> Place:
        return self.name, window if self.per_window else None

    def stamp(self, window: str | None, input_stamps: Mapping[str, Any]) -> str:
        """A digest of the code, the libraries, the settings, the files' content and the stamps of the inputs."""
        return digest(self.code_version, window, sorted(input_stamps.items()), file_digests(self.files))

    def call(self, window: str | None, inputs: Mapping[str, Any], context: Any = None) -> Any:
        """A parameter that is annotated as a frame gets its input's table, and any other the input as it is."""
        parameters = inspect.signature(self.function).parameters
        arguments = dict(inputs)
        for name in parameters.keys() & inputs.keys():
            if parameters[name].annotation in (pd.DataFrame, pd.DataFrame | None):
                arguments[name] = inputs[name].table
            elif name in self.on_demand:
                arguments[name] = partial(getattr, inputs[name], "table")
        if "context" in parameters:
            arguments["context"] = context or SimpleNamespace(partition_key=window)
        return self.function(**arguments)

    def compute(self, window: str | None, inputs: Mapping[str, Any], context: Any = None) -> Outputs:
        progress.begin(self.place(window), doing(next(iter(self.definition.specs)).group_name))
        result = self.call(window, inputs, context)
        values = result if isinstance(result, tuple) else (result,)
        return {
            name: Artefact(value) if isinstance(value, pd.DataFrame) else value
            for name, value in zip(self.outputs, values, strict=True)
        }


def stamps_of(inputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: stamps_of(value) if isinstance(value, dict) else value.stamp for name, value in inputs.items()}
