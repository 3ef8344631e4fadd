import errno
import logging
import subprocess
import sys
import threading

import filelock
import pytest

from pmsd_assets.lake.storage import Lake
from tests.support import wait_until

HOLD = """
import sys
from pathlib import Path
from pmsd_assets.lake.storage import Lake
with Lake(Path(sys.argv[1])).locked("s"):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_second_process_waits_until_the_first_is_gone_even_if_that_is_killed(tmp_path, caplog):
    caplog.set_level(logging.INFO, "pmsd")
    entered = threading.Event()

    def enter():
        with Lake(tmp_path).locked("s"):
            entered.set()

    command = [sys.executable, "-c", HOLD, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        assert holder.stdout.readline() == "held\n"
        threading.Thread(target=enter, daemon=True).start()
        wait_until(lambda: caplog.messages or entered.is_set())
        assert (caplog.messages, entered.is_set()) == ([f"waiting for another run in {tmp_path / 's'}"], False)
        holder.kill()
    wait_until(entered.is_set)


def test_only_a_file_system_without_locks_lets_a_run_go_on_without_one(tmp_path, monkeypatch, caplog):
    errors = [OSError(errno.ENOLCK, "No locks available"), OSError(errno.EMFILE, "Too many open files")]

    def refuse(*_, **__):
        raise errors.pop(0)

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with Lake(tmp_path).locked("s"):
        assert "Do not start two runs at once" in caplog.text
    with pytest.raises(OSError, match="Too many"), Lake(tmp_path).locked("s"):
        pass
