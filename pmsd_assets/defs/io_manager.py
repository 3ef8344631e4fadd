"""The one IO manager: every asset goes to the lake and comes from it."""

from typing import Any

import dagster as dg

from pmsd_assets.config.locations import location
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Artefact, Lake, Stored


class LakeIOManager(dg.ConfigurableIOManager):
    root: str

    @property
    def lake(self) -> Lake:
        return Lake(location(self.root))

    def handle_output(self, context: dg.OutputContext, obj: Artefact | Parted | Stored) -> None:
        study, asset = context.asset_key.path
        window = context.asset_partition_key if context.has_asset_partitions else None
        # What comes from the lake is fresh, and stays as it is.
        path = (
            obj.path
            if isinstance(obj, Stored)
            else getattr(obj, "path", None) or self.lake.write(study, asset, window, obj)
        )
        files = {"path": path} | {name: path.with_name(name) for name in obj.exports}
        context.add_output_metadata({name: dg.MetadataValue.path(str(file)) for name, file in files.items()})

    def load_input(self, context: dg.InputContext) -> Any:
        study, asset = context.asset_key.path
        if (context.definition_metadata or {}).get("all_windows"):
            return {w: found for w in context.asset_partition_keys if (found := self.lake.find(study, asset, w))}
        return self.lake.open(study, asset, context.asset_partition_key if context.has_asset_partitions else None)
