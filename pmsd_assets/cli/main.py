"""The pmsd command. Only the standard library loads until a subcommand runs."""

import errno
import gc
import io
import json
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from pmsd_assets import progress, stopping, workers
from pmsd_assets.cli.parser import build_parser
from pmsd_assets.cli.reading_flags import command_with
from pmsd_assets.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, OK, printable
from pmsd_assets.config.environment import set_up_process
from pmsd_assets.errors import InputError, UnclearTicketsError, logger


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


def console() -> int:
    """The command in a process of its own, where collecting garbage mostly scans imported modules."""
    set_up_process()
    gc.set_threshold(100_000)
    with stopping.on_signals(), workers.started():
        status = main()
    gc.freeze()
    return status


def _prepare_pictures() -> None:
    from pmsd_assets.report.pictures import warm_up

    warm_up()


def _explained(error: InputError, arguments: Sequence[str]) -> str:
    if isinstance(error, UnclearTicketsError):
        return f"{error} To try that:\n  {command_with(arguments, error.guess)}"
    return str(error)


def _write_alike_everywhere() -> None:
    """Into a pipe, Windows would write its local code page, and another line ending inside the cells of a CSV."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")


def _is_a_closed_pipe(error: OSError) -> bool:
    """Windows calls that an invalid argument, and names no file."""
    if sys.platform == "win32" and error.args[:1] == (errno.EINVAL,):
        return error.filename is None
    return isinstance(error, BrokenPipeError)


def _remedy_for(error: OSError) -> str:
    if error.errno in (errno.EMFILE, errno.ENFILE):
        return "Allow more open files, as with `ulimit -n 1024`."
    return "Check the free space and the permissions there, and that no other program has the file open."


def main(arguments: Sequence[str] | None = None) -> int:
    _write_alike_everywhere()
    options = build_parser().parse_args(arguments)
    handler = _Notices()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG if vars(options).get("details") else logging.INFO)
    logger.propagate = False
    try:
        if options.command == "whatif" and not options.levers:
            workers.prepare_helper(_prepare_pictures)
        from pmsd_assets.cli import commands

        with progress.shown() if sys.stderr.isatty() else nullcontext():
            status: int = getattr(commands, options.command)(options)
        sys.stdout.flush()
        return status
    except InputError as error:
        logger.error(_explained(error, sys.argv[1:] if arguments is None else arguments))
        if options.command in ("run", "demo", "check") and options.json:
            print(json.dumps({"exit_status": BAD_INPUT, "error": vars(error)}, indent=1))
        return BAD_INPUT
    except OSError as error:
        if _is_a_closed_pipe(error):
            # The reader, such as head, has seen enough; Python would complain again on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return OK
        logger.error(f"{error}. {_remedy_for(error)}")
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True
