"""A user's own Vensim or XMILE model, mapped to the SD-log, put on the log's clock and populated from it."""

from collections.abc import Collection
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.discovery.backtest import backtest_table, pooled_error, rolling_folds
from pmsd_assets.discovery.fitting import Fitting
from pmsd_assets.discovery.rules import STOCK_BALANCE
from pmsd_assets.discovery.search import SCORE_COLUMNS
from pmsd_assets.equations.engine import DivergenceError, Run, run
from pmsd_assets.equations.equation import Block, Equation, algebraic_loop, reads, to_table
from pmsd_assets.equations.expression import Expr, Ref, substitute
from pmsd_assets.equations.history import History
from pmsd_assets.equations.substeps import variable_behind, written_out
from pmsd_assets.equations.syntax import parse, to_text
from pmsd_assets.errors import InputError, listed, logger, suggest
from pmsd_assets.sd.identifiers import model_names, stem_of
from pmsd_assets.sd.reading.builder import Builder
from pmsd_assets.sd.reading.equation_draft import Setting
from pmsd_assets.sd.reading.opening import read_model
from pmsd_assets.sd.reading.source import CONTROLS, DT, RefusalError, Source, key_of
from pmsd_assets.sd.reading.time_units import length_of, units_per_step
from pmsd_assets.sd.reading.translation import translated
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, kind_of, split_name
from pmsd_assets.sdlog.model_table import INDEX_COLUMNS

FROM_FILE = "from_file"
# A longer time step than the file's is accepted if doubling it moves the backlog by less than this share.
_CONVERGED = 0.005


def populate(table: pd.DataFrame, window: Window, study: Study) -> Fitting:
    """The model with its own numbers, and its free runs from origins before the holdout.

    Args:
        table: The model table.
        window: The length of a step.
        study: Gives `model.file`, `model.mapping`, `model.time_unit` and `model.exogenous`.

    Returns:
        The same tables as `fit_equations`, though nothing is fitted.
    """
    joined = _Joined(table, window, study)
    equations = joined.equations()
    training = joined.history.until(joined.history.split)
    folds = rolling_folds(training)
    runs = [joined.run(equations, fold.origin, fold.stop) for fold in folds]
    scores = []
    for name in training.variables:
        if name in runs[0]:
            error = pooled_error([name], training, folds, runs)
            scores.append((name, FROM_FILE, 1, error, None, True, None))
    blocks = [Block(variable_behind(equation.name), FROM_FILE, (equation,)) for equation in equations]
    return Fitting(
        to_table(blocks),
        pd.DataFrame(scores, columns=list(SCORE_COLUMNS)).astype(SCORE_COLUMNS),
        backtest_table(training, folds, runs, table["step_start"]),
    )


def imported_equations(table: pd.DataFrame, window: Window, study: Study) -> list[Equation]:
    """Translate the study's model file, check that it runs through the training steps, and say how time is converted.

    Arrivals and `model.exogenous` take the log's values, and mapped stocks start from the real state.

    Args:
        table: The model table.
        window: The length of a step.
        study: As for `populate`.

    Returns:
        The equations of one step of the log, with mapped variables under the SD-log's names.

    Raises:
        InputError: If the file cannot be read, mapped or run.
    """
    joined = _Joined(table, window, study)
    equations = joined.equations()
    if joined.step != 1 and not study.model.time_unit:
        logger.warning(
            f"{study.model.file} counts time in {joined.source.time_unit!r}, so a step of {window} is "
            f"{joined.step:.4g} of those. If one unit of its time is one active step, set model.time_unit: step."
        )
    return equations


