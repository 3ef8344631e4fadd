import json
import os
import re
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pandas as pd
import pytest

from pmsd_assets.lake.storage import Lake
from tests.support import wait_until

RUN = "run", "drops", "--window", "1w", "--select", "sfd"
COMMAND = [sys.executable, "-m", "pmsd_assets", *RUN, "--details"]


@pytest.fixture
def rebuilt(pmsd, desk):
    """A lake that holds the first drop, a second drop, and the tables that both should give."""
    Path("drops").mkdir()
    desk[:7500].to_csv("drops/a.csv", index=False)
    assert pmsd(*RUN)[0] == 0
    desk[7500:].to_csv("drops/b.csv", index=False)
    assert pmsd(*RUN, "--lake", "whole")[0] == 0
    return tables("whole")


def tables(lake):
    """As any reader sees them. A torn one would raise."""
    return {str(path.relative_to(lake)): pd.read_parquet(path) for path in Path(lake).glob("drops/*/**/data.parquet")}


def assert_no_mix_passes_for_current(pmsd, rebuilt):
    found, current = tables("data_lake"), 0
    for asset in json.loads(pmsd("status", "--json")[1])["drops"]["assets"]:
        name = f"drops/{asset['asset']}/{'window=1w/' * bool(asset['window'])}data.parquet"
        if asset["state"] == "fresh":
            pd.testing.assert_frame_equal(found[name], rebuilt[name])
            current += 1
    return current


@pytest.mark.slow
def test_kill_9_a_full_disk_and_two_runs_at_once_lose_nothing(pmsd, rebuilt):
    resource = pytest.importorskip("resource", reason="Windows has no limits to set")
    lake, progress = Lake(Path("data_lake")), []
    first_model = lake.open("drops", "fitted_equations", "1w").stamp
    cached = len(list(lake.root.rglob("*.part")))
    for moment in (
        lambda: len(list(lake.root.glob("drops/.cache/*/*.part"))) > cached + 1,
        lambda: any(lake.root.glob("drops/raw_log/data.parquet/b-csv*")),
        lambda: lake.open("drops", "fitted_equations", "1w").stamp != first_model,
    ):
        run = subprocess.Popen(COMMAND, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(moment)
        run.kill()
        assert run.wait() == -9
        progress.append(assert_no_mix_passes_for_current(pmsd, rebuilt))
    assert progress == sorted(set(progress))

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    full = subprocess.run([*COMMAND, "--force"], preexec_fn=no_room, capture_output=True, text=True)
    assert (full.returncode, "Traceback" in full.stderr, "free space" in full.stderr) == (1, False, True)
    assert re.search(r"data_lake/drops/\S+: cannot be written \(File too large\)", full.stderr), full.stderr
    assert assert_no_mix_passes_for_current(pmsd, rebuilt) == progress[-1]

    both = [subprocess.Popen(COMMAND, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) for _ in range(2)]
    said = [run.communicate()[1] for run in both]
    assert [run.returncode for run in both] == [0, 0]
    assert sum("sfd [1w]" in text for text in said) == 1
    assert assert_no_mix_passes_for_current(pmsd, rebuilt) == len(rebuilt)
    with dg.DagsterInstance.from_config("data_lake/.dagster") as instance:
        assert all(run.is_finished for run in instance.get_runs())


@pytest.mark.slow
def test_a_damaged_table_or_export_is_made_again_and_a_newer_lake_is_refused(pmsd, desk):
    Path("drops").mkdir()
    desk.to_csv("drops/a.csv", index=False)
    assert pmsd(*RUN)[0] == 0
    rebuilt = tables("data_lake")
    Path("data_lake/drops/sfd/window=1w/model.mdl").write_text("edited")
    Path("data_lake/drops/cohorts/window=1w/data.parquet").write_bytes(b"PAR1")
    os.truncate(next(Path("data_lake/drops/event_log/data.parquet").glob("2*")), 100)
    status, out, _ = pmsd(*RUN, "--json")
    assert (status, json.loads(out)["computed"]) == (0, ["event_log", "rejected_rows", "cohorts[1w]", "sfd[1w]"])
    assert assert_no_mix_passes_for_current(pmsd, rebuilt) == len(rebuilt)
    Path("data_lake/lake.json").write_text('{"format_version": 2}')
    for command in (RUN, ["status", "drops"], ["export", "drops", "sd_log"]):
        status, _, err = pmsd(*command)
        assert (status, "Upgrade PMSD" in err) == (2, True)
