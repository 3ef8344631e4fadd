"""A large CSV or Parquet file as pieces, each of which can be read alone.

The bounds of a CSV file's pieces depend only on what lies before them, so a file that grows keeps its earlier ones.
"""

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

from pmsd_assets.config import limits
from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.columns import known_name_test
from pmsd_assets.ingest.files import Drop
from pmsd_assets.ingest.formats import delimited
from pmsd_assets.ingest.formats.catalogue import FORMATS, Source, format_of
from pmsd_assets.ingest.formats.compression import COMPRESSED_SUFFIXES, DAMAGE, PlainBytes
from pmsd_assets.ingest.formats.encoding import to_utf8
from pmsd_assets.ingest.formats.footer import without_footer
from pmsd_assets.ingest.formats.ocel import refuse_ocel_columns
from pmsd_assets.ingest.formats.records import arrow_as_text
from pmsd_assets.ingest.formats.table import FILE, PROVENANCE, TooWideError, check_width
from pmsd_assets.ingest.unpacking import check_ratio

# A piece takes about twenty times its bytes of memory while it is parsed. The last has up to half as much again.
PIECE_BYTES, PIECE_CELLS = 32 * 2**20, 3_000_000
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
    """

    start: int
    size: int
    lines: int
    content: str = ""
    is_last: bool = False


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
        elif layout := _layout(name, head, settings):
            header = head[: len(head) - len(head.split(b"\n", layout.header_lines)[-1])]
            file.seek(len(header))
            pieces = []
            for piece in _text_pieces(file, header, layout.header_lines):
                check_ratio(name, path.stat().st_size, piece.start + piece.size)
                pieces.append(piece)
        else:
            return []
    return pieces if len(pieces) > 1 else []


def read_piece(name: str, path: Path, piece: Piece, settings: LogSettings, content: str) -> pd.DataFrame:
    """A piece's part of the raw log. `content` stands for the whole file's."""
    with _reading(name):
        if piece.content:
            with closing(_opened(path)) as file:
                layout = _layout(name, file.read(_HEAD_BYTES), settings)
            if layout is None:
                raise OSError("it changed while it was read")
            body = to_utf8(name, _bytes_of(path, piece, content), settings.encoding, piece.lines)
            table = delimited.read_body(name, delimited.plain_lines(body), replace(layout, header_lines=piece.lines))
        else:
            table = arrow_as_text(_rows_of(path, piece), piece.lines)
    if not settings.columns.named():
        refuse_ocel_columns(name, table.columns)
    table = (without_footer(name, table) if piece.is_last else table).assign(**{FILE: name})
    return table[[*PROVENANCE, *(column for column in table if column not in PROVENANCE)]]


def _layout(name: str, head: bytes, settings: LogSettings) -> delimited.Layout | None:
    """That of plain text with a line feed at the end of each line; None for anything else."""
    head, is_known = head[: head.rfind(b"\n") + 1], known_name_test(settings.columns.named())
    is_plain = b"\0" not in head and head.count(b"\r") == head.count(b"\r\n") and not head.startswith(b"```")
    if not head or not is_plain or format_of(Source(name, head, settings, is_known)) is not FORMATS[-1]:
        return None
    # The rows are decoded with their pieces, which warn of a guess.
    lines = delimited.layout_of(delimited.plain_lines(head), settings.delimiter, is_known).header_lines
    *header, rest = head.split(b"\n", lines)
    text = to_utf8(name, b"\n".join([*header, b""]), settings.encoding) + rest
    return delimited.layout_of(delimited.plain_lines(text), settings.delimiter, is_known)


def _text_pieces(file: PlainBytes, header: bytes, lines: int) -> Iterator[Piece]:
    start, pending, most = len(header), b"", PIECE_BYTES * 3 // 2
    while pending := pending + file.read(most - len(pending)):
        size = _end_of_a_row(pending) if len(pending) == most else len(pending)
        body, content = memoryview(pending)[:size], hashlib.sha256(header)
        content.update(body)
        yield Piece(start, size, lines, content.hexdigest(), is_last=len(pending) < most)
        lines += int(np.count_nonzero(np.frombuffer(body, "uint8") == ord("\n")))
        if b"\r" in pending:
            lines += pending.count(b"\r", 0, size) - pending.count(b"\r\n", 0, size)
        start, pending = start + size, pending[size:]


def _end_of_a_row(data: bytes) -> int:
    """The first end of a line after `PIECE_BYTES` that lies in no quotes. If they never pair up, they quote nothing."""
    first = end = data.find(b"\n", PIECE_BYTES) + 1
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    while quotes % 2 and 0 < end < first + limits.MAX_FIELD_CHARACTERS:
        before, end = end, data.find(b"\n", end) + 1
        quotes += data.count(b'"', before, end)
    if not first:
        raise OSError(f"a line is longer than {PIECE_BYTES // 2:,} bytes")
    return first if quotes % 2 or end == len(data) else end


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
        firsts = np.cumsum([0, *(file.metadata.row_group(group).num_rows for group in range(file.num_row_groups))])
        groups = np.flatnonzero((firsts[1:] > piece.start) & (firsts[:-1] < piece.start + piece.size))
        batches, position = [], int(firsts[groups[0]])
        # One group may be larger than memory.
        for batch in file.iter_batches(piece.size, groups.tolist()):
            skipped = max(piece.start - position, 0)
            batches.append(batch.slice(min(skipped, len(batch)), piece.start + piece.size - position - skipped))
            if (position := position + len(batch)) >= piece.start + piece.size:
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
