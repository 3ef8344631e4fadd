"""The functions of both formats that remember: smooths, delays, trends and initial values.

Each takes the `Builder` and then its arguments, adds the stocks that it needs, and gives its value.
"""

import math
from typing import TYPE_CHECKING

from pmsd_assets.equations.expression import Expr, Ref, call
from pmsd_assets.sd.reading.equation_parser import operator
from pmsd_assets.sd.reading.functions import ONE, ZERO, Function, safe_ratio, when
from pmsd_assets.sd.reading.source import unsupported

if TYPE_CHECKING:
    from pmsd_assets.sd.reading.builder import Builder

_HIGHEST_ORDER, _LONGEST_DELAY = 100, 10_000
# A number of steps that is this near to a whole one is whole.
_ROUNDING = 1e-6


def _smooth(b: "Builder", value: Expr, time: Expr, initial: Expr | None, order: int) -> Expr:
    initial = initial or value
    for _ in range(order):
        stage = b.helper("smoothed")
        b.stock(stage, (value - Ref(stage, 1)) / (time / order), initial)
        value = Ref(stage, 1)
    return value


def _delay(b: "Builder", flow: Expr, time: Expr, initial: Expr | None, order: int) -> Expr:
    content = (initial or flow) * time / order
    for _ in range(order):
        stage = b.helper("in_transit")
        onward = b.named("output", Ref(stage, 1) / (time / order))
        b.stock(stage, flow - onward, content)
        flow = onward
    return flow


def _vensim_delay_n(b: "Builder", flow: Expr, time: Expr, initial: Expr | None, order: Expr) -> Expr:
    """A change of the delay time reaches each stage a step later. No stage is shorter than a step."""
    stages = min(_order(b, order), max(1, math.floor(b.value_at_start(time, b.dt) / b.dt + _ROUNDING)))
    stage_time, content = (
        b.named("stage_time", time / stages, initial=time / stages).name,
        (initial or flow) * time / stages,
    )
    for number in range(stages):
        stage = b.helper("in_transit")
        onward = b.named("output", Ref(stage, 1) / Ref(stage_time, number))
        b.stock(stage, flow - onward, content)
        flow = onward
    return Ref(stage, 1) / Ref(stage_time, 1)


def _smooth_n(b: "Builder", value: Expr, time: Expr, initial: Expr | None, order: Expr) -> Expr:
    stages = _order(b, order)
    if b.source.is_from_vensim and stages > 1 and stages > b.value_at_start(time, b.dt) / b.dt + _ROUNDING:
        raise unsupported("a SMOOTH N with more stages than its time has steps", "Lower its order or the TIME STEP.")
    return _smooth(b, value, time, initial, stages)


def _order(b: "Builder", order: Expr) -> int:
    value = b.value_at_start(order, 1)
    if value != round(value) or not 1 <= value <= _HIGHEST_ORDER:
        raise unsupported(f"the order {value:g}", f"Use a whole number from 1 to {_HIGHEST_ORDER}.")
    return round(value)


def _fixed_delay(b: "Builder", value: Expr, time: Expr, initial: Expr | None = None) -> Expr:
    """Vensim takes the time at the start, to the nearest step and at least one. XMILE does not say what to do."""
    steps = b.value_at_start(time, b.dt) / b.dt
    is_whole = abs(steps - round(steps)) < _ROUNDING or b.dt != b.file_dt
    if not (b.source.is_from_vensim or (is_whole and b.is_constant(time))):
        raise unsupported("a DELAY whose time varies, or is no multiple of DT,", "Make it a constant multiple.")
    lag = max(math.floor(steps + 0.5 + _ROUNDING), int(b.source.is_from_vensim or steps > 0))
    if lag > _LONGEST_DELAY or steps < 0:
        raise unsupported(f"a fixed delay of {steps:,.6g} steps", f"Keep it from 0 to {_LONGEST_DELAY:,}.")
    return b.earlier(value, lag, initial or value)


def _trend(b: "Builder", value: Expr, time: Expr, initial: Expr = ZERO) -> Expr:
    average = _smooth(b, value, time, value / (initial * time + 1), 1)
    return safe_ratio(value - average, time * call("abs", average))


def _forecast(b: "Builder", value: Expr, time: Expr, horizon: Expr, initial: Expr = ZERO) -> Expr:
    average = _smooth(b, value, time, value / (initial * time + 1), 1)
    return value * (ONE + safe_ratio(value - average, time * average) * horizon)


def _held(b: "Builder", condition: Expr, value: Expr, initial: Expr) -> Expr:
    name = b.helper("sample")
    return b.define(name, when(condition, value, Ref(name, 1)), initial)


def _initial(b: "Builder", value: Expr) -> Expr:
    name = b.helper("initial")
    b.define(name, Ref(name, 1), value)
    return Ref(name, 1)


def _integral(b: "Builder", flow: Expr, initial: Expr) -> Expr:
    b.stock(name := b.helper("level"), flow, initial)
    return Ref(name, 1)


def _active_initial(b: "Builder", value: Expr, at_start: Expr) -> Expr:
    active = b.named("active", value)
    b.at_start[active.name] = at_start
    return active


VENSIM: dict[str, Function] = {
    "smooth": lambda b, value, time: _smooth(b, value, time, None, 1),
    "smoothi": lambda b, value, time, initial: _smooth(b, value, time, initial, 1),
    "smooth3": lambda b, value, time: _smooth(b, value, time, None, 3),
    "smooth3i": lambda b, value, time, initial: _smooth(b, value, time, initial, 3),
    "smooth_n": _smooth_n,
    "delay1": lambda b, flow, time: _delay(b, flow, time, None, 1),
    "delay1i": lambda b, flow, time, initial: _delay(b, flow, time, initial, 1),
    "delay3": lambda b, flow, time: _delay(b, flow, time, None, 3),
    "delay3i": lambda b, flow, time, initial: _delay(b, flow, time, initial, 3),
    "delay_n": _vensim_delay_n,
    "delay_fixed": _fixed_delay,
    "trend": _trend,
    "forecast": _forecast,
    "sample_if_true": _held,
    **dict.fromkeys(("initial", "reinitial"), _initial),
    "integ": _integral,
    "active_initial": _active_initial,
}
XMILE: dict[str, Function] = {
    "smth1": lambda b, value, time, initial=None: _smooth(b, value, time, initial, 1),
    "smth3": lambda b, value, time, initial=None: _smooth(b, value, time, initial, 3),
    "smthn": lambda b, value, time, order, initial=None: _smooth_n(b, value, time, initial, order),
    "delay1": lambda b, flow, time, initial=None: _delay(b, flow, time, initial, 1),
    "delay3": lambda b, flow, time, initial=None: _delay(b, flow, time, initial, 3),
    "delayn": lambda b, flow, time, order, initial=None: _delay(b, flow, time, initial, _order(b, order)),
    "delay": _fixed_delay,
    "trend": _trend,
    "forcst": _forecast,
    "previous": lambda b, value, initial=ZERO: b.earlier(value, 1, initial),
    "init": _initial,
    operator("active initial"): _active_initial,
}
XMILE_FROM_VENSIM = XMILE | {
    "delayn": lambda b, flow, time, order, initial=None: _vensim_delay_n(b, flow, time, initial, order)
}
