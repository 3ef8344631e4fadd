"""The one IO manager: every asset goes to the lake and comes from it."""

from pathlib import Path

import dagster as dg

from pmsd_assets.lake.storage import Artefact, Lake, Stored

_COLUMNS_SHOWN = 200


class LakeIOManager(dg.ConfigurableIOManager):
    root: str

    @property
    def lake(self) -> Lake:
        return Lake(Path(self.root))

    def handle_output(self, context: dg.OutputContext, obj: Artefact) -> None:
        study, asset = context.asset_key.path
        window = context.asset_partition_key if context.has_asset_partitions else None
        path = self.lake.write(study, asset, window, obj)
        columns = [dg.TableColumn(name, str(kind)) for name, kind in obj.table.dtypes[:_COLUMNS_SHOWN].items()]
        context.add_output_metadata(
            {
                "path": dg.MetadataValue.path(path),
                "dagster/row_count": len(obj.table),
                "dagster/column_schema": dg.TableSchema(columns),
                **{name: dg.MetadataValue.path(path.with_name(name)) for name in obj.exports},
            }
        )

    def load_input(self, context: dg.InputContext) -> Stored | dict[str, Stored]:
        study, asset = context.asset_key.path
        if (context.definition_metadata or {}).get("all_windows"):
            return {w: found for w in context.asset_partition_keys if (found := self.lake.find(study, asset, w))}
        return self.lake.open(study, asset, context.asset_partition_key if context.has_asset_partitions else None)
