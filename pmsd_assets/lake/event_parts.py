"""The raw log and the event log, built from parts. A part whose input has not changed comes from the cache.

A drop is read and parsed once. Its rows then go to the month in which their case arrives.
"""

import hashlib
import re
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import listed, logger
from pmsd_assets.ingest import events, overlap, reading
from pmsd_assets.ingest.clock import micros
from pmsd_assets.ingest.drops import FAR_TIME, parse_drop
from pmsd_assets.ingest.files import list_drops
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE
from pmsd_assets.ingest.lifecycle import may_stay_open, names_instances
from pmsd_assets.ingest.states import NO_END, SAYS, STATUS_CLOSED, TICKET_OPEN
from pmsd_assets.lake.parts import Cache, Part, Parted
from pmsd_assets.lake.stamps import digest, file_digest
from pmsd_assets.lake.storage import Artefact, Stored

_REJECTED = -1
_NEVER = np.iinfo("int64").max
_LONGEST_LABEL = 60
# A parsed drop, and the positions of some of its rows.
Rows = tuple[Part, np.ndarray]


def raw_parts(settings: LogSettings, cache: Cache) -> Parted:
    """The raw log, with a part per drop since its rows have no times yet. The fact `files` lists the drops."""
    spelling = settings.model_copy(update={"path": "", "max_rejected_share": 0, "snapshots": False, "newest": "auto"})
    parts, files = [], []
    for name, drop in list_drops(settings.path).items():
        content = file_digest(drop)
        key = digest(cache.version_of(__name__), spelling, name, content)
        label = re.sub(r"[^A-Za-z0-9]+", "-", name)[-_LONGEST_LABEL:].strip("-") or "drop"
        parts.append(cache.part("raw", label, key, partial(reading.read_drop, name, drop.path, settings)))
        files.append({"name": name, "rows": parts[-1].rows, "sha256": content})
    if not (filled := [part for part in parts if part.rows]):
        raise reading.empty_log_error(settings.path)
    return Parted(filled, facts={"files": files})


def raw_part_of(raw: pd.DataFrame) -> Parted:
    """The raw log of a frame in memory."""
    return Parted([Part("frame", "", {"rows": len(raw)}, raw)])


def event_parts(raw: Parted, settings: LogSettings, cache: Cache, by_month: bool = True) -> tuple[Parted, pd.DataFrame]:
    """The event log, with a part per month in which cases arrive; and the rejected rows.

    Its facts are `read`, how the drops were read in words; `rows_read`; and `disputes`, where drops disagree.
    A log that is used once is quicker in one part, without `by_month`.
    """
    drops = [cache.part("parsed", part.name, part.key, partial(_parsed, part, settings)) for part in raw.parts]
    by_name = {drop.facts["files"][0]: drop for drop in drops}
    latest = {
        name: pd.Timestamp(drop.facts["latest"]) if drop.facts["latest"] else None for name, drop in by_name.items()
    }
    by_age = [by_name[name] for name in overlap.oldest_first(latest, settings)]
    if settings.snapshots:
        drops = by_age = by_age[-1:]
    rows_read = sum(drop.facts["rows_read"] for drop in drops)

    rows = Parted(drops).read(["case", "start", "end", "transition", SAYS, PROBLEM])
    rows["case"] = pd.factorize(rows["case"])[0]
    usable, rejected = _usable_rows(drops, rows, settings)
    if not usable.any():
        raise events.too_many_rejected(rejected, rows_read)
    month = _months_of_cases(rows, usable, settings)[rows["case"]] if by_month else 0
    months = _per_drop(np.where(usable, month, _REJECTED), drops)
    conventions = _conventions(drops, rows, usable)
    ages = {file: age for age, file in enumerate(file for drop in by_age for file in drop.facts["files"])}

    def assembled(sources: list[Rows], files: list[str]) -> pd.DataFrame:
        of_month = pd.concat([drop.read(rows=positions) for drop, positions in sources], ignore_index=True)
        return events.assembled(of_month, files, conventions)

    parts = []
    for number, sources in _rows_by_month(drops, months).items():
        origin = [(drop.key, hashlib.sha256(positions.tobytes()).hexdigest()) for drop, positions in sources]
        files = sorted((file for drop, _ in sources for file in drop.facts["files"]), key=ages.__getitem__)
        name, key = f"{number // 12:04}-{number % 12 + 1:02}", digest(origin, files, conventions)
        parts.append(cache.part("events", name, key, partial(assembled, sources, files)))
    starts = dict(zip(map(id, drops), _per_drop(np.where(usable, micros(rows["start"]), _NEVER), drops), strict=True))
    disputes = [_dispute(older, newer, starts[id(older)], starts[id(newer)]) for older, newer in pairwise(by_age)]
    read = _reading_in_words(by_age, conventions, settings)
    facts = {"read": read, "rows_read": rows_read, "disputes": list(filter(None, disputes)), "shown": {"read": read}}
    return Parted(parts, facts=facts), rejected


