"""The event-level assets, built from parts. A part whose input has not changed comes from the cache.

A drop is read and parsed once. Its rows then go to the month in which their case arrives.
"""

import hashlib
import re
from functools import cache as once
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings, Projection
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.stamps import code_digest, digest, file_digest
from pmsd_assets.ingest import events, reading
from pmsd_assets.ingest.clock import micros
from pmsd_assets.ingest.drops import parse_drop
from pmsd_assets.ingest.files import find_drops
from pmsd_assets.ingest.formats.table import PROBLEM, PROVENANCE
from pmsd_assets.ingest.lifecycle import names_instances
from pmsd_assets.lake.parts import Cache, Part, Parted
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.process import cleaning
from pmsd_assets.process.periods import Log, Period, Summary, joined


def raw_parts(settings: LogSettings, cache: Cache) -> Parted:
    """A part per drop, since its rows have no times yet."""
    parts, spelling = [], settings.model_copy(update={"path": "", "max_rejected_share": 0})
    for name, path in find_drops(settings.path).items():
        key = digest(code_digest(), spelling, name, file_digest(path))
        label = re.sub(r"[^A-Za-z0-9]+", "-", name)[-60:].strip("-") or "drop"
        parts.append(cache.part("raw", label, key, partial(reading.read_drop, name, path, settings)))
    if not (filled := [part for part in parts if part.rows]):
        raise reading.empty_log_error(settings.path)
    return Parted(filled)


def event_parts(raw: Parted | Artefact, settings: LogSettings, cache: Cache) -> tuple[Parted, pd.DataFrame]:
    """The event log by period, and the rejected rows."""

    def parsed(part: Part) -> pd.DataFrame:
        drops = [parse_drop(name, rows, settings) for name, rows in reading.drops_of(part.read())]
        return joined(drops)

    drops = [cache.part("parsed", part.name, part.key, partial(parsed, part)) for part in _parts_of(raw)]
    month, rejected = _months_of_rows(drops, settings)
    if not (month >= 0).any():
        raise events.too_many_rejected(rejected, len(month))
    months = np.split(month, np.cumsum([drop.rows for drop in drops])[:-1])
    kinds = events.attribute_kinds(drop.facts["columns"] for drop in drops)
    by_instance = _names_instances(drops, months)
    members: dict[int, list[tuple[Part, np.ndarray]]] = {}
    for drop, own in zip(drops, months, strict=True):
        order = np.argsort(own, kind="stable")
        found, starts = np.unique(own[order], return_index=True)
        for number, rows in zip(found.tolist(), np.split(order, starts[1:]), strict=True):
            members.setdefault(number, []).append((drop, rows))

    def assembled(sources: list[tuple[Part, np.ndarray]]) -> pd.DataFrame:
        rows = pd.concat([drop.read(rows=rows) for drop, rows in sources], ignore_index=True)
        return events.assembled(rows, kinds, by_instance)

    parts = []
    for number, sources in sorted(item for item in members.items() if item[0] >= 0):
        origin = [(drop.key, hashlib.sha256(rows.tobytes()).hexdigest()) for drop, rows in sources]
        name = f"{number // 12:04}-{number % 12 + 1:02}"
        parts.append(cache.part("events", name, digest(origin, kinds, by_instance), partial(assembled, sources)))
    return Parted(parts), rejected


def chosen_parts(event_log: Parted, study: Study, cache: Cache) -> list[Part]:
    """The periods with `finished` marked and the projection applied."""
    log, ends = log_of(event_log, study, cache), study.cases
    if not ends.has_rule and study.projection == Projection():
        return list(event_log.parts)
    idle = Window.parse(ends.idle_time).length if ends.idle_time else None
    closing = cleaning.end_activities(log, ends)

    @once
    def projected() -> pd.DataFrame:
        # A projection's names are checked against the whole log, and conformance needs all of it.
        whole = cleaning.mark_finished(log.events, ends, log)
        periods = np.repeat(np.arange(len(log.periods)), [part.rows for part in event_log.parts])
        return cleaning.project(whole.assign(**{PROBLEM: periods}), study.projection)

    def chosen(number: int) -> pd.DataFrame:
        if study.projection == Projection():
            return cleaning.mark_finished(log.periods[number].read(), ends, log)
        return projected()[projected()[PROBLEM] == number].drop(columns=PROBLEM)

    parts = []
    for number, (part, period) in enumerate(zip(event_log.parts, log.periods, strict=True)):
        may_be_open = idle is not None and log.last - period.last < idle
        context = study.projection.conformance and [other.key for other in event_log.parts]
        key = digest(part.key, ends, closing, may_be_open and str(log.last), study.projection, context)
        parts.append(cache.part("chosen", part.name, key, partial(chosen, number)))
    return [part for part in parts if part.rows]


