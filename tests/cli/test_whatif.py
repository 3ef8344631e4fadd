import json
import re
from pathlib import Path

import pandas as pd
import pytest

import pmsd_assets
from tests.support import neglected_tickets

STUDY = """name: s
log: {path: desk.csv}
windows: 1w
variables: {organisation_column: team}
scenarios:
  - {name: busy, changes: {variable: arrival_rate, scale: 1.3}}
"""


def test_questions_from_flags_and_from_the_study_file(pmsd, desk, caplog):
    desk.to_csv("desk.csv", index=False)
    Path("s.yaml").write_text(STUDY)

    def answer(*flags):
        status, out, err = pmsd("whatif", "s.yaml", "--json", *flags)
        assert status == 0, err
        return {row["measure"]: row for row in json.loads(out)["summary"]}, err

    busy, _ = answer("--scenario", "busy")
    same, _ = answer("--scale", "arrival_rate=1.3")
    assert same == busy
    helped, _ = answer("--scenario", "busy", "--step", "staff[organisation=specialists]=1", "--at", "1w", "--runs", "9")
    assert helped["backlog"]["difference"] < busy["backlog"]["difference"]
    assert answer("--template", "capacity: {limit: 10}")[0]["capacity.rejected_cases"]["value"] > 0
    asked = "--goal", "70% within 5d", "--cost", "300", "--cost", "specialists=400", "--runs", "9", "--below", "500"
    status, out, err = pmsd("whatif", "s", "--skip", "close", "--clear", "10%", "--open-cases", "--details", *asked)
    assert status == 0, err
    said = " ".join(out.split())
    assert all(
        text in said for text in ("The cheapest staff for 70% within 5d", "below 500 already", "open cases will")
    )
    assert "estimated" in pmsd("whatif", "s.yaml", "--levers")[1]
    for flags, message in [
        (["--scale", "staf=2"], "Did you mean 'staff'"),
        (["--scale", "staff=lots"], "'lots' is not allowed"),
        (["--scale", "demand=20%"], "--scale demand=20%: 20% can mean several things"),
        (["--within", "5"], "--within: 5 is not a length of time"),
        (["--goal", "backlog=3", "--cost", "dear"], "--cost: 'dear' is not allowed"),
        (["--scale", "staff"], "has no value"),
        (["--template", "capacty: {limit: 1}"], "Did you mean 'capacity'"),
        (["--scenario", "bussy"], "Did you mean 'busy'"),
        (["--goal", "backlog=3"], "--lever"),
    ]:
        status, out, err = pmsd("whatif", "s.yaml", *flags)
        assert (status, out, message in err) == (2, "", True), err

    assert pmsd("run", "s.yaml")[0] == 0
    stored = pmsd_assets.load("s", "scenario_summary").query("scenario == 'busy' and measure == 'backlog'")
    assert stored[["window", "value"]].to_numpy().tolist() == [["1w", pytest.approx(busy["backlog"]["value"])]]
    Path("s.yaml").write_text(STUDY.replace("busy", "calm").replace("1.3", "0.7"))
    pmsd_assets.load("s.yaml", "scenario_summary")
    assert "is stale" in caplog.text
    assert pmsd("run", "s.yaml")[0] == 0
    assert {path.name for path in Path("data_lake/s/scenarios").rglob("*.mdl")} == {
        "scenario_baseline.mdl",
        "scenario_calm.mdl",
    }


@pytest.mark.slow
def test_the_run_the_report_a_question_and_the_api_give_the_same_numbers(pmsd):
    """With one ticket in two days, weeks do best in training."""
    tickets = neglected_tickets(days=500, a_day=0.5)
    tickets.to_csv("tickets.csv", index=False)
    Path("s.yaml").write_text("name: s\nlog: {path: tickets.csv}\nwindows: [1w, 1d]\nwhatif: {runs: 40}")
    ran = json.loads(pmsd("run", "s.yaml", "--json")[1])
    assert pmsd_assets.load("s", "window_selection").query("best_in_training")["window"].tolist() == ["1w"]
    of_the_run = ran["windows"][ran["recommended_window"]]
    asked = json.loads(pmsd("whatif", "s.yaml", "--json")[1])
    in_python = pmsd_assets.discover("s.yaml").scenario()

    columns = ["measure", "value", "lower", "upper", "verdict"]
    for stored, name in (("scenarios", "summary"), ("service_levels", "service_levels")):
        expected = getattr(in_python, name)[columns].replace(float("inf"), float("nan"))
        for records in (of_the_run[stored], asked[name]):
            pd.testing.assert_frame_equal(pd.DataFrame(records)[columns], expected)
    forecast = re.search(r"On \d.*?\)\.", " ".join(pmsd("whatif", "s.yaml")[1].split()))[0]
    assert forecast in " ".join(pmsd("run", "s.yaml")[1].split())
    assert forecast in Path(ran["report"]).read_text("utf-8")
