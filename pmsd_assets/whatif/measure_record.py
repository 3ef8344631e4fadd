"""The track record of throughput, stays and segments, from which each gets its range and its verdict."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.sd.trust import GOOD_ERROR, NOT_TRUSTED, TRUSTED, UNTESTED, USELESS_ERROR, WITH_CARE
from pmsd_assets.whatif.measure_names import PERCENTILES, SHARE, is_service_level, percentile_of

# One replay is no record.
_FEWEST_REPLAYS = 2
# What the model expects of its own error weighs as much as this many replays.
_MODEL_WEIGHT = 3
# A share is judged by a past one that was forecast to be within this distance of it.
_NEAR_SHARE = 0.15
# Up to the first error a share can be trusted, and above the second it cannot: 5 and 15 points.
_GOOD_SHARE_ERROR = 0.05
_USELESS_SHARE_ERROR = 0.15
# In cases or hours. An error of less does not count against a small number.
_SMALL_AMOUNT = 1.0


@dataclass(frozen=True)
class Standing:
    """How one measure fared.

    Attributes:
        replays: In how many it could be compared.
        error: For a share, its mean miss; for any other measure, its summed misses over its summed real values.
        is_share: Whether it is a share.
    """

    replays: int
    error: float
    is_share: bool

    @property
    def verdict(self) -> str:
        if self.replays < _FEWEST_REPLAYS:
            return UNTESTED
        good, useless = (_GOOD_SHARE_ERROR, _USELESS_SHARE_ERROR) if self.is_share else (GOOD_ERROR, USELESS_ERROR)
        if self.error > useless:
            return NOT_TRUSTED
        return TRUSTED if self.error <= good else WITH_CARE

    @property
    def miss(self) -> str:
        """Such as `4.2 points` or `12%`."""
        return f"{100 * self.error:.1f} points" if self.is_share else f"{self.error:.0%}"


@dataclass(frozen=True)
class MeasureRecord:
    """The table of `measure_table`. A segment of None is all cases."""

    table: pd.DataFrame

    def standing(self, measure: str, segment: str | None = None, value: float = np.nan) -> Standing:
        """A share such as `within_7d` needs its `value`, since it is judged by the past shares that were like it."""
        if percentile := percentile_of(measure):
            measure = min(PERCENTILES, key=lambda name: abs(percentile_of(name) - percentile))
        elif is_service_level(measure):
            misses = [abs(row.actual_share - row.forecast_share) for row in self._shares_near(value, segment)]
            return Standing(len(misses), float(np.mean(misses)) if misses else np.nan, is_share=True)
        forecast, actual = self._amounts(measure, segment)
        if not len(actual):
            return Standing(0, np.nan, is_share=False)
        size = max(actual.mean(), _SMALL_AMOUNT if segment else 0) or 1
        return Standing(len(actual), float(np.abs(actual - forecast).mean() / size), is_share=False)

    def lacking_deviation(self, measure: str, segment: str | None, runs: np.ndarray) -> float:
        """The standard deviation of the errors that widen these runs of a mean to what its replays call for."""
        forecast, actual = self._amounts(measure, segment)
        if not forecast.any():
            return 0.0
        # Errors are taken to grow with the number.
        scale = runs.mean() / np.maximum(forecast, actual).mean()
        misses = scale * (actual - forecast)
        own_variance = runs.var()
        return float(np.sqrt(_widened(own_variance, misses) - own_variance))

    def pace_error(self, share: float, segment: str | None, expected: float) -> float:
        """How far the pace at which this share of the cases finishes may be off: a deviation of its logarithm.

        Args:
            share: Such as 0.85, for `p85` or for a time that 85% are to meet.
            segment: Their segment.
            expected: What the model expects without replays.
        """
        misses = []
        for row in self._shares_near(share, segment):
            # Half a case more on each side keeps the logarithms finite.
            least = 0.5 / row.cases
            open_shares = np.clip([1 - row.actual_share, 1 - row.forecast_share], least, 1 - least)
            real_pace, foreseen_pace = -np.log(open_shares)
            misses.append(np.log(real_pace / foreseen_pace))
        return float(np.sqrt(_widened(expected**2, np.array(misses))))

    @cached_property
    def _rows(self) -> dict[str | None, list[Any]]:
        """By segment."""
        rows = defaultdict(list)
        for row in self.table.itertuples():
            rows[None if pd.isna(row.segment) else row.segment].append(row)
        return rows

    def _amounts(self, measure: str, segment: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Per replay, the forecast and the real value."""
        rows = [row for row in self._rows[segment] if row.measure == measure and row.unit != SHARE]
        return np.array([row.forecast for row in rows]), np.array([row.actual for row in rows])

    def _shares_near(self, share: float, segment: str | None) -> list[Any]:
        """Of each replay, the row whose forecast share is nearest to this one; of equals, that of the shortest time."""
        near = [row for row in self._rows[segment] if abs(row.forecast_share - share) <= _NEAR_SHARE]
        nearest: dict[pd.Timestamp, Any] = {}
        for row in sorted(near, key=lambda row: abs(row.forecast_share - share)):
            nearest.setdefault(row.exported_at, row)
        return list(nearest.values())


def _widened(expected_variance: float, misses: np.ndarray) -> float:
    """Drawn towards the variance of the replays' misses, but never lower: a few calm replays rule out no surprise."""
    blended = (misses @ misses + _MODEL_WEIGHT * expected_variance) / (len(misses) + _MODEL_WEIGHT)
    return float(max(blended, expected_variance))
