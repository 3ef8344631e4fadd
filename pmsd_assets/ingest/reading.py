"""From a study's drops to the raw log: every row as text, with its file and line."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pmsd_assets.config.log import FileSettings, LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.columns import known_name_test
from pmsd_assets.ingest.files import find_drops, read_contents
from pmsd_assets.ingest.formats.delimited import read_delimited
from pmsd_assets.ingest.formats.encoding import to_utf8
from pmsd_assets.ingest.formats.records import read_frame, read_json_lines, read_parquet
from pmsd_assets.ingest.formats.table import FILE, PROVENANCE, IsKnownName
from pmsd_assets.ingest.formats.workbook import read_workbook
from pmsd_assets.ingest.formats.xes import read_xes

# Stands for the file name of a log that is passed as an object.
IN_MEMORY = "the frame"
_PARQUET_SIGNATURE = b"PAR1"
# A ZIP archive (.xlsx) and an OLE file (.xls).
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A text format is told by its first bytes, after byte-order marks and blanks.
_OPENING_BYTES = 400
_MARKS_AND_BLANKS = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


def read_raw_log(settings: LogSettings) -> pd.DataFrame:
    """Read every drop of a study. A drop is one exported file.

    Args:
        settings: The study's `log` section; its `path` is a file, folder or glob.

    Returns:
        A row per row of the files: the `PROVENANCE` columns, then the files' columns as text.

    Raises:
        InputError: A file cannot be read, or there are no rows.
    """
    return read_tables(settings, known_name_test(settings.columns.named()))


def read_tables(settings: FileSettings, is_known: IsKnownName) -> pd.DataFrame:
    """All drops, one below the other. A drop's format is told by its content.

    Args:
        settings: Where the files are, and how they are spelled.
        is_known: Whether a cell is an expected column name, which tells the header from the lines above it.

    Returns:
        A table in the shape of the raw log.
    """
    drops = find_drops(settings.path).items()
    return _joined([_read_file(name, path, settings, is_known) for name, path in drops], settings.path)


def read_drop(name: str, path: Path, settings: LogSettings) -> pd.DataFrame:
    """The raw log of one file; it may have no rows.

    Args:
        name: The drop's name in the provenance and in messages.
        path: Where the file is.
        settings: The study's `log` section.

    Returns:
        A table as from `read_raw_log`.
    """
    return _read_file(name, path, settings, known_name_test(settings.columns.named()))


def empty_log_error(place: str) -> InputError:
    return InputError(place, "the log is empty", "Export it again, with a header and at least one row.")


def _read_file(drop: str, path: Path, settings: FileSettings, is_known: IsKnownName) -> pd.DataFrame:
    tables = [
        _read_one(name, data, settings, is_known).assign(**{FILE: name}) for name, data in read_contents(drop, path)
    ]
    return _joined(tables, drop) if any(map(len, tables)) else tables[0][list(PROVENANCE)]


def raw_log_of(frame: pd.DataFrame) -> pd.DataFrame:
    """The raw log of a log in memory.

    Args:
        frame: A row per event, with columns as in a file.

    Returns:
        A table as from `read_raw_log`. Its file is `IN_MEMORY`, and its lines count the rows from 1.
    """
    return _joined([read_frame(frame).assign(**{FILE: IN_MEMORY})], IN_MEMORY)


def drops_of(raw: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each drop's name and rows, without the columns that only other drops have."""
    names = raw[FILE].unique()
    if len(names) == 1:
        yield names[0], raw
        return
    for name, rows in raw.groupby(FILE, sort=False):
        yield name, rows.loc[:, rows.notna().any() | rows.columns.isin(PROVENANCE)]


def _joined(tables: list[pd.DataFrame], place: str) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    if not filled:
        raise empty_log_error(place)
    raw = pd.concat(filled, ignore_index=True)
    return raw[[*PROVENANCE, *(column for column in raw if column not in PROVENANCE)]]


def _read_one(name: str, data: bytes, settings: FileSettings, is_known: IsKnownName) -> pd.DataFrame:
    """Hand a file's bytes to the reader of their format."""
    if data.startswith(_PARQUET_SIGNATURE):
        return read_parquet(name, data)
    if data.startswith(_WORKBOOK_SIGNATURES):
        return read_workbook(name, data, settings.sheet, is_known)
    opening = data[:_OPENING_BYTES].lstrip(_MARKS_AND_BLANKS).replace(b"\0", b"")
    if opening.startswith((b"<?xml", b"<log", b"<!")):
        return read_xes(name, data, settings.encoding)
    text = to_utf8(name, data, settings.encoding)
    if opening.startswith(b"[") and opening[1:].lstrip().startswith(b"{"):
        raise InputError(name, "is a JSON array", "Export it as JSON Lines: one object per line.")
    if opening.startswith(b"{") or ".jsonl" in name.lower():
        return read_json_lines(text)
    return read_delimited(name, text, settings.delimiter, is_known)
