"""Running a server that starts processes of its own, and stopping them all."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import IO

import psutil

# Time for a run that is going to record that it ended. It would otherwise hold its study's place in the queue.
_PARTING_SECONDS = 5
# Even a killed process takes a moment to give up its port and its files.
_DYING_SECONDS = 1
# On Windows, Ctrl-C does not end a wait for a process. So the process is looked at in turns.
_POLL_SECONDS = 0.1


def run_until_stopped(command: list[str], variables: dict[str, str]) -> int:
    """Gives the server's exit status, or 0 after SIGTERM, which is how a service manager ends it.

    Ctrl-C takes its usual effect once the server and all its processes have ended.
    """
    received: list[int] = []
    family: set[psutil.Process] = set()

    def note(number: int, _frame: object) -> None:
        received.append(number)
        # Once the server has ended, nothing tells which processes were its own.
        family.update(psutil.Process().children(recursive=True))

    on_ctrl_c = signal.signal(signal.SIGINT, note)
    signal.signal(signal.SIGTERM, note)
    server = subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    relay = threading.Thread(target=_pass_on, args=(server.stdout, received), daemon=True)
    relay.start()
    while server.poll() is None and not received:
        time.sleep(_POLL_SECONDS)
    if not received:
        relay.join(_PARTING_SECONDS)  # Its last lines say why it ended.
        return server.returncode
    _end(family | set(psutil.Process().children(recursive=True)))
    if signal.SIGINT in received:
        signal.signal(signal.SIGINT, on_ctrl_c)
        signal.raise_signal(signal.SIGINT)
    return 0


def _pass_on(output: IO[bytes], received: list[int]) -> None:
    """Show what the server prints, but not the traceback with which each of its processes answers a signal."""
    for line in output:
        if not received:
            print(line.decode(errors="replace").rstrip(), file=sys.stderr, flush=True)


def _end(processes: set[psutil.Process]) -> None:
    # On Windows `terminate` kills outright. There Ctrl-C has reached them all by itself.
    if sys.platform != "win32":
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
    _, still_running = psutil.wait_procs(processes, _PARTING_SECONDS)
    for process in still_running:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(still_running, _DYING_SECONDS)
