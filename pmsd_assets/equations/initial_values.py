"""The state from which a run starts."""

import math
from collections.abc import Collection, Mapping

from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.evaluation import constant_value
from pmsd_assets.equations.expression import Expr, Number, Ref, references, substitute
from pmsd_assets.equations.history import NOISE, History


def value_before(equations: Mapping[str, Equation], history: History, origin: int, ref: Ref) -> float:
    """A value as a run from `origin` starts: in that step if there is no lag, and otherwise before it."""
    return constant_value(expression_before(equations, history, origin, ref))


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
        expression = _expression_for(current, equation)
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
            if not references(value):
                value = Number(constant_value(value))
            known[current] = value
    return known[ref]


def _expression_for(ref: Ref, equation: Equation | None) -> Expr | None:
    if equation is None:
        return None
    return equation.initial if ref.lag else equation.expression


def _given_before(ref: Ref, equation: Equation | None, history: History, origin: int) -> float:
    """A value that no expression gives: the real one, or what a stage of a chain holds."""
    if ref.name in history.values or ref.name.startswith(NOISE):
        return history.value(ref.name, origin - ref.lag)
    if equation and equation.contents:
        return history.held(equation.contents, origin)
    return math.nan
