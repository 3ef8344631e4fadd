import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets.config.model_settings import ModelSettings
from pmsd_assets.equations.engine import run
from pmsd_assets.equations.equation import STEP_NUMBER, Equation, balance
from pmsd_assets.equations.expression import Lookup, Number, Ref, call, clamp
from pmsd_assets.equations.history import History
from pmsd_assets.sd.conversion import to_elements
from pmsd_assets.sd.formats.file_texts import model_files
from pmsd_assets.sd.reading.opening import read_model, simulated
from pmsd_assets.sd.stock_flow import StockFlowModel
from tests.sd.files import in_simlin
from tests.support import series_table

UNITS = st.sampled_from(["", "cases", "cases/step", "hours", "resources", "hours/cases"])
# Functions of the formats, and text that must stay text.
NAMES = ["Smooth", "throughput", "not this", 'a "b" | ~c', "one_step"]


def expressions(readable):
    refs = st.builds(Ref, st.sampled_from([*readable, "arrival_rate", STEP_NUMBER]), st.integers(0, 2))
    leaves = (
        refs | st.sampled_from([-2.5, -1, 0.1, 1, 3]).map(lambda value: Number(float(value))) | st.just(Ref("tank", 1))
    )

    def larger(parts):
        return st.one_of(
            st.builds(call, st.sampled_from(["+", "-", "*", "min", "max"]), parts, parts),
            st.builds(call, st.sampled_from(["abs", "sin", "arctan"]), parts),
            st.builds(lambda x: call("floor", x + 0.377), parts),
            st.builds(lambda x, y: x / (call("sqrt", call("abs", y)) + 1), parts, parts),
            st.builds(lambda x: call("^", call("abs", x) + 1, -0.5), parts),
            st.builds(lambda a, b, x, y: call("if", call("<", a, b + 0.0137), x, y), parts, parts, parts, parts),
            st.builds(lambda x: Lookup(x, (-1.0, 0.0, 4.0), (2.0, -1.0, 5.0)), parts),
        )

    return st.recursive(leaves, larger, max_leaves=4)


@st.composite
def models(draw):
    equations = [
        Equation(name, clamp(draw(expressions(NAMES[:position])), -50, 50), draw(UNITS), initial=Number(2.0))
        for position, name in enumerate(NAMES)
    ]
    return [*equations, Equation("tank", balance("tank", NAMES[:1], NAMES[1:3]), draw(UNITS), initial=Number(7.0))]


@settings(max_examples=25)
@given(models())
def test_any_model_runs_the_same_in_simlin_and_when_it_is_read_again(tmp_path_factory, equations):
    history = History.of(series_table(0.5, arrival_rate=np.arange(12.0) ** 2 % 7))
    ours = run(equations, history, 6, 12)
    model = StockFlowModel(to_elements(equations, history, ModelSettings(), {}), 0, 6, 11, "A test")
    for suffix, text in model_files(model).items():
        path = tmp_path_factory.getbasetemp() / f"any{suffix}"
        for result in (in_simlin(text, path), simulated(read_model(path))):
            for name in NAMES:
                assert result[model.names[name]].tolist() == pytest.approx(ours[name], abs=1e-9), name
            assert result["tank"].tolist()[1:] == pytest.approx(ours["tank"][:-1], abs=1e-9)


def test_simlin_does_object_to_units_that_disagree(tmp_path):
    history = History.of(series_table(0.5, arrival_rate=np.ones(4)))
    elements = to_elements([Equation("a", Ref("arrival_rate"), "cases")], history, ModelSettings(), {})
    text = model_files(StockFlowModel(elements, 0, 2, 3, ""))[".mdl"]
    with pytest.raises(AssertionError):
        in_simlin(text.replace("arrival_rate * one_step", "arrival_rate"), tmp_path / "wrong.mdl")
