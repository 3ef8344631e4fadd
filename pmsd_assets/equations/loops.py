"""The feedback loops of a model, and a quick way to step through one.

A stock and its outflow read each other's past, so they must be worked out step by step. That is done by a small Python
function, written for the loop. Its text holds only names of our own, such as `v0[t] = v0[t - 1] * c0[t]`: no name or
number of the user's ever gets into it.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from graphlib import TopologicalSorter
from typing import Any

import networkx as nx

from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.evaluation import ON_ARRAYS, ON_NUMBERS
from pmsd_assets.equations.expression import Call, Expr, Lookup, Ref

# Each variable with all that its equation reads.
_Structure = tuple[tuple[str, tuple[Ref, ...]], ...]
_INFIX = ("+", "-", "*")
# A search tries many models, but few structures and few shapes of loop.
_REMEMBERED = 256


@dataclass(frozen=True)
class Group:
    """Equations that must be worked out together: one alone, or all of a feedback loop in the order of a step."""

    equations: list[Equation]
    is_loop: bool


def groups_of(equations: Sequence[Equation]) -> list[Group]:
    """Each group after those that it reads. An algebraic loop raises CycleError."""
    by_name = {equation.name: equation for equation in equations}
    structure = tuple((name, equation.references) for name, equation in by_name.items())
    return [Group([by_name[name] for name in names], is_loop) for names, is_loop in _ordered(structure)]


@lru_cache(_REMEMBERED)
def _ordered(structure: _Structure) -> list[tuple[list[str], bool]]:
    reads = dict(structure)
    graph = nx.DiGraph()
    graph.add_nodes_from(reads)
    for name, refs in structure:
        graph.add_edges_from((ref.name, name) for ref in refs if ref.name in reads)
    components = nx.condensation(graph)
    ordered = []
    for number in nx.topological_sort(components):
        members = sorted(components.nodes[number]["members"])
        same_step = {}
        for name in members:
            same_step[name] = [ref.name for ref in reads[name] if not ref.lag and ref.name in members]
        is_loop = len(members) > 1 or graph.has_edge(members[0], members[0])
        ordered.append((list(TopologicalSorter(same_step).static_order()), is_loop))
    return ordered


class Program:
    """A loop's equations as a Python function.

    Args:
        equations: The loop, in the order of a step.
        on_arrays: Whether each value is an array with an entry per run.

    Attributes:
        known: The parts of the expressions that do not depend on the loop. They can be worked out beforehand.
    """

    def __init__(self, equations: Sequence[Equation], on_arrays: bool) -> None:
        self._positions = {equation.name: position for position, equation in enumerate(equations)}
        self._on_arrays = on_arrays
        self._helpers: list[Any] = []
        self.known: list[Expr] = []
        self._formulas = [self._text_of(equation.expression) for equation in equations]

    def step_through(self, steps: range, columns: list[list[Any]], known: list[list[Any]]) -> None:
        """Work the loop out, step by step.

        In the function's text, `v0` is the first column, `c0` the first known part, and `h0` the first helper.

        Args:
            steps: The positions to fill in.
            columns: Per equation, its value in each step. They are changed in place.
            known: Per part in `self.known`, its value in each step.
        """
        parameters = [
            *(f"v{number}" for number in range(len(columns))),
            *(f"c{number}" for number in range(len(known))),
            *(f"h{number}" for number in range(len(self._helpers))),
        ]
        lines = [f"def step_through(steps, {', '.join(parameters)}):", "  for t in steps:"]
        lines += [f"    v{number}[t] = {formula}" for number, formula in enumerate(self._formulas)]
        _function_of("\n".join(lines))(steps, *columns, *known, *self._helpers)

    def _text_of(self, node: Expr) -> str:
        if not _reads_any(node, self._positions):
            self.known.append(node)
            return f"c{len(self.known) - 1}[t]"
        if isinstance(node, Ref):
            step = f"t - {node.lag:d}" if node.lag else "t"
            return f"v{self._positions[node.name]}[{step}]"
        if isinstance(node, Lookup):
            return self._call("lookup", [self._text_of(node.argument), self._helper(node.xs), self._helper(node.ys)])
        assert isinstance(node, Call)
        arguments = [self._text_of(argument) for argument in node.arguments]
        if node.function in _INFIX:
            return f"({arguments[0]} {node.function} {arguments[1]})"
        if node.function == "if" and not self._on_arrays:
            return f"({arguments[1]} if {arguments[0]} else {arguments[2]})"
        return self._call(node.function, arguments)

    def _call(self, function: str, arguments: list[str]) -> str:
        operations = ON_ARRAYS if self._on_arrays else ON_NUMBERS
        return f"{self._helper(operations[function])}({', '.join(arguments)})"

    def _helper(self, value: Any) -> str:
        self._helpers.append(value)
        return f"h{len(self._helpers) - 1}"


def _reads_any(node: Expr, names: Collection[str]) -> bool:
    if isinstance(node, Ref):
        return node.name in names
    if isinstance(node, Lookup):
        return _reads_any(node.argument, names)
    return isinstance(node, Call) and any(_reads_any(argument, names) for argument in node.arguments)


@lru_cache(_REMEMBERED)
def _function_of(source: str) -> Callable[..., None]:
    defined: dict[str, Any] = {"__builtins__": {}}
    exec(source, defined)
    return defined["step_through"]
