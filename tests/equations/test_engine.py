"""The engine against a slow and obvious one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.equations.engine import DivergenceError, run, run_many
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Number
from pmsd_assets.equations.history import History
from pmsd_assets.equations.syntax import parse
from tests.support import series_table

STEPS, ORIGIN = 12, 3
HISTORY = History.of(series_table(x=np.arange(STEPS) % 4.0))
NAMES = ["a", "b", "c", "d"]
# Each is written alike in our syntax and in Python, but for `if`.
FORMS = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "min({}, {})",
    "max({}, {})",
    "({} / (1 + abs({})))",
    "if({} > 1, {}, 2)",
]


def model(**texts):
    return [Equation(name, parse(text), initial=Number(1.0)) for name, text in texts.items()]


@st.composite
def models(draw):
    """A variable reads the present of those before it, and the past of any. So there are loops of all lengths."""
    texts = {}
    for position, name in enumerate(NAMES):
        past = [f"lag({other}, {lag})" for other in (*NAMES, "x") for lag in (1, 2)]
        leaves = st.sampled_from([*NAMES[:position], "x", "0.5", *past])
        trees = st.recursive(leaves, lambda own: st.builds(str.format, st.sampled_from(FORMS), own, own), max_leaves=4)
        texts[name] = f"max(-9, min(9, {draw(trees)}))"
    return texts


def obvious(texts, inputs):
    values = {name: [1.0] * ORIGIN for name in texts} | {"x": [*HISTORY.values["x"][:ORIGIN], *inputs]}
    for step in range(ORIGIN, STEPS):
        for name, text in texts.items():
            for other in values:
                for lag in (1, 2):
                    text = text.replace(f"lag({other}, {lag})", f"({values[other][step - lag]})")
            present = {other: series[step] for other, series in values.items() if len(series) > step}
            values[name].append(eval(text.replace("if(", "iff("), {"iff": lambda c, a, b: a if c else b}, present))
    return {name: values[name][ORIGIN:] for name in texts}


@given(models(), st.permutations(NAMES))
def test_one_run_and_many_equal_the_obvious_way(texts, order):
    equations = model(**{name: texts[name] for name in order})
    inputs = np.random.default_rng(0).uniform(0, 3, (STEPS - ORIGIN, 3))
    many = run_many(equations, HISTORY, ORIGIN, STEPS, {"x": inputs}, 3)
    for number in range(3):
        one = run(equations, HISTORY, ORIGIN, STEPS, {"x": inputs[:, number]})
        for name, expected in obvious(texts, inputs[:, number]).items():
            assert one[name].tolist() == pytest.approx(expected)
            assert many[name][:, number].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("past", ["1", "lag(a, 1)"])
def test_a_division_by_zero_names_its_step_unless_an_if_avoids_it(past):
    with pytest.raises(DivergenceError, match="a has no finite value in step 4"):
        run(model(a=f"min(5, {past} / x)"), HISTORY, ORIGIN, STEPS)
    guarded = run(model(a=f"if(x > 0, {past} * 0 + 6 / x, 7)"), HISTORY, ORIGIN, 7)
    assert guarded["a"].tolist() == [2, 7, 6, 3]


def test_an_ensemble_blames_the_cause_of_its_first_broken_value():
    with pytest.raises(DivergenceError, match="a has no finite value in step 4"):
        run_many(model(b="lag(b, 1) + a", a="1 / x"), HISTORY, ORIGIN, STEPS, {}, 2)


def test_a_loop_too_deep_for_python_to_compile_still_runs():
    expression = parse("lag(a, 1)")
    for _ in range(250):
        expression = expression + 1
    values = run([Equation("a", expression, initial=Number(0.0))], HISTORY, ORIGIN, ORIGIN + 2)
    assert values["a"].tolist() == [250, 500]
