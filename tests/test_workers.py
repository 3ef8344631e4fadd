import os
import signal
import subprocess
import sys
import time
from contextlib import chdir
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import psutil
import pytest

from benchmarks.large_logs import write_drops
from pmsd_assets import workers
from pmsd_assets.errors import InputError, logger
from pmsd_assets.lake.storage import Lake
from tests.support import wait_until


def test_jobs_run_in_other_processes_and_bring_back_warnings_and_errors(monkeypatch, caplog):
    from pmsd_assets.equations.syntax import parse

    monkeypatch.setenv("PMSD_WORKERS", "2")
    assert set(workers.spread([os.getpid] * 2)) == {os.getpid()}
    with workers.started():
        assert os.getpid() not in workers.spread([os.getpid] * 4)
        list(workers.spread([partial(logger.warning, "odd")] * 3))
        with pytest.raises(InputError, match="there, character 3"):
            list(workers.spread([os.getpid, partial(parse, "1+", "there")]))
        with pytest.raises(InputError, match="a worker process was stopped"):
            list(workers.spread([partial(os._exit, 1)] * 2))
    assert caplog.messages == ["odd"]


def test_a_passing_process_has_ended_when_its_result_is_there(monkeypatch, tmp_path):
    monkeypatch.setenv("PMSD_WORKERS", "2")
    elsewhere = partial(chdir, tmp_path)
    assert workers.in_passing(Path.cwd, elsewhere) == Path.cwd()
    with workers.started():
        assert workers.in_passing(Path.cwd, elsewhere).samefile(tmp_path)
        assert not psutil.pid_exists(workers.in_passing(os.getpid, elsewhere))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signals")
@pytest.mark.parametrize(("name", "blames_memory"), [("SIGTERM", False), ("SIGKILL", True)])
def test_only_a_worker_that_was_killed_outright_may_have_lacked_memory(monkeypatch, name, blames_memory):
    monkeypatch.setenv("PMSD_WORKERS", "2")
    jobs = [partial(signal.raise_signal, getattr(signal, name)), os.getpid]
    with workers.started(), pytest.raises(InputError, match=f"stopped by {name}") as stopped:
        list(workers.spread(jobs))
    assert ("memory" in str(stopped.value)) == blames_memory


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signals")
def test_a_worker_that_starts_while_another_dies_ends_too_where_sigterm_is_ignored(monkeypatch):
    monkeypatch.setenv("PMSD_WORKERS", "2")
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        with workers.started(), pytest.raises(InputError, match="status 3"):
            list(workers.spread([partial(os._exit, 3), os.getpid]))
    finally:
        signal.signal(signal.SIGTERM, before)


@pytest.mark.slow
def test_an_error_on_dask_is_raised_once_no_job_runs_any_more(tmp_path, monkeypatch):
    from distributed import LocalCluster

    def fail():
        while not any(tmp_path.glob("began*")):
            time.sleep(0.01)
        raise ValueError("bad drop")

    def write(number):
        (tmp_path / f"began {number}").touch()
        time.sleep(2)
        (tmp_path / f"ended {number}").touch()

    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        monkeypatch.setenv("PMSD_DASK_SCHEDULER", cluster.scheduler_address)
        with workers.started():
            with pytest.raises(ValueError, match="bad drop"):
                list(workers.spread([fail, *(partial(write, number) for number in range(20))]))
            began, ended = (len(list(tmp_path.glob(f"{word}*"))) for word in ("began", "ended"))
    assert 0 < began == ended < 20


@pytest.mark.slow
def test_a_question_needs_no_dagster_until_something_changes(pmsd, desk, monkeypatch):
    from pmsd_assets.defs.runs import for_questions

    desk.to_csv("desk.csv", index=False)
    runs = Mock(wraps=for_questions.assets_for_a_question)
    monkeypatch.setattr(for_questions, "assets_for_a_question", runs)
    question = "whatif", "desk.csv", "--window", "1w", "--runs", "4"
    assert pmsd(*question)[:2] == pmsd(*question)[:2]
    assert runs.call_count == 1
    Lake(Path("data_lake")).folder("desk", "capacity", "1w").joinpath("data.parquet").write_bytes(b"PAR1")
    assert pmsd(*question)[0] == 0
    with open("desk.csv", "a") as log:  # noqa: PTH123
        log.write('"')
    assert pmsd(*question)[0] == 2
    assert runs.call_count == 3


@pytest.mark.slow
def test_a_dask_worker_that_is_killed_loses_nothing(tmp_path):
    from distributed import LocalCluster

    write_drops(tmp_path, 1, files=12)
    run = [sys.executable, "-m", "pmsd_assets", "run", "drops", "--window", "1d", "--select", "cohorts", "--lake"]
    subprocess.run([*run, "alone"], cwd=tmp_path, env=os.environ | {"PMSD_WORKERS": "1"}, check=True)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        cluster.scheduler.get_task_stream()  # starts the record
        environment = os.environ | {"PMSD_DASK_SCHEDULER": cluster.scheduler_address}
        running = subprocess.Popen([*run, "spread"], cwd=tmp_path, env=environment)
        wait_until(lambda: any(tmp_path.glob("spread/drops/.cache/parsed/*.part")))
        psutil.Process(cluster.workers[0].pid).kill()
        assert running.wait() == 0
        assert len({task["worker"] for task in cluster.scheduler.get_task_stream()}) >= 2
    for name, window in (("clean_log", None), ("sd_log", "1d"), ("cohorts", "1d")):
        tables = (Lake(tmp_path / lake).read("drops", name, window).table for lake in ("alone", "spread"))
        pd.testing.assert_frame_equal(*tables, check_exact=True)
