"""A study's job, its sensor and its schedule; and with a source, a job that only fetches."""

import json
import time
from collections.abc import Iterator
from typing import Any

import dagster as dg

from pmsd_assets.config.environment import STUDY_TAG
from pmsd_assets.config.window import Window
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.stamping import UNATTENDED_TAG
from pmsd_assets.defs.runs.executor import executor
from pmsd_assets.defs.runs.watching import Watch, look, stale_windows
from pmsd_assets.defs.source_assets import FETCHED_TAG, upstream_keys
from pmsd_assets.errors import InputError
from pmsd_assets.lake.stamps import digest
from pmsd_assets.lake.studies import DROPS

_TAGS = {UNATTENDED_TAG: "true", FETCHED_TAG: "true"}
_UNDER_WAY = [dg.DagsterRunStatus[name] for name in ("QUEUED", "NOT_STARTED", "STARTING", "STARTED")]


def automation_of(scope: StudyScope) -> dg.Definitions:
    """The job is partitioned by window, so the UI can backfill it."""
    study = scope.study
    settings = scope.study.automation
    source = study.log.source
    drops = [scope.key(DROPS)] if source else []
    options: dict[str, Any] = {"run_tags": {STUDY_TAG: study.name}, "executor_def": executor()}
    job = dg.define_asset_job(
        f"{scope.prefix}__all",
        [*drops, *(scope.key(name) for name in scope.makers)],
        description="Every asset of the study, for one window.",
        **options,
    )
    jobs = [job]
    fetch_job = f"{scope.prefix}__fetch"
    if source:
        jobs.append(dg.define_asset_job(fetch_job, drops, description="Look for news in the source.", **options))

    @dg.sensor(
        name=f"{scope.prefix}__drops",
        jobs=jobs,
        minimum_interval_seconds=settings.poll_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING if settings.sensor else dg.DefaultSensorStatus.STOPPED,
        description="Runs the windows that new, changed or removed files make stale, once the files are at rest.",
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        watch = Watch(**json.loads(context.cursor or "{}"))
        decision = look(scope.freshness(), watch)
        # If the daemon stops before it stores the cursor, the same keys come again and launch nothing.
        requests = []
        for window in decision.windows:
            key = f"{window} {watch.launches} {watch.launched[window]}"
            requests.append(dg.RunRequest(key, job_name=job.name, partition_key=window, tags=_TAGS))
        # A drop that is waiting to be run goes first, or a busy source would never be at rest.
        if source and not decision.is_waiting and _is_fetch_due(scope, watch, context, fetch_job):
            requests.append(dg.RunRequest(f"fetch {watch.fetched_for}", job_name=fetch_job))
        cursor = json.dumps(vars(watch))
        if not requests:
            return dg.SensorResult(skip_reason=decision.reason, cursor=cursor)
        seen = dg.AssetObservation(scope.key(DROPS), tags={"dagster/data_version": decision.drops_version})
        return dg.SensorResult(requests, cursor=cursor, asset_events=[] if source else [seen])

    def on_schedule() -> Iterator[dg.RunRequest | dg.SkipReason]:
        # Only a run can tell whether a source has news. The first fetches for all.
        windows = study.windows if source else stale_windows(scope.freshness())
        for window in windows:
            tags = {UNATTENDED_TAG: "true"} if window == windows[0] else _TAGS
            yield dg.RunRequest(window, partition_key=window, tags=tags)
        if not windows:
            yield dg.SkipReason("Everything is fresh.")

    if not settings.cron:
        return dg.Definitions(jobs=jobs, sensors=[sensor])
    try:
        schedule = dg.schedule(
            settings.cron,
            name=f"{scope.prefix}__schedule",
            job=job,
            execution_timezone=study.log.timezone,
            default_status=dg.DefaultScheduleStatus.RUNNING,
        )(on_schedule)
    except dg.DagsterInvalidDefinitionError:
        remedy = "Write five fields, as in '0 6 * * 1-5'."
        raise InputError("automation.cron", f"{settings.cron!r} is no cron schedule", remedy) from None
    return dg.Definitions(jobs=jobs, sensors=[sensor], schedules=[schedule])


def _is_fetch_due(scope: StudyScope, watch: Watch, context: dg.SensorEvaluationContext, job: str) -> bool:
    """Once for each new version of the user's asset; for any other source, once in each stretch of `every`.

    The sensor does not fetch by itself, since it has only a minute.
    """
    source = scope.study.log.source
    assert source
    occasion = str(time.time() // Window.parse(source.every).length.total_seconds())
    for key in upstream_keys(scope):
        made = context.instance.fetch_materializations(key, limit=1).records
        observed = context.instance.fetch_observations(key, limit=1).records
        occasion = str([record.storage_id for record in (*made, *observed)])
    # Another query must not wait for the next occasion.
    occasion += f" {digest(source)}"
    if occasion == watch.fetched_for:
        return False
    if context.instance.get_runs(dg.RunsFilter(job_name=job, statuses=_UNDER_WAY), limit=1):
        return False
    watch.fetched_for = occasion
    return True
