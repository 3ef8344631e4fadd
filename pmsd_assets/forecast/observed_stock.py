"""The counts of one stock, step by step: what it held, what came in, and what left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmsd_assets.equations.expression import Expr, Number, Ref, call, rounded, weighted_sum
from pmsd_assets.equations.history import History, Stays
from pmsd_assets.forecast.influence import Influence, factors_of, influenced
from pmsd_assets.forecast.recency import recency_weights
from pmsd_assets.forecast.weekly_profile import profile_expression, profile_values, rate_profile
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK

# A step that expects few events weighs at most this many times as much as an average one.
_MOST_WEIGHT = 10
# Keeps a divisor above 0.
_TINY = 1e-12


@dataclass(frozen=True)
class ObservedStock:
    """One stock in the training steps. Each array has a value per step.

    Attributes:
        scope: The part that it belongs to, such as `[activity=Check]`; '' for the whole process.
        history: The real values.
        level: The cases in it at the step's start.
        inflow: The cases that entered.
        passed: Those of them that left in the same step.
        released: The cases that left, of those in it at the start.
        recency: The step's weight by its age.
        weights: The same, but 0 in the start-up.
        drivers: The variables that may change its pace.
        influences: Those that are known to, with their strengths.
    """

    scope: str
    history: History
    level: np.ndarray
    inflow: np.ndarray
    passed: np.ndarray
    released: np.ndarray
    recency: np.ndarray
    weights: np.ndarray
    drivers: Sequence[Ref]
    influences: Sequence[Influence]

    @classmethod
    def of(
        cls,
        history: History,
        scope: str,
        half_life: float | None,
        drivers: Sequence[Ref] = (),
        influences: Sequence[Influence] = (),
    ) -> "ObservedStock":
        """Gather the counts.

        Args:
            history: The steps to learn from.
            scope: The stock's part of the process.
            half_life: The share of the steps over which a step's weight halves; None for equal weights.
            drivers: The variables that may change its pace.
            influences: Those that are known to.
        """
        level = history.lagged(STOCK + scope, 1)
        inflow = history.values[ARRIVALS + scope]
        outflow = history.values[FINISHES + scope]
        recency = recency_weights(len(history), half_life)
        is_start_up = np.arange(len(history)) < history.first
        weights = np.where(is_start_up, 0, recency)
        if stays := history.stays.get(STOCK + scope):
            passed = _counted_passing(stays, len(history))
        else:
            driven_levels = [level * history.lagged(ref.name, ref.lag) for ref in drivers]
            passed = _estimated_passing(inflow, outflow, level, driven_levels, weights)
        return cls(scope, history, level, inflow, passed, outflow - passed, recency, weights, drivers, influences)

    @property
    def by_influences(self) -> np.ndarray:
        """Their factor on the pace in each step."""
        return factors_of(self.influences, self.history)

    def helper(self, name: str) -> str:
        """The name of one of this stock's helper variables."""
        return name + self.scope

    def pace(self, events: np.ndarray, exposure: np.ndarray, weights: np.ndarray) -> Expr:
        """Events per unit of exposure: a weekly profile, scaled by the influences and the drivers.

        Args:
            events: What happened in each step, such as the cases that left.
            exposure: What it could have happened to, such as the cases that were there.
            weights: How much each step counts.
        """
        slots = self.history.slots
        exposure = exposure * self.by_influences
        profile = rate_profile(events, exposure, slots, weights)
        pace = influenced(profile_expression(profile), self.influences)
        if not self.drivers:
            return pace
        expected = exposure * profile_values(profile, slots)
        return pace * call("max", 0, self._effect_of_drivers(events, expected, weights))

    def _effect_of_drivers(self, events: np.ndarray, expected: np.ndarray, weights: np.ndarray) -> Expr:
        """The linear factor on the expected events, by least squares. A count's variance is its mean."""
        variance = np.maximum(expected, expected.mean() / _MOST_WEIGHT + _TINY)
        scale = np.sqrt(weights / variance)
        drivers = [self.history.lagged(ref.name, ref.lag) for ref in self.drivers]
        causes = np.column_stack([np.ones(len(events)), *drivers])
        design = causes * (expected * scale)[:, None]
        coefficients = np.linalg.lstsq(design, events * scale)[0]
        intercept, *slopes = map(rounded, coefficients)
        return weighted_sum(Number(intercept), zip(slopes, self.drivers, strict=True))


def _counted_passing(stays: Stays, steps: int) -> np.ndarray:
    at_once = stays.entered == stays.left
    return np.bincount(stays.entered[at_once], stays.cases[at_once], minlength=steps).astype(float)


def _estimated_passing(
    inflow: np.ndarray, outflow: np.ndarray, level: np.ndarray, driven_levels: list[np.ndarray], weights: np.ndarray
) -> np.ndarray:
    """Without cohorts, the share that passes is the inflow's coefficient in a regression of the outflow."""
    from scipy.optimize import nnls

    # No coefficient can be negative here, but a driver's effect can.
    either_way = []
    for column in driven_levels:
        either_way += [column, -column]
    causes = np.column_stack([inflow, level, np.ones(len(inflow)), *either_way])
    scale = np.sqrt(weights)
    coefficients, _ = nnls(causes * scale[:, None], outflow * scale)
    share = min(coefficients[0], 1)
    return np.minimum(share * inflow, outflow)
