import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pmsd_assets
from pmsd_assets.lake import code_version
from pmsd_assets.lake.storage import Lake
from tests.support import scope_of, study

VERSIONS = """
import json
from pmsd_assets.config.study import Study
from pmsd_assets.defs.catalog import StudyScope, define_assets
steps = define_assets(StudyScope(Study(name="s", log={"path": "x"}))).steps
print(json.dumps({name: step.code_version for name, step in steps.items()}))
"""


def versions(**settings):
    return {name: step.code_version for name, step in scope_of(study(**settings), Lake(Path())).steps.items()}


def changed(before, after):
    return {name for name in before if before[name] != after[name]}


def test_an_edit_changes_the_steps_that_use_the_file_and_no_others(tmp_path):
    package = shutil.copytree(Path(pmsd_assets.__file__).parent, tmp_path / "pmsd_assets")

    def after_editing(*files):
        for file in files:
            (package / file).write_text((package / file).read_text("utf-8") + "\n\n", "utf-8")
        return json.loads(subprocess.check_output([sys.executable, "-c", VERSIONS], cwd=tmp_path))

    styled = after_editing("report/page/report.css", "cli/main.py", "defs/runs/command.py", "des/simulator.py")
    assert changed(versions(), styled) == {"report"}
    fitted = changed(styled, after_editing("discovery/candidates/curves.py"))
    assert "fitted_equations" in fitted
    assert not fitted & {"raw_log", "event_log", "clean_log", "sd_log", "correlation_matrix"}


@pytest.mark.parametrize(
    ("library", "uses", "does_not"),
    [
        ("pysd", "simulation", "sd_log"),
        ("dcor", "correlation_matrix", "clean_log"),
        ("scikit-learn", "fitted_equations", "sd_log"),
        ("statsmodels", "window_profile", "event_log"),
        ("pm4py", "insights", "event_log"),
        ("plotly", "report", "simulation"),
        ("pandas", "raw_log", None),
    ],
)
def test_a_new_library_changes_the_steps_that_use_it(monkeypatch, library, uses, does_not):
    def forget():
        code_version.module_version.cache_clear()
        code_version._version_of.cache_clear()

    before, real = versions(), code_version.metadata.version
    with monkeypatch.context() as patched:
        patched.setattr(code_version.metadata, "version", lambda name: "999" if name == library else real(name))
        forget()
        after = versions()
    forget()
    assert uses in changed(before, after)
    assert does_not not in changed(before, after)


def test_where_a_file_lies_is_no_part_of_the_version():
    assert versions(log={"path": "/a/configs/../log.csv"}) == versions(log={"path": "/a/log.csv"})
