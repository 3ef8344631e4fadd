"""What people read in the terminal."""

import contextlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pmsd_assets
from pmsd_assets.cli import screen
from pmsd_assets.report.news import as_text
from tests.support import neglected_tickets

INTERNAL = r"\b(cases_in_process|finish_rate|time_in_process|validation_report|sd_log)\b|-0%|\de[+-]\d|\x1b"
MARKUP = "[red]*x* @all"


@pytest.fixture(scope="module")
def tickets():
    table = neglected_tickets(days=200, a_day=6)
    return table.assign(Team=table["id"].map(lambda number: MARKUP if number % 3 else "b"))


def flat(text):
    return " ".join(text.split())


def test_an_answer_is_short_plain_and_about_the_question(pmsd, tickets, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    tickets.to_csv("t.csv", index=False)
    still_open = tickets["closed"].isna()
    asked = {
        ("--below", "100"): ["When does the backlog fall below 100?", f"It is rising, from {still_open.sum()} to"],
        ("--next", "40", "--due", "January"): ["The next 40 cases should be done by", "By 31 January 2025, about"],
        ("--scale", "demand=+3%/month", "--at", "March"): ["demand growing by 3% every month from 1 March 2025"],
        ("--cases", "1,4"): ["When are 1 and 4 done?", "1 of the 2 cases is done."],
        ("--except", "Team=b", "--open-cases"): [
            "Leaving out the cases with Team 'b'",
            f"today's {(still_open & (tickets['Team'] != 'b')).sum()} open cases",
        ],
        ("--by", "Team", "--scale", "demand=100", "--sensitivity", "--within", "3d"): ["9,900% more demand"],
        ("--by", "Team"): [MARKUP],
    }
    for flags, phrases in asked.items():
        status, out, err = pmsd("whatif", "t.csv", "--runs", "20", *flags)
        assert status == 0, err
        lines = out.splitlines()
        assert len(lines) <= 20, out
        assert max(len(line) for line in lines if "data_lake" not in line) <= 80
        assert not re.search(INTERNAL, out + err), out
        assert {"Question", "Answer", "Rests on", "Record", "Next"} <= {line[:10].strip() for line in lines}
        assert [phrase for phrase in phrases if phrase not in flat(out)] == [], out
    assert "85% done within" in pmsd("whatif", "t.csv", "--runs", "20", "--details")[1]
    assert r"\[red\]\*x\* \@all" in pmsd("whatif", "t.csv", "--runs", "20", "--by", "Team", "--markdown")[1]
    assert "without" not in Path("data_lake/t/study.yaml").read_text()
    for flags, message in [
        (["--only", "Team"], "--only: 'Team' is not a column and its values"),
        (["--except", "Team=bb"], "--except: nothing in the log is named 'bb'. Did you mean 'b'?"),
        (["--cases", "nine"], "--cases: nothing in the log is named 'nine'"),
        (["--next", "many"], "--next: 'many' is not allowed"),
        (["--scale", "demand=2", "--at", "Mrz"], "--at: 'Mrz' is no date, month or time"),
    ]:
        status, out, err = pmsd("whatif", "t.csv", *flags)
        assert (status, out, message in err) == (2, "", True), err


def test_the_study_file_s_questions_do_not_crowd_out_the_one_that_is_typed(pmsd, tickets):
    tickets.to_csv("t.csv", index=False)
    Path("s.yaml").write_text("name: s\nlog: {path: t.csv}\nwhatif: {runs: 9}\nquestions: {next: 30, cases: '4'}")
    assert "The next 30 cases" in pmsd("whatif", "s.yaml")[1]
    out = pmsd("whatif", "s.yaml", "--above", "400")[1]
    assert ("rise above 400" in out, "next 30" in out, "Even odds" in out) == (True, False, False)


def test_what_does_not_fit_goes_in_the_order_of_its_rank(monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    table = screen.Part("B", rows=[["row"]] * 9, spare=1)
    parts = [screen.Part("A", "word " * 12), table, screen.Part("C", "remark", spare=2)]
    assert [(part.label, len(part.rows)) for part in screen.fitted(parts, 8)] == [("A", 0), ("B", 6)]
    assert [part.label for part in screen.fitted(parts, 1)] == ["A"]
    assert screen.wrapped("x" * 30 + " 25 March 2025 --open-cases", 40)[1] == "25 March 2025 --open-cases"


def test_a_name_cannot_act_in_markdown():
    assert as_text("<b>\n[a](http://x) www.y") == r"\<b\> \[a\](http\://x) www\.y"


def test_each_export_is_set_against_the_forecast_of_the_one_before(pmsd, tickets):
    Path("s.yaml").write_text("name: s\nlog: {path: t.csv}\nwindows: 1d\nwhatif: {runs: 20}")

    def run_on(table, day, *flags):
        export = table[table["opened"] < day]
        export.assign(closed=export["closed"].where(export["closed"] < day)).to_csv("t.csv", index=False)
        status, out, err = pmsd("run", "s.yaml", "--select", "changes", *flags)
        assert status == 0, err
        return out, int((~(export["closed"] < day)).sum())

    out, first = run_on(tickets, "2024-11-15", "--markdown")
    assert "made again from the log as it then was" in out
    out, second = run_on(tickets, "2024-12-01", "--markdown")
    came = tickets["opened"].between("2024-11-15", "2024-12-01").sum()
    assert f"Since 14 November 2024, {came} cases came and {came + first - second} were done." in out
    assert "The forecast of that day is on track" in out
    assert len(out.splitlines()) <= 6
    assert out == Path("data_lake/s/changes/window=1d/changes.md").read_text()
    assert run_on(tickets, "2024-12-01", "--markdown", "--force")[0] == out

    # Nothing is closed any more, and two old tickets have vanished.
    stuck = tickets.assign(closed=tickets["closed"].where(tickets["opened"] < "2024-12-01")).drop([0, 4])
    out, _ = run_on(stuck, "2024-12-20", "--markdown")
    assert "is off track" in out
    assert f"it has {second - 2} open cases on 30 November 2024, where the earlier one had {second}" in out
    assert pmsd_assets.load("s", "forecast_history")["revision"].unique().tolist() == [1, 2, 3]
    (since,) = json.loads(pmsd("whatif", "s.yaml", "--since", "2024-11-15", "--json")[1])["changes"]
    assert (pd.Timestamp(since["since"]), since["standing"]) == (pd.Timestamp("2024-11-14"), "above")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_a_terminal_gets_colour_and_one_bar(pmsd, tickets):
    tickets.to_csv("t.csv", index=False)
    screen_end, program_end = os.openpty()
    command = [sys.executable, "-m", "pmsd_assets", "whatif", "t.csv", "--runs", "9"]
    variables = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=program_end, stderr=program_end, env=variables):
        os.close(program_end)
        shown = b""
        with os.fdopen(screen_end, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while chunk := terminal.read(4096):
                shown += chunk
    text = shown.decode()
    shares = [int(share) for share in re.findall(r"(\d+)%\x1b\[0m", text)]
    assert len(set(shares)) > 3
    assert shares == sorted(shares)
    assert re.search(r"\x1b\[[\d;]+mAnswer", text)
    assert "forecast_table" not in text
