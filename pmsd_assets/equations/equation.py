"""Equations, their order, and their table."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import pandas as pd

from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, call, nodes, references
from pmsd_assets.equations.syntax import parse, to_text
from pmsd_assets.frames import rows_of, typed_table
from pmsd_assets.sdlog.catalogue import DAY_OF_YEAR, HOLIDAY

CALENDAR_SLOT = "calendar_slot"
STEP_NUMBER = "step_number"
# What an equation can read of its step. The slot is its place in the week.
CLOCKS = (CALENDAR_SLOT, DAY_OF_YEAR, HOLIDAY, STEP_NUMBER)
_COLUMNS = {
    "name": "str",
    "expression": "str",
    "variable": "str",
    "family": "str",
    "unit": "str",
    "holds": "str",
    "share": "float64",
    "age_from": "Int64",
    "age_to": "Int64",
    "initial": "str",
}


@dataclass(frozen=True)
class Contents:
    """Which real cases a helper stock stands for, so that it can start from the real state at any step.

    It holds `share` of the cases in `stock` that entered `age_from` to just under `age_to` steps ago.
    """

    stock: str
    share: float = 1.0
    age_from: int | None = None
    age_to: int | None = None


@dataclass(frozen=True)
class Equation:
    """The value of `name` in a step. Names that the SD-log lacks are helpers, and state their unit.

    A helper whose past is read has `contents`, or else an `initial` value for the steps before a run.
    """

    name: str
    expression: Expr
    unit: str = ""
    contents: Contents | None = None
    initial: Expr | None = None

    @cached_property
    def references(self) -> tuple[Ref, ...]:
        """The distinct variables and lags that its expression reads."""
        return tuple(references(self.expression))


@dataclass(frozen=True)
class Block:
    """The equations that one candidate gives for one variable."""

    variable: str
    family: str
    equations: tuple[Equation, ...]


def equations_of(blocks: Iterable[Block]) -> list[Equation]:
    return [equation for block in blocks for equation in block.equations]


def reads(equation: Equation) -> list[Ref]:
    """The references in an equation's expression and in its initial value."""
    if equation.initial is None:
        return list(equation.references)
    return [*equation.references, *references(equation.initial)]


def balance(stock: str, inflows: Iterable[str], outflows: Iterable[str]) -> Expr:
    """A stock's equation: its level a step ago, plus the inflows, minus the outflows."""
    expression: Expr = Ref(stock, 1)
    for sign, flows in (("+", inflows), ("-", outflows)):
        for flow in flows:
            expression = call(sign, expression, Ref(flow))
    return expression


def flows_of(equation: Equation) -> dict[str, int] | None:
    """The sign of each flow (1 in, -1 out) if the equation is a stock's `balance`, and otherwise None."""
    flows = {}
    node = equation.expression
    while isinstance(node, Call) and node.function in ("+", "-"):
        flow = node.arguments[1]
        if not isinstance(flow, Ref) or flow.lag or flow.name in flows:
            return None
        flows[flow.name] = 1 if node.function == "+" else -1
        node = node.arguments[0]
    if not flows or node != Ref(equation.name, 1):
        return None
    # The tree was read from its last term to its first.
    return dict(reversed(flows.items()))


def parameter_count(equations: Iterable[Equation]) -> int:
    """The measure of simplicity: one for each equation, number and calendar profile."""
    count = 0
    for equation in equations:
        parameters = [node for node in nodes(equation.expression) if isinstance(node, Number | Lookup)]
        count += 1 + len(parameters)
    return count


def downstream_of(names: Iterable[str], equations: Iterable[Equation], within_a_step: bool = False) -> set[str]:
    """Some variables, and all that read them, however indirectly.

    Args:
        names: The variables to start from.
        equations: The model.
        within_a_step: Whether to leave out the links that have a lag.
    """
    readers = defaultdict(list)
    for equation in equations:
        for ref in equation.references:
            if not (within_a_step and ref.lag):
                readers[ref.name].append(equation.name)
    reached = set()
    pending = list(names)
    while pending:
        name = pending.pop()
        if name not in reached:
            reached.add(name)
            pending += readers[name]
    return reached


def in_order(equations: Sequence[Equation]) -> list[Equation]:
    """Each equation after those whose same-step value it needs. An algebraic loop raises CycleError."""
    by_name = {equation.name: equation for equation in equations}
    needs = {}
    for name, equation in by_name.items():
        needs[name] = [ref.name for ref in equation.references if not ref.lag and ref.name in by_name]
    return [by_name[name] for name in TopologicalSorter(needs).static_order()]


def algebraic_loop(equations: Sequence[Equation]) -> list[str]:
    """Variables that need each other within one step; empty if there are none.

    Args:
        equations: The model.

    Returns:
        The names along one loop, with the first repeated at the end.
    """
    try:
        in_order(equations)
    except CycleError as error:
        return list(error.args[1])
    return []


def to_table(blocks: Iterable[Block]) -> pd.DataFrame:
    """The equations in the form in which they are stored.

    Args:
        blocks: The chosen equations of each variable.

    Returns:
        A row per equation, with its expression and initial value as text. `variable` and `family` are its
        block's; `holds`, `share`, `age_from` and `age_to` are its `Contents`.
    """
    rows = []
    for block in blocks:
        for equation in block.equations:
            text = to_text(equation.expression)
            contents = astuple(equation.contents) if equation.contents else (None,) * len(fields(Contents))
            initial = equation.initial and to_text(equation.initial)
            rows.append((equation.name, text, block.variable, block.family, equation.unit or None, *contents, initial))
    return typed_table(rows, _COLUMNS)


def from_table(table: pd.DataFrame) -> list[Equation]:
    """Read stored equations back.

    Args:
        table: A table as `to_table` gives it.

    Returns:
        An equation per row, in the table's order.
    """
    equations = []
    rows = rows_of(table, ["name", "expression", "unit", "holds", "share", "age_from", "age_to", "initial"])
    for name, text, unit, holds, share, age_from, age_to, initial in rows:
        equation = Equation(
            name,
            parse(text, f"the equation of {name}"),
            unit or "",
            Contents(holds, share, age_from, age_to) if holds else None,
            initial and parse(initial, f"the initial value of {name}"),
        )
        equations.append(equation)
    return equations
