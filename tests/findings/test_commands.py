"""Findings by the paths that users take."""

import io
import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import pmsd_assets
from benchmarks.real_logs import FOLDER
from tests.findings.desk import DESK, TRUTH, every

MEANINGS = FOLDER.parent / "meanings"
MIXED = DESK.assign(Type=every(2).map({True: "Sub-task", False: "Story"}))


def test_check_gives_the_counts_and_gates_on_findings(pmsd):
    DESK.to_csv("clean.csv", index=False)
    status, out, err = pmsd("check", "clean.csv", "--strict")
    assert (status, err) == (0, "")
    assert f"{TRUTH[0]:,} arrived, {TRUTH[0] - TRUTH[1]:,} closed, {TRUTH[1]} open" in out

    MIXED.to_csv("mixed.csv", index=False)
    status, out, err = pmsd("check", "mixed.csv", "--json")
    (finding,) = json.loads(out)["findings"]
    assert (status, finding["name"], finding["cases"]) == (0, "sub_tasks", every(2).sum())
    assert f"See mixed.csv, line {finding['line']} " in err
    assert pmsd("check", "mixed.csv", "--strict")[0] == 1
    assert pmsd("check", "mixed.csv", "--strict", "--accept", "sub_tasks")[::2] == (0, "")
    assert pmsd("check", "mixed.csv", "--strict", "--leave-out", "sub_tasks")[::2] == (0, "")
    assert not Path("data_lake").exists()


@pytest.mark.parametrize(
    ("flag", "value", "hint"),
    [
        ("--accept", "sub_task", "Did you mean 'sub_tasks'"),
        ("--leave-out", "June", "2025-06-17"),
        ("--case", "Kee", "Key"),
    ],
)
def test_a_wrong_flag_is_explained(pmsd, flag, value, hint):
    DESK[:50].to_csv("a.csv", index=False)
    status, _, err = pmsd("check", "a.csv", flag, value)
    assert (status, hint in err) == (2, True)


def test_the_question_about_tickets_ends_in_a_command_that_works(pmsd):
    DESK.set_axis(["Key", "Created", "-Customer's last update"], axis="columns").to_csv("my desk.csv", index=False)
    status, _, err = pmsd("check", "my desk.csv", "--json")
    assert status == 2
    status, out, _ = pmsd(*shlex.split(err.splitlines()[-1])[1:])
    counts = json.loads(out)["log"]
    assert (status, counts["cases"], counts["open_cases"]) == (0, *TRUTH)


def test_init_keeps_the_flags(pmsd):
    MIXED.to_csv("mixed.csv", index=False)
    assert pmsd("init", "mixed.csv", "--leave-out", "sub_tasks", "--accept", "capped")[0] == 0
    assert json.loads(pmsd("check", "mixed.yaml", "--json")[1])["log"]["cases"] == (~every(2)).sum()


def test_the_api_warns_and_has_the_table(caplog):
    log = pmsd_assets.read_log(MIXED)
    assert log.findings["name"].tolist() == ["sub_tasks"]
    pmsd_assets.sd_log(log)
    assert caplog.text.count("[sub_tasks]") == 1


def test_a_serious_finding_is_printed_by_every_command_and_caps_the_verdict_until_it_is_accepted(pmsd):
    DESK[-1000:].assign(Key="<b>" + DESK["Key"]).to_csv("desk.csv", index=False)
    status, out, err = pmsd("run", "desk.csv", "--window", "1d", "--json")
    result = json.loads(out)
    assert (status, err.count("[capped]"), result["findings"][0]["name"]) == (0, 1, "capped")
    assert {row["verdict"] for row in result["windows"]["1d"]["validation"]} == {"do not trust"}
    assert [check["passed"] for check in result["checks"] if check["name"] == "findings_settled"] == [False]
    first_screen = Path(result["report"]).read_text("utf-8").partition('<div class="grid">')[0]
    assert "exactly 1,000 rows" in first_screen and "<b>T-" not in first_screen

    for command in ("whatif", "sdlog"):
        assert pmsd(command, "desk.csv", "--window", "1d")[2].count("[capped]") == 1
    answer = json.loads(pmsd("whatif", "desk.csv", "--json")[1])
    assert answer["findings"] == result["findings"]
    assert {row["verdict"] for row in answer["summary"]} == {"do not trust"}
    _, out, err = pmsd("whatif", "desk.csv", "--accept", "capped")
    assert "[capped]" not in err and "Verdict  do not trust" not in out


@pytest.mark.skipif(not MEANINGS.is_dir(), reason="the made-up exports are not in ../shared/meanings")
def test_the_shared_exports_that_do_not_mean_what_they_say(pmsd):
    for row in pd.read_csv(MEANINGS / "expected.csv").fillna("\0").itertuples():
        status, out, err = pmsd("sdlog", MEANINGS / row.file, "--window", "1d")
        assert status == 0, err
        table = pd.read_csv(io.StringIO(out))
        has_counts = (table["arrival_rate"].sum(), table["cases_in_process"].iloc[-1]) == (row.arrived, row.open)
        warnings = "".join(line for line in err.splitlines() if line.startswith("warning"))
        is_named = row.warning_names in warnings
        met = {"quiet": has_counts and not warnings, "counts": has_counts, "warning": is_named}
        assert met.get(row.needs, has_counts or is_named), row.file
