"""Regressions of a variable on its predictors, each on top of a calendar profile."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from pmsd_assets.discovery.candidates.profile import profile_expression, recency_weights, slot_means
from pmsd_assets.discovery.candidates.protocol import NotApplicableError, Problem
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Expr, Ref, clamp, rounded, weighted_sum
from pmsd_assets.equations.history import History

Fitted = tuple[Equation, ...]
Terms = dict[Expr, np.ndarray]
_STEPS_PER_TERM = 4
_MOST_TERMS = 6
_OWN_LAGS = 2
_MOST_PERSISTENCE = 0.98


@dataclass(frozen=True)
class Sample:
    """The training steps in which the target has a value."""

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
        return cls(problem, history, rows, series[rows], slots, np.unique(slots * is_weekly, return_inverse=True)[1])

    def terms(self, refs: Sequence[Ref]) -> Terms:
        """The values of those references that vary."""
        if len(self.rows) < _STEPS_PER_TERM:
            raise NotApplicableError("too few steps")
        columns: Terms = {ref: self.history.lagged(ref.name, ref.lag)[self.rows] for ref in refs}
        return {ref: column for ref, column in columns.items() if self.centred(column).std() > 1e-9}

    def centred(self, column: np.ndarray) -> np.ndarray:
        """Without its calendar means, so that a shared weekly cycle does not pass for an effect."""
        return column - (np.bincount(self.groups, column) / np.bincount(self.groups))[self.groups]

    def design(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        """Centred columns of unit spread, and the spreads."""
        if not terms:
            raise NotApplicableError("no predictor")
        if len(self.rows) < len(terms) + self.groups.max() + 3:
            raise NotApplicableError("too few steps")
        columns = np.column_stack([self.centred(column) for column in terms.values()])
        spread = np.maximum(columns.std(axis=0), 1e-12)
        return columns / spread, spread

    def squared_error(self, terms: Terms) -> float:
        residual = self.centred(self.target)
        if terms:
            design = self.design(terms)[0]
            residual = residual - design @ np.linalg.lstsq(design, residual)[0]
        return float(residual @ residual)

    def fitted(self, terms: Terms, solve: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Fitted:
        """The equation from a solver that takes a standardised design and target."""
        design, spread = self.design(terms)
        centred = self.centred(self.target)
        scale = centred.std() or 1.0
        with warnings.catch_warnings():
            # A poor fit shows in its score.
            warnings.simplefilter("ignore")
            standard = solve(design, centred / scale)
        slopes = [rounded(slope) for slope in np.where(np.abs(standard) < 1e-9, 0, standard) * scale / spread]
        by_term = dict(zip(terms, slopes, strict=True))
        own = [-by_term.get(Ref(self.problem.target, lag), 0) for lag in range(1, _OWN_LAGS + 1)]
        if any(own) and np.abs(np.roots([1, *own])).max() > _MOST_PERSISTENCE:
            raise NotApplicableError("its own past would make it drift without bound")
        rest = self.target - np.column_stack(list(terms.values())) @ slopes
        level = profile_expression(slot_means(rest, self.slots, np.ones(len(rest))))
        return (Equation(self.problem.target, weighted_sum(level, zip(slopes, terms, strict=True))),)


def least_squares(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    from statsmodels.regression.linear_model import OLS

    return np.asarray(OLS(target, design, hasconst=False).fit().params)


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
    sample = Sample.of(problem, history)
    return _forward_selection(sample, sample.terms(problem.predictors))


def autoregressive(problem: Problem, history: History) -> Fitted:
    """Autoregressive distributed lag: the target's own past, and each predictor a step earlier too."""
    sample = Sample.of(problem, history)
    own = [Ref(problem.target, lag) for lag in range(1, _OWN_LAGS + 1)]
    earlier = [Ref(ref.name, ref.lag + 1) for ref in problem.predictors]
    return _forward_selection(sample, sample.terms([*own, *problem.predictors, *earlier]))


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
    from sklearn.linear_model import LassoLarsIC

    def solve(design: np.ndarray, target: np.ndarray) -> np.ndarray:
        noise = max(float(np.var(target - design @ np.linalg.lstsq(design, target)[0])), 1e-9)
        return LassoLarsIC("bic", fit_intercept=False, noise_variance=noise).fit(design, target).coef_

    return _on_all_predictors(problem, history, solve)


def ridge(problem: Problem, history: History) -> Fitted:
    from sklearn.linear_model import RidgeCV

    model = RidgeCV(alphas=np.logspace(-2, 3, 11), fit_intercept=False)
    return _on_all_predictors(problem, history, lambda design, target: model.fit(design, target).coef_)


def support_vector(problem: Problem, history: History) -> Fitted:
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
    chosen, steps = sample.terms(sample.problem.forced), len(sample.rows)
    most = min(_MOST_TERMS, (steps - sample.groups.max() - 1) // _STEPS_PER_TERM)
    error, floor = sample.squared_error(chosen), 1e-12 * sample.squared_error({})
    while len(chosen) < most and error > floor and (left := [term for term in offered if term not in chosen]):
        errors = [sample.squared_error(chosen | {term: offered[term]}) for term in left]
        if min(errors) * steps ** (1 / steps) >= error:
            break
        error, term = min(errors), left[int(np.argmin(errors))]
        chosen[term] = offered[term]
    return sample.fitted(chosen, least_squares)
