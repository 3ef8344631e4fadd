"""From PySD's syntax tree of a model to our equations. One unit of the model's time is one active step."""

import math
import re
from collections.abc import Callable
from functools import reduce
from numbers import Real
from typing import Any

from pmsd_assets.equations.equation import STEP_NUMBER, Equation, balance
from pmsd_assets.equations.expression import FUNCTIONS, Call, Expr, Lookup, Number, Ref, call
from pmsd_assets.errors import InputError, suggest

_TIME, _CONTROLS = Ref(STEP_NUMBER), ("initial_time", "final_time", "time_step", "saveper")
# The longest fixed delay, in steps, and the highest order of a smooth or a delay.
_LONGEST_DELAY = 100
# XIDZ and ZIDZ take a smaller divisor for 0.
_ZERO_DIVISOR = 1e-6
# STEP switches on in the step that is nearest to its start time.
_HALF_STEP = 0.5


def _when(condition: Expr, then: Expr | float = 1, otherwise: Expr | float = 0) -> Expr:
    return call("if", condition, then, otherwise)


def _is_true(value: Expr) -> Expr:
    return call(">", call("abs", value), 0)


def _pulse(start: Expr, width: Expr) -> Expr:
    return _when(call(">=", _TIME, start), _when(call("<", _TIME, start + call("max", width, 1))))


_CALLS: dict[str, Callable[..., Expr]] = {
    **{name: lambda *arguments, name=name: call(name, *arguments) for name in FUNCTIONS if name != "if"},
    "power": lambda x, y: call("^", x, y),
    "log": lambda x, base: call("ln", x) / call("ln", base),
    "log10": lambda x: call("ln", x) / math.log(10),
    "xidz": lambda x, y, otherwise: _when(call("<", call("abs", y), _ZERO_DIVISOR), otherwise, x / y),
    "zidz": lambda x, y: _when(call("<", call("abs", y), _ZERO_DIVISOR), 0, x / y),
    "step": lambda height, start: _when(call(">", _TIME + _HALF_STEP, start), height),
    "ramp": lambda slope, start, end: slope * call("max", 0, call("min", _TIME, end) - start),
    "xramp": lambda slope, start: slope * call("max", 0, _TIME - start),
    "pulse": _pulse,
    "xpulse": lambda start, size: size * _pulse(start, Number(1.0)),
}
_LOGIC: dict[str, Callable[[Expr, Expr], Expr]] = {
    "=": lambda x, y: _when(_is_true(x - y), 0, 1),
    "<>": lambda x, y: _when(_is_true(x - y)),
    ":AND:": lambda x, y: _when(_is_true(x * y)),
    ":OR:": lambda x, y: _when(_is_true(call("abs", x) + call("abs", y))),
}


def key_of(name: str) -> str:
    """Both formats ignore letter case, and take a space and an underscore for the same."""
    return re.sub(r"(\\n|[\s_])+", "_", name.strip().strip('"').lower())


