"""From the equations behind a causal-loop diagram to a stock-flow model.

This follows section III-B of "Discovering System Dynamics Simulation Models Using Process Mining": label
the variables, insert a flow wherever Table 4 forbids a link into a stock, and join each flow to its stocks
by the signs of its links (Definition 7).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from pmsd_assets.config.model_settings import ModelSettings
from pmsd_assets.config.study import Study
from pmsd_assets.equations.equation import CALENDAR_SLOT, STEP_NUMBER, Equation, flows_of
from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, call, clamp, references
from pmsd_assets.equations.history import NOISE, History
from pmsd_assets.equations.initial_values import value_before
from pmsd_assets.sd.stock_flow import INPUTS, MAIN_FLOW, TIME, Element, ElementKind, Note, StockFlowModel
from pmsd_assets.sd.units import with_agreeing_units
from pmsd_assets.sdlog.catalogue import ARRIVALS, kind_of, part_of, split_name

_FROM_THE_LOG = "The log's values, step by step."
_CLOCKS = {
    CALENDAR_SLOT: Note("The step's place in the week", "From the calendar.", INPUTS),
    STEP_NUMBER: Note("The number of the active step", "From the clock.", INPUTS),
}
# A longer sum inside an equation gets a name, so that its terms can be drawn in another view.
_MOST_TERMS = 5


def stock_flow_model(
    equations: Sequence[Equation],
    notes: Mapping[str, Note],
    table: pd.DataFrame,
    cohorts: pd.DataFrame | None,
    window: str,
    study: Study,
) -> StockFlowModel:
    """The stock-flow model of the fitted equations, ready to be drawn and exported.

    Args:
        equations: The fitted equations.
        notes: For each of them, what a modeller is told.
        table: The model table, which gives the inputs and the initial values.
        cohorts: The cohorts of cases, which give an ageing chain's initial values.
        window: The length of a step, such as `1d`, for the description.
        study: Gives the name, and the labels, links and inputs of `model`.

    Returns:
        The model, set to run the holdout.
    """
    history, starts = History.of(table, cohorts), table["step_start"]
    description = (
        f"Study {study.name}. Time counts the active steps of {window}. The holdout starts at {history.split} "
        f"({starts[history.split]:%Y-%m-%d %H:%M}); start at {history.first} to run the training period instead."
    )
    elements = to_elements(equations, history, study.model, notes)
    return StockFlowModel(elements, history.first, history.split, len(history) - 1, description)


def to_elements(
    equations: Sequence[Equation], history: History, settings: ModelSettings, notes: Mapping[str, Note]
) -> tuple[Element, ...]:
    """The stocks, flows, auxiliaries, inputs and delays that compute the same as the equations, in units that agree."""
    return with_agreeing_units(_Conversion(equations, history, settings, notes).result())


class _Conversion:
    """Builds the elements. An equation's stock is its level at a step's end, an element's that at its start."""

    def __init__(
        self, equations: Sequence[Equation], history: History, settings: ModelSettings, notes: Mapping[str, Note]
    ) -> None:
        self.history, self.settings, self.notes = history, settings, notes
        self.equations = {equation.name: equation for equation in equations}
        self.read = dict.fromkeys(ref for equation in equations for ref in references(equation.expression))
        needed = dict.fromkeys([*(ref.name for ref in self.read), *settings.exogenous])
        self.inputs = [name for name in needed if name not in self.equations]
        balances = {e.name: flows for e in equations if (flows := flows_of(e)) and self._is_stock(e)}
        self.balances = {name: flows for name, flows in balances.items() if not flows.keys() & balances.keys()}
        self.stocks = {*self.balances, *(name for name, label in settings.labels.items() if label == "stock")}
        self.elements: dict[str, Element] = {}

    def result(self) -> tuple[Element, ...]:
        for name in self.inputs:
            values = self.history.filled(name)
            data = Lookup(Ref(TIME), tuple(map(float, range(len(values)))), tuple(values.tolist()))
            self._add(name, "input", Ref(TIME) if name == STEP_NUMBER else data)
        for name, equation in self.equations.items():
            if name not in self.balances:
                is_flow = self.settings.labels.get(name) == "flow"
                self._add(name, "flow" if is_flow else "auxiliary", self._lowered(equation.expression, name))
        for stock in [name for name in self.settings.labels if name in self.stocks - set(self.balances)]:
            self._insert_flows(stock)
        for stock, flows in self.balances.items():
            self._add_stock(stock, flows)
        return tuple(self.elements.values())

    def _is_stock(self, equation: Equation) -> bool:
        return bool(equation.contents or equation.initial) or kind_of(equation.name).label == "stock"

    def _unit(self, name: str) -> str:
        own = self.equations[name].unit if name in self.equations else ""
        return own or kind_of(name).unit or self._note(name).unit

    def _note(self, name: str) -> Note:
        if name.startswith(NOISE):
            return Note("Numbers from 0 to 1", "Drawn at random, with a seed.", INPUTS)
        logged = Note(kind_of(name).meaning, _FROM_THE_LOG, MAIN_FLOW if name == ARRIVALS else INPUTS)
        return _CLOCKS.get(name) or self.notes.get(name, Note() if name in self.equations else logged)

    def _about(self, owner: str, meaning: str) -> Note:
        """The note of an element that only serves another."""
        return Note(meaning, view=self._note(owner).view)

    def _add(self, name: str, kind: ElementKind, expression: Expr) -> None:
        reports = name if name in self.history.values and name not in (CALENDAR_SLOT, STEP_NUMBER) else None
        element_name = _at_end(name) if name in self.stocks else name
        note = self._note(name)
        if name in self.balances:
            note = Note(f"{name} at the step's end", view=f"Part {part_of(name)}" if part_of(name) else note.view)
        self.elements[element_name] = Element(
            element_name, kind, expression, self._unit(name), reports=reports, note=note
        )

    def _initial(self, name: str, lag: int) -> tuple[float, float]:
        origins = self.history.first, self.history.split
        train, holdout = (value_before(self.equations, self.history, step, Ref(name, lag)) for step in origins)
        return train, holdout

    def _insert_flows(self, stock: str) -> None:
        """Information cannot change a stock, so a flow carries the change that its equation asks for (insF).

        A material link from another stock gets a flow of its own, which supplies the growth (insM).
        """
        unit = f"{self._unit(stock) or 'units'}/step"
        change = Ref(_at_end(stock)) - Ref(stock)
        flows = {}
        for link in self.settings.force:
            if link.material and stock in (link.source, link.target):
                name, gains = f"transfer({link.source}, {link.target})", link.target == stock
                note = self._about(stock, f"What {link.target} gains from {link.source}")
                growth = clamp(Ref(_at_end(link.target)) - Ref(link.target), 0, Ref(link.source))
                self.elements.setdefault(name, Element(name, "flow", growth, unit, inserted="insM", note=note))
                flows[name] = 1 if gains else -1
                change = call("-" if gains else "+", change, Ref(name))
        name, note = f"change({stock})", self._about(stock, f"The change that the equation of {stock} asks for")
        self.elements[name] = Element(name, "flow", change, unit, inserted="insF", note=note)
        self.balances[stock] = {name: 1} | flows

    def _add_stock(self, stock: str, flows: dict[str, int]) -> None:
        net: Expr = Number(0.0)
        for position, (name, sign) in enumerate(flows.items()):
            flow = self.elements[name]
            same_end, far_end = (flow.to_stock, flow.from_stock)[::sign]
            if same_end or (far_end and not flow.inserted and self._note(far_end).view != self._note(stock).view):
                # A pipe has one end on each side and stays in one view. A flow that needs more gets a twin.
                twin = f"{name}({stock})"
                flow, name = Element(twin, "flow", Ref(name), note=self._about(stock, f"The same as {name}")), twin
            flow = replace(flow, to_stock=stock) if sign > 0 else replace(flow, from_stock=stock)
            self.elements[name] = replace(flow, kind="input" if flow.kind == "input" else "flow")
            net = Ref(name) if not position and sign > 0 else call("+" if sign > 0 else "-", net, Ref(name))
        contents = self.equations[stock].contents if stock in self.equations else None
        note = self._note(stock)
        if contents or stock in self.history.values:
            note = replace(note, origin="It starts from the real state. As a level, it is shown a step later.")
        element = Element(stock, "stock", net, self._unit(stock), self._initial(stock, 1), note=note)
        self.elements[stock] = replace(element, part_of=contents.stock) if contents else element
        if (stock in self.history.values or Ref(stock) in self.read) and _at_end(stock) not in self.elements:
            self._add(stock, "auxiliary", Ref(stock) + net)

    def _lowered(self, node: Expr, owner: str, is_whole: bool = True) -> Expr:
        """Lags become delays. A long sum inside an expression becomes an element; so does a lookup, as XMILE needs."""
        if isinstance(node, Ref):
            return Ref(self._delayed(node.name, node.lag))
        if not is_whole and len(terms := _summed(node)) > _MOST_TERMS:
            stem = split_name(terms[-1].name)[0].rstrip("_0123456789")
            note = Note(f"A sum in {owner}", view=f"Sums of {self._note(terms[0].name).view.lower()}")
            return self._named(f"all({stem})", self._lowered(node, owner), note)
        if isinstance(node, Call):
            is_the_sum = is_whole and bool(_summed(node))
            return _without_ones(node.function, [self._lowered(part, owner, is_the_sum) for part in node.arguments])
        if not isinstance(node, Lookup):
            return node
        lookup = replace(node, argument=self._lowered(node.argument, owner, False))
        note = Note(f"A table in {owner}", self._note(owner).origin, self._note(owner).view)
        return lookup if is_whole else self._named(f"profile({owner})", lookup, note)

    def _named(self, name: str, expression: Expr, note: Note) -> Ref:
        while name in self.elements or name in self.equations:
            name += "'"
        self.elements[name] = Element(name, "auxiliary", expression, note=note)
        return Ref(name)

    def _delayed(self, name: str, lag: int) -> str:
        """A stock's level already is its value one step ago."""
        if lag == (name in self.stocks):
            return name
        if not lag:
            return _at_end(name)
        delay = f"lag_{lag}({name})"
        if delay not in self.elements:
            earlier = Ref(self._delayed(name, lag - 1))
            note = self._about(name, f"{name} {lag} step{'s' * (lag > 1)} ago")
            self.elements[delay] = Element(
                delay, "delay", earlier, self._unit(name), self._initial(name, lag), note=note
            )
        return delay


def _without_ones(function: str, arguments: list[Expr]) -> Expr:
    if function == "*" and Number(1.0) in arguments:
        return arguments[arguments[0] == Number(1.0)]
    return Call(function, tuple(arguments))


def _summed(node: Expr) -> list[Ref]:
    """The terms of a sum of variables; none for any other expression."""
    terms: list[Ref] = []
    while isinstance(node, Call) and node.function == "+" and isinstance(last := node.arguments[1], Ref):
        terms.insert(0, last)
        node = node.arguments[0]
    return [node, *terms] if isinstance(node, Ref) else []


def _at_end(stock: str) -> str:
    return f"at_end({stock})"
