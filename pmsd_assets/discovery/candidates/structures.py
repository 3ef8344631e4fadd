"""The structures of system dynamics: how a stock releases the cases that it holds at a step's start.

None releases more than it holds. Cases that come and go within one step pass it by.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmsd_assets.discovery.candidates.profile import profile_expression, profile_values, rate_profile, recency_weights
from pmsd_assets.equations.equation import Contents, Equation, balance
from pmsd_assets.equations.expression import Expr, Number, Ref, call, clamp, rounded, weighted_sum
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK

FLOW_UNIT = "cases/step"
_DELAY_ORDER = 3
# The levels that are tried for the one at which a stock releases half its capacity, over its mean level.
_HALF_LOAD_FACTORS = 2.0 ** np.arange(-4, 3)
# A step that expects few events weighs at most this many times as much as an average one.
_MOST_WEIGHT = 10
# Keeps a divisor above 0.
_TINY = 1e-12


@dataclass(frozen=True)
class ObservedStock:
    """One stock in the training steps. Each array has a value per step.

    Attributes:
        scope: The part that it belongs to, such as `[activity=Check]`; '' for the whole process.
        history: The real values.
        level: The cases in it at the step's start.
        inflow: The cases that entered.
        passed: Those of them that left in the same step.
        released: The cases that left, of those in it at the start.
        recency: The step's weight by its age.
        weights: The same, but 0 in the start-up.
        drivers: The variables that may change its pace.
    """

    scope: str
    history: History
    level: np.ndarray
    inflow: np.ndarray
    passed: np.ndarray
    released: np.ndarray
    recency: np.ndarray
    weights: np.ndarray
    drivers: Sequence[Ref]

    @classmethod
    def of(cls, history: History, scope: str, half_life: float | None, drivers: Sequence[Ref] = ()) -> "ObservedStock":
        level, steps = history.lagged(STOCK + scope, 1), len(history)
        inflow, outflow = history.values[ARRIVALS + scope], history.values[FINISHES + scope]
        recency = recency_weights(steps, half_life)
        weights = recency * (np.arange(steps) >= history.first)
        if stays := history.stays.get(STOCK + scope):
            at_once = stays.entered == stays.left
            passed = np.bincount(stays.entered[at_once], stays.cases[at_once], minlength=steps).astype(float)
        else:
            from scipy.optimize import nnls

            # Without cohorts, the share that passes is the inflow's coefficient in a regression of the outflow.
            root = np.sqrt(weights)
            driven = [sign * level * history.lagged(ref.name, ref.lag) for ref in drivers for sign in (1, -1)]
            causes = np.column_stack([inflow, level, np.ones(steps), *driven])
            share = nnls(causes * root[:, None], outflow * root)[0][0]
            passed = np.minimum(min(share, 1) * inflow, outflow)
        return cls(scope, history, level, inflow, passed, outflow - passed, recency, weights, drivers)

    def helper(self, name: str) -> str:
        return name + self.scope

    def pace(self, events: np.ndarray, exposure: np.ndarray, weights: np.ndarray) -> Expr:
        """Events per unit of exposure: a calendar profile, scaled by the drivers."""
        slots = self.history.slots
        profile = rate_profile(events, exposure, slots, weights)
        if not self.drivers:
            return profile_expression(profile)
        expected = exposure * profile_values(profile, slots)
        drivers = np.column_stack([np.ones(len(events)), *(self.history.lagged(r.name, r.lag) for r in self.drivers)])
        root = np.sqrt(weights / np.maximum(expected, expected.mean() / _MOST_WEIGHT + _TINY))
        slopes = np.linalg.lstsq(drivers * (expected * root)[:, None], events * root)[0]
        effect = weighted_sum(Number(rounded(slopes[0])), zip(map(rounded, slopes[1:]), self.drivers, strict=True))
        return profile_expression(profile) * call("max", 0, effect)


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
    equations, contents = [share, flow], Contents(STOCK + stock.scope, 1 / _DELAY_ORDER)
    for number in range(1, _DELAY_ORDER + 1):
        stage = stock.helper(f"stage_{number}")
        onward = Equation(stock.helper(f"out_of_stage_{number}"), Ref(share.name) * Ref(stage, 1), FLOW_UNIT)
        equations += [onward, Equation(stage, balance(stage, [flow.name], [onward.name]), "cases", contents)]
        flow = onward
    return Ref(flow.name), equations


def capacity_limit(stock: ObservedStock, _: Expr) -> tuple[Expr, list[Equation]]:
    """A clearing function: the release rises with the stock, and levels off at a capacity."""
    level, slots = stock.level, stock.history.slots

    def error(half_load: float) -> float:
        load = level / (level + half_load)
        expected = load * profile_values(rate_profile(stock.released, load, slots, stock.weights), slots)
        return float(stock.weights @ (stock.released - np.minimum(level, expected)) ** 2)

    half_load = rounded(min(max(level.mean(), 1) * _HALF_LOAD_FACTORS, key=error))
    pace = stock.pace(stock.released, level / (level + half_load), stock.weights)
    capacity, held = Equation(stock.helper("capacity"), pace, FLOW_UNIT), Ref(STOCK + stock.scope, 1)
    return call("min", held, Ref(capacity.name) * held / (held + half_load)), [capacity]


def _share(pace: Expr) -> Expr:
    return Number(min(max(pace.value, 0.0), 1.0)) if isinstance(pace, Number) else clamp(pace, 0, 1)
