"""Writing files so that they appear whole or not at all, on the local disk and on S3."""

import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from pmsd_assets.config.locations import is_remote

DRAFT = ".draft"
_ABANDONED_SECONDS = 3600
# Five seconds in all. A reader of ours holds a file for milliseconds, a virus scanner for a little longer.
_MOVE_RETRIES = 50
_RETRY_SECONDS = 0.1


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
            move(draft, path)
        finally:
            draft.unlink(missing_ok=True)


def move(source: Path, target: Path) -> None:
    """Rename a local file or folder. Windows refuses that while anyone has a file of either open, so it waits."""
    for _ in range(_MOVE_RETRIES):
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(_RETRY_SECONDS)
    source.replace(target)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """The error of a full disk names no file, and others would name the draft."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        named = OSError(f"{path}: cannot be written ({reason})")
        named.errno = error.errno
        raise named from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def read_bytes(path: Path) -> bytes:
    """A whole file; from S3, in one request."""
    return bytes(path.fs.cat_file(str(path))) if is_remote(path) else path.read_bytes()  # type: ignore[attr-defined]


def is_missing_or_damaged(error: Exception) -> bool:
    """Whether an error in reading a file is the file's fault. Too many open files, say, tells nothing about it."""
    if isinstance(error, FileNotFoundError | NotADirectoryError):
        return True
    if isinstance(error, OSError):
        # Arrow reports damage as a plain OSError, without a number from the system.
        return type(error) is OSError and error.errno is None
    return not isinstance(error, MemoryError)


def draft_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}{DRAFT}")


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
