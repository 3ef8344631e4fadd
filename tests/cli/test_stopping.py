"""Ctrl-C reaches every process of the command, as from a terminal."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import dagster as dg
import psutil
import pytest

from pmsd_assets.lake.storage import Lake
from tests.support import wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no groups of processes to signal")
PMSD = "-m", "pmsd_assets"
RUN = "run", "drops", "--window", "1w", "--window", "1d", "--select", "model_table", "--details"
# Workers then read even small files.
WITH_WORKERS = (
    "-c",
    "from pmsd_assets.lake import drop_parts; drop_parts._LARGE_BYTES = 0\n"
    "from pmsd_assets.cli.main import console; console()",
)
CTRL_C = 130, ["Stopped by Ctrl-C."]


@contextmanager
def running(*arguments):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    command = subprocess.Popen([sys.executable, *arguments], env=os.environ | {"PMSD_WORKERS": "2"}, **options)
    try:
        yield command
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(command.pid, signal.SIGKILL)


def read_up_to(command, text):
    assert any(text in line for line in command.stderr)


def family_of(command):
    return psutil.Process(command.pid).children(recursive=True)


def stopped(command, number=signal.SIGINT, send=os.killpg):
    """The status, and what it said apart from its progress."""
    send(command.pid, number)
    # This ends only when the workers have ended too, since they share the pipe.
    said = command.communicate(timeout=100)[1].splitlines()
    return command.returncode, [line for line in said if not line.startswith("  ")]


@pytest.fixture
def drops(pmsd, desk):
    Path("drops").mkdir()
    for number, rows in desk.groupby(desk.index * 45 // len(desk)):
        rows.to_csv(f"drops/{number:02}.csv", index=False)


@pytest.mark.slow
def test_a_run_stops_in_every_phase_and_the_next_one_completes_it(pmsd, drops):
    lake = Lake(Path("data_lake"))
    with running("-X", "importtime", *PMSD, *RUN) as importing:
        read_up_to(importing, "numpy")
        status, said = stopped(importing)
        assert (status, [line for line in said if not line.startswith("import time")]) == CTRL_C
    with running(*WITH_WORKERS, *RUN) as starting_workers:
        wait_until(lambda: len(family_of(starting_workers)) >= 3)
        assert stopped(starting_workers) == CTRL_C
    with running(*WITH_WORKERS, *RUN) as reading:
        wait_until(lambda: any(lake.root.glob("drops/.cache/raw/*.part")))
        assert stopped(reading) == CTRL_C
    with running(*PMSD, *RUN) as in_dagster:
        read_up_to(in_dagster, "  raw_log")
        assert stopped(in_dagster) == CTRL_C
    for send in (os.kill, os.killpg):
        with running(*PMSD, *RUN, "--force") as terminated:
            read_up_to(terminated, "sd_log [1w]")
            assert stopped(terminated, signal.SIGTERM, send) == (143, ["Stopped by SIGTERM from another process."])
    assert not lake.has("drops", "sd_log", "1d")

    assert pmsd(*RUN)[0] == 0
    assert lake.has("drops", "model_table", "1d")
    with dg.DagsterInstance.from_config("data_lake/.dagster") as instance:
        assert all(run.is_finished for run in instance.get_runs())


@pytest.mark.slow
def test_a_ui_that_is_still_starting_stops_with_all_its_processes(pmsd):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with running(*PMSD, "ui", f"--port={port}") as ui:
        wait_until(lambda: len(family_of(ui)) >= 2)
        family = family_of(ui)
        assert stopped(ui) == CTRL_C
        wait_until(lambda: not any(map(is_alive, family)), seconds=30)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("answer", ["raise ImportError('another error')", "time.sleep(1000)", "pass"])
def test_a_library_that_catches_the_interrupt_changes_nothing(answer):
    script = f"""
import sys, time
from pmsd_assets import stopping
with stopping.on_signals():
    try:
        print("ready", file=sys.stderr, flush=True)
        time.sleep(1000)
    except KeyboardInterrupt:
        {answer}
"""
    with running("-c", script) as command:
        read_up_to(command, "ready")
        assert stopped(command) == CTRL_C
