"""The drops as parts: first as text, then parsed. A large file has a part per piece, and pages share one."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.ingest import overlap, pages, pieces, reading
from pmsd_assets.ingest.drop_files import Drop, list_drops
from pmsd_assets.ingest.drops import parse_drop
from pmsd_assets.ingest.formats.table import FILE, PROBLEM
from pmsd_assets.ingest.parsed_facts import with_facts
from pmsd_assets.lake.parts import Cache, Maker, Part, Parted, Wanted
from pmsd_assets.lake.piece_parts import key_of_all, parsed_pieces
from pmsd_assets.lake.stamps import digest, file_digest

_LONGEST_LABEL = 60
# Files of this many bytes in all are read by workers.
_LARGE_BYTES = 50 * 2**20
_MOST_BYTES_IN_MEMORY = 200 * 2**20


def raw_parts(settings: LogSettings, cache: Cache) -> Parted:
    """The raw log, with parts by drop since its rows have no times yet. The fact `files` lists the drops."""
    drops = list_drops(settings.path)
    beside = reading.sure_logs_among({name: drop.path for name, drop in drops.items()})
    wanted: dict[str, list[Wanted]] = {}
    files: list[dict[str, Any]] = []
    for name, drop in drops.items():
        content = file_digest(drop)
        wanted[name] = _wanted_of_drop(name, drop, content, beside, settings, cache)
        files.append({"name": name, "sha256": content})
    has_pieces = any(len(own) > 1 for own in wanted.values())
    is_large = has_pieces or sum(map(pieces.likely_size, drops.values())) >= _LARGE_BYTES
    parts = cache.parts("raw", [part for own in wanted.values() for part in own], is_large)
    filled = [part for part in parts if part.rows]
    if not filled:
        raise reading.empty_log_error(settings.path)
    rows = {part.key: part.rows for part in parts}
    for file in files:
        file["rows"] = sum(rows[part.key] for part in wanted[file["name"]])
    return Parted(filled, facts={"files": files})


@contextmanager
def cache_for(settings: LogSettings) -> Iterator[Cache]:
    """For a command without a lake: in memory, or in a temporary folder if the log is too large for that."""
    drops = list_drops(settings.path, quiet=True)
    if sum(map(pieces.likely_size, drops.values())) < _MOST_BYTES_IN_MEMORY:
        yield Cache()
    else:
        with TemporaryDirectory() as folder:
            yield Cache(Path(folder))


def raw_part_of(raw: pd.DataFrame) -> Parted:
    """The raw log of a frame in memory."""
    return Parted([Part("frame", "", {"rows": len(raw)}, raw)])


def parsed_drops(raw: Parted, settings: LogSettings, cache: Cache) -> list[list[Part]]:
    """Each drop's parsed parts, with the facts of `with_facts`. The pages of one export count as one drop."""
    drops: dict[str, list[Part]] = {}
    for part in raw.parts:
        drops.setdefault(part.facts.get("piece_of", part.key), []).append(part)

    parsed: dict[str, list[Part]] = {}
    for names in _runs_of_pages(drops, settings):
        own = [drops[name][0] for name in names]
        key = f"{key_of_all(own)}-{settings.newest}"
        joined = cache.part("parsed", own[0].name, key, partial(_parsed_pages, own, settings))
        if joined.rows:
            parsed |= {name: [] for name in names}
            parsed[names[0]] = [joined]
    for name, own in drops.items():
        if len(own) > 1 and (in_pieces := parsed_pieces(own, settings, cache)):
            parsed[name] = in_pieces
    whole = {name: _wanted_whole(own, settings) for name, own in drops.items() if name not in parsed}
    for name, part in zip(whole, cache.parts("parsed", list(whole.values()), raw.is_large), strict=True):
        parsed[name] = [part]
    return [parsed[name] for name in drops if parsed[name]]


