"""Tables and their exports on disk: <lake>/<study>/<asset>[/window=<w>]/data.parquet."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pmsd_assets.config.locations import is_remote
from pmsd_assets.errors import InputError
from pmsd_assets.lake.atomic_writes import is_missing_or_damaged, read_bytes, replacing, write_text
from pmsd_assets.lake.locks import locked
from pmsd_assets.lake.parted_tables import MANIFEST, parted_of, read_manifest, write_parted
from pmsd_assets.lake.parts import Cache, Parted

FORMAT_VERSION = 1
TABLE_FILE = "data.parquet"
REPORT_FILE = "report.html"
_MARKER_FILE = "lake.json"
_STUDY_FILE = "study.yaml"
_CACHE_FOLDER = ".cache"
_LOCKS_FOLDER = ".state/locks"
_VERSION_KEY = b"pmsd.format_version"
_EXPORTS_KEY = b"pmsd.exports"
_STAMP_KEY = b"pmsd.stamp"
_FACTS_KEY = b"pmsd.facts"


@dataclass(frozen=True)
class Artefact:
    """A table, and the text of the files that lie beside it, by file name.

    `stamp` identifies the code, the settings and the input that made it. `facts` are small JSON values.
    """

    table: pd.DataFrame
    exports: Mapping[str, str] = field(default_factory=dict)
    stamp: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)


class Stored:
    """An artefact in the lake, decoded only as far as it is used.

    The file's bytes are read at once. So its stamp and its table belong together even if another run
    replaces it, and no file stays open.
    """

    def __init__(self, path: Path, asset: str) -> None:
        self.path = path
        self._asset = asset
        with self._reading():
            self._file = pq.ParquetFile(pa.BufferReader(read_bytes(path)))
            metadata = self._file.schema_arrow.metadata or {}
        _require_known(int(metadata.get(_VERSION_KEY, FORMAT_VERSION)), path)
        self.stamp: str = metadata.get(_STAMP_KEY, b"").decode()
        self.facts: dict[str, Any] = json.loads(metadata.get(_FACTS_KEY, "{}"))
        self.export_digests: dict[str, str] = json.loads(metadata.get(_EXPORTS_KEY, "{}"))

    @cached_property
    def table(self) -> pd.DataFrame:
        with self._reading():
            return self._file.read().to_pandas()

    @cached_property
    def exports(self) -> dict[str, str]:
        with self._reading():
            texts = {name: read_bytes(self.path.parent / name).decode() for name in self.export_digests}
        for name, text in texts.items():
            if _digest(text) != self.export_digests[name]:
                raise self._fault(self.path.parent / name, "is not the file that was made with its table")
        return texts

    @property
    def is_whole(self) -> bool:
        try:
            return self.exports is not None
        except InputError:
            return False

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, UnicodeError, pa.ArrowException) as error:
            if not is_missing_or_damaged(error):
                raise
            cause = "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read ({error})"
            raise self._fault(self.path, cause) from None

    def _fault(self, path: Path, cause: str) -> InputError:
        return InputError(str(path), cause, f"Materialise {self._asset} again, or run `pmsd run`.")


@dataclass(frozen=True)
class Lake:
    root: Path

    def folder(self, study: str, asset: str, window: str | None = None) -> Path:
        folder = self.root / study / asset
        return folder / f"window={window}" if window else folder

    def cache(self, study: str, refresh: bool = False) -> Cache:
        return Cache(self.root / study / _CACHE_FOLDER, refresh)

    def locked(self, study: str, name: str = "study") -> AbstractContextManager[None]:
        """Wait for other processes that hold the study, or the lock of this name in it."""
        folder = self.root / study
        return locked(folder / _LOCKS_FOLDER / f"{name}.lock", folder)

    def part_keys(self, study: str) -> set[str]:
        """Those of the stored parts, and the digests of the files that they come from."""
        found = (self.find(study, asset) for asset in ("raw_log", "event_log", "clean_log"))
        stored = [table for table in found if isinstance(table, Parted)]
        files = {file["sha256"] for table in stored for file in table.facts.get("files", ())}
        return files | {part.key for table in stored for part in table.parts}

    def has(self, study: str, asset: str, window: str | None = None) -> bool:
        return (self.folder(study, asset, window) / TABLE_FILE).exists()

    def require_usable(self) -> None:
        """Refuse a lake of a newer format, or a place that cannot hold one. Nothing is written."""
        if is_remote(self.root):
            try:
                self.root.fs.ls(self.root.parts[0])  # type: ignore[attr-defined]
            except Exception as error:  # S3's client has errors of its own.
                remedy = "Check the bucket, the credentials and the endpoint."
                raise InputError(str(self.root), f"cannot be reached ({error})", remedy) from None
        else:
            existing = next(path for path in (self.root, *self.root.absolute().parents) if path.exists())
            if not existing.is_dir() or not os.access(existing, os.W_OK):
                raise InputError(str(existing), "is not a folder that can be written to", "Choose another --lake.")
        self.require_known_format()

    def require_known_format(self) -> None:
        marker = self.root / _MARKER_FILE
        try:
            version = int(json.loads(read_bytes(marker))["format_version"])
        except (FileNotFoundError, NotADirectoryError):
            return
        except (ValueError, KeyError, TypeError):
            raise InputError(str(marker), "names no format version", "Restore it, or use another lake.") from None
        _require_known(version, marker)

    def write(self, study: str, asset: str, window: str | None, artefact: Artefact | Parted | Stored) -> Path:
        """Each file appears whole or not at all. The table comes last, and names its exports by digest."""
        if isinstance(artefact, Stored) or (isinstance(artefact, Parted) and artefact.path):
            return self.folder(study, asset, window) / TABLE_FILE  # It came from there.
        self._prepare()
        folder = self.folder(study, asset, window)
        before = self.find(study, asset, window)
        if isinstance(artefact, Parted):
            write_parted(folder / TABLE_FILE, artefact, self.root / study / _CACHE_FOLDER, FORMAT_VERSION)
            return folder / TABLE_FILE
        for name, text in artefact.exports.items():
            write_text(folder / name, text)
        table = pa.Table.from_pandas(artefact.table, preserve_index=False)
        fields = [_with_known_type(column) for column in table.schema]
        own = {
            _VERSION_KEY: str(FORMAT_VERSION),
            _EXPORTS_KEY: json.dumps({name: _digest(text) for name, text in artefact.exports.items()}),
            _STAMP_KEY: artefact.stamp,
            _FACTS_KEY: json.dumps(artefact.facts),
        }
        table = table.cast(pa.schema(fields, metadata=table.schema.metadata | own))
        with replacing(folder / TABLE_FILE) as draft:
            pq.write_table(table, draft, compression="zstd")
        if isinstance(before, Stored):
            outdated = before.export_digests.keys() - artefact.exports.keys()
            for name in outdated:
                (folder / Path(name).name).unlink(missing_ok=True)
        return folder / TABLE_FILE

    def open(self, study: str, asset: str, window: str | None = None) -> Stored | Parted:
        path = self.folder(study, asset, window) / TABLE_FILE
        # No window's table is in parts, and on S3 every look costs requests.
        if window or not _is_in_parts(path):
            return Stored(path, asset)
        try:
            manifest = read_manifest(path)
            _require_known(manifest["format_version"], path)
            return parted_of(path, manifest)
        except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
            if isinstance(error, NewerFormatError):
                raise
            raise InputError(str(path), f"cannot be read ({error})", "Use `pmsd run`.") from None

    def find(self, study: str, asset: str, window: str | None = None) -> Stored | Parted | None:
        """None if the asset is missing or damaged. If the system refuses to read it, that raises OSError."""
        try:
            return self.open(study, asset, window)
        except NewerFormatError:
            raise
        except InputError:
            return None

    def read(self, study: str, asset: str, window: str | None = None) -> Artefact:
        stored = self.open(study, asset, window)
        return Artefact(stored.table, stored.exports, stored.stamp, stored.facts)

    def save_study(self, study: str, text: str) -> None:
        """Keep the settings of the latest run, so that the UI can show a study that has no file."""
        self.write_note(study, _STUDY_FILE, text)

    def study_file(self, study: str) -> Path:
        return self.root / study / _STUDY_FILE

    def has_saved(self, study: str) -> bool:
        """Whether its settings are kept here. If the system refuses to read them, that raises OSError."""
        return self.read_note(study, _STUDY_FILE) is not None

    def saved_studies(self) -> list[Path]:
        return sorted(self.root.glob(f"*/{_STUDY_FILE}"), key=str)

    def write_note(self, study: str, name: str, text: str) -> None:
        if self.read_note(study, name) != text:
            self._prepare()
            write_text(self.root / study / name, text)

    def read_note(self, study: str, name: str) -> str | None:
        try:
            return read_bytes(self.root / study / name).decode(errors="replace")
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def _prepare(self) -> None:
        if (self.root / _MARKER_FILE).exists():
            self.require_known_format()
        else:
            self.require_usable()
            write_text(self.root / _MARKER_FILE, json.dumps({"format_version": FORMAT_VERSION}) + "\n")


class NewerFormatError(InputError):
    """Written by a later PMSD, so it must be neither read nor replaced."""


def stacked_by_window(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables of several windows as one, with the window in a first column."""
    return pd.concat(tables, names=["window", None]).reset_index(level=0).reset_index(drop=True)


def _with_known_type(column: pa.Field) -> pa.Field:
    """An empty column of lists has no values to take a type from; ours always hold text."""
    if pa.types.is_null(column.type):
        return column.with_type(pa.list_(pa.string()))
    return column


def _is_in_parts(path: Path) -> bool:
    """S3 has no folders, so there the manifest tells."""
    return (path / MANIFEST).exists() if is_remote(path) else path.is_dir()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _require_known(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        cause = f"has lake format {version}, but this PMSD knows formats up to {FORMAT_VERSION}"
        raise NewerFormatError(str(path), cause, "Upgrade PMSD, or use another lake.")
