"""Regressions of a variable on its predictors, each on top of a calendar profile."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from pmsd_assets.discovery.candidates.protocol import NotApplicableError, Problem
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Expr, Ref, clamp, rounded, weighted_sum
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.recency import recency_weights
from pmsd_assets.forecast.weekly_profile import numbered, profile_expression, slot_means

Fitted = tuple[Equation, ...]
# Each term of a regression, with its value in each step of the sample.
Terms = dict[Expr, np.ndarray]
# Forward selection takes one term per this many steps.
_STEPS_PER_TERM = 4
# However many steps there are, it takes no more terms than this.
_MOST_TERMS = 6
# A fit needs this many steps beyond its terms and its calendar means.
_FEWEST_SPARE_STEPS = 2
# How many steps an autoregression looks back.
_OWN_LAGS = 2
# The largest root that it may have. At 1 it would never settle.
_MOST_PERSISTENCE = 0.98
# A smaller spread, slope or variance counts as 0.
_NEGLIGIBLE = 1e-9
# Keeps a divisor above 0.
_TINY = 1e-12
# A fit that leaves less than this share of the squared error is exact, and needs no further term.
_EXACT_FIT = 1e-12
# A term adds nothing if the others leave less than this share of its squares.
_COLLINEAR = 1e-20
# The penalties among which cross-validation chooses.
_RIDGE_PENALTIES = np.logspace(-2, 3, 11)


@dataclass(frozen=True)
class Sample:
    """The training steps in which the target has a value.

    Attributes:
        problem: The target and its predictors.
        history: The real values.
        rows: The numbers of those steps.
        target: The target's value in each.
        slots: Each one's place in the week; all 0 if the problem ignores the calendar.
        groups: The slots numbered from 0; all 0 if the target has no weekly cycle.
    """

    problem: Problem
    history: History
    rows: np.ndarray
    target: np.ndarray
    slots: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, problem: Problem, history: History) -> "Sample":
        series = history.values[problem.target]
        rows = np.flatnonzero(np.isfinite(series))
        rows = rows[rows >= history.first]
        slots = history.slots[rows] * problem.use_calendar
        is_weekly = len(slot_means(series[rows], slots, np.ones(len(rows)))) > 1
        _, groups = numbered(slots if is_weekly else np.zeros_like(slots))
        return cls(problem, history, rows, series[rows], slots, groups)

    def terms(self, refs: Sequence[Ref]) -> Terms:
        """The values of those references that vary."""
        if len(self.rows) < _STEPS_PER_TERM:
            raise NotApplicableError("too few steps")
        columns: Terms = {ref: self.history.lagged(ref.name, ref.lag)[self.rows] for ref in refs}
        return {ref: column for ref, column in columns.items() if self.centred(column).std() > _NEGLIGIBLE}

    def centred(self, column: np.ndarray) -> np.ndarray:
        """Without its calendar means, so that a shared weekly cycle does not pass for an effect."""
        means = np.bincount(self.groups, column) / self.group_sizes
        return column - means[self.groups]

    @cached_property
    def group_sizes(self) -> np.ndarray:
        return np.bincount(self.groups)

    @cached_property
    def centred_target(self) -> np.ndarray:
        return self.centred(self.target)

    def design(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """Centred columns of unit spread, and the spreads."""
        if not terms:
            raise NotApplicableError("no predictor")
        self._require_steps_for(terms)
        columns = np.column_stack([self.centred(column) for column in terms.values()])
        spread = np.maximum(columns.std(axis=0), _TINY)
        return columns / spread, spread

    def squared_error(self, terms: Terms) -> float:
        """What least squares on these terms leaves. Each term is taken out of the target and of the later terms."""
        if terms:
            self._require_steps_for(terms)
        residual = self.centred_target
        directions: list[np.ndarray] = []
        for column in terms.values():
            centred = self.centred(column)
            new = centred
            for direction in directions:
                new = new - (new @ direction) * direction
            squared_length = new @ new
            if squared_length > _COLLINEAR * (centred @ centred):
                directions.append(new / np.sqrt(squared_length))
                residual = residual - (residual @ directions[-1]) * directions[-1]
        return float(residual @ residual)

    def _require_steps_for(self, terms: Terms) -> None:
        calendar_means = len(self.group_sizes)
        if len(self.rows) < len(terms) + calendar_means + _FEWEST_SPARE_STEPS:
            raise NotApplicableError("too few steps")

    def fitted(self, terms: Terms, solve: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Fitted:
        """The equation from a solver that takes a standardised design and target."""
        design, spread = self.design(terms)
        centred = self.centred_target
        scale = centred.std() or 1.0
        with warnings.catch_warnings():
            # A poor fit shows in its score.
            warnings.simplefilter("ignore")
            standard = solve(design, centred / scale)
        standard = np.where(np.abs(standard) < _NEGLIGIBLE, 0, standard)
        slopes = [rounded(slope) for slope in standard * scale / spread]
        by_term = dict(zip(terms, slopes, strict=True))
        lag_polynomial = [-by_term.get(Ref(self.problem.target, lag), 0) for lag in range(1, _OWN_LAGS + 1)]
        if any(lag_polynomial) and np.abs(np.roots([1, *lag_polynomial])).max() > _MOST_PERSISTENCE:
            raise NotApplicableError("its own past would make it drift without bound")
        rest = self.target - np.column_stack(list(terms.values())) @ slopes
        level = profile_expression(slot_means(rest, self.slots, np.ones(len(rest))))
        return (Equation(self.problem.target, weighted_sum(level, zip(slopes, terms, strict=True))),)


def least_squares(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(design, target)[0]


def level(problem: Problem, history: History, weekly: bool = True, half_life: float | None = None) -> Fitted:
    """A mean, a calendar profile, or a profile that favours the latest steps."""
    sample = Sample.of(problem, history)
    means = slot_means(sample.target, sample.slots * weekly, recency_weights(len(sample.rows), half_life))
    return (Equation(problem.target, profile_expression(means)),)


def median(problem: Problem, history: History) -> Fitted:
    """The constant with the least absolute error; it suits durations with a long tail."""
    values = Sample.of(problem, history).target
    return (Equation(problem.target, profile_expression({0: float(np.median(values)) if len(values) else 0.0})),)


def linear(problem: Problem, history: History) -> Fitted:
    """Least squares on every predictor."""
    sample = Sample.of(problem, history)
    return sample.fitted(sample.terms([*problem.forced, *problem.predictors]), least_squares)


def linear_subset(problem: Problem, history: History) -> Fitted:
    """Least squares on the predictors that forward selection keeps."""
    sample = Sample.of(problem, history)
    return _forward_selection(sample, sample.terms(problem.predictors))


def autoregressive(problem: Problem, history: History) -> Fitted:
    """Autoregressive distributed lag: the target's own past, and each predictor a step earlier too."""
    sample = Sample.of(problem, history)
    past = [Ref(problem.target, lag) for lag in range(1, _OWN_LAGS + 1)]
    earlier = [Ref(ref.name, ref.lag + 1) for ref in problem.predictors]
    return _forward_selection(sample, sample.terms([*past, *problem.predictors, *earlier]))


