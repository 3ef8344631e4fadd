"""The drops as parts: first as text, then parsed. A large file has a part per piece."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from functools import partial
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest import events, pieces, reading
from pmsd_assets.ingest.clock import DAY, micros
from pmsd_assets.ingest.drops import FAR_TIME, ROW, parse_drop
from pmsd_assets.ingest.files import list_drops
from pmsd_assets.ingest.formats.table import LINE
from pmsd_assets.ingest.layout.detection import Layout, detect_layout
from pmsd_assets.lake.parts import Cache, Part, Parted, Wanted
from pmsd_assets.lake.stamps import digest, file_digest

_LONGEST_LABEL = 60
# Files of this many bytes in all are read by workers.
_LARGE_BYTES = 50 * 2**20
_MOST_BYTES_IN_MEMORY = 200 * 2**20
# What a file leaves open, such as the order of day and month, is settled on so many rows from each of its pieces,
# and on at most this many in all. Its columns are found on those and on its first rows.
_SAMPLED_ROWS, _MOST_SAMPLED, _FIRST_ROWS = 64, 10_000, 100_000
# The rows of a part of this size are ordered by their case's arrival, so that a period need not read all of it.
_ORDERED_ROWS = 100_000


class _ReadsOtherwiseError(Exception):
    """A piece would be read in another way than the rest of its file."""


def raw_parts(settings: LogSettings, cache: Cache) -> Parted:
    """The raw log, with parts by drop since its rows have no times yet. The fact `files` lists the drops."""
    used_later = {"path": "", "max_rejected_share": 0, "snapshots": False, "newest": "auto", "leave_out": ()}
    spelling = settings.model_copy(update=used_later)
    wanted, files, drops = dict[str, list[Wanted]](), list[dict[str, Any]](), list_drops(settings.path)
    for name, drop in drops.items():
        shared, content = (cache.version_of(__name__), spelling, name), file_digest(drop)
        label = re.sub(r"[^A-Za-z0-9]+", "-", name)[-_LONGEST_LABEL:].strip("-") or "drop"
        own, key = [], digest(*shared, content)
        if cache.folder and pieces.likely_size(drop) > 2 * pieces.PIECE_BYTES:
            found = cache.part(
                "pieces", label, f"{content}-{key}", partial(_piece_table, name, drop.path, settings)
            ).read()
            own = [pieces.Piece(*row) for row in found.itertuples(index=False)]
        wanted[name] = [
            Wanted(
                f"{label}_{number:05}",
                digest(*shared, piece, piece.content or content),
                partial(_read_piece, name, drop.path, piece, settings, content),
            )
            for number, piece in enumerate(own)
        ] or [Wanted(label, key, partial(reading.read_drop, name, drop.path, settings))]
        files.append({"name": name, "sha256": content})
    is_large = sum(map(pieces.likely_size, drops.values())) >= _LARGE_BYTES or any(
        len(own) > 1 for own in wanted.values()
    )
    parts = cache.parts("raw", [part for own in wanted.values() for part in own], is_large)
    if not (filled := [part for part in parts if part.rows]):
        raise reading.empty_log_error(settings.path)
    rows = {part.key: part.rows for part in parts}
    files = [file | {"rows": sum(rows[part.key] for part in wanted[file["name"]])} for file in files]
    return Parted(filled, facts={"files": files})


@contextmanager
def cache_for(settings: LogSettings) -> Iterator[Cache]:
    """For a command without a lake: in memory, or in a temporary folder if the log is too large for that."""
    if sum(map(pieces.likely_size, list_drops(settings.path, quiet=True).values())) < _MOST_BYTES_IN_MEMORY:
        yield Cache()
    else:
        with TemporaryDirectory() as folder:
            yield Cache(Path(folder))


def raw_part_of(raw: pd.DataFrame) -> Parted:
    """The raw log of a frame in memory."""
    return Parted([Part("frame", "", {"rows": len(raw)}, raw)])


def parsed_drops(raw: Parted, settings: LogSettings, cache: Cache) -> list[list[Part]]:
    """Each drop's parsed parts. Their facts are the `files` and their `layouts`, `rows_read`, and the `days`."""
    drops = [list(parts) for _, parts in groupby(raw.parts, lambda part: part.facts.get("piece_of") or id(part))]
    whole = [Wanted(own[0].name, own[0].key, partial(_parsed, own, settings)) for own in drops if len(own) == 1]
    parsed = iter(cache.parts("parsed", whole, raw.is_large))
    return [[next(parsed)] if len(own) == 1 else _parsed_pieces(own, settings, cache) for own in drops]


def _piece_table(name: str, path: Path, settings: LogSettings) -> pd.DataFrame:
    return pd.DataFrame(map(astuple, pieces.pieces_of(name, path, settings))).rename(columns=str)


