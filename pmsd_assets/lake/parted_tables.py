"""A table in parts in the lake: a folder named data.parquet, with a Parquet file per part and a manifest."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pmsd_assets.config.locations import is_remote
from pmsd_assets.lake.atomic_writes import draft_beside, move, read_bytes, remove, replacing, share, write_text
from pmsd_assets.lake.parts import Part, Parted, with_facts
from pmsd_assets.lake.period_plan import UNDIVIDED, arrival_months, period_name

MANIFEST = "_manifest.json"
_KEY_LENGTH = 32


def write_parted(path: Path, table: Parted, scratch: Path, format_version: int) -> None:
    """A part that has not changed stays the same file.

    Locally the new folder is built in `scratch` and then moved, so that nobody sees old and new parts
    together. S3 moves nothing; there the manifest, which comes after the parts, says which ones count.
    """
    contents: dict[str, bytes] = {}
    parts = table.parts
    if parts[0].name == UNDIVIDED:
        parts, contents = _by_month(parts[0].read())
    files = {_file_name(part): part for part in parts}
    entries = [{"name": part.name, "key": part.key, "facts": part.facts} for part in parts]
    manifest = {"format_version": format_version, "stamp": table.stamp, "facts": table.facts, "parts": entries}
    folder = path if is_remote(path) else draft_beside(scratch / "any")
    old = draft_beside(folder)
    try:
        if not is_remote(path):
            folder.mkdir(parents=True)
        for name, part in files.items():
            if part.key in contents:
                _keep_or_write(contents[part.key], path / name, folder / name)
            elif isinstance(part.source, pd.DataFrame):
                with replacing(folder / name) as draft:
                    part.source.to_parquet(draft, compression="zstd", index=False)
            elif not (folder / name).exists():
                share(part.source, folder / name)
        write_text(folder / MANIFEST, json.dumps(manifest))
        if is_remote(path):
            for file in [file for file in path.glob("*.parquet") if file.name not in files]:
                file.unlink()
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                move(path, old)
            move(folder, path)
    finally:
        for leftover in () if is_remote(path) else (folder, old):
            remove(leftover)


def _by_month(events: pd.DataFrame) -> tuple[list[Part], dict[str, bytes]]:
    """A part per month in which cases arrive; and by its key, which is a digest of it, its file's content."""
    months = arrival_months(events)
    whole = pa.Table.from_pandas(events, preserve_index=False, nthreads=1)
    starts = events["start"].array
    ends = events["end"].array
    parts = []
    contents = {}
    for month in np.unique(months).tolist():
        rows = np.flatnonzero(months == month)
        span = {"first": starts[rows].min().isoformat(), "last": ends[rows].max().isoformat()}
        facts = {"rows": len(rows), "columns": whole.column_names, **span}
        file = io.BytesIO()
        pq.write_table(with_facts(whole.take(rows), facts), file)
        key = hashlib.sha256(file.getvalue()).hexdigest()[:_KEY_LENGTH]
        parts.append(Part(period_name(month), key, facts, Path()))
        contents[key] = file.getvalue()
    return parts, contents


def _keep_or_write(content: bytes, old: Path, new: Path) -> None:
    if not (old.exists() and read_bytes(old) == content):
        with replacing(new) as draft:
            draft.write_bytes(content)
    elif old != new:
        share(old, new)


def read_manifest(path: Path) -> dict[str, Any]:
    return dict(json.loads((path / MANIFEST).read_bytes()))


def parted_of(path: Path, manifest: dict[str, Any]) -> Parted:
    parts = [Part(**entry, source=path) for entry in manifest["parts"]]
    files = [path / _file_name(part) for part in parts]
    located = [Part(part.name, part.key, part.facts, file) for part, file in zip(parts, files, strict=True)]
    return Parted(located, manifest["stamp"], manifest["facts"], path)


def _file_name(part: Part) -> str:
    return f"{part.name}.{part.key[:12]}.parquet"
