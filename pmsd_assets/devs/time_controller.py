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
    """A group of sets that holds no value gives the mean of all sets."""
    settings, remaining = settings or TimeControllerSettings(), np.asarray(remaining, float)
    centres, shares = _fuzzified(np.asarray(durations, float), settings.duration_bounds, settings.centre)
    groups = [
        slice(first - 1, last) if shares[first - 1 : last].any() else slice(None) for first, last in settings.groups
    ]
    times = tuple(float(np.average(centres[own], weights=shares[own])) for own in groups)
    speed = float(np.dot(*_fuzzified(remaining, settings.remaining_bounds, settings.centre)))
    place = (speed - remaining.min()) / np.ptp(remaining) if np.ptp(remaining) else 0.5
    return CrispTime(times, speed, times[int(np.searchsorted(settings.speed_bounds, place, "right"))])


def _fuzzified(values: np.ndarray, bounds: tuple[float, ...], centre: str) -> tuple[np.ndarray, np.ndarray]:
    """The value that stands for each set, and the share of the values in it (equation 4.9)."""
    edges = values.min() + np.ptp(values) * np.array([0, *bounds, 1])
    member = np.searchsorted(edges[1:-1], values, "right")
    counts, centres = np.bincount(member, minlength=len(bounds) + 1), (edges[:-1] + edges[1:]) / 2
    if centre == "mean":
        centres = np.divide(np.bincount(member, values, len(counts)), counts, centres, where=counts > 0)
    return centres, counts / len(values)
