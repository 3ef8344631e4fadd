"""The one IO manager: every asset goes to the lake and comes from it."""

from typing import Any

import dagster as dg

from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.step import BY_WINDOW, STORED, Asset
from pmsd_assets.lake.storage import Lake, stacked_by_window


class LakeIOManager(dg.IOManager):
    """Our own assets get their inputs as they are stored, with stamps and exports. A user's asset gets a frame."""

    def __init__(self, scope: StudyScope, lake: Lake) -> None:
        self.scope = scope
        self.lake = lake

    def handle_output(self, context: dg.OutputContext, obj: Asset) -> None:
        window = context.asset_partition_key if context.has_asset_partitions else None
        path = self.scope.store(context.asset_key.path[-1], window, obj)
        files = {"path": path} | {export: path.with_name(export) for export in obj.exports}
        context.add_output_metadata({label: dg.MetadataValue.path(str(file)) for label, file in files.items()})

    def load_input(self, context: dg.InputContext) -> Any:
        study, name = context.asset_key.path
        windows: list[Any] = list(context.asset_partition_keys) if context.has_asset_partitions else [None]
        if context.dagster_type is BY_WINDOW:
            return {window: stored for window in windows if (stored := self.lake.find(study, name, window))}
        if context.dagster_type is STORED:
            return self.lake.open(study, name, windows[0])
        if len(windows) == 1:
            return self.lake.open(study, name, windows[0]).table
        stored_windows = [window for window in windows if self.lake.has(study, name, window)] or windows
        return stacked_by_window({window: self.lake.open(study, name, window).table for window in stored_windows})
