"""A table in parts in the lake: a folder named data.parquet, with a Parquet file per part and a manifest."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from pmsd_assets.config.locations import is_remote
from pmsd_assets.lake.files import draft_beside, move, remove, replacing, share, write_text
from pmsd_assets.lake.parts import Part, Parted

MANIFEST = "_manifest.json"


def write_parted(path: Path, table: Parted, scratch: Path, format_version: int) -> None:
    """A part that has not changed stays the same file.

    Locally the new folder is built in `scratch` and then moved, so that nobody sees old and new parts
    together. S3 moves nothing; there the manifest, which comes after the parts, says which ones count.
    """
    files = {_file_name(part): part for part in table.parts}
    entries = [{"name": part.name, "key": part.key, "facts": part.facts} for part in table.parts]
    manifest = {"format_version": format_version, "stamp": table.stamp, "facts": table.facts, "parts": entries}
    folder = path if is_remote(path) else draft_beside(scratch / "any")
    old = draft_beside(folder)
    try:
        if not is_remote(path):
            folder.mkdir(parents=True)
        for name, part in files.items():
            if isinstance(part.source, pd.DataFrame):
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


def read_manifest(path: Path) -> dict[str, Any]:
    return dict(json.loads((path / MANIFEST).read_bytes()))


def parted_of(path: Path, manifest: dict[str, Any]) -> Parted:
    parts = [Part(**entry, source=path) for entry in manifest["parts"]]
    files = [path / _file_name(part) for part in parts]
    located = [Part(part.name, part.key, part.facts, file) for part, file in zip(parts, files, strict=True)]
    return Parted(located, manifest["stamp"], manifest["facts"], path)


def _file_name(part: Part) -> str:
    return f"{part.name}.{part.key[:12]}.parquet"