class _Joined:
    """A file and a model table.

    Attributes:
        unit: The length of the file's unit of time; None if that is one active step.
        step: How much of the file's time one active step is.
        names: By key, each of the file's variables in our model.
        model: The latest translation.
    """

    def __init__(self, table: pd.DataFrame, window: Window, study: Study) -> None:
        self.source = read_model(Path(str(study.model.file)))
        self.history = History.of(table)
        self.starts = pd.DatetimeIndex(table["step_start"])
        self.names = _mapped(self.source, self.history, study)
        self.unit = _time_unit(self.source, study)
        self.step = 1.0
        if self.unit:
            self.step = units_per_step(self.unit, window, self.starts[: self.history.split])
        # What the history holds beside the table's variables: the calendar and the step's number.
        clocks = self.history.values.keys() - (set(table.columns) - set(INDEX_COLUMNS))
        inputs = {ARRIVALS, *study.model.exogenous, *clocks}
        keys = frozenset(key for key, name in self.names.items() if name in inputs)
        self.setting = Setting(self.names, self.history, inputs=keys)
        self.model = Builder(self.source, self.setting)

    def equations(self) -> list[Equation]:
        """The equations of one active step, made of as many of the file's time steps as fit and are allowed."""
        wanted = max(round(self.step / self.model.clock[DT]), 1)
        substeps = min(wanted, limits.MAX_SUBSTEPS)
        coarse = None
        if substeps < wanted:
            coarse = self._backlog(self._in_substeps(substeps // 2))
        equations = self._in_substeps(substeps)
        backlog = self._backlog(equations)
        if coarse is not None and _differ(coarse, backlog):
            cause = f"a window needs {wanted:,} such steps, and the most, {substeps}, give another result"
            raise RefusalError(cause, "Use a shorter window.").of(self.source.file, "TIME STEP")
        return [equation for equation in equations if variable_behind(equation.name) not in self.model.guards]

    def run(self, equations: list[Equation], origin: int, stop: int) -> Run:
        try:
            return run(equations, self.history, origin, stop)
        except DivergenceError as error:
            raise self.model.explained(error, f"in the step of {self.starts[error.step]:%Y-%m-%d}") from None

    def _backlog(self, equations: list[Equation]) -> np.ndarray:
        values = self.run(equations, self.history.first, self.history.split)
        self.model.check_guards(values)
        return values[STOCK]

    def _in_substeps(self, count: int) -> list[Equation]:
        dt = self.step / count
        logged = {key: name for key, name in self.names.items() if name in self.history.values}
        flows = {key for key, name in logged.items() if kind_of(name).unit.endswith("/step")}
        # The file has a rate where the log has an amount per step, and its own unit where the log has hours.
        factors = dict.fromkeys(flows, dt)
        for key, name in logged.items():
            own_unit = length_of(self.source.variables[key].unit)
            if self.unit and own_unit and kind_of(name).unit == "hours":
                factors[key] = own_unit / timedelta(hours=1)
        setting = replace(self.setting, start=0.0, dt=dt, factors=factors, has_substeps=count > 1)
        self.model = translated(self.source, setting)
        equations = _without_controls(self.model)
        if count * len(equations) > limits.MAX_WRITTEN_OUT:
            cause = f"{count} such steps in a window make over {limits.MAX_WRITTEN_OUT:,} equations"
            raise RefusalError(cause, "Use a shorter window or a longer step.").of(self.source.file, "TIME STEP")
        equations = written_out(equations, count, [self.names[key] for key in flows])
        if STOCK not in self.names.values():
            equations.append(STOCK_BALANCE)
        self._check(equations)
        return equations

    def _check(self, equations: Collection[Equation]) -> None:
        file = self.source.file
        for key, name in self.names.items():
            if split_name(name)[0] == STOCK and key not in self.model.stocks:
                cause = f"{self.source.variables[key].name!r} is mapped to {name}, but is no stock"
                raise InputError(file, cause, "Map a stock to it, or none: then it follows from the flows.")
        if loop := algebraic_loop(list(equations)):
            raise InputError(file, f"{' -> '.join(loop)} is an algebraic loop", "Put a stock or a delay in it.")
        if ARRIVALS not in {ref.name for equation in equations for ref in reads(equation)}:
            raise InputError(file, f"nothing in the model reads {ARRIVALS}", "Map the model's inflow to it.")
        for equation in equations:
            try:
                parse(to_text(equation.expression))
            except InputError:
                refusal = RefusalError("its equation is too long to be stored", "Split it.")
                raise refusal.of(file, self.model.spelled(equation.name)) from None


def _time_unit(source: Source, study: Study) -> timedelta | None:
    """The study's word goes before the file's."""
    given = study.model.time_unit
    if given and given != "step":
        return Window.parse(given).length
    return length_of(given or source.time_unit)


def _differ(coarse: np.ndarray, fine: np.ndarray) -> bool:
    largest_gap = np.abs(coarse - fine).max()
    return bool(largest_gap > _CONVERGED * np.abs(fine).max())


def _without_controls(model: Builder) -> list[Equation]:
    """The file's own clock is not the log's, and no lever. What reads it gets its numbers."""
    control_keys = {*model.source.clock, *CONTROLS}
    controls = {name for name, owner in model.owners.items() if owner in control_keys}

    def plain(expression: Expr) -> Expr:
        return substitute(expression, inlined)

    def inlined(ref: Ref) -> Expr:
        if ref.name in controls and not ref.lag:
            return plain(model.equations[ref.name].expression)
        return ref

    equations = []
    for name, equation in model.equations.items():
        if name not in controls:
            initial = equation.initial and plain(equation.initial)
            equations.append(replace(equation, expression=plain(equation.expression), initial=initial))
    return equations


def _mapped(source: Source, history: History, study: Study) -> dict[str, str]:
    """By key, the name that each of the file's variables takes.

    The study's mapping goes first. Any other variable that is spelled like one of the SD-log is taken for it.
    """
    given = _given_names(source, study)
    by_spelling = _logged_by_spelling(history)
    names = {}
    for key in source.variables:
        if key in by_spelling and by_spelling[key] not in given.values():
            names[key] = by_spelling[key]
    names |= given
    for needed in (ARRIVALS, FINISHES):
        if needed not in names.values():
            cause = f"no variable of {study.model.file} is mapped to {needed}"
            raise InputError("model.mapping", cause, f"Map one of {listed(_names_in(source))}.")
    # A variable that only shares its name with one of the log stays the model's own.
    own_names = {key: f"own_{key}" if key in history.values else key for key in source.variables}
    return own_names | names


def _given_names(source: Source, study: Study) -> dict[str, str]:
    """The study's `model.mapping`, checked, and by key."""
    given: dict[str, str] = {}
    for own, name in study.model.mapping.items():
        if key_of(own) not in source.variables:
            cause = f"{study.model.file} has no variable {own!r}"
            raise InputError("model.mapping", cause, suggest(own, _names_in(source)))
        if name in given.values():
            raise InputError("model.mapping", f"two variables are mapped to {name!r}", "Keep one.")
        given[key_of(own)] = name
    return given


def _logged_by_spelling(history: History) -> dict[str, str]:
    """The SD-log's variables, by the identifiers that they may have in a model file."""
    stems = {stem_of(name): name for name in history.values if name != "time"}
    exported = {spelling: name for name, spelling in model_names(list(history.values)).items()}
    return stems | exported


def _names_in(source: Source) -> list[str]:
    return [variable.name for variable in source.variables.values()]