def _wanted_of_drop(
    name: str, drop: Drop, content: str, beside: dict[str, Path] | None, settings: LogSettings, cache: Cache
) -> list[Wanted]:
    """The raw part of a file whose digest is `content`, or one for each of its pieces."""
    used_later = {"path": "", "max_rejected_share": 0, "snapshots": False, "newest": "auto", "leave_out": ()}
    shared = cache.version_of(__name__), settings.model_copy(update=used_later), name
    key = digest(*shared, content)
    label = re.sub(r"[^A-Za-z0-9]+", "-", name)[-_LONGEST_LABEL:].strip("-") or "drop"
    wanted = []
    if cache.folder and pieces.likely_size(drop) > 2 * pieces.PIECE_BYTES:
        found = cache.part("pieces", label, f"{content}-{key}", partial(_piece_table, name, drop.path, settings))
        for number, row in enumerate(found.read().itertuples(index=False)):
            piece = pieces.Piece(*row)
            read = partial(pieces.read_piece, name, drop.path, piece, settings, content)
            piece_key = digest(*shared, piece, piece.content or content)
            wanted.append(Wanted(f"{label}_{number:05}", piece_key, partial(_of_drop, name, read)))
    read_whole = partial(reading.read_drop, name, drop.path, settings, beside)
    return wanted or [Wanted(label, key, partial(_of_drop, name, read_whole))]


def _piece_table(name: str, path: Path, settings: LogSettings) -> pd.DataFrame:
    return pd.DataFrame(map(astuple, pieces.pieces_of(name, path, settings))).rename(columns=str)


def _of_drop(name: str, read: Maker) -> pd.DataFrame:
    """A file that is read whole is its only piece."""
    table = read()
    table.attrs = {"piece_of": name}
    return table


def _runs_of_pages(drops: dict[str, list[Part]], settings: LogSettings) -> list[list[str]]:
    """The drops that are named like pages of one export, in their order. A run has no more cells than a piece."""
    if settings.snapshots:
        return []
    runs: dict[tuple[str, int], list[str]] = {}
    cells: Counter[str] = Counter()
    for name in sorted(drops, key=overlap.in_natural_order):
        series = pages.series_of(name)
        if series and len(drops[name]) == 1:
            page = drops[name][0]
            cells[series] += page.rows * len(page.facts["columns"])
            runs.setdefault((series, cells[series] // pieces.PIECE_CELLS), []).append(name)
    return [names for names in runs.values() if len(names) > 1]


def _parsed_pages(parts: list[Part], settings: LogSettings) -> pd.DataFrame:
    """No rows if the files turn out not to be pages."""
    parsed = pages.parse_pages(Parted(parts).table, settings)
    if parsed is None:
        return pd.DataFrame()
    table, layout = parsed
    rows = {part.facts["piece_of"]: part.rows for part in parts}
    last_ends = table["end"].where(table[PROBLEM].isna()).groupby(table[FILE]).max().dropna()
    by_age = overlap.oldest_first({name: last_ends.get(name) for name in rows}, settings)
    return with_facts(table, dict.fromkeys(by_age, layout), {name: rows[name] for name in by_age})


def _wanted_whole(parts: list[Part], settings: LogSettings) -> Wanted:
    return Wanted(parts[0].name, key_of_all(parts), partial(_parsed_whole, parts, settings))


def _parsed_whole(parts: list[Part], settings: LogSettings) -> pd.DataFrame:
    """One drop. An archive or a workbook may hold several files."""
    raw = Parted(parts).table
    if as_pages := pages.parse_pages(raw, settings):
        table, layout = as_pages
        layouts = dict.fromkeys(raw[FILE].unique(), layout)
    else:
        files = {name: parse_drop(name, rows, settings) for name, rows in reading.drops_of(raw)}
        table = pd.concat([rows for rows, _ in files.values()], ignore_index=True)
        layouts = {name: layout for name, (_, layout) in files.items()}
    return with_facts(table, layouts, {next(iter(layouts)): len(raw)})
