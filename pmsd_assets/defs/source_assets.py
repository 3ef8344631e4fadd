"""The asset `drops`: the files of the log, or the step that fetches them from the study's source."""

from functools import partial
from typing import Any

import dagster as dg
import pandas as pd

from pmsd_assets.config.environment import STUDY_TAG
from pmsd_assets.defs.common.metadata import inert
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.stamping import ADVICE
from pmsd_assets.errors import InputError
from pmsd_assets.lake.stamps import digest, file_digests
from pmsd_assets.lake.studies import DROPS
from pmsd_assets.sources import fetching, tables

# A run with this tag takes the drop as it is, since another has just fetched it.
FETCHED_TAG = "pmsd/fetched"
# An IO manager that can load several types is asked for pandas. Whatever another gives is looked at later.
_ANY_TABLE = dg.DagsterType(lambda _context, _value: True, name="PmsdAnyTable", typing_type=pd.DataFrame)


def upstream_keys(scope: StudyScope) -> list[dg.AssetKey]:
    """The user's asset that the log comes from, if there is one."""
    source = scope.study.log.source
    return [dg.AssetKey(source.asset_key)] if source and source.asset else []


def drops_asset(scope: StudyScope) -> dg.AssetSpec | dg.AssetsDefinition:
    study = scope.study
    lake = scope.lake
    source = study.log.source
    assert lake
    spec = dg.AssetSpec(scope.key(DROPS), metadata={"path": study.log.path}, group_name=scope.group("log"))
    if not source:
        # The sensor reports the files' version on it, which makes the UI show what is out of date.
        return spec.replace_attributes(description="The files of the log. PMSD never changes them.")

    is_loaded = source.is_loaded_by_dagster

    @dg.asset(
        key=spec.key,
        description=inert(f"The log as it was last fetched from {source.title}."),
        metadata=spec.metadata,
        group_name=spec.group_name,
        ins={"table": dg.AssetIn(source.asset_key, dagster_type=_ANY_TABLE)} if is_loaded else None,
        deps=None if is_loaded else upstream_keys(scope),
        op_tags={STUDY_TAG: study.name},
    )
    def drops(context: dg.AssetExecutionContext, **loaded: Any) -> dg.MaterializeResult:
        try:
            if loaded:
                fetching.fetch(study, lake, fetcher=partial(tables.store_loaded, loaded["table"]))
            elif FETCHED_TAG not in context.run.tags:
                fetching.fetch(study, lake)
            version = digest(file_digests([study.log.path]))
        except InputError as error:
            raise dg.Failure(inert(str(error)), {ADVICE: str(error)}, allow_retries=False) from None
        return dg.MaterializeResult(data_version=dg.DataVersion(version))

    return drops
