"""From the equations behind a causal-loop diagram to a stock-flow model.

This follows section III-B of "Discovering System Dynamics Simulation Models Using Process Mining": label
the variables, insert a flow wherever Table 4 forbids a link into a stock, and join each flow to its stocks
by the signs of its links (Definition 7).
"""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from pmsd_assets.config.model import ModelSettings
from pmsd_assets.config.study import Study
from pmsd_assets.equations.engine import value_before
from pmsd_assets.equations.equation import CALENDAR_SLOT, STEP_NUMBER, Equation, flows_of
from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, call, clamp, references
from pmsd_assets.equations.history import History
from pmsd_assets.sd.model import TIME, Element, ElementKind, StockFlowModel
from pmsd_assets.sdlog.catalogue import kind_of


def stock_flow_model(
    equations: Sequence[Equation], table: pd.DataFrame, cohorts: pd.DataFrame | None, window: str, study: Study
) -> StockFlowModel:
    """The stock-flow model of the fitted equations, ready to be drawn and exported.

    Args:
        equations: The fitted equations.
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
    elements = to_elements(equations, history, study.model)
    return StockFlowModel(elements, history.first, history.split, len(history) - 1, description)


def to_elements(equations: Sequence[Equation], history: History, settings: ModelSettings) -> tuple[Element, ...]:
    """The stocks, flows, auxiliaries, inputs and delays that compute the same as the equations."""
    return _Conversion(equations, history, settings).result()


class _Conversion:
    """Builds the elements. An equation's stock is its level at a step's end, an element's that at its start."""

    def __init__(self, equations: Sequence[Equation], history: History, settings: ModelSettings) -> None:
        self.history, self.settings = history, settings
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
        return (self.equations[name].unit if name in self.equations else "") or kind_of(name).unit

    def _add(self, name: str, kind: ElementKind, expression: Expr) -> None:
        reports = name if name in self.history.values and name not in (CALENDAR_SLOT, STEP_NUMBER) else None
        element_name = _at_end(name) if name in self.stocks else name
        self.elements[element_name] = Element(element_name, kind, expression, self._unit(name), reports=reports)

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
                growth = clamp(Ref(_at_end(link.target)) - Ref(link.target), 0, Ref(link.source))
                self.elements.setdefault(name, Element(name, "flow", growth, unit, inserted="insM"))
                flows[name] = 1 if gains else -1
                change = call("-" if gains else "+", change, Ref(name))
        self.elements[f"change({stock})"] = Element(f"change({stock})", "flow", change, unit, inserted="insF")
        self.balances[stock] = {f"change({stock})": 1} | flows

    def _add_stock(self, stock: str, flows: dict[str, int]) -> None:
        net: Expr = Number(0.0)
        for position, (name, sign) in enumerate(flows.items()):
            flow = self.elements[name]
            if flow.to_stock if sign > 0 else flow.from_stock:
                # A pipe has one end on each side, so a flow that serves two stocks gets a twin.
                twin = f"{name}({stock})"
                flow, name = Element(twin, "flow", Ref(name), flow.unit), twin
            flow = replace(flow, to_stock=stock) if sign > 0 else replace(flow, from_stock=stock)
            self.elements[name] = replace(flow, kind="input" if flow.kind == "input" else "flow")
            net = Ref(name) if not position and sign > 0 else call("+" if sign > 0 else "-", net, Ref(name))
        contents = self.equations[stock].contents if stock in self.equations else None
        element = Element(stock, "stock", net, self._unit(stock), self._initial(stock, 1))
        self.elements[stock] = replace(element, part_of=contents.stock) if contents else element
        if (stock in self.history.values or Ref(stock) in self.read) and _at_end(stock) not in self.elements:
            self._add(stock, "auxiliary", Ref(stock) + net)

    def _lowered(self, node: Expr, owner: str, is_whole: bool = True) -> Expr:
        """Lags become delays, and a lookup inside an expression an element of its own, as XMILE needs."""
        if isinstance(node, Ref):
            return Ref(self._delayed(node.name, node.lag))
        if isinstance(node, Call):
            return Call(node.function, tuple(self._lowered(part, owner, False) for part in node.arguments))
        if not isinstance(node, Lookup):
            return node
        lookup = replace(node, argument=self._lowered(node.argument, owner, False))
        if is_whole:
            return lookup
        name = f"profile({owner})"
        while name in self.elements:
            name += "'"
        self.elements[name] = Element(name, "auxiliary", lookup)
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
            self.elements[delay] = Element(delay, "delay", earlier, self._unit(name), self._initial(name, lag))
        return delay


def _at_end(stock: str) -> str:
    return f"at_end({stock})"
