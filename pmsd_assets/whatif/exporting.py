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
from pmsd_assets.whatif.draft import EARLIER, OF_BASELINE, Draft
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.questions.sensitivity import with_main_levers

_SCENARIO, _OF_ACTIVITIES = "Effects of changes", "change_activities."
# A slider goes from this share of the lever's value to this multiple, in steps of this share.
_LEAST, _MOST, _STEP = 0.5, 2, 0.05


def exported_model(changed: Draft, baseline: Baseline) -> StockFlowModel:
    """The changed model. Its inputs are the means of the ensemble's."""
    draft = with_main_levers(changed, baseline)
    notes = _notes(draft, baseline)
    graph = draft.graph()
    acting = {name for result in (STOCK, FINISHES, *draft.results) for name in nx.ancestors(graph, result)}
    for lever in (lever for lever in draft.levers if lever in acting):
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
    today, fitted = draft.history.split, baseline.fitted
    notes = notes_of(
        fitted.equations, fitted.table["step_start"].iloc[-1], fitted.capacity, baseline.study.whatif.capacity
    )
    for name in baseline.inputs:
        own = name.removeprefix(OF_BASELINE)
        origin = f"The log's values before step {today}, and from there the mean of their forecast."
        notes[name] = Note(kind_of(own).meaning, origin, INPUTS, kind_of(own).unit)
        notes[own] = Note(kind_of(own).meaning, COMPUTED) if own == ARRIVALS else Note(origin=COMPUTED, view=INPUTS)
    usual, added = baseline.draft.equations, {}
    for name, equation in draft.equations.items():
        original = name.rpartition(EARLIER)[2] if name.startswith(EARLIER) else name
        note = notes.get(original, Note(view=INPUTS if name in usual else _SCENARIO))
        if parameter := draft.parameters.get(name):
            added[name] = replace(note, meaning=parameter.meaning, origin=ORIGINS[parameter.basis], unit=parameter.unit)
        elif original in usual and equation.expression == usual[original].expression:
            added[name] = note
        elif name.startswith(_OF_ACTIVITIES):
            added[name] = replace(note, origin="From the activities' shares of the work and the waits in the log.")
        else:
            added[name] = replace(
                note, origin="Written for the scenario or its levers.", unit=draft.results.get(name, "")
            )
    return notes | added


def _slider(draft: Draft, lever: str, acting: set[str], note: Note, baseline: Baseline) -> dict[str, Note]:
    """A lever that is a constant gets a range. Any other gets a factor, in front of what the scenario does to it."""
    command = f"A lever, as in pmsd whatif --scale {everyday_name(lever, baseline)}."
    if isinstance(constant := draft.equations[lever].expression, Number):
        low, high = sorted(rounded(share * constant.value) for share in (_LEAST, _MOST)) if constant.value else (0, 1)
        high = min(high, draft.parameters[lever].most) if lever in draft.parameters else high
        slider = Slider(low, high, rounded(_STEP * abs(constant.value or 1)))
        origin = "1 is as in the log." if lever in draft.activity_levers else note.origin
        return {lever: replace(note, origin=f"{origin} {command}", view=LEVERS, slider=slider)}
    base, scope = split_name(lever)
    factor = f"{'demand' if base == ARRIVALS else base} factor{scope}"
    while factor in draft.equations:
        factor += "'"
    scaled = EARLIER + lever if EARLIER + lever in acting else lever
    draft.redefine(scaled, Ref(factor) * draft.equations[scaled].expression)
    draft.define(factor, Number(1.0))
    return {
        factor: Note(
            f"Multiplies {lever}", f"1 changes nothing. {command}", LEVERS, slider=Slider(_LEAST, _MOST, _STEP)
        )
    }
