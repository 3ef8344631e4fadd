"""When cases arrive: by weekday and hour, at today's level, and with its trend. Time is in hours from a Monday."""

from typing import NamedTuple

import numpy as np

from pmsd_assets.des.weekly import WEEK, Spans, Weekly

# This share of the arrivals at either end may be stragglers, which would lengthen the log.
_STRAGGLERS = 0.005
# The level is read from at most this many of the latest weeks.
_MOST_WEEKS = 52
# It is taken as steady in a log with fewer weeks than this.
_FEWEST_WEEKS = 8
# A new level must have held for this many weeks.
_SHORTEST_LEVEL = 3
# What a shape must gain in twice the log-likelihood: three standard errors, and more for a step, whose week is free.
_PRICE_OF_A_TREND = 9.0
_PRICE_OF_A_STEP = 15.0
# A trend goes on for this share of the time in which it was seen.
_TREND_AHEAD = 0.5
# The level does not fall below this share of the mean.
_LEAST_LEVEL = 0.1


class _Shape(NamedTuple):
    """A course that the level may have taken: `factors` on the usual demand at `times`, and linear in between."""

    price: float
    times: np.ndarray
    factors: np.ndarray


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
    bounds = np.quantile(arrivals, [_STRAGGLERS, 1 - _STRAGGLERS], method="nearest")
    first_day, last_day = (bounds // 24).astype(int)
    days = _counted_days(first_day, last_day, arrivals, holidays)
    arrivals = arrivals[np.isin(arrivals // 24, days)]
    rate = _hourly_rate(arrivals, days)
    day_of_arrival = (arrivals // 24).astype(int) - first_day
    daily = np.bincount(day_of_arrival, minlength=last_day + 1 - first_day)[days - first_day]
    usual = rate.reshape(7, 24).sum(axis=1)[days % 7]

    is_whole = 24 * (days + 1) <= complete_until
    times, factors = _level(days[is_whole], daily[is_whole], usual[is_whole])
    if not len(times):
        return Demand(Weekly.of_slots(rate), _day_variation(daily, usual), times, factors)

    level_today = np.interp(24.0 * (last_day + 1), times, factors)
    is_fitted = is_whole & (days > days[is_whole][-1] - 7 * _MOST_WEEKS)
    noons = 24.0 * days + 12
    expected = usual * np.interp(noons, times, factors)
    variation = _day_variation(daily[is_fitted], expected[is_fitted])
    return Demand(Weekly.of_slots(rate * level_today), variation, times, factors / level_today)


def _counted_days(first: int, last: int, arrivals: np.ndarray, holidays: Spans) -> np.ndarray:
    """The days from the first to the last, without holidays unless all cases came on those."""
    days = np.arange(first, last + 1)
    midnights = 24.0 * np.arange(first, last + 2)
    open_hours = np.diff(Weekly(closed=holidays).clock(midnights))
    open_days = days[open_hours > 12]
    if np.isin(arrivals // 24, open_days).any():
        return open_days
    return days


def _hourly_rate(arrivals: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The mean number of arrivals in each hour of the week."""
    days_by_weekday = np.maximum(np.bincount(days % 7, minlength=7), 1)
    cases_by_hour = np.bincount((arrivals % WEEK).astype(int), minlength=int(WEEK))
    return cases_by_hour / np.repeat(days_by_weekday, 24)


def _level(days: np.ndarray, daily: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and factors over the usual demand: a line or a step, if one fits the weeks clearly. Else none."""
    steady = np.empty(0), np.empty(0)
    if not len(days):
        return steady
    weeks = min((days[-1] - days[0] + 1) // 7, _MOST_WEEKS)
    if weeks < _FEWEST_WEEKS:
        return steady

    end = 24.0 * (days[-1] + 1)
    weeks_ago = (days[-1] - days) // 7
    # By week, the oldest first.
    cases = np.bincount(weeks_ago, daily, weeks)[:weeks][::-1]
    expected = np.bincount(weeks_ago, usual, weeks)[:weeks][::-1]
    middles = end - WEEK * (np.arange(weeks)[::-1] + 0.5)
    is_open = expected > 0
    cases = cases[is_open]
    expected = expected[is_open]
    middles = middles[is_open]
    if len(cases) < _FEWEST_WEEKS or not cases.any():
        return steady

    def cost(shape: _Shape) -> float:
        fitted = expected * np.interp(middles, shape.times, shape.factors)
        mean_square = ((cases - fitted) ** 2 / expected).mean()
        # No shape can explain the chance in the counts.
        by_chance = cases.sum() / expected.sum()
        return shape.price + len(cases) * np.log(max(mean_square, by_chance))

    best = min(_shapes(cases, expected, middles, end, weeks), key=cost)
    # In a longer log, even a flat level of the latest weeks may differ from the usual one.
    if best.price or weeks == _MOST_WEEKS:
        return best.times, best.factors
    return steady


def _shapes(cases: np.ndarray, expected: np.ndarray, middles: np.ndarray, end: float, weeks: int) -> list[_Shape]:
    """A flat level, a trend, and a step at each week that could have one. The arrays are by week."""

    def mean_level(span: slice) -> float:
        return max(cases[span].sum() / expected[span].sum(), _LEAST_LEVEL)

    flat = _Shape(0.0, np.array([end]), np.array([mean_level(slice(None))]))
    line = np.poly1d(np.polyfit(middles - end, cases / expected, 1, w=np.sqrt(expected)))
    ends = np.array([end - weeks * WEEK, end + _TREND_AHEAD * weeks * WEEK])
    trend = _Shape(_PRICE_OF_A_TREND, ends, np.maximum(line(ends - end), _LEAST_LEVEL))
    shapes = [flat, trend]
    for week in range(_SHORTEST_LEVEL, len(cases) - _SHORTEST_LEVEL + 1):
        moment = middles[week] - WEEK / 2
        before = mean_level(slice(week))
        after = mean_level(slice(week, None))
        shapes.append(_Shape(_PRICE_OF_A_STEP, np.array([moment - 1, moment]), np.array([before, after])))
    return shapes


def _day_variation(daily: np.ndarray, expected: np.ndarray) -> float:
    """How much days vary beyond chance."""
    # Each weekday's mean is estimated from the same days, which hides a part of their spread.
    squares = ((daily - expected) ** 2).sum() * len(daily) / max(len(daily) - 7, 1)
    beyond_chance = (squares - expected.sum()) / (expected**2).sum()
    return float(np.sqrt(max(beyond_chance, 0)))
