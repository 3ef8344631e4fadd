"""Tables and their exports on disk: <lake>/<study>/<asset>[/window=<w>]/data.parquet."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pmsd_assets.errors import InputError

FORMAT_VERSION = 1
TABLE_FILE = "data.parquet"
_MARKER_FILE, _STUDY_FILE = "lake.json", "study.yaml"
_VERSION_KEY, _EXPORTS_KEY = b"pmsd.format_version", b"pmsd.exports"


@dataclass(frozen=True)
class Artefact:
    """A table, and the text of the files that lie beside it, by file name."""

    table: pd.DataFrame
    exports: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Lake:
    root: Path

    def folder(self, study: str, asset: str, window: str | None = None) -> Path:
        return self.root / study / asset / (f"window={window}" if window else "")

    def has(self, study: str, asset: str, window: str | None = None) -> bool:
        return (self.folder(study, asset, window) / TABLE_FILE).is_file()

    def require_usable(self) -> None:
        """Refuse a lake of a newer format, or a place that cannot hold one. Nothing is written."""
        existing = next(path for path in (self.root, *self.root.absolute().parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(str(existing), "is not a folder that can be written to", "Choose another --lake.")
        marker = self.root / _MARKER_FILE
        try:
            version = int(json.loads(marker.read_bytes())["format_version"]) if marker.exists() else FORMAT_VERSION
        except (ValueError, KeyError, TypeError):
            raise InputError(str(marker), "names no format version", "Restore it, or use another lake.") from None
        _require_known(version, marker)

    def write(self, study: str, asset: str, window: str | None, artefact: Artefact) -> Path:
        """Each file appears whole or not at all. The table comes last, so it never lacks its exports."""
        self._prepare()
        folder = self.folder(study, asset, window)
        for name, text in artefact.exports.items():
            write_text(folder / name, text)
        table = pa.Table.from_pandas(artefact.table, preserve_index=False)
        # An empty column of lists has no values to take a type from; ours always hold text.
        fields = [f.with_type(pa.list_(pa.string())) if pa.types.is_null(f.type) else f for f in table.schema]
        own = {_VERSION_KEY: str(FORMAT_VERSION), _EXPORTS_KEY: json.dumps(list(artefact.exports))}
        table = table.cast(pa.schema(fields, metadata=table.schema.metadata | own))
        with replacing(folder / TABLE_FILE) as draft:
            pq.write_table(table, draft, compression="zstd")
        return folder / TABLE_FILE

    def read(self, study: str, asset: str, window: str | None = None) -> Artefact:
        path = self.folder(study, asset, window) / TABLE_FILE
        try:
            with pq.ParquetFile(path) as file:
                metadata = file.schema_arrow.metadata or {}
                _require_known(int(metadata.get(_VERSION_KEY, FORMAT_VERSION)), path)
                table = file.read().to_pandas()
            names = json.loads(metadata.get(_EXPORTS_KEY, "[]"))
            return Artefact(table, {name: (path.parent / name).read_text("utf-8") for name in names})
        except (OSError, pa.ArrowException) as error:
            cause = "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read ({error})"
            raise InputError(str(path), cause, f"Materialise {asset} again, or run `pmsd run`.") from None

    def save_study(self, study: str, text: str) -> None:
        """Keep the settings of the latest run, so that the UI can show a study that has no file."""
        self._prepare()
        write_text(self.root / study / _STUDY_FILE, text)

    def saved_studies(self) -> list[Path]:
        return sorted(self.root.glob(f"*/{_STUDY_FILE}"))

    def _prepare(self) -> None:
        self.require_usable()
        if not (self.root / _MARKER_FILE).exists():
            write_text(self.root / _MARKER_FILE, json.dumps({"format_version": FORMAT_VERSION}) + "\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which then takes the place of `path` in one move."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def _require_known(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        cause = f"has lake format {version}, but this PMSD knows formats up to {FORMAT_VERSION}"
        raise InputError(str(path), cause, "Upgrade PMSD, or use another lake.")
