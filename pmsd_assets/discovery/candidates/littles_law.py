"""Variables that follow from the stocks and flows: time in process by Little's law, waiting time and hours worked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.discovery.candidates.protocol import Problem
from pmsd_assets.discovery.candidates.regression import Fitted
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Expr, Number, Ref, call, rounded
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.recency import fading_weights
from pmsd_assets.forecast.weekly_profile import profile_expression, profile_values, rate_profile, slot_means
from pmsd_assets.sdlog.catalogue import ACTIVE_TIME, FINISHES, FLOW_UNIT, SERVICE, STOCK, TIME_IN_PROCESS, WAITING

THROUGHPUT = "throughput_lately"
WITHIN_STEPS = "hours_within_steps"
_BACKLOG = "backlog_lately"
# In days: the memory of what is usual.
_HALF_LIFE = 60
_DAYS_A_WEEK = 7
# Backlog and throughput are smoothed over a week, and over more where it takes longer for this many cases to finish.
_FEWEST_FINISHES = 20
# The cases that finish in a step were in the backlog at its start, so its end alone would mislead.
_FEWEST_STEPS = 2
# Where nothing finishes, a stay is taken at this share of the usual throughput, so that it is long but finite.
_LEAST_THROUGHPUT = 1e-3
# Beyond these, a difference of hours is rounding.
_DECIMALS = 9


@dataclass(frozen=True)
class LittlesLaw:
    """Time in process is the recent backlog over the recent throughput.

    Attributes:
        step_hours: The hours from one step to the next, on the clock of the durations.
    """

    step_hours: float

    def __call__(self, _: Problem, history: History, /) -> Fitted:
        finishes = history.values[FINISHES]
        weights = fading_weights(history, _HALF_LIFE)
        usual = float(np.average(finishes, weights=weights)) or 1 / len(history)
        profile = rate_profile(finishes, np.full(len(history), usual), history.slots, weights)
        memory = max(_week_steps(history), _FEWEST_STEPS, _FEWEST_FINISHES / usual, *profile.values())
        # Measuring finishes against their calendar slot's keeps the week's rhythm out of the result.
        surprise = Ref(FINISHES) - profile_expression(profile) * Ref(THROUGHPUT, 1)
        smoothed = Ref(THROUGHPUT, 1) + surprise / rounded(memory)
        backlog = Ref(_BACKLOG, 1) + (Ref(STOCK) - Ref(_BACKLOG, 1)) / rounded(memory)
        steps = Ref(_BACKLOG) / call("max", Ref(THROUGHPUT), rounded(_LEAST_THROUGHPUT * usual))
        hours = rounded(self.step_hours) * steps + Ref(WITHIN_STEPS) + _weekly_swing(history)
        return (
            Equation(TIME_IN_PROCESS, call("max", 0, hours)),
            Equation(THROUGHPUT, smoothed, FLOW_UNIT, initial=Number(rounded(usual))),
            Equation(_BACKLOG, backlog, "cases", initial=Ref(STOCK, 1)),
            Equation(WITHIN_STEPS, Number(rounded(self._hours_within_steps(history))), "hours"),
        )

    def _hours_within_steps(self, history: History) -> float:
        """What counting whole steps misses: a case that comes and goes within one is never in the backlog."""
        stays = history.stays[STOCK]
        finishes = history.values[FINISHES]
        gone = stays.left < len(history)
        counted_hours = self.step_hours * (stays.left - stays.entered)[gone] @ stays.cases[gone]
        missed = (_hours_of_all_cases(history, TIME_IN_PROCESS) - counted_hours) / max(finishes.sum(), 1)
        return float(np.clip(missed, -self.step_hours, self.step_hours))


def _hours_of_all_cases(history: History, duration: str) -> float:
    """A duration, which is a mean per step, summed over the cases that finished."""
    return np.nansum(history.values[duration] * history.values[FINISHES])


def _weekly_swing(history: History) -> Expr:
    """Cases that finish on a Monday have a weekend behind them. Over all finished cases, these hours add up to 0."""
    finishes = history.values[FINISHES] * (np.arange(len(history)) >= history.first)
    hours = pd.Series(history.filled(TIME_IN_PROCESS))
    around = hours.rolling(round(_week_steps(history)), center=True, min_periods=1).mean()
    swing = slot_means((hours - around).to_numpy(), history.slots, finishes)
    mean = finishes @ profile_values(swing, history.slots) / max(finishes.sum(), 1)
    return profile_expression({slot: round(value - mean, _DECIMALS) for slot, value in swing.items()})


def time_less_service(_: Problem, history: History) -> Fitted:
    """Waiting is the rest of the time in process. Service that overlaps counts only in part."""
    time = _hours_of_all_cases(history, TIME_IN_PROCESS)
    waiting = _hours_of_all_cases(history, WAITING)
    service = _hours_of_all_cases(history, SERVICE)
    share = 1.0
    if service:
        share = rounded(float(np.clip((time - waiting) / service, 0, 1)))
    busy = Ref(SERVICE) if share == 1 else share * Ref(SERVICE)
    return (Equation(WAITING, call("max", 0, Ref(TIME_IN_PROCESS) - busy)),)


def hours_per_finish(_: Problem, history: History) -> Fitted:
    """The hours worked follow the throughput, by the calendar."""
    finishes = pd.Series(history.values[FINISHES]).rolling(round(_week_steps(history)), min_periods=1).mean()
    weights = fading_weights(history, _HALF_LIFE)
    profile = rate_profile(history.filled(ACTIVE_TIME), finishes.to_numpy(), history.slots, weights)
    return (Equation(ACTIVE_TIME, call("max", 0, profile_expression(profile) * Ref(THROUGHPUT))),)


def _week_steps(history: History) -> float:
    return max(1.0, _DAYS_A_WEEK / history.step_days)
