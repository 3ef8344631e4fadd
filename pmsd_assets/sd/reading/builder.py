"""From a file's variables to our equations, whose step is one time step of the file."""

import inspect
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import networkx as nx

from pmsd_assets.equations.engine import DivergenceError, Run
from pmsd_assets.equations.equation import STEP_NUMBER, Equation, balance
from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, call, nodes, references, substitute, total
from pmsd_assets.equations.history import NOISE, History
from pmsd_assets.equations.initial_values import value_before
from pmsd_assets.equations.substeps import variable_behind
from pmsd_assets.equations.syntax import LONGEST_LAG
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.sd.reading import functions, memory
from pmsd_assets.sd.reading.source import (
    CONTROLS,
    DT,
    SAVE_EVERY,
    START,
    STOP,
    RefusalError,
    Source,
    Variable,
    unsupported,
)

_XMILE_WORDS = {"dt": Ref(DT), "starttime": Ref(START), "stoptime": Ref(STOP), "pi": Number(math.pi)}
_WORDS_OF_BOTH: dict[str, Expr] = {key: Ref(role) for key, role in CONTROLS.items()}
# A stock is below 0, or a flow cut, beyond this.
_ROUNDING = 1e-9
_LARGEST_ARGUMENT = 150


@dataclass(frozen=True)
class Setting:
    """How a file is to run.

    Attributes:
        names: By key, each variable's name in our model.
        history: The values that the model does not compute.
        start: The time of step 0; None for the file's own.
        dt: The time step; None for the file's own.
        inputs: The keys of the variables whose values the history gives.
        factors: By key, a variable's value in our model over that in the file, where they differ.
        has_substeps: Whether the equations will be `written_out`, so that a stock's flows must be amounts.
        seed: Joins the seeds of the file's random functions.
    """

    names: Mapping[str, str]
    history: History
    start: float | None = None
    dt: float | None = None
    inputs: frozenset[str] = frozenset()
    factors: Mapping[str, float] = field(default_factory=dict)
    has_substeps: bool = False
    seed: int = 0