def read_event_log(settings: LogSettings, cache: Cache | None = None) -> Parted:
    """The event log of files, with no lake. It says how they were read, and refuses too many rejected rows."""
    cache = cache or Cache()
    event_log, rejected = event_parts(raw_parts(settings, cache), settings, cache, by_month=False)
    report_reading(event_log, rejected, settings)
    return event_log


def report_reading(event_log: Artefact | Parted | Stored, rejected: pd.DataFrame, settings: LogSettings) -> None:
    """What the checks and the summary of `pmsd run` would say, for those who run neither."""
    logger.info(f"read {event_log.facts['read']}")
    events.report_rejections(rejected, event_log.facts["rows_read"], settings)
    if disputes := event_log.facts["disputes"]:
        logger.warning(overlap.dispute_warning(disputes))


def _parsed(part: Part, settings: LogSettings) -> pd.DataFrame:
    files = {name: parse_drop(name, rows, settings) for name, rows in reading.drops_of(part.read())}
    table = pd.concat([rows for rows, _ in files.values()], ignore_index=True)
    latest = table["end"][table[PROBLEM].isna() & ~events.stray_rows(table, settings)].max()
    table.attrs = {
        "files": list(files),
        "layouts": [str(layout) for _, layout in files.values()],
        "latest": None if pd.isna(latest) else latest.isoformat(),
        "rows_read": part.rows,
    }
    return table


def _per_drop(values: np.ndarray, drops: list[Part]) -> list[np.ndarray]:
    return np.split(values, np.cumsum([drop.rows for drop in drops])[:-1])


def _read_where(drops: list[Part], wanted: np.ndarray, columns: list[str]) -> pd.DataFrame:
    chosen = zip(drops, _per_drop(wanted, drops), strict=True)
    return pd.concat([drop.read(columns, np.flatnonzero(of_drop)) for drop, of_drop in chosen], ignore_index=True)


def _usable_rows(drops: list[Part], rows: pd.DataFrame, settings: LogSettings) -> tuple[np.ndarray, pd.DataFrame]:
    """Whether each parsed row is used; and the rejected rows of the files."""
    is_stray = events.stray_rows(rows, settings)
    is_ticket = (rows[SAYS] >= TICKET_OPEN).to_numpy()
    if (is_stray & is_ticket).any():
        # The events of a ticket's row stand or fall together.
        line = Parted(drops).read([FILE, LINE]).groupby([FILE, LINE], sort=False).ngroup().to_numpy()
        is_stray |= is_ticket & np.isin(line, line[is_stray])
    usable = rows[PROBLEM].isna().to_numpy() & ~is_stray
    lost = _read_where(drops, ~usable, [*PROVENANCE, "start", FAR_TIME])
    return usable, events.rejected_rows(lost.assign(**{PROBLEM: lost[PROBLEM].fillna(events.stray_reasons(lost))}))


