"""How full a desk is, from nothing but when its cases came and how long they stayed.

At a desk that can do 3 cases an hour, each case that comes adds 20 minutes to the wait of those behind it, and each
hour takes an hour off. So the stays rise after a rush, and fall at a rate that gives the capacity away. A delay does
neither. Every capacity is tried, by forecasting each group of cases' stay from the groups before it.
"""

from dataclasses import dataclass

import numpy as np

_FEWEST_CASES = 500
# The cases are taken in about this many groups, in the order of their arrival, and in none smaller than this.
_GROUPS = 300
_SMALLEST_GROUP = 5
# The latest cases are left out for this quantile of the stays, since only the quick ones have ended.
_STAY_QUANTILE = 0.95
# What is tried: the arrivals over the capacity; the stay without any queue, as a quantile of the groups' stays;
# and the share of a group's surprise that corrects the estimate of the wait.
_LOADS = np.arange(0.5, 1.5, 0.01)
_QUANTILES_WITHOUT_QUEUE = (0.02, 0.1, 0.2, 0.3, 0.45)
_GAINS = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.6, 0.9])
# Chance leaves some wait even where the work would just be done: this many cases' time, per root of a group's cases.
_BLUR = 0.15
# For the rival, a stay that wanders by itself: the share of its departure that is left after each group.
_PERSISTENCES = np.array([0.5, 0.7, 0.85, 0.95, 1])
# Twice the logarithm of how much likelier the stays must be with a queue than with that rival.
_LEAST_EVIDENCE = 8.0
# Chance makes a queue of about 1 / (1 - load) cases. One that is this many times as long needs that much evidence.
_LONGEST_BY_CHANCE = 5.0
_STRONG_EVIDENCE = 40.0
# The groups are not independent, so each counts as this share of one in the estimate's error.
_WEIGHT_OF_A_GROUP = 0.5
_LEAST_ERROR = 0.01
# To see whether a desk works flat out, its time is cut into stretches of whole weeks with about so many finishes.
_FINISHES_IN_A_STRETCH = 60
_FEWEST_STRETCHES = 9
# This share of the weeks is its start, and is left out.
_STARTING_SHARE = 0.125
# Its finishes then vary at most this many times as much as chance would make them,
_MOST_DISPERSION = 1.5
# fall short of the arrivals by this many standard deviations,
_LEAST_SHORTFALL = 2.0
# and have stayed this many times as long in the last third as in the first.
_LEAST_GROWTH = 1.5
# The cases that went first show the stay without a queue, at this quantile.
_QUICK_QUANTILE = 0.05
# In hours.
_MOMENT = 1e-6


@dataclass(frozen=True)
class CaseQueue:
    """The queue that the cases share.

    Attributes:
        capacity: The cases that the desk can do in an hour.
        error: Its standard error, relative to it.
        wait: The mean hours that a case spent in the queue.
        rest: Those that it spent being worked on, or waiting for others.
    """

    capacity: float
    error: float
    wait: float
    rest: float


def case_queue(arrived: np.ndarray, stays: np.ndarray, week_ends: np.ndarray) -> CaseQueue | None:
    """None unless the stays clearly behave like those of a queue.

    Args:
        arrived: When each case came, in working hours and in rising order. From 0 on, these are all cases; before,
            those that were still open at 0.
        stays: Its working hours until it finished; infinite if it is open.
        week_ends: On the same clock, 0 and the end of each whole week from there.
    """
    is_new = arrived >= 0
    if is_new.sum() < _FEWEST_CASES or not arrived[-1]:
        return None
    flat_out = _flat_out(arrived, stays, week_ends)
    return flat_out or _by_the_cases_ahead(*_untied(arrived[is_new], stays[is_new]))


