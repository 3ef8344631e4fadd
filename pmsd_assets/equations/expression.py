"""Expression trees. Fitting builds them; the simulator runs them; every file format prints them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

_SIGNIFICANT_DIGITS = 6


class Expr:
    """Arithmetic on expressions and plain numbers builds larger expressions."""

    def __add__(self, other: "Expr | float") -> "Expr":
        return call("+", self, other)

    def __sub__(self, other: "Expr | float") -> "Expr":
        return call("-", self, other)

    def __rsub__(self, other: float) -> "Expr":
        return call("-", other, self)

    def __mul__(self, other: "Expr | float") -> "Expr":
        return call("*", self, other)

    def __rmul__(self, other: float) -> "Expr":
        return call("*", other, self)

    def __truediv__(self, other: "Expr | float") -> "Expr":
        return call("/", self, other)


@dataclass(frozen=True)
class Number(Expr):
    value: float


@dataclass(frozen=True)
class Ref(Expr):
    """A variable's value `lag` steps ago. A stock's value is that at the step's end."""

    name: str
    lag: int = 0


@dataclass(frozen=True)
class Call(Expr):
    """An operator or a function of `FUNCTIONS`."""

    function: str
    arguments: tuple[Expr, ...]


@dataclass(frozen=True)
class Lookup(Expr):
    """Linear between the points, and level beyond the ends."""

    argument: Expr
    xs: tuple[float, ...]
    ys: tuple[float, ...]


# By name, the number of arguments.
FUNCTIONS = {"min": 2, "max": 2, "exp": 1, "ln": 1, "sqrt": 1, "abs": 1, "floor": 1, "if": 3}
FUNCTIONS |= dict.fromkeys(("sin", "cos", "tan", "arcsin", "arccos", "arctan"), 1)
COMPARISONS = ("<", "<=", ">", ">=")


def call(function: str, *arguments: Expr | float) -> Expr:
    """An operator or a function applied to its arguments. Plain numbers become `Number`s."""
    return Call(function, tuple(map(_as_expression, arguments)))


def _as_expression(value: Expr | float) -> Expr:
    if isinstance(value, Expr):
        return value
    return Number(float(value))


def rounded(value: float) -> float:
    """A fitted number, short enough to read."""
    # Adding 0 turns -0.0 into 0.0.
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}") + 0.0


def clamp(value: Expr, low: Expr | float, high: Expr | float) -> Expr:
    return call("max", low, call("min", high, value))


def total(terms: Iterable[Expr]) -> Expr:
    """The sum of the terms from left to right, or 0 if there are none."""
    result = None
    for term in terms:
        result = term if result is None else result + term
    return Number(0.0) if result is None else result


def weighted_sum(first: Expr | None, terms: Iterable[tuple[float, Expr]]) -> Expr:
    """`first` plus each coefficient times its term, with minus signs where they read best."""
    for coefficient, term in terms:
        if coefficient == 0:
            continue
        if first is None:
            first = float(coefficient) * term
        else:
            sign = "+" if coefficient > 0 else "-"
            first = call(sign, first, abs(float(coefficient)) * term)
    return Number(0.0) if first is None else first


def nodes(expression: Expr) -> Iterator[Expr]:
    """Every node of the tree, parents first and from left to right."""
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.arguments))
        elif isinstance(node, Lookup):
            pending.append(node.argument)


def references(expression: Expr) -> list[Ref]:
    """The distinct variables and lags that an expression reads, in their order of appearance."""
    return list(dict.fromkeys(node for node in nodes(expression) if isinstance(node, Ref)))


def substitute(expression: Expr, replacement: Callable[[Ref], Expr]) -> Expr:
    """A copy of the expression in which each reference is what `replacement` gives for it."""
    if isinstance(expression, Ref):
        return replacement(expression)
    if isinstance(expression, Call):
        arguments = tuple(substitute(argument, replacement) for argument in expression.arguments)
        return Call(expression.function, arguments)
    if isinstance(expression, Lookup):
        return replace(expression, argument=substitute(expression.argument, replacement))
    return expression