def _months_of_cases(rows: pd.DataFrame, usable: np.ndarray, settings: LogSettings) -> np.ndarray:
    """By the number of a case, the month of its first row, counted from the year 0."""
    arrival = np.full(rows["case"].max() + 2, _NEVER)  # The last place is for rows without a case.
    np.minimum.at(arrival, rows["case"].to_numpy()[usable], micros(rows["start"])[usable])
    arrival_time = pd.DatetimeIndex(np.where(arrival == _NEVER, 0, arrival).astype("datetime64[us]"), tz="UTC")
    local_month = arrival_time.tz_convert(settings.timezone).tz_localize(None).to_numpy("datetime64[M]")
    return local_month.astype("int32") + 1970 * 12


def _rows_by_month(drops: list[Part], months: list[np.ndarray]) -> dict[int, list[Rows]]:
    members: dict[int, list[Rows]] = {}
    for drop, of_drop in zip(drops, months, strict=True):
        order = np.argsort(of_drop, kind="stable")
        distinct, starts = np.unique(of_drop[order], return_index=True)
        for month, positions in zip(distinct.tolist(), np.split(order, starts[1:]), strict=True):
            members.setdefault(month, []).append((drop, positions))
    return {month: members[month] for month in sorted(members) if month != _REJECTED}


def _conventions(drops: list[Part], rows: pd.DataFrame, usable: np.ndarray) -> events.Conventions:
    says, transitions = rows[SAYS][usable], rows["transition"][usable]
    may_run = (says == NO_END).any() or may_stay_open(transitions).any()
    instants, by_instance = [], False
    if may_run:
        instants = events.instant_activities(rows.assign(activity=Parted(drops).read(["activity"]))[usable])
    if transitions.any():
        is_named = Parted(drops).read(["instance"])["instance"].notna().to_numpy()
        by_instance = names_instances(
            _read_where(drops, usable & is_named, ["case", "activity", "instance", "transition"])
        )
    kinds = events.attribute_kinds(drop.facts["columns"] for drop in drops)
    return events.Conventions(
        kinds, by_instance, bool(may_run or says.any()), bool((says == STATUS_CLOSED).any()), instants
    )


def _dispute(older: Part, newer: Part, older_starts: np.ndarray, newer_starts: np.ndarray) -> dict[str, Any] | None:
    """The number of an older drop's events that the next drop contradicts, and the first of them."""

    def within(drop: Part, starts: np.ndarray, others: np.ndarray) -> pd.DataFrame:
        others = others[others != _NEVER]
        shared = np.flatnonzero((starts >= others.min(initial=_NEVER)) & (starts <= others.max(initial=-_NEVER)))
        return drop.read([*overlap.IDENTITY, SAYS, FILE, LINE], shared)

    theirs = within(older, older_starts, newer_starts)
    if theirs.empty or (disputed := overlap.disputed_rows(theirs, within(newer, newer_starts, older_starts))).empty:
        return None
    first = disputed.iloc[0]
    place = {"file": first[FILE], "line": int(first[LINE]), "newer": newer.facts["files"][0]}
    return place | {"case": first["case"], "activity": first["activity"], "rows": len(disputed)}


def _reading_in_words(by_age: list[Part], conventions: events.Conventions, settings: LogSettings) -> str:
    files_by_layout: dict[str, list[str]] = {}
    for drop in by_age:
        for file, layout in zip(drop.facts["files"], drop.facts["layouts"], strict=True):
            files_by_layout.setdefault(layout, []).append(file)
    sentences = [
        f"{files[-1]}{f' and {len(files) - 1} older' * (len(files) > 1)}: {layout}"
        for layout, files in reversed(files_by_layout.items())
    ]
    if settings.snapshots:
        sentences.append("As the newest snapshot, it alone counts")
    if conventions.instants:
        sentences.append(f"Never with an end, and so not running: {listed(conventions.instants)}")
    return ". ".join(sentences)
