"""A step of the pipeline: a function from assets to assets."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.lake.storage import Artefact, Stored

Outputs = dict[str, Artefact]
Function = Callable[..., Any]
STEPS: list["Step"] = []
_NO_ASSETS = ("study", "window", "previous", "assets")


@dataclass(frozen=True)
class Step:
    """The function's parameters name the assets that it reads, apart from four special ones.

    A parameter gets the asset's table; its Artefact if annotated so; and None if the study has no such
    asset. A step without a window gets a per-window asset as a dict by window. `previous` holds the
    step's own stored outputs, from which it may copy what has not changed. `assets` holds those that
    `also_reads` names.

    `settings` are the study's keys that the step is the first to read, and `files` gives the places that it
    reads besides the lake. A step that `screens` can find input to be bad, so `pmsd run` tries it before
    it writes anything.
    """

    function: Function
    outputs: Mapping[str, str]
    group: str
    per_window: bool = True
    screens: bool = False
    applies: Callable[[Study], bool] = field(default=lambda _: True)
    settings: tuple[str, ...] = ()
    files: Callable[[Study], list[str]] = field(default=lambda _: [])
    also_reads: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return next(iter(self.outputs))

    @property
    def inputs(self) -> list[str]:
        return [*(name for name in self._parameters if name not in _NO_ASSETS), *self.also_reads]

    @property
    def keeps_previous(self) -> bool:
        return "previous" in self._parameters

    @property
    def _parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters

    def __call__(
        self, study: Study, window: str | None, inputs: Mapping[str, Any], previous: Mapping[str, Stored] | None = None
    ) -> Outputs:
        given: dict[str, Any] = {
            "study": study,
            "window": Window.parse(window) if window else None,
            "previous": previous or {},
        }
        given["assets"] = {name: inputs[name] for name in self.also_reads if name in inputs}
        arguments = {
            name: given[name] if name in given else _as_annotated(inputs.get(name), parameter.annotation)
            for name, parameter in self._parameters.items()
        }
        result = self.function(**arguments)
        values = result if isinstance(result, tuple) else (result,)
        return {
            name: value if isinstance(value, Artefact) else Artefact(value)
            for name, value in zip(self.outputs, values, strict=True)
        }


def step(group: str, name: str | None = None, also: Mapping[str, str] | None = None, **options: Any) -> Function:
    """Register a function as the step that makes the asset of its name, and `also` these, by description."""

    def register(function: Function) -> Function:
        outputs = {name or function.__name__: inspect.getdoc(function) or "", **(also or {})}
        STEPS.append(Step(function, outputs, group, **options))
        return function

    return register


def _as_annotated(value: Any, annotation: Any) -> Any:
    if isinstance(value, dict):
        return {window: artefact.table for window, artefact in value.items()}
    return value if value is None or annotation is Artefact else value.table
