"""A study's job, its sensor and its schedule."""

import json
from collections.abc import Iterator

import dagster as dg

from pmsd_assets.config.study import Study
from pmsd_assets.defs.assets import DROPS, UNATTENDED_TAG, plain_name
from pmsd_assets.defs.freshness import Freshness
from pmsd_assets.defs.instance import STUDY_TAG
from pmsd_assets.defs.pipeline import steps_of
from pmsd_assets.defs.watching import Watch, look, stale_windows
from pmsd_assets.errors import InputError
from pmsd_assets.lake.storage import Lake

_TAGS = {UNATTENDED_TAG: "true"}


def automation_of(study: Study, lake: Lake) -> dg.Definitions:
    """The job is partitioned by window, so the UI can backfill it."""
    settings = study.automation
    job = dg.define_asset_job(
        plain_name(study, "all"),
        [dg.AssetKey([study.name, name]) for step in steps_of(study) for name in step.outputs],
        description="Every asset of the study, for one window.",
        run_tags={STUDY_TAG: study.name},
    )

    @dg.sensor(
        name=plain_name(study, "drops"),
        job=job,
        minimum_interval_seconds=settings.poll_seconds,
        default_status=dg.DefaultSensorStatus.RUNNING if settings.sensor else dg.DefaultSensorStatus.STOPPED,
        description="Runs the windows that new, changed or removed files make stale, once the files are at rest.",
    )
    def sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        watch = Watch(**json.loads(context.cursor or "{}"))
        decision = look(study, lake, watch)
        cursor = json.dumps(vars(watch))
        if not decision.windows:
            return dg.SensorResult(skip_reason=decision.reason, cursor=cursor)
        # If the daemon stops before it stores the cursor, the same keys come again and launch nothing.
        requests = [
            dg.RunRequest(f"{window} {watch.launches} {watch.launched[window]}", partition_key=window, tags=_TAGS)
            for window in decision.windows
        ]
        seen = dg.AssetObservation([study.name, DROPS], tags={"dagster/data_version": decision.drops_version})
        return dg.SensorResult(requests, cursor=cursor, asset_events=[seen])

    def on_schedule() -> Iterator[dg.RunRequest | dg.SkipReason]:
        windows = stale_windows(Freshness(study, lake, steps_of(study)))
        yield from (dg.RunRequest(window, partition_key=window, tags=_TAGS) for window in windows)
        if not windows:
            yield dg.SkipReason("Everything is fresh.")

    if not settings.cron:
        return dg.Definitions(jobs=[job], sensors=[sensor])
    try:
        schedule = dg.schedule(
            settings.cron,
            name=plain_name(study, "schedule"),
            job=job,
            execution_timezone=study.log.timezone,
            default_status=dg.DefaultScheduleStatus.RUNNING,
        )(on_schedule)
    except dg.DagsterInvalidDefinitionError:
        remedy = "Write five fields, as in '0 6 * * 1-5'."
        raise InputError("automation.cron", f"{settings.cron!r} is no cron schedule", remedy) from None
    return dg.Definitions(jobs=[job], sensors=[sensor], schedules=[schedule])
