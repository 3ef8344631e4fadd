"""From the drops to the clean log."""

from pandas import DataFrame

from pmsd_assets.config.study import Study
from pmsd_assets.defs.step import step
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.logs import cleaning, events, reading
from pmsd_assets.logs import insights as mining
from pmsd_assets.logs.overview import overview


def has_events(study: Study) -> bool:
    return study.log.kind == "events"


@step("log", per_window=False, screens=True, settings=("log",), files=lambda study: [study.log.path])
def raw_log(study: Study) -> DataFrame:
    """The drops as read: every row as text, with its file and line."""
    return reading.read_raw_log(study.log)


@step(
    "log",
    also={"rejected_rows": "Rows that cannot be used, with file, line and reason."},
    per_window=False,
    screens=True,
    applies=has_events,
)
def event_log(raw_log: DataFrame, study: Study) -> tuple[DataFrame, DataFrame]:
    """One row per activity instance: case, activity, resource, start, end and attributes."""
    parsed = events.parse_log(raw_log, study.log)
    return parsed.events, parsed.rejected


@step("log", per_window=False, screens=True, applies=has_events, settings=("cases", "projection", "calendar"))
def work_calendar(event_log: DataFrame, study: Study) -> DataFrame:
    """Inactive time: recurring (nights, breaks, weekends) and one-off (holidays, outages)."""
    return cleaning.study_calendar(event_log, study)


@step("log", per_window=False, screens=True, applies=has_events)
def clean_log(event_log: DataFrame, work_calendar: DataFrame, study: Study) -> Artefact:
    """The projected log, with open cases marked and with clocks and durations in working time."""
    clean = cleaning.clean_log(event_log, work_calendar, study)
    return Artefact(clean, facts={"overview": overview(clean)})


@step("log", per_window=False, applies=has_events)
def insights(clean_log: DataFrame) -> DataFrame:
    """The directly-follows graph, bottlenecks, roles and deviating cases."""
    return mining.insights(clean_log)
