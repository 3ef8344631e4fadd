"""Times that are written as a count: epochs and Excel's serial days."""

from typing import NamedTuple

import numpy as np
import pandas as pd

NAT = np.datetime64("NaT", "us")
NUMBER = r"\d+(?:[.,]\d+)?(?:[eE]\+?\d{1,2})?"


class NumberScale(NamedTuple):
    """How the numbers from `low` to below `high` count time."""

    low: float
    high: float
    micros_per_unit: float
    units_before_1970: int = 0


_SMALLEST_EPOCH = 1e8
NUMBER_SCALES = (
    NumberScale(10_000, 200_000, 86_400e6, units_before_1970=25_569),  # Excel's days
    NumberScale(_SMALLEST_EPOCH, 1e11, 1e6),  # seconds
    NumberScale(1e11, 1e14, 1e3),  # milliseconds
    NumberScale(1e14, 1e17, 1),  # microseconds
    NumberScale(1e17, 9e18, 1e-3),  # nanoseconds
)
# 9999-12-31 in days, and give or take a day in seconds and milliseconds. Its size would suggest the wrong unit.
_LAST_DAY = ((2_958_465, 2_958_466), (253_402_128_000, 253_402_387_200), (253_402_128e6, 253_402_387.2e6))


def numbered_times(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The times that are written as numbers, NaT for other text, and whether each is an epoch, which is in UTC."""
    numbers = values.where(values.str.fullmatch(NUMBER)).str.replace(",", ".").astype(float).to_numpy()
    clock = np.full(len(values), NAT)
    for scale in NUMBER_SCALES:
        inside = (numbers >= scale.low) & (numbers < scale.high)
        exact = (numbers[inside] - scale.units_before_1970) * scale.micros_per_unit
        # A fraction of a day cannot hold every second exactly: 08:00 must not become 07:59:59.999997.
        # So Excel's days are rounded to milliseconds.
        rounded = np.round(exact, -3 if scale.units_before_1970 else 0)
        clock[inside] = rounded.astype("int64").astype("datetime64[us]")
    clock[is_last_day(numbers)] = np.datetime64("9999-12-31")
    return clock, numbers >= _SMALLEST_EPOCH


def is_last_day(numbers: np.ndarray) -> np.ndarray:
    """Whether each number counts to 9999-12-31."""
    return np.logical_or.reduce([(numbers >= low) & (numbers <= high) for low, high in _LAST_DAY])
