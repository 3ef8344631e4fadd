"""Units that agree in every equation.

Our equations count in steps, so they add a flow to a stock, and their fitted coefficients hide units. A modeller's
tool checks units. Here every element gets one, such a coefficient gets a name, and constants of 1 do the rest.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import networkx as nx

from pmsd_assets.equations.expression import COMPARISONS, Call, Expr, Lookup, Number, Ref, references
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
        return Unit(tuple(a + b for a, b in zip(self.powers, other.powers, strict=True)))

    def __truediv__(self, other: "Unit") -> "Unit":
        return Unit(tuple(a - b for a, b in zip(self.powers, other.powers, strict=True)))

    def root(self) -> "Unit":
        """The square root; no unit if a power is odd."""
        return NO_UNIT if any(power % 2 for power in self.powers) else Unit(tuple(p // 2 for p in self.powers))

    def words(self, sign: int) -> list[str]:
        """The basic units above the line (1) or below it (-1), each as often as its power. Time comes last."""
        pairs = sorted(zip(UNIT_CONSTANTS, self.powers, strict=True), key=lambda pair: pair[0] == "step")
        return [word for word, power in pairs for _ in range(sign * power)]

    def __str__(self) -> str:
        return "/".join(["*".join(self.words(1)) or "1", *self.words(-1)]) if any(self.powers) else ""


NO_UNIT, _STEP = Unit(), Unit.parse("step")


def with_agreeing_units(elements: Sequence[Element]) -> tuple[Element, ...]:
    """The same numbers, from equations that pass a check of units. The constants that this takes are added."""
    return _Agreement(elements).result()


class _Agreement:
    """Finds the units, and fits each equation to them.

    Attributes:
        units: By name. A number or a table that is not in it yet takes the unit that its first reader needs.
    """

    def __init__(self, elements: Sequence[Element]) -> None:
        self.elements, self.owner = {element.name: element for element in elements}, elements[0]
        self.units = {TIME: _STEP} | {e.name: Unit.parse(e.unit) for e in elements if e.unit}
        self.ones = {word: self._free(name, Number(1.0)) for word, name in UNIT_CONSTANTS.items()}
        self.units |= {name: Unit.parse(word) for word, name in self.ones.items()}
        self.order = _causes_first(elements)
        self._infer()

    def result(self) -> tuple[Element, ...]:
        for element in reversed(self.order):
            if element.kind != "stock":
                self.owner, wanted = element, self.units.setdefault(element.name, NO_UNIT)
                self.elements[element.name] = replace(element, expression=self._fitted(element.expression, wanted))
        return tuple(replace(element, unit=str(self.units[name])) for name, element in self.elements.items())

    def _infer(self) -> None:
        given, groups = dict(self.units), _joined_stocks(self.order)
        for _ in range(_ROUNDS):
            for stocks, flows in groups:
                known = [given[name] for name in stocks if name in given]
                known += [self.units[name] * _STEP for name in flows if name in self.units]
                if known:
                    self.units |= dict.fromkeys(stocks, known[0])
            for element in self.order:
                if element.name not in given and element.kind != "stock" and (unit := self._own(element.expression)):
                    self.units[element.name] = unit
        for stocks, flows in groups:
            unit = self.units.get(stocks[0], NO_UNIT)
            self.units |= dict.fromkeys(stocks, unit) | dict.fromkeys(flows, unit / _STEP)

    def _own(self, node: Expr) -> Unit | None:
        """The unit that an expression has as it stands; None for what suits any."""
        if isinstance(node, Ref):
            return self.units.get(node.name)
        if not isinstance(node, Call):
            return None
        if node.function in _ALIKE:
            return self._first_unit(node.arguments[node.function == "if" :])
        if node.function in ("*", "/"):
            left, right = (self._own(part) or NO_UNIT for part in node.arguments)
            return (left * right if node.function == "*" else left / right) if references(node) else None
        return (self._own(node.arguments[0]) or NO_UNIT).root() if node.function == "sqrt" else NO_UNIT

    def _first_unit(self, parts: Iterable[Expr]) -> Unit | None:
        return next(filter(None, map(self._own, parts)), None)

    def _fitted(self, node: Expr, wanted: Unit) -> Expr:
        if isinstance(node, Ref):
            return self._converted(node, wanted / self.units.setdefault(node.name, wanted))
        if isinstance(node, Lookup):
            return replace(node, argument=self._fitted(node.argument, NO_UNIT))
        if not isinstance(node, Call):
            return node
        if node.function in (*_ALIKE, *COMPARISONS):
            unit = (self._first_unit(node.arguments) or NO_UNIT) if node.function in COMPARISONS else wanted
            return Call(node.function, tuple(self._fitted(part, unit) for part in node.arguments))
        if node.function in ("*", "/"):
            return self._product(node, wanted)
        own = self._own(node) or NO_UNIT
        return self._converted(
            Call(node.function, tuple(self._fitted(a, own * own) for a in node.arguments)), wanted / own
        )

    def _product(self, node: Call, wanted: Unit) -> Expr:
        missing, units = wanted / (self._own(node) or wanted), [self._own(part) or NO_UNIT for part in node.arguments]
        parts = list(node.arguments)
        if node.function == "*" and {*missing.words(1), *missing.words(-1)} - {"step"}:
            for side, part in enumerate(parts):
                if carrier := self._carrier(part, parts[1 - side]):
                    parts[side], units[side], missing = carrier, missing, NO_UNIT
                    break
        return self._converted(Call(node.function, tuple(map(self._fitted, parts, units))), missing)

    def _carrier(self, factor: Expr, other: Expr) -> Expr | None:
        """What can take the unit that a product lacks: a table, or a fitted coefficient, which gets a name for it."""
        if isinstance(factor, Ref) and factor.name not in self.units:
            return factor if isinstance(self.elements[factor.name].expression, Lookup) else None
        if not isinstance(factor, Number) or abs(factor.value) == 1 or self.owner.note.origin == COMPUTED:
            return None
        name = self._free(
            f"{self.owner.name} per {other.name}" if isinstance(other, Ref) else f"scale({self.owner.name})"
        )
        note = Note(f"A coefficient of {self.owner.name}", self.owner.note.origin, self.owner.note.view)
        self.elements[name] = Element(name, "auxiliary", factor, note=note)
        return Ref(name)

    def _converted(self, node: Expr, missing: Unit) -> Expr:
        for operator, sign in (("*", 1), ("/", -1)):
            for word in missing.words(sign):
                name = self.ones[word]
                self.elements.setdefault(name, Element(name, "auxiliary", Number(1.0), note=_OF_A_UNIT))
                node = Call(operator, (node, Ref(name)))
        return node

    def _free(self, name: str, unless: Expr | None = None) -> str:
        """A name that no element has, `unless` one with this expression."""
        while name in self.elements and self.elements[name].expression != unless:
            name += "'"
        return name


def _causes_first(elements: Sequence[Element]) -> list[Element]:
    by_name = {element.name: element for element in elements}
    needs = {e.name: [] if e.initial else [ref.name for ref in references(e.expression)] for e in elements}
    return [by_name[name] for name in TopologicalSorter(needs).static_order() if name != TIME]


def _joined_stocks(elements: Sequence[Element]) -> list[tuple[list[str], list[str]]]:
    """Stocks that pipes join must share a unit. For each such group, its stocks and its flows."""
    graph = nx.Graph((e.name, stock) for e in elements for stock in (e.from_stock, e.to_stock) if stock)
    position = {element.name: number for number, element in enumerate(elements)}
    stocks = {element.name for element in elements if element.kind == "stock"}
    return [
        (sorted(group & stocks, key=position.__getitem__), sorted(group - stocks, key=position.__getitem__))
        for group in nx.connected_components(graph)
    ]
