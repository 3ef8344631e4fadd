import json
import os
import signal
import subprocess
import sys
import time

import dagster as dg
import pytest

from pmsd_assets import definitions
from pmsd_assets.defs.catalog import study_definitions
from pmsd_assets.defs.runs.instance import instance_folder
from pmsd_assets.defs.runs.watching import Watch, look
from pmsd_assets.lake.storage import Lake
from tests.support import scope_of, study, wait_until

ROWS = "case,activity,timestamp\n1,a,2024-01-01\n"


def test_each_state_of_the_drops_launches_once_when_it_is_at_rest(tmp_path):
    (drops := tmp_path / "drops").mkdir()
    own, watch, clock = study(log={"path": str(drops)}, windows=["1d", "1w"]), Watch(), iter(range(0, 10**6, 40))
    scope = scope_of(own, Lake(tmp_path / "lake"))

    def ticks(count):
        nonlocal watch
        found = [look(scope.freshness(), watch, next(clock)).windows for _ in range(count)]
        watch = Watch(**json.loads(json.dumps(vars(watch))))
        return found

    once = [[], [], ["1d", "1w"], []]
    assert ticks(3) == [[]] * 3
    for line in range(3):
        with (drops / "a.csv").open("a") as growing:
            growing.write(f"{line},a,2024-01-01\n" if line else ROWS)
        assert ticks(2) == [[], []]
    assert ticks(2) == once[2:]
    (drops / "a.csv").write_bytes((drops / "a.csv").read_bytes())
    assert ticks(4) == [[]] * 4
    (drops / "b.csv").write_text(ROWS)
    assert ticks(4) == once
    status = (drops / "b.csv").stat()
    time.sleep(0.02)
    (drops / "b.csv").write_text(ROWS.replace("1,a", "2,a"))
    os.utime(drops / "b.csv", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert ticks(4) == once
    (drops / "b.csv").unlink()
    assert ticks(4) == once
    assert watch.launches == 4


def test_a_schedule_runs_the_stale_windows_and_a_bad_one_hides_no_other_study(tmp_path):
    (tmp_path / "a.csv").write_text(ROWS)
    for name, cron in (("good", "0 6 * * 1-5"), ("bad", "99 6 * * *")):
        (tmp_path / f"{name}.yaml").write_text(f"name: {name}\nlog: {{path: a.csv}}\nautomation: {{cron: {cron}}}")
    lake = Lake(tmp_path / "lake")
    defs = definitions(tmp_path, lake.root)
    context = dg.build_schedule_context(repository_def=defs.get_repository_def())
    tick = defs.resolve_schedule_def("good__schedule").evaluate_tick(context)
    assert [request.partition_key for request in tick.run_requests] == ["8h", "1d", "1w"]
    assert dg.AssetKey(["_broken", "bad"]) in defs.resolve_all_asset_keys()
    assert not study_definitions(study(), lake).schedules


@pytest.mark.slow
def test_the_real_daemon_sees_a_drop_and_a_new_validation_report_appears(tmp_path, desk):
    (drops := tmp_path / "drops").mkdir()
    settings = "windows: 1w\nautomation: {sensor: true, poll_seconds: 3, settle_seconds: 1}"
    (tmp_path / "desk.yaml").write_text(f"name: desk\nlog: {{path: drops}}\n{settings}")
    lake = Lake(tmp_path / "lake")
    home = instance_folder(lake.root)
    own = {"DAGSTER_HOME": str(home), "PMSD_LAKE": str(lake.root), "PMSD_CONFIGS": str(tmp_path)}
    command = [sys.executable, "-m", "dagster._daemon", "run", "-m", "pmsd_assets.defs.definitions"]
    with (tmp_path / "daemon.log").open("w") as log, dg.DagsterInstance.from_config(str(home)) as instance:
        daemon = subprocess.Popen(
            command, cwd=tmp_path, env=os.environ | own, stdout=log, stderr=log, start_new_session=True
        )
        try:
            desk.to_csv(drops / "first.csv", index=False)
            wait_until(lambda: any(run.is_finished for run in instance.get_runs()), tmp_path / "daemon.log")
        finally:
            os.killpg(daemon.pid, signal.SIGKILL)
            daemon.wait()
        assert [(run.tags["dagster/partition"], run.is_success) for run in instance.get_runs()] == [("1w", True)]
        assert instance.fetch_observations(dg.AssetKey(["desk", "drops"]), 9).records
    assert "cases_in_process" in set(lake.read("desk", "validation_report", "1w").table["variable"])
    status = subprocess.run(
        [sys.executable, "-m", "pmsd_assets", "status", "--json"], env=os.environ | own, capture_output=True
    )
    assert json.loads(status.stdout)["desk"]["state"] == "fresh"
