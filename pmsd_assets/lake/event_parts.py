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

    Args:
        raw: The drops' rows, as `raw_parts` gives them.
        settings: The study's `log` section.
        cache: Where parts are kept between runs.
        by_month: False gives one part in memory, which is quicker for a log that is used once. A small log is
            always one part.

    Returns:
        The event log and the rejected rows. The log's facts are `read`, how the drops were read in words;
        `rows_read`; `rows_by_drop`, the newest last; and `disputes`, where drops disagree.
    """
    drops = {_drop_name(parts[0]): parts for parts in parsed_drops(raw, settings, cache)}
    by_age = _drops_that_count(drops, settings)
    parsed = [part for name, parts in drops.items() if name in by_age for part in parts]
    rows_by_drop: Counter[str] = Counter()
    for name in by_age:
        for part in drops[name]:
            rows_by_drop.update(part.facts["rows_by_drop"])
    rows_read = rows_by_drop.total()

    by_month = by_month and not raw.is_small
    if not by_month:
        cache = Cache()
    usable = usable_parts(parsed, settings, cache, by_month, raw.is_large)
    rejected = rejected_rows_of(usable, cache)
    usable = [own for own in usable if own.count]
    if not usable:
        raise events.too_many_rejected(rejected, rows_read)
    conventions = conventions_of(parsed, usable, settings, cache)

    # A drop's first part names its files and their layouts.
    first_parts = [drops[name][0] for name in by_age]
    sources_by_period = _routed(usable, settings, cache, by_month, raw.is_large)
    wanted = _wanted_periods(sources_by_period, first_parts, conventions, cache, by_month)
    parts = [part for part in cache.parts("events", wanted, raw.is_large) if part.rows]
    if not parts:
        raise InputError("log.leave_out", "no case is left", "Leave less out.")

    disputes = _disputes(usable, by_age, cache)
    read = _reading_in_words(first_parts, conventions, settings)
    facts = {
        "read": read,
        "rows_read": rows_read,
        "disputes": disputes,
        "shown": {"read": read},
        "rows_by_drop": dict(rows_by_drop),
        "roles": {column: role for part in first_parts for column, role in part.facts["roles"].items()},
    }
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


def _drop_name(part: Part) -> str:
    """A drop may be several files, such as the pages of one export. It goes by the name of the first."""
    return part.facts["files"][0]


def _drops_that_count(drops: dict[str, list[Part]], settings: LogSettings) -> list[str]:
    """Their names, oldest first. Of snapshots, only the newest counts."""
    latest_times = {}
    for name, parts in drops.items():
        days = [part.facts["days"] for part in parts]
        latest_times[name] = events.latest_time(days, settings)
    by_age = overlap.oldest_first(latest_times, settings)
    if settings.snapshots:
        return by_age[-1:]
    return by_age


def _wanted_periods(
    sources_by_period: dict[int, list[Routed]],
    oldest_first: list[Part],
    conventions: events.Conventions,
    cache: Cache,
    by_month: bool,
) -> list[Wanted]:
    """For each period, how to assemble it, and a key that changes only when its own rows do."""
    all_files = [file for drop in oldest_first for file in drop.facts["files"]]
    age_of_file = {file: age for age, file in enumerate(all_files)}
    wanted = []
    for number, sources in sorted(sources_by_period.items()):
        own_files = set()
        contents = []
        for part, route in sources:
            own_files.update(part.facts["files"])
            contents.append((part.facts["files"], route.facts["contents"][str(number)]))
        files = sorted(own_files, key=age_of_file.__getitem__)
        key = digest(cache.version_of(__name__), number, contents, files, conventions)
        assemble = partial(_assembled, sources, number, files, conventions)
        if by_month:
            wanted.append(Wanted(period_name(number), key, assemble))
        else:
            wanted.append(Wanted(UNDIVIDED, key, partial(_in_order_of_months, assemble)))
    return wanted


def _routed(
    usable: list[Usable], settings: LogSettings, cache: Cache, by_month: bool, is_large: bool
) -> dict[int, list[Routed]]:
    """By period, the parts that have rows of it."""
    periods: Sequence[np.ndarray | None] = [None] * len(usable)
    if by_month:
        periods = periods_of([own.survey.read() for own in usable], settings.timezone)
    is_stored = bool(cache.folder)
    wanted = []
    for own, of_cases in zip(usable, periods, strict=True):
        plan = of_cases is None or _digest(of_cases)
        key = f"{own.survey.key}-{digest(cache.version_of(__name__), plan)}"
        wanted.append(Wanted("", key, partial(_route, own, of_cases, is_stored)))
    sources: dict[int, list[Routed]] = {}
    for own, route in zip(usable, cache.parts("routes", wanted, is_large), strict=True):
        for number in route.facts["contents"]:
            sources.setdefault(int(number), []).append((own.part, route))
    return sources


def _route(usable: Usable, of_cases: np.ndarray | None, is_stored: bool) -> pd.DataFrame:
    """Each row's `period`. The fact `contents` has a digest of each period's rows, since a file may grow."""
    rows = usable.part.read()
    is_usable = usable.among(rows)
    periods = np.full(len(rows), _REJECTED, "int32")
    if of_cases is None:
        periods[is_usable] = 0
    else:
        periods[is_usable] = of_cases[pd.factorize(rows["case"][is_usable])[0]]
    numbers = np.unique(periods[is_usable]).tolist()
    if is_stored:
        contents = _digests_by_period(rows, periods, numbers)
    else:
        contents = {str(number): usable.survey.key for number in numbers}
    route = pd.DataFrame({"period": periods})
    route.attrs = {"contents": contents}
    return route


def _digests_by_period(rows: pd.DataFrame, periods: np.ndarray, numbers: list[int]) -> dict[str, str]:
    """A digest of what each period's rows say, wherever in the file they stand."""
    table = pa.Table.from_pandas(rows.drop(columns=[FILE, LINE, PROBLEM, FAR_TIME, ROW]), nthreads=1)
    # The same instants in another zone have the same bytes, so the types count too.
    columns = [(field.name, str(field.type)) for field in table.schema]
    order = np.lexsort((rows[ROW], periods))
    bounds = np.searchsorted(periods[order], numbers)
    # The rejected rows sort before every period.
    _, *rows_by_period = np.split(order, bounds)
    digests = {}
    for number, own_rows in zip(numbers, rows_by_period, strict=True):
        buffers = []
        for column in table.take(own_rows).combine_chunks():
            buffers += column.chunk(0).buffers()
        digests[str(number)] = digest(columns, _digest(*filter(None, buffers)))
    return digests


