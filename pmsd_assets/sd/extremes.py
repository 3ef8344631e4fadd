"""Extreme-condition tests: does the model stay sensible far from what it has seen?"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import DivergenceError, Run, run
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.history import History
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, UNEXPLAINED, kind_of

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
    usual = _with_arrivals(model, history, 1.0)
    rows = []
    for condition, factor in _CONDITIONS.items():
        result = _with_arrivals(model, history, factor)
        outcomes = {"every value is finite": result is not None and usual is not None}
        if result is not None and usual is not None:
            outcomes |= _expectations(result, usual, history, factor)
        rows += [(condition, expectation, passed) for expectation, passed in outcomes.items()]
    return pd.DataFrame(rows, columns=["condition", "expectation", "passed"])


def _with_arrivals(model: Sequence[Equation], history: History, factor: float) -> Run | None:
    """The holdout's run with the real arrivals times `factor`; None if it diverges."""
    real_arrivals = history.values[ARRIVALS][history.split :]
    inputs = {ARRIVALS: real_arrivals * factor}
    if UNEXPLAINED in history.values:
        # It may add cases, and is no part of how the model behaves.
        inputs[UNEXPLAINED] = np.zeros(len(real_arrivals))
    try:
        result = run(model, history, history.split, len(history), inputs)
    except DivergenceError:
        return None
    # The finishes are the real ones if the model takes them as an input.
    real_finishes = history.values[FINISHES][history.split :]
    return {FINISHES: real_finishes} | inputs | result


def _expectations(result: Run, usual: Run, history: History, factor: float) -> dict[str, bool]:
    start = history.value(STOCK, history.split - 1)
    stock = result[STOCK]
    before = np.append(start, stock[:-1])
    could_finish = before + result[ARRIVALS]
    counted = [name for name in result if name in history.values and kind_of(name).unit and name != UNEXPLAINED]
    outcomes = {
        "no stock, flow or duration is negative": all(result[name].min() >= -_SLACK for name in counted),
        "nothing finishes that has not arrived": (result[FINISHES] <= could_finish + _SLACK).all(),
    }
    if not factor:
        never_rises = (stock <= before + _SLACK).all()
        ends_lower = stock[-1] < start
        outcomes["the stock drains"] = never_rises and (ends_lower or start == 0)
    elif usual[ARRIVALS].any():
        grows = stock.mean() > usual[STOCK].mean() + _SLACK
        was_always_empty = not history.values[STOCK][: history.split].any()
        outcomes["the stock grows"] = grows or was_always_empty
    return {expectation: bool(passed) for expectation, passed in outcomes.items()}
