"""Algorithm 1 of "Discovering System Dynamics Simulation Models Using Process Mining".

Correlation above a threshold picks the predictors, and the error on the fitted steps picks the equation.
To make it run at all: the threshold applies to the absolute correlation, a weak pair is skipped, the
relative error leaves out zeros, the stock keeps its balance, and a link that closes an algebraic loop
is dropped.
"""

import numpy as np
import pandas as pd

from pmsd_assets.discovery.candidates import registry, regression
from pmsd_assets.discovery.candidates.protocol import Candidate, Problem
from pmsd_assets.discovery.search import Search, Trial
from pmsd_assets.equations.engine import DivergenceError, run
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Ref
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.catalogue import FINISHES

_FAMILIES: dict[str, Candidate] = {
    "mean": registry.REGRESSIONS["mean"],
    "linear": regression.linear,
    **{name: registry.REGRESSIONS[name] for name in ("lasso", "ridge", "support_vector", *registry.CURVES)},
}


def settle_by_algorithm_1(search: Search, matrix: pd.DataFrame, threshold: float) -> None:
    """Choose every open equation by Algorithm 1.

    The paper has no network of stocks, so a multi-stock model keeps its first-order one.

    Args:
        search: The model under construction, which is changed in place.
        matrix: The correlation matrix.
        threshold: The least Pearson or distance correlation of a predictor, from 0 to 1.
    """
    rules = search.rules
    strength = np.fmax(matrix["pearson"].abs(), matrix["distance_correlation"])
    scored = matrix.assign(strength=strength).dropna(subset="strength")
    best = scored.loc[scored.groupby(["source", "target"])["strength"].idxmax()]
    strong = best[best["strength"] >= threshold].sort_values("strength", ascending=False, kind="stable")
    for target in search.open_targets():
        if target == FINISHES and rules.scopes:
            continue
        forced = rules.forced.get(target, ())
        barred = rules.forbidden(target) | {ref.name for ref in forced}
        related = strong[(strong["target"] == target) & ~strong["source"].isin(barred)]
        refs = [Ref(source, lag) for source, lag in zip(related["source"], related["lag"].tolist(), strict=True)]
        problem = Problem(target, search.without_loops(target, refs), forced, use_calendar=False)
        shape = rules.settings.shapes.get(target)
        families = {shape: registry.SHAPES[shape]} if shape else _FAMILIES
        trials = [_scored_by_fit(search, family, candidate, problem) for family, candidate in families.items()]
        ranked = search.ranked(target, trials, round_number=1)
        search.adopt(target, ranked[0])


def _scored_by_fit(search: Search, family: str, candidate: Candidate, problem: Problem) -> Trial:
    trial = search.fit(family, registry.Bounded(candidate), problem)
    trial = search.checked(trial, problem)
    if not trial.fits:
        return trial
    on_all_steps = trial.fits[-1]
    return Trial(family, trial.fits, _fit_error(on_all_steps[0], search.training))


def _fit_error(equation: Equation, training: History) -> float:
    """The paper's mean relative error, with real values for every predictor."""
    one_step = Equation("fitted", equation.expression)
    try:
        fitted = run([one_step], training, training.first, len(training))["fitted"]
    except DivergenceError:
        return np.inf
    actual = training.values[equation.name][training.first :]
    usable = np.isfinite(actual) & (actual != 0)
    if not usable.any():
        return float(np.abs(fitted).mean())
    relative_errors = np.abs(1 - fitted[usable] / actual[usable])
    return float(relative_errors.mean())
