"""The pmsd command. Only the standard library loads until a subcommand runs."""

import gc
import io
import json
import logging
import os
import sys
from collections.abc import Sequence

from pmsd_assets import workers
from pmsd_assets.cli.parser import build_parser
from pmsd_assets.cli.reading_flags import command_with
from pmsd_assets.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, OK, printable
from pmsd_assets.config.environment import set_up_process
from pmsd_assets.errors import InputError, UnclearTicketsError, logger


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "  " if record.levelno < logging.WARNING else f"{record.levelname.lower()}: "
        print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)


def console() -> int:
    """The command in a process of its own, where collecting garbage mostly scans imported modules."""
    set_up_process()
    gc.set_threshold(100_000)
    with workers.started():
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


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    handler, level = _Progress(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        if options.command == "whatif" and not options.levers:
            workers.prepare_helper(_prepare_pictures)
        from pmsd_assets.cli import commands

        status: int = getattr(commands, options.command)(options)
        sys.stdout.flush()
        return status
    except InputError as error:
        logger.error(_explained(error, sys.argv[1:] if arguments is None else arguments))
        if options.command in ("run", "demo", "check") and options.json:
            print(json.dumps({"exit_status": BAD_INPUT, "error": vars(error)}, indent=1))
        return BAD_INPUT
    except BrokenPipeError:
        # The reader, such as head, has seen enough; Python would complain again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return OK
    except OSError as error:
        logger.error(f"{error}. Check the free space and the permissions there.")
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = True
