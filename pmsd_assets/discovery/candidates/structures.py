"""The structures of system dynamics: how a stock releases the cases that it holds at a step's start.

None releases more than it holds. Cases that come and go within one step pass it by.
"""

from collections.abc import Callable

import numpy as np

from pmsd_assets.equations.equation import Contents, Equation, balance
from pmsd_assets.equations.expression import Expr, Number, Ref, call, clamp, rounded
from pmsd_assets.forecast.observed_stock import ObservedStock
from pmsd_assets.forecast.weekly_profile import profile_values, rate_profile
from pmsd_assets.sdlog.catalogue import FLOW_UNIT, STOCK

_DELAY_ORDER = 3
# The levels that are tried for the one at which a stock releases half its capacity, over its mean level.
_HALF_LOAD_FACTORS = 2.0 ** np.arange(-4, 3)


# From the observed stock and its staying inflow: the cases released, and the helpers behind them.
Structure = Callable[[ObservedStock, Expr], tuple[Expr, list[Equation]]]


def first_order(stock: ObservedStock, _: Expr) -> tuple[Expr, list[Equation]]:
    """A fixed share of the stock leaves in each step."""
    share = Equation(stock.helper("release_share"), _share(stock.pace(stock.released, stock.level, stock.weights)))
    return Ref(share.name) * Ref(STOCK + stock.scope, 1), [share]


def third_order(stock: ObservedStock, staying: Expr) -> tuple[Expr, list[Equation]]:
    """Three first-order delays in a row, so that few cases leave early."""
    pace = stock.pace(stock.released, stock.level, stock.weights)
    share = Equation(stock.helper("stage_share"), call("min", 1, _DELAY_ORDER * pace))
    flow = Equation(stock.helper("into_stage_1"), staying, FLOW_UNIT)
    equations = [share, flow]
    contents = Contents(STOCK + stock.scope, 1 / _DELAY_ORDER)
    for number in range(1, _DELAY_ORDER + 1):
        stage = stock.helper(f"stage_{number}")
        onward = Equation(stock.helper(f"out_of_stage_{number}"), Ref(share.name) * Ref(stage, 1), FLOW_UNIT)
        equations += [onward, Equation(stage, balance(stage, [flow.name], [onward.name]), "cases", contents)]
        flow = onward
    return Ref(flow.name), equations


def capacity_limit(stock: ObservedStock, _: Expr) -> tuple[Expr, list[Equation]]:
    """A clearing function: the release rises with the stock, and levels off at a capacity."""
    level = stock.level
    slots = stock.history.slots

    def error(half_load: float) -> float:
        load = level / (level + half_load)
        expected = load * profile_values(rate_profile(stock.released, load, slots, stock.weights), slots)
        return float(stock.weights @ (stock.released - np.minimum(level, expected)) ** 2)

    half_loads = max(level.mean(), 1) * _HALF_LOAD_FACTORS
    half_load = rounded(min(half_loads, key=error))
    pace = stock.pace(stock.released, level / (level + half_load), stock.weights)
    capacity = Equation(stock.helper("capacity"), pace, FLOW_UNIT)
    held = Ref(STOCK + stock.scope, 1)
    return call("min", held, Ref(capacity.name) * held / (held + half_load)), [capacity]


def _share(pace: Expr) -> Expr:
    """The pace, kept from 0 to 1."""
    if isinstance(pace, Number):
        return Number(min(max(pace.value, 0.0), 1.0))
    return clamp(pace, 0, 1)
