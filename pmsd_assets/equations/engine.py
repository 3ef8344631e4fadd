"""Runs equations step by step. Choosing a model takes thousands of runs, too many to translate for PySD."""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pmsd_assets.equations.equation import Equation, in_order
from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, references, substitute
from pmsd_assets.equations.history import NOISE, History

# By variable, a value per step; in an ensemble, an array of steps by runs.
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
    "floor": lambda x: float(math.floor(x)),
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
}
_ON_ARRAYS: dict[str, Callable[..., Any]] = _OPERATIONS | {
    "/": np.divide,
    "^": np.float_power,
    "min": np.minimum,
    "max": np.maximum,
    "exp": np.exp,
    "ln": np.log,
    **{name: getattr(np, name) for name in ("sqrt", "floor", "sin", "cos", "tan", "arcsin", "arccos", "arctan")},
}


class DivergenceError(ArithmeticError):
    """An equation has no finite value in some step."""

    def __init__(self, variable: str, step: int) -> None:
        super().__init__(f"{variable} has no finite value in step {step}")
        self.variable, self.step = variable, step


def run(equations: Sequence[Equation], history: History, origin: int, stop: int, given: Run | None = None) -> Run:
    """Run the equations free: from the real state at `origin`, each step builds on the simulated ones before it.

    Args:
        equations: The model, in any order and with no algebraic loop.
        history: The real values, which give the starting state and the inputs.
        origin: The number of the first step to simulate.
        stop: The number of the step after the last.
        given: Values from `origin` to `stop` for variables without an equation, in place of the history's.

    Returns:
        For each equation, `stop - origin` values.

    Raises:
        DivergenceError: If an equation has no finite value in some step.
    """
    defined = {equation.name for equation in equations}
    inputs = {name: values for name, values in (given or {}).items() if name not in defined}
    columns, past = _stepped(equations, history, origin, stop, inputs, compiled)
    return _finite({e.name: np.array(columns[e.name][past:]) for e in equations}, origin)


def run_many(equations: Sequence[Equation], history: History, origin: int, stop: int, given: Run, runs: int) -> Run:
    """As `run`, for all the runs of an ensemble at once.

    Args:
        equations: The model, in any order and with no algebraic loop.
        history: The real values, which give the starting state and the inputs.
        origin: The number of the first step to simulate.
        stop: The number of the step after the last.
        given: Arrays of steps by runs. Unlike in `run`, they take the place of a variable's equation.
        runs: The size of the ensemble.

    Returns:
        For each equation and each input, an array of shape `(stop - origin, runs)`.

    Raises:
        DivergenceError: If an equation has no finite value in some step of some run.
    """
    with np.errstate(all="ignore"):
        columns, past = _stepped(equations, history, origin, stop, given, partial(compiled, arrays=True))
    result = {}
    for name in list(columns):
        values = columns.pop(name)[past:]
        if any(isinstance(value, np.ndarray) and value.ndim for value in values):
            result[name] = np.empty((len(values), runs))
            for step, value in enumerate(values):
                result[name][step] = value
        else:
            result[name] = np.array(values, float)[:, None]
    _finite(result, origin)
    return {name: v if v.shape[1] == runs else np.broadcast_to(v, (len(v), runs)) for name, v in result.items()}


def value_before(equations: Mapping[str, Equation], history: History, origin: int, ref: Ref) -> float:
    """A value as a run from `origin` starts: in that step if there is no lag, and otherwise before it."""
    return compiled(expression_before(equations, history, origin, ref), {})(0)


def expression_before(
    equations: Mapping[str, Equation], history: History, origin: int, ref: Ref, free: Collection[str] = ()
) -> Expr:
    """The `value_before` as an expression that reads nothing but the `free` constants.

    A chain of equations may be of any length, so it is followed with a stack of our own.

    Raises:
        ValueError: The value depends on itself.
    """
    known: dict[Ref, Expr] = {}
    begun = set()
    pending = [ref]
    while pending:
        current = pending[-1]
        equation = equations.get(current.name)
        expression = equation and (equation.initial if current.lag else equation.expression)
        if current in known:
            pending.pop()
        elif current.name in free:
            known[current] = Ref(current.name)
        elif not expression:
            known[current] = Number(_given_before(current, equation, history, origin))
        elif missing := [needed for needed in references(expression) if needed not in known]:
            if current in begun:
                raise ValueError(f"{current.name} depends on itself")
            begun.add(current)
            pending += missing
        else:
            value = substitute(expression, known.__getitem__)
            known[current] = value if free and references(value) else Number(compiled(value, {})(0))
    return known[ref]


