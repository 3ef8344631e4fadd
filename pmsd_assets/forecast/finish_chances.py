"""The chance to finish at each age in each step ahead. Every answer about single cases is worked out from these."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pmsd_assets.equations.history import History
from pmsd_assets.forecast.age_chances import AgeChances
from pmsd_assets.forecast.chain import chances_ahead
from pmsd_assets.forecast.influence import Influence
from pmsd_assets.sdlog.catalogue import STOCK

# A horizon's pace is off by this many times as much as a past month's was.
_PACE_ERROR_FACTOR = 1.3
# Even a log of perfectly even months leaves this much doubt.
_LEAST_PACE_ERROR = 0.03
# The factors on the chances among which that of another model is sought, from slow to fast.
_PACES = np.geomspace(1e-4, 100, 61)
# Its backlog is compared at this many steps of the horizon.
_COMPARED_STEPS = 30
# No chance is taken to be nearer to 0 or 1, so that its odds and logarithms are finite.
_LEAST_CHANCE = 1e-9


@dataclass(frozen=True)
class FinishChances:
    """The model's chances to finish over the horizon.

    Attributes:
        ages: The stages of age.
        chances: As stages by steps. The last row is that of the step of arrival.
    """

    ages: AgeChances
    chances: np.ndarray

    @classmethod
    def of(cls, history: History, influences: Mapping[Influence, np.ndarray] | None = None) -> "FinishChances":
        """Those of the ageing chain, in the steps after the history's `split`; see `chances_ahead`."""
        return cls(*chances_ahead(history, influences or {}))

    @property
    def pace_error(self) -> float:
        """How far the horizon's pace of finishing may be off: the standard deviation of its logarithm."""
        return float(np.hypot(_PACE_ERROR_FACTOR * self.ages.pace_error, _LEAST_PACE_ERROR))

    def still_open(self, age_steps: np.ndarray, odds_factors: np.ndarray | float = 1.0) -> np.ndarray:
        """As cases by steps, the chance to be open still: first today, and then at each step's end.

        Args:
            age_steps: Each case's age today.
            odds_factors: For each case, the factor on the odds that it has finished.
        """
        ages, row_of_case = np.unique(age_steps, return_inverse=True)
        steps = np.arange(self.chances.shape[1])
        stages = self.ages.stage_at(ages[:, None] + steps)
        staying = np.column_stack([np.ones(len(ages)), 1 - self.chances[stages, steps]])
        still = np.cumprod(staying, axis=1)[row_of_case]
        finished = (1 - still) * np.reshape(odds_factors, (-1, 1))
        return still / (still + finished)

    def chance_within(self, age_steps: np.ndarray, steps: float) -> np.ndarray:
        """For each case, the chance to finish in time. It is never quite 0 or 1.

        Args:
            age_steps: Each case's age today, in steps.
            steps: The time from today, in steps. It may be a fraction.
        """
        ages, row_of_case = np.unique(age_steps, return_inverse=True)
        # Later steps do not matter, and a horizon of short steps has many.
        until_then = replace(self, chances=self.chances[:, : int(steps) + 1])
        chances = 1 - after(until_then.still_open(ages), steps)
        return np.clip(chances, _LEAST_CHANCE, 1 - _LEAST_CHANCE)[row_of_case]

    def matched_to(self, backlog: np.ndarray, arrivals: np.ndarray, history: History) -> "FinishChances":
        """At the pace that gives the same mean backlog as a model without the chain.

        Such a model says how many cases finish, but not which. The log's ages tell that.

        Args:
            backlog: That model's forecast, a value per step ahead.
            arrivals: The cases that arrive in those steps.
            history: Gives the ages of today's cases.
        """
        steps = np.unique(np.linspace(1, len(backlog), _COMPARED_STEPS).astype(int))
        mean_arrivals = arrivals.mean()
        backlog_by_pace = np.empty(len(_PACES))
        for position, pace in enumerate(_PACES):
            backlogs = self._at_pace(pace)._backlog_after(steps, mean_arrivals, history)
            backlog_by_pace[position] = backlogs.mean()
        wanted_backlog = backlog[steps - 1].mean()
        # A faster pace gives a smaller backlog, and interpolation needs rising values.
        log_pace = np.interp(-wanted_backlog, -backlog_by_pace, np.log(_PACES))
        return self._at_pace(np.exp(log_pace))

    def _at_pace(self, pace: float) -> "FinishChances":
        return replace(self, chances=1 - (1 - self.chances) ** pace)

    def _backlog_after(self, steps: np.ndarray, arrivals: float, history: History) -> np.ndarray:
        """After each of these numbers of steps, with steady arrivals and each stage's mean chance."""
        stays = history.until(history.split).stays[STOCK]
        is_open = stays.left >= history.split
        ages = history.split - stays.entered[is_open]
        stages = self.ages.stage_at(np.arange(ages.max(initial=0) + steps[-1]))
        chances = np.minimum(self.chances.mean(axis=1), 1 - _LEAST_CHANCE)[stages]
        # By age, the logarithm of the share of the arrivals that gets so old.
        log_survival = np.append(0, np.cumsum(np.log1p(-chances)))
        later_ages = ages + steps[:, None]
        still_open = np.exp(log_survival[later_ages] - log_survival[ages])
        old = still_open @ stays.cases[is_open]
        backlog_per_arrival = np.cumsum(np.exp(log_survival[1:]))
        new = arrivals * backlog_per_arrival[steps - 1]
        return old + new


def after(still_open: np.ndarray, steps: np.ndarray | float) -> np.ndarray:
    """Each case's chance to be open after so many steps.

    Between two steps it is interpolated. Past the horizon, cases go on finishing as they did in its second half.

    Args:
        still_open: As cases by steps, from `FinishChances.still_open`.
        steps: One time from today or several, in steps. They may be fractions.
    """
    last = still_open.shape[1] - 1
    inside = np.minimum(steps, last)
    before = np.minimum(np.floor(inside).astype(int), last - 1)
    change = still_open[:, before + 1] - still_open[:, before]
    value = still_open[:, before] + (inside - before) * change
    if np.all(steps <= last):
        return value
    middle = last // 2
    kept_in_second_half = still_open[:, last] / np.maximum(still_open[:, middle], _LEAST_CHANCE)
    further_halves = (steps - inside) / (last - middle)
    return value * np.power.outer(kept_in_second_half, further_halves)
