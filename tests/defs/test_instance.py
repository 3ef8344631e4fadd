import json
import re
from pathlib import Path

import dagster as dg
import pytest
import yaml
from dagster._core.workspace.context import WorkspaceProcessContext
from dagster._core.workspace.load_target import ModuleTarget
from dagster_graphql.test.utils import execute_dagster_graphql

from pmsd_assets.defs.runs.instance import instance_folder
from pmsd_assets.process.generator import SupportDesk, support_desk_log

LAUNCH = """mutation($run: ExecutionParams!) { launchRun(executionParams: $run) {
    __typename ... on LaunchRunSuccess { run { status tags { key value } } } ... on Error { message } } }"""


@pytest.fixture
def ask_the_ui(pmsd, monkeypatch):
    """Sends GraphQL queries to the code location and the instance of `pmsd ui`."""
    monkeypatch.setenv("PMSD_SHOW_SAVED_STUDIES", "1")

    def ask(*queries, variables=None):
        target = ModuleTarget("pmsd_assets.defs.definitions", None, str(Path.cwd()), "pmsd")
        home = instance_folder(Path("data_lake").absolute())
        with dg.DagsterInstance.from_config(str(home)) as instance, WorkspaceProcessContext(instance, target) as ui:
            return [execute_dagster_graphql(ui.create_request_context(), query, variables).data for query in queries]

    return ask


@pytest.mark.slow
def test_nothing_is_stale_after_one_window_or_after_a_question(pmsd, ask_the_ui):
    support_desk_log(SupportDesk(weeks=16, tickets_a_day=3), seed=1).to_csv("bare.csv", index=False)
    Path("configs").mkdir()
    Path("configs/asks.yaml").write_text(
        "name: asks\nlog: {path: ../bare.csv}\nmodel: {method: algorithm_1}\nwhatif: {forecast: true, runs: 5}"
    )
    assert pmsd("run", "bare.csv", "--window", "1w")[0] == 0
    assert pmsd("whatif", "bare.csv", "--window", "1w", "--runs", "5")[0] == 0
    assert pmsd("run", "configs/../configs/asks.yaml", "--window", "1w")[0] == 0
    assert pmsd("whatif", "configs/asks.yaml", "--window", "1w", "--today", "2025-04-14")[0] == 0
    assert pmsd("whatif", "configs/asks.yaml", "--window", "1d")[0] == 0

    states = {name: found["state"] for name, found in json.loads(pmsd("status", "--json")[1]).items()}
    assert states == {"asks": "fresh", "bare": "fresh"}
    (found,) = ask_the_ui("{ assetNodes { assetKey { path } isPartitioned partitionKeys staleStatus } }")
    nodes = [node for node in found["assetNodes"] if not node["isPartitioned"]]
    weekly = """query($keys: [AssetKeyInput!]) {
        assetNodes(assetKeys: $keys) { assetKey { path } partitionKeys staleStatus(partition: "1w") } }"""
    keys = [node["assetKey"] for node in found["assetNodes"] if node["isPartitioned"]]
    nodes += ask_the_ui(weekly, variables={"keys": keys})[0]["assetNodes"]
    assert len(nodes) > 60
    assert [node["assetKey"]["path"] for node in nodes if node["staleStatus"] != "FRESH"] == []
    assert {tuple(node["partitionKeys"]) for node in nodes if node["assetKey"]["path"][0] == "bare"} == {(), ("1w",)}

    page = Path("data_lake/bare/report/report.html").read_text("utf-8")
    assert re.search(r"Made on 2\d{3}-\d\d-\d\d at \d\d:\d\d UTC from bare\.csv<", page)
    assert "<td>stock_balances</td>" in page


def test_a_run_from_the_ui_s_button_is_queued_with_its_study_s_tag(pmsd, ask_the_ui):
    Path("configs").mkdir()
    for name in ("a", "b"):
        Path(f"configs/{name}.yaml").write_text(f"name: {name}\nlog: {{path: x.csv}}")
    # As an earlier release left it.
    settings = instance_folder(Path("data_lake")) / "dagster.yaml"
    settings.write_text(settings.read_text().partition("run_coordinator")[0])
    selector = {"repositoryLocationName": "pmsd", "repositoryName": "__repository__", "jobName": "__ASSET_JOB"}
    run = {"selector": selector | {"assetSelection": [{"path": ["b", "raw_log"]}], "assetCheckSelection": []}}
    (answer,) = ask_the_ui(LAUNCH, variables={"run": run})
    assert answer["launchRun"]["run"]["status"] == "QUEUED"
    assert {"key": "pmsd/study", "value": "b"} in answer["launchRun"]["run"]["tags"]


def test_the_settings_for_a_deployment_keep_runs_apart_as_ours_do(pmsd, request):
    ours = yaml.safe_load((instance_folder(Path("data_lake")) / "dagster.yaml").read_text())
    theirs = yaml.safe_load((request.config.rootpath / "deploy/dagster.yaml").read_text())
    assert {key: theirs[key] for key in ours} == ours
