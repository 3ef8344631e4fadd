import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.equations.evaluation import evaluated
from pmsd_assets.equations.expression import Call, Lookup, Number, Ref
from pmsd_assets.equations.syntax import parse, to_text
from pmsd_assets.errors import InputError

LEAVES = st.floats(allow_nan=False, allow_infinity=False).map(Number) | st.builds(Ref, st.text(), st.integers(0, 3))
TREES = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(Call, st.sampled_from(["+", "-", "*", "/", "^", "min"]), st.tuples(inner, inner))
        | st.builds(
            Call, st.just("if"), st.tuples(st.builds(Call, st.just("<="), st.tuples(inner, inner)), inner, inner)
        )
        | st.builds(Lookup, inner, st.just((-1.0, 2.5)), st.just((3.0, -4e-9)))
    ),
    max_leaves=12,
)


@given(TREES)
def test_every_tree_reads_back_from_its_text(tree):
    assert parse(to_text(tree)) == tree


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * x - 4 / 2 - 1", 4),
        ("-x ^ 2", -9),
        ("2 ** 3 ^ 2", 512),
        ("lag(x, 1) * MAX(x, 10)", 70),
        ("if(x >= 3, sqrt(abs(-16)), 1 / 0)", 4),
        ("ln(exp(x)) + queue[activity=Check it]", 4),
        ("lookup(x, (1, 10), (5, 30)) + lookup(x, (4, 1), (5, 2))", 21),
    ],
)
def test_values_worked_out_by_hand(text, value):
    latest_first = {"x": [3, 7], "queue[activity=Check it]": [1, 0]}
    assert math.isclose(evaluated(parse(text), lambda ref: latest_first[ref.name][ref.lag]), value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "not a function"),
        ("x; y", "character 2: ';' has no meaning"),
        ("mxa(1, 2)", "Did you mean 'max'"),
        ("(1 + 2", "expected '\\)'"),
        ("lag(x, -1)", "not a lag"),
        ("1e999", "finite"),
        ("", "expected a value"),
        ("(" * 500, "too deeply nested"),
        ("x+" * 5000 + "x", "too long"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)
