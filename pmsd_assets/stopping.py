"""Ending the command at once on Ctrl-C or SIGTERM, with one line and the status that a shell expects.

The signal raises KeyboardInterrupt, so that drafts are removed and workers ended on the way out. It is also
remembered, since a library may swallow that exception or turn it into another.
"""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_LAST_WORDS = {signal.SIGINT: "Stopped by Ctrl-C.", signal.SIGTERM: "Stopped by SIGTERM from another process."}
# A shell reports a process that a signal ended as this plus the signal's number: 130 for Ctrl-C.
_STATUS_BASE = 128
# After this long the process ends however far it has tidied up. The lake bears that, as it bears a crash.
_TIDYING_SECONDS = 2
_STDERR = 2
_received: list[signal.Signals] = []
_leaving = threading.Lock()
_holding_back = threading.Lock()


@contextmanager
def on_signals() -> Iterator[None]:
    """For the whole of a process that is PMSD's own. After a signal, the process ends with this block."""
    # Python frees what the workers shared even after a sudden end, and need not remark on it.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    try:
        for number in _LAST_WORDS:
            signal.signal(number, _stop)
        yield
    finally:
        if _received:
            _leave()
        # The work is done, and Python is about to exit.
        for number in _LAST_WORDS:
            signal.signal(number, signal.SIG_IGN)


@contextmanager
def signals_kept() -> Iterator[None]:
    """Around a run of Dagster, which would otherwise put its own handlers in place of ours.

    Those take either signal for one failed step, and drop a signal that comes after the last step.
    """
    if signal.getsignal(signal.SIGINT) is not _stop:
        yield
        return
    from unittest.mock import patch

    with patch("signal.signal"):
        yield
    if _received:
        raise KeyboardInterrupt


@contextmanager
def held_back() -> Iterator[None]:
    """Around the start of a worker, which would print a traceback if it were left half started."""
    with _holding_back, _ctrl_c_blocked():
        yield
    if _received:
        raise KeyboardInterrupt


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A new process inherits this, so Ctrl-C cannot reach it while it loads. Windows has no such means."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _stop(number: int, _frame: object) -> None:
    if _received:  # A second Ctrl-C must not cut the tidying short.
        return
    _received.append(signal.Signals(number))
    _say_no_more()
    threading.Timer(_TIDYING_SECONDS, _leave).start()
    if not _holding_back.locked():
        raise KeyboardInterrupt


def _say_no_more() -> None:
    """Whatever fails from here on fails because of the signal."""
    logging.disable()
    sys.unraisablehook = lambda _: None
    threading.excepthook = lambda _: None


def _leave() -> NoReturn:
    _leaving.acquire()  # The timer and the main thread may both get here.
    number = _received[0]
    # A terminal has echoed ^C, and may show a progress bar.
    fresh_line = "\n" if os.isatty(_STDERR) else ""
    try:
        os.write(_STDERR, f"{fresh_line}{_LAST_WORDS[number]}\n".encode())
    finally:
        os._exit(_STATUS_BASE + number)
