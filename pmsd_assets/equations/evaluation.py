"""The value of an expression: for plain numbers, or for whole arrays at once."""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref

# By the name of an operator or a function, what carries it out. `lookup` takes a value and a table's points.
Operations = Mapping[str, Callable[..., Any]]


def _interpolated(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    above = bisect_right(xs, x)
    if above == 0:
        return ys[0]
    if above == len(xs):
        return ys[-1]
    below = above - 1
    rise = ys[above] - ys[below]
    return ys[below] + rise * (x - xs[below]) / (xs[above] - xs[below])


def _as_number(comparison: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """NumPy would add two truths up to one."""
    return lambda left, right: comparison(left, right) * 1.0


_ARITHMETIC: Operations = {"+": operator.add, "-": operator.sub, "*": operator.mul, "abs": abs}
_COMPARISONS: Operations = {
    "<": _as_number(operator.lt),
    "<=": _as_number(operator.le),
    ">": _as_number(operator.gt),
    ">=": _as_number(operator.ge),
}
# These raise ArithmeticError or ValueError where there is no value.
ON_NUMBERS: Operations = {
    **_ARITHMETIC,
    **_COMPARISONS,
    "/": operator.truediv,
    "^": math.pow,
    "min": min,
    "max": max,
    "exp": math.exp,
    "ln": math.log,
    "sqrt": math.sqrt,
    "floor": lambda x: float(math.floor(x)),
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "lookup": _interpolated,
}
# These give NaN or infinity there, or raise as `np.errstate` says.
ON_ARRAYS: Operations = {
    **_ARITHMETIC,
    **_COMPARISONS,
    **{name: getattr(np, name) for name in ("exp", "sqrt", "floor", "sin", "cos", "tan", "arcsin", "arccos", "arctan")},
    "/": np.divide,
    "^": np.float_power,
    "min": np.minimum,
    "max": np.maximum,
    "ln": np.log,
    "if": np.where,
    "lookup": np.interp,
}


def evaluated(node: Expr, value_of: Callable[[Ref], Any], operations: Operations = ON_NUMBERS) -> Any:
    """The value of an expression.

    Args:
        node: The expression.
        value_of: Gives the value of each variable that it reads.
        operations: `ON_NUMBERS` or `ON_ARRAYS`. On numbers, `if` works out only the branch that it takes.
    """
    if isinstance(node, Ref):
        return value_of(node)
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Lookup):
        argument = evaluated(node.argument, value_of, operations)
        return operations["lookup"](argument, node.xs, node.ys)
    assert isinstance(node, Call)
    if node.function == "if" and operations is ON_NUMBERS:
        condition, if_true, if_false = node.arguments
        taken = if_true if evaluated(condition, value_of) else if_false
        return evaluated(taken, value_of)
    arguments = [evaluated(argument, value_of, operations) for argument in node.arguments]
    return operations[node.function](*arguments)


def constant_value(node: Expr) -> float:
    """The value of an expression that reads no variable."""
    no_variables: dict[Ref, float] = {}
    return float(evaluated(node, no_variables.__getitem__))
