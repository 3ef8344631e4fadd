"""The functions of both formats that remember: smooths, delays, trends and initial values.

Each takes the `EquationDraft` and then its arguments, adds the stocks that it needs, and gives its value.
"""

import math

from pmsd_assets.equations.expression import Expr, Ref, call
from pmsd_assets.sd.reading.equation_draft import EquationDraft
from pmsd_assets.sd.reading.equation_parser import operator
from pmsd_assets.sd.reading.functions import ONE, ZERO, Function, safe_ratio, when
from pmsd_assets.sd.reading.source import unsupported

# Each order adds a stock.
_HIGHEST_ORDER = 100
# In time steps.
_LONGEST_DELAY = 10_000
# A number of steps that is this near to a whole one is whole.
_ROUNDING = 1e-6


def _smooth(draft: EquationDraft, value: Expr, time: Expr, initial: Expr | None, order: int) -> Expr:
    initial = initial or value
    for _ in range(order):
        stage = draft.helper("smoothed")
        draft.stock(stage, (value - Ref(stage, 1)) / (time / order), initial)
        value = Ref(stage, 1)
    return value


def _delay(draft: EquationDraft, flow: Expr, time: Expr, initial: Expr | None, order: int) -> Expr:
    content = (initial or flow) * time / order
    for _ in range(order):
        stage = draft.helper("in_transit")
        onward = draft.named("output", Ref(stage, 1) / (time / order))
        draft.stock(stage, flow - onward, content)
        flow = onward
    return flow


def _steps_in(draft: EquationDraft, time: Expr) -> float:
    """How many time steps a time has at the start."""
    return draft.value_at_start(time, stand_in=draft.dt) / draft.dt


def _vensim_delay_n(draft: EquationDraft, flow: Expr, time: Expr, initial: Expr | None, order: Expr) -> Expr:
    """A change of the delay time reaches each stage a step later. No stage is shorter than a step."""
    wanted_stages = _order(draft, order)
    whole_steps = math.floor(_steps_in(draft, time) + _ROUNDING)
    stages = min(wanted_stages, max(1, whole_steps))
    stage_time = draft.named("stage_time", time / stages, initial=time / stages).name
    content = (initial or flow) * time / stages
    for number in range(stages):
        stage = draft.helper("in_transit")
        onward = draft.named("output", Ref(stage, 1) / Ref(stage_time, number))
        draft.stock(stage, flow - onward, content)
        flow = onward
    return Ref(stage, 1) / Ref(stage_time, 1)


def _smooth_n(draft: EquationDraft, value: Expr, time: Expr, initial: Expr | None, order: Expr) -> Expr:
    stages = _order(draft, order)
    if draft.source.is_from_vensim and stages > 1 and stages > _steps_in(draft, time) + _ROUNDING:
        raise unsupported("a SMOOTH N with more stages than its time has steps", "Lower its order or the TIME STEP.")
    return _smooth(draft, value, time, initial, stages)


def _order(draft: EquationDraft, order: Expr) -> int:
    value = draft.value_at_start(order, 1)
    if value != round(value) or not 1 <= value <= _HIGHEST_ORDER:
        raise unsupported(f"the order {value:g}", f"Use a whole number from 1 to {_HIGHEST_ORDER}.")
    return round(value)


def _fixed_delay(draft: EquationDraft, value: Expr, time: Expr, initial: Expr | None = None) -> Expr:
    """Vensim takes the time at the start, to the nearest step and at least one. XMILE does not say what to do."""
    steps = _steps_in(draft, time)
    if not draft.source.is_from_vensim:
        # The file is not to blame for a time step that is not its own.
        is_whole = abs(steps - round(steps)) < _ROUNDING or draft.dt != draft.file_dt
        if not (is_whole and draft.is_constant(time)):
            raise unsupported("a DELAY whose time varies, or is no multiple of DT,", "Make it a constant multiple.")
    nearest = math.floor(steps + 0.5 + _ROUNDING)
    least = 1 if draft.source.is_from_vensim or steps > 0 else 0
    lag = max(nearest, least)
    if lag > _LONGEST_DELAY or steps < 0:
        raise unsupported(f"a fixed delay of {steps:,.6g} steps", f"Keep it from 0 to {_LONGEST_DELAY:,}.")
    return draft.earlier(value, lag, initial or value)


def _trend(draft: EquationDraft, value: Expr, time: Expr, initial: Expr = ZERO) -> Expr:
    average = _smooth(draft, value, time, value / (initial * time + 1), 1)
    return safe_ratio(value - average, time * call("abs", average))


def _forecast(draft: EquationDraft, value: Expr, time: Expr, horizon: Expr, initial: Expr = ZERO) -> Expr:
    average = _smooth(draft, value, time, value / (initial * time + 1), 1)
    return value * (ONE + safe_ratio(value - average, time * average) * horizon)


def _held(draft: EquationDraft, condition: Expr, value: Expr, initial: Expr) -> Expr:
    name = draft.helper("sample")
    return draft.define(name, when(condition, value, Ref(name, 1)), initial)


def _initial(draft: EquationDraft, value: Expr) -> Expr:
    name = draft.helper("initial")
    draft.define(name, Ref(name, 1), value)
    return Ref(name, 1)


def _integral(draft: EquationDraft, flow: Expr, initial: Expr) -> Expr:
    name = draft.helper("level")
    draft.stock(name, flow, initial)
    return Ref(name, 1)


def _active_initial(draft: EquationDraft, value: Expr, at_start: Expr) -> Expr:
    active = draft.named("active", value)
    draft.at_start[active.name] = at_start
    return active


VENSIM: dict[str, Function] = {
    "smooth": lambda draft, value, time: _smooth(draft, value, time, None, 1),
    "smoothi": lambda draft, value, time, initial: _smooth(draft, value, time, initial, 1),
    "smooth3": lambda draft, value, time: _smooth(draft, value, time, None, 3),
    "smooth3i": lambda draft, value, time, initial: _smooth(draft, value, time, initial, 3),
    "smooth_n": _smooth_n,
    "delay1": lambda draft, flow, time: _delay(draft, flow, time, None, 1),
    "delay1i": lambda draft, flow, time, initial: _delay(draft, flow, time, initial, 1),
    "delay3": lambda draft, flow, time: _delay(draft, flow, time, None, 3),
    "delay3i": lambda draft, flow, time, initial: _delay(draft, flow, time, initial, 3),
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
    "smth1": lambda draft, value, time, initial=None: _smooth(draft, value, time, initial, 1),
    "smth3": lambda draft, value, time, initial=None: _smooth(draft, value, time, initial, 3),
    "smthn": lambda draft, value, time, order, initial=None: _smooth_n(draft, value, time, initial, order),
    "delay1": lambda draft, flow, time, initial=None: _delay(draft, flow, time, initial, 1),
    "delay3": lambda draft, flow, time, initial=None: _delay(draft, flow, time, initial, 3),
    "delayn": lambda draft, flow, time, order, initial=None: _delay(draft, flow, time, initial, _order(draft, order)),
    "delay": _fixed_delay,
    "trend": _trend,
    "forcst": _forecast,
    "previous": lambda draft, value, initial=ZERO: draft.earlier(value, 1, initial),
    "init": _initial,
    operator("active initial"): _active_initial,
}
XMILE_FROM_VENSIM = XMILE | {
    "delayn": lambda draft, flow, time, order, initial=None: _vensim_delay_n(draft, flow, time, initial, order)
}
