"""A flow week by week, beside what the rest of the model expects of it."""

from dataclasses import dataclass, replace

import numpy as np

from pmsd_assets.equations.history import History
from pmsd_assets.forecast.age_chances import releases_by_age
from pmsd_assets.forecast.influence import Influence, factors_of
from pmsd_assets.forecast.observed_stock import ObservedStock
from pmsd_assets.forecast.weekly_profile import profile_values, rate_profile
from pmsd_assets.forecast.yearly import YearlyPattern
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK

# Older weeks say little of today's process. Steps that are longer than a week count as one each.
_MOST_WEEKS = 260
# Half a case more keeps a logarithm finite.
_HALF_A_CASE = 0.5


@dataclass(frozen=True)
class WeeklyFlow:
    """The arrays have a value per step. The weeks end with the last step, and leave out the start-up.

    Attributes:
        history: The steps.
        counts: The cases of the flow.
        expected: Those that the calendar, and for finishes the open cases' ages, call for at one steady level.
    """

    history: History
    counts: np.ndarray
    expected: np.ndarray

    @classmethod
    def of_arrivals(cls, history: History) -> "WeeklyFlow":
        counts = history.filled(ARRIVALS)
        by_week = _by_calendar_slot(counts, np.ones(len(history)), history)
        return cls(history, counts, by_week * YearlyPattern.of(counts, by_week, history).factors(history))

    @classmethod
    def of_finishes(cls, history: History) -> "WeeklyFlow":
        """Where the ages of cases are unknown, every open case is expected to finish with the same chance."""
        if STOCK in history.stays:
            return cls(history, *releases_by_age(ObservedStock.of(history, "", None)))
        counts = history.filled(FINISHES)
        could_finish = history.lagged(STOCK, 1) + history.filled(ARRIVALS)
        return cls(history, counts, _by_calendar_slot(counts, could_finish, history))

    @property
    def weeks(self) -> int:
        steady_steps = len(self.history) - self.history.first
        return min(steady_steps // self.history.steps_a_week, _MOST_WEEKS)

    @property
    def cases_a_week(self) -> float:
        return float(self.summed(self.counts).mean()) if self.weeks else 0.0

    @property
    def surplus(self) -> np.ndarray:
        """Per week, the logarithm of the counts over the expected ones."""
        return np.log((self.summed(self.counts) + _HALF_A_CASE) / (self.summed(self.expected) + _HALF_A_CASE))

    def summed(self, values: np.ndarray) -> np.ndarray:
        """From a value per step to one per week."""
        return self.history.weekly_sums(values, self.weeks)

    def averaged(self, values: np.ndarray) -> np.ndarray:
        return self.summed(values) / self.history.steps_a_week

    def knowing(self, influence: Influence) -> "WeeklyFlow":
        """The same, with that influence among what is expected."""
        return replace(self, expected=self.expected * factors_of([influence], self.history))


def _by_calendar_slot(counts: np.ndarray, exposure: np.ndarray, history: History) -> np.ndarray:
    profile = rate_profile(counts, exposure, history.slots, np.ones(len(history)))
    return exposure * profile_values(profile, history.slots)
