import json

import pytest

import pmsd_assets as pmsd
from pmsd_assets.defs.common.column_meanings import meaning_of

SCENARIOS = {
    "busier": {"variable": "demand", "scale": 1.2},
    "slower": {"variable": "duration[activity=Investigate]", "scale": 1.5},
    "no waits": {"variable": "wait", "scale": 0},
    "cleared": {"variable": "backlog", "clear": 20},
    "forced": {"variable": "finish_rate", "scale": 0.5},
}


@pytest.fixture(scope="module")
def model(desk):
    return pmsd.discover(
        desk,
        variables={"organisation_column": "team"},
        des={"second_opinion_runs": 4},
        whatif={"horizon": "4w", "today": "2025-05-05"},
        scenarios=[{"name": name, "changes": change} for name, change in SCENARIOS.items()],
    )


@pytest.fixture(scope="module")
def opinions(model):
    return model["second_opinion"].set_index(["scenario", "measure"]).sort_index()


def test_both_models_give_the_desk_the_same_forecast_and_effects(model, opinions):
    assert opinions.drop("forced")["agrees"].all()
    assert opinions.drop("forced")["note"].isna().all()
    backlog = opinions.xs("backlog", level="measure")
    assert backlog.loc["baseline", "des"] == pytest.approx(backlog.loc["baseline", "sd"], rel=0.15)
    assert (backlog.loc[["busier", "slower"], "des_lower"] > 0).all()
    assert (backlog.loc[["no waits", "cleared"], "des_upper"] < 0).all()
    assert all(meaning_of("second_opinion", column) for column in model["second_opinion"])


def test_cleared_cases_are_no_throughput(opinions):
    # Twenty cases in twenty working days.
    assert opinions.loc[("cleared", "throughput"), "des"] == pytest.approx(-1, abs=0.1)


def test_the_report_says_where_they_disagree_and_why(model, opinions, tmp_path):
    forced = opinions.loc["forced", "backlog"]
    assert (forced["des"], forced["agrees"]) == (0, False)
    model.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.count("<b>A second opinion.</b>") == 1 + len(SCENARIOS)
    assert page.count("model disagrees on the effect") == page.count("has no counterpart of") == 1


def test_a_single_question_gets_the_same_opinion(model, opinions):
    asked = model.scenario(scale={"demand": "+20%"}, second_opinion=True)
    assert asked.second_opinion["des"].tolist() == opinions.loc["busier", "des"].tolist()
    assert "Discrete events, 4 runs" in asked._repr_html_()


@pytest.mark.slow
def test_the_command_gives_it_for_a_log_without_a_study(pmsd, desk):
    desk[desk["end"] < "2025-03-15"].to_csv("desk.csv", index=False)
    command = "whatif", "desk.csv", "--scale", "demand=+20%", "--horizon", "2w", "--second-opinion"
    assert "The discrete-event model agrees on the effect" in pmsd(*command)[1]
    rows = json.loads(pmsd(*command, "--json")[1])["second_opinion"]
    assert [(row["measure"], row["des"] > 0) for row in rows] == [
        (name, True) for name in ("backlog", "final_backlog", "throughput")
    ]
