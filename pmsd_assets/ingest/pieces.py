"""A large CSV or Parquet file as pieces, each of which can be read alone.

The bounds of a CSV file's pieces depend only on what lies before them, so a file that grows keeps its earlier ones.
Its delimiter, its header and its encoding are decided once, for all pieces.
"""

import codecs
import hashlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from threading import local

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.columns import known_name_test
from pmsd_assets.ingest.drop_files import Drop
from pmsd_assets.ingest.formats import delimited, quoting
from pmsd_assets.ingest.formats.compression import COMPRESSED_SUFFIXES, DAMAGE, PlainBytes
from pmsd_assets.ingest.formats.delimited_rows import read_rows
from pmsd_assets.ingest.formats.encoding import EncodingClues, recoded, spelled, stated_encoding
from pmsd_assets.ingest.formats.footer import without_footer
from pmsd_assets.ingest.formats.known_formats import FORMATS, Source, format_of
from pmsd_assets.ingest.formats.ocel import refuse_ocel_columns
from pmsd_assets.ingest.formats.records import arrow_as_text
from pmsd_assets.ingest.formats.table import FILE, PROVENANCE, TooWideError, check_width
from pmsd_assets.ingest.unpacking import check_ratio

# A piece takes about twenty times its bytes of memory while it is parsed. The last has up to half as much again.
PIECE_BYTES = 32 * 2**20
# A piece of a Parquet file is measured in cells instead.
PIECE_CELLS = 3_000_000
# Logs compress about this well.
_USUAL_RATIO = 8
_HEAD_BYTES = 2**19
# A compressed file can only be read from its start, so each thread goes on where it stopped.
_thread = local()


@dataclass(frozen=True)
class Piece:
    """A stretch of a file: bytes of CSV once it is decompressed, or rows of Parquet.

    Attributes:
        lines: The lines of the file before it.
        content: A digest of it and of the header; empty for Parquet, which cannot grow.
        encoding: That of the whole file.
    """

    start: int
    size: int
    lines: int
    content: str = ""
    is_last: bool = False
    encoding: str = ""


def likely_size(drop: Drop) -> int:
    """The bytes that the file has as plain text, judged without reading it."""
    return drop.size * (_USUAL_RATIO if drop.path.suffix.lower() in (*COMPRESSED_SUFFIXES, ".parquet") else 1)


