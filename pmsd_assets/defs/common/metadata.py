"""What the Dagster UI shows of an asset and of a check."""

import math
import os
from collections.abc import Mapping
from typing import Any

import dagster as dg
import pandas as pd

from pmsd_assets.config.environment import REPORTS_VARIABLE
from pmsd_assets.defs.common.column_meanings import OTHERS, described_columns, meaning_of
from pmsd_assets.defs.common.freshness import Outcome
from pmsd_assets.defs.common.groups import MAIN_LINE, main_group
from pmsd_assets.lake.parts import Parted
from pmsd_assets.report.charts import shortened
from pmsd_assets.report.key_pictures import key_picture
from pmsd_assets.sdlog.catalogue import GENERAL, STOCK

# The UI lists the types of at most this many columns.
_SCHEMA_COLUMNS = 200
_IN_SENTENCES = ("scenarios", "changes")
_ANSWERS = (*_IN_SENTENCES, "report")
# The size of a table's preview.
_PREVIEW_COLUMNS = 14
_PREVIEW_ROWS = 8


def described(spec: dg.AssetSpec, code_version: str) -> dg.AssetSpec:
    """An asset with what is known beforehand: its code version, columns and group, and a link to the report."""
    study, asset = spec.key.path
    columns = [dg.TableColumn(name, "", text) for name, text in described_columns()[asset].items() if name != OTHERS]
    description = spec.description or ""
    # Only `pmsd ui` serves the reports, and says where.
    if asset in ("report", "validation_report", "scenarios") and (url := os.environ.get(REPORTS_VARIABLE)):
        description = f"[Open the report]({url}/{study}). {description}"
    if asset in MAIN_LINE:
        spec = spec.replace_attributes(group_name=main_group(study))
    spec = spec.replace_attributes(code_version=code_version, description=description, kinds={"parquet"})
    return spec.merge_attributes(metadata={_key_of_columns(asset): dg.TableSchema(columns)})


def _key_of_columns(asset: str) -> str:
    """The UI puts Dagster's own key above all other metadata. Where that is an answer, the columns come after it."""
    return "columns" if asset in _ANSWERS else "dagster/column_schema"


def check_result(outcome: Outcome) -> dg.AssetCheckResult:
    details: dict[str, Any] = {"what to do": outcome.message, "failed": dg.MetadataValue.json(outcome.failures)}
    if outcome.rows:
        details["failing rows"] = _preview(pd.DataFrame(outcome.rows), len(outcome.rows))
    return dg.AssetCheckResult(
        passed=outcome.passed,
        severity=dg.AssetCheckSeverity.ERROR if outcome.blocking else dg.AssetCheckSeverity.WARN,
        description=inert(outcome.message),
        metadata={} if outcome.passed else details,
    )


def inert(message: str) -> str:
    """The UI may read a description as Markdown, and a message can quote the log."""
    return message.translate(str.maketrans("[]<>", "()()"))


def metadata_of(asset: str, assets: Mapping[str, Any], window: str | None) -> dict[str, Any]:
    """`assets` are those that the step read and made."""
    output = assets[asset]
    table, rows = (
        (output.head(_PREVIEW_ROWS), output.rows) if isinstance(output, Parted) else (output.table, len(output.table))
    )
    columns = [
        dg.TableColumn(name, str(kind), meaning_of(asset, name))
        for name, kind in table.dtypes[:_SCHEMA_COLUMNS].items()
    ]
    shown: dict[str, Any] = dict(output.facts.get("shown", {}))
    if url := key_picture(asset, assets, window):
        shown["picture"] = dg.MetadataValue.md(f"![{asset}]({url})")
    numbers = {name: float(value) for name, value in _numbers(asset, table, output.facts).items()}
    shown |= {name: value for name, value in numbers.items() if math.isfinite(value)}
    # A preview is wider than the page, and would push the end of a sentence above it out of sight.
    if asset not in _IN_SENTENCES:
        shown["preview"] = _preview(table, 40 if asset == "report" else _PREVIEW_ROWS)
    return shown | {"dagster/row_count": rows, _key_of_columns(asset): dg.TableSchema(columns)}


def _numbers(asset: str, table: pd.DataFrame, facts: Mapping[str, Any]) -> dict[str, float]:
    """Dagster plots each of these over the reruns."""
    if asset == "clean_log":
        return {name: facts["overview"][name] for name in ("cases", "open_cases")}
    if asset == "validation_report":
        rows = table[table["variable"].isin(list(GENERAL))].set_index("variable")
        of_stock = {f"{STOCK} {column}": rows.loc[STOCK, column] for column in ("skill", "bias", "band_coverage")}
        return {f"{name} error": error for name, error in rows["wape"].items()} | of_stock
    if asset == "model_drift":
        latest = table[(table["revision"] == table["revision"].max()) & (table["kind"] == "error")]
        return {f"{row.subject} error on the new steps": row.error for row in latest.itertuples()}
    if asset == "scenario_summary":
        backlogs = table[table["measure"] == "backlog"]
        return {f"backlog: {row.scenario}": row.value for row in backlogs.itertuples()}
    return {}


def _preview(table: pd.DataFrame, rows: int) -> dg.MetadataValue:
    """A table of records, which the UI shows as text; Markdown would obey what a log holds."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.5g}"
        return "" if value is None or value is pd.NA or value is pd.NaT else shortened(str(value), 400)

    head = table.iloc[:rows, :_PREVIEW_COLUMNS].astype(object)
    records = []
    for _, row in head.iterrows():
        cells = {name: cell(value) for name, value in row.items()}
        records.append(dg.TableRecord(cells))
    return dg.MetadataValue.table(records, schema=dg.TableSchema([dg.TableColumn(name, "string") for name in head]))
