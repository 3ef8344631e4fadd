import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.models import MODELS, judged, model_files
from pmsd_assets.errors import InputError
from pmsd_assets.sd.reading.opening import read_model, simulated
from pmsd_assets.sd.simulation import translated
from tests.sd.files import vensim_file, xmile_file


def values(path, name="x", seed=0):
    return simulated(read_model(path), seed)[name].tolist()


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("1 :OR: 0 :AND: 0", 1),
        ("0 :AND: 0 :OR: 1", 1),
        (":NOT: 1 = 2", 1),
        ("-2^2", -4),
        ("(-2)^2", 4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("INTEGER(-2.5)", -2),
        ("MODULO(-7, 3)", -1),
        ("GAME(3) + ARCTAN(1) * 4 + SIN(0) + COS(0)", 4 + np.pi),
        ("DELAY FIXED(Time, 2.5, 9)", [9, 9, 9, 0, 1, 2]),
        ("DELAY FIXED(Time, 0.2, 9)", [9, 0, 1, 2, 3, 4]),
        ("PULSE(1.4, 2)", [0, 1, 1, 0, 0, 0]),
        ("PULSE(2, 0)", [0, 0, 1, 0, 0, 0]),
        ("PULSE TRAIN(1, 1, 2, 4)", [0, 1, 0, 1, 0, 0]),
        ("DELAY N(STEP(8, 1), 2, 0, 1)", [0, 0, 4, 6, 7, 7.5]),
        ("TREND(1 + STEP(1, 1), 2, 0)", [0, 1 / 2, 1 / 6, 1 / 14, 1 / 30, 1 / 62]),
    ],
)
def test_a_vensim_equation_has_the_value_worked_out_by_hand(tmp_path, equation, expected):
    assert values(vensim_file(tmp_path, {"x": equation})) == pytest.approx(np.broadcast_to(expected, 6))


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("1 OR 0 AND 0", 1),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("INT(-2.5)", -3),
        ("-7 MOD 3", 2),
        ("DT", 0.5),
        ("PULSE(3, 1, 1)", [0, 0, 6, 0, 6]),
        ("DELAY(TIME, 1, 9)", [9, 9, 0, 0.5, 1]),
    ],
)
def test_an_xmile_equation_has_the_value_worked_out_by_hand(tmp_path, equation, expected):
    path = xmile_file(tmp_path, f'<aux name="x"><eqn>{equation}</eqn></aux>', dt="0.5", stop=2)
    assert values(path) == pytest.approx(np.broadcast_to(expected, 5))


DRAINED = '<stock name="x"><eqn>5</eqn><outflow>out</outflow>{}</stock><flow name="out"><eqn>{}</eqn>{}</flow>'


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (DRAINED.format("", 2, ""), [5, 3, 1, -1, -3, -5]),
        (DRAINED.format("<non_negative/>", 2, ""), [5, 3, 1, 0, 0, 0]),
        (DRAINED.format("", "2 - TIME", "<non_negative/>"), [5, 3, 2, 2, 2, 2]),
        (
            '<aux name="x"><eqn>TIME</eqn><gf><xscale min="0" max="2"/><xpts>0,1,5</xpts><ypts>0,4,0</ypts></gf></aux>',
            [0, 4, 3, 2, 1, 0],
        ),
        (
            '<stock name="x"><eqn>a</eqn><inflow>a</inflow></stock>'
            '<flow name="a"><eqn>x</eqn><init_eqn>1</init_eqn></flow>',
            [1, 2, 4, 8, 16, 32],
        ),
    ],
)
def test_the_tags_of_xmile_are_heeded(tmp_path, variables, expected):
    assert values(xmile_file(tmp_path, variables)) == pytest.approx(expected)


def test_active_initial_breaks_a_loop_of_initial_values(tmp_path):
    model = {"x": "INTEG(growth, growth)", "growth": "ACTIVE INITIAL(x, 3)"}
    assert values(vensim_file(tmp_path, model)) == [3, 6, 12, 24, 48, 96]


@pytest.mark.parametrize("first", ["1", "ACTIVE INITIAL(5, 1)"])
def test_a_chain_of_auxiliaries_may_be_of_any_length(tmp_path, first):
    chain = {f"a{number}": f"a{number - 1} + 1" for number in range(1200, 0, -1)}
    equations = {"level": "INTEG(1, a1200)", **chain, "a0": first}
    assert simulated(read_model(vensim_file(tmp_path, equations)))["level"].tolist()[:2] == [1201, 1202]


