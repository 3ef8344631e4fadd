"""What a command says on stderr as it works: warnings, remarks and the progress bar."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from pmsd_assets import progress
from pmsd_assets.cli.terminal import printable
from pmsd_assets.errors import logger


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "  " if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        text = prefix + printable(record.getMessage())
        progress.clear()
        if sys.stderr.isatty():
            from pmsd_assets.cli.screen import show_notice

            show_notice(prefix, text)
        else:
            # Whole, so that a script finds each message on one line.
            print(text, file=sys.stderr, flush=True)


@contextmanager
def shown(in_detail: bool) -> Iterator[None]:
    handler = _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG if in_detail else logging.INFO)
    logger.propagate = False
    try:
        with progress.shown() if sys.stderr.isatty() else nullcontext():
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True


def write_alike_everywhere() -> None:
    """Into a pipe, Windows would write its local code page, and another line ending inside the cells of a CSV."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
