"""The work calendar and the clean log, built from the event log's monthly parts."""

from functools import cache as once
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings, Projection
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import logger
from pmsd_assets.ingest.formats.table import PROBLEM
from pmsd_assets.ingest.states import STATE
from pmsd_assets.lake.event_parts import read_event_log
from pmsd_assets.lake.parts import Cache, Part, Parted
from pmsd_assets.lake.stamps import digest
from pmsd_assets.process import calendar, cleaning
from pmsd_assets.process.periods import Log, Period, Summary

# No attribute can have this name, so it is free to carry each event's period through a projection.
_PERIOD = PROBLEM


def calendar_of(event_log: Parted, study: Study, cache: Cache) -> pd.DataFrame:
    """The calendar of the projected log, since people keep other hours than the systems around them."""
    return calendar.work_calendar(log_of(_projected(event_log, study, cache), study, cache), study.calendar)


def clean_parts(event_log: Parted, work_calendar: pd.DataFrame, study: Study, cache: Cache) -> Parted:
    """The projected log, with open cases marked and with working time."""
    projected = _projected(event_log, study, cache)
    log = log_of(projected, study, cache)

    def cleaned(part: Part) -> pd.DataFrame:
        events = part.read()
        return cleaning.with_working_time(
            events.assign(finished=events.get("finished", True)), work_calendar, log.first
        )

    parts = []
    for part, period in zip(projected.parts, log.periods, strict=True):
        calendar_so_far = work_calendar[~(work_calendar["start"] > period.last)].to_csv()
        key = digest(cache.version_of(__name__), part.key, calendar_so_far, str(log.first))
        parts.append(cache.part("clean", part.name, key, partial(cleaned, part)))
    return Parted(parts)


def read_clean_log(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The clean log and the work calendar, for commands that use no lake. Warnings stand in for the checks."""
    cache = Cache()
    event_log = read_event_log(study.log, cache)
    work_calendar = calendar_of(event_log, study, cache)
    clean = clean_parts(event_log, work_calendar, study, cache).table
    if warning := cleaning.cut_off_warning(clean, study):
        logger.warning(warning)
    return clean, work_calendar


def read_test_log(study: Study) -> pd.DataFrame | None:
    """The log that `des.test_log` names, read and cleaned like the study's own."""
    if not (study.des and study.des.test_log):
        return None
    settings = study.log.model_dump() | study.des.test_log.model_dump(exclude_none=True) | {"kind": "events"}
    return read_clean_log(study.model_copy(update={"log": LogSettings(**settings)}))[0]


def log_of(table: Parted, study: Study, cache: Cache) -> Log:
    """A table's parts as the periods of a log, whose summaries are kept in the cache."""

    @lru_cache(maxsize=2)
    def read(number: int) -> pd.DataFrame:
        return table.parts[number].read()

    def summary(number: int, function: Summary) -> pd.DataFrame:
        part = table.parts[number]
        key = f"{part.key}-{function.__name__}-{cache.version_of(function.__module__)}"
        return cache.part("summaries", part.name, key, lambda: function(read(number))).read()

    def moment(part: Part, which: str) -> pd.Timestamp:
        return pd.Timestamp(part.facts[which]).tz_convert(study.log.timezone).as_unit("us")

    return Log(
        [
            Period(moment(part, "first"), moment(part, "last"), partial(read, number), partial(summary, number))
            for number, part in enumerate(table.parts)
        ]
    )


def _projected(event_log: Parted, study: Study, cache: Cache) -> Parted:
    """The periods with `finished` marked and the projection applied."""
    ends, keeps_all = study.cases, study.projection == Projection()
    if keeps_all and not ends.has_rule and STATE not in event_log.parts[0].facts["columns"]:
        return event_log
    log = log_of(event_log, study, cache)
    idle_time = Window.parse(ends.idle_time).length if ends.idle_time else None
    end_activities = cleaning.end_activities(log, ends)

    @once
    def whole_projection() -> pd.DataFrame:
        # A projection's names are checked against the whole log, and conformance needs all of it.
        marked = cleaning.mark_finished(log.events, ends, log)
        periods = np.repeat(np.arange(len(log.periods)), [part.rows for part in event_log.parts])
        return cleaning.project(marked.assign(**{_PERIOD: periods}), study.projection)

    def chosen(number: int) -> pd.DataFrame:
        if keeps_all:
            return cleaning.mark_finished(log.periods[number].read(), ends, log)
        whole = whole_projection()
        return whole[whole[_PERIOD] == number].drop(columns=_PERIOD)

    all_periods = study.projection.conformance and [part.key for part in event_log.parts]
    shared = cache.version_of(__name__), ends, end_activities, study.projection, all_periods
    parts = []
    for number, (part, period) in enumerate(zip(event_log.parts, log.periods, strict=True)):
        may_be_open = idle_time is not None and log.last - period.last < idle_time
        key = digest(shared, part.key, may_be_open and str(log.last))
        parts.append(cache.part("chosen", part.name, key, partial(chosen, number)))
    return Parted([part for part in parts if part.rows])