def _untied(arrived: np.ndarray, stays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cases that share a moment, as with dates that have no time of day, spread at random up to the next.

    An export may list a day's cases in the order of their closing, which would look like a queue.
    """
    moments, moment_of_case, sharing = np.unique(arrived, return_inverse=True, return_counts=True)
    gaps = np.diff(moments, append=moments[-1])
    spread = np.where(sharing > 1, np.minimum(gaps, np.median(gaps)), 0)
    arrived = arrived + spread[moment_of_case] * np.random.default_rng(0).random(len(arrived))
    order = np.argsort(arrived, kind="stable")
    return arrived[order], stays[order]


def _flat_out(arrived: np.ndarray, stays: np.ndarray, week_ends: np.ndarray) -> CaseQueue | None:
    """Finishes that stay level while the backlog and the stays grow are all that the desk can do, in any order."""
    finished = arrived + stays
    is_done = np.isfinite(stays)
    weeks_a_stretch = int(np.ceil(_FINISHES_IN_A_STRETCH * len(week_ends) / max(is_done.sum(), 1)))
    first_week = int(_STARTING_SHARE * len(week_ends))
    # A case that is stamped with the first moment of a week belongs to that week.
    edges = np.unique(week_ends[first_week::weeks_a_stretch]) - _MOMENT
    if len(edges) <= _FEWEST_STRETCHES:
        return None
    finishes, _ = np.histogram(finished[is_done], edges)
    capacity = finishes.sum() / (edges[-1] - edges[0])
    scatter = np.var(finishes - capacity * np.diff(edges), ddof=1)
    if scatter >= _MOST_DISPERSION * finishes.mean():
        return None
    arrivals = np.sum((edges[0] <= arrived) & (arrived < edges[-1]))
    falls_behind = arrivals - finishes.sum() >= _LEAST_SHORTFALL * np.sqrt(arrivals)
    if not falls_behind or arrivals > _LOADS[-1] * finishes.sum():
        return None
    hours_stayed, _ = np.histogram(finished[is_done], edges, weights=stays[is_done])
    early, _, late = (third.mean() for third in np.array_split(hours_stayed, 3))
    if late <= _LEAST_GROWTH * early:
        return None
    error = np.sqrt(scatter / len(finishes)) / finishes.mean()
    rest = np.quantile(stays[is_done], _QUICK_QUANTILE)
    hours_open = np.minimum(finished, arrived[-1]) - np.maximum(arrived, 0)
    hours_a_case = hours_open.sum() / np.sum(arrived >= 0)
    return CaseQueue(capacity, max(error, _LEAST_ERROR), max(hours_a_case - rest, 0), rest)


def _by_the_cases_ahead(arrived: np.ndarray, stays: np.ndarray) -> CaseQueue | None:
    ages = arrived[-1] - arrived
    seen_stays = np.minimum(stays, ages)
    is_whole = ages > np.quantile(seen_stays, _STAY_QUANTILE)
    if is_whole.sum() < _FEWEST_CASES or not np.ptp(arrived[is_whole]):
        return None
    size = max(_SMALLEST_GROUP, is_whole.sum() // _GROUPS)
    groups = is_whole.sum() // size
    stay = seen_stays[: groups * size].reshape(groups, size).mean(axis=1)
    gaps = np.diff(arrived[: groups * size].reshape(groups, size).mean(axis=1))
    if not np.ptp(stay) or not gaps.any():
        return None
    hours_a_case = gaps.mean() / size

    # A queue that was never empty hides the stay without it, which may then be as short as 0.
    rests = np.append(0, np.quantile(stay, _QUANTILES_WITHOUT_QUEUE))
    squares = _squares_with_a_queue(stay, gaps, rests, size, hours_a_case)
    evidence = groups * np.log(_squares_of_a_wandering_stay(stay) / squares.min())
    if evidence < _LEAST_EVIDENCE:
        return None
    weights = (squares.min() / squares) ** (_WEIGHT_OF_A_GROUP * groups / 2)
    by_load = weights.sum(axis=(1, 2))
    if by_load.argmax() in (0, len(_LOADS) - 1):
        return None
    load = np.average(_LOADS, weights=by_load)
    error = np.sqrt(np.average((_LOADS - load) ** 2, weights=by_load)) / load
    rest = np.average(rests, weights=weights.sum(axis=(0, 2)))
    wait = stay.mean() - rest
    is_too_long_for_chance = wait / hours_a_case * (1 - load) > _LONGEST_BY_CHANCE
    if is_too_long_for_chance and evidence < _STRONG_EVIDENCE:
        return None
    return CaseQueue(1 / (load * hours_a_case), max(error, _LEAST_ERROR), wait, rest)


def _squares_with_a_queue(
    stay: np.ndarray, gaps: np.ndarray, rests: np.ndarray, size: int, hours_a_case: float
) -> np.ndarray:
    """The summed squared misses of the groups' stays, as loads by rests by gains."""
    work_of_a_group = size * hours_a_case * _LOADS[:, None, None]
    rest = rests[:, None]
    blur = _BLUR * np.sqrt(size) * hours_a_case
    squares = np.zeros((len(_LOADS), len(rests), len(_GAINS)))
    wait = np.maximum(stay[0] - rest, 0)
    miss = np.zeros(squares.shape)
    for gap, next_stay in zip(gaps, stay[1:], strict=True):
        excess = wait + _GAINS * miss + work_of_a_group - gap
        # The excess where it is large, and 0 where it is far below 0, with a rounded corner.
        wait = (excess + np.sqrt(excess**2 + 4 * blur**2)) / 2
        miss = next_stay - rest - wait
        squares += miss**2
    return squares


def _squares_of_a_wandering_stay(stay: np.ndarray) -> float:
    """The least summed squared misses of a forecast that knows nothing of the arrivals."""
    departures = stay - stay.mean()
    level = np.full((len(_PERSISTENCES), len(_GAINS)), departures[0]) * (_GAINS > 0)
    miss = np.zeros(level.shape)
    squares = np.zeros(level.shape)
    for departure in departures[1:]:
        level = _PERSISTENCES[:, None] * (level + _GAINS * miss)
        miss = departure - level
        squares += miss**2
    return float(squares.min())
