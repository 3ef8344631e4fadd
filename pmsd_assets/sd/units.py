"""Units that agree in every equation.

Our equations count in steps, so they add a flow to a stock, and their fitted coefficients hide units. A modeller's
tool checks units. Here every element gets one, such a coefficient gets a name, and constants of 1 do the rest.
"""

import operator
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import networkx as nx

from pmsd_assets.equations.expression import COMPARISONS, Call, Expr, Lookup, Number, Ref, nodes, references
from pmsd_assets.sd.stock_flow import COMPUTED, INPUTS, TIME, Element, Note

# By each basic unit, the constant that is 1 of it.
UNIT_CONSTANTS = {
    "step": "one_step",
    "cases": "one_case",
    "resources": "one_person",
    "hours": "one_hour",
    "days": "one_day",
    "weeks": "one_week",
    "events": "one_event",
    "money": "one_unit_of_money",
}
# As a unit is written: cases/resources/step, and not cases/step/resources.
_TIME_LAST = sorted(UNIT_CONSTANTS, key=lambda word: word == "step")
_OF_A_UNIT = Note("It only makes the units agree", "1 by definition.", INPUTS)
_SPELLINGS = {"steps": "step", "hour": "hours"}
# Their arguments have the unit of their result.
_ALIKE = ("+", "-", "min", "max", "abs", "if")
# A loop through stocks without a unit passes one on by a stock in each round.
_ROUNDS = 3


