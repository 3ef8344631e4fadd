"""Fitted curves: the target as a + b * f(x) of its most telling predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmsd_assets.discovery.candidates.protocol import NotApplicableError, Problem
from pmsd_assets.discovery.candidates.regression import Fitted, Sample, Terms, least_squares, within_range
from pmsd_assets.equations.expression import Expr, call, rounded
from pmsd_assets.equations.history import History

# The search for c covers: for a scale, the predictor's mean divided or multiplied by this;
_SCALE_RANGE = 30
# for a power, exponents from the inverse of this up to it;
_HIGHEST_POWER = 3.5
# and for an exponential, c * x up to this size at the largest x.
_STEEPEST_EXPONENT = 6
# The search ends when its position, from -1 to 1, is known to within this.
_POSITION_TOLERANCE = 0.005


@dataclass(frozen=True)
class Curve:
    """A candidate with the shape f(x) and one parameter c.

    Attributes:
        parameter: c, from a search position between -1 and 1 and the predictor's values.
        values: f of the predictor's values, given c.
        expression: f as an expression, from the predictor, c and the predictor's values.
    """

    parameter: Callable[[float, np.ndarray], float]
    values: Callable[[np.ndarray, float], np.ndarray]
    expression: Callable[[Expr, float, np.ndarray], Expr]

    def __call__(self, problem: Problem, history: History, /) -> Fitted:
        sample = Sample.of(problem, history)
        forced = sample.terms(problem.forced)
        predictors = forced or sample.terms(problem.predictors)
        options = []
        for ref, x in predictors.items():
            if x.min() >= 0:
                # The other forced sources stay in the equation as straight lines.
                others = {term: column for term, column in forced.items() if term != ref}
                options.append(self._best(sample, ref, x, others))
        if not options:
            raise NotApplicableError("no predictor without negative values")
        return sample.fitted(min(options, key=sample.squared_error), least_squares)

    def _best(self, sample: Sample, ref: Expr, x: np.ndarray, others: Terms) -> Terms:
        from scipy.optimize import minimize_scalar

        def error(position: float) -> float:
            return sample.squared_error(others | {ref: self.values(x, self.parameter(position, x))})

        position = minimize_scalar(error, bounds=(-1, 1), method="bounded", options={"xatol": _POSITION_TOLERANCE}).x
        c = rounded(self.parameter(position, x))
        return others | {self.expression(ref, c, x): self.values(x, c)}


def _scale(position: float, x: np.ndarray) -> float:
    return float(x.mean() * _SCALE_RANGE**position)


def _positive(x: Expr) -> Expr:
    return call("max", 0, x)


# The exponential stops at the range that was seen; beyond it, it would soon overflow.
exponential = Curve(
    parameter=lambda position, x: _STEEPEST_EXPONENT * position / x.max(),
    values=lambda x, c: np.exp(c * x),
    expression=lambda ref, c, x: call("exp", c * within_range(ref, x)),
)
logarithmic = Curve(
    parameter=_scale,
    values=lambda x, c: np.log(x + c),
    expression=lambda ref, c, _: call("ln", _positive(ref) + c),
)
power = Curve(
    parameter=lambda position, _: _HIGHEST_POWER**position,
    values=lambda x, c: (x / rounded(x.mean())) ** c,
    expression=lambda ref, c, x: call("^", _positive(ref) / rounded(x.mean()), c),
)
saturating = Curve(
    parameter=_scale,
    values=lambda x, c: x / (x + c),
    expression=lambda ref, c, _: _positive(ref) / (_positive(ref) + c),
)
