import numpy as np
import pandas as pd
import pytest

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.config.window import Window
from pmsd_assets.defs.runs.direct import runner_of
from pmsd_assets.equations.engine import run
from pmsd_assets.equations.history import History
from pmsd_assets.errors import InputError
from pmsd_assets.sd.importing import imported_equations
from pmsd_assets.sd.simulation import translated
from tests.sd.files import in_simlin, vensim_file
from tests.support import assets, result_of, series_table, study, table

MAPPING = {"New Tickets": "arrival_rate", "Solved": "finish_rate", "Open Tickets": "cases_in_process"}
DESK = {
    "New Tickets": "20",
    "Open Tickets": "INTEG(New Tickets - Solved, 0)",
    "Solved": "MIN(Open Tickets / Days To Solve, People * 6)",
    "Days To Solve": "2",
    "People": "6",
    "Unused": "1",
}


def own_model(folder, equations, mapping=MAPPING, unit=""):
    return {"file": str(vensim_file(folder, {"FINAL TIME": "19"} | equations, unit)), "mapping": mapping}


def on_the_log(model, window="1d", weekdays_only=False):
    """The run of 20 steps, with 12 arrivals in each and 30 cases at the start."""
    steps = series_table(arrival_rate=np.full(20, 12.0), finish_rate=np.full(20, 12.0), cases_in_process=30.0)
    steps["step_start"] = pd.date_range(
        "2024-01-01", periods=20, tz="UTC", freq="B" if weekdays_only else window.upper()
    )
    steps["avg_time_in_process"] = 1.0
    return run(imported_equations(steps, Window.parse(window), study(model=model)), History.of(steps), 0, 20)


@pytest.mark.parametrize(
    ("unit", "dt", "window", "length", "substeps"),
    [
        ("Day", "0.25", "1d", 1, 4),
        ("Hour", "2", "1d", 24, 12),
        ("Days", "1", "7d", 7, 7),
        ("Week", "1", "1d", 1 / 7, 1),
    ],
)
def test_any_time_step_and_unit_is_converted_to_the_window(tmp_path, caplog, unit, dt, window, length, substeps):
    equations = DESK | {"TIME STEP": dt, "Solved": "Open Tickets / 9", "Stay": f"9~{unit}"}
    ours = on_the_log(own_model(tmp_path, equations, MAPPING | {"Stay": "avg_time_in_process"}, unit), window)
    stock, expected = 30.0, []
    for _ in range(20 * substeps):
        expected.append(stock := stock + 12 / substeps - stock / 9 * length / substeps)
    assert ours["cases_in_process"] == pytest.approx(expected[substeps - 1 :: substeps], rel=1e-5)
    assert ours["finish_rate"] == pytest.approx(12 - np.diff(ours["cases_in_process"], prepend=30))
    assert ours["avg_time_in_process"] == pytest.approx(9 * {"H": 1, "D": 24, "W": 168}[unit[0]])
    assert ("set model.time_unit: step" in caplog.text) == (length != 1)


def test_a_week_s_work_is_spread_over_its_working_days_unless_time_counts_steps(tmp_path):
    model = own_model(tmp_path, DESK | {"Solved": "50"}, unit="Week")
    assert on_the_log(model, weekdays_only=True)["finish_rate"] == pytest.approx(10, rel=0.07)
    assert on_the_log(model | {"time_unit": "step"})["finish_rate"] == pytest.approx(50)


def test_a_time_step_that_cannot_be_afforded_is_refused_where_it_matters(tmp_path):
    smooth = DESK | {"TIME STEP": "0.001", "Solved": "Open Tickets / 2"}
    exact = 24 + 6 * np.exp(-np.arange(1, 21) / 2)
    assert on_the_log(own_model(tmp_path, smooth))["cases_in_process"] == pytest.approx(exact, rel=0.002)
    with pytest.raises(InputError, match="'TIME STEP': a window needs 1,000 such steps"):
        on_the_log(own_model(tmp_path, smooth | {"Solved": "PULSE TRAIN(0, 0.001, 0.5, 99) * 5000"}))


@pytest.mark.slow
def test_a_model_with_chance_and_a_short_step_is_validated_and_asked(tmp_path, desk):
    noisy = DESK | {"TIME STEP": "0.125", "Days To Solve": "RANDOM NORMAL(1, 3, 2, 0.3, 0)"}
    model = own_model(tmp_path, noisy, unit="Day")
    found = assets(desk, "validation_report", model=model)
    assert found["validation_report"].table.set_index("variable").loc["finish_rate", "wape"] < 0.3
    in_simlin(found["sfd"].exports["model.mdl"], tmp_path / "again.mdl")
    runner = runner_of(study(model=model, whatif={"runs": 5}), "1d", found)
    answer = runner.answer(Scenario(name="s", changes={"variable": "people", "set": 2}))
    assert result_of(answer, "throughput") == pytest.approx(12)


