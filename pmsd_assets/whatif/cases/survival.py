"""How long some real cases stayed, where those that are still open count for as long as they were seen."""

from dataclasses import dataclass

import numpy as np

# The time for which at least this many cases could be followed is the longest that they tell of.
FEWEST_CASES = 10


@dataclass(frozen=True)
class Survival:
    """The curve of Kaplan and Meier.

    Attributes:
        hours: The times at which it may fall, from 0.
        still_open: The share of the cases that is open from each of those times on.
        longest: The longest time of which it can tell, in hours.
    """

    hours: np.ndarray
    still_open: np.ndarray
    longest: float

    @classmethod
    def of(cls, stays: np.ndarray, ages_today: np.ndarray) -> "Survival":
        """From at least `FEWEST_CASES` cases: their stays, infinite if open, and the time since they came; in hours."""
        seen = np.minimum(stays, ages_today)
        has_finished = stays <= ages_today
        # At equal times, a case that finishes goes before one that is only lost from sight.
        order = np.lexsort((~has_finished, seen))
        at_risk = np.arange(len(seen), 0, -1)
        still_open = np.cumprod(1 - has_finished[order] / at_risk)
        longest = np.sort(ages_today)[-FEWEST_CASES]
        return cls(np.append(0, seen[order]), np.append(1, still_open), float(longest))

    def share_within(self, hours: float) -> float:
        """NaN for a time that is longer than it can tell."""
        if hours > self.longest:
            return np.nan
        return float(1 - self.still_open[np.searchsorted(self.hours, hours, "right") - 1])

    def time_for(self, share: float) -> float:
        """The hours within which this share finished; or `longest`, if it took at least so long."""
        is_reached = 1 - self.still_open >= share - 1e-9
        return float(self.hours[is_reached].min(initial=self.longest))

    def mean_up_to(self, hours: float) -> float:
        """The mean stay, where a longer one counts as these hours."""
        spans = np.diff(np.minimum(self.hours, hours), append=hours)
        return float(spans @ self.still_open)
