"""The adapted fuzzy time controller: one crisp time from many durations and remaining times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pmsd_assets.config.devs_settings import TimeControllerSettings


@dataclass(frozen=True)
class CrispTime:
    """`times` are T1 to T5 and `speed` is S; the rules select `time` from them."""

    times: tuple[float, ...]
    speed: float
    time: float


def crisp_time(durations: ArrayLike, remaining: ArrayLike, settings: TimeControllerSettings | None = None) -> CrispTime:
    """One time for a state. The durations give five candidates, and the remaining times select one.

    Args:
        durations: How long each visit to the state took, in the unit that the result is to have.
        remaining: How long each visit's case went on afterwards.
        settings: The fuzzy sets and their groups; None for the defaults.
    """
    settings = settings or TimeControllerSettings()
    centres, shares = _fuzzified(np.asarray(durations, float), settings.duration_bounds, settings.centre)
    times = []
    for first, last in settings.groups:
        sets = slice(first - 1, last)
        if not shares[sets].any():
            # A group of sets that holds no value gives the mean of all sets.
            sets = slice(None)
        times.append(float(np.average(centres[sets], weights=shares[sets])))

    remaining = np.asarray(remaining, float)
    remaining_centres, remaining_shares = _fuzzified(remaining, settings.remaining_bounds, settings.centre)
    speed = float(np.dot(remaining_centres, remaining_shares))
    spread = np.ptp(remaining)
    place_in_range = (speed - remaining.min()) / spread if spread else 0.5
    rule = int(np.searchsorted(settings.speed_bounds, place_in_range, "right"))
    return CrispTime(tuple(times), speed, times[rule])


def _fuzzified(values: np.ndarray, bounds: tuple[float, ...], centre: str) -> tuple[np.ndarray, np.ndarray]:
    """The value that stands for each set, and the share of the values in it (equation 4.9)."""
    edges = values.min() + np.ptp(values) * np.array([0, *bounds, 1])
    set_of_value = np.searchsorted(edges[1:-1], values, "right")
    counts = np.bincount(set_of_value, minlength=len(bounds) + 1)
    centres = (edges[:-1] + edges[1:]) / 2
    if centre == "mean":
        sums = np.bincount(set_of_value, values, len(counts))
        centres = np.divide(sums, counts, out=centres, where=counts > 0)
    return centres, counts / len(values)
