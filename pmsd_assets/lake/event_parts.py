"""The event log, built from parts. A part whose input has not changed comes from the cache.

A drop is read and parsed once. Its rows then go to the period in which their case arrives.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError, listed, logger
from pmsd_assets.ingest import events, overlap
from pmsd_assets.ingest.drops import FAR_TIME, ROW
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM
from pmsd_assets.ingest.states import SAYS
from pmsd_assets.lake.drop_parts import parsed_drops, raw_parts
from pmsd_assets.lake.parts import Cache, Maker, Part, Parted, Wanted
from pmsd_assets.lake.period_plan import UNDIVIDED, arrival_months, period_name, periods_of
from pmsd_assets.lake.stamps import digest
from pmsd_assets.lake.storage import Artefact, Stored
from pmsd_assets.lake.usable_rows import Usable, conventions_of, rejected_rows_of, usable_parts

_REJECTED = -1
# A parsed part, and the part that has the period of each of its rows.
Routed = tuple[Part, Part]


def event_parts(raw: Parted, settings: LogSettings, cache: Cache, by_month: bool = True) -> tuple[Parted, pd.DataFrame]:
    """The event log, with a part per period in which cases arrive; and the rejected rows.

    Its facts are `read`, how the drops were read in words; `rows_read`; `rows_by_drop`, the newest last; and
    `disputes`, where drops disagree.
    Without `by_month` it is one part in memory, which is quicker for a log that is used once. So is a small log.
    """
    drops = {own[0].facts["files"][0]: own for own in parsed_drops(raw, settings, cache)}
    latest = {name: events.latest_time([part.facts["days"] for part in own], settings) for name, own in drops.items()}
    by_age = overlap.oldest_first(latest, settings)[-1 if settings.snapshots else 0 :]
    parsed = [part for name, own in drops.items() if name in by_age for part in own]
    rows_by_drop: Counter[str] = Counter()
    for part in (part for name in by_age for part in drops[name]):
        rows_by_drop.update(part.facts["rows_by_drop"])
    rows_read = rows_by_drop.total()
    by_month = by_month and not raw.is_small
    if not by_month:
        cache = Cache()
    usable = usable_parts(parsed, settings, cache, by_month, raw.is_large)
    rejected = rejected_rows_of(usable, cache)
    if not (usable := [own for own in usable if own.count]):
        raise events.too_many_rejected(rejected, rows_read)
    conventions = conventions_of(parsed, usable, settings, cache)
    ages = {file: age for age, file in enumerate(file for name in by_age for file in drops[name][0].facts["files"])}

    wanted = []
    for number, sources in sorted(_routed(usable, settings, cache, by_month, raw.is_large).items()):
        files = sorted({file for part, _ in sources for file in part.facts["files"]}, key=ages.__getitem__)
        contents = [(part.facts["files"], route.facts["contents"][str(number)]) for part, route in sources]
        key = digest(cache.version_of(__name__), number, contents, files, conventions)
        assemble = partial(_assembled, sources, number, files, conventions)
        if by_month:
            wanted.append(Wanted(period_name(number), key, assemble))
        else:
            wanted.append(Wanted(UNDIVIDED, key, partial(_in_order_of_months, assemble)))
    parts = [part for part in cache.parts("events", wanted, raw.is_large) if part.rows]
    if not parts:
        raise InputError("log.leave_out", "no case is left", "Leave less out.")

    of_drops = [[own for own in usable if own.part.facts["files"][0] == name] for name in by_age]
    disputes = [_dispute(older, newer, cache) for older, newer in pairwise(of_drops)]
    read = _reading_in_words([drops[name][0] for name in by_age], conventions, settings)
    facts = {"read": read, "rows_read": rows_read, "disputes": list(filter(None, disputes)), "shown": {"read": read}}
    facts["rows_by_drop"] = dict(rows_by_drop)
    return Parted(parts, facts=facts), rejected


def read_event_log(settings: LogSettings, cache: Cache | None = None) -> Parted:
    """The event log of files, with no lake. It says how they were read, and refuses too many rejected rows."""
    cache = cache or Cache()
    event_log, rejected = event_parts(raw_parts(settings, cache), settings, cache, by_month=bool(cache.folder))
    report_reading(event_log, rejected, settings)
    return event_log


def report_reading(event_log: Artefact | Parted | Stored, rejected: pd.DataFrame, settings: LogSettings) -> None:
    """What the checks and the summary of `pmsd run` would say, for those who run neither."""
    logger.info(f"read {event_log.facts['read']}")
    events.report_rejections(rejected, event_log.facts["rows_read"], settings)
    if disputes := event_log.facts["disputes"]:
        logger.warning(overlap.dispute_warning(disputes))


def _routed(
    usable: list[Usable], settings: LogSettings, cache: Cache, by_month: bool, is_large: bool
) -> dict[int, list[Routed]]:
    """By period, the parts that have rows of it."""
    periods = periods_of([own.survey.read() for own in usable], settings.timezone) if by_month else [None] * len(usable)
    wanted = [
        Wanted(
            "",
            f"{own.survey.key}-{digest(cache.version_of(__name__), of_cases is None or _digest(of_cases))}",
            partial(_route, own, of_cases, bool(cache.folder)),
        )
        for own, of_cases in zip(usable, periods, strict=True)
    ]
    sources: dict[int, list[Routed]] = {}
    for own, route in zip(usable, cache.parts("routes", wanted, is_large), strict=True):
        for number in route.facts["contents"]:
            sources.setdefault(int(number), []).append((own.part, route))
    return sources


def _route(usable: Usable, of_cases: np.ndarray | None, is_stored: bool) -> pd.DataFrame:
    """Each row's `period`. The fact `contents` has a digest of each period's rows, since a file may grow."""
    rows = usable.part.read()
    is_usable, periods = usable.among(rows), np.full(len(rows), _REJECTED, "int32")
    periods[is_usable] = 0 if of_cases is None else of_cases[pd.factorize(rows["case"][is_usable])[0]]
    contents = {str(number): usable.survey.key for number in np.unique(periods[is_usable]).tolist()}
    if is_stored:
        table = pa.Table.from_pandas(rows.drop(columns=[FILE, LINE, PROBLEM, FAR_TIME, ROW]), nthreads=1)
        # The same instants in another zone have the same bytes, so the types count too.
        columns = [(field.name, str(field.type)) for field in table.schema]
        order = np.lexsort((rows[ROW], periods))
        bounds = np.searchsorted(periods[order], list(map(int, contents)))
        for number, own in zip(contents, np.split(order, bounds)[1:], strict=True):
            buffers = [buffer for column in table.take(own).combine_chunks() for buffer in column.chunk(0).buffers()]
            contents[number] = digest(columns, _digest(*filter(None, buffers)))
    route = pd.DataFrame({"period": periods})
    route.attrs = {"contents": contents}
    return route


def _digest(*buffers: Any) -> str:
    content = hashlib.sha256()
    for buffer in buffers:
        content.update(buffer)
    return content.hexdigest()


def _assembled(sources: list[Routed], number: int, files: list[str], conventions: events.Conventions) -> pd.DataFrame:
    tables = (part.read(rows=np.flatnonzero(route.read()["period"] == number)) for part, route in sources)
    in_order = [rows if rows[ROW].is_monotonic_increasing else rows.sort_values(ROW) for rows in tables]
    return events.assembled(pd.concat(in_order, ignore_index=True), files, conventions)


def _in_order_of_months(assemble: Maker) -> pd.DataFrame:
    """As a divided log has them, so that both give the same numbers to the last digit."""
    table = assemble()
    return table.take(np.argsort(arrival_months(table), kind="stable"))


def _dispute(older: Sequence[Usable], newer: Sequence[Usable], cache: Cache) -> dict[str, Any] | None:
    """The number of an older drop's events that the next drop contradicts, and the first of them."""

    def span(drop: Sequence[Usable]) -> tuple[int, int]:
        return min(own.starts[0] for own in drop), max(own.starts[1] for own in drop)

    def rows_within(drop: Sequence[Usable], first: int, last: int) -> pd.DataFrame:
        near = [own for own in drop if own.starts[0] <= last and own.starts[1] >= first] or drop[:1]
        columns = [*overlap.IDENTITY, SAYS, FILE, LINE]
        return pd.concat([own.read(columns, starting=(first, last)) for own in near], ignore_index=True)

    def disputed() -> pd.DataFrame:
        theirs = rows_within(older, *span(newer))
        rows = overlap.disputed_rows(theirs, rows_within(newer, *span(older))) if len(theirs) else theirs
        return rows[[FILE, LINE, "case", "activity"]][:1].assign(rows=len(rows))

    if not (older and newer) or span(older)[1] < span(newer)[0]:
        return None
    key = f"{newer[0].part.key}-{digest(cache.version_of(__name__), [own.survey.key for own in (*older, *newer)])}"
    if (found := cache.part("disputes", "", key, disputed).read()).empty:
        return None
    first = found.iloc[0]
    place = {"file": first[FILE], "line": int(first[LINE]), "newer": newer[0].part.facts["files"][0]}
    return place | {"case": first["case"], "activity": first["activity"], "rows": int(first["rows"])}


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
    if settings.leave_out:
        sentences.append(f"Left out: {', '.join(settings.leave_out)}")
    if conventions.instants:
        sentences.append(f"Never with an end, and so not running: {listed(conventions.instants)}")
    return ". ".join(sentences)
