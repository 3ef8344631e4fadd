"""What each release offered and stored must keep working. Never regenerate the files that these tests read.

A release has two, named for its commit. The JSON file lists its interface, as `surface.py` describes one. The archive
holds a study, its drops and the lake of two runs by that commit. The lake's absolute paths were made relative; its
Dagster instance, its notes of local files and the report's copy of Plotly were left out.
"""

import io
import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import pmsd_assets
from pmsd_assets.cli.main import build_parser
from tests.released import surface

HERE = Path(__file__).parent
RELEASES = ("4b315e0", "4c81010")


def lost(released, offered):
    return sorted(set(released) - set(offered))


@pytest.fixture(params=RELEASES)
def commit(request):
    return request.param


@pytest.fixture
def released(commit):
    return json.loads((HERE / f"{commit}.json").read_text())


@pytest.fixture
def released_lake(commit, pmsd, monkeypatch):
    shutil.unpack_archive(HERE / f"{commit}.zip")
    monkeypatch.setenv("PMSD_LAKE", "lake")
    monkeypatch.setenv("PMSD_CONFIGS", ".")


def test_commands_study_keys_and_the_python_api_remain(pmsd, released):
    assert lost(released["commands"], surface.commands(build_parser())) == []
    assert lost(released["study keys"], surface.study_keys(json.loads(pmsd("schema")[1]))) == []
    assert lost(released["python"], surface.python_api()) == []


def test_the_code_location_has_every_asset_check_and_job(released, released_lake):
    defs = runpy.run_module("pmsd_assets.defs.definitions")["defs"]
    assert lost(released["definitions"], surface.definitions(defs)) == []


def test_the_released_lake_opens_whole(pmsd, released, released_lake):
    for asset, rows in released["rows"].items():
        table = pmsd_assets.load("desk", asset, "1d")
        assert (len(table), list(table)) == (rows, released["columns"][asset]), asset
    status, out, _ = pmsd("status", "desk", "--json")
    states = {asset["asset"]: asset["state"] for asset in json.loads(out)["desk"]["assets"]}
    assert status == 0
    assert {states[asset] for asset in released["rows"]} <= {"fresh", "stale"}
    assert lost(released["json"]["status"], surface.json_keys(json.loads(out))) == []
    assert len(pmsd("export", "desk", "sd_log")[1].splitlines()) == 1 + released["rows"]["sd_log"]


def test_a_run_on_the_released_lake_keeps_its_history_paths_and_columns(pmsd, released, released_lake):
    before = {name: pmsd_assets.load("desk", name, "1d") for name in ("model_history", "model_drift")}
    paths = [path for path in Path("lake/desk").glob("[a-z]*/**/*") if path.parent.name != "data.parquet"]
    shutil.move("third.csv", "drops")
    status, out, err = pmsd("run", "desk.yaml", "--json")
    assert status == 0, err

    for name, old in before.items():
        new = pmsd_assets.load("desk", name, "1d")
        assert (old["revision"].max(), new["revision"].max()) == (2, 3)
        pd.testing.assert_frame_equal(new.loc[new["revision"] <= 2, list(old)], old)
    assert "error" in set(new.loc[new["revision"] == 3, "kind"]), "the released model is tried on the new steps"
    assert [path for path in paths if not path.exists()] == []
    for asset, columns in released["columns"].items():
        assert lost(columns, pmsd_assets.load("desk", asset, "1d")) == [], asset
    assert lost(released["json"]["run"], surface.json_keys(json.loads(out))) == []
    answer = pmsd("whatif", "desk.yaml", "--scenario", "More demand", "--sensitivity", "--open-cases", "--json")[1]
    assert lost(released["json"]["whatif"], surface.json_keys(json.loads(answer))) == []


def test_a_study_of_tickets_that_init_wrote_gives_the_same_variables(pmsd):
    shutil.unpack_archive(HERE / "4c81010.zip")
    status, out, err = pmsd("sdlog", "tickets.yaml", "--window", "1w")
    assert status == 0, err
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), pd.read_csv("tickets_sd_log.csv"))
