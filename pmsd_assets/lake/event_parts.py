"""The raw log and the event log, built from parts. A part whose input has not changed comes from the cache.

A drop is read and parsed once. Its rows then go to the month in which their case arrives.
"""

import hashlib
import re
from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.ingest import events, reading
from pmsd_assets.ingest.clock import micros
from pmsd_assets.ingest.drops import parse_drop
from pmsd_assets.ingest.files import list_drops
from pmsd_assets.ingest.formats.table import PROBLEM, PROVENANCE
from pmsd_assets.ingest.lifecycle import names_instances
from pmsd_assets.lake.code_version import module_version
from pmsd_assets.lake.parts import Cache, Part, Parted
from pmsd_assets.lake.stamps import digest, file_digest

_REJECTED = -1
_LONGEST_LABEL = 60
# A parsed drop, and the positions of some of its rows.
Rows = tuple[Part, np.ndarray]


def raw_parts(settings: LogSettings, cache: Cache) -> Parted:
    """The raw log, with a part per drop since its rows have no times yet. The fact `files` lists the drops."""
    spelling = settings.model_copy(update={"path": "", "max_rejected_share": 0})
    parts, files = [], []
    for name, drop in list_drops(settings.path).items():
        content = file_digest(drop)
        key = digest(module_version(__name__), spelling, name, content)
        label = re.sub(r"[^A-Za-z0-9]+", "-", name)[-_LONGEST_LABEL:].strip("-") or "drop"
        parts.append(cache.part("raw", label, key, partial(reading.read_drop, name, drop.path, settings)))
        files.append({"name": name, "rows": parts[-1].rows, "sha256": content})
    if not (filled := [part for part in parts if part.rows]):
        raise reading.empty_log_error(settings.path)
    return Parted(filled, facts={"files": files})


def raw_part_of(raw: pd.DataFrame) -> Parted:
    """The raw log of a frame in memory."""
    return Parted([Part("frame", "", {"rows": len(raw)}, raw)])


def event_parts(raw: Parted, settings: LogSettings, cache: Cache) -> tuple[Parted, pd.DataFrame]:
    """The event log, with a part per month in which cases arrive; and the rejected rows."""

    def parsed(part: Part) -> pd.DataFrame:
        files = [parse_drop(name, rows, settings) for name, rows in reading.drops_of(part.read())]
        return pd.concat(files, ignore_index=True)

    drops = [cache.part("parsed", part.name, part.key, partial(parsed, part)) for part in raw.parts]
    months, rejected = _months_of_rows(drops, settings)
    if len(rejected) == raw.rows:
        raise events.too_many_rejected(rejected, raw.rows)
    kinds = events.attribute_kinds(drop.facts["columns"] for drop in drops)
    by_instance = _names_instances(drops, months)

    def assembled(sources: list[Rows]) -> pd.DataFrame:
        rows = pd.concat([drop.read(rows=positions) for drop, positions in sources], ignore_index=True)
        return events.assembled(rows, kinds, by_instance)

    parts = []
    for month, sources in _rows_by_month(drops, months).items():
        origin = [(drop.key, hashlib.sha256(positions.tobytes()).hexdigest()) for drop, positions in sources]
        name = f"{month // 12:04}-{month % 12 + 1:02}"
        parts.append(cache.part("events", name, digest(origin, kinds, by_instance), partial(assembled, sources)))
    return Parted(parts), rejected


def read_event_log(settings: LogSettings, cache: Cache | None = None) -> Parted:
    """The event log of files, with no lake. It warns of rejected rows, and refuses too many."""
    cache = cache or Cache()
    raw = raw_parts(settings, cache)
    event_log, rejected = event_parts(raw, settings, cache)
    events.report_rejections(rejected, raw.rows, settings)
    return event_log


def _months_of_rows(drops: list[Part], settings: LogSettings) -> tuple[list[np.ndarray], pd.DataFrame]:
    """For each row of each drop, the month of its case's first row, counted from the year 0; and the rejected rows."""
    rows = Parted(drops).read(["case", "start", "end", "transition", PROBLEM])
    case = pd.factorize(rows.pop("case"))[0]
    problem = events.problems(rows, case, settings)
    usable = problem.isna().to_numpy()

    never = np.iinfo("int64").max
    arrival = np.full(case.max() + 2, never)  # The last place is for rows without a case.
    np.minimum.at(arrival, case[usable], micros(rows["start"])[usable])
    arrival_time = pd.DatetimeIndex(np.where(arrival == never, 0, arrival).astype("datetime64[us]"), tz="UTC")
    local_month = arrival_time.tz_convert(settings.timezone).tz_localize(None).to_numpy("datetime64[M]")
    month = np.where(usable, (local_month.astype("int32") + 1970 * 12)[case], _REJECTED)

    months = np.split(month, np.cumsum([drop.rows for drop in drops])[:-1])
    places = [
        drop.read(list(PROVENANCE), np.flatnonzero(of_drop == _REJECTED))
        for drop, of_drop in zip(drops, months, strict=True)
    ]
    rejected = pd.concat(places, ignore_index=True).assign(**{PROBLEM: problem[~usable].array})
    return months, events.rejected_rows(rejected)


def _rows_by_month(drops: list[Part], months: list[np.ndarray]) -> dict[int, list[Rows]]:
    members: dict[int, list[Rows]] = {}
    for drop, of_drop in zip(drops, months, strict=True):
        order = np.argsort(of_drop, kind="stable")
        distinct, starts = np.unique(of_drop[order], return_index=True)
        for month, positions in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
            members.setdefault(month, []).append((drop, positions))
    return {month: members[month] for month in sorted(members) if month != _REJECTED}


def _names_instances(drops: list[Part], months: list[np.ndarray]) -> bool:
    named = []
    for drop, of_drop in zip(drops, months, strict=True):
        positions = np.flatnonzero(drop.read(["instance"])["instance"].notna() & (of_drop != _REJECTED))
        named.append(drop.read(["case", "activity", "instance", "transition"], positions))
    return names_instances(pd.concat(named, ignore_index=True))
