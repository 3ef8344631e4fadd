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
    """Per period, the table of each function. Those that the cache lacks are made by workers."""

    def key_of(period: Period, function: Summary) -> str:
        steps = []
        for step in (*period.changes, function):
            module, *description = described(step)
            steps.append((cache.version_of(module), *description))
        return f"{period.key}-{digest(steps)}"

    def stored_tables(keys: list[str]) -> list[pd.DataFrame]:
        parts = [cache.find(_KIND, "", key) for key in keys]
        return [part.read() for part in parts if part]

    keys_by_period = []
    jobs = []
    for period in periods:
        keys = [key_of(period, function) for function in functions]
        keys_by_period.append(keys)
        function_of = dict(zip(keys, functions, strict=True))
        missing = {key: function_of[key] for key in keys if not cache.find(_KIND, "", key)}
        if missing:
            paths = [cache.place_for(_KIND, key) for key in missing]
            jobs.append(partial(_summaries, period, missing, paths))
    if jobs:
        for parts in progress(spread(jobs), "counting", len(jobs)):
            for part in parts:
                cache.keep(_KIND, part)
    return [stored_tables(keys) for keys in keys_by_period]


def _summaries(period: Period, functions: dict[str, Summary], paths: list[Path | None]) -> list[Part]:
    tables = period.summarised(list(functions.values()))
    return [made(Wanted("", key, tables.__next__), path) for key, path in zip(functions, paths, strict=True)]
