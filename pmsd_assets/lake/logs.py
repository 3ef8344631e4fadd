"""A table in parts as a log of periods, and the cache of a large log's summaries."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from pmsd_assets.lake.parts import Cache, Part, Parted, Wanted, made
from pmsd_assets.lake.stamps import digest
from pmsd_assets.process.periods import Log, Period, Summary, described
from pmsd_assets.progress import progress
from pmsd_assets.workers import spread

# Small parts are joined into periods of up to this many events, since each period costs some time of its own.
_JOINED_ROWS = 50_000
_KIND = "summaries"


def log_of(table: Parted, timezone: str, cache: Cache) -> Log:
    """The log of an event log's or a clean log's parts."""
    periods = [period_of(parts, timezone, is_kept=not table.is_large) for parts in _joined(table.parts)]
    return Log(periods, partial(_stored_summaries, cache) if table.is_large and cache.folder else None)


def period_of(parts: Sequence[Part], timezone: str, is_kept: bool = False) -> Period:
    def moments(which: str) -> Iterator[pd.Timestamp]:
        return (pd.Timestamp(part.facts[which]).tz_convert(timezone).as_unit("us") for part in parts)

    # The cache keeps what is named after a part that is still in use.
    table = Parted(parts)
    key = f"{parts[-1].key}-{digest([part.key for part in parts])}"
    return Period(min(moments("first")), max(moments("last")), parts[0].facts["columns"], table.read, key, is_kept)


def _joined(parts: Sequence[Part]) -> list[list[Part]]:
    groups: list[list[Part]] = []
    for part in parts:
        if not groups or sum(member.rows for member in groups[-1]) + part.rows > _JOINED_ROWS:
            groups.append([])
        groups[-1].append(part)
    return groups


def _stored_summaries(
    cache: Cache, periods: Sequence[Period], functions: Sequence[Summary]
) -> list[list[pd.DataFrame]]:
    def key_of(period: Period, function: Summary) -> str:
        steps = [(cache.version_of(module), *rest) for module, *rest in map(described, (*period.changes, function))]
        return f"{period.key}-{digest(steps)}"

    keys, jobs = [[key_of(period, function) for function in functions] for period in periods], []
    for period, own in zip(periods, keys, strict=True):
        if missing := {key: f for key, f in zip(own, functions, strict=True) if not cache.find(_KIND, "", key)}:
            jobs.append(partial(_summaries, period, missing, [cache.place_for(_KIND, key) for key in missing]))
    for parts in progress(spread(jobs), "summing up periods", len(jobs)) if jobs else ():
        for part in parts:
            cache.keep(_KIND, part)
    return [[part.read() for key in own if (part := cache.find(_KIND, "", key))] for own in keys]


def _summaries(period: Period, functions: dict[str, Summary], paths: list[Path | None]) -> list[Part]:
    tables = period.summarised(list(functions.values()))
    return [made(Wanted("", key, tables.__next__), path) for key, path in zip(functions, paths, strict=True)]
