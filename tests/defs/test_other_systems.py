"""What macOS and Windows ask of a program, imitated: few open files, no replacing of an open one, no UTF-8."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from pmsd_assets.process.generator import SupportDesk, support_desk_log

LOG = support_desk_log(SupportDesk(weeks=20, tickets_a_day=3), seed=1)
STUDY = """
name: desk
log: {path: drops}
model: {method: algorithm_1}
whatif: {runs: 4}
scenarios:
  - {name: 'Dvořák: a|b? <10%>', changes: {variable: demand, scale: +10%}}
"""


@pytest.fixture
def study_file(pmsd):
    Path("drops").mkdir()
    LOG[LOG["start"] < "2025-05-05"].to_csv("drops/Dvořák 1.csv", index=False)
    Path("desk.yaml").write_text(STUDY, "utf-8")
    return "desk.yaml"


@pytest.fixture
def refused(monkeypatch):
    """Refuses to move or remove what this process has open, as Windows does. Gives the files for which it did."""
    files = []

    def like_windows(real):
        def operation(*paths, **options):
            places = [Path(path).resolve() for path in paths]
            for file in psutil.Process().open_files():
                if any(Path(file.path).is_relative_to(place) for place in places):
                    files.append(file.path)
                    raise PermissionError(13, "The file is being used by another process", file.path)
            return real(*paths, **options)

        return operation

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, like_windows(getattr(os, name)))
    return files


@pytest.mark.slow
def test_no_open_file_is_replaced_and_every_name_suits_any_system(pmsd, study_file, refused):
    run = "run", study_file, "--window", "1w", "--json"
    assert pmsd(*run)[0] == 0
    LOG[LOG["start"] >= "2025-05-05"].to_csv("drops/2.csv", index=False)
    status, out, err = pmsd(*run)
    assert (status, refused) == (0, []), err
    assert {"event_log", "sd_log[1w]", "scenarios[1w]", "report"} <= set(json.loads(out)["computed"])

    names = [path.as_posix() for path in Path("data_lake").rglob("*")]
    assert [name for name in names if re.search(r'[<>:"|?*\\]|[. ]$', name)] == []
    assert len({name.casefold() for name in names}) == len(names)


@pytest.mark.slow
def test_a_run_of_four_windows_needs_neither_100_open_files_nor_a_locale_of_utf_8(study_file):
    resource = pytest.importorskip("resource", reason="Windows has no limits to set")

    def few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))

    Path("drops/Dvořák 1.csv").rename("drops/1.csv")
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    windows = [f"--window={window}" for window in ("2d", "3d", "4d", "1w")]
    done = subprocess.run(
        [sys.executable, "-m", "pmsd_assets", "run", study_file, *windows],
        env=os.environ | ascii_only | {"PMSD_WORKERS": "4"},
        preexec_fn=few_files,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert len(list(Path("data_lake/desk/scenarios").iterdir())) == 4
    assert "Dvořák" in done.stdout
    assert "Dvořák" in Path("data_lake/desk/report/report.html").read_text("utf-8")


def test_an_error_is_written_in_utf_8_whatever_the_console_s_code_page(tmp_path):
    command = [sys.executable, "-m", "pmsd_assets", "Dvořák"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True)
    assert "'Dvořák'".encode() in done.stderr
