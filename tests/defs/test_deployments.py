import shutil
import subprocess
import sys
from pathlib import Path

import dagster as dg
import pandas as pd
import pytest

from pmsd_assets.config.locations import location
from pmsd_assets.config.study_files import load_study
from pmsd_assets.defs.runs.watching import Watch, look
from pmsd_assets.ingest.drop_files import list_drops
from pmsd_assets.lake.storage import Lake
from tests.support import assets, scope_of, study


@pytest.fixture
def bucket(monkeypatch):
    from moto.server import ThreadedMotoServer
    from s3fs import S3FileSystem

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    own = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}", "AWS_EC2_METADATA_DISABLED": "true"}
    own |= {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}
    for name, value in (own | {"NO_PROXY": "127.0.0.1"}).items():
        monkeypatch.setenv(name, value)
    S3FileSystem.clear_instance_cache()  # An earlier client remembers its server.
    root = location("s3://pmsd/")
    root.fs.mkdir("pmsd")
    yield root
    root.fs.rm("pmsd", recursive=True)
    server.stop()


@pytest.mark.slow
def test_the_drops_and_the_lake_on_s3(pmsd, bucket, desk):
    (bucket / "drops/a.csv").write_text(desk[:7000].to_csv(index=False))
    Path("s.yaml").write_text("name: s\nlog: {path: 's3://pmsd/drops/*.csv'}\nwindows: 1w")
    run, lake = ("run", "s.yaml", "--lake", "s3://pmsd/lake"), Lake(bucket / "lake")
    assert pmsd(*run, "--select", "sd_log")[0] == 0
    (bucket / "drops/b.csv").write_text(desk[7000:].to_csv(index=False))
    watch = Watch()
    assert [look(scope_of(load_study(Path("s.yaml")), lake).freshness(), watch, now).windows for now in (0, 99)] == [
        [],
        ["1w"],
    ]
    status, out, err = pmsd(*run)
    assert status == 0, err
    assert "Report    s3://pmsd/lake/s/report/report.html" in out
    local = assets(desk, "fitted_equations", window="1w")
    for name in ("sd_log", "fitted_equations"):
        pd.testing.assert_frame_equal(lake.read("s", name, "1w").table, local[name].table)
    assert len(list(bucket.glob("lake/s/event_log/data.parquet/*.parquet"))) == 5
    assert pmsd("status", "--lake", "s3://pmsd/lake")[1].startswith("s: fresh")
    assert pmsd("sdlog", "s3://pmsd/drops", "--window", "1mo")[0] == 0
    status, _, err = pmsd("run", "s.yaml", "--lake", "s3://no-such-bucket/lake")
    assert (status, "Check the bucket" in err) == (2, True)


def test_a_tick_asks_s3_for_listings_only_and_a_bucket_s_root_can_hold_the_drops(bucket, tmp_path, monkeypatch):
    for number in range(12):
        (bucket / f"{number}.csv").write_text(f"case,activity,timestamp\n{number},a,2024-01-01\n")
    for place, files in {"s3://pmsd": 12, "s3://pmsd/": 12, "s3://pmsd/1*.csv": 3, "s3://pmsd/7.csv": 1}.items():
        assert len(list_drops(place)) == files
    scope, watch, requests = scope_of(study(log={"path": "s3://pmsd"}, windows="1d"), Lake(tmp_path)), Watch(), []
    assert [look(scope.freshness(), watch, now).windows for now in (0, 99)] == [[], ["1d"]]

    real = type(bucket.fs)._call_s3
    monkeypatch.setattr(
        type(bucket.fs), "_call_s3", lambda fs, method, *a, **k: requests.append(method) or real(fs, method, *a, **k)
    )
    assert look(scope.freshness(), watch, 200).windows == []
    assert not {"head_object", "get_object"} & set(requests)
    (bucket / "7.csv").write_text("case,activity,timestamp\n8,a,2024-01-01\n")
    assert [look(scope.freshness(), watch, now).windows for now in (300, 400)] == [[], ["1d"]]
    assert "get_object" in requests


@pytest.mark.slow
def test_steps_on_dask_with_the_instance_on_postgresql(tmp_path, postgres, desk, monkeypatch, request):
    from distributed import LocalCluster

    desk.to_csv(tmp_path / "desk.csv", index=False)
    (tmp_path / "s.yaml").write_text("name: s\nlog: {path: desk.csv}\nwindows: 1w")
    (home := tmp_path / "home").mkdir()
    shutil.copy(request.config.rootpath / "deploy/dagster.yaml", home)
    for name, value in {"DAGSTER_HOME": home, "PMSD_LAKE": tmp_path / "lake", "PMSD_CONFIGS": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0
    ) as cluster:
        monkeypatch.setenv("PMSD_DASK_SCHEDULER", cluster.scheduler_address)
        cluster.scheduler.get_task_stream()  # starts the record
        command = [sys.executable, "-m", "dagster", "asset", "materialize", "-m", "pmsd_assets.defs.definitions"]
        command += ["--select", "*s/model_table", "--partition", "1w"]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert done.returncode == 0, done.stderr[-3000:]
        ran = {task["worker"] for task in cluster.scheduler.get_task_stream()}

        # A drop with too many bad rows: every earlier table is there to build on, and none may be.
        shutil.copytree(tmp_path / "lake", tmp_path / "good_lake")
        desk.assign(case=desk["case"].where(desk.index % 5 > 0)).to_csv(tmp_path / "desk.csv", index=False)
        blocked = subprocess.run(command, capture_output=True, cwd=tmp_path)
        assert blocked.returncode != 0
    assert len(ran) == 2
    lake = Lake(tmp_path / "good_lake")
    for name, made in assets(desk, "model_table", window="1w").items():
        if lake.has("s", name, "1w"):
            pd.testing.assert_frame_equal(lake.read("s", name, "1w").table, made.table, obj=name)
    assert lake.has("s", "model_table", "1w")
    with dg.DagsterInstance.from_config(str(home)) as instance:
        assert "Postgres" in type(instance.run_storage).__name__
        assert [run.is_success for run in instance.get_runs()] == [False, True]
        steps = instance.get_run_step_stats(instance.get_runs()[0].run_id)
        assert [step.step_key for step in steps if "work_calendar" in step.step_key or "sd_log" in step.step_key] == []
    assert not list(home.rglob("*.db"))
