"""From the drops to the clean log."""

from operator import attrgetter

from pandas import DataFrame

from pmsd_assets.config.study import Study
from pmsd_assets.defs import periodic
from pmsd_assets.defs.stamps import code_digest, digest
from pmsd_assets.defs.step import step
from pmsd_assets.des.runs import simulated_log, study_model
from pmsd_assets.ingest.reading import raw_log_of
from pmsd_assets.lake.parts import Cache, Parted
from pmsd_assets.process import calendar
from pmsd_assets.process import insights as mining
from pmsd_assets.process.overview import overview
from pmsd_assets.process.periods import Log

_SIMULATION = tuple(
    f"des.{key}" for key in ("seed", "cases", "horizon", "start", "arrivals", "flow", "activities", "pools")
)


def has_events(study: Study) -> bool:
    return study.log.kind != "sd_log"


def _is_simulated(study: Study) -> bool:
    return study.log.kind == "simulated"


@step(
    "log",
    per_window=False,
    screens=True,
    applies=lambda study: not _is_simulated(study),
    settings=("log",),
    files=lambda study: [study.log.path],
)
def raw_log(study: Study, cache: Cache) -> Parted:
    """The drops as read: every row as text, with its file and line."""
    return periodic.raw_parts(study.log, cache)


@step("log", name="raw_log", per_window=False, screens=True, applies=_is_simulated, settings=("log", *_SIMULATION))
def simulated_raw_log(study: Study, cache: Cache) -> Parted:
    """The log of the model that the study describes."""
    key = digest(code_digest(), study.log, attrgetter(*_SIMULATION)(study))
    return Parted(
        [cache.part("raw", "simulated", key, lambda: raw_log_of(simulated_log(study_model(None, study), None, study)))]
    )


@step(
    "log",
    also={"rejected_rows": "Rows that cannot be used, with file, line and reason."},
    per_window=False,
    screens=True,
    applies=has_events,
)
def event_log(raw_log: Parted, study: Study, cache: Cache) -> tuple[Parted, DataFrame]:
    """One row per activity instance: case, activity, resource, start, end and attributes."""
    return periodic.event_parts(raw_log, study.log, cache)


@step("log", per_window=False, screens=True, applies=has_events, settings=("cases", "projection", "calendar"))
def work_calendar(event_log: Parted, study: Study, cache: Cache) -> DataFrame:
    """Inactive time: recurring (nights, breaks, weekends) and one-off (holidays, outages)."""
    # That of the projected log, since people keep other hours than the systems around them.
    chosen = Parted(periodic.chosen_parts(event_log, study, cache))
    return calendar.work_calendar(periodic.log_of(chosen, study, cache), study.calendar)


@step("log", per_window=False, screens=True, applies=has_events)
def clean_log(event_log: Parted, work_calendar: DataFrame, study: Study, cache: Cache) -> Parted:
    """The projected log, with open cases marked and with clocks and durations in working time."""
    clean = periodic.clean_parts(periodic.chosen_parts(event_log, study, cache), work_calendar, study, cache)
    return Parted(clean.parts, facts={"overview": overview(periodic.log_of(clean, study, cache))})


@step("log", per_window=False, applies=has_events)
def insights(clean_log: Log) -> DataFrame:
    """The directly-follows graph, bottlenecks, roles and deviating cases."""
    return mining.insights(clean_log)
