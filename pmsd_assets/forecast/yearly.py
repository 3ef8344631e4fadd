"""What the time of year does to a flow: its season, its holidays, and the days on which the process was shut."""

from dataclasses import dataclass

import numpy as np

from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Expr, Lookup, Number, Ref, call, rounded, weighted_sum
from pmsd_assets.equations.history import DAYS_A_YEAR, History
from pmsd_assets.forecast.recency import fading_weights
from pmsd_assets.forecast.season import season_of
from pmsd_assets.sdlog.catalogue import CLOSED_HOLIDAYS, CLOSED_STEPS, DAY_OF_YEAR, HOLIDAY

# Levers: 1 is as in the log, and 0 takes the effect away.
SEASON_STRENGTH = "strength_of_season"
HOLIDAY_STRENGTH = "strength_of_holidays"
STRENGTHS = (SEASON_STRENGTH, HOLIDAY_STRENGTH)
# The beginnings of the names of the effects, as in `season_of_pace`.
SEASON_OF = "season_of_"
HOLIDAYS_ON = "effect_of_holidays_on_"
# The season's table has a point on every so many days.
_SEASON_DAYS = np.append(np.arange(0, DAYS_A_YEAR - 1, 3), DAYS_A_YEAR - 1)
# A holiday is compared with this many days around it.
_AROUND_DAYS = 57
# Before the log shows any, a holiday has this share of the usual flow. That weighs as much as so many cases.
_USUAL_HOLIDAY = 0.5
_USUAL_HOLIDAY_CASES = 1
# What a closure lasts beyond this is a one-off.
_LONGEST_CLOSURE_DAYS = 21
# No holiday is taken to have less than this share.
_QUIETEST_HOLIDAY = 0.01


@dataclass(frozen=True)
class YearlyPattern:
    """Factors on one flow.

    Attributes:
        season: The factor on each of the `_SEASON_DAYS`; None if the log is too short to show one.
        on_holidays: The factor on a holiday; None if the process has none.
    """

    season: np.ndarray | None = None
    on_holidays: float | None = None

    @classmethod
    def of(cls, counts: np.ndarray, expected: np.ndarray, history: History) -> "YearlyPattern":
        """Learn them from the flow's counts per step, and what those would be at any steady level."""
        holidays = cls(on_holidays=_holiday_factor(counts, expected, history))
        season = season_of(counts, expected * holidays.factors(history), history)
        if season is None:
            return holidays
        return cls(season[_SEASON_DAYS], holidays.on_holidays)

    def factors(self, history: History) -> np.ndarray:
        """Both together, in each step of a history."""
        factors = np.ones(len(history))
        if self.season is not None:
            factors *= np.interp(history.values[DAY_OF_YEAR], _SEASON_DAYS, self.season)
        if self.on_holidays is not None:
            factors *= 1 + (self.on_holidays - 1) * history.values[HOLIDAY]
        return factors

    def equations(self, flow: str) -> list[Equation]:
        """The effects on a flow such as `pace`, and their levers."""
        equations = []
        if self.season is not None:
            days = tuple(map(float, _SEASON_DAYS))
            surplus = Lookup(Ref(DAY_OF_YEAR), days, tuple(rounded(factor - 1) for factor in self.season))
            effect = Number(1.0) + Ref(SEASON_STRENGTH) * surplus
            equations.append(Equation(SEASON_OF + flow, call("max", 0, effect)))
            equations.append(Equation(SEASON_STRENGTH, Number(1.0)))
        if self.on_holidays is not None:
            change = rounded(self.on_holidays - 1)
            effect = weighted_sum(Number(1.0), [(change, Ref(HOLIDAY_STRENGTH) * Ref(HOLIDAY))])
            equations.append(Equation(HOLIDAYS_ON + flow, call("max", 0, effect)))
            equations.append(Equation(HOLIDAY_STRENGTH, Number(1.0)))
        return equations

    def applied(self, value: Expr, flow: str) -> Expr:
        """The value times the effects that `equations` defines."""
        if self.season is not None:
            value = value * Ref(SEASON_OF + flow)
        if self.on_holidays is not None:
            value = value * Ref(HOLIDAYS_ON + flow)
        return value


def open_share(history: History) -> float:
    """The share of the usual working steps on which the process was not shut, holidays aside.

    Rates are learnt on the steps that remain. Nobody knows the next outage, so every future step bears its share.
    """
    if CLOSED_STEPS not in history.values:
        return 1.0
    weights = fading_weights(history, DAYS_A_YEAR)
    closed_steps = np.minimum(history.values[CLOSED_STEPS], _LONGEST_CLOSURE_DAYS / history.step_days)
    return float(weights.sum() / (weights @ (1 + closed_steps)))


def _holiday_factor(counts: np.ndarray, expected: np.ndarray, history: History) -> float | None:
    """The flow on holidays over that on the days around them. A holiday on which the process was shut had none."""
    if HOLIDAY not in history.values:
        return None
    holiday_share = history.values[HOLIDAY]
    is_ordinary = holiday_share == 0
    steps_around = max(3, round(_AROUND_DAYS / history.step_days))
    came_around = _summed_around(counts * is_ordinary, steps_around)
    expected_around = _summed_around(expected * is_ordinary, steps_around)
    is_known = expected_around > 0
    usual = expected * np.divide(came_around, expected_around, np.zeros(len(counts)), where=is_known)

    # Least squares, for steps that are holidays only in part.
    lost = holiday_share @ ((usual - counts) * is_known)
    at_stake = holiday_share**2 @ usual
    lost_when_shut = history.values[CLOSED_HOLIDAYS] @ usual
    lost += lost_when_shut + _USUAL_HOLIDAY_CASES * (1 - _USUAL_HOLIDAY)
    at_stake += lost_when_shut + _USUAL_HOLIDAY_CASES
    return float(max(1 - lost / at_stake, _QUIETEST_HOLIDAY))


def _summed_around(values: np.ndarray, steps: int) -> np.ndarray:
    so_far = np.append(0, np.cumsum(values))
    positions = np.arange(len(values))
    first = np.maximum(positions - steps // 2, 0)
    stop = np.minimum(positions + steps // 2 + 1, len(values))
    return so_far[stop] - so_far[first]
