"""How each variable of the SD-log moves each other one, seen through the helper equations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.discovery.rules import OTHER_OUTFLOW
from pmsd_assets.equations.engine import run
from pmsd_assets.equations.equation import CLOCKS, Equation, flows_of, in_order
from pmsd_assets.equations.evaluation import ON_ARRAYS, evaluated
from pmsd_assets.equations.expression import Call, Expr, Number, Ref, references, substitute
from pmsd_assets.equations.history import History
from pmsd_assets.equations.initial_values import value_before
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, UNEXPLAINED, split_name

# A slope is the mean over this many training steps.
_PROBED_STEPS = 25
# The source is nudged by this share of its standard deviation.
_NUDGE = 1e-3
# A smaller slope is rounding, not an effect.
_LEAST_SLOPE = 1e-9
# The longest run behind `mean_values`, in steps.
_LATEST_STEPS = 500


def effects(equations: Sequence[Equation], history: History) -> dict[str, dict[Ref, float]]:
    """How strongly each source moves each target, by finite differences at real training states.

    Args:
        equations: The model. Effects pass through the helpers that the history has no values of.
        history: The real values.

    Returns:
        By target, then by source and lag: the target's mean change, in its own unit, when the source rises by
        one standard deviation. A stock has 1 for each inflow and -1 for each outflow.
    """
    helpers = {equation.name: equation for equation in equations if equation.name not in history.values}
    steps = np.unique(np.linspace(history.first, history.split - 1, _PROBED_STEPS).astype(int))

    @cache
    def seen_through(ref: Ref) -> Expr:
        """A helper's past is its share of the real stock, or else its usual value."""
        helper = helpers.get(ref.name)
        if helper is None or not ref.lag:
            return ref
        if not helper.contents:
            return Number(value_before(helpers, history, history.split, ref))
        held = np.mean([history.held(helper.contents, step) for step in steps])
        whole = history.lagged(helper.contents.stock, 1)[steps].mean()
        return float(held / whole if whole else 0) * Ref(helper.contents.stock, 1)

    flat = {e.name: Equation(e.name, substitute(e.expression, seen_through)) for e in equations}
    readers_of_helpers = nx.DiGraph()
    for name, equation in flat.items():
        for ref in references(equation.expression):
            if ref.name in helpers:
                readers_of_helpers.add_edge(ref.name, name)

    def with_its_helpers(name: str) -> list[Equation]:
        """The equation, after the helpers that it needs within the step."""
        if name not in readers_of_helpers:
            return [flat[name]]
        needed = [flat[helper] for helper in sorted(nx.ancestors(readers_of_helpers, name))]
        return [*in_order(needed), flat[name]]

    result = {}
    for equation in equations:
        name = equation.name
        if name in helpers:
            continue
        slopes = _signs_of_flows(equation)
        if not slopes:
            slopes = _slopes(with_its_helpers(name), history, steps)
            if equation.contents:  # That a stock keeps what it has is no link.
                slopes.pop(Ref(name, 1), None)
        result[name] = slopes
    return result


def _signs_of_flows(equation: Equation) -> dict[Ref, float]:
    """For a stock that only adds up its flows, 1 per inflow and -1 per outflow. Empty for any other equation."""
    base, scope = split_name(equation.name)
    if equation.initial and not equation.contents:
        return {Ref(flow): float(sign) for flow, sign in (flows_of(equation) or {}).items()}
    if base == STOCK and flows_of(equation):
        flows = {Ref(ARRIVALS + scope): 1.0, Ref(FINISHES + scope): -1.0}
        return flows | {Ref(UNEXPLAINED): -1.0} if Ref(OTHER_OUTFLOW) in equation.references else flows
    return {}


def with_helpers(equations: Sequence[Equation], history: History, names: Iterable[str]) -> History:
    """The history with a free run's values for these helpers, so that they count as variables too."""
    missing = [name for name in names if name not in history.values]
    if not missing:
        return history
    values = run(equations, history, 0, history.split)
    padding = np.full(len(history) - history.split, np.nan)
    added = {name: np.append(values[name], padding) for name in missing}
    return replace(history, values=history.values | added)


def mean_values(equations: list[Equation], table: pd.DataFrame, cohorts: pd.DataFrame | None) -> dict[str, float]:
    """Every equation's mean in a free run through the latest training steps.

    Args:
        equations: The model.
        table: The model table.
        cohorts: The cohorts of cases, if known.

    Returns:
        By name, helpers included, the mean in the variable's own unit.
    """
    history = History.of(table, cohorts)
    values = run(equations, history, max(history.first, history.split - _LATEST_STEPS), history.split)
    return {name: float(series.mean()) for name, series in values.items()}


def _slopes(program: list[Equation], history: History, steps: np.ndarray) -> dict[Ref, float]:
    """The last equation's mean change per standard deviation of each reference that the others do not define.

    A step with no value counts as 0.
    """
    helpers = {equation.name for equation in program[:-1]}
    refs: list[Ref] = []
    for equation in program:
        refs += [ref for ref in references(equation.expression) if ref.name not in helpers]
    refs = list(dict.fromkeys(refs))
    real = {ref: history.lagged(ref.name, ref.lag)[steps] for ref in refs}

    def result_with(inputs: dict[Ref, np.ndarray]) -> np.ndarray:
        known: dict[Ref, Any] = {Ref(name): np.nan for name in helpers} | inputs
        with np.errstate(all="ignore"):
            for equation in program:
                value = evaluated(equation.expression, lambda ref: known.get(ref, np.nan), ON_ARRAYS)
                if equation is not program[-1]:
                    known[Ref(equation.name)] = value
        result = np.broadcast_to(value, len(steps)).astype(float)
        return np.where(np.isfinite(result), result, np.nan)

    usual = result_with(real)
    slopes = {}
    for ref in refs:
        if ref.name not in CLOCKS:
            deviation = float(history.filled(ref.name)[history.first : history.split].std()) or 1.0
            nudged = result_with(real | {ref: real[ref] + _NUDGE * deviation})
            slopes[ref] = float(np.nansum(nudged - usual) / len(steps) / _NUDGE)
    return {ref: slope for ref, slope in slopes.items() if abs(slope) > _LEAST_SLOPE}


def sources(equations: Sequence[Equation], history: History) -> set[str]:
    """The variables that a block reads, apart from the bound on the finish rate."""
    bound = Ref(STOCK, 1) + Ref(ARRIVALS)

    def read_by(node: Expr) -> set[str]:
        if not isinstance(node, Call):
            return {ref.name for ref in references(node)}
        arguments = node.arguments
        if node.function == "min" and arguments[0] == bound:
            arguments = arguments[1:]
        return set().union(*map(read_by, arguments))

    names = {equation.contents.stock for equation in equations if equation.contents}
    for equation in equations:
        names |= read_by(equation.expression)
    return names & set(history.values)
