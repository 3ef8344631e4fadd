"""The model's runs on the training period and the holdout."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import Run, run
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.bands import band_around

# Sums of fractions leave this much in an empty stock.
_ROUNDING = 1e-9
_SPLITS = "train", "holdout"
# Steps times elements. PySD takes about a second for these, and minutes for a year of short steps.
MOST_VALUES_IN_PYSD = 150_000
_FRAMES_PER_EQUATION = 4


@contextmanager
def translated(text: str, suffix: str = ".mdl") -> Iterator[Any]:
    """A PySD model. It is compiled beside its file, so that happens in a folder of our own."""
    import pysd

    # PySD would spend half its time on formatting the code, which nobody reads.
    unformatted = patch("black.format_file_contents", lambda text, **_: text)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), unformatted:
        warnings.simplefilter("ignore")
        path = Path(folder) / f"model{suffix}"
        path.write_text(text, encoding="utf-8")
        # PySD evaluates by recursion, and a model with a short time step of its own has long chains of equations.
        with _recursion_of(_FRAMES_PER_EQUATION * text.count("|\n")):
            yield pysd.read_vensim(path) if suffix == ".mdl" else pysd.read_xmile(path)


@contextmanager
def _recursion_of(frames: int) -> Iterator[None]:
    """Allow at least so many frames for a while. The limit is the whole process's, which may be a user's notebook."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, frames))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


def runs_in_pysd(mdl: str, sfd: pd.DataFrame, table: pd.DataFrame) -> dict[str, Run]:
    """By split, the free run of the Vensim file. `sfd` says which of its elements reports each variable."""
    reporting = sfd.dropna(subset="reports").set_index("reports")["model_name"]
    runs = {}
    with translated(mdl) as model:
        for split in _SPLITS:
            steps = table.index[table["split"] == split]
            # PySD initialises the stocks before it moves its clock to an initial condition's time.
            model.time.set_control_vars(initial_time=steps[0])
            times = {"initial_condition": (steps[0], {}), "final_time": steps[-1]}
            result = model.run(return_columns=reporting.tolist(), return_timestamps=steps.tolist(), **times)
            runs[split] = {name: result[column].to_numpy(float) for name, column in reporting.items()}
    return runs


def runs_in_the_engine(equations: list[Equation], sfd: pd.DataFrame, history: History) -> dict[str, Run]:
    """By split, the same runs as `runs_in_pysd` gives, in our own engine. An input keeps its real values."""
    reported = sfd["reports"].dropna()

    def run_through(first: int, stop: int) -> Run:
        simulated = run(equations, history, first, stop)
        values = {}
        for name in reported:
            real = history.filled(name)[first:stop]
            values[name] = simulated.get(name, real)
        return values

    runs = {
        "train": run_through(history.first, history.split),
        "holdout": run_through(history.split, len(history)),
    }
    return runs


def simulation_table(
    runs: dict[str, Run], table: pd.DataFrame, backtest: pd.DataFrame, coverage: float
) -> pd.DataFrame:
    """Two free runs, each from the real state: the training period and the holdout.

    Args:
        runs: By split.
        table: The model table.
        backtest: The model's backtest, whose errors size the bands.
        coverage: The share of real values that a band should hold, such as 0.9.

    Returns:
        A row per variable and step, with `actual` and `simulated` in the variable's unit. `lower` and `upper`
        bound the holdout's prediction band; they are null for inputs and in training.
    """
    history = History.of(table)
    tables = []
    for split, result in runs.items():
        steps = table[table["split"] == split]
        for name in (name for name in table if name in result):
            simulated = np.where(np.abs(result[name]) < _ROUNDING, 0.0, result[name])
            lower = upper = np.full(len(steps), np.nan)
            if split == "holdout":
                lower, upper = band_around(simulated, backtest[backtest["variable"] == name], history, name, coverage)
            columns = {
                "step_start": steps["step_start"],
                "variable": name,
                "split": split,
                "actual": steps[name],
                "simulated": simulated,
                "lower": lower,
                "upper": upper,
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