@dataclass(frozen=True)
class Unit:
    """The power of each basic unit, in the order of `UNIT_CONSTANTS`."""

    powers: tuple[int, ...] = (0,) * len(UNIT_CONSTANTS)

    @classmethod
    def parse(cls, text: str) -> "Unit":
        """From text such as `cases/resources/step`."""
        powers = dict.fromkeys(UNIT_CONSTANTS, 0)
        for divides, word in re.findall(r"(/?)([a-z]+)", text):
            powers[_SPELLINGS.get(word, word)] += -1 if divides else 1
        return cls(tuple(powers.values()))

    def __mul__(self, other: "Unit") -> "Unit":
        return Unit(tuple(map(operator.add, self.powers, other.powers)))

    def __truediv__(self, other: "Unit") -> "Unit":
        return Unit(tuple(map(operator.sub, self.powers, other.powers)))

    def root(self) -> "Unit":
        """The square root; no unit if a power is odd."""
        if any(power % 2 for power in self.powers):
            return NO_UNIT
        return Unit(tuple(power // 2 for power in self.powers))

    def above_the_line(self) -> list[str]:
        """The basic units that multiply, each as often as its power. Time comes last."""
        powers = dict(zip(UNIT_CONSTANTS, self.powers, strict=True))
        return [word for word in _TIME_LAST for _ in range(powers[word])]

    def below_the_line(self) -> list[str]:
        """Those that divide, likewise."""
        return (NO_UNIT / self).above_the_line()

    def __str__(self) -> str:
        if self == NO_UNIT:
            return ""
        numerator = "*".join(self.above_the_line()) or "1"
        return "/".join([numerator, *self.below_the_line()])


NO_UNIT = Unit()
_STEP = Unit.parse("step")


def with_agreeing_units(elements: Sequence[Element]) -> tuple[Element, ...]:
    """The same numbers, from equations that pass a check of units.

    Args:
        elements: A model, in which only some elements state a unit.

    Returns:
        Each element with its unit, and then the constants and the named coefficients that this takes.
    """
    return _Agreement(elements).result()


class _Agreement:
    """Finds the units, and fits each equation to them.

    Attributes:
        units: By name. A number or a table that is not in it yet takes the unit that its first reader needs.
        ones: By basic unit, the name of the constant that is 1 of it.
        owner: The element whose equation is being fitted.
    """

    def __init__(self, elements: Sequence[Element]) -> None:
        self.elements = {element.name: element for element in elements}
        self.owner = elements[0]
        self.ones = {word: self._free(name, unless=Number(1.0)) for word, name in UNIT_CONSTANTS.items()}
        self.units = {TIME: _STEP}
        self.units |= {element.name: Unit.parse(element.unit) for element in elements if element.unit}
        self.units |= {name: Unit.parse(word) for word, name in self.ones.items()}
        self.order = _causes_first(elements)
        self._infer()

    def result(self) -> tuple[Element, ...]:
        # Readers go first, so that they can settle the unit of a number that they read.
        for element in reversed(self.order):
            if element.kind != "stock":
                self.owner = element
                wanted = self.units.setdefault(element.name, NO_UNIT)
                self.elements[element.name] = replace(element, expression=self._fitted(element.expression, wanted))
        return tuple(replace(element, unit=str(self.units[name])) for name, element in self.elements.items())

    def _infer(self) -> None:
        """Pass the stated units on: from flows to their stocks, and from causes to their effects."""
        stated = dict(self.units)
        groups = _joined_stocks(self.order)
        unstated = [element for element in self.order if element.name not in stated and element.kind != "stock"]
        for _ in range(_ROUNDS):
            for stocks, flows in groups:
                known = [stated[name] for name in stocks if name in stated]
                known += [self.units[name] * _STEP for name in flows if name in self.units]
                if known:
                    self.units |= dict.fromkeys(stocks, known[0])
            for element in unstated:
                if unit := self._own(element.expression):
                    self.units[element.name] = unit
        for stocks, flows in groups:
            unit = self.units.get(stocks[0], NO_UNIT)
            self.units |= dict.fromkeys(stocks, unit)
            self.units |= dict.fromkeys(flows, unit / _STEP)

    def _own(self, node: Expr) -> Unit | None:
        """The unit that an expression has as it stands; None for what suits any."""
        if isinstance(node, Ref):
            return self.units.get(node.name)
        if not isinstance(node, Call):
            return None
        if node.function == "if":
            _condition, *branches = node.arguments
            return self._first_unit(branches)
        if node.function in _ALIKE:
            return self._first_unit(node.arguments)
        if node.function in ("*", "/"):
            if not any(isinstance(part, Ref) for part in nodes(node)):
                return None
            left, right = map(self._own_or_no_unit, node.arguments)
            return left * right if node.function == "*" else left / right
        if node.function == "sqrt":
            return self._own_or_no_unit(node.arguments[0]).root()
        return NO_UNIT

    def _own_or_no_unit(self, node: Expr) -> Unit:
        return self._own(node) or NO_UNIT

    def _first_unit(self, parts: Iterable[Expr]) -> Unit | None:
        for part in parts:
            if unit := self._own(part):
                return unit
        return None

    def _fitted(self, node: Expr, wanted: Unit) -> Expr:
        """The same value in the wanted unit."""
        if isinstance(node, Ref):
            own = self.units.setdefault(node.name, wanted)
            return self._converted(node, wanted / own)
        if isinstance(node, Lookup):
            return replace(node, argument=self._fitted(node.argument, NO_UNIT))
        if not isinstance(node, Call):
            return node
        if node.function in ("*", "/"):
            return self._product(node, wanted)
        if node.function in _ALIKE:
            of_arguments = wanted
            missing = NO_UNIT
        elif node.function in COMPARISONS:
            of_arguments = self._first_unit(node.arguments) or NO_UNIT
            missing = NO_UNIT
        else:
            # A root's argument has the square of its unit. Any other function has no unit, and takes none.
            own = self._own_or_no_unit(node)
            of_arguments = own * own
            missing = wanted / own
        arguments = tuple(self._fitted(argument, of_arguments) for argument in node.arguments)
        return self._converted(Call(node.function, arguments), missing)

    def _product(self, node: Call, wanted: Unit) -> Expr:
        """In `hours = 0.3 * cases`, the 0.3 gets a name and the unit hours/cases."""
        missing = wanted / (self._own(node) or wanted)
        factors = list(node.arguments)
        units = [self._own_or_no_unit(factor) for factor in factors]
        missing_words = {*missing.above_the_line(), *missing.below_the_line()}
        if node.function == "*" and missing_words - {"step"}:
            for side, factor in enumerate(factors):
                if carrier := self._carrier(factor, other=factors[1 - side]):
                    factors[side] = carrier
                    units[side] = missing
                    missing = NO_UNIT
                    break
        fitted_factors = tuple(map(self._fitted, factors, units))
        return self._converted(Call(node.function, fitted_factors), missing)

    def _carrier(self, factor: Expr, other: Expr) -> Expr | None:
        """What can take the unit that a product lacks: a table, or a fitted coefficient, which gets a name for it."""
        if isinstance(factor, Ref) and factor.name not in self.units:
            is_a_table = isinstance(self.elements[factor.name].expression, Lookup)
            return factor if is_a_table else None
        owner = self.owner
        is_fitted = isinstance(factor, Number) and abs(factor.value) != 1 and owner.note.origin != COMPUTED
        if not is_fitted:
            return None
        if isinstance(other, Ref):
            name = self._free(f"{owner.name} per {other.name}")
        else:
            name = self._free(f"scale({owner.name})")
        note = Note(f"A coefficient of {owner.name}", owner.note.origin, owner.note.view)
        self.elements[name] = Element(name, "auxiliary", factor, note=note)
        return Ref(name)

    def _converted(self, node: Expr, missing: Unit) -> Expr:
        """If cases/step are missing, x becomes `x * one_case / one_step`."""
        if missing == NO_UNIT:
            return node
        for word in missing.above_the_line():
            node = node * self._one(word)
        for word in missing.below_the_line():
            node = node / self._one(word)
        return node

    def _one(self, word: str) -> Ref:
        """The constant that is 1 of a basic unit. It joins the model when it is first read."""
        name = self.ones[word]
        if name not in self.elements:
            self.elements[name] = Element(name, "auxiliary", Number(1.0), note=_OF_A_UNIT)
        return Ref(name)

    def _free(self, name: str, unless: Expr | None = None) -> str:
        """A name that no element has, `unless` one with this expression."""
        while name in self.elements and self.elements[name].expression != unless:
            name += "'"
        return name


def _causes_first(elements: Sequence[Element]) -> list[Element]:
    by_name = {element.name: element for element in elements}
    needs = {}
    for element in elements:
        # A stock or a delay is known at a step's start, whatever it reads.
        causes = [] if element.initial else references(element.expression)
        needs[element.name] = [ref.name for ref in causes]
    return [by_name[name] for name in TopologicalSorter(needs).static_order() if name != TIME]


def _joined_stocks(elements: Sequence[Element]) -> list[tuple[list[str], list[str]]]:
    """Stocks that pipes join must share a unit. For each such group, its stocks and its flows."""
    pipes = nx.Graph()
    for flow in elements:
        pipes.add_edges_from((flow.name, stock) for stock in (flow.from_stock, flow.to_stock) if stock)
    position = {element.name: number for number, element in enumerate(elements)}
    all_stocks = {element.name for element in elements if element.kind == "stock"}
    groups = []
    for joined in nx.connected_components(pipes):
        names = sorted(joined, key=lambda name: position[name])
        stocks = [name for name in names if name in all_stocks]
        flows = [name for name in names if name not in all_stocks]
        groups.append((stocks, flows))
    return groups
