"""A study's job, its sensor and its schedule."""

import json
from collections.abc import Iterator

import dagster as dg

from pmsd_assets.config.environment import STUDY_TAG
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.common.stamping import UNATTENDED_TAG
from pmsd_assets.defs.log_assets import DROPS
from pmsd_assets.defs.runs.executor import executor
from pmsd_assets.defs.runs.watching import Watch, look, stale_windows
from pmsd_assets.errors import InputError

_TAGS = {UNATTENDED_TAG: "true"}


def automation_of(scope: StudyScope) -> dg.Definitions:
    """The job is partitioned by window, so the UI can backfill it."""
    study = scope.study
    settings = scope.study.automation
    job = dg.define_asset_job(
        f"{scope.prefix}__all",
        [scope.key(name) for name in scope.makers],
        description="Every asset of the study, for one window.",
        run_tags={STUDY_TAG: study.name},
        executor_def=executor(),
    )

    @dg.sensor(
        name=f"{scope.prefix}__drops",
        job=job,
        minimum_interval_seconds=settings.poll_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING if settings.sensor else dg.DefaultSensorStatus.STOPPED,
        description="Runs the windows that new, changed or removed files make stale, once the files are at rest.",
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        watch = Watch(**json.loads(context.cursor or "{}"))
        decision = look(scope.freshness(), watch)
        cursor = json.dumps(vars(watch))
        if not decision.windows:
            return dg.SensorResult(skip_reason=decision.reason, cursor=cursor)
        # If the daemon stops before it stores the cursor, the same keys come again and launch nothing.
        requests = [
            dg.RunRequest(f"{window} {watch.launches} {watch.launched[window]}", partition_key=window, tags=_TAGS)
            for window in decision.windows
        ]
        seen = dg.AssetObservation(scope.key(DROPS), tags={"dagster/data_version": decision.drops_version})
        return dg.SensorResult(requests, cursor=cursor, asset_events=[seen])

    def on_schedule() -> Iterator[dg.RunRequest | dg.SkipReason]:
        windows = stale_windows(scope.freshness())
        yield from (dg.RunRequest(window, partition_key=window, tags=_TAGS) for window in windows)
        if not windows:
            yield dg.SkipReason("Everything is fresh.")

    if not settings.cron:
        return dg.Definitions(jobs=[job], sensors=[sensor])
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
    return dg.Definitions(jobs=[job], sensors=[sensor], schedules=[schedule])
