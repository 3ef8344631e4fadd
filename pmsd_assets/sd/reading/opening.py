"""Opening a model file, and running it by its own clock."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.equations.engine import DivergenceError, Run, run
from pmsd_assets.equations.equation import STEP_NUMBER
from pmsd_assets.equations.history import History
from pmsd_assets.errors import InputError
from pmsd_assets.sd.reading.builder import Builder
from pmsd_assets.sd.reading.equation_draft import Setting
from pmsd_assets.sd.reading.source import DT, NOT_AVAILABLE, SAVE_EVERY, START, STOP, RefusalError, Source
from pmsd_assets.sd.reading.translation import translated
from pmsd_assets.sd.reading.vensim_reader import read_vensim
from pmsd_assets.sd.reading.xmile_reader import read_xmile

_READERS = {".mdl": read_vensim} | dict.fromkeys((".xmile", ".stmx", ".itmx", ".xml"), read_xmile)
_MIB = 2**20
# No count of steps goes beyond this, so that it stays a number that can be computed with.
_COUNTLESS = 10**12
# As a share of a time step.
_ROUNDING = 1e-6


def read_model(path: Path) -> Source:
    """A Vensim or XMILE file. Nothing in it runs as Python, and no other file is read. Raises InputError."""
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(str(path), "is no Vensim or XMILE file", f"Save it as one of {', '.join(_READERS)}.")
    remedy = "Check the path; in a study file it is relative to that."
    if not path.is_file():
        raise InputError(str(path), "no such file", remedy)
    if path.stat().st_size > limits.MAX_MODEL_FILE_BYTES:
        raise InputError(str(path), f"is over {limits.MAX_MODEL_FILE_BYTES // _MIB} MiB", remedy)
    return reader(path.read_bytes(), str(path))


def by_its_own_clock(source: Source, seed: int = 0) -> Builder:
    names = {key: f"own_{key}" for key in source.variables}
    return translated(source, Setting(names, _clock(1), seed=seed))


def simulated(source: Source, seed: int = 0) -> pd.DataFrame:
    """Run a model from its initial to its final time, by Euler's method.

    Args:
        source: The model.
        seed: Joins the seeds of its random functions.

    Returns:
        A row per saved time: `Time`, and every variable under the file's own name. What is not available is NaN.

    Raises:
        InputError: With the variable and the construct that cannot be read, or that has no finite value.
    """
    model = by_its_own_clock(source, seed)
    values, steps = _to_the_end(model)
    elapsed = model.clock[DT] * np.arange(steps)
    saved = _saved_steps(elapsed, model.clock[DT], model.clock[SAVE_EVERY])
    columns = {"Time": model.clock[START] + elapsed[saved]}
    for key, variable in source.variables.items():
        name = model.setting.names[key]
        series = values[name]
        if key in model.stocks:
            # A run holds the levels at the steps' ends, and the file means those at their starts.
            series = np.append(model.level_at_start(name), series)
        if key != "time":
            # Adding 0 turns -0.0 into 0.0.
            shown = series[saved] + 0.0
            columns[variable.name] = np.where(shown == NOT_AVAILABLE, np.nan, shown)
    return pd.DataFrame(columns)


def _saved_steps(elapsed: np.ndarray, dt: float, save_every: float) -> np.ndarray:
    """A step is saved if the next multiple of the interval has come, to the nearest step."""
    nearly_half_a_step = dt / 2 * (1 - _ROUNDING)
    intervals_passed = np.floor((elapsed + nearly_half_a_step) / max(save_every, dt))
    return np.flatnonzero(np.diff(intervals_passed, prepend=-1))


def _to_the_end(model: Builder) -> tuple[Run, int]:
    """The run, and its number of steps. The final time may change as it goes."""
    start = model.clock[START]
    dt = model.clock[DT]
    equations = list(model.equations.values())
    steps = _steps_until(model.clock[STOP], start, dt)
    most = limits.MAX_SIMULATED_VALUES // len(equations)
    while True:
        if not 0 < steps <= most:
            count = f"{max(steps, 0):,}" if steps < _COUNTLESS else f"over {_COUNTLESS:,}"
            cause = f"it gives {count} steps, where this model can have from 1 to {most:,}"
            raise RefusalError(cause, "Change it, or the time step.").of(model.source.file, "FINAL TIME")
        try:
            values = run(equations, _clock(steps), 0, steps)
        except DivergenceError as error:
            raise model.explained(error, f"at the time {start + error.step * dt:g}") from None
        wanted = np.array([_steps_until(stop, start, dt) for stop in values[STOP]])
        steps_done = np.arange(steps) + 1
        possible_lengths = steps_done[wanted <= steps_done]
        if len(possible_lengths):
            length = int(possible_lengths[0])
            model.check_guards({name: series[:length] for name, series in values.items()})
            return values, length
        # The final time moved away. Doubling keeps the number of attempts small.
        doubled = min(2 * steps, most)
        steps = max(int(wanted[-1]), doubled)


def _steps_until(stop: float, start: float, dt: float) -> int:
    elapsed_steps = (float(stop) - start) / dt
    bounded = max(min(elapsed_steps, _COUNTLESS), -1)
    return math.floor(bounded + _ROUNDING) + 1


def _clock(steps: int) -> History:
    return History({STEP_NUMBER: np.arange(steps, dtype=float)}, {}, 0, steps)
