"""The operators and functions of both formats that have no memory, written with ours.

Each takes the `Context` and then its arguments; Python's own check of their number is the file's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from statistics import NormalDist

from pmsd_assets.equations.expression import COMPARISONS, Call, Expr, Lookup, Number, call, clamp, total
from pmsd_assets.sd.reading.equation_parser import operator

Function = Callable[..., Expr]
ZERO, ONE = Number(0.0), Number(1.0)
# Vensim takes a smaller divisor for 0.
_ZERO_DIVISOR = 1e-6
# As a share of the time step: what is this near to a step's time has happened by then.
_NEARLY = 1e-6
# The normal distribution as a table, from six standard deviations below its mean to six above.
_DEVIATIONS = tuple(number / 10 for number in range(-60, 61))
_CHANCES = tuple(map(NormalDist().cdf, _DEVIATIONS))
_TINY = 1e-12


@dataclass(frozen=True)
class Context:
    """What a function needs beside its arguments.

    Attributes:
        time: The model's time.
        dt: Its time step.
        draw: Gives a new random number from 0 to 1 for each step; it takes the file's seed.
    """

    time: Expr
    dt: float
    draw: Callable[[Expr], Expr]


def when(condition: Expr, then: Expr | float = 1, otherwise: Expr | float = 0) -> Expr:
    """Any number is a condition, and true unless it is 0."""
    if isinstance(condition, Call) and condition.function == "if" and condition.arguments[1:] == (ONE, ZERO):
        condition = condition.arguments[0]
    elif not (isinstance(condition, Call) and condition.function in COMPARISONS):
        condition = call(">", call("abs", condition), 0)
    return call("if", condition, then, otherwise)


def safe_ratio(x: Expr, y: Expr, otherwise: Expr = ZERO) -> Expr:
    return when(call("<", call("abs", y), _ZERO_DIVISOR), otherwise, x / y)


def _truncated(x: Expr) -> Expr:
    return when(call("<", x, 0), 0 - call("floor", 0 - x), call("floor", x))


def _remainder(x: Expr, y: Expr) -> Expr:
    """With the sign of the divisor."""
    return x - y * call("floor", x / y)


def _quantum(x: Expr, size: Expr) -> Expr:
    return when(call(">", size, 0), size * _truncated(x / size), x)


def _ramp(c: Context, slope: Expr, start: Expr, end: Expr | None = None) -> Expr:
    return when(call(">", c.time, start), slope * ((call("min", c.time, end) if end else c.time) - start))


def _vensim_pulse(c: Context, start: Expr, width: Expr) -> Expr:
    """1 in the steps whose middle lies in the pulse. A width of 0 is one step."""
    middle = c.time + c.dt / 2
    return when(call(">", middle, start), when(call("<", middle, start + when(width, width, c.dt))))


def _pulse_train(c: Context, start: Expr, width: Expr, interval: Expr, end: Expr) -> Expr:
    since = c.time + c.dt / 2 - start
    is_on = when(call("<", when(call(">", interval, 0), _remainder(since, interval), since), call("max", width, c.dt)))
    return when(call(">", since, 0), when(call("<", c.time, end + _NEARLY * c.dt), is_on))


def _xmile_pulse(c: Context, size: Expr, first: Expr, interval: Expr = ZERO) -> Expr:
    """All of `size` flows within one step."""
    since = c.time + _NEARLY * c.dt - first
    is_on = call("<", when(call(">", interval, 0), _remainder(since, interval), since), c.dt)
    return when(call(">=", since, 0), when(is_on, size / c.dt))


def _normal(chance: Expr) -> Expr:
    return Lookup(chance, _CHANCES, _DEVIATIONS)


def _bounded_normal(c: Context, least: Expr, most: Expr, mean: Expr, deviation: Expr, seed: Expr) -> Expr:
    """As if it were drawn again until it lies between the bounds."""
    low, high = (Lookup((x - mean) / call("max", deviation, _TINY), _DEVIATIONS, _CHANCES) for x in (least, most))
    draw = c.draw(seed)
    return clamp(mean + deviation * _normal((1 - draw) * low + draw * high), least, most)


def _bounded_exponential(c: Context, least: Expr, most: Expr, shift: Expr, stretch: Expr, seed: Expr) -> Expr:
    low = call("max", least, shift)
    return low - stretch * call("ln", 1 - c.draw(seed) * (1 - call("exp", (low - most) / stretch)))


def _uniform(c: Context, least: Expr, most: Expr, seed: Expr = ZERO) -> Expr:
    return least + (most - least) * c.draw(seed)


def _lognormal(c: Context, mean: Expr, deviation: Expr, seed: Expr = ZERO) -> Expr:
    variance = call("ln", deviation * deviation / (mean * mean) + 1)
    return mean * call("exp", call("sqrt", variance) * _normal(c.draw(seed)) - variance / 2)


def _of_one(name: str) -> Function:
    return lambda _, x: call(name, x)


def _of_two(name: str) -> Function:
    return lambda _, x, y: when(call(name, x, y)) if name in COMPARISONS else call(name, x, y)


_SHARED: dict[str, Function] = {
    **{operator(symbol): _of_two(symbol) for symbol in ("+", "-", "*", "/", "^", *COMPARISONS)},
    operator("="): lambda _, x, y: when(x - y, 0, 1),
    operator("<>"): lambda _, x, y: when(x - y),
    operator("and"): lambda _, x, y: when(x, when(y)),
    operator("or"): lambda _, x, y: when(x, 1, when(y)),
    operator("not"): lambda _, x: when(x, 0, 1),
    **{name: _of_one(name) for name in ("abs", "exp", "ln", "sqrt", "sin", "cos", "tan", "arcsin", "arccos", "arctan")},
    **dict.fromkeys((operator("if"), "if_then_else"), lambda _, test, then, otherwise: when(test, then, otherwise)),
    "sinh": lambda _, x: (call("exp", x) - call("exp", 0 - x)) / 2,
    "cosh": lambda _, x: (call("exp", x) + call("exp", 0 - x)) / 2,
    # Beyond 20 it is 1 to the last digit, and the power would overflow.
    "tanh": lambda _, x: 1 - Number(2.0) / (call("exp", 2 * call("min", x, 20)) + 1),
    "step": lambda c, height, start: when(call(">", c.time + c.dt / 2, start), height),
    "ramp": _ramp,
}
VENSIM: dict[str, Function] = _SHARED | {
    "min": _of_two("min"),
    "max": _of_two("max"),
    "power": _of_two("^"),
    "log": lambda _, x, base: call("ln", x) / call("ln", base),
    "integer": lambda _, x: _truncated(x),
    "modulo": lambda _, x, y: x - _quantum(x, y),
    "quantum": lambda _, x, size: _quantum(x, size),
    "xidz": lambda _, x, y, otherwise: safe_ratio(x, y, otherwise),
    "zidz": lambda _, x, y: safe_ratio(x, y),
    "game": lambda _, x: x,
    "pulse": _vensim_pulse,
    "pulse_train": _pulse_train,
    "random_0_1": lambda c: c.draw(ZERO),
    "random_uniform": _uniform,
    "random_normal": _bounded_normal,
    "random_exponential": _bounded_exponential,
}
XMILE: dict[str, Function] = _SHARED | {
    **{name: lambda _, x, *more, name=name: reduce(partial(call, name), more, x) for name in ("min", "max")},
    "mean": lambda _, x, *more: total([x, *more]) / (1 + len(more)),
    "log10": lambda _, x: call("ln", x) / math.log(10),
    "int": _of_one("floor"),
    operator("mod"): lambda _, x, y: _remainder(x, y),
    **dict.fromkeys(("safediv", operator("//")), lambda _, x, y, otherwise=ZERO: when(y, x / y, otherwise)),
    "pi": lambda _: Number(math.pi),
    "pulse": _xmile_pulse,
    **dict.fromkeys(("random", "uniform"), _uniform),
    "normal": lambda c, mean, deviation, seed=ZERO: mean + deviation * _normal(c.draw(seed)),
    "lognormal": _lognormal,
    "exprnd": lambda c, mean, seed=ZERO: 0 - mean * call("ln", 1 - c.draw(seed)),
}
XMILE_FROM_VENSIM = XMILE | {"int": VENSIM["integer"], operator("mod"): VENSIM["modulo"]}
