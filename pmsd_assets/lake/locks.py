"""Taking turns with other processes, by the operating system's own file locks."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from pmsd_assets.config.locations import is_remote
from pmsd_assets.errors import logger

# What a file system without locks answers, as some network shares do.
_NO_LOCKS_HERE = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP


@contextmanager
def locked(file: Path, guarded: Path) -> Iterator[None]:
    """Wait for any other process that holds this lock. It ends with its process. S3 has no locks.

    Args:
        file: The lock's own file, which is made if need be and then stays.
        guarded: The folder that it stands for, to name in messages.
    """
    if is_remote(file):
        yield
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    # A soft lock is a file's mere presence, and would outlive a machine that dies.
    lock = FileLock(file, thread_local=False, fallback_to_soft=False)
    try:
        _acquire(lock, guarded)
        yield
    finally:
        lock.release()


def _acquire(lock: BaseFileLock, guarded: Path) -> None:
    try:
        lock.acquire(blocking=False)
    except Timeout:
        logger.info(f"waiting for another run in {guarded}")
        lock.acquire()
    except OSError as error:
        if error.errno not in _NO_LOCKS_HERE:
            raise
        logger.warning(f"{guarded} cannot be locked ({error.strerror}). Do not start two runs at once.")
