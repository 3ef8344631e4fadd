"""The pmsd command. Only the standard library loads until a subcommand runs."""

import errno
import gc
import json
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from pmsd_assets import stopping, workers
from pmsd_assets.cli import notices
from pmsd_assets.cli.parser import build_parser
from pmsd_assets.cli.reading_flags import command_with
from pmsd_assets.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, OK
from pmsd_assets.config.environment import set_up_process
from pmsd_assets.errors import InputError, UnclearTicketsError, logger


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
    notices.write_alike_everywhere()
    options = build_parser().parse_args(arguments)
    with notices.shown(in_detail=vars(options).get("details", False)):
        return _status_of(options, sys.argv[1:] if arguments is None else arguments)


def _status_of(options: Namespace, arguments: Sequence[str]) -> int:
    try:
        if options.command == "whatif" and not options.levers:
            workers.prepare_helper(_prepare_pictures)
        from pmsd_assets.cli import commands

        status: int = getattr(commands, options.command)(options)
        sys.stdout.flush()
        return status
    except InputError as error:
        logger.error(_explained(error, arguments))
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
