"""The pipeline's steps as the Dagster assets of one study."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import dagster as dg

from pmsd_assets.config.study import Study
from pmsd_assets.defs.checks import CHECKS, Outcome
from pmsd_assets.defs.pipeline import steps_of
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.storage import Artefact


@dataclass
class Journal:
    """What `pmsd run` and the assets of its process share: results at hand, and what came of the steps."""

    screened: dict[tuple[str, str | None], Outputs] = field(default_factory=dict)
    outcomes: list[tuple[str | None, Outcome]] = field(default_factory=list)
    input_errors: list[InputError] = field(default_factory=list)


def study_assets(study: Study, journal: Journal | None = None) -> list[dg.AssetsDefinition]:
    steps, windows = steps_of(study), dg.StaticPartitionsDefinition(list(study.windows))
    per_window = {name: step.per_window for step in steps for name in step.outputs}
    with warnings.catch_warnings():
        # Dagster calls checks per partition a preview.
        warnings.simplefilter("ignore", dg.PreviewWarning)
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
        name=f"{study.name.replace('-', '_dash_')}__{step.name}",
        outs={
            name: dg.AssetOut(key=key(name), description=description, is_required=False, dagster_type=Artefact)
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
        group_name=step.group,
        can_subset=True,
    )
    def compute(context: dg.AssetExecutionContext, **inputs: Any) -> Iterator[dg.Output | dg.AssetCheckResult]:
        notes, window = journal or Journal(), context.partition_key if step.per_window else None
        logger.info(f"{step.name} [{window}]" if window else step.name)
        try:
            outputs = notes.screened.pop((step.name, window), None) or step(study, window, inputs)
        except InputError as error:
            notes.input_errors.append(error)
            raise dg.Failure(str(error), allow_retries=False) from None
        for name, artefact in outputs.items():
            if key(name) in context.selected_asset_keys:
                yield dg.Output(artefact, output_name=name)
        tables = {name: value.table for name, value in (inputs | outputs).items() if isinstance(value, Artefact)}
        for check in checks:
            if dg.AssetCheckKey(key(check.asset), check.name) in context.selected_asset_check_keys:
                outcome = check.run(tables, study)
                notes.outcomes.append((window, outcome))
                yield _result(key(check.asset), outcome)

    return compute


def _result(asset: dg.AssetKey, outcome: Outcome) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        asset_key=asset,
        check_name=outcome.name,
        passed=outcome.passed,
        severity=dg.AssetCheckSeverity.ERROR if outcome.blocking else dg.AssetCheckSeverity.WARN,
        description=outcome.message,
        metadata={"failed expectations": dg.MetadataValue.json(outcome.failures)} if outcome.failures else {},
    )
