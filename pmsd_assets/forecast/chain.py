"""The ageing chain: open cases by age, each age with its own chance to finish.

arrivals --> [ age 1 ] --> [ age 2 ] --> ... --> [ the oldest ]
    |            |             |                       |
    +------------+-------------+-----------------------+--> finished
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from pmsd_assets.equations.engine import run
from pmsd_assets.equations.equation import STEP_NUMBER, Contents, Equation, balance
from pmsd_assets.equations.expression import Expr, Number, Ref, call, rounded, total, weighted_sum
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.age_chances import AgeChances, same_step_shares
from pmsd_assets.forecast.influence import Influence
from pmsd_assets.forecast.observed_stock import ObservedStock
from pmsd_assets.forecast.recency import kept_per_step
from pmsd_assets.forecast.stretching import ON_PACE, ON_STAYING, stretch_equations
from pmsd_assets.forecast.weekly_profile import profile_expression
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, FLOW_UNIT, STOCK

PACE = "pace"
_RECENCY = "weight_of_recent_weeks"
_SAME_STEP = "same_step_share"
# Keeps a chance to stay within 0 and 1.
_TINY = 1e-9


def finish_equations(stock: ObservedStock) -> tuple[Equation, ...]:
    """The finish rate of the whole process, and its helpers: a share of the arrivals at once, the others by age."""
    ages = AgeChances.of(stock)
    staying_share = (1 - _same_step_share(stock, ages)) * Ref(ON_STAYING)
    same_step = Equation(_SAME_STEP, call("max", 0, 1 - staying_share))
    staying = (1 - Ref(_SAME_STEP)) * Ref(ARRIVALS)
    released, stages = _stages(stock, ages, staying, pace=_pace(stock, ages) * Ref(ON_PACE))
    finishes = Equation(FINISHES, Ref(_SAME_STEP) * Ref(ARRIVALS) + released)
    return finishes, same_step, *stages, *stretch_equations(stock, ages)


def release_equations(stock: ObservedStock, staying: Expr) -> tuple[Expr, list[Equation]]:
    """The chain of one part of the process.

    Args:
        stock: The stock as it was observed.
        staying: The inflow that does not leave in the same step, in cases per step.

    Returns:
        The cases released per step, and the equations of the stages and their flows.
    """
    ages = AgeChances.of(stock)
    return _stages(stock, ages, staying, _pace(stock, ages))


def chances_ahead(history: History, influences: Mapping[Influence, np.ndarray]) -> tuple[AgeChances, np.ndarray]:
    """The chances to finish that the whole process's chain has after the history's `split`.

    Args:
        history: The steps so far, and the calendar of those ahead.
        influences: Those on the pace, each with its factor in the steps ahead.

    Returns:
        The stages, and an array of stages by steps. Its last row, -1, is that of the step of arrival.
    """
    stock = ObservedStock.of(history.until(history.split), "", None, influences=tuple(influences))
    ages = AgeChances.of(stock)
    chances = [_chance(stock, ages, stage) for stage in range(len(ages.bounds))]
    chances.append(_same_step_share(stock, ages))
    rows = [Equation(f"row {number}", chance) for number, chance in enumerate(chances)]
    pace = Equation(PACE, _pace(stock, ages))
    equations = [*rows, pace, _recency(stock), *ages.yearly.equations(PACE)]
    factors = {influence.name: ahead for influence, ahead in influences.items()}
    values = run(equations, history, history.split, len(history), factors)
    return ages, np.array([values[row.name] for row in rows])


def _stages(stock: ObservedStock, ages: AgeChances, staying: Expr, pace: Expr) -> tuple[Expr, list[Equation]]:
    """All that leaves the stages in a step, and their equations."""
    inflow = Equation(stock.helper("into_age_1"), staying, FLOW_UNIT)
    equations = [Equation(stock.helper(PACE), pace), _recency(stock), *ages.yearly.equations(PACE), inflow]
    exits = []
    for stage, (first_age, next_age) in enumerate(zip_longest(ages.bounds, ages.bounds[1:])):
        name = stock.helper(f"age_{first_age}")
        held = Ref(name, 1)
        leaving = Equation(stock.helper(f"leaving_age_{first_age}"), _chance(stock, ages, stage) * held, FLOW_UNIT)
        outflows = [leaving]
        if next_age:
            growing_older = _outgrowing(held - Ref(leaving.name), ages, stage, width=next_age - first_age)
            outflows.append(Equation(stock.helper(f"into_age_{next_age}"), growing_older, FLOW_UNIT))
        level = balance(name, [inflow.name], [flow.name for flow in outflows])
        contents = Contents(STOCK + stock.scope, 1.0, first_age, next_age)
        equations += [*outflows, Equation(name, level, "cases", contents)]
        exits.append(Ref(leaving.name))
        inflow = outflows[-1]
    return total(exits), equations


def _outgrowing(staying: Expr, ages: AgeChances, stage: int, width: int) -> Expr:
    """Of the cases that stay in a stage of `width` ages, those that have its last age, if cases enter steadily."""
    if width == 1:
        return staying
    chance = ages.chances[stage] * ages.correction
    kept = float(np.clip(1 - chance, _TINY, 1 - _TINY))
    # Each age holds `kept` times the cases of the one before, which makes a geometric series.
    oldest_share = kept ** (width - 1) * (1 - kept) / (1 - kept**width)
    return rounded(oldest_share) * staying


def _chance(stock: ObservedStock, ages: AgeChances, stage: int) -> Expr:
    return call("min", 1, rounded(ages.chances[stage]) * Ref(stock.helper(PACE)))


def _pace(stock: ObservedStock, ages: AgeChances) -> Expr:
    return _corrected(ages.yearly.applied(ages.pace, PACE), ages.correction, stock)


def _same_step_share(stock: ObservedStock, ages: AgeChances) -> Expr:
    on_holidays = replace(ages.yearly, season=None)
    shares, correction = same_step_shares(stock, on_holidays)
    return call("min", 1, _corrected(on_holidays.applied(profile_expression(shares), PACE), correction, stock))


def _corrected(value: Expr, correction: float, stock: ObservedStock) -> Expr:
    """The value times the correction at first, and the value alone in the long run."""
    if correction == 1:
        return value
    return value * weighted_sum(Number(1.0), [(rounded(correction - 1), Ref(stock.helper(_RECENCY)))])


def _recency(stock: ObservedStock) -> Equation:
    """1 up to the last step of the fit, and then fading."""
    steps_since_the_fit = call("max", 0, Ref(STEP_NUMBER) - len(stock.history))
    kept = rounded(kept_per_step(stock.history))
    return Equation(stock.helper(_RECENCY), call("^", kept, steps_since_the_fit))
