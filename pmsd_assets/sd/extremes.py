"""Extreme-condition tests: does the model stay sensible far from what it has seen?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import DivergenceError, Run, run
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, kind_of

# By condition, the factor on the real arrivals.
_CONDITIONS = {"no arrivals": 0.0, "ten times the arrivals": 10.0}
# What a comparison allows for rounding.
_SLACK = 1e-6


def extreme_conditions(model: list[Equation], table: pd.DataFrame, cohorts: pd.DataFrame | None) -> pd.DataFrame:
    """Run the holdout with no arrivals and with ten times as many, and check what any process would do.

    Args:
        model: The fitted equations.
        table: The model table.
        cohorts: The cohorts of cases, if known.

    Returns:
        A row per `condition` and `expectation`, and whether it `passed`.
    """
    history = History.of(table, cohorts)
    usual, rows = _with_arrivals(model, history, 1.0), []
    for condition, factor in _CONDITIONS.items():
        result = _with_arrivals(model, history, factor)
        outcomes = {"every value is finite": result is not None and usual is not None}
        if result is not None and usual is not None:
            outcomes |= _expectations(result, usual, history, factor)
        rows += [(condition, expectation, passed) for expectation, passed in outcomes.items()]
    return pd.DataFrame(rows, columns=["condition", "expectation", "passed"])


def _with_arrivals(model: Sequence[Equation], history: History, factor: float) -> Run | None:
    inputs = {ARRIVALS: history.values[ARRIVALS][history.split :] * factor}
    try:
        result = run(model, history, history.split, len(history), inputs)
    except DivergenceError:
        return None
    return {FINISHES: history.values[FINISHES][history.split :]} | inputs | result


def _expectations(result: Run, usual: Run, history: History, factor: float) -> dict[str, bool]:
    start = history.value(STOCK, history.split - 1)
    stock, before = result[STOCK], np.append(start, result[STOCK][:-1])
    counted = [name for name in result if name in history.values and kind_of(name).unit]
    outcomes = {
        "no stock, flow or duration is negative": all(result[name].min() >= -_SLACK for name in counted),
        "nothing finishes that has not arrived": (result[FINISHES] <= before + result[ARRIVALS] + _SLACK).all(),
    }
    if not factor:
        outcomes["the stock drains"] = (stock <= before + _SLACK).all() and (stock[-1] < start or not start)
    elif usual[ARRIVALS].any():
        grows = stock.mean() > usual[STOCK].mean() + _SLACK
        outcomes["the stock grows"] = grows or not history.values[STOCK][: history.split].any()
    return {expectation: bool(passed) for expectation, passed in outcomes.items()}