def pieces_of(name: str, path: Path, settings: LogSettings) -> list[Piece]:
    """The pieces of a file; none if it is small, or of a format that must be read whole."""
    with _reading(name), closing(_opened(path)) as file:
        head = file.read(_HEAD_BYTES)
        if head.startswith(b"PAR1") and not file.is_compressed:
            with path.open("rb") as source:
                shape = pq.ParquetFile(source).metadata
            size = max(PIECE_CELLS // max(shape.num_columns, 1), 1)
            pieces = [Piece(first, size, first) for first in range(0, shape.num_rows, size)]
        elif _is_plain_text(name, head, settings):
            pieces = _text_pieces(name, file, _whole_lines(head), settings)
        else:
            return []
    return pieces if len(pieces) > 1 else []


def read_piece(name: str, path: Path, piece: Piece, settings: LogSettings, content: str) -> pd.DataFrame:
    """A piece's part of the raw log. `content` stands for the whole file's."""
    with _reading(name):
        if piece.content:
            with closing(_opened(path)) as file:
                head = _whole_lines(file.read(_HEAD_BYTES))
            layout = _layout(name, head, piece.encoding, settings)
            body = recoded(name, _bytes_of(path, piece, content), piece.encoding, piece.lines)
            table = read_rows(name, delimited.plain_lines(body), layout.header, layout.delimiter, piece.lines)
        else:
            table = arrow_as_text(_rows_of(path, piece), piece.lines)
    if not settings.columns.named():
        refuse_ocel_columns(name, table.columns)
    table = (without_footer(name, table) if piece.is_last else table).assign(**{FILE: name})
    return table[[*PROVENANCE, *(column for column in table if column not in PROVENANCE)]]


def _whole_lines(data: bytes) -> bytes:
    return data[: data.rfind(b"\n") + 1]


def _is_plain_text(name: str, head: bytes, settings: LogSettings) -> bool:
    """Whether it is CSV with a line feed at the end of each line."""
    head = _whole_lines(head)
    if not head or b"\0" in head or head.count(b"\r") != head.count(b"\r\n") or head.startswith(b"```"):
        return False
    return format_of(Source(name, head, settings, known_name_test(settings.columns.named()))) is FORMATS[-1]


def _layout(name: str, head: bytes, encoding: str, settings: LogSettings) -> delimited.Layout:
    text = delimited.plain_lines(recoded(name, head.removeprefix(codecs.BOM_UTF8), encoding))
    return delimited.layout_of(text, settings.delimiter, known_name_test(settings.columns.named()))


def _text_pieces(name: str, file: PlainBytes, head: bytes, settings: LogSettings) -> list[Piece]:
    """One pass over the file finds the bounds of its pieces and its encoding."""
    stated = stated_encoding(head, settings.encoding)
    # The header must be found before the rest is seen, so the head's own letters serve for that.
    clues_of_head = EncodingClues()
    clues_of_head.add(head.removeprefix(codecs.BOM_UTF8))
    encoding_of_head = stated or clues_of_head.encoding()
    layout = _layout(name, head, encoding_of_head, settings)
    header = head.removesuffix(head.split(b"\n", layout.header_lines)[-1])

    clues = EncodingClues()
    clues.add(header.removeprefix(codecs.BOM_UTF8))
    pieces = []
    lines = layout.header_lines
    start = len(header)
    file.seek(start)
    for body in _stretches_of_rows(file, spelled(layout.delimiter, encoding_of_head)):
        check_ratio(name, file.packed_position, start + len(body))
        content = hashlib.sha256(header)
        content.update(body)
        pieces.append(Piece(start, len(body), lines, content.hexdigest()))
        if not stated:
            clues.add(body, lines)
        start += len(body)
        lines += _count_lines(body)
    if len(pieces) < 2:
        return []

    encoding = stated or clues.encoding()
    final = _layout(name, head, encoding, settings)
    if (final.delimiter, final.header_lines) != (layout.delimiter, layout.header_lines):
        return []
    if not stated:
        clues.warn_of_guess(name, encoding)
    return [replace(piece, encoding=encoding, is_last=piece is pieces[-1]) for piece in pieces]


def _stretches_of_rows(file: PlainBytes, delimiter: bytes) -> Iterator[bytes]:
    """The rest of the file in stretches of whole rows. The last is long enough to tell a footer from the rows."""
    most = PIECE_BYTES * 3 // 2
    pending = file.read(most)
    while len(pending) == most:
        lines = pending[: pending.rfind(b"\n", 0, PIECE_BYTES) + 1]
        if not lines:
            raise OSError(f"a line is longer than {PIECE_BYTES:,} bytes")
        # If the very first row is broken, reading this stretch names its line.
        size = quoting.end_of_sound_rows(lines, delimiter) or len(lines)
        yield lines[:size]
        pending = pending[size:] + file.read(size)
    yield pending


def _count_lines(data: bytes) -> int:
    lines = int(np.count_nonzero(np.frombuffer(data, "uint8") == ord("\n")))
    if b"\r" in data:
        lines += data.count(b"\r") - data.count(b"\r\n")
    return lines


def _bytes_of(path: Path, piece: Piece, content: str) -> bytes:
    opened, file = getattr(_thread, "latest", (None, None))
    if opened != (path, content):
        if file:
            file.close()
        file = _opened(path)
        _thread.latest = (path, content), file
    assert file
    file.seek(piece.start)
    return file.read(piece.size)


def _rows_of(path: Path, piece: Piece) -> pa.Table:
    with path.open("rb") as source:
        file = pq.ParquetFile(source)
        check_width(len(file.schema_arrow))
        stop = piece.start + piece.size
        group_sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        bounds = np.cumsum([0, *group_sizes])
        overlaps_piece = (bounds[1:] > piece.start) & (bounds[:-1] < stop)
        groups = np.flatnonzero(overlaps_piece)
        batches = []
        position = int(bounds[groups[0]])
        # One group may be larger than memory.
        for batch in file.iter_batches(piece.size, groups.tolist()):
            skipped = max(piece.start - position, 0)
            still_wanted = stop - position - skipped
            batches.append(batch.slice(min(skipped, len(batch)), still_wanted))
            position += len(batch)
            if position >= stop:
                break
    return pa.Table.from_batches([batch for batch in batches if len(batch)])


def _opened(path: Path) -> PlainBytes:
    return PlainBytes(lambda: path.open("rb"))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except TooWideError as error:
        raise error.in_file(name) from None
    except DAMAGE as error:
        raise InputError(name, f"cannot be read ({error})", "Copy or export the file again.") from None
