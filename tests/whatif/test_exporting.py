import re

import pytest

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.runs.direct import runner_of
from tests.sd.files import in_simlin
from tests.support import assets, series_of, study
from tests.whatif.test_changes import TEMPLATES

SUFFIXES = pytest.mark.parametrize("suffix", [".mdl", ".xmile"])
BACKLOG = "at_end_cases_in_process"


@pytest.fixture(scope="module")
def with_activities(desk):
    settings = {"whatif": {"forecast": True, "runs": 1, "input_method": "mean"}}
    return runner_of(
        study(**settings), "1d", assets(desk, "forecast_equations", "open_cases", "time_spent", **settings)
    )


@pytest.mark.parametrize(
    "scenario",
    [
        *({"templates": {name: settings}} for name, settings in TEMPLATES.items()),
        {"templates": TEMPLATES, "changes": {"variable": "finish_rate", "scale": 0.9, "at": "1w"}},
        {"changes": [{"variable": "backlog", "clear": 10}, {"variable": "staff", "ramp": 2}]},
    ],
)
def test_simlin_accepts_each_scenario_and_runs_it_as_we_do(ask, tmp_path, scenario):
    answer = ask(**scenario)
    for suffix, text in answer.model_files().items():
        result = in_simlin(text, tmp_path / f"scenario{suffix}")
        assert result[BACKLOG].tolist() == pytest.approx(series_of(answer, "cases_in_process"), abs=1e-8)


@SUFFIXES
def test_moving_a_constant_in_another_tool_gives_our_answer(with_activities, tmp_path, suffix):
    usual = with_activities.answer()
    text, model = usual.model_files()[suffix], usual.model
    levers = {
        model.names[e.name]: re.search(r"--scale (.+)\.$", e.note.origin)[1] for e in model.elements if e.note.slider
    }
    assert {"demand", "people", "duration", "wait", "duration[Investigate]"} <= set(levers.values())
    assert text.count("[0.5,2,0.05]" if suffix == ".mdl" else '<range min="0.5" max="2" />') == len(levers)
    for constant, lever in levers.items():
        ours = with_activities.answer(Scenario(name="s", changes={"variable": lever, "scale": 1.3}))
        theirs = in_simlin(text, tmp_path / f"baseline{suffix}", **{constant: 1.3})[BACKLOG]
        assert theirs.tolist() == pytest.approx(series_of(ours, "cases_in_process"), rel=1e-4), lever
        assert theirs.tolist() != pytest.approx(series_of(usual, "cases_in_process"), rel=1e-4), lever


def test_a_comment_says_where_a_number_came_from(ask):
    model = ask(templates={"advertising": TEMPLATES["advertising"]}).model
    comments = {element.name: model.comment(element) for element in model.elements}
    for name, words in {
        "advertising.budget": "Given in the study",
        "advertising.delay": "Assumed",
        "utilisation[organisation=front]": "Estimated from the log",
        "leaving_age_1": "Fitted on the log up to 2025-07-04",
        "baseline.arrival_rate": "the mean of their forecast",
        "cases_in_process": "starts from the real state",
    }.items():
        assert words in comments[name], name