def _given_before(ref: Ref, equation: Equation | None, history: History, origin: int) -> float:
    """A value that no expression gives: the real one, or what a stage of a chain holds."""
    if ref.name in history.values or ref.name.startswith(NOISE):
        return history.value(ref.name, origin - ref.lag)
    if equation and equation.contents:
        return history.held(equation.contents, origin)
    return math.nan


def _stepped(
    equations: Sequence[Equation], history: History, origin: int, stop: int, given: Run, compile_: Callable[..., Any]
) -> tuple[dict[str, list[Any]], int]:
    """Every variable's values, and how many of them lie before the origin."""
    by_name = {equation.name: equation for equation in in_order(equations)}
    refs = {ref for equation in equations for ref in references(equation.expression)}
    past = max((ref.lag for ref in refs), default=0)
    deepest = {ref.name: ref.lag for ref in sorted(refs, key=lambda ref: ref.lag)}
    columns = {}
    for name in dict.fromkeys([*by_name, *sorted(deepest)]):
        depth = deepest.get(name, 0)
        ahead = [math.nan] * (stop - origin)
        try:
            before = [value_before(by_name, history, origin, Ref(name, lag)) for lag in range(depth, 0, -1)]
        except (ArithmeticError, ValueError):
            raise DivergenceError(name, origin) from None
        if name in given or name not in by_name:
            values = given[name] if name in given else history.filled(name)[origin:stop]
            ahead = values.tolist() if values.ndim == 1 else list(values)
        columns[name] = [math.nan] * (past - depth) + before + ahead
    program = [
        (name, columns[name], compile_(e.expression, columns)) for name, e in by_name.items() if name not in given
    ]
    for step in range(past, past + stop - origin):
        for name, column, value_at in program:
            try:
                column[step] = value_at(step)
            except (ArithmeticError, ValueError):
                raise DivergenceError(name, origin + step - past) from None
    return columns, past


def _finite(result: Run, origin: int) -> Run:
    """The result, unless a value is not finite: then the earliest such value raises DivergenceError."""
    broken = [
        (int(np.argwhere(~np.isfinite(series))[0, 0]), position, name)
        for position, (name, series) in enumerate(result.items())
        if not np.isfinite(series).all()
    ]
    if broken:
        step, _, name = min(broken)
        raise DivergenceError(name, origin + step)
    return result


def compiled(node: Expr, columns: Columns, arrays: bool = False) -> Callable[[int], Any]:
    """Turn an expression into a function, so that its tree is walked only once.

    Args:
        node: The expression.
        columns: The values of every variable that it reads. The function sees later changes to these lists.
        arrays: Whether a value may be an array with one entry per run.

    Returns:
        A function from a position in the columns to the expression's value there.
    """
    if isinstance(node, Number):
        value = node.value
        return lambda _: value
    if isinstance(node, Ref):
        column, lag = columns[node.name], node.lag
        return (lambda step: column[step - lag]) if lag else column.__getitem__
    if isinstance(node, Lookup):
        argument, xs, ys = compiled(node.argument, columns, arrays), node.xs, node.ys
        if arrays:
            points = np.array(xs), np.array(ys)
            return lambda step: np.interp(argument(step), *points)
        return lambda step: _interpolated(argument(step), xs, ys)
    assert isinstance(node, Call)
    first, *others = (compiled(argument, columns, arrays) for argument in node.arguments)
    if node.function == "if" and arrays:
        return lambda step: np.where(first(step), others[0](step), others[1](step))
    if node.function == "if":
        return lambda step: others[0](step) if first(step) else others[1](step)
    operation = (_ON_ARRAYS if arrays else _OPERATIONS)[node.function]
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
