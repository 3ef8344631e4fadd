"""Tables in parts, and the cache that lets a run keep the parts that a new drop does not touch."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pmsd_assets.config.locations import is_remote
from pmsd_assets.errors import InputError
from pmsd_assets.lake.atomic_writes import is_missing_or_damaged, remove, replacing
from pmsd_assets.lake.code_version import module_version
from pmsd_assets.progress import progress
from pmsd_assets.workers import spread

_FACTS_KEY = b"pmsd.part"
_SUFFIX = ".part"
_ROWS_A_GROUP = 2**15
# Whether a column of text is stored as a dictionary is judged on this many rows.
_SAMPLED_ROWS = 2_000
# It is, if they have at most this many different values.
_FEW_VALUES = 200
# From this many rows, a log's parts are worth other processes, and its summaries a place in the cache.
LARGE_ROWS = 500_000
# Below this many, working out the whole log takes less time than keeping its periods in the cache.
SMALL_ROWS = 50_000
Maker = Callable[[], pd.DataFrame]


class Wanted(NamedTuple):
    """A part that may have to be made. For workers, `make` must be one that can be pickled."""

    name: str
    key: str
    make: Maker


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
        return self.arrow_table(columns, rows).to_pandas()

    def arrow_table(self, columns: list[str] | None = None, rows: np.ndarray | None = None) -> pa.Table:
        """As `read`, of a part in a file."""
        assert not isinstance(self.source, pd.DataFrame)
        try:
            with _opened(self.source) as source:
                file = pq.ParquetFile(source)
                if rows is None:
                    return file.read(columns)
                return _rows_of_file(file, columns, rows)
        except (OSError, pa.ArrowException) as error:
            if not is_missing_or_damaged(error):
                raise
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
    def is_large(self) -> bool:
        return self.rows >= LARGE_ROWS

    @property
    def is_small(self) -> bool:
        return self.rows < SMALL_ROWS

    @property
    def table(self) -> pd.DataFrame:
        return self.read()

    def read(self, columns: list[str] | None = None) -> pd.DataFrame:
        if self.is_small and not any(isinstance(part.source, pd.DataFrame) for part in self.parts):
            tables = [part.arrow_table(columns) for part in self.parts]
            # Converting to a frame takes as long for ten rows as for ten thousand, so it is done once.
            if all(table.schema == tables[0].schema for table in tables):
                return pa.concat_tables(tables).combine_chunks().to_pandas()
        return pd.concat([part.read(columns) for part in self.parts], ignore_index=True)

    def head(self, rows: int) -> pd.DataFrame:
        return self.parts[0].read(rows=np.arange(min(rows, self.parts[0].rows)))


class Cache:
    """Parts by kind and key, in a folder; or in memory, for as long as this object lives."""

    def __init__(self, folder: Path | None = None, refresh: bool = False) -> None:
        self.folder = folder
        self.refresh = refresh
        self._used: dict[tuple[str, str], Part] = {}
        self._added: list[Path] = []

    def part(self, kind: str, name: str, key: str, make: Maker) -> Part:
        """The part with this key, made if need be. What `make` puts in its table's `attrs` joins the facts."""
        return self.parts(kind, [Wanted(name, key, make)])[0]

    def parts(self, kind: str, wanted: Sequence[Wanted], is_large: bool = False) -> list[Part]:
        """As `part`, for several. If the work `is_large`, workers make them."""
        missing = [own for own in wanted if not self.find(kind, own.name, own.key)]
        jobs = [partial(made, own, self.place_for(kind, own.key)) for own in missing]
        results: Iterable[Part] = spread(jobs) if is_large and self.folder else (job() for job in jobs)
        if is_large and jobs:
            results = progress(results, "working through the log", len(jobs))
        for part in results:
            self.keep(kind, part)
        return [self._used[kind, own.key] for own in wanted]

    def find(self, kind: str, name: str, key: str) -> Part | None:
        if (kind, key) not in self._used and self.folder and not self.refresh:
            path = self.folder / kind / f"{key}{_SUFFIX}"
            if facts := facts_in(path):
                self.keep(kind, Part(name, key, facts, path))
        return self._used.get((kind, key))

    def keep(self, kind: str, part: Part) -> None:
        self._used[kind, part.key] = part

    def place_for(self, kind: str, key: str) -> Path | None:
        """Where a part that is about to be `made` belongs."""
        if not self.folder:
            return None
        path = self.folder / kind / f"{key}{_SUFFIX}"
        folders = [] if is_remote(path) else reversed(path.parents)
        self._added += [place for place in (*folders, path) if not place.exists()]
        return path

    def version_of(self, module: str) -> str:
        """For the keys of parts that this module makes. In memory no part outlives the code."""
        return module_version(module) if self.folder else ""

    def undo(self) -> None:
        """Remove what this object added, folders too."""
        for path in reversed(self._added):
            if path.is_file() or (path.is_dir() and not is_remote(path) and not any(path.iterdir())):
                remove(path)
        self._added = []
        self._used = {}

    def prune(self, live: set[str]) -> None:
        """Remove the parts that were not asked for, unless their key begins with one of these, before a hyphen."""
        if not self.folder:
            return
        kept = live | {key for _, key in self._used}
        for path in list(self.folder.glob(f"*/*{_SUFFIX}")):
            if not kept & {path.stem, path.stem.partition("-")[0]}:
                remove(path)


