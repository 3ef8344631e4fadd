"""Tables in parts, and the cache that lets a run keep the parts that a new drop does not touch."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pmsd_assets.config.locations import is_remote
from pmsd_assets.errors import InputError
from pmsd_assets.lake.code_version import module_version
from pmsd_assets.lake.files import remove, replacing, source_of

_FACTS_KEY, _SUFFIX = b"pmsd.part", ".part"
_ROWS_A_GROUP = 250_000
_ROWS_A_BATCH = 2_000_000


@dataclass(frozen=True)
class Part:
    """`key` is a digest of all that its rows depend on. `facts` hold its rows, its columns and its span of time."""

    name: str
    key: str
    facts: Mapping[str, Any]
    source: Path | pd.DataFrame

    @property
    def rows(self) -> int:
        return int(self.facts["rows"])

    def read(self, columns: list[str] | None = None, rows: np.ndarray | None = None) -> pd.DataFrame:
        """`rows` are rising positions; only the stretches of the file that hold them are read."""
        if isinstance(self.source, pd.DataFrame):
            table = self.source if columns is None else self.source[columns]
            return table if rows is None or len(rows) == len(table) else table.iloc[rows]
        try:
            with pq.ParquetFile(source_of(self.source)) as file:
                if rows is None:
                    return file.read(columns).to_pandas()
                groups, group = np.unique(rows // _ROWS_A_GROUP, return_inverse=True)
                stretches = file.read_row_groups(groups.tolist(), columns)
                return stretches.take(group * _ROWS_A_GROUP + rows % _ROWS_A_GROUP).to_pandas()
        except (OSError, pa.ArrowException) as error:
            raise InputError(str(self.source), f"cannot be read ({error})", "Use `pmsd run --force`.") from None


@dataclass(frozen=True)
class Parted:
    """An artefact whose table is its parts, one below the other. `path` is set if it is in the lake."""

    parts: Sequence[Part]
    stamp: str = ""
    facts: Mapping[str, Any] = field(default_factory=dict)
    path: Path | None = None
    exports: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_whole(self) -> bool:
        files = [part.source for part in self.parts if not isinstance(part.source, pd.DataFrame)]
        return all(file.exists() if is_remote(file) else facts_in(file) for file in files)

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def table(self) -> pd.DataFrame:
        return self.read()

    def read(self, columns: list[str] | None = None) -> pd.DataFrame:
        return pd.concat([part.read(columns) for part in self.parts], ignore_index=True)

    def batches(self, columns: list[str]) -> Iterator[pd.DataFrame]:
        """The table a few parts at a time, so that it need not fit in memory."""
        batch: list[Part] = []
        for part in self.parts:
            batch.append(part)
            if part is self.parts[-1] or sum(member.rows for member in batch) >= _ROWS_A_BATCH:
                yield Parted(batch).read(columns)
                batch = []

    def head(self, rows: int) -> pd.DataFrame:
        return self.parts[0].read(rows=np.arange(min(rows, self.parts[0].rows)))


class Cache:
    """Parts by kind and key, in a folder; or in memory, for as long as this object lives."""

    def __init__(self, folder: Path | None = None, refresh: bool = False) -> None:
        self.folder, self.refresh = folder, refresh
        self._used: dict[tuple[str, str], Part] = {}
        self._added: list[Path] = []

    def part(self, kind: str, name: str, key: str, make: Callable[[], pd.DataFrame]) -> Part:
        """The part with this key, made if need be. What `make` puts in its table's `attrs` joins the facts."""
        if (kind, key) not in self._used:
            path = self.folder and self.folder / kind / f"{key}{_SUFFIX}"
            if path and not self.refresh and (facts := facts_in(path)):
                self._used[kind, key] = Part(name, key, facts, path)
            else:
                self._used[kind, key] = self._made(name, key, make().reset_index(drop=True), path)
        return self._used[kind, key]

    def version_of(self, module: str) -> str:
        """For the keys of parts that this module makes. In memory no part outlives the code."""
        return module_version(module) if self.folder else ""

    def undo(self) -> None:
        """Remove what this object added, folders too."""
        for path in reversed(self._added):
            if path.is_file() or (path.is_dir() and not is_remote(path) and not any(path.iterdir())):
                remove(path)
        self._added, self._used = [], {}

    def prune(self, live: set[str]) -> None:
        """Remove the parts, and their summaries, that are neither among these keys nor were asked for."""
        kept = live | {key for _, key in self._used}
        for path in list(self.folder.glob(f"*/*{_SUFFIX}")) if self.folder else ():
            if path.stem.partition("-")[0] not in kept:
                remove(path)

    def _made(self, name: str, key: str, table: pd.DataFrame, path: Path | None) -> Part:
        facts: dict[str, Any] = {"rows": len(table), "columns": list(table), **table.attrs}
        table.attrs = {}
        if {"start", "end"} <= set(table) and table["start"].dtype.kind == "M" and table["start"].notna().any():
            facts |= {"first": table["start"].min().isoformat(), "last": table["end"].max().isoformat()}
        if path is None:
            return Part(name, key, facts, table)
        self._added += [
            place for place in (*([] if is_remote(path) else reversed(path.parents)), path) if not place.exists()
        ]
        arrow = pa.Table.from_pandas(table, preserve_index=False)
        arrow = arrow.replace_schema_metadata(arrow.schema.metadata | {_FACTS_KEY: json.dumps(facts)})
        with replacing(path) as draft:
            pq.write_table(arrow, draft, _ROWS_A_GROUP, compression="zstd")
        return Part(name, key, facts, path)


def facts_in(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    try:
        return dict(json.loads(pq.read_schema(source_of(path)).metadata[_FACTS_KEY]))
    except (OSError, pa.ArrowException, KeyError, TypeError):
        return None