def _read_piece(name: str, path: Path, piece: pieces.Piece, settings: LogSettings, content: str) -> pd.DataFrame:
    table = pieces.read_piece(name, path, piece, settings, content)
    table.attrs = {"piece_of": name}
    return table


def _parsed_pieces(parts: list[Part], settings: LogSettings, cache: Cache) -> list[Part]:
    """Each piece is parsed together with a sample of the whole file, which must come out alike every time.

    If it does not, or if a row can be read only beside the other rows of its case, the file is parsed as a whole.
    """
    name, whole = parts[0].facts["piece_of"], f"{parts[0].key}-{digest([part.key for part in parts])}"
    samples = cache.parts("samples", [Wanted("", part.key, partial(_sampled, part)) for part in parts], is_large=True)
    sample = cache.part("samples", "", whole, partial(_joined_sample, samples))
    reading_it = cache.part("readings", "", whole, partial(_reading, name, parts[0], sample, settings))
    if layout := reading_it.facts.get("layout"):
        agreed = reading_it.facts["read as"], layout
        parse = partial(_parsed_piece, name, sample=sample, reading_it=reading_it, settings=settings)
        try:
            return cache.parts(
                "parsed", [Wanted(p.name, f"{p.key}-{digest(agreed)}", partial(parse, p)) for p in parts], True
            )
        except _ReadsOtherwiseError:
            pass
    return [cache.part("parsed", parts[0].name, whole, partial(_parsed, parts, settings))]


def _sampled(part: Part) -> pd.DataFrame:
    return part.read(rows=np.unique(np.linspace(0, part.rows - 1, _SAMPLED_ROWS).astype(int)))


def _joined_sample(samples: list[Part]) -> pd.DataFrame:
    later = Parted(samples[1:]).table
    return pd.concat([samples[0].read(), later[:: 1 + len(later) // _MOST_SAMPLED]])


def _reading(name: str, first: Part, sample: Part, settings: LogSettings) -> pd.DataFrame:
    """The sample as it is parsed, with the file's `layout` among the facts if it can be parsed piece by piece."""
    head = first.read(rows=np.arange(min(first.rows, _FIRST_ROWS)))
    rows = pd.concat([head, sample.read()], ignore_index=True)
    try:
        layout = detect_layout(name, rows.drop_duplicates(LINE), settings)
        parsed = _comparable(parse_drop(name, rows, settings, layout)[0].loc[len(head) :])
    except InputError:  # All its rows may settle what these leave open.
        return pd.DataFrame()
    if layout.columns.case and layout.columns.shape != "history":
        # How the first piece's rows come out stays the same while the file grows, unless it is now read otherwise.
        of_the_first = parsed[parsed[LINE] <= first.read([LINE], np.array([first.rows - 1]))[LINE].item()]
        parsed.attrs = {"layout": layout.as_facts(), "read as": digest(of_the_first.to_csv())}
    return parsed


def _parsed_piece(name: str, part: Part, sample: Part, reading_it: Part, settings: LogSettings) -> pd.DataFrame:
    layout = Layout.of_facts(reading_it.facts["layout"])
    table = parse_drop(name, Parted([part, sample]).table, settings, layout)[0]
    ours, agreed = _comparable(table.loc[part.rows :]), reading_it.read()
    # A column of numbers may hold text in this piece alone. It is then text in the whole log.
    if not ours.equals(agreed.reindex(columns=ours.columns)):
        raise _ReadsOtherwiseError
    return _with_facts(table.loc[: part.rows - 1], {name: layout}, part.rows)


def _comparable(parsed: pd.DataFrame) -> pd.DataFrame:
    return parsed.drop(columns=FAR_TIME).reset_index(drop=True)


def _parsed(parts: Sequence[Part], settings: LogSettings) -> pd.DataFrame:
    raw = Parted(parts).table
    files = {name: parse_drop(name, rows, settings) for name, rows in reading.drops_of(raw)}
    table = pd.concat([rows for rows, _ in files.values()], ignore_index=True)
    return _with_facts(table, {name: layout for name, (_, layout) in files.items()}, len(raw))


def _with_facts(table: pd.DataFrame, layouts: dict[str, Layout], rows_read: int) -> pd.DataFrame:
    table = table.assign(**{ROW: np.arange(len(table), dtype="int32")})
    days = micros(table["start"]) // DAY
    if len(table) >= _ORDERED_ROWS and (np.diff(days) < -1).mean() > 1 / 100:
        arrival = pd.Series(days).groupby(pd.factorize(table["case"])[0]).transform("min")
        table = table.take(np.argsort(arrival, kind="stable"))
    files = {"files": list(layouts), "layouts": list(map(str, layouts.values()))}
    table.attrs = files | {"rows_read": rows_read, "days": events.busy_days(table)}
    return table
