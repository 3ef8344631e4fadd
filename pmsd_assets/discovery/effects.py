"""How each variable of the SD-log moves each other one, seen through the helper equations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import compiled, run
from pmsd_assets.equations.equation import CALENDAR_SLOT, STEP_NUMBER, Equation, flows_of
from pmsd_assets.equations.expression import Call, Expr, Ref, references, substitute
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, split_name

# A slope is the mean over this many training steps, with the source nudged by this share of its standard deviation.
_PROBED_STEPS = 25
_NUDGE = 1e-3
# A smaller slope is rounding, not an effect.
_LEAST_SLOPE = 1e-9
# The longest run behind `mean_values`, in steps.
_LATEST_STEPS = 500


def effects(equations: Sequence[Equation], history: History) -> dict[str, dict[Ref, float]]:
    """How strongly each source moves each target, by finite differences at real training states.

    Args:
        equations: The model. Its helpers are written out into the equations that read them.
        history: The real values.

    Returns:
        By target, then by source and lag: the target's mean change, in its own unit, when the source rises by
        one standard deviation. A stock has 1 for each inflow and -1 for each outflow.
    """
    helpers = {equation.name: equation for equation in equations if equation.name not in history.values}
    steps = np.unique(np.linspace(history.first, history.split - 1, _PROBED_STEPS).astype(int))

    def inlined(ref: Ref) -> Expr:
        helper = helpers.get(ref.name)
        if helper is None:
            return ref
        if not helper.contents:
            return substitute(helper.expression, inlined)
        held = np.mean([history.held(helper.contents, step) for step in steps])
        whole = history.lagged(helper.contents.stock, 1)[steps].mean()
        return float(held / whole if whole else 0) * Ref(helper.contents.stock, 1)

    result = {}
    for equation in equations:
        base, scope = split_name(equation.name)
        if equation.initial and equation.name not in helpers and (flows := flows_of(equation)):
            result[equation.name] = {Ref(flow): float(sign) for flow, sign in flows.items()}
        elif base == STOCK and equation.name not in helpers and flows_of(equation):
            result[equation.name] = {Ref(ARRIVALS + scope): 1.0, Ref(FINISHES + scope): -1.0}
        elif equation.name not in helpers:
            result[equation.name] = _slopes(substitute(equation.expression, inlined), history, steps)
    return result


def with_helpers(equations: Sequence[Equation], history: History) -> History:
    """The history with a free run's values for every helper, so that these count as variables too."""
    values = run(equations, history, 0, history.split)
    padding = np.full(len(history) - history.split, np.nan)
    helpers = {name: np.append(series, padding) for name, series in values.items() if name not in history.values}
    return History(history.values | helpers, history.stays, history.first, history.split)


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


def _slopes(expression: Expr, history: History, steps: np.ndarray) -> dict[Ref, float]:
    """An expression's mean change per standard deviation of each reference. A step with no value counts as 0."""
    refs = references(expression)
    flat = substitute(expression, lambda ref: Ref(str(refs.index(ref))))
    columns = {str(index): history.lagged(ref.name, ref.lag)[steps].tolist() for index, ref in enumerate(refs)}
    value_at = compiled(flat, columns)

    def values() -> np.ndarray:
        result = np.full(len(steps), np.nan)
        for position in range(len(steps)):
            try:
                result[position] = value_at(position)
            except (ArithmeticError, ValueError):
                continue
        return result

    base, slopes = values(), {}
    for ref, column in zip(refs, columns.values(), strict=True):
        if ref.name not in (CALENDAR_SLOT, STEP_NUMBER):
            original = list(column)
            nudge = _NUDGE * (float(history.filled(ref.name)[history.first : history.split].std()) or 1.0)
            column[:] = [value + nudge for value in original]
            slopes[ref] = float(np.nansum(values() - base) / len(steps) / _NUDGE)
            column[:] = original
    return {ref: slope for ref, slope in slopes.items() if abs(slope) > _LEAST_SLOPE}


def sources(equations: Sequence[Equation], history: History) -> set[str]:
    """The variables that a block reads, apart from the bound on the finish rate."""
    bound = Ref(STOCK, 1) + Ref(ARRIVALS)

    def read_by(node: Expr) -> set[str]:
        if not isinstance(node, Call):
            return {ref.name for ref in references(node)}
        is_bound = node.function == "min" and node.arguments[0] == bound
        return set().union(*map(read_by, node.arguments[is_bound:]))

    held = {equation.contents.stock for equation in equations if equation.contents}
    return held.union(*(read_by(equation.expression) for equation in equations)) & set(history.values)
