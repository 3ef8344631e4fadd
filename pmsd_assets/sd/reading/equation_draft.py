"""The equations of a file while they are being written, and what can be asked of them.

`Builder` fills a draft with the file's variables, and the functions in `memory` add their stocks to it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx

from pmsd_assets.equations.equation import Equation, balance, downstream_of
from pmsd_assets.equations.expression import Call, Expr, Number, Ref, nodes, references, substitute
from pmsd_assets.equations.history import History
from pmsd_assets.equations.initial_values import value_before
from pmsd_assets.equations.syntax import LONGEST_LAG
from pmsd_assets.sd.reading.source import DT, SAVE_EVERY, START, STOP, RefusalError, Source

# In nodes of its tree. A larger argument gets a name.
_LARGEST_ARGUMENT = 150
# The name of an expression that is only asked about. No variable has it.
_ASKED = ""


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


class EquationDraft:
    """A growing set of equations, whose step is one time step.

    Attributes:
        sketch: An earlier draft of the same file, which knows the values at the start. None for the first.
        owner: The key of the variable whose equations are being added.
        equations: By name.
        owners: For each of them, the key of the variable that it comes from.
        at_start: For an ACTIVE INITIAL, the value that initial values see.
        asked: The expressions that were asked about, by their owner and the number of its question.
        file_dt: The file's own time step, in its unit of time.
        dt: The time step of these equations, likewise.
    """

    def __init__(self, source: Source, setting: Setting, sketch: "EquationDraft | None" = None) -> None:
        self.source = source
        self.setting = setting
        self.sketch = sketch
        self.owner = ""
        self.equations: dict[str, Equation] = {}
        self.owners: dict[str, str] = {}
        self.at_start: dict[str, Expr] = {}
        self.asked: dict[tuple[str, int], Expr] = {}
        self.file_dt: float = sketch.clock[DT] if sketch else 1.0
        self.dt = setting.dt or self.file_dt
        self._amounts = {Ref(setting.names[key]) for key in setting.factors}
        self._taken = set(setting.names.values())

    def helper(self, role: str) -> str:
        """A free name for a helper of the owner, such as `orders.smoothed`. It is taken from now on."""
        owner_name = self.setting.names.get(self.owner, self.owner)
        name = f"{owner_name}.{role}"
        while name in self.equations or name in self._taken:
            name += "_"
        self.define(name, Number(0.0))
        return name

    def define(self, name: str, expression: Expr, initial: Expr | None = None) -> Ref:
        """Add or replace an equation. `initial` is its value before the first step."""
        self.equations[name] = Equation(name, expression, initial=initial)
        self.owners.setdefault(name, self.owner)
        return Ref(name)

    def named(self, role: str, expression: Expr, initial: Expr | None = None) -> Ref:
        """Define a new `helper`."""
        return self.define(self.helper(role), expression, initial)

    def shortened(self, argument: Expr) -> Expr:
        """A function may repeat an argument, so a large one gets a name. Nested calls would grow without end."""
        size = sum(1 for _ in nodes(argument))
        if size > _LARGEST_ARGUMENT:
            return self.named("term", argument)
        return argument

    def stock(self, name: str, net: Expr, initial: Expr) -> None:
        """Add a stock.

        Args:
            name: Its name in our model.
            net: Its net flow, per unit of the file's time. Each term becomes a flow.
            initial: Its level at the start. A stock that the log has starts from the real level instead.
        """
        terms = [(term, sign) for term, sign in _signed_terms(net) if term != Number(0.0)]
        if not terms:
            # Without a flow, its equation would not be known for a stock's.
            terms = list(_signed_terms(net))[-1:]
        signs: dict[str, int] = {}
        for term, sign in terms:
            flow = self._flow_name(times(self.dt, term), taken=signs)
            signs[flow] = sign
        inflows = [flow for flow, sign in signs.items() if sign > 0]
        outflows = [flow for flow, sign in signs.items() if sign < 0]
        is_logged = name in self.setting.history.values
        self.define(name, balance(name, inflows, outflows), None if is_logged else initial)

    def _flow_name(self, moved: Expr, taken: Mapping[str, int]) -> str:
        """The variable that holds what moves in a step: one that is there already, or else a new helper."""
        can_be_summed = not self.setting.has_substeps or moved in self._amounts
        if isinstance(moved, Ref) and not moved.lag and moved.name not in taken and can_be_summed:
            return moved.name
        return self.named("flow", moved).name

    def earlier(self, value: Expr, steps: int, initial: Expr) -> Expr:
        """What `value` was `steps` time steps ago, or `initial` if that is before the start."""
        while steps:
            lag = min(steps, LONGEST_LAG)
            kept = self.named("input", value, initial)
            value = Ref(kept.name, lag)
            steps -= lag
        return value

    def value_at_start(self, expression: Expr, stand_in: float) -> float:
        """The expression's first value, as the sketch computes it. The first draft makes do with `stand_in`."""
        asked = self._as_sketched(expression)
        if self.sketch is None:
            return stand_in
        return self.sketch.start_value(asked)

    def is_constant(self, expression: Expr) -> bool:
        """Whether the expression keeps its value through a run. The first draft takes that on trust."""
        asked = self._as_sketched(expression)
        if self.sketch is None:
            return True
        return not any(ref.lag or ref.name in self.sketch.varying for ref in references(asked))

    def _as_sketched(self, expression: Expr) -> Expr:
        """The same argument as the sketch had it, since helpers may have other names there."""
        earlier_questions = sum(owner == self.owner for owner, _ in self.asked)
        place = (self.owner, earlier_questions)
        self.asked[place] = expression
        if self.sketch is None:
            return expression
        return self.sketch.asked.get(place, expression)

    def start_value(self, expression: Expr) -> float:
        """The expression's first value by this draft's own equations, which must be complete."""
        try:
            asked = Equation(_ASKED, self.initial_form(expression))
            equations = self.equations | {_ASKED: asked}
            return value_before(equations, self.setting.history, 0, Ref(_ASKED))
        except (ArithmeticError, ValueError):
            raise RefusalError("a value that it needs at the start cannot be computed") from None

    @cached_property
    def clock(self) -> dict[str, float]:
        """The first values of `START`, `DT`, `STOP` and `SAVE_EVERY`, in the file's unit of time."""
        values = {}
        for role in (START, DT, STOP, SAVE_EVERY):
            try:
                value = self.start_value(Ref(role))
                is_interval = role in (DT, SAVE_EVERY)
                if not math.isfinite(value) or (is_interval and value <= 0):
                    raise RefusalError(f"it is {value:g}")
            except RefusalError as refusal:
                raise refusal.of(self.source.file, role.strip("<>").upper()) from None
            values[role] = value
        return values

    @cached_property
    def varying(self) -> set[str]:
        """The names whose value can change during a run: inputs, what reads the past, and all that follows."""
        moving = set()
        for equation in self.equations.values():
            for ref in equation.references:
                if ref.name not in self.equations:
                    moving.add(ref.name)
                if ref.lag:
                    moving.add(equation.name)
        return downstream_of(moving, self.equations.values())

    def initial_form(self, expression: Expr) -> Expr:
        """The expression with every ACTIVE INITIAL that it reads, however indirectly, at its initial value."""
        if not self.at_start:
            return expression
        forms: dict[Ref, Expr] = {}

        def with_forms(own: Expr) -> Expr:
            return substitute(own, lambda ref: forms.get(ref, ref))

        for name in self._needed_at_start(expression):
            form = with_forms(self._expression_at_start(name))
            if form != self.equations[name].expression:
                forms[Ref(name)] = self.shortened(form)
        return with_forms(expression)

    def _expression_at_start(self, name: str) -> Expr:
        return self.at_start.get(name, self.equations[name].expression)

    def _needed_at_start(self, expression: Expr) -> list[str]:
        """The variables that the expression needs within the first step, each after all that it reads."""
        reads = nx.DiGraph({_ASKED: []})
        pending = [(_ASKED, expression)]
        while pending:
            reader, own = pending.pop()
            for ref in references(own):
                if ref.lag or ref.name not in self.equations:
                    continue
                if ref.name not in reads:
                    pending.append((ref.name, self._expression_at_start(ref.name)))
                reads.add_edge(reader, ref.name)
        *needed, _the_expression_itself = nx.dfs_postorder_nodes(reads, _ASKED)
        return needed


def _signed_terms(net: Expr) -> Iterator[tuple[Expr, int]]:
    """From left to right: `a - (b - c)` gives a with 1, b with -1 and c with 1."""
    pending = [(net, 1)]
    while pending:
        node, sign = pending.pop()
        if isinstance(node, Call) and node.function in ("+", "-"):
            left, right = node.arguments
            right_sign = sign if node.function == "+" else -sign
            pending.append((right, right_sign))
            pending.append((left, sign))
        else:
            yield node, sign


def times(factor: float, value: Expr) -> Expr:
    """The product, kept short: 1 times x is x, and so is 4 times 0.25 * x."""
    match value:
        case Call("*", (Number(first), rest)) if math.isclose(factor * first, 1, rel_tol=1e-12):
            return rest
    if factor == 1:
        return value
    return factor * value
