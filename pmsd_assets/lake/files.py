"""Writing files so that they appear whole or not at all, on the local disk and on S3."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pmsd_assets.config.locations import is_remote
from pmsd_assets.errors import logger

DRAFT = ".draft"
_ABANDONED_SECONDS = 3600


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A local draft to write to, which then takes the place of `path` in one move."""
    with _naming(path):
        if is_remote(path):
            with TemporaryDirectory() as folder:
                yield (draft := Path(folder) / DRAFT)
                path.fs.put_file(str(draft), str(path))  # type: ignore[attr-defined]
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = draft_beside(path)
        try:
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """The error of a full disk names no file, and others would name the draft."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(f"{path}: cannot be written ({reason})") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def read_bytes(path: Path) -> bytes:
    """A whole file; from S3, in one request."""
    return bytes(path.fs.cat_file(str(path))) if is_remote(path) else path.read_bytes()  # type: ignore[attr-defined]


def draft_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}{DRAFT}")


def source_of(path: Path) -> Any:
    """What PyArrow reads a file from."""
    return path.open("rb") if is_remote(path) else path


def share(source: Path, target: Path) -> None:
    """The same content under a second name, if possible without a copy."""
    if is_remote(source):
        source.fs.copy(str(source), str(target))  # type: ignore[attr-defined]
        return
    try:
        target.hardlink_to(source)
    except OSError:
        with _naming(target):
            shutil.copy2(source, target)


def remove(path: Path) -> None:
    if not is_remote(path) and path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def remove_abandoned_drafts(folder: Path) -> None:
    """What a killed run left. A young draft may be one that a run in the UI is writing."""
    for draft in [] if is_remote(folder) else list(folder.rglob(f".*{DRAFT}")):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                remove(draft)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait for any other process that holds this local folder. The lock ends with its process."""
    if is_remote(folder) or os.name != "posix" or not folder.is_dir():
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            logger.info(f"waiting for another run in {folder}")
            fcntl.flock(handle, fcntl.LOCK_EX)
        except OSError as error:
            logger.warning(f"{folder} cannot be locked ({error.strerror}). Do not start two runs at once.")
        yield
    finally:
        os.close(handle)
