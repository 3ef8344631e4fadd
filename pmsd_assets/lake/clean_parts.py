"""The work calendar and the clean log, built from the event log's monthly parts."""

from functools import partial
from itertools import compress
from typing import NamedTuple

import pandas as pd

from pmsd_assets.config.log import LogSettings, Projection
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError
from pmsd_assets.findings.listing import warn_of
from pmsd_assets.ingest.states import STATE
from pmsd_assets.lake.drop_parts import raw_parts
from pmsd_assets.lake.event_parts import event_parts, report_reading
from pmsd_assets.lake.export_findings import findings_of
from pmsd_assets.lake.logs import log_of, period_of
from pmsd_assets.lake.parts import Cache, Part, Parted, Wanted
from pmsd_assets.lake.period_plan import UNDIVIDED
from pmsd_assets.lake.stamps import digest
from pmsd_assets.process import calendar, cleaning
from pmsd_assets.process.periods import Log, Period
from pmsd_assets.process.projection import Selection
from pmsd_assets.sdlog.split import usual_today


def calendar_of(event_log: Parted, study: Study, cache: Cache) -> pd.DataFrame:
    """The calendar of the projected log, since people keep other hours than the systems around them."""
    chosen = event_log
    if study.projection != Projection():
        event_log, cache = _undivided_if_small(event_log, cache)
        chosen = _projected(event_log, study, cache)
    return calendar.work_calendar(log_of(chosen, study.log.timezone, cache), study.calendar)


def clean_parts(event_log: Parted, work_calendar: pd.DataFrame, study: Study, cache: Cache) -> Parted:
    """The projected log, with open cases marked and with working time."""
    event_log, cache = _undivided_if_small(event_log, cache)
    if study.projection == Projection():
        chosen = _marked(event_log, study, cache)
    else:
        projected = _projected(event_log, study, cache).parts
        chosen = [(part, period_of([part], study.log.timezone), part.key) for part in projected]
    first = min(period.first for _, period, _ in chosen)
    wanted = []
    stretches = work_calendar.to_csv(header=False).splitlines()
    for part, period, key in chosen:
        # Later stretches of the calendar stay out of the key, so that a new drop leaves old periods fresh.
        is_later = work_calendar["start"] > period.last
        calendar_so_far = list(compress(stretches, ~is_later))
        own_key = digest(cache.version_of(__name__), key, calendar_so_far, str(first))
        wanted.append(Wanted(part.name, own_key, partial(_cleaned, period, work_calendar, first)))
    return Parted(cache.parts("clean", wanted, event_log.is_large))


def export_ends(event_log: Parted, study: Study, cache: Cache) -> list[str] | None:
    """If the study chooses some of the cases, the `usual_today` and the last time of all of them."""
    if not study.projection.chooses_cases or study.projection.period_to:
        return None
    event_log, cache = _undivided_if_small(event_log, cache)
    whole = Log([period for _, period, _ in _marked(event_log, study, cache)])
    return [usual_today(whole, study).isoformat(), whole.last.isoformat()]


def _undivided_if_small(event_log: Parted, cache: Cache) -> tuple[Parted, Cache]:
    """A small log is worked on as one part in memory, and needs no cache."""
    if not event_log.is_small:
        return event_log, cache
    memory = Cache()
    key = digest([part.key for part in event_log.parts])
    return Parted([memory.part("events", UNDIVIDED, key, event_log.read)], facts=event_log.facts), memory


class ReadLog(NamedTuple):
    """A log as a command without a lake has it: the assets up to the findings."""

    event_log: Parted
    rejected_rows: pd.DataFrame
    clean: Log
    work_calendar: pd.DataFrame
    findings: pd.DataFrame


def read_log(study: Study, cache: Cache | None = None) -> ReadLog:
    """Read and clean a log, for commands that use no lake. Warnings stand in for the checks."""
    cache = cache or Cache()
    raw = raw_parts(study.log, cache)
    event_log, rejected = event_parts(raw, study.log, cache, by_month=bool(cache.folder))
    report_reading(event_log, rejected, study.log)
    work_calendar = calendar_of(event_log, study, cache)
    clean = log_of(clean_parts(event_log, work_calendar, study, cache), study.log.timezone, cache)
    findings = findings_of(raw, event_log, clean, study, cache)
    warn_of(findings)
    return ReadLog(event_log, rejected, clean, work_calendar, findings)


def read_clean_log(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The clean log of `read_log` with its events in memory, and the work calendar."""
    read = read_log(study)
    return read.clean.events, read.work_calendar


def read_test_log(study: Study) -> pd.DataFrame | None:
    """The log that `des.test_log` names, read and cleaned like the study's own."""
    if not (study.des and study.des.test_log):
        return None
    settings = study.log.model_dump() | study.des.test_log.model_dump(exclude_none=True) | {"kind": "events"}
    return read_clean_log(study.model_copy(update={"log": LogSettings(**settings)}))[0]


def _cleaned(period: Period, work_calendar: pd.DataFrame, first: pd.Timestamp) -> pd.DataFrame:
    events = period.read()
    return cleaning.with_working_time(events.assign(finished=events.get("finished", True)), work_calendar, first)


def _marked(event_log: Parted, study: Study, cache: Cache) -> list[tuple[Part, Period, str]]:
    """Each part as a period with `finished` marked, and a key for that."""
    ends = study.cases
    log = log_of(event_log, study.log.timezone, cache)
    periods = [period_of([part], study.log.timezone) for part in event_log.parts]
    if not ends.has_rule and STATE not in log.columns:
        return [(part, period, part.key) for part, period in zip(event_log.parts, periods, strict=True)]
    whole = cleaning.Whole.of(log, ends)
    marked = []
    idle_time = Window.parse(ends.idle_time).length if ends.idle_time else None
    for part, period in zip(event_log.parts, periods, strict=True):
        may_be_open = idle_time is not None and log.last - period.last < idle_time
        # The log's last moment matters only to a period whose cases may not have been idle for long enough.
        depends_on_end = may_be_open and str(log.last)
        key = digest(cache.version_of(__name__), part.key, ends, whole.end_activities, depends_on_end)
        mark_finished = partial(cleaning.mark_finished, ends=ends, whole=whole)
        marked.append((part, period.changed(mark_finished), key))
    return marked


def _projected(event_log: Parted, study: Study, cache: Cache) -> Parted:
    """The parts with `finished` marked and the projection applied."""
    choice = Selection.of(log_of(event_log, study.log.timezone, cache), study.projection, event_log.facts["roles"])
    wanted = []
    for part, period, key in _marked(event_log, study, cache):
        own_key = f"{part.key}-{digest(cache.version_of(__name__), key, choice)}"
        wanted.append(Wanted(part.name, own_key, period.changed(choice.applied).read))
    parts = [part for part in cache.parts("chosen", wanted, event_log.is_large) if part.rows]
    if not parts:
        raise InputError("projection", "no event is left", "Widen the projection or its period.")
    return Parted(parts)
