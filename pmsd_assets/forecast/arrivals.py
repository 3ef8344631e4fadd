"""The forecast of arrivals: a level, times the weekly cycle, the season and the holidays; and resampled noise.

The level starts at that of the last weeks, and fades to that of the last months, or of the time since a clear shift.
A future turn of the level is not in the paths. The backlog's band holds it, as far as the replays show such turns.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.equations.history import DAYS_A_YEAR, History
from pmsd_assets.forecast.influence import Influence, factors_of
from pmsd_assets.forecast.inputs import mirrored, never_negative
from pmsd_assets.forecast.level_shift import shift_weights
from pmsd_assets.forecast.recency import (
    fading_weights,
    kept_per_step,
    memory_weights,
    recent_correction,
    without_one_offs,
)
from pmsd_assets.forecast.weekly_profile import Profile, profile_values, rate_profile
from pmsd_assets.forecast.yearly import YearlyPattern, open_share
from pmsd_assets.sdlog.catalogue import ARRIVALS

# Noise is measured around the level of this many days, and of at least this many steps.
_PASSING_DAYS = 28
_FEWEST_PASSING_STEPS = 3
# In standard deviations.
_WILDEST_NOISE = 4
# However uneven the log's months are, the level is taken to be in doubt by no more than this share.
_MOST_LEVEL_ERROR = 0.3


@dataclass(frozen=True)
class Demand:
    """What the steps so far show of the arrivals.

    Attributes:
        history: Those steps.
        weekly: The usual arrivals by place in the week, before season and holidays.
        yearly: The season and the holidays.
        correction: The factor by which the last weeks differ from all that.
        influences: What else moves the arrivals. Like the season, they are not in the level.
    """

    history: History
    weekly: Profile
    yearly: YearlyPattern
    correction: float
    influences: tuple[Influence, ...] = ()

    @classmethod
    def of(cls, history: History, influences: tuple[Influence, ...] = ()) -> "Demand":
        arrivals = history.filled(ARRIVALS)
        weights = memory_weights(history)
        by_influences = factors_of(influences, history)
        plain_week = rate_profile(arrivals, by_influences, history.slots, weights)
        yearly = YearlyPattern.of(arrivals, by_influences * profile_values(plain_week, history.slots), history)
        explained = yearly.factors(history) * by_influences
        weights = weights * shift_weights(arrivals, explained * profile_values(plain_week, history.slots), history)

        def fitted(counts: np.ndarray) -> tuple[Profile, np.ndarray]:
            weekly = rate_profile(counts, explained, history.slots, weights)
            return weekly, profile_values(weekly, history.slots) * explained

        _, expected = fitted(arrivals)
        steady_arrivals = without_one_offs(arrivals, expected, history)
        weekly, expected = fitted(steady_arrivals)
        return cls(history, weekly, yearly, recent_correction(steady_arrivals, expected, history), influences)

    def expected(self, ahead: np.ndarray) -> np.ndarray:
        """The arrivals before season, holidays and influences, in future steps with these places in the week."""
        recency = kept_per_step(self.history) ** np.arange(len(ahead))
        level = open_share(self.history) * (1 + (self.correction - 1) * recency)
        return level * profile_values(self.weekly, ahead)

    def paths(self, ahead: np.ndarray, runs: int, seed: list[int]) -> np.ndarray:
        """The `expected` arrivals with noise, as steps by runs."""
        expected = self.expected(ahead)[:, None]
        if runs == 1:
            return expected
        weights = memory_weights(self.history) * self.yearly.factors(self.history)
        pairs_of_runs = (runs + 1) // 2
        random = np.random.default_rng(seed)
        shocks = random.choice(self._surprises(), (len(ahead), pairs_of_runs), p=weights / weights.sum())
        return never_negative(expected + np.sqrt(expected) * mirrored(shocks, runs))

    @property
    def level_error(self) -> float:
        """The share by which the level of future arrivals is in doubt, from how much it has moved so far."""
        levels = self._passing_levels()
        weights = fading_weights(self.history, DAYS_A_YEAR / 2)
        mean_level = np.average(levels, weights=weights) or 1
        variance = np.average((levels / mean_level - 1) ** 2, weights=weights)
        # A horizon has several such spans, over which a part of their differences evens out.
        return min(float(np.sqrt(variance / 2)), _MOST_LEVEL_ERROR)

    @property
    def explained(self) -> np.ndarray:
        """In the past steps, the factor by season, holidays and influences."""
        return self.yearly.factors(self.history) * factors_of(self.influences, self.history)

    @property
    def _cycle(self) -> np.ndarray:
        """The past steps' arrivals at today's usual level."""
        return profile_values(self.weekly, self.history.slots) * self.explained

    @property
    def _passing_span(self) -> int:
        return max(_FEWEST_PASSING_STEPS, round(_PASSING_DAYS / self.history.step_days))

    def _passing_levels(self) -> np.ndarray:
        """The arrivals around each step, over those that the cycles expect."""

        def summed_around(values: np.ndarray) -> np.ndarray:
            return pd.Series(values).rolling(self._passing_span, center=True, min_periods=1).sum().to_numpy()

        came = summed_around(self.history.filled(ARRIVALS))
        expected = summed_around(self._cycle)
        levels = np.divide(came, expected, np.ones(len(came)), where=expected > 0)
        return levels.clip(min=0)

    def _surprises(self) -> np.ndarray:
        """How far each past step was from the level around it, in standard deviations of a Poisson count."""
        expected = self._cycle * self._passing_levels()
        deviation = np.sqrt(np.where(expected > 0, expected, np.inf))
        arrivals = self.history.filled(ARRIVALS)
        steady_surprises = (without_one_offs(arrivals, expected, self.history) - expected) / deviation
        usual_size = np.sqrt(np.average(steady_surprises**2, weights=memory_weights(self.history)))
        surprises = np.minimum((arrivals - expected) / deviation, _WILDEST_NOISE * usual_size)
        # A step is a part of its own passing level, which hides some of its noise.
        span = self._passing_span
        return surprises * np.sqrt(span / (span - 1))