@pytest.mark.parametrize("number", ["1e308", "-1e308", "1e-308", "1e308 * 10"])
@pytest.mark.parametrize(
    "slot",
    [
        {"FINAL TIME": "X"},
        {"FINAL TIME": "X", "TIME STEP": "0.125"},
        {"FINAL TIME": "IF THEN ELSE(Time > 1, X, 5)", "TIME STEP": "0.125"},
        {"INITIAL TIME": "X"},
        {"TIME STEP": "X"},
        {"SAVEPER": "X"},
        {"y": "DELAY FIXED(Time, X, 0)", "TIME STEP": "0.125"},
        {"y": "DELAY N(Time, X, 0, 2)", "TIME STEP": "0.125"},
        {"y": "SMOOTH N(Time, 3, 0, X)"},
    ],
    ids=lambda slot: " ".join([*slot, *slot.values()]),
)
def test_an_absurd_number_gives_a_run_or_a_short_refusal(tmp_path, slot, number):
    equations = {"y": "Time"} | {name: text.replace("X,", f"{number},") for name, text in slot.items()}
    equations = {name: text.replace("X)", f"{number})") if text != "X" else number for name, text in equations.items()}
    try:
        assert len(simulated(read_model(vensim_file(tmp_path, equations))))
    except InputError as error:
        assert "own.mdl" in error.place and len(error.cause) < 200


def test_running_a_long_model_in_pysd_leaves_the_recursion_limit_as_it_was(tmp_path):
    limit = sys.getrecursionlimit()
    text = vensim_file(tmp_path, {"y": "1"}).read_text() + "\\\\\\---/// Sketch\n" + "|\n" * limit
    with pytest.raises(KeyError), translated(text):
        assert sys.getrecursionlimit() > limit
        raise KeyError
    assert sys.getrecursionlimit() == limit


def test_random_numbers_have_their_distribution_and_follow_the_seed(tmp_path):
    drawn = {"x": "RANDOM NORMAL(-1, 9, 1, 2, 0)", "y": "RANDOM NORMAL(-1, 9, 1, 2, 0)", "FINAL TIME": "3000"}
    path = vensim_file(tmp_path, drawn)
    assert stats.kstest(values(path), stats.truncnorm(-1, 4, 1, 2).cdf).pvalue > 0.01
    assert abs(np.corrcoef(values(path), values(path, "y"))[0, 1]) < 0.06
    assert values(path) == values(path) != values(path, seed=1)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ({"x": "VMAX(y[i!])"}, "variable 'x': a subscript"),
        ({"x": "GET XLS CONSTANTS('a.xlsx', 'b', 'A1')"}, "variable 'x': outside data, through GET XLS CONSTANTS"),
        ({"x": "NPV(1, 2, 3, 4)"}, "variable 'x': the function NPV is not supported"),
        ({"x": "MIN(1)"}, "variable 'x': MIN does not take 1 arguments"),
        ({"x": "(("}, "variable 'x': its equation has its end where a value belongs"),
        ({"x": "y", "y": "x"}, "algebraic loop"),
        ({"x": "1 / (Time - 2)"}, "variable 'x': it has no finite value at the time 2"),
        ({"TIME STEP": "0"}, "variable 'TIME STEP': it is 0"),
        ({"FINAL TIME": "1e12"}, "variable 'FINAL TIME': it gives"),
    ],
)
def test_a_refusal_names_the_variable_and_the_construct(tmp_path, equations, message):
    with pytest.raises(InputError, match=message):
        values(vensim_file(tmp_path, equations))


def test_a_conveyor_and_another_method_of_integration_are_refused(tmp_path):
    with pytest.raises(InputError, match="variable 'x': a conveyor is not supported"):
        values(xmile_file(tmp_path, DRAINED.format("<conveyor><len>2</len></conveyor>", 1, "")))
    with pytest.raises(InputError, match="variable 'x': integrating it by the method RK4"):
        values(xmile_file(tmp_path, DRAINED.format("", "x / 2", ""), method="RK4"))


def test_nothing_in_a_file_runs_or_reads_another(tmp_path):
    trace = tmp_path / "trace"
    path = vensim_file(tmp_path, {"t": f"([(open('{trace}', 'w'),0)-(1,1)],(0,0),(1,1))", "x": "t(0.5)"})
    assert values(path) == [0.5] * 6
    assert not trace.exists()
    (tmp_path / "own.xmile").write_text(f'<!DOCTYPE xmile [<!ENTITY e SYSTEM "{path}">]><xmile>&e;</xmile>')
    with pytest.raises(InputError, match="declares XML entities"):
        values(tmp_path / "own.xmile")


def test_the_command_prints_each_saved_time_under_the_file_s_own_names(pmsd, tmp_path):
    clock = {"INITIAL TIME": "10", "FINAL TIME": "12", "TIME STEP": "0.5", "SAVEPER": "1"}
    status, out, _ = pmsd("simulate", vensim_file(tmp_path, clock | {'"Tea, hot"': 'INTEG(-"Tea, hot", 16)'}))
    printed = pd.read_csv(io.StringIO(out))
    assert status == 0
    assert printed[["Time", "Tea, hot"]].to_numpy().tolist() == [[10, 16], [11, 4], [12, 1]]
    assert pmsd("simulate", "missing.mdl")[0] == 2


@pytest.mark.skipif(not MODELS.is_dir(), reason="the community's test models are not beside the repository")
def test_the_community_s_models_give_their_right_output():
    outcomes = {model.name: judged(model) for model in model_files()}
    assert {outcome for outcome, _ in outcomes.values()} == {"right"}, outcomes