def clean_parts(chosen: list[Part], calendar: pd.DataFrame, study: Study, cache: Cache) -> Parted:
    log, parts = log_of(Parted(chosen), study, cache), []

    def cleaned(part: Part) -> pd.DataFrame:
        events = part.read()
        return cleaning.with_working_time(events.assign(finished=events.get("finished", True)), calendar, log.first)

    for part, period in zip(chosen, log.periods, strict=True):
        known = calendar[~(calendar["start"] > period.last)].to_csv()
        parts.append(cache.part("clean", part.name, digest(part.key, known, str(log.first)), partial(cleaned, part)))
    return Parted(parts)


def log_of(asset: Parted, study: Study, cache: Cache) -> Log:
    """The asset's periods, whose summaries are kept in the cache."""

    @lru_cache(maxsize=2)
    def read(number: int) -> pd.DataFrame:
        return asset.parts[number].read()

    def summary(number: int, function: Summary) -> pd.DataFrame:
        part = asset.parts[number]
        return cache.part(
            "summaries", part.name, f"{part.key}-{function.__name__}", lambda: function(read(number))
        ).read()

    def moment(part: Part, which: str) -> pd.Timestamp:
        return pd.Timestamp(part.facts[which]).tz_convert(study.log.timezone).as_unit("us")

    periods = enumerate(asset.parts)
    return Log(
        [Period(moment(p, "first"), moment(p, "last"), partial(read, n), partial(summary, n)) for n, p in periods]
    )


def _parts_of(raw: Parted | Artefact) -> list[Part]:
    return list(raw.parts) if isinstance(raw, Parted) else [Part("frame", "", {"rows": len(raw.table)}, raw.table)]


def _months_of_rows(drops: list[Part], settings: LogSettings) -> tuple[np.ndarray, pd.DataFrame]:
    """For each row, the month of its case's first row, counted from the year 0; -1 if it is rejected."""
    rows = Parted(drops).read(["case", "start", "end", "transition", PROBLEM])
    case = pd.factorize(rows.pop("case"))[0]
    problem = events.problems(rows, case, settings)
    usable = problem.isna().to_numpy()
    first = np.full(case.max() + 2, np.iinfo("int64").max)
    np.minimum.at(first, case[usable], micros(rows["start"])[usable])
    local = pd.DatetimeIndex(np.where(first == first[-1], 0, first).astype("datetime64[us]"), tz="UTC")
    months = local.tz_convert(settings.timezone).tz_localize(None).to_numpy("datetime64[M]").astype("int32") + 1970 * 12
    lost = np.split(~usable, np.cumsum([drop.rows for drop in drops])[:-1])
    places = [drop.read(list(PROVENANCE), np.flatnonzero(own)) for drop, own in zip(drops, lost, strict=True)]
    rejected = pd.concat(places, ignore_index=True).assign(**{PROBLEM: problem[~usable].array})
    return np.where(usable, months[case], -1), events.rejected_rows(rejected)


def _names_instances(drops: list[Part], months: list[np.ndarray]) -> bool:
    named = [
        np.flatnonzero(drop.read(["instance"])["instance"].notna() & (own >= 0))
        for drop, own in zip(drops, months, strict=True)
    ]
    columns = ["case", "activity", "instance", "transition"]
    return names_instances(joined([drop.read(columns, rows) for drop, rows in zip(drops, named, strict=True)]))
