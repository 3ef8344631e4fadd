"""A scenario as a stock-flow model that runs from today, with its levers as constants for a tool's own sliders."""

from dataclasses import replace

import networkx as nx

from pmsd_assets.config.model_settings import ModelSettings
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Number, Ref, rounded
from pmsd_assets.sd.conversion import to_elements
from pmsd_assets.sd.equation_notes import ORIGINS, notes_of
from pmsd_assets.sd.stock_flow import COMPUTED, INPUTS, LEVERS, Note, Slider, StockFlowModel
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, kind_of, split_name
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.draft import EARLIER, OF_BASELINE, Draft, Parameter
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.questions.sensitivity import with_main_levers

# The view of the variables that a scenario adds.
_SCENARIO = "Effects of changes"
# The prefix of the variables that carry out the levers on activities.
_OF_ACTIVITIES = "change_activities."
# A slider goes from half of its lever's value to twice that value, in steps of a twentieth.
_LEAST = 0.5
_MOST = 2
_STEP = 0.05


def exported_model(changed: Draft, baseline: Baseline) -> StockFlowModel:
    """The changed model. Its inputs are the means of the ensemble's."""
    draft = with_main_levers(changed, baseline)
    notes = _notes(draft, baseline)
    graph = draft.graph()
    acting: set[str] = set()
    for result in (STOCK, FINISHES, *draft.results):
        acting |= nx.ancestors(graph, result)
    for lever in draft.levers:
        if lever in acting:
            notes |= _slider(draft, lever, acting, notes[lever], baseline)
    history = replace(draft.history, first=draft.history.split)
    elements = to_elements(_in_use(draft, baseline), history, ModelSettings(), notes)
    description = (
        f"Study {baseline.study.name}. Time counts the active steps, "
        f"and {history.split} is that of {baseline.future.starts[0]:%Y-%m-%d %H:%M}."
    )
    return StockFlowModel(elements, history.split, history.split, len(history) - 1, description)


def _in_use(draft: Draft, baseline: Baseline) -> list[Equation]:
    """The equations, less those that are only kept ready for scenarios and that nothing reads."""
    kept_ready = {*baseline.draft.equations, *(name for name in draft.equations if name.startswith(_OF_ACTIVITIES))}
    kept_ready -= {*baseline.fitted.equations["name"], *draft.levers}
    graph = draft.graph()
    unread = {name for name in kept_ready if nx.descendants(graph, name) <= kept_ready}
    return [equation for equation in draft.finished() if equation.name not in unread]


def _notes(draft: Draft, baseline: Baseline) -> dict[str, Note]:
    """By variable, what the model file says of its meaning and origin."""
    fitted = baseline.fitted
    last_step = fitted.table["step_start"].iloc[-1]
    notes = notes_of(fitted.equations, last_step, fitted.capacity, baseline.study.whatif.capacity)
    notes |= _input_notes(baseline, today=draft.history.split)
    return notes | {name: _equation_note(name, draft, baseline, notes) for name in draft.equations}


def _input_notes(baseline: Baseline, today: int) -> dict[str, Note]:
    origin = f"The log's values before step {today}, and from there the mean of their forecast."
    notes = {}
    for name in baseline.inputs:
        lever = name.removeprefix(OF_BASELINE)
        kind = kind_of(lever)
        notes[name] = Note(kind.meaning, origin, INPUTS, kind.unit)
        if lever == ARRIVALS:
            notes[lever] = Note(kind.meaning, COMPUTED)
        else:
            notes[lever] = Note(origin=COMPUTED, view=INPUTS)
    return notes


def _equation_note(name: str, draft: Draft, baseline: Baseline, known: dict[str, Note]) -> Note:
    """An equation keeps its `known` note while it is as in the baseline, even if it was set aside."""
    usual = baseline.draft.equations
    original = name.rpartition(EARLIER)[2] if name.startswith(EARLIER) else name
    view = INPUTS if name in usual else _SCENARIO
    note = known.get(original, Note(view=view))
    if parameter := draft.parameters.get(name):
        return replace(note, meaning=parameter.meaning, origin=ORIGINS[parameter.basis], unit=parameter.unit)
    if original in usual and draft.equations[name].expression == usual[original].expression:
        return note
    if name.startswith(_OF_ACTIVITIES):
        return replace(note, origin="From the activities' shares of the work and the waits in the log.")
    return replace(note, origin="Written for the scenario or its levers.", unit=draft.results.get(name, ""))


def _slider(draft: Draft, lever: str, acting: set[str], note: Note, baseline: Baseline) -> dict[str, Note]:
    """A lever that is a constant gets a range. Any other gets a factor, in front of what the scenario does to it."""
    command = f"A lever, as in pmsd whatif --scale {everyday_name(lever, baseline)}."
    expression = draft.equations[lever].expression
    if isinstance(expression, Number):
        slider = _slider_around(expression.value, draft.parameters.get(lever))
        origin = "1 is as in the log." if lever in draft.activity_levers else note.origin
        return {lever: replace(note, origin=f"{origin} {command}", view=LEVERS, slider=slider)}
    base, scope = split_name(lever)
    factor = f"{'demand' if base == ARRIVALS else base} factor{scope}"
    while factor in draft.equations:
        factor += "'"
    scaled = EARLIER + lever if EARLIER + lever in acting else lever
    draft.redefine(scaled, Ref(factor) * draft.equations[scaled].expression)
    draft.define(factor, Number(1.0))
    slider = Slider(_LEAST, _MOST, _STEP)
    return {factor: Note(f"Multiplies {lever}", f"1 changes nothing. {command}", LEVERS, slider=slider)}


def _slider_around(value: float, parameter: Parameter | None) -> Slider:
    """The slider of a constant. That of a 0 goes from 0 to 1."""
    low: float = 0
    high: float = 1
    if value:
        low, high = sorted([rounded(_LEAST * value), rounded(_MOST * value)])
    if parameter:
        high = min(high, parameter.most)
    return Slider(low, high, rounded(_STEP * abs(value or 1)))
