"""The pipeline's steps as the Dagster assets of one study."""

import os
import warnings
from collections import UserDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import dagster as dg

from pmsd_assets.config.study import Study
from pmsd_assets.defs.checks import CHECKS, Outcome
from pmsd_assets.defs.execution import execute
from pmsd_assets.defs.freshness import Freshness
from pmsd_assets.defs.metadata import declared_schema, metadata_of
from pmsd_assets.defs.pipeline import GROUPS, steps_of
from pmsd_assets.defs.places import REPORTS_VARIABLE
from pmsd_assets.defs.stamps import code_version
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.storage import Artefact, Lake


@dataclass
class Journal:
    """What `pmsd run` and the assets of its process share: results at hand, and the input faults met."""

    screened: dict[tuple[str, str | None], Outputs] = field(default_factory=dict)
    force: bool = False
    input_errors: list[InputError] = field(default_factory=list)


@contextmanager
def without_dagster_notices() -> Iterator[None]:
    """Dagster calls checks per partition a preview, and data versions a beta."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.PreviewWarning)
        warnings.simplefilter("ignore", dg.BetaWarning)
        yield


def op_name(study: Study, step: Step) -> str:
    return f"{study.name.replace('-', '_dash_')}__{step.name}"


def study_assets(study: Study, journal: Journal | None = None) -> list[dg.AssetsDefinition]:
    steps, windows = steps_of(study), dg.StaticPartitionsDefinition(list(study.windows))
    per_window = {name: step.per_window for step in steps for name in step.outputs}
    with without_dagster_notices():
        return [_asset(study, step, windows if step.per_window else None, per_window, journal) for step in steps]


def _asset(
    study: Study,
    step: Step,
    windows: dg.StaticPartitionsDefinition | None,
    per_window: dict[str, bool],
    journal: Journal | None,
) -> dg.AssetsDefinition:
    def key(name: str) -> dg.AssetKey:
        return dg.AssetKey([study.name, name])

    checks = [check for check in CHECKS if check.asset in step.outputs]

    @dg.multi_asset(
        name=op_name(study, step),
        outs={
            name: dg.AssetOut(
                key=key(name),
                description=_with_link(name, description, study),
                metadata={"dagster/column_schema": declared_schema(name)},
                is_required=False,
                dagster_type=Artefact,
                kinds={"parquet"},
            )
            for name, description in step.outputs.items()
        },
        ins={
            name: dg.AssetIn(key(name), metadata={"all_windows": per_window[name] and not step.per_window})
            for name in step.inputs
            if name in per_window
        },
        check_specs=[
            dg.AssetCheckSpec(
                c.name, asset=key(c.asset), description=c.description, blocking=c.blocking, partitions_def=windows
            )
            for c in checks
        ],
        partitions_def=windows,
        group_name=f"{study.name.replace('-', '_')}/{GROUPS.index(step.group) + 1}_{step.group}",
        can_subset=True,
        code_version=code_version(step, study),
        required_resource_keys={"io_manager"},
    )
    def compute(context: dg.AssetExecutionContext, **inputs: Any) -> Iterator[dg.Output | dg.AssetCheckResult]:
        notes, window = journal or Journal(), context.partition_key if step.per_window else None
        logger.info(f"{step.name} [{window}]" if window else step.name)
        lake = context.resources.io_manager.lake
        try:
            inputs = _current_windows(study, lake, inputs)
            outputs = notes.screened.pop((step.name, window), None)
            outputs = outputs or execute(step, study, window, inputs, None if notes.force else lake)
        except InputError as error:
            notes.input_errors.append(error)
            raise dg.Failure(str(error), allow_retries=False) from None
        outcomes = [check.run(_Tables(inputs | outputs), study) for check in checks]
        for name, artefact in outputs.items():
            if key(name) in context.selected_asset_keys:
                facts = {**artefact.facts, "checks": [vars(outcome) for outcome in outcomes if outcome.asset == name]}
                shown, version = metadata_of(name, inputs | outputs, window), dg.DataVersion(artefact.stamp)
                with without_dagster_notices():
                    output = dg.Output(replace(artefact, facts=facts), name, shown, version)
                yield output
        for outcome in outcomes:
            if dg.AssetCheckKey(key(outcome.asset), outcome.name) in context.selected_asset_check_keys:
                yield _result(key(outcome.asset), outcome)

    return compute


def _with_link(asset: str, description: str, study: Study) -> str:
    """Only `pmsd ui` serves the reports, and says where."""
    if asset in ("report", "validation_report", "scenarios") and (url := os.environ.get(REPORTS_VARIABLE)):
        return f"[Open the report]({url}/{study.name}). {description}"
    return description


class _Tables(UserDict):
    """Reads an input from the lake only if a check looks at it."""

    def __getitem__(self, name: str) -> Any:
        return self.data[name].table


def _current_windows(study: Study, lake: Lake, inputs: dict[str, Any]) -> dict[str, Any]:
    """An asset across windows must not mix old ones with new."""
    if not any(isinstance(value, dict) for value in inputs.values()):
        return inputs
    freshness = Freshness(study, lake, steps_of(study))
    current = {name: freshness.fresh_windows(name) for name, value in inputs.items() if isinstance(value, dict)}
    if not any(current.values()):
        raise InputError(study.name, "no window has a current model", "Materialise one with all that it needs.")
    return inputs | current


def _result(asset: dg.AssetKey, outcome: Outcome) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        asset_key=asset,
        check_name=outcome.name,
        passed=outcome.passed,
        severity=dg.AssetCheckSeverity.ERROR if outcome.blocking else dg.AssetCheckSeverity.WARN,
        # The UI may read this as Markdown, and a message can quote the log.
        description=outcome.message.translate(str.maketrans("[]<>", "()()")),
        metadata={}
        if outcome.passed
        else {"what to do": outcome.message, "failed": dg.MetadataValue.json(outcome.failures)},
    )
