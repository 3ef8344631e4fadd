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
ZERO = Number(0.0)
ONE = Number(1.0)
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
    """`then` if the condition holds, and else `otherwise`. Any number is a condition, and true unless it is 0."""
    return call("if", _as_comparison(condition), then, otherwise)


def _as_comparison(condition: Expr) -> Expr:
    if isinstance(condition, Call):
        if condition.function in COMPARISONS:
            return condition
        # if(a > b, 1, 0) is true just when a > b is.
        if condition.function == "if" and condition.arguments[1:] == (ONE, ZERO):
            return condition.arguments[0]
    return call(">", call("abs", condition), 0)


def safe_ratio(x: Expr, y: Expr, otherwise: Expr = ZERO) -> Expr:
    return when(call("<", call("abs", y), _ZERO_DIVISOR), otherwise, x / y)


def _truncated(x: Expr) -> Expr:
    return when(call("<", x, 0), 0 - call("floor", 0 - x), call("floor", x))


def _remainder(x: Expr, y: Expr) -> Expr:
    """With the sign of the divisor."""
    return x - y * call("floor", x / y)


def _quantum(x: Expr, size: Expr) -> Expr:
    return when(call(">", size, 0), size * _truncated(x / size), x)


def _ramp(context: Context, slope: Expr, start: Expr, end: Expr | None = None) -> Expr:
    rises_until = call("min", context.time, end) if end else context.time
    has_begun = call(">", context.time, start)
    return when(has_begun, slope * (rises_until - start))


def _step(context: Context, height: Expr, start: Expr) -> Expr:
    middle = context.time + context.dt / 2
    return when(call(">", middle, start), height)


def _vensim_pulse(context: Context, start: Expr, width: Expr) -> Expr:
    """1 in the steps whose middle lies in the pulse. A width of 0 is one step."""
    middle = context.time + context.dt / 2
    end = start + when(width, width, context.dt)
    has_begun = call(">", middle, start)
    is_before_end = call("<", middle, end)
    return when(has_begun, when(is_before_end))


def _since_latest_pulse(since_first: Expr, interval: Expr) -> Expr:
    """An interval of 0 means that the first pulse is the only one."""
    return when(call(">", interval, 0), _remainder(since_first, interval), since_first)


def _pulse_train(context: Context, start: Expr, width: Expr, interval: Expr, end: Expr) -> Expr:
    since_first = context.time + context.dt / 2 - start
    has_begun = call(">", since_first, 0)
    is_before_end = call("<", context.time, end + _NEARLY * context.dt)
    is_on = call("<", _since_latest_pulse(since_first, interval), call("max", width, context.dt))
    return when(has_begun, when(is_before_end, when(is_on)))


def _xmile_pulse(context: Context, size: Expr, first: Expr, interval: Expr = ZERO) -> Expr:
    """All of `size` flows within one step."""
    since_first = context.time + _NEARLY * context.dt - first
    has_begun = call(">=", since_first, 0)
    is_on = call("<", _since_latest_pulse(since_first, interval), context.dt)
    return when(has_begun, when(is_on, size / context.dt))


def _normal(chance: Expr) -> Expr:
    return Lookup(chance, _CHANCES, _DEVIATIONS)


def _bounded_normal(context: Context, least: Expr, most: Expr, mean: Expr, deviation: Expr, seed: Expr) -> Expr:
    """As if it were drawn again until it lies between the bounds."""

    def chance_below(bound: Expr) -> Expr:
        deviations = (bound - mean) / call("max", deviation, _TINY)
        return Lookup(deviations, _DEVIATIONS, _CHANCES)

    draw = context.draw(seed)
    chance = (1 - draw) * chance_below(least) + draw * chance_below(most)
    return clamp(mean + deviation * _normal(chance), least, most)


def _bounded_exponential(context: Context, least: Expr, most: Expr, shift: Expr, stretch: Expr, seed: Expr) -> Expr:
    low = call("max", least, shift)
    chance_within_bounds = 1 - call("exp", (low - most) / stretch)
    return low - stretch * call("ln", 1 - context.draw(seed) * chance_within_bounds)


def _uniform(context: Context, least: Expr, most: Expr, seed: Expr = ZERO) -> Expr:
    return least + (most - least) * context.draw(seed)


def _lognormal(context: Context, mean: Expr, deviation: Expr, seed: Expr = ZERO) -> Expr:
    variance = call("ln", deviation * deviation / (mean * mean) + 1)
    logarithm = call("sqrt", variance) * _normal(context.draw(seed)) - variance / 2
    return mean * call("exp", logarithm)


def _of_one(name: str) -> Function:
    return lambda _, x: call(name, x)


def _of_two(name: str) -> Function:
    if name in COMPARISONS:
        # In a file a comparison is a number: 1 or 0.
        return lambda _, x, y: when(call(name, x, y))
    return lambda _, x, y: call(name, x, y)


def _of_many(name: str) -> Function:
    """MIN(a, b, context) is min(min(a, b), context)."""
    return lambda _, x, *more: reduce(partial(call, name), more, x)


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
    "step": _step,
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
    "random_0_1": lambda context: context.draw(ZERO),
    "random_uniform": _uniform,
    "random_normal": _bounded_normal,
    "random_exponential": _bounded_exponential,
}
XMILE: dict[str, Function] = _SHARED | {
    "min": _of_many("min"),
    "max": _of_many("max"),
    "mean": lambda _, x, *more: total([x, *more]) / (1 + len(more)),
    "log10": lambda _, x: call("ln", x) / math.log(10),
    "int": _of_one("floor"),
    operator("mod"): lambda _, x, y: _remainder(x, y),
    **dict.fromkeys(("safediv", operator("//")), lambda _, x, y, otherwise=ZERO: when(y, x / y, otherwise)),
    "pi": lambda _: Number(math.pi),
    "pulse": _xmile_pulse,
    **dict.fromkeys(("random", "uniform"), _uniform),
    "normal": lambda context, mean, deviation, seed=ZERO: mean + deviation * _normal(context.draw(seed)),
    "lognormal": _lognormal,
    "exprnd": lambda context, mean, seed=ZERO: 0 - mean * call("ln", 1 - context.draw(seed)),
}
XMILE_FROM_VENSIM = XMILE | {"int": VENSIM["integer"], operator("mod"): VENSIM["modulo"]}
