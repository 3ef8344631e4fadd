"""The pipeline's steps as the Dagster assets of one study."""

import os
import warnings
from collections import UserDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import dagster as dg

from pmsd_assets.config.study import Study
from pmsd_assets.defs.checks import CHECKS, Outcome
from pmsd_assets.defs.execution import execute
from pmsd_assets.defs.freshness import Freshness
from pmsd_assets.defs.metadata import declared_schema, metadata_of
from pmsd_assets.defs.periodic import log_of
from pmsd_assets.defs.pipeline import GROUPS, steps_of
from pmsd_assets.defs.places import REPORTS_VARIABLE
from pmsd_assets.defs.stamps import code_version
from pmsd_assets.defs.step import Outputs, Step
from pmsd_assets.errors import InputError, UnusableWindowError, logger
from pmsd_assets.lake.files import locked
from pmsd_assets.lake.parts import Cache, Parted

DROPS = "drops"
# A run with this tag leaves fresh assets as they are, and passes over a window that does not suit the log.
UNATTENDED_TAG = "pmsd/unattended"
Events = Iterator[dg.Output | dg.AssetCheckResult]


@dataclass
class Journal:
    """What `pmsd run` and the assets of its process share: results at hand, and the input faults met."""

    cache: Cache
    screened: dict[tuple[str, str | None], Outputs] = field(default_factory=dict)
    input_errors: list[InputError] = field(default_factory=list)


@contextmanager
def without_dagster_notices() -> Iterator[None]:
    """Dagster calls checks per partition a preview, and data versions a beta."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dg.PreviewWarning)
        warnings.simplefilter("ignore", dg.BetaWarning)
        yield


def plain_name(study: Study, suffix: str) -> str:
    """Dagster's names for ops, jobs and sensors take no hyphen."""
    return f"{study.name.replace('-', '_dash_')}__{suffix}"


def study_assets(study: Study, journal: Journal | None = None) -> list[dg.AssetsDefinition]:
    steps, windows = steps_of(study), dg.StaticPartitionsDefinition(list(study.windows))
    per_window = {name: step.per_window for step in steps for name in step.outputs}
    with without_dagster_notices():
        return [_asset(study, step, windows if step.per_window else None, per_window, journal) for step in steps]


def drops_asset(study: Study) -> dg.AssetSpec:
    """The sensor reports the files' version on it, which makes the UI show what is out of date."""
    description, path = "The files of the log. PMSD never changes them.", {"path": study.log.path}
    return dg.AssetSpec([study.name, DROPS], description=description, metadata=path, group_name=_group(study, "log"))


def _group(study: Study, group: str) -> str:
    return f"{study.name.replace('-', '_')}/{GROUPS.index(group) + 1}_{group}"


def _asset(
    study: Study,
    step: Step,
    windows: dg.StaticPartitionsDefinition | None,
    per_window: dict[str, bool],
    journal: Journal | None,
) -> dg.AssetsDefinition:
    def key(name: str) -> dg.AssetKey:
        return dg.AssetKey([study.name, name])

    @dg.multi_asset(
        name=plain_name(study, step.name),
        outs={
            name: dg.AssetOut(
                key=key(name),
                description=_with_link(name, description, study),
                metadata={"dagster/column_schema": declared_schema(name)},
                is_required=False,
                kinds={"parquet"},
            )
            for name, description in step.outputs.items()
        },
        ins={
            name: dg.AssetIn(key(name), metadata={"all_windows": per_window[name] and not step.per_window})
            for name in step.inputs
            if name in per_window
        },
        deps=[] if step.inputs else [key(DROPS)],
        check_specs=[
            dg.AssetCheckSpec(
                c.name, asset=key(c.asset), description=c.description, blocking=c.blocking, partitions_def=windows
            )
            for c in CHECKS
            if c.asset in step.outputs
        ],
        partitions_def=windows,
        group_name=_group(study, step.group),
        can_subset=True,
        code_version=code_version(step, study),
        required_resource_keys={"io_manager"},
    )
    def compute(context: dg.AssetExecutionContext, **inputs: Any) -> Events:
        lake, window = context.resources.io_manager.lake, context.partition_key if step.per_window else None
        logger.info(f"{step.name} [{window}]" if window else step.name)
        # `pmsd run` holds the lock already. Steps of a window only read what all windows share.
        with nullcontext() if journal or window else locked(lake.root / study.name):
            freshness = Freshness(study, lake, steps_of(study))
            try:
                yield from _materialised(context, freshness, step, window, inputs, journal)
            except InputError as error:
                if journal:
                    journal.input_errors.append(error)
                else:
                    freshness.note_fault(step, window, error)
                if not (isinstance(error, UnusableWindowError) and UNATTENDED_TAG in context.run.tags):
                    raise dg.Failure(_inert(str(error)), {"what to do": str(error)}, allow_retries=False) from None
                context.log.warning(str(error))

    return compute


