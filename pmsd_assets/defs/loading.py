"""Finding the studies of a workspace, and their assets in the lake."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pmsd_assets.config.loading import is_study_file, load_study, load_target
from pmsd_assets.config.study import Study
from pmsd_assets.defs.freshness import Freshness
from pmsd_assets.defs.pipeline import steps_of
from pmsd_assets.defs.stages.whatif import asking
from pmsd_assets.errors import InputError, logger, suggest
from pmsd_assets.lake.storage import Lake


def workspace_studies(configs: Path, lake: Lake, with_saved: bool) -> tuple[dict[str, Study], dict[str, InputError]]:
    """The studies in `configs`; with `with_saved`, also those that were only ever run into the lake."""
    studies, broken = _loaded(sorted(filter(is_study_file, configs.glob("*"))))
    for name, saved in _loaded(lake.saved_studies() if with_saved else [])[0].items():
        known = studies.get(name, saved)
        studies[name] = known.model_copy(update={"windows": tuple(dict.fromkeys(known.windows + saved.windows))})
    return studies, broken


def stored_study(lake: Lake, target: str | Path) -> Study:
    """A study file as it is now; or, for a log or a study's name, the settings of its latest run."""
    if is_study_file(target):
        return load_study(Path(target))
    saved = {path.parent.name: path for path in lake.saved_studies()}
    name = str(target) if str(target) in saved else load_target(target).name
    if name not in saved:
        remedy = f"{suggest(name, saved)} Or run it" if saved else "Check --lake, or run it"
        raise InputError(str(lake.root), f"holds no study {name!r}", f"{remedy} with `pmsd run`.")
    return load_study(saved[name])


def load_asset(lake: Lake, target: str | Path, asset: str, window: str | None = None) -> pd.DataFrame:
    """Without a window, an asset that has windows comes with all of them, named in a first column."""
    lake.require_known_format()
    study = stored_study(lake, target)
    freshness = Freshness(study, lake, steps_of(asking(study)))
    if asset not in freshness.makers:
        raise InputError(study.name, f"the study has no asset {asset!r}", suggest(asset, freshness.makers))
    per_window = freshness.makers[asset].per_window
    wanted: list[str | None] = [window] if window else [w for w in study.windows if lake.has(study.name, asset, w)]
    tables = {}
    for own in (wanted or [study.windows[0]]) if per_window else [None]:
        stored = lake.open(study.name, asset, own)
        try:
            if stored.stamp != freshness.expected(freshness.makers[asset], own):
                logger.warning(f"{stored.path} is stale: the log, the settings or PMSD changed. Run `pmsd run`.")
        except InputError as error:
            logger.warning(f"{stored.path} may be stale. {error}")
        tables[own] = stored.table
    if window or not per_window:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["window", None]).reset_index(level=0).reset_index(drop=True)


def _loaded(files: Iterable[Path]) -> tuple[dict[str, Study], dict[str, InputError]]:
    """A broken file is reported and skipped, so that it does not hide the others."""
    studies: dict[str, Study] = {}
    broken = {}
    for file in files:
        try:
            study = load_study(file)
            if study.name in studies:
                raise InputError(str(file), f"another study is named {study.name!r} too", "Rename one.")
            studies[study.name] = study
        except InputError as error:
            logger.warning(f"Study skipped. {error}")
            broken[file.name] = error
    return studies, broken
