"""Finding a study's drops and getting their bytes, within the size limits."""

import glob
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from pmsd_assets.config import limits
from pmsd_assets.config.locations import is_remote, location
from pmsd_assets.errors import InputError, logger

SUFFIXES = (".csv", ".tsv", ".txt", ".xes", ".xlsx", ".parquet", ".jsonl", ".ndjson", ".gz", ".zip")
_CHUNK_BYTES = 2**20


class NoDropsError(InputError):
    """Nothing is there, or not yet."""


def find_drops(place: str, quiet: bool = False) -> dict[str, Path]:
    """The files behind a file name, a folder or a pattern, by their names below their common folder."""
    try:
        return _find_drops(place, quiet)
    except Exception as error:
        if isinstance(error, InputError) or not (is_remote(place) or isinstance(error, OSError)):
            raise
        # S3's client has errors of its own.
        raise InputError(place, f"cannot be listed ({error})", "Check the path and the access to it.") from None


def _find_drops(place: str, quiet: bool) -> dict[str, Path]:
    path = location(place)
    if path.is_file():
        return {path.name: path}
    if path.is_dir():
        visible = [file for file in path.iterdir() if file.is_file() and not _is_clutter(file.name)]
        files = [file for file in visible if file.suffix.lower() in SUFFIXES]
        for skipped in [] if quiet else sorted(set(visible) - set(files)):
            logger.warning(f"{skipped}: skipped, since its ending names no log format.")
    else:
        if is_remote(place):
            bucket, _, pattern = place.removeprefix("s3://").partition("/")
            matches = list(location(f"s3://{bucket}/").glob(pattern or "*"))
        else:
            matches = list(map(Path, glob.glob(place, recursive=True)))  # noqa: PTH207 (the pattern is absolute)
        files = [file for file in matches if file.is_file() and not _is_clutter(file.name)]
    if not files:
        cause = "the folder holds no log file" if path.is_dir() else "no such file"
        raise NoDropsError(place, cause, "Check the path; in a study file it is relative to that file.")
    root = next(folder for folder in files[0].parents if all(folder in file.parents for file in files))
    return {"/".join(file.parts[len(root.parts) :]): file for file in sorted(files, key=lambda file: file.parts)}


def read_contents(name: str, path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the decompressed bytes of a file, or of each log in a zip archive."""
    try:
        size = path.stat().st_size
        if size > limits.MAX_FILE_BYTES:
            cause = f"is larger than the limit of {limits.MAX_FILE_BYTES >> 30} GiB"
            raise InputError(name, cause, "Split it into several files in one folder.")
        yield from _unpacked(name, path.read_bytes())
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
        raise InputError(name, f"cannot be read ({error})", "Copy or export the file again.") from None


def _is_clutter(name: str) -> bool:
    return name.startswith((".", "~$", "_"))


def _unpacked(name: str, data: bytes) -> Iterator[tuple[str, bytes]]:
    if not data.startswith(b"PK\x03\x04"):
        yield name, _gunzipped(name, data)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_growth(name, len(data), sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            yield name, data
            return
        members = [
            member
            for member in sorted(archive.namelist())
            if Path(member).suffix.lower() in SUFFIXES and not _is_clutter(Path(member).name)
        ]
        # Notes often travel with an export.
        members = [member for member in members if not member.lower().endswith(".txt")] or members
        if not members:
            raise InputError(name, "the archive holds no log file", f"Put in one of: {' '.join(SUFFIXES)}.")
        for member in members:
            if member.lower().endswith(".zip"):
                raise InputError(name, f"holds another archive, {member!r}", "Unpack the outer one first.")
            yield from _unpacked(f"{name}/{member}", archive.read(member))


def _gunzipped(name: str, data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    unpacked = io.BytesIO()
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            unpacked.write(chunk)
            _check_growth(name, len(data), unpacked.tell())
    return unpacked.getvalue()


def _check_growth(name: str, packed: int, unpacked: int) -> None:
    if unpacked > limits.MAX_DECOMPRESSED_BYTES:
        cause = f"decompresses to more than the limit of {limits.MAX_DECOMPRESSED_BYTES >> 30} GiB"
        raise InputError(name, cause, "Split it into several files in one folder.")
    if unpacked > max(limits.RATIO_FLOOR_BYTES, packed * limits.MAX_COMPRESSION_RATIO):
        cause = f"decompresses to more than the limit of {limits.MAX_COMPRESSION_RATIO} times its size"
        raise InputError(name, cause, "If it is a real log, decompress it first.")
