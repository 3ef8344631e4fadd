"""The one IO manager: every asset goes to the lake and comes from it."""

from pathlib import Path

import dagster as dg

from pmsd_assets.errors import InputError
from pmsd_assets.lake.storage import Artefact, Lake

_COLUMNS_SHOWN = 200


class LakeIOManager(dg.ConfigurableIOManager):
    """`windows`, if given, are the only ones that an asset across windows gets to see."""

    root: str
    windows: list[str] | None = None

    def handle_output(self, context: dg.OutputContext, obj: Artefact) -> None:
        study, asset = context.asset_key.path
        window = context.asset_partition_key if context.has_asset_partitions else None
        path = Lake(Path(self.root)).write(study, asset, window, obj)
        columns = [dg.TableColumn(name, str(kind)) for name, kind in obj.table.dtypes[:_COLUMNS_SHOWN].items()]
        context.add_output_metadata(
            {
                "path": dg.MetadataValue.path(path),
                "dagster/row_count": len(obj.table),
                "dagster/column_schema": dg.TableSchema(columns),
                **{name: dg.MetadataValue.path(path.with_name(name)) for name in obj.exports},
            }
        )

    def load_input(self, context: dg.InputContext) -> Artefact | dict[str, Artefact]:
        lake, (study, asset) = Lake(Path(self.root)), context.asset_key.path
        if not context.has_asset_partitions:
            return lake.read(study, asset)
        if not (context.definition_metadata or {}).get("all_windows"):
            return lake.read(study, asset, context.asset_partition_key)
        windows = [w for w in self.windows or context.asset_partition_keys if lake.has(study, asset, w)]
        if not windows:
            raise InputError(f"{study}/{asset}", "no window is materialised", "Materialise one first.")
        return {window: lake.read(study, asset, window) for window in windows}