def made(wanted: Wanted, path: Path | None) -> Part:
    """Make a part, in a file or in memory."""
    table = wanted.make().reset_index(drop=True)
    facts: dict[str, Any] = {"rows": len(table), "columns": list(table), **table.attrs}
    table.attrs = {}
    if {"start", "end"} <= set(table) and table["start"].dtype.kind == "M" and table["start"].notna().any():
        facts |= {"first": table["start"].min().isoformat(), "last": table["end"].max().isoformat()}
    if path is None:
        return Part(wanted.name, wanted.key, facts, table)
    arrow = with_facts(pa.Table.from_pandas(table, preserve_index=False, nthreads=1), facts)
    # Dictionaries of many values, statistics of text and a stronger compression would treble the time.
    texts = {field.name for field in arrow.schema if pa.types.is_large_string(field.type)}
    few = [name for name in texts if len(arrow[name][:_SAMPLED_ROWS].unique()) <= _FEW_VALUES]
    options = {"use_dictionary": few, "write_statistics": [name for name in table if name not in texts]}
    with replacing(path) as draft:
        pq.write_table(arrow, draft, _ROWS_A_GROUP, compression="snappy", **options)
    return Part(wanted.name, wanted.key, facts, path)


def with_facts(table: pa.Table, facts: Mapping[str, Any]) -> pa.Table:
    """So that its file can be checked by `facts_in`."""
    return table.replace_schema_metadata(table.schema.metadata | {_FACTS_KEY: json.dumps(facts)})


def facts_in(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged."""
    try:
        with _opened(path) as source:
            return dict(json.loads(pq.read_schema(source).metadata[_FACTS_KEY]))
    except (KeyError, TypeError):
        return None
    except (OSError, pa.ArrowException) as error:
        if not is_missing_or_damaged(error):
            raise
        return None


def _rows_of_file(file: pq.ParquetFile, columns: list[str] | None, rows: np.ndarray) -> pa.Table:
    """Read only the row groups that hold these rows. All groups but the last have the same size."""
    size = file.metadata.row_group(0).num_rows if len(rows) else 1
    is_read = np.bincount(rows // size) > 0
    groups = file.read_row_groups(np.flatnonzero(is_read).tolist(), columns)
    # Where each of the file's groups begins among those that were read.
    first_rows = (np.cumsum(is_read) - 1) * size
    return groups.take(first_rows[rows // size] + rows % size)


def _opened(path: Path) -> IO[bytes] | pa.NativeFile:
    """Arrow reads a local file faster through a handle of its own."""
    return path.open("rb") if is_remote(path) else pa.OSFile(str(path))