def polynomial(problem: Problem, history: History) -> Fitted:
    """Second degree. Squares and products stop at the range that was seen, where a parabola would turn."""
    sample = Sample.of(problem, history)
    terms = sample.terms([*problem.forced, *problem.predictors])
    for (one, x), (other, y) in combinations_with_replacement(list(terms.items()), 2):
        terms[within_range(one, x) * within_range(other, y)] = x * y
    return _forward_selection(sample, terms)


def within_range(term: Expr, seen: np.ndarray) -> Expr:
    return clamp(term, rounded(seen.min()), rounded(seen.max()))


def lasso(problem: Problem, history: History) -> Fitted:
    """Lasso on every predictor, with the penalty that the Bayesian information criterion prefers."""
    from sklearn.linear_model import LassoLarsIC

    def solve(design: np.ndarray, target: np.ndarray) -> np.ndarray:
        residual = target - design @ least_squares(design, target)
        noise = max(float(np.var(residual)), _NEGLIGIBLE)
        return LassoLarsIC("bic", fit_intercept=False, noise_variance=noise).fit(design, target).coef_

    return _on_all_predictors(problem, history, solve)


def ridge(problem: Problem, history: History) -> Fitted:
    """Ridge regression on every predictor, with the penalty that leave-one-out cross-validation prefers."""
    from sklearn.linear_model import RidgeCV

    model = RidgeCV(alphas=_RIDGE_PENALTIES, fit_intercept=False)
    return _on_all_predictors(problem, history, lambda design, target: model.fit(design, target).coef_)


def support_vector(problem: Problem, history: History) -> Fitted:
    """Linear support-vector regression on every predictor."""
    from sklearn.svm import LinearSVR

    model = LinearSVR(epsilon=0.1, C=0.5, random_state=0, max_iter=300, tol=1e-3)
    return _on_all_predictors(problem, history, lambda design, target: model.fit(design, target).coef_)


def _on_all_predictors(
    problem: Problem, history: History, solve: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Fitted:
    sample = Sample.of(problem, history)
    return sample.fitted(sample.terms([*problem.forced, *problem.predictors]), solve)


def _forward_selection(sample: Sample, offered: Terms) -> Fitted:
    """Add the best term as long as the Bayesian information criterion falls."""
    chosen = sample.terms(sample.problem.forced)
    steps = len(sample.rows)
    calendar_means = sample.groups.max() + 1
    most_terms = min(_MOST_TERMS, (steps - calendar_means) // _STEPS_PER_TERM)
    # One more term costs ln(n) in the criterion, which is this factor on the squared error.
    cost_of_a_term = steps ** (1 / steps)
    error = sample.squared_error(chosen)
    exact_error = _EXACT_FIT * sample.squared_error({})
    while len(chosen) < most_terms and error > exact_error:
        unused = [term for term in offered if term not in chosen]
        errors = [sample.squared_error(chosen | {term: offered[term]}) for term in unused]
        if not unused or min(errors) * cost_of_a_term >= error:
            break
        error = min(errors)
        best = unused[int(np.argmin(errors))]
        chosen[best] = offered[best]
    return sample.fitted(chosen, least_squares)
