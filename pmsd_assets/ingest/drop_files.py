"""Finding a study's drops."""

import glob
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any, Literal

from pmsd_assets.config.locations import is_remote, location
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest.unpacking import SUFFIXES, is_clutter

Kind = Literal["file", "folder", "pattern"]


class NoDropsError(InputError):
    """Nothing is there, or not yet."""


@dataclass(frozen=True)
class Drop:
    """A file. Its `identity` changes whenever its content may have, even if a copy keeps the time of modification."""

    path: Path
    identity: str
    size: int


def find_drops(place: str, quiet: bool = False) -> dict[str, Path]:
    """The paths of `list_drops`."""
    return {name: drop.path for name, drop in list_drops(place, quiet).items()}


def list_drops(place: str, quiet: bool = False) -> dict[str, Drop]:
    """The files behind a file name, a folder or a pattern, by their names below their common folder.

    Args:
        place: A local path or pattern, or one that begins with `s3://`.
        quiet: Do not warn of the files in a folder that are no logs.
    """
    try:
        kind, drops = _list_bucket(place) if is_remote(place) else _list_disk(place)
    except Exception as error:
        if isinstance(error, InputError) or not (is_remote(place) or isinstance(error, OSError)):
            raise
        # S3's client has errors of its own.
        raise InputError(place, f"cannot be listed ({error})", "Check the path and the access to it.") from None
    if kind != "file":
        drops = sorted((drop for drop in drops if not is_clutter(drop.path.name)), key=lambda drop: drop.path.parts)
    if kind == "folder":
        logs = [drop for drop in drops if drop.path.suffix.lower() in SUFFIXES]
        for skipped in [] if quiet else [drop for drop in drops if drop.path.suffix.lower() not in SUFFIXES]:
            logger.warning(f"{skipped.path}: skipped, since its ending names no log format.")
        drops = logs
    if not drops:
        cause = "the folder holds no log file" if kind == "folder" else "no such file"
        raise NoDropsError(place, cause, "Check the path; in a study file it is relative to that file.")
    folders = zip(*(drop.path.parts[:-1] for drop in drops), strict=False)
    depth = len(list(takewhile(lambda names: len(set(names)) == 1, folders)))
    return {"/".join(drop.path.parts[depth:]): drop for drop in drops}


def _list_disk(place: str) -> tuple[Kind, list[Drop]]:
    def identified(paths: Iterable[Path]) -> list[Drop]:
        return [_drop_on_disk(path) for path in paths if path.is_file()]

    path = Path(place)
    if path.is_file():
        return "file", identified([path])
    if path.is_dir():
        return "folder", identified(path.iterdir())
    return "pattern", identified(map(Path, glob.glob(place, recursive=True)))  # noqa: PTH207 (the pattern is absolute)


def _drop_on_disk(path: Path) -> Drop:
    status = path.stat()
    identity = f"{path} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino}"
    return Drop(path, identity, status.st_size)


def _list_bucket(place: str) -> tuple[Kind, list[Drop]]:
    """A listing tells each object's size and ETag, so no request is made per file."""
    key = place.removeprefix("s3://").rstrip("/")
    store = location(f"s3://{key.partition('/')[0]}/").fs  # type: ignore[attr-defined]
    try:
        entries = store.ls(key, detail=True)
    except FileNotFoundError:
        entries = []
    found = [(entry["name"], entry["type"]) for entry in entries]
    kind: Kind = "file" if found == [(key, "file")] else "folder"
    if not entries and "/" in key:
        kind = "pattern"
        if glob.has_magic(key):
            entries = list(store.glob(key, detail=True).values())
    files = [entry for entry in entries if entry["type"] == "file" and not entry["name"].endswith("/")]
    return kind, [_drop_in_bucket(entry) for entry in files]


def _drop_in_bucket(entry: dict[str, Any]) -> Drop:
    address = f"s3://{entry['name']}"
    identity = f"{address} {entry['size']} {entry['ETag']}"
    return Drop(location(address), identity, entry["size"])
