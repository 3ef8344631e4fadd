"""What longer or shorter delays do to an ageing chain.

Say that every stay takes twice as long. Steady arrivals then build up, in 90 days, twice the backlog that they used to
build in 45. Two table functions make the chain do that: one on its pace, and one on the share that outlasts a step.
"""

import numpy as np

from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Lookup, Number, Ref, rounded
from pmsd_assets.forecast.age_chances import AgeChances
from pmsd_assets.forecast.observed_stock import ObservedStock
from pmsd_assets.forecast.recency import memory_weights

STRETCH = "stretch_of_delays"
ON_PACE = "effect_of_delays_on_pace"
ON_STAYING = "effect_of_delays_on_staying"
# The points of both tables.
_STRETCHES = np.array([0.05, 0.15, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 2, 3, 5, 10])
# The backlog is matched after this many days, and after no more than this many steps.
_MATCHED_DAYS = 91
_MOST_MATCHED_STEPS = 1000
# The pace is sought among these. At ages at which no case has ever finished, no pace helps.
_PACES = np.geomspace(1 / 100, 100, 81)
# Mean stays, in steps, among which that of the cases within their first step is sought.
_SHORT_STAYS = np.geomspace(1e-3, 1e3, 200)
_LEAST_STAYING = 1e-6


def stretch_equations(stock: ObservedStock, ages: AgeChances) -> list[Equation]:
    """`STRETCH`, which is 1 for the log's delays, and its two effects, which are 1 there too."""
    steps = int(np.clip(_MATCHED_DAYS / stock.history.step_days, 2, _MOST_MATCHED_STEPS))
    # The shortest stretch looks furthest into the log's own ages.
    chances = ages.chances[ages.stage_at(np.arange(1, steps / _STRETCHES[0]))]
    staying_share = _staying_share(stock)
    still_there = np.append(1, np.cumprod(1 - np.minimum(chances, 1)))
    backlog_by_step = staying_share * np.cumsum(still_there)

    # Per stretch, and per case that arrives in a step.
    wanted_backlog = _STRETCHES * _backlog_after(steps / _STRETCHES, backlog_by_step)
    wanted_staying = _STRETCHES * _backlog_after(1 / _STRETCHES, backlog_by_step)

    matched_chances = chances[: steps - 1]
    paces = _paces_for(wanted_backlog / wanted_staying, matched_chances)
    # What the pace cannot do, the share that stays does.
    needed_staying = wanted_backlog / _steps_stayed(paces, matched_chances)
    on_staying = np.where(_STRETCHES == 1, 1, needed_staying / staying_share)
    return [
        Equation(STRETCH, Number(1.0)),
        _effect(ON_PACE, with_no_delay=paces[0], values=paces),
        _effect(ON_STAYING, with_no_delay=0, values=on_staying),
    ]


def _staying_share(stock: ObservedStock) -> float:
    """The share of the arrivals that outlasts the step in which it comes."""
    weights = memory_weights(stock.history)
    passing_share = (stock.passed @ weights) / (stock.inflow @ weights or 1)
    return float(max(1 - passing_share, _LEAST_STAYING))


def _backlog_after(steps: np.ndarray, backlog_by_step: np.ndarray) -> np.ndarray:
    """After times that need not be whole steps. Inside the first step, stays are taken to be exponential."""
    after_one_step = backlog_by_step[0]
    backlogs_of_short_stays = -_SHORT_STAYS * np.expm1(-1 / _SHORT_STAYS)
    mean_stay = np.interp(after_one_step, backlogs_of_short_stays, _SHORT_STAYS)
    early = after_one_step * np.expm1(-steps / mean_stay) / np.expm1(-1 / mean_stay)
    later = np.interp(steps, np.arange(len(backlog_by_step)) + 1, backlog_by_step)
    return np.where(steps < 1, early, later)


def _steps_stayed(paces: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """At each pace, the mean number of steps in the backlog of a case that outlasts its first."""
    staying = 1 - np.minimum(np.outer(paces, chances), 1)
    return 1 + np.cumprod(staying, axis=1).sum(axis=1)


def _paces_for(wanted_steps: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Per stretch, the pace at which cases stay for the wanted number of steps."""
    # A faster pace gives fewer steps, and interpolation needs rising values.
    log_paces = np.interp(-wanted_steps, -_steps_stayed(_PACES, chances), np.log(_PACES))
    paces = np.exp(log_paces)
    # A chain that every case leaves at once looks alike at many paces; the pace must still move the right way.
    return np.select([_STRETCHES < 1, _STRETCHES > 1], [np.maximum(paces, 1), np.minimum(paces, 1)], default=1)


def _effect(name: str, with_no_delay: float, values: np.ndarray) -> Equation:
    stretches = (0.0, *_STRETCHES.tolist())
    effects = tuple(map(rounded, (with_no_delay, *values)))
    return Equation(name, Lookup(Ref(STRETCH), stretches, effects))
