"""A step of the pipeline: a function from assets to assets."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.lake.storage import Artefact

Outputs = dict[str, Artefact]


@dataclass(frozen=True)
class Step:
    """The function's parameters name the assets that it reads, besides `study` and `window`.

    A parameter gets the asset's table; its Artefact if annotated so; and None if the study has no such
    asset. A step without a window gets a per-window asset as a dict by window. A step that `screens`
    can find input to be bad, so `pmsd run` tries it before it writes anything.
    """

    function: Callable[..., Any]
    outputs: Mapping[str, str]
    group: str
    per_window: bool
    screens: bool
    applies: Callable[[Study], bool]

    @property
    def name(self) -> str:
        return next(iter(self.outputs))

    @property
    def inputs(self) -> list[str]:
        return [name for name in inspect.signature(self.function).parameters if name not in ("study", "window")]

    def __call__(self, study: Study, window: str | None, inputs: Mapping[str, Any]) -> Outputs:
        given = {"study": study, "window": Window.parse(window) if window else None}
        arguments = {
            name: given[name] if name in given else _as_annotated(inputs.get(name), parameter.annotation)
            for name, parameter in inspect.signature(self.function).parameters.items()
        }
        result = self.function(**arguments)
        values = result if isinstance(result, tuple) else (result,)
        return {
            name: value if isinstance(value, Artefact) else Artefact(value)
            for name, value in zip(self.outputs, values, strict=True)
        }


def _as_annotated(value: Any, annotation: Any) -> Any:
    if isinstance(value, dict):
        return {window: artefact.table for window, artefact in value.items()}
    return value if value is None or annotation is Artefact else value.table
