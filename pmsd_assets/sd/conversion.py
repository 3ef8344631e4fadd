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
from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, clamp
from pmsd_assets.equations.history import NOISE, History
from pmsd_assets.equations.initial_values import value_before
from pmsd_assets.sd.stock_flow import INPUTS, MAIN_FLOW, TIME, Element, ElementKind, Note, StockFlowModel
from pmsd_assets.sd.units import with_agreeing_units
from pmsd_assets.sdlog.catalogue import ARRIVALS, DAY_OF_YEAR, HOLIDAY, kind_of, part_of, split_name

_FROM_THE_LOG = "The log's values, step by step."
_CLOCKS = {
    CALENDAR_SLOT: Note("The step's place in the week", "From the calendar.", INPUTS),
    DAY_OF_YEAR: Note("The day of the year on which the step starts, from 0", "From the calendar.", INPUTS),
    HOLIDAY: Note("The share of the step that is a holiday", "From the calendar.", INPUTS),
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
    history = History.of(table, cohorts)
    starts = table["step_start"]
    description = (
        f"Study {study.name}. Time counts the active steps of {window}. The holdout starts at {history.split} "
        f"({starts[history.split]:%Y-%m-%d %H:%M}); start at {history.first} to run the training period instead."
    )
    elements = to_elements(equations, history, study.model, notes)
    return StockFlowModel(elements, history.first, history.split, len(history) - 1, description)


def to_elements(
    equations: Sequence[Equation], history: History, settings: ModelSettings, notes: Mapping[str, Note]
) -> tuple[Element, ...]:
    """The stocks, flows, auxiliaries, inputs and delays that compute the same as the equations, in units that agree.

    Args:
        equations: The model.
        history: Gives the inputs and the initial values.
        settings: The study's labels, links and inputs.
        notes: By equation, what a modeller is told.
    """
    return with_agreeing_units(_Conversion(equations, history, settings, notes).result())


class _Conversion:
    """Builds the elements. An equation's stock is its level at a step's end, an element's that at its start.

    Attributes:
        read: Every variable and lag that an equation reads, in order.
        balances: By stock, the sign of each of its flows.
        stocks: Those that have a balance, and those that the study labels as stocks.
    """

    def __init__(
        self, equations: Sequence[Equation], history: History, settings: ModelSettings, notes: Mapping[str, Note]
    ) -> None:
        self.history = history
        self.settings = settings
        self.notes = notes
        self.equations = {equation.name: equation for equation in equations}
        self.read = dict.fromkeys(ref for equation in equations for ref in equation.references)
        self.balances = _balances(equations)
        labelled_stocks = [name for name, label in settings.labels.items() if label == "stock"]
        self.stocks_without_flows = [name for name in labelled_stocks if name not in self.balances]
        self.stocks = {*self.balances, *labelled_stocks}
        self.elements: dict[str, Element] = {}

    def result(self) -> tuple[Element, ...]:
        read_names = [ref.name for ref in self.read]
        for name in dict.fromkeys([*read_names, *self.settings.exogenous]):
            if name not in self.equations:
                self._add(name, "input", self._logged_values(name))
        for name, equation in self.equations.items():
            if name not in self.balances:
                is_flow = self.settings.labels.get(name) == "flow"
                self._add(name, "flow" if is_flow else "auxiliary", self._lowered(equation.expression, name))
        for stock in self.stocks_without_flows:
            self._insert_flows(stock)
        for stock, flows in self.balances.items():
            self._add_stock(stock, flows)
        return tuple(self.elements.values())

    def _logged_values(self, name: str) -> Expr:
        """An input, as a table function of time."""
        if name == STEP_NUMBER:
            return Ref(TIME)
        values = self.history.filled(name).tolist()
        steps = map(float, range(len(values)))
        return Lookup(Ref(TIME), tuple(steps), tuple(values))

    def _unit(self, name: str) -> str:
        own = self.equations[name].unit if name in self.equations else ""
        return own or kind_of(name).unit or self._note(name).unit

    def _note(self, name: str) -> Note:
        if name.startswith(NOISE):
            return Note("Numbers from 0 to 1", "Drawn at random, with a seed.", INPUTS)
        if name in _CLOCKS:
            return _CLOCKS[name]
        if name in self.notes:
            return self.notes[name]
        if name in self.equations:
            return Note()
        view = MAIN_FLOW if name == ARRIVALS else INPUTS
        return Note(kind_of(name).meaning, _FROM_THE_LOG, view)

    def _about(self, owner: str, meaning: str) -> Note:
        """The note of an element that only serves another."""
        return Note(meaning, view=self._note(owner).view)

    def _add(self, name: str, kind: ElementKind, expression: Expr) -> None:
        is_logged = name in self.history.values and name not in _CLOCKS
        reports = name if is_logged else None
        element_name = _at_end(name) if name in self.stocks else name
        note = self._note(name)
        if name in self.balances:
            part = part_of(name)
            view = f"Part {part}" if part else note.view
            note = Note(f"{name} at the step's end", view=view)
        self.elements[element_name] = Element(
            element_name, kind, expression, self._unit(name), reports=reports, note=note
        )

    def _initial(self, name: str, lag: int) -> tuple[float, float]:
        """What a reference with this lag reads in the first step of the training, and in that of the holdout."""
        earlier = Ref(name, lag)
        train = value_before(self.equations, self.history, self.history.first, earlier)
        holdout = value_before(self.equations, self.history, self.history.split, earlier)
        return train, holdout

    def _insert_flows(self, stock: str) -> None:
        """Information cannot change a stock, so a flow carries the change that its equation asks for (insF).

        A material link from another stock gets a flow of its own, which supplies the growth (insM).
        """
        unit = f"{self._unit(stock) or 'units'}/step"
        change = _change_of(stock)
        flows = {}
        for link in self.settings.force:
            if link.material and stock in (link.source, link.target):
                name = f"transfer({link.source}, {link.target})"
                note = self._about(stock, f"What {link.target} gains from {link.source}")
                growth = clamp(_change_of(link.target), 0, Ref(link.source))
                self.elements.setdefault(name, Element(name, "flow", growth, unit, inserted="insM", note=note))
                # The other flow carries only what the transfer leaves of the change.
                if link.target == stock:
                    flows[name] = 1
                    change = change - Ref(name)
                else:
                    flows[name] = -1
                    change = change + Ref(name)
        name = f"change({stock})"
        note = self._about(stock, f"The change that the equation of {stock} asks for")
        self.elements[name] = Element(name, "flow", change, unit, inserted="insF", note=note)
        self.balances[stock] = {name: 1} | flows

    def _add_stock(self, stock: str, flows: dict[str, int]) -> None:
        joined = [(self._join(name, stock, fills=sign > 0), sign) for name, sign in flows.items()]
        net = _net_flow(joined)
        contents = self.equations[stock].contents if stock in self.equations else None
        is_logged = stock in self.history.values
        note = self._note(stock)
        if contents or is_logged:
            note = replace(note, origin="It starts from the real state. As a level, it is shown a step later.")
        whole = contents.stock if contents else None
        initial = self._initial(stock, 1)
        self.elements[stock] = Element(stock, "stock", net, self._unit(stock), initial, part_of=whole, note=note)
        needs_level_at_end = is_logged or Ref(stock) in self.read
        if needs_level_at_end and _at_end(stock) not in self.elements:
            self._add(stock, "auxiliary", Ref(stock) + net)

    def _join(self, name: str, stock: str, fills: bool) -> Ref:
        """Join a flow to a stock that it fills or drains, and give the flow that the stock reads.

        A pipe has one end on each side and stays in one view. A flow that needs more gets a twin.
        """
        flow = self.elements[name]
        same_end = flow.to_stock if fills else flow.from_stock
        far_end = flow.from_stock if fills else flow.to_stock
        would_cross_views = far_end and not flow.inserted and self._note(far_end).view != self._note(stock).view
        if same_end or would_cross_views:
            note = self._about(stock, f"The same as {name}")
            flow = Element(f"{name}({stock})", "flow", Ref(name), note=note)
        if flow.kind != "input":
            flow = replace(flow, kind="flow")
        self.elements[flow.name] = replace(flow, to_stock=stock) if fills else replace(flow, from_stock=stock)
        return Ref(flow.name)

    def _lowered(self, node: Expr, owner: str, is_whole: bool = True) -> Expr:
        """An expression as an element can have it.

        Lags become delays. A long sum inside an expression becomes an element; so does a lookup, as XMILE needs.

        Args:
            node: The expression.
            owner: The variable in whose equation it stands.
            is_whole: Whether it is the whole equation, or a part of a sum that is.
        """
        if isinstance(node, Ref):
            return Ref(self._delayed(node.name, node.lag))
        if isinstance(node, Lookup):
            lookup = replace(node, argument=self._lowered(node.argument, owner, is_whole=False))
            if is_whole:
                return lookup
            of_owner = self._note(owner)
            note = Note(f"A table in {owner}", of_owner.origin, of_owner.view)
            return self._named(f"profile({owner})", lookup, note)
        if not isinstance(node, Call):
            return node
        terms = _summed(node)
        if not is_whole and len(terms) > _MOST_TERMS:
            # The sum of age_1, age_2 and so on is all(age).
            stem = split_name(terms[-1].name)[0].rstrip("_0123456789")
            view_of_terms = self._note(terms[0].name).view
            note = Note(f"A sum in {owner}", view=f"Sums of {view_of_terms.lower()}")
            return self._named(f"all({stem})", self._lowered(node, owner), note)
        is_the_sum = is_whole and bool(terms)
        arguments = [self._lowered(argument, owner, is_the_sum) for argument in node.arguments]
        return _without_ones(node.function, arguments)

    def _named(self, name: str, expression: Expr, note: Note) -> Ref:
        while name in self.elements or name in self.equations:
            name += "'"
        self.elements[name] = Element(name, "auxiliary", expression, note=note)
        return Ref(name)

    def _delayed(self, name: str, lag: int) -> str:
        """The element that holds a variable's value `lag` steps ago. A stock's level already is one step old."""
        own_lag = 1 if name in self.stocks else 0
        if lag == own_lag:
            return name
        if not lag:
            return _at_end(name)
        delay = f"lag_{lag}({name})"
        if delay not in self.elements:
            earlier = Ref(self._delayed(name, lag - 1))
            steps = "steps" if lag > 1 else "step"
            note = self._about(name, f"{name} {lag} {steps} ago")
            self.elements[delay] = Element(
                delay, "delay", earlier, self._unit(name), self._initial(name, lag), note=note
            )
        return delay


def _balances(equations: Sequence[Equation]) -> dict[str, dict[str, int]]:
    """By stock, the sign of each of its flows. What adds up other stocks is no stock itself."""
    balances = {}
    for equation in equations:
        flows = flows_of(equation)
        if flows and (equation.contents or equation.initial or kind_of(equation.name).label == "stock"):
            balances[equation.name] = flows
    return {name: flows for name, flows in balances.items() if flows.keys().isdisjoint(balances)}


def _net_flow(flows: list[tuple[Ref, int]]) -> Expr:
    """Each flow comes with its sign. Only an outflow in front needs a 0 before it."""
    (first, first_sign), *others = flows
    net = first if first_sign > 0 else 0 - first
    for flow, sign in others:
        net = net + flow if sign > 0 else net - flow
    return net


def _change_of(stock: str) -> Expr:
    return Ref(_at_end(stock)) - Ref(stock)


def _without_ones(function: str, arguments: list[Expr]) -> Expr:
    if function == "*":
        left, right = arguments
        if left == Number(1.0):
            return right
        if right == Number(1.0):
            return left
    return Call(function, tuple(arguments))


def _summed(node: Expr) -> list[Ref]:
    """The terms of a sum of variables; none for any other expression."""
    terms: list[Ref] = []
    while isinstance(node, Call) and node.function == "+":
        node, last = node.arguments
        if not isinstance(last, Ref):
            return []
        terms.append(last)
    if not isinstance(node, Ref):
        return []
    return [node, *reversed(terms)]


def _at_end(stock: str) -> str:
    return f"at_end({stock})"
