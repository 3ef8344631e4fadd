import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
import yaml

from pmsd_assets.config.schema import schema_text
from pmsd_assets.config.study import Study
from pmsd_assets.config.study_files import load_study, yaml_value
from tools.reference import DOCS, pages

ROOT = DOCS.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *DOCS.glob("*.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data_lake/drops", tmp_path / "data_lake/drops")
    monkeypatch.chdir(tmp_path)
    for variable in ("DAGSTER_HOME", "PMSD_LAKE"):
        monkeypatch.delenv(variable, raising=False)


@pytest.mark.slow
def test_the_tutorial_s_commands_work(checkout):
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for commands in blocks(DOCS / "tutorial.md", "sh"):
        done = subprocess.run(["bash", "-ec", commands], env=os.environ | path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        if "--goal" in commands:
            assert re.search(r"change people by \+[12]\d\.\d%", " ".join(done.stdout.split()))
            assert Path("data_lake/tickets/_whatif/scenario_what_if.png").read_bytes().startswith(b"\x89PNG")
    assert re.findall(r"^  (\w+)( \[1d\])?$", done.stderr, re.MULTILINE) == [("scenarios", " [1d]"), ("report", "")]
    assert (
        pd.read_excel("mine/answers.xlsx", engine="openpyxl").query("measure == 'backlog'")["difference"].iloc[-1] < 0
    )
    assert "One more person" in Path("data_lake/tickets/report/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_api_page_s_example_works_and_its_objects_draw_themselves(checkout):
    names = {}
    exec(*blocks(DOCS / "python.md", "python"), names)
    assert names["weekly"]["arrival_rate"].sum() == names["log"].events["case"].nunique()
    assert names["answer"].summary.set_index("measure").loc["resources", "relative"] > 0.1
    assert "INTEG" in Path("more_demand.mdl").read_text()
    drawn = names["log"], names["pmsd"].sd_log(names["log"]), names["model"], names["model"].simulate(), names["answer"]
    assert all(own._repr_html_().startswith('<img src="data:image/') for own in drawn)
    names["model"].save("report.html")
    assert "Verdict" in Path("report.html").read_text("utf-8")
    with pytest.raises(names["pmsd"].InputError, match="Did you mean 'changes'"):
        names["model"].scenario(chnges=[])


def test_the_generated_pages_are_current():
    assert [path.name for path, text in pages().items() if path.read_text("utf-8") != text] == [], "run make docs"


def test_every_example_is_a_valid_study_and_the_schema_agrees():
    schema = json.loads(schema_text())
    files = list((ROOT / "configs").rglob("*.yaml"))
    assert all(map(load_study, files))
    texts = [text for page in PAGES for text in blocks(page, "yaml")] + [file.read_text() for file in files]
    for text in texts:
        bare = {"name": "x", "log": {"path": "x"}}
        Study.model_validate(bare | (yaml_value(text, "docs") or {}))
        jsonschema.validate(json.loads(json.dumps(bare | (yaml.safe_load(text) or {}), default=str)), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"name": "x", "log": {"path": "x", "knd": "events"}}, schema)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