class Translation:
    """Translates one model file. A node of PySD's class `XStructure` goes to the method `_x`.

    Args:
        file: The file's name, for error messages.
        elements: PySD's elements, by `key_of` their names.
        names: By the same key, each element's name in our model.
        inputs: Those of our names that take the log's values.
        known: Those of our names whose past the log holds.
    """

    def __init__(
        self, file: str, elements: dict[str, Any], names: dict[str, str], inputs: set[str], known: set[str]
    ) -> None:
        self.file, self.elements, self.names, self.inputs, self.known = file, elements, names, inputs, known
        self.trees = {key: element.components[0].ast for key, element in elements.items()}
        self.stocks = {key for key, tree in self.trees.items() if _kind(tree) == "Integ" and names[key] not in inputs}
        self.result: dict[str, Equation] = {}
        self.owner = ""

    def equations(self) -> list[Equation]:
        """The equations of the elements and of the helpers that they need. What is not supported raises InputError."""
        if self.trees.get("time_step", 1) != 1:
            remedy = "Set it to 1, and make the model's unit of time one step of the window."
            raise InputError(self.file, "its TIME STEP is not 1", remedy)
        for key, tree in self.trees.items():
            self.owner, name = key, self.names[key]
            if key in self.stocks:
                self._stock(name, tree)
            elif key not in _CONTROLS and name not in self.inputs and _kind(tree) != "Lookups":
                self.result[name] = Equation(name, self._expression(tree))
        return list(self.result.values())

    def _fault(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.file}, variable {self.elements[self.owner].name!r}", cause, remedy)

    def _unsupported(self, function: str) -> InputError:
        name = function.upper().replace("_", " ")
        remedy = "Write it with other functions, or map the variable to one in model.exogenous."
        return self._fault(f"the function {name} is not supported", remedy)

    def _helper(self, role: str) -> str:
        name = f"{self.names[self.owner]}.{role}"
        while name in self.result:
            name += "_"
        self.result[name] = Equation(name, Number(0.0))
        return name

    def _named(self, role: str, expression: Expr) -> Ref:
        name = self._helper(role)
        self.result[name] = Equation(name, expression)
        return Ref(name)

    def _stock(self, name: str, tree: Any) -> None:
        net, flows = self._expression(tree.flow), dict[str, int]()
        if tree.non_negative:
            net = call("max", net, 0 - Ref(name, 1))
        pending = [(net, 1)]
        while pending:
            node, sign = pending.pop()
            if isinstance(node, Call) and node.function in ("+", "-"):
                pending += [(node.arguments[1], sign if node.function == "+" else -sign), (node.arguments[0], sign)]
            elif isinstance(node, Ref) and not node.lag and node.name not in flows:
                flows[node.name] = sign
            else:
                flows[self._named("flow", node).name] = sign
        inflows, outflows = ([flow for flow, sign in flows.items() if sign == side] for side in (1, -1))
        initial = None if name in self.known else self._expression(tree.initial)
        self.result[name] = Equation(name, balance(name, inflows, outflows), initial=initial)

    def _expression(self, node: Any) -> Expr:
        if isinstance(node, Real) and math.isfinite(node):
            return Number(float(node))
        translate = getattr(self, f"_{_kind(node).lower()}", None) if _kind(node) else None
        if translate is None:
            words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _kind(node))
            raise self._unsupported(words) if words else self._fault("it has no equation", "Give it one.")
        return translate(node)

    def _reference(self, node: Any) -> Expr:
        key = key_of(node.reference)
        if key == "time":
            return _TIME
        if key in ("time_step", "dt", "saveper"):
            return Number(1.0)
        if key not in self.trees:
            raise self._fault(f"it reads {node.reference!r}, which the model lacks", suggest(key, self.trees))
        return self._expression(self.trees[key]) if key in _CONTROLS else Ref(self.names[key], int(key in self.stocks))

    def _arithmetic(self, node: Any) -> Expr:
        first, *others = map(self._expression, node.arguments)
        if node.operators == ["negative"]:
            return -1 * first
        if "%" in node.operators:
            raise self._unsupported("mod")
        return reduce(lambda left, pair: call(pair[0], left, pair[1]), zip(node.operators, others, strict=True), first)

    def _logic(self, node: Any) -> Expr:
        first, *others = map(self._expression, node.arguments)
        if not others:
            return _when(_is_true(first), 0, 1)
        for operator, other in zip(node.operators, others, strict=True):
            first = (
                _LOGIC[operator.upper()](first, other)
                if operator.upper() in _LOGIC
                else _when(call(operator, first, other))
            )
        return first

    def _call(self, node: Any) -> Expr:
        key = key_of(node.function.reference)
        if _kind(self.trees.get(key)) == "Lookups":
            return self._lookup(self._expression(node.arguments[0]), self.trees[key])
        if key not in (*_CALLS, "if_then_else"):
            raise self._unsupported(key.removesuffix("_xmile").replace("xpulse", "pulse"))
        arguments = list(map(self._expression, node.arguments))
        try:
            if key == "if_then_else":
                return _when(_condition(arguments[0]), *arguments[1:])
            if FUNCTIONS.get(key, len(arguments)) == len(arguments):
                return _CALLS[key](*arguments)
        except TypeError:
            pass
        raise self._fault(f"{key.upper()} does not take {len(arguments)} arguments", "Correct it.")

    def _game(self, node: Any) -> Expr:
        return self._expression(node.expression)

    def _inlinelookups(self, node: Any) -> Expr:
        return self._lookup(self._expression(node.argument), node.lookups)

    def _lookup(self, argument: Expr, table: Any) -> Expr:
        if table.type != "interpolate" or len(set(table.x)) < max(len(table.x), 2):
            raise self._fault("only lookups that interpolate between distinct points are supported", "Change its type.")
        return Lookup(argument, tuple(map(float, table.x)), tuple(map(float, table.y)))

    def _initial(self, node: Any) -> Expr:
        name = self._helper("initial")
        self.result[name] = Equation(name, Ref(name, 1), initial=self._expression(node.initial))
        return Ref(name, 1)

    def _smooth(self, node: Any) -> Expr:
        value, initial = self._expression(node.input), self._expression(node.initial)
        order = self._whole(node.order, "order")
        for _ in range(order):
            stage = self._helper("smoothed")
            change = self._named("change", (value - Ref(stage, 1)) / (self._expression(node.smooth_time) / order))
            self.result[stage] = Equation(stage, balance(stage, [change.name], []), initial=initial)
            value = Ref(stage, 1)
        return value

    _smoothn = _smooth

    def _delay(self, node: Any) -> Expr:
        flow, order = self._named("input", self._expression(node.input)), self._whole(node.order, "order")
        time = self._expression(node.delay_time) / order
        for _ in range(order):
            stage = self._helper("in_transit")
            onward, initial = self._named("output", Ref(stage, 1) / time), self._expression(node.initial) * time
            self.result[stage] = Equation(stage, balance(stage, [flow.name], [onward.name]), initial=initial)
            flow = onward
        return flow

    def _delayfixed(self, node: Any) -> Expr:
        name = self._helper("input")
        self.result[name] = Equation(name, self._expression(node.input), initial=self._expression(node.initial))
        return Ref(name, self._whole(node.delay_time, "delay"))

    def _whole(self, node: Any, role: str) -> int:
        for _ in self.trees:
            if _kind(node) == "Reference":
                node = self.trees.get(key_of(node.reference))
        if not isinstance(node, Real) or not 0 < float(node) <= _LONGEST_DELAY:
            raise self._fault(f"its {role} is not a constant of at most {_LONGEST_DELAY}", "Make it one.")
        return max(1, round(float(node)))


def _kind(node: Any) -> str:
    name = type(node).__name__
    return name.removesuffix("Structure") if name.endswith("Structure") else ""


def _condition(value: Expr) -> Expr:
    """A comparison that became a number is a comparison again."""
    if isinstance(value, Call) and value.function == "if" and value.arguments[1:] == (Number(1.0), Number(0.0)):
        return value.arguments[0]
    return _is_true(value)
