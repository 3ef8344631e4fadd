"""An asset from the lake, with a warning if it is stale."""

from pathlib import Path

import pandas as pd

from pmsd_assets.defs.catalog import define_assets
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.errors import InputError, logger, suggest
from pmsd_assets.lake.storage import Lake, stacked_by_window
from pmsd_assets.lake.studies import stored_study


def load_asset(lake: Lake, target: str | Path, asset: str, window: str | None = None) -> pd.DataFrame:
    """Without a window, an asset that has windows comes with all of them, named in a first column."""
    lake.require_known_format()
    study = stored_study(lake, target)
    # `pmsd whatif` stores the forecast's assets of any study, but the report is that of the study as it is.
    freshness = define_assets(StudyScope(study if asset == "report" else study.with_forecast(), lake)).freshness()
    if asset not in freshness.makers:
        raise InputError(study.name, f"the study has no asset {asset!r}", suggest(asset, freshness.makers))
    step = freshness.makers[asset]

    def table(window: str | None) -> pd.DataFrame:
        stored = lake.open(study.name, asset, window)
        try:
            if stored.stamp != freshness.expected(step, window):
                logger.warning(f"{stored.path} is stale: the log, the settings or PMSD changed. Run `pmsd run`.")
        except InputError as error:
            logger.warning(f"{stored.path} may be stale. {error}")
        return stored.table

    if window or not step.per_window:
        return table(window if step.per_window else None)
    windows = [window for window in study.windows if lake.has(study.name, asset, window)] or study.windows[:1]
    return stacked_by_window({window: table(window) for window in windows})
