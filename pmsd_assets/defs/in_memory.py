"""The pipeline's steps as plain calls, for notebooks, tests and benchmarks. Nothing is stored or checked."""

from pmsd_assets.config.study import Study
from pmsd_assets.defs.pipeline import steps_of, with_upstream
from pmsd_assets.defs.step import Outputs


def compute(study: Study, window: str, *assets: str, known: Outputs | None = None) -> Outputs:
    """These assets and all that they need, for one window. Those in `known` are taken as they are."""
    outputs = dict(known or {})
    missing = [step for step in steps_of(study) if step.name not in outputs]
    for step in with_upstream(missing, assets):
        across = {name: {window: outputs[name]} for name in step.inputs if step.name == "window_selection"}
        outputs |= step(study, window, outputs | across)
    return outputs
