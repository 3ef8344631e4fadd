"""A Dagster project in which dbt cleans a help desk's tickets, and PMSD forecasts from dbt's model."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dagster as dg
from dagster_dbt import DbtCliResource, DbtProject, dbt_assets

import pmsd_assets

HERE = Path(__file__).parent
project = DbtProject(HERE / "warehouse")
# In production, parse the dbt project when you deploy it instead.
project.preparer.prepare(project)


@dbt_assets(manifest=project.manifest_path)
def warehouse(context: dg.AssetExecutionContext, dbt: DbtCliResource) -> Iterator[Any]:
    yield from dbt.cli(["build"], context=context).stream()


defs = dg.Definitions.merge(
    dg.Definitions(assets=[warehouse], resources={"dbt": DbtCliResource(project)}, executor=dg.in_process_executor),
    pmsd_assets.definitions(HERE / "desk.yaml", lake=HERE / "data_lake"),
)
