"""The pipeline's steps as plain calls, for notebooks, tests and benchmarks. Nothing is stored or checked."""

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.execution import call
from pmsd_assets.defs.pipeline import steps_of, with_upstream
from pmsd_assets.defs.stages import whatif
from pmsd_assets.defs.step import Outputs
from pmsd_assets.lake.parts import Cache
from pmsd_assets.whatif.answers import ScenarioRunner


def compute(study: Study, window: str, *assets: str, known: Outputs | None = None) -> Outputs:
    """These assets and all that they need, for one window. Those in `known` are taken as they are."""
    outputs, steps, cache = dict(known or {}), steps_of(study), Cache()
    per_window = {name for step in steps if step.per_window for name in step.outputs}
    for step in with_upstream([step for step in steps if step.name not in outputs], assets):
        across = {name: {window: outputs[name]} for name in per_window & set(step.inputs) if not step.per_window}
        outputs |= call(step, study, window, outputs | across, cache, {})
    return outputs


def runner_of(study: Study, window: str, known: Outputs | None = None) -> ScenarioRunner:
    study = whatif.asking(study)
    return whatif.runner(compute(study, window, *whatif.RUNNER_INPUTS, known=known), Window.parse(window), study)
