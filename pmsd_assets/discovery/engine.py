"""Runs equations step by step. Choosing a model takes thousands of runs, too many to translate for PySD."""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pmsd_assets.discovery.equation import Equation, in_order
from pmsd_assets.discovery.expression import Call, Expr, Lookup, Number, Ref, references
from pmsd_assets.discovery.history import History

Run = dict[str, np.ndarray]
Columns = Mapping[str, list[float]]
_OPERATIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "min": min,
    "max": max,
    "exp": math.exp,
    "ln": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
}


class DivergenceError(ArithmeticError):
    """An equation has no finite value in some step."""

    def __init__(self, variable: str, step: int) -> None:
        super().__init__(f"{variable} has no finite value in step {step}")
        self.variable, self.step = variable, step


def run(equations: Sequence[Equation], history: History, origin: int, stop: int, given: Run | None = None) -> Run:
    """Run free from the real state at `origin` up to `stop`.

    A variable without an equation takes its values from `given`, or else from the history.
    """
    ordered = in_order(equations)
    own = {equation.name: equation for equation in ordered}
    refs = [ref for equation in ordered for ref in references(equation.expression)]
    past = max((ref.lag for ref in refs), default=0)
    columns = {}
    for name in {*own, *(ref.name for ref in refs)}:
        before, ahead = [math.nan] * past, [math.nan] * (stop - origin)
        if name in history.values:
            before = [history.value(name, step) for step in range(origin - past, origin)]
        elif contents := own[name].contents if name in own else None:
            before = [history.held(contents, origin)] * past
        if name not in own:
            ahead = (given[name] if given and name in given else history.filled(name)[origin:stop]).tolist()
        columns[name] = before + ahead
    program = [(e.name, columns[e.name], compiled(e.expression, columns)) for e in ordered]
    for step in range(past, past + stop - origin):
        for name, column, value_at in program:
            try:
                column[step] = value_at(step)
            except (ArithmeticError, ValueError):
                raise DivergenceError(name, origin + step - past) from None
    result = {name: np.array(columns[name][past:]) for name in own}
    for name, series in result.items():
        if not np.isfinite(series).all():
            raise DivergenceError(name, origin + int(np.isfinite(series).argmin()))
    return result


def compiled(node: Expr, columns: Columns) -> Callable[[int], float]:
    """A function from a position in the columns to the expression's value there."""
    if isinstance(node, Number):
        value = node.value
        return lambda _: value
    if isinstance(node, Ref):
        column, lag = columns[node.name], node.lag
        return (lambda step: column[step - lag]) if lag else column.__getitem__
    if isinstance(node, Lookup):
        argument, xs, ys = compiled(node.argument, columns), node.xs, node.ys
        return lambda step: _interpolated(argument(step), xs, ys)
    assert isinstance(node, Call)
    first, *others = (compiled(argument, columns) for argument in node.arguments)
    if node.function == "if":
        return lambda step: others[0](step) if first(step) else others[1](step)
    operation = _OPERATIONS[node.function]
    if not others:
        return lambda step: operation(first(step))
    second = others[0]
    return lambda step: operation(first(step), second(step))


def _interpolated(x: float, xs: tuple[float, ...], ys: tuple[float, ...]) -> float:
    above = bisect_right(xs, x)
    if above in (0, len(xs)):
        return ys[-1] if above else ys[0]
    below = above - 1
    return ys[below] + (ys[above] - ys[below]) * (x - xs[below]) / (xs[above] - xs[below])
