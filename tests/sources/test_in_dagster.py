"""A source under the sensor and the schedule, and another asset as the source."""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import dagster as dg
import pytest

import pmsd_assets
from tests.sources.servers import TOKEN, GitHub, desk, serving
from tests.support import neglected_tickets

ROOT = Path(__file__).parents[2]
TICKETS = neglected_tickets(days=140, a_day=3)
DROPS = dg.AssetKey(["s", "drops"])
RAW_LOG = dg.AssetKey(["s", "raw_log"])


class Daemon:
    """Does what Dagster's daemon would, one run after the other. Of the study it runs only the first steps."""

    def __init__(self, source, *own_assets):
        automation = {"settle_seconds": 0, "cron": "0 6 * * *"}
        study = {"name": "s", "log": {"source": source}, "windows": ["1d", "1w"], "automation": automation}
        Path("s.yaml").write_text(json.dumps(study))
        theirs = dg.Definitions(own_assets, resources={"io_manager": dg.FilesystemIOManager(base_dir="theirs")})
        self.defs = dg.Definitions.merge(pmsd_assets.definitions("s.yaml"), theirs)
        self.instance = dg.DagsterInstance.ephemeral()
        self.cursor = None

    def run(self, job, keys, **options):
        job = self.defs.resolve_job_def(job) if job else self.defs.resolve_implicit_global_asset_job_def()
        return job.execute_in_process(instance=self.instance, asset_selection=keys, raise_on_error=False, **options)

    def carry_out(self, request):
        if request.job_name == "s__fetch":
            return self.run("s__fetch", None)
        return self.run("s__all", [DROPS, RAW_LOG], tags=request.tags)

    def ticks(self, count=3):
        """What is launched."""
        launched = []
        for _ in range(count):
            context = dg.build_sensor_context(self.instance, self.cursor, definitions=self.defs)
            tick = self.defs.resolve_sensor_def("s__drops").evaluate_tick(context)
            self.cursor = tick.cursor
            for request in tick.run_requests:
                assert self.carry_out(request).success
                launched.append(request.partition_key or "fetch")
        return launched


def rows():
    return len(pmsd_assets.load("s.yaml", "raw_log"))


def test_the_sensor_fetches_now_and_then_and_runs_what_is_new_and_the_schedule_fetches_too(pmsd, monkeypatch):
    def add(tickets):
        with closing(sqlite3.connect("desk.db")) as connection:
            tickets.to_sql("tickets", connection, index=False, if_exists="append")

    monkeypatch.setenv("DESK_URL", "sqlite:///desk.db")
    add(TICKETS[:300])
    daemon = Daemon({"kind": "sql", "url_env": "DESK_URL", "table": "tickets", "every": "120mo"})

    def later():
        daemon.cursor = json.dumps(json.loads(daemon.cursor) | {"fetched_for": "earlier"})
        return daemon.ticks()

    assert (daemon.ticks(), rows()) == (["fetch", "1d", "1w"], 300)
    assert later() == ["fetch"]
    add(TICKETS[300:400])
    assert daemon.ticks() == []
    assert (later(), rows()) == (["fetch", "1d", "1w"], 400)

    add(TICKETS[400:])
    context = dg.build_schedule_context(repository_def=daemon.defs.get_repository_def())
    first, second = daemon.defs.resolve_schedule_def("s__schedule").evaluate_tick(context).run_requests
    assert (daemon.carry_out(second).success, rows()) == (True, 400)
    assert (daemon.carry_out(first).success, rows()) == (True, 420)


def test_another_asset_is_upstream_and_its_new_data_is_run(pmsd):
    size = [300]

    @dg.asset(key=["warehouse", "tickets"])
    def tickets():
        return TICKETS[: size[0]].assign(summary="what a customer wrote") if size[0] else "no table"

    daemon = Daemon({"kind": "asset", "asset": "warehouse/tickets"}, tickets)
    graph = daemon.defs.resolve_asset_graph()
    assert tickets.key in dg.AssetSelection.assets(RAW_LOG).upstream().resolve(graph)
    assert "only its own project can load it" in pmsd("run", "s.yaml")[2]

    assert daemon.run(None, [tickets.key]).success
    assert (daemon.ticks(), rows()) == (["fetch", "1d", "1w"], 300)
    assert "summary" not in pmsd_assets.load("s.yaml", "raw_log")
    size[0] = 420
    assert daemon.run(None, [tickets.key]).success
    assert daemon.ticks(1) == ["fetch"]
    assert "raw_log stale" in " ".join(pmsd("status", "s.yaml")[1].split())
    assert (daemon.ticks(), rows()) == (["1d", "1w"], 420)
    assert "fetched from the asset warehouse/tickets" in " ".join(pmsd("whatif", "s.yaml", "--runs", "5")[1].split())

    size[0] = 0
    failed = daemon.run(None, [tickets.key, DROPS])
    assert "its value is a str" in str(failed.failure_data_for_node("s__drops"))


def test_the_ui_gets_the_reason_of_a_failure_and_no_secret(pmsd, monkeypatch):
    monkeypatch.setenv("TOKEN", TOKEN)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with serving(GitHub(desk(20))) as server:
        daemon = Daemon({"kind": "github", "repository": "acme/app", "url": server.url, "token_env": "TOKEN"})
        runs = [daemon.run("s__fetch", None)]
        server.before = lambda _: (401, {}, {"message": f"{TOKEN} has expired"})
        runs.append(daemon.run("s__fetch", None))
    assert [run.success for run in runs] == [True, False]
    shown = [daemon.instance.all_logs(run.run_id) for run in runs]
    shown = dg.serialize_value([*shown, daemon.defs.resolve_job_def("s__all").get_job_snapshot()])
    assert ("*** has expired" in shown, TOKEN in shown) == (True, False)


@pytest.mark.slow
def test_the_example_with_dbt_on_duckdb(tmp_path):
    """dbt's pins are not ours, so it has an environment of its own."""
    programs = ROOT / ".venv-dbt/bin"
    if not programs.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("`make test-slow` installs dbt")
    project = shutil.copytree(ROOT / "examples/dbt", tmp_path / "example")
    variables = {name: value for name, value in os.environ.items() if name not in ("DAGSTER_HOME", "PMSD_LAKE")}
    variables |= {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}", "DAGSTER_DISABLE_TELEMETRY": "1"}
    variables |= {"WAREHOUSE_URL": "duckdb:///warehouse/warehouse.duckdb", "PYTHONPATH": str(ROOT)}

    for count in (300, 420):
        export = TICKETS[:count].set_axis(["ticket", "created_at", "solved_at"], axis="columns")
        export.assign(is_spam=export["ticket"] % 10 == 0).to_csv(project / "warehouse/helpdesk.csv", index=False)
        command = ["dagster", "asset", "materialize", "-f", "definitions.py", "--select", "*desk/raw_log"]
        done = subprocess.run(command, cwd=project, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]
        assert len(pmsd_assets.load(project / "desk.yaml", "raw_log", lake=project / "data_lake")) == 0.9 * count
