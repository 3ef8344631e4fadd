"""When cases arrive: by weekday and hour, at today's level, and with its trend. Time is in hours from a Monday."""

from typing import NamedTuple

import numpy as np

from pmsd_assets.des.weekly import WEEK, Spans, Weekly

# This share of the arrivals at either end may be stragglers, which would lengthen the log.
_STRAGGLERS = 0.005
# The level is read from at most this many of the latest weeks, and is taken as steady in a log with fewer than these.
_MOST_WEEKS, _FEWEST_WEEKS = 52, 8
# A new level must have held for this many weeks.
_SHORTEST_LEVEL = 3
# What a shape must gain in twice the log-likelihood: three standard errors, and more for a step, whose week is free.
_PRICE_OF_A_TREND, _PRICE_OF_A_STEP = 9.0, 15.0
# A trend goes on for this share of the time in which it was seen, and does not fall below this share of the mean.
_TREND_AHEAD, _LEAST_LEVEL = 0.5, 0.1


class Demand(NamedTuple):
    """`rate` is in cases per hour, today. `factors` multiply it at the `times`, and are linear in between."""

    rate: Weekly
    day_variation: float
    times: np.ndarray
    factors: np.ndarray


def demand_of(arrivals: np.ndarray, holidays: Spans, complete_until: float) -> Demand:
    """Discover the demand.

    Args:
        arrivals: When each case arrived.
        holidays: When the process was closed. These days do not count.
        complete_until: The log may lack cases that arrived later, so a fall after it is no trend.
    """
    first, last = (np.quantile(arrivals, [_STRAGGLERS, 1 - _STRAGGLERS], method="nearest") // 24).astype(int)
    days = np.arange(first, last + 1)
    open_days = days[np.diff(Weekly(closed=holidays).clock(24.0 * np.arange(first, last + 2))) > 12]
    days = open_days if np.isin(arrivals // 24, open_days).any() else days
    arrivals = arrivals[np.isin(arrivals // 24, days)]
    seen = np.maximum(np.bincount(days % 7, minlength=7), 1)
    rate = np.bincount((arrivals % WEEK).astype(int), minlength=int(WEEK)) / np.repeat(seen, 24)
    daily = np.bincount((arrivals // 24).astype(int) - first, minlength=last + 1 - first)[days - first]
    usual, is_whole = rate.reshape(7, 24).sum(axis=1)[days % 7], 24 * (days + 1) <= complete_until
    times, factors = _level(days[is_whole], daily[is_whole], usual[is_whole])
    if not len(times):
        return Demand(Weekly.of_slots(rate), _day_variation(daily, usual), times, factors)
    today = np.interp(24.0 * (last + 1), times, factors)
    fitted = is_whole & (days > days[is_whole][-1] - 7 * _MOST_WEEKS)
    expected = usual * np.interp(24.0 * days + 12, times, factors)
    variation = _day_variation(daily[fitted], expected[fitted])
    return Demand(Weekly.of_slots(rate * today), variation, times, factors / today)


def _level(days: np.ndarray, daily: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and factors over the usual demand: a line or a step, if one fits the weeks clearly. Else none."""
    steady = np.empty(0), np.empty(0)
    count = min((days[-1] - days[0] + 1) // 7, _MOST_WEEKS) if len(days) else 0
    if count < _FEWEST_WEEKS:
        return steady
    end = 24.0 * (days[-1] + 1)
    cases, expected = (np.bincount((days[-1] - days) // 7, values, count)[:count][::-1] for values in (daily, usual))
    middles = (end - WEEK * (np.arange(count)[::-1] + 0.5))[expected > 0]
    cases, expected = cases[expected > 0], expected[expected > 0]
    if len(cases) < _FEWEST_WEEKS or not cases.any():
        return steady

    def misfit(times: np.ndarray, factors: np.ndarray) -> float:
        """No shape can explain the chance in the counts."""
        squares = ((cases - expected * np.interp(middles, times, factors)) ** 2 / expected).mean()
        return len(cases) * np.log(max(squares, cases.sum() / expected.sum()))

    def mean(weeks: slice) -> float:
        return max(cases[weeks].sum() / expected[weeks].sum(), _LEAST_LEVEL)

    ends = np.array([end - count * WEEK, end + _TREND_AHEAD * count * WEEK])
    line = np.poly1d(np.polyfit(middles - end, cases / expected, 1, w=np.sqrt(expected)))
    shapes = [(0.0, np.array([end]), np.array([mean(slice(None))]))]
    shapes.append((_PRICE_OF_A_TREND, ends, np.maximum(line(ends - end), _LEAST_LEVEL)))
    for week in range(_SHORTEST_LEVEL, len(cases) - _SHORTEST_LEVEL + 1):
        moment = middles[week] - WEEK / 2
        levels = np.array([mean(slice(week)), mean(slice(week, None))])
        shapes.append((_PRICE_OF_A_STEP, np.array([moment - 1, moment]), levels))
    price, times, factors = min(shapes, key=lambda shape: shape[0] + misfit(*shape[1:]))
    return (times, factors) if price or count == _MOST_WEEKS else steady


def _day_variation(daily: np.ndarray, expected: np.ndarray) -> float:
    """How much days vary beyond chance."""
    # Each weekday's mean is estimated from the same days, which hides a part of their spread.
    squares = ((daily - expected) ** 2).sum() * len(daily) / max(len(daily) - 7, 1)
    return float(np.sqrt(max((squares - expected.sum()) / (expected**2).sum(), 0)))