def _digest(*buffers: Any) -> str:
    content = hashlib.sha256()
    for buffer in buffers:
        content.update(buffer)
    return content.hexdigest()


def _assembled(sources: list[Routed], number: int, files: list[str], conventions: events.Conventions) -> pd.DataFrame:
    in_order = []
    for part, route in sources:
        rows = part.read(rows=np.flatnonzero(route.read()["period"] == number))
        if not rows[ROW].is_monotonic_increasing:
            rows = rows.sort_values(ROW)
        in_order.append(rows)
    return events.assembled(pd.concat(in_order, ignore_index=True), files, conventions)


def _in_order_of_months(assemble: Maker) -> pd.DataFrame:
    """As a divided log has them, so that both give the same numbers to the last digit."""
    table = assemble()
    return table.take(np.argsort(arrival_months(table), kind="stable"))


def _disputes(usable: list[Usable], by_age: list[str], cache: Cache) -> list[dict[str, Any]]:
    """Where each drop disagrees with the next."""
    of_drops = []
    for name in by_age:
        of_drops.append([own for own in usable if _drop_name(own.part) == name])
    disputes = [_dispute(older, newer, cache) for older, newer in pairwise(of_drops)]
    return [dispute for dispute in disputes if dispute]


def _dispute(older: Sequence[Usable], newer: Sequence[Usable], cache: Cache) -> dict[str, Any] | None:
    """The number of an older drop's events that the next drop contradicts, and the first of them."""

    def span(drop: Sequence[Usable]) -> tuple[int, int]:
        return min(own.starts[0] for own in drop), max(own.starts[1] for own in drop)

    def rows_within(drop: Sequence[Usable], first: int, last: int) -> pd.DataFrame:
        near = [own for own in drop if own.starts[0] <= last and own.starts[1] >= first]
        # If no part is near, any one gives an empty table with the right columns.
        near = near or list(drop[:1])
        columns = [*overlap.IDENTITY, SAYS, FILE, LINE]
        return pd.concat([own.read(columns, starting=(first, last)) for own in near], ignore_index=True)

    def disputed() -> pd.DataFrame:
        rows = rows_within(older, *span(newer))
        if len(rows):
            rows = overlap.disputed_rows(rows, rows_within(newer, *span(older)))
        return rows[[FILE, LINE, "case", "activity"]][:1].assign(rows=len(rows))

    if not (older and newer) or span(older)[1] < span(newer)[0]:
        return None
    surveys = [own.survey.key for own in (*older, *newer)]
    key = f"{newer[0].part.key}-{digest(cache.version_of(__name__), surveys)}"
    found = cache.part("disputes", "", key, disputed).read()
    if found.empty:
        return None
    first = found.iloc[0]
    return {
        "file": first[FILE],
        "line": int(first[LINE]),
        "newer": _drop_name(newer[0].part),
        "case": first["case"],
        "activity": first["activity"],
        "rows": int(first["rows"]),
    }


def _reading_in_words(by_age: list[Part], conventions: events.Conventions, settings: LogSettings) -> str:
    files_by_layout: dict[str, list[str]] = {}
    for drop in by_age:
        for file, layout in zip(drop.facts["files"], drop.facts["layouts"], strict=True):
            files_by_layout.setdefault(layout, []).append(file)
    sentences = []
    for layout, files in reversed(files_by_layout.items()):
        *older, newest = files
        named = f"{newest} and {len(older)} older" if older else newest
        sentences.append(f"{named}: {layout}")
    if settings.snapshots:
        sentences.append("As the newest snapshot, it alone counts")
    if settings.leave_out:
        sentences.append(f"Left out: {', '.join(settings.leave_out)}")
    if conventions.instants:
        sentences.append(f"Never with an end, and so not running: {listed(conventions.instants)}")
    return ". ".join(sentences)
