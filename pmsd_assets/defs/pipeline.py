"""The pipeline's steps in order. In `stages`, each function's docstring describes the asset of its name."""

from collections.abc import Iterable

from pmsd_assets.config.study import Study
from pmsd_assets.defs.stages import des, devs, discovery, log, results, validation, variables, whatif  # noqa: F401 (they register)
from pmsd_assets.defs.step import STEPS, Step

GROUPS = ("log", "variables", "discovery", "model", "validation", "whatif", "des", "devs", "results")


def steps_of(study: Study) -> list[Step]:
    return sorted((step for step in STEPS if step.applies(study)), key=lambda step: GROUPS.index(step.group))


def with_upstream(steps: list[Step], assets: Iterable[str]) -> list[Step]:
    """The steps that make these assets, and all that they need, in order."""
    wanted, needed = set(assets), []
    for step in reversed(steps):
        if wanted & set(step.outputs):
            needed.append(step)
            wanted |= set(step.inputs)
    return needed[::-1]
