"""An answer holds together, and says which of its numbers are weak."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.real_logs import FOLDER
from pmsd_assets import read_log
from pmsd_assets.cli.reply import Reply
from pmsd_assets.cli.whatif import in_detail
from pmsd_assets.config.questions import Questions
from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.runs.direct import runner_of
from pmsd_assets.report import text_tables, wording
from pmsd_assets.report.notebook import answer_paragraphs, answer_tables
from pmsd_assets.whatif.verdicts import Verdicts
from tests.support import assets, needs_real_logs, neglected_tickets, result_of, study
from tests.whatif.consistency import faults, levels_by_segment, shorter_stays

CASES = FOLDER.parent / "cases"
NO_CASES = pytest.param(None, marks=pytest.mark.skip(reason="the tables of cases are not in ../shared/cases"))
FLAG = "[do not trust]"


@pytest.fixture(scope="module")
def neglected():
    """Of 1,200 tickets, three old ones that never closed are `odd`. Every tenth is `quick`, and takes an hour."""
    tickets = neglected_tickets(days=200, a_day=6).assign(Priority="usual")
    is_quick = tickets.index % 10 == 1
    tickets.loc[is_quick, "Priority"] = "quick"
    tickets.loc[is_quick, "closed"] = tickets["opened"] + pd.Timedelta(hours=1)
    tickets.loc[[0, 4, 8], "Priority"] = "odd"
    return runner_of(study(whatif={"runs": 40, "horizon": "4w"}), "1d", assets(tickets, "raw_log"))


def test_the_time_in_process_is_that_of_the_cases_that_finish(neglected):
    answer = neglected.answer(sensitivity=True)
    # Of the 75% that finish, 10% take an hour and 65% four days. Backlog over throughput would give over 70 days.
    hours = (0.1 * 1 + 0.65 * 96) / 0.75
    assert result_of(answer, "time_in_process") == pytest.approx(hours, rel=0.15)
    assert result_of(answer, "time_in_process", "share_of_cases") == pytest.approx(0.75, abs=0.04)
    assert "% that finish) 3." in wording.answer_sentence(answer.summary, is_working=False)
    effects = answer.sensitivity.set_index("name")["time_in_process_higher"]
    assert effects[["demand", "wait"]].tolist() == pytest.approx([0, hours / 10], abs=1.5)


def test_a_goal_aims_at_the_time_that_is_shown(neglected):
    answer = neglected.answer(Scenario(name="s", goal={"lever": "wait", "result": "lead time", "value": "2d"}))
    assert result_of(answer, "time_in_process") == pytest.approx(48, rel=0.01)
    assert "% that finish)" in answer.notes["text"][0]


def test_a_thin_segment_is_drawn_towards_the_whole_and_a_thick_one_stays_itself(neglected):
    answer = neglected.answer(questions=Questions(within=["2h", "20d"]))
    levels = levels_by_segment(answer)
    assert [levels[name]["cases"].iloc[0] for name in ("odd", "quick", "all")] == [3, 120, 1200]
    assert 0.5 < levels["odd"].loc["within_20d", "value"] < levels["all"].loc["within_20d", "value"]
    assert levels["quick"].loc["within_2h", "value"] > 0.9
    rows = {row[0]: row for row in text_tables.segment_rows(answer.service_levels, answer.dates, is_working=False)}
    assert rows["odd"][1] == "3 cases"
    assert levels["odd"].loc["p50", "verdict"] == "do not trust"
    assert rows["odd"][rows["Segment"].index("50% done within")].endswith("or more")


@pytest.mark.parametrize(
    ("rejected", "flagged_lines", "plain_lines"),
    [
        ("finish_rate", ["Throughput", "Lever", "By "], ["On ", "Mean backlog", "Mean time", "50% done", "About"]),
        ("cases_in_process", ["On ", "More than", "About", "Mean", "50% done", "quick"], ["Throughput"]),
    ],
)
def test_a_rejected_number_is_flagged_beside_it(neglected, rejected, flagged_lines, plain_lines):
    report = pd.DataFrame({"variable": ["cases_in_process", "finish_rate"], "reason": "it is off", "bias": 0.1})
    report["verdict"] = np.where(report["variable"] == rejected, "do not trust", "trust")
    # With replays of their own, throughput and stays would have their own verdicts.
    untried = replace(neglected.baseline, fitted=replace(neglected.baseline.fitted, measure_replays=pd.DataFrame()))
    runner = replace(neglected, baseline=untried, verdicts=Verdicts.of(report.assign(at_best="trust")))
    answer = runner.answer(sensitivity=True)
    parts = in_detail(Reply(answer, runner, None, Questions()), report, {})
    lines = [*(part.text for part in parts), *(" ".join(row) for part in parts for row in part.rows)]
    for start in [*flagged_lines, *plain_lines]:
        line = next(line for line in lines if line.startswith(start))
        assert (FLAG in line) == (start in flagged_lines), line
    assert FLAG in str([answer_paragraphs(answer, runner.baseline), answer_tables(answer, is_working=False)])
    verdicts = answer.series.groupby("variable")["verdict"].first()
    assert verdicts[report["variable"]].tolist() == report["verdict"].tolist()


def test_a_mean_that_leaves_out_most_cases_is_withheld(neglected):
    summary = neglected.answer().summary
    assert "time in process" in str(wording.summary_table(summary, is_working=False))
    summary.loc[summary["measure"] == "time_in_process", "share_of_cases"] = 0.4
    assert "time in process" not in str(wording.summary_table(summary, is_working=False))


def test_answers_hold_together_where_old_cases_never_close(neglected):
    assert faults(neglected, [0.8, 1, 1.5]) == []


def test_more_demand_shortens_no_stay_in_a_model_whose_finishes_follow_the_arrivals():
    settings = {"model": {"equations": {"finish_rate": "0.75 * arrival_rate"}}, "whatif": {"runs": 10, "horizon": "4w"}}
    runner = runner_of(study(**settings), "1w", assets(neglected_tickets(days=140, a_day=3), "raw_log"))
    busier = runner.answer(Scenario(name="s", changes=[{"variable": "demand", "scale": 1.3}]))
    assert result_of(busier, "throughput", "relative") > 3 * result_of(busier, "backlog", "relative") > 0
    assert list(shorter_stays(runner.answer(), busier)) == []


def test_answers_hold_together_on_a_desk_with_queues(runner_with):
    assert faults(runner_with(runs=40, horizon="4w"), [0.8, 1, 1.3]) == []


@pytest.mark.slow
@pytest.mark.parametrize("table", sorted(path.name for path in CASES.glob("*.csv.gz")) or [NO_CASES])
def test_answers_hold_together_on_real_processes(table):
    log = read_log(CASES / table)
    assert faults(runner_of(log.study, "1d", log.assets), [0.8, 1, 1.2, 2]) == []


@pytest.mark.slow
@needs_real_logs
def test_hadoop_s_blockers_take_about_as_long_as_the_real_ones():
    tickets = pd.read_csv(FOLDER / "hadoop_jira.csv")
    blockers = tickets[tickets["Priority"] == "Blocker"]
    opened, closed = (pd.to_datetime(blockers[name], format="%d/%b/%y %H:%M") for name in ("Created", "Resolved"))
    real_median = ((closed - opened) / pd.Timedelta(hours=1)).fillna(np.inf).median()
    log = read_log(FOLDER / "hadoop_jira.csv")
    levels = levels_by_segment(runner_of(log.study, "1d", log.assets).answer())
    assert levels["Blocker"]["cases"].iloc[0] == len(blockers)
    assert real_median / 3 < levels["Blocker"].loc["p50", "value"] < real_median * 3
