"""Every family of equations, by the name under which its score is stored."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pmsd_assets.discovery.candidates import curves, regression, structures
from pmsd_assets.discovery.candidates.outflows import ByAge, Network, OneStock, ageing_chain, plain_delay
from pmsd_assets.discovery.candidates.protocol import Candidate, Problem
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Expr, Number, Ref, call, clamp
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.influence import influenced
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK

# In the variants marked recent, a step's weight halves over this share of the training steps.
_RECENT = 0.15

CURVES: dict[str, Candidate] = {
    "exponential": curves.exponential,
    "logarithmic": curves.logarithmic,
    "power": curves.power,
    "saturating": curves.saturating,
}
SHAPES: dict[str, Candidate] = {"linear": regression.linear, "polynomial": regression.polynomial, **CURVES}
REGRESSIONS: dict[str, Candidate] = {
    "mean": partial(regression.level, weekly=False),
    "median": regression.median,
    "calendar_profile": regression.level,
    "calendar_profile_recent": partial(regression.level, half_life=_RECENT),
    "linear_subset": regression.linear_subset,
    "lasso": regression.lasso,
    "ridge": regression.ridge,
    "support_vector": regression.support_vector,
    "autoregressive": regression.autoregressive,
    "polynomial": regression.polynomial,
    **CURVES,
}
_STRUCTURES: dict[str, structures.Structure] = {
    "first_order": structures.first_order,
    "third_order": structures.third_order,
    "capacity_limit": structures.capacity_limit,
}
_MEMORIES = {"": None, "_recent": _RECENT}
# The outflow wherever the ages of cases are known.
BY_AGE: dict[str, Candidate] = {"ageing_chain": ByAge(), "ageing_chain_driven": ByAge(driven=True)}
OUTFLOWS: dict[str, Candidate] = {
    **{f"plain_delay{memory}": partial(plain_delay, half_life=life) for memory, life in _MEMORIES.items()},
    **{
        name + memory: OneStock(structure, life)
        for name, structure in _STRUCTURES.items()
        for memory, life in _MEMORIES.items()
    },
    **{f"{name}_driven": OneStock(structure, driven=True) for name, structure in _STRUCTURES.items()},
}


def networks(scopes: tuple[str, ...]) -> dict[str, Candidate]:
    """The families for a multi-stock model with these parts."""
    return {
        f"network_{name}{memory}": Network(scopes, structure, life)
        for name, structure in (_STRUCTURES | {"ageing_chain": ageing_chain}).items()
        for memory, life in _MEMORIES.items()
    }


def bounded(equation: Equation, history: History) -> Equation:
    """Nothing finishes that has not arrived, and what was never negative stays so."""
    expression: Expr = equation.expression
    if equation.name == FINISHES:
        expression = clamp(expression, 0, Ref(STOCK, 1) + Ref(ARRIVALS))
    elif not (history.values[equation.name] < 0).any():
        if isinstance(expression, Number):
            expression = Number(np.fmax(expression.value, 0))
        else:
            expression = call("max", 0, expression)
    return replace(equation, expression=expression)


@dataclass(frozen=True)
class Bounded:
    """A regression kept within what is physically possible."""

    inner: Candidate

    def __call__(self, problem: Problem, history: History, /) -> tuple[Equation, ...]:
        equations = []
        for equation in self.inner(problem, history):
            if equation.name == problem.target:
                equation = replace(equation, expression=influenced(equation.expression, problem.influences))
            equations.append(bounded(equation, history))
        return tuple(equations)