def test_a_model_of_one_s_own_is_populated_validated_and_asked(tmp_path, desk):
    model = own_model(tmp_path, DESK)
    found = assets(desk, "validation_report", model=model)
    steps, simulation = found["model_table"].table, found["simulation"].table
    stock, expected = steps.loc[steps["split"] != "holdout", "cases_in_process"].iloc[-1], []
    for arrived in steps.loc[steps["split"] == "holdout", "arrival_rate"]:
        expected.append(stock := stock + arrived - min(stock / 2, 36))
    simulated = simulation.query("variable == 'cases_in_process' and split == 'holdout'")["simulated"]
    assert simulated.tolist() == pytest.approx(expected)
    assert found["validation_report"].table["variable"].tolist() == ["finish_rate", "cases_in_process"]
    links = {tuple(row) for row in found["cld"].table[["source", "target", "sign"]].to_numpy()}
    assert {("days_to_solve", "finish_rate", "-"), ("finish_rate", "cases_in_process", "-")} <= links

    runner = runner_of(study(model=model, whatif={"runs": 5}), "1d", found)
    answer = runner.answer(Scenario(name="s", changes={"variable": "people", "set": 2}, sensitivity=True))
    assert result_of(answer, "throughput") == pytest.approx(12)
    assert "unused" not in set(answer.sensitivity["lever"])
    with pytest.raises(InputError, match="'unused' has no path"):
        runner.answer(Scenario(name="s", changes={"variable": "unused", "set": 2}))


def test_every_supported_function_gives_pysd_s_values(tmp_path):
    functions = {
        "wave": "3 + STEP(2, 4) + PULSE(7, 3) - RAMP(0.5, 12, 15) + Curve(Time)",
        "Curve": "([(0,0)-(20,5)],(0,0),(10,4),(20,1))",
        "smoothed": "SMOOTH(wave, 3) + SMOOTH3I(wave, 6, 1) + SMOOTH N(wave, 4, 2, 2)",
        "delayed": "DELAY1(wave, 2) + DELAY3I(wave, 6, 1)",
        "late": "DELAY FIXED(wave, Days To Solve, 9)",
        "first": "INITIAL(wave)",
        "tank": "INTEG(wave - 0.1 * tank - 1, 2 * wave)",
        "logic": "IF THEN ELSE(Time = 3 :OR: (Time > 9 :AND: :NOT: Time <> 12), 1, -wave ^ 2)",
        "maths": "XIDZ(1, Time, 7) + ZIDZ(2, Time) + LOG(8, 2) + EXP(-LN(SQRT(ABS(tank)))) + MAX(wave, 6) * TIME STEP",
        "inline": "WITH LOOKUP(wave, ([(0,0)-(9,9)],(0,1),(9,0)))",
    }
    model = own_model(tmp_path, DESK | functions)
    steps = series_table(**dict.fromkeys(MAPPING.values(), np.zeros(20)))
    ours = run(imported_equations(steps, Window.parse("1d"), study(model=model)), History.of(steps), 0, 20)
    with translated((tmp_path / "own.mdl").read_text()) as theirs:
        expected = theirs.run()
    for name in functions.keys() - {"Curve", "tank"}:
        assert ours[name] == pytest.approx(expected[name].to_numpy()), name
    assert ours["tank"][:-1] == pytest.approx(expected["tank"].to_numpy()[1:])


@pytest.mark.parametrize("file", ["model.mdl", "model.xmile"])
@pytest.mark.slow
def test_an_exported_model_comes_back_with_no_mapping(tmp_path, desk, file):
    found = assets(desk, "simulation")
    (tmp_path / file).write_text(found["sfd"].exports[file], encoding="utf-8")
    again = table(desk, "simulation", model={"file": str(tmp_path / file)})
    assert again["simulated"].tolist() == pytest.approx(found["simulation"].table["simulated"].tolist())


@pytest.mark.parametrize(
    ("equations", "mapping", "message"),
    [
        ({"People": "NPV(1, 2, 3, 4)"}, {}, "'People': the function NPV is not supported"),
        ({"People": "Solved"}, {}, "algebraic loop"),
        ({"People": "1 / 0"}, {}, "no finite value"),
        ({"People": "Nobody"}, {}, "which the model lacks"),
        ({}, {"Peeple": "unique_resources"}, "Did you mean 'People'"),
        ({}, {"People": "unique_resource"}, "Did you mean 'unique_resources'"),
        ({}, {"Solved": "avg_service_time"}, "mapped to finish_rate"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, desk, equations, mapping, message):
    with pytest.raises(InputError, match=message):
        table(desk, "model_table", model=own_model(tmp_path, DESK | equations, MAPPING | mapping))
