"""The assets' own functions called directly, with no Dagster run and no checks.

Starting a run and loading the checks takes longer than a whole forecast. So whoever wants only an answer calls the
functions: the Python API, `pmsd whatif`, and `pmsd run` before it writes anything.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.catalog import define_assets
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.stamping import stamped_outputs
from pmsd_assets.defs.common.step import Asset, Outputs, Place, Step
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.whatif.answers import ScenarioRunner
from pmsd_assets.whatif.assets import runner_inputs, scenario_runner


@dataclass(frozen=True)
class _Later:
    """An input that is computed only if its table is read."""

    stamp: str
    compute: Callable[[], Asset]

    @property
    def table(self) -> pd.DataFrame:
        return self.compute().table


class DirectCalls:
    """Gives assets with all that they need. If the scope has a lake, those that are fresh there are taken from it.

    Attributes:
        assets: All that are known so far, by name and window.
        made: The outputs of each step that was called, by its name and window. They are not stored.
    """

    def __init__(self, scope: StudyScope) -> None:
        self.scope = scope
        self.makers = scope.makers
        self.freshness = scope.freshness() if scope.lake else None
        self.assets: dict[Place, Asset] = {}
        self.made: dict[Place, Outputs] = {}

    def place_of(self, name: str, window: str | None) -> Place:
        """An asset of the log itself has no window."""
        is_shared = name in self.makers and not self.makers[name].per_window
        return name, None if is_shared else window

    def asset(self, name: str, window: str | None) -> Asset:
        if name not in self.makers:
            raise InputError("the model", f"has no asset {name!r}", suggest(name, self.makers))
        place = self.place_of(name, window)
        if place not in self.assets:
            outputs = self._outputs_of(self.makers[name], window)
            self.assets |= {self.place_of(output, window): asset for output, asset in outputs.items()}
        return self.assets[place]

    def _outputs_of(self, step: Step, window: str | None) -> Outputs:
        if self.freshness is None:
            return step.compute(window, self._inputs_of(step, window))
        own_window = window if step.per_window else None
        stored = None if self.scope.cache.refresh else self.freshness.fresh_outputs(step, own_window)
        if stored:
            return stored
        outputs = stamped_outputs(step, own_window, self._inputs_of(step, window))
        self.made[step.name, own_window] = outputs
        return outputs

    def _inputs_of(self, step: Step, window: str | None) -> dict[str, Any]:
        inputs: dict[str, Any] = {}
        for name in step.inputs:
            if name in step.on_demand:
                stamp = self.freshness.expected(self.makers[name], window) if self.freshness else ""
                inputs[name] = _Later(stamp, partial(self.asset, name, window))
            elif name in step.across_windows:
                inputs[name] = {window: self.asset(name, window)}
            else:
                inputs[name] = self.asset(name, window)
        return inputs


def compute(study: Study, window: str, *assets: str, known: Outputs | None = None) -> Outputs:
    """These assets and all that they need, for one window and in memory. Those in `known` are taken as they are."""
    calls = DirectCalls(define_assets(StudyScope(study)))
    calls.assets = {calls.place_of(name, window): asset for name, asset in (known or {}).items()}
    for name in assets:
        calls.asset(name, window)
    return {name: asset for (name, _), asset in calls.assets.items()}


def still_valid(assets: Outputs, made_with: Study, study: Study) -> Outputs:
    """Those of the assets that another study would make alike: neither they nor their inputs read a changed setting."""
    before = define_assets(StudyScope(made_with)).steps
    stale: set[str] = set()
    for name, step in define_assets(StudyScope(study)).steps.items():
        if step.settings != before[name].settings or stale.intersection(step.inputs):
            stale.update(step.outputs)
    return {name: asset for name, asset in assets.items() if name not in stale}


def runner_of(study: Study, window: str, known: Outputs | None = None) -> ScenarioRunner:
    """What answers questions, from the model up to today. Its assets are computed unless they are `known`."""
    study = study.with_forecast()
    assets = known or {}
    if any(name not in assets for name in runner_inputs(study)):
        assets = compute(study, window, *runner_inputs(study), known=known)
    return scenario_runner(assets, Window.parse(window), study)