def _materialised(
    context: dg.AssetExecutionContext,
    freshness: Freshness,
    step: Step,
    window: str | None,
    inputs: dict[str, Any],
    journal: Journal | None,
) -> Events:
    study, lake = freshness.study, freshness.lake
    cache = journal.cache if journal else lake.cache(study.name)
    if freshness.is_across(step):
        inputs |= _current_windows(freshness, inputs)
    outputs: Mapping[str, Any]
    if UNATTENDED_TAG in context.run.tags and freshness.state(step, window) == "fresh":
        outputs = {name: lake.open(study.name, name, window) for name in step.outputs}
    else:
        screened = journal.screened.pop((step.name, window), None) if journal else None
        made = screened or execute(step, study, window, inputs, lake, cache)
        tables = _Tables(inputs | made, study, cache)
        found = [vars(check.run(tables, study)) for check in CHECKS if check.asset in step.outputs]
        outputs = {
            name: replace(own, facts={**own.facts, "checks": [check for check in found if check["asset"] == name]})
            for name, own in made.items()
        }
    for name, own in outputs.items():
        if dg.AssetKey([study.name, name]) in context.selected_asset_keys:
            with without_dagster_notices():
                output = dg.Output(
                    own, name, metadata_of(name, inputs | dict(outputs), window), dg.DataVersion(own.stamp)
                )
            yield output
    for outcome in (Outcome(**check) for own in outputs.values() for check in own.facts["checks"]):
        asset = dg.AssetKey([study.name, outcome.asset])
        if dg.AssetCheckKey(asset, outcome.name) in context.selected_asset_check_keys:
            yield _result(asset, outcome)
    if step.name == "raw_log" and not journal:
        freshness.note_files()
    if step.name == "clean_log" or (step.name == "raw_log" and study.log.kind == "sd_log"):
        cache.prune(lake.part_keys(study.name))


class _Tables(UserDict):
    """What the checks see. An input is read from the lake only if one looks at it."""

    def __init__(self, assets: Mapping[str, Any], study: Study, cache: Cache) -> None:
        super().__init__(assets)
        self.study, self.cache = study, cache

    def __getitem__(self, name: str) -> Any:
        asset = self.data[name]
        if name in ("event_log", "clean_log"):
            return log_of(asset, self.study, self.cache)
        return asset if isinstance(asset, Parted) else asset.table


def _current_windows(freshness: Freshness, inputs: dict[str, Any]) -> dict[str, Any]:
    """An asset across windows must not mix old ones with new."""
    current = {name: freshness.fresh_windows(name) for name, value in inputs.items() if isinstance(value, dict)}
    if not any(current.values()):
        cause, remedy = "no window has a current model", "Materialise one with all that it needs."
        raise UnusableWindowError(freshness.study.name, cause, remedy)
    return current


def _with_link(asset: str, description: str, study: Study) -> str:
    """Only `pmsd ui` serves the reports, and says where."""
    if asset in ("report", "validation_report", "scenarios") and (url := os.environ.get(REPORTS_VARIABLE)):
        return f"[Open the report]({url}/{study.name}). {description}"
    return description


def _inert(message: str) -> str:
    """The UI may read a description as Markdown, and a message can quote the log."""
    return message.translate(str.maketrans("[]<>", "()()"))


def _result(asset: dg.AssetKey, outcome: Outcome) -> dg.AssetCheckResult:
    details: dict[str, Any] = {"what to do": outcome.message, "failed": dg.MetadataValue.json(outcome.failures)}
    return dg.AssetCheckResult(
        asset_key=asset,
        check_name=outcome.name,
        passed=outcome.passed,
        severity=dg.AssetCheckSeverity.ERROR if outcome.blocking else dg.AssetCheckSeverity.WARN,
        description=_inert(outcome.message),
        metadata={} if outcome.passed else details,
    )
