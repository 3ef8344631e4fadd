"""A what-if model under construction."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace

import networkx as nx

from pmsd_assets.discovery.capacity.queues import Basis
from pmsd_assets.equations.equation import Equation, balance, flows_of, reads
from pmsd_assets.equations.expression import Expr, Number, Ref, rounded, substitute
from pmsd_assets.equations.history import History
from pmsd_assets.equations.syntax import parse
from pmsd_assets.sdlog.catalogue import kind_of

# The prefix of an equation as it was before a change replaced it.
EARLIER = "earlier."
# The prefix of an input's value in the baseline.
OF_BASELINE = "baseline."


@dataclass(frozen=True)
class Parameter:
    """A constant. The ranges of an answer cover its values from `low` to `high`.

    `unit` and `most`, the largest value that makes sense, serve the model files.
    """

    value: float
    basis: Basis
    meaning: str
    low: float
    high: float
    unit: str = ""
    most: float = math.inf


@dataclass
class Draft:
    """A model to which equations are still being added. Its methods change it in place.

    Attributes:
        history: The real values, which go on past today with the inputs' means. Its `split` is today.
        equations: By name.
        parameters: The constants among them, with their basis and range.
        results: The additions to report, with their units.
        levers: The variables that are offered for change, and can be ranked.
        aliases: For a name that stands for a lever: that lever, and the factor between their units.
        doubts: For a parameter that is uncertain, the bounds between which the doubting runs draw it.
        activity_levers: The levers on activities that have been added.
        hours_at_one: For such a lever, the working hours of the task or the wait while it is 1.
    """

    history: History
    equations: dict[str, Equation] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    results: dict[str, str] = field(default_factory=dict)
    levers: list[str] = field(default_factory=list)
    aliases: dict[str, tuple[str, float]] = field(default_factory=dict)
    doubts: dict[str, tuple[float, float]] = field(default_factory=dict)
    activity_levers: list[str] = field(default_factory=list)
    hours_at_one: dict[str, float] = field(default_factory=dict)

    def copy(self) -> "Draft":
        history = replace(self.history, values=dict(self.history.values), _filled={})
        collections = [getattr(self, own.name).copy() for own in fields(self) if own.name != "history"]
        return Draft(history, *collections)

    def scaled(self, lever: str, factor: str) -> "Draft":
        """A copy in which the lever is multiplied by a new constant of this name, which is 1."""
        scaled = self.copy()
        scaled.redefine(lever, Ref(factor) * Ref(scaled.set_aside(lever)))
        scaled.constant(factor, 1.0, "given", "")
        return scaled

    def define(self, name: str, expression: Expr, unit: str = "", initial: float | None = None) -> None:
        start = None if initial is None else Number(float(initial))
        self.equations[name] = Equation(name, expression, unit, initial=start)

    def constant(
        self, name: str, value: float, basis: Basis, meaning: str, unit: str = "", most: float = math.inf
    ) -> None:
        value = rounded(value)
        self.define(name, Number(value))
        self.parameters[name] = Parameter(value, basis, meaning, value, value, unit, most)

    def stock(self, name: str, inflows: list[str], outflows: list[str], initial: float, unit: str = "") -> None:
        self.define(name, balance(name, inflows, outflows), unit, initial)

    def write(self, texts: Mapping[str, str], rename: Callable[[str], str]) -> None:
        """Add equations from text. One that exists is replaced, and the texts can read it as `earlier.<name>`.

        Args:
            texts: Expressions by name, in short names.
            rename: From a short name to the model's.
        """
        former = {name: self.set_aside(rename(name)) for name in texts if rename(name) in self.equations}

        def renamed(ref: Ref) -> Expr:
            if ref.name.startswith(EARLIER):
                return Ref(former[ref.name.removeprefix(EARLIER)], ref.lag)
            return Ref(rename(ref.name), ref.lag)

        for name, text in texts.items():
            self.redefine(rename(name), substitute(parse(text), renamed))

    def set_aside(self, name: str) -> str:
        """Keep a variable's equation under a new name, and give that."""
        kept = EARLIER + name
        while kept in self.equations:
            kept = EARLIER + kept
        self.equations[kept] = Equation(kept, self.equations[name].expression, self.unit(name))
        return kept

    def redefine(self, name: str, expression: Expr) -> None:
        """Give a variable another expression. If it exists, it keeps its unit and its initial value."""
        if name in self.equations:
            self.equations[name] = replace(self.equations[name], expression=expression)
        else:
            self.define(name, expression)

    def unit(self, name: str) -> str:
        return self.equations[name].unit or kind_of(name).unit

    def is_stock(self, name: str) -> bool:
        return bool(flows_of(self.equations[name]))

    def graph(self) -> nx.DiGraph:
        """From each variable to those that read it, at any lag."""
        graph = nx.DiGraph()
        for name, equation in self.equations.items():
            graph.add_edges_from((ref.name, name) for ref in reads(equation))
        graph.add_nodes_from(self.equations)
        return graph

    def finished(self) -> list[Equation]:
        """The equations, ready to run.

        An equation may read `lag(x, 1)` of an `x` that the log lacks. That `x` then starts from its own first value,
        or from 0 if the first value depends on its past.
        """
        lagged: set[str] = set()
        for equation in self.equations.values():
            lagged.update(ref.name for ref in reads(equation) if ref.lag)
        without_past = {name for name in lagged if self._lacks_a_past(name)}
        circular = self._circular_at_start(with_past=lagged - without_past)

        equations = []
        for name, equation in self.equations.items():
            if name in without_past:
                initial = Number(0.0) if name in circular else Ref(name)
                equation = replace(equation, initial=initial)
            equations.append(equation)
        return equations

    def _lacks_a_past(self, name: str) -> bool:
        if name not in self.equations or name in self.history.values:
            return False
        equation = self.equations[name]
        return not (equation.contents or equation.initial)

    def _circular_at_start(self, with_past: set[str]) -> set[str]:
        """The variables whose first value depends on itself. Reading a known past breaks a circle."""
        graph = nx.DiGraph()
        for name, equation in self.equations.items():
            needed = [ref.name for ref in reads(equation) if not (ref.lag and ref.name in with_past)]
            graph.add_edges_from((source, name) for source in needed)
        circular = set(nx.nodes_with_selfloops(graph))
        for component in nx.strongly_connected_components(graph):
            if len(component) > 1:
                circular |= component
        return circular