class Builder:
    """One pass over a file. Its methods add equations.

    Attributes:
        equations: By name.
        owners: For each of them, the key of the variable that it comes from.
        at_start: For an ACTIVE INITIAL, the value that initial values see.
        guards: The error to raise if a helper of this name is ever above 0.
    """

    def __init__(self, source: Source, setting: Setting, sketch: "Builder | None" = None) -> None:
        self.source, self.setting, self.sketch, self.owner = source, setting, sketch, ""
        self.equations: dict[str, Equation] = {}
        self.owners: dict[str, str] = {}
        self.at_start: dict[str, Expr] = {}
        self.guards: dict[str, InputError] = {}
        self.asked: dict[tuple[str, int], Expr] = {}
        self.file_dt = sketch.clock[DT] if sketch else 1.0
        self.dt = setting.dt or self.file_dt
        start = setting.start if setting.start is not None else sketch.clock[START] if sketch else None
        self.time = Ref(START) + Ref(STEP_NUMBER) if start is None else _time(start, self.dt)
        self.stocks = {key for key, v in source.variables.items() if v.initial and key not in setting.inputs}
        self._functions, self._remembering = _functions_of(source)
        self._amounts = {Ref(setting.names[key]) for key in setting.factors}
        self._taken = set(setting.names.values())
        self._translate()

    def _translate(self) -> None:
        named = {role: Variable(role.strip("<>"), expression) for role, expression in self.source.clock.items()}
        for key, variable in (named | self.source.variables).items():
            self.owner, name = key, self.setting.names.get(key, key)
            try:
                if key in self.stocks and variable.initial:
                    self.stock(name, self.expression(variable.expression), self.expression(variable.initial))
                elif key not in self.setting.inputs:
                    self.define(name, _times(self.setting.factors.get(key, 1), self.expression(variable.expression)))
            except RefusalError as refusal:
                raise refusal.of(self.source.file, variable.name) from None
            except (ArithmeticError, ValueError) as error:
                if isinstance(error, InputError):
                    raise
                beyond = RefusalError("a time or an order in it is too large, or no number", "Give it a real size.")
                raise beyond.of(self.source.file, variable.name) from None
            except RecursionError:
                too_long = RefusalError("its equation is too long", "Split it.")
                raise too_long.of(self.source.file, variable.name) from None
        for key in sorted(key for key in self.stocks if self.source.variables[key].is_never_negative):
            self.owner = key
            self._limit_outflows(self.source.variables[key])
        self._use_initial_forms()

    def helper(self, role: str) -> str:
        """A free name, which is taken from now on."""
        name = f"{self.setting.names.get(self.owner, self.owner)}.{role}"
        while name in self.equations or name in self._taken:
            name += "_"
        return self.define(name, Number(0.0)).name

    def define(self, name: str, expression: Expr, initial: Expr | None = None) -> Ref:
        self.equations[name] = Equation(name, expression, initial=initial)
        self.owners.setdefault(name, self.owner)
        return Ref(name)

    def named(self, role: str, expression: Expr, initial: Expr | None = None) -> Ref:
        return self.define(self.helper(role), expression, initial)

    def stock(self, name: str, net: Expr, initial: Expr) -> None:
        """A stock whose flows are the terms of its net flow. One that the log has starts from the real level."""
        flows, pending = dict[str, int](), [(net, 1)]
        while pending:
            node, sign = pending.pop()
            if isinstance(node, Call) and node.function in ("+", "-"):
                pending += [(node.arguments[1], sign if node.function == "+" else -sign), (node.arguments[0], sign)]
            elif node != Number(0.0) or not (flows or pending):
                moved = _times(self.dt, node)
                is_plain = isinstance(moved, Ref) and not moved.lag and moved.name not in flows
                is_plain &= not self.setting.has_substeps or moved in self._amounts
                flows[moved.name if isinstance(moved, Ref) and is_plain else self.named("flow", moved).name] = sign
        inflows, outflows = ([flow for flow, sign in flows.items() if sign == side] for side in (1, -1))
        self.define(name, balance(name, inflows, outflows), None if name in self.setting.history.values else initial)

    def earlier(self, value: Expr, steps: int, initial: Expr) -> Expr:
        while steps:
            lag = min(steps, LONGEST_LAG)
            value, steps = Ref(self.named("input", value, initial).name, lag), steps - lag
        return value

    def value_at_start(self, expression: Expr, stand_in: float) -> float:
        """A sketch has the stand-in, and keeps the question."""
        asked = self._asked(expression)
        return self.sketch.start_value(asked) if self.sketch else stand_in

    def is_constant(self, expression: Expr) -> bool:
        asked = self._asked(expression)
        return not self.sketch or not any(ref.lag or ref.name in self.sketch.varying for ref in references(asked))

    def _asked(self, expression: Expr) -> Expr:
        """The same argument as the sketch had it, since helpers may have other names there."""
        place = self.owner, sum(owner == self.owner for owner, _ in self.asked)
        self.asked[place] = expression
        return self.sketch.asked.get(place, expression) if self.sketch else expression

    def start_value(self, expression: Expr) -> float:
        try:
            asked = Equation("", self._initial_form(expression))
            return value_before(self.equations | {"": asked}, self.setting.history, 0, Ref(""))
        except (ArithmeticError, ValueError):
            raise RefusalError("a value that it needs at the start cannot be computed") from None

    @cached_property
    def clock(self) -> dict[str, float]:
        values = {}
        for role in (START, DT, STOP, SAVE_EVERY):
            try:
                values[role] = self.start_value(Ref(role))
                if not math.isfinite(values[role]) or (role in (DT, SAVE_EVERY) and values[role] <= 0):
                    raise RefusalError(f"it is {values[role]:g}")
            except RefusalError as refusal:
                raise refusal.of(self.source.file, role.strip("<>").upper()) from None
        return values

    @cached_property
    def varying(self) -> set[str]:
        """The names whose value can change during a run."""
        graph = nx.DiGraph((ref.name, e.name) for e in self.equations.values() for ref in references(e.expression))
        moving = {name for name in graph if name not in self.equations}
        moving |= {e.name for e in self.equations.values() if any(ref.lag for ref in references(e.expression))}
        return moving | {later for name in moving for later in nx.descendants(graph, name)}

    def expression(self, node: Expr) -> Expr:
        if isinstance(node, Ref):
            return self._reference(node.name)
        if isinstance(node, Lookup):
            return replace(node, argument=self.expression(node.argument))
        return self._call(node.function, node.arguments) if isinstance(node, Call) else node

    def _reference(self, key: str) -> Expr:
        if key == "time":
            return self.time
        if key in (DT, "time_step") and self.setting.dt and (key == DT or self.source.is_from_vensim):
            return Number(self.dt)
        if key in self.source.variables or key in self.source.clock:
            value = Ref(self.setting.names.get(key, key), int(key in self.stocks))
            return _times(1 / self.setting.factors.get(key, 1), value)
        words = _WORDS_OF_BOTH | ({} if self.source.is_vensim else _XMILE_WORDS | {"self": Ref(self.owner)})
        if key in words:
            return self.expression(words[key])
        if key in self.source.tables:
            raise RefusalError(f"it reads the table {key!r} without an argument")
        raise RefusalError(f"it reads {key!r}, which the model lacks", suggest(key, self.source.variables))

    def _call(self, key: str, arguments: tuple[Expr, ...]) -> Expr:
        if key == "lookup" and len(arguments) == 2 and isinstance(arguments[0], Ref):
            key, arguments = arguments[0].name, arguments[1:]
        if key in self.source.tables and len(arguments) == 1:
            return self.source.tables[key].at(self.expression(arguments[0]))
        spelled = key.upper().replace("_", " ")
        if not (function := self._functions.get(key) or self._remembering.get(key)):
            remedy = "Write it with other functions, or map the variable to one in model.exogenous."
            raise unsupported(f"the function {spelled}", remedy)
        try:
            inspect.signature(function).bind(self, *arguments)
        except TypeError:
            raise RefusalError(f"{spelled} does not take {len(arguments)} arguments") from None
        first = self if key in self._remembering else functions.Context(self.time, self.dt, self._draw)
        return function(first, *(self._shortened(self.expression(a)) for a in arguments))

    def _shortened(self, argument: Expr) -> Expr:
        """A function may repeat an argument, so a large one gets a name. Nested calls would grow without end."""
        return self.named("term", argument) if sum(1 for _ in nodes(argument)) > _LARGEST_ARGUMENT else argument

    def _draw(self, seed: Expr) -> Expr:
        name = self.helper("draw")
        stream = f"{self.owner} {name.rpartition('.')[2]} {seed} {self.setting.seed}"
        return self.define(name, Ref(f"{NOISE}{zlib.crc32(stream.encode())}"))

    def _limit_outflows(self, stock: Variable) -> None:
        """Each outflow gets no more than the stock and its inflows hold after the outflows before it."""
        name, file = self.setting.names[self.owner], self.source.file
        graph = nx.DiGraph(
            (r.name, e.name) for e in self.equations.values() for r in references(e.expression) if not r.lag
        )
        outflows = [self.setting.names[key] for key in stock.outflows if key not in self.setting.inputs]
        after = {later for flow in outflows if flow in graph for later in nx.descendants(graph, flow)} | set(outflows)
        # An inflow that follows from an outflow within the step cannot also decide it.
        counted = [key for key in stock.inflows if self.setting.names[key] not in after]
        left = total([Ref(name, 1) / self.dt, *map(self._reference, counted)])
        for key in stock.outflows:
            if key not in self.setting.inputs:
                flow, factor = self.setting.names[key], self.setting.factors.get(key, 1)
                wanted = self.named("wanted", self.equations[flow].expression)
                self.define(flow, call("min", wanted, _times(factor, call("max", left, 0))))
                if len(counted) < len(stock.inflows):
                    refusal = unsupported("a non-negative stock that runs empty while its outflow drives its inflow")
                    self.guards[self.named("cut", wanted - Ref(flow)).name] = refusal.of(file, stock.name)
            left = left - self._reference(key)
        refusal = unsupported("a non-negative stock that a negative inflow or start takes below 0")
        self.guards[self.named("shortfall", 0 - Ref(name, 1)).name] = refusal.of(file, stock.name)

    def _use_initial_forms(self) -> None:
        for name, equation in list(self.equations.items()):
            if equation.initial:
                self.owner = self.owners[name]
                self.equations[name] = replace(equation, initial=self._initial_form(equation.initial))

    def _initial_form(self, expression: Expr) -> Expr:
        """The expression with every ACTIVE INITIAL that it reads, however indirectly, at its initial value."""
        if not self.at_start:
            return expression
        forms: dict[Ref, Expr] = {}

        def with_forms(own: Expr) -> Expr:
            return substitute(own, lambda ref: forms.get(ref, ref))

        at_start = {"": expression}
        reads = nx.DiGraph({"": []})
        pending = [""]
        while pending:
            name = pending.pop()
            needed = [ref.name for ref in references(at_start[name]) if not ref.lag and ref.name in self.equations]
            pending += [other for other in dict.fromkeys(needed) if other not in at_start]
            at_start |= {other: self.at_start.get(other, self.equations[other].expression) for other in needed}
            reads.add_edges_from((name, other) for other in needed)
        # Each name comes after all that it reads, and the expression itself last.
        for name in list(nx.dfs_postorder_nodes(reads, ""))[:-1]:
            form = with_forms(at_start[name])
            if form != self.equations[name].expression:
                forms[Ref(name)] = self._shortened(form)
        return with_forms(expression)

    def level_at_start(self, stock: str) -> float:
        return value_before(self.equations, self.setting.history, 0, Ref(stock, 1))

    def spelled(self, name: str) -> str:
        """The file's name for the variable that an equation comes from."""
        key = self.owners.get(variable_behind(name), name)
        return self.source.variables[key].name if key in self.source.variables else key.strip("<>").upper()

    def explained(self, error: DivergenceError, when: str) -> InputError:
        remedy = "Guard its divisions and logarithms, and check that its initial value does not depend on itself."
        return RefusalError(f"it has no finite value {when}", remedy).of(self.source.file, self.spelled(error.variable))

    def check_guards(self, values: Run) -> None:
        for name, error in self.guards.items():
            stock = self.setting.names[self.owners[name]]
            if name in values and values[name].max() > _ROUNDING * (1 + abs(values[stock]).max()):
                raise error


def _functions_of(source: Source) -> tuple[dict[str, functions.Function], dict[str, functions.Function]]:
    if source.is_vensim:
        return functions.VENSIM, memory.VENSIM
    return (
        (functions.XMILE_FROM_VENSIM, memory.XMILE_FROM_VENSIM)
        if source.is_from_vensim
        else (functions.XMILE, memory.XMILE)
    )


def _time(start: float, dt: float) -> Expr:
    """Three tenths are 0.3 if they are divided, and not quite if they are multiplied."""
    elapsed = Ref(STEP_NUMBER) / (1 / dt) if dt < 1 and (1 / dt).is_integer() else _times(dt, Ref(STEP_NUMBER))
    return elapsed + start if start else elapsed


def _times(factor: float, value: Expr) -> Expr:
    """A factor that undoes the one in front leaves the value as it was."""
    match value:
        case Call("*", (Number(first), rest)) if math.isclose(factor * first, 1, rel_tol=1e-12):
            return rest
    return value if factor == 1 else factor * value
