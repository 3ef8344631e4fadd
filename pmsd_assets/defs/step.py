"""A step of the pipeline: a function from assets to assets."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pmsd_assets.config.study import Study
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Artefact

Outputs = dict[str, Artefact | Parted]
# An asset or a step, and its window.
Place = tuple[str, str | None]
Function = Callable[..., Any]
STEPS: list["Step"] = []
_NO_ASSETS = ("study", "window", "previous", "assets", "cache")


@dataclass(frozen=True)
class Step:
    """The function's parameters name the assets that it reads, apart from five special ones.

    A parameter gets the asset's table; its Artefact, Parted or Log if annotated so; and None if the study has no such
    asset. A step without a window gets a per-window asset as a dict by window. `previous` holds the
    step's own stored outputs, from which it may copy what has not changed. `assets` holds those that
    `also_reads` names, and `cache` keeps parts from run to run.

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
    is_history: bool = False

    @property
    def name(self) -> str:
        return next(iter(self.outputs))

    @property
    def inputs(self) -> list[str]:
        return [*(name for name in self.parameters if name not in _NO_ASSETS), *self.also_reads]

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters


def step(group: str, name: str | None = None, also: Mapping[str, str] | None = None, **options: Any) -> Function:
    """Register a function as the step that makes the asset of its name, and `also` these, by description."""

    def register(function: Function) -> Function:
        outputs = {name or function.__name__: inspect.getdoc(function) or "", **(also or {})}
        STEPS.append(Step(function, outputs, group, **options))
        return function

    return register
