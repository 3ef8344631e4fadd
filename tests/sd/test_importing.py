import numpy as np
import pytest

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.defs.runs.in_memory import runner_of
from pmsd_assets.equations.engine import run
from pmsd_assets.equations.history import History
from pmsd_assets.errors import InputError
from pmsd_assets.sd.importing import imported_equations
from pmsd_assets.sd.simulation import translated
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


def own_model(folder, equations, mapping=MAPPING):
    control = {"INITIAL TIME": "0", "FINAL TIME": "19", "TIME STEP": "1", "SAVEPER": "1"}
    entries = (
        f"{name}{'' if text.startswith('([') else '='}{text}\n~\n~\n|\n" for name, text in (control | equations).items()
    )
    (folder / "own.mdl").write_text("{UTF-8}\n" + "".join(entries))
    return {"file": str(folder / "own.mdl"), "mapping": mapping}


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
    ours = run(imported_equations(steps, study(model=model)), History.of(steps), 0, 20)
    with translated((tmp_path / "own.mdl").read_text()) as theirs:
        expected = theirs.run()
    for name in functions.keys() - {"Curve", "tank"}:
        assert ours[name] == pytest.approx(expected[name].to_numpy()), name
    assert ours["tank"][:-1] == pytest.approx(expected["tank"].to_numpy()[1:])


@pytest.mark.parametrize("file", ["model.mdl", "model.xmile"])
def test_an_exported_model_comes_back_with_no_mapping(tmp_path, desk, file):
    found = assets(desk, "simulation")
    (tmp_path / file).write_text(found["sfd"].exports[file], encoding="utf-8")
    again = table(desk, "simulation", model={"file": str(tmp_path / file)})
    assert again["simulated"].tolist() == pytest.approx(found["simulation"].table["simulated"].tolist())


@pytest.mark.parametrize(
    ("equations", "mapping", "message"),
    [
        ({"People": "RANDOM UNIFORM(1, 2, 0)"}, {}, "'People': the function RANDOM UNIFORM is not supported"),
        ({"People": "TREND(Time, 2, 0)"}, {}, "the function TREND is not"),
        ({"People": "GET XLS CONSTANTS('a.xlsx', 'b', 'A1')"}, {}, "the function GET CONSTANTS is not"),
        ({"People": "Solved"}, {}, "algebraic loop"),
        ({"People": "1 / 0"}, {}, "no finite value"),
        ({"People": "Nobody"}, {}, "which the model lacks"),
        ({"People": "(("}, {}, "cannot be parsed"),
        ({"TIME STEP": "0.25"}, {}, "TIME STEP is not 1"),
        ({}, {"Peeple": "unique_resources"}, "Did you mean 'People'"),
        ({}, {"People": "unique_resource"}, "Did you mean 'unique_resources'"),
        ({}, {"Solved": "avg_service_time"}, "mapped to finish_rate"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, desk, equations, mapping, message):
    with pytest.raises(InputError, match=message):
        table(desk, "model_table", model=own_model(tmp_path, DESK | equations, MAPPING | mapping))
