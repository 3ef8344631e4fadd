"""`pmsd_assets.definitions` as a Dagster component, for a defs.yaml."""

from pathlib import Path

import dagster as dg
from pydantic import Field

from pmsd_assets.config.locations import is_remote
from pmsd_assets.defs.catalog import definitions


class PmsdComponent(dg.Component, dg.Model, dg.Resolvable):
    """The assets, checks, job and sensor of PMSD studies. Paths are relative to the folder of the defs.yaml."""

    study: str = Field(description="A study file, a folder of study files, or a log")
    lake: str | None = Field(default=None, description="A folder or s3://…; by default PMSD_LAKE, or data_lake")

    def build_defs(self, context: dg.ComponentLoadContext) -> dg.Definitions:
        def anchored(place: str) -> str | Path:
            return place if is_remote(place) else context.path / Path(place).expanduser()

        return definitions(anchored(self.study), anchored(self.lake) if self.lake else None)
