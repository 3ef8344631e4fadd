"""Runs equations. Choosing a model and answering a question take thousands of runs, too many to translate for PySD.

An equation outside any feedback loop is worked out for all steps and runs at once. Only the loops go step by step.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.evaluation import ON_ARRAYS, ON_NUMBERS, evaluated
from pmsd_assets.equations.expression import Expr, Ref
from pmsd_assets.equations.history import History
from pmsd_assets.equations.initial_values import value_before
from pmsd_assets.equations.loops import Group, Program, groups_of

# By variable, a value per step; in an ensemble, an array of steps by runs.
Run = dict[str, np.ndarray]
# An operation had no value, or Python cannot compile so deep an expression.
_QUICK_WAY_FAILS = (ArithmeticError, ValueError, SyntaxError, RecursionError, MemoryError)


class DivergenceError(ArithmeticError):
    """An equation has no finite value in some step."""

    def __init__(self, variable: str, step: int) -> None:
        super().__init__(f"{variable} has no finite value in step {step}")
        self.variable = variable
        self.step = step


def run(equations: Sequence[Equation], history: History, origin: int, stop: int, given: Run | None = None) -> Run:
    """Run the equations free: from the real state at `origin`, each step builds on the simulated ones before it.

    Args:
        equations: The model, in any order and with no algebraic loop.
        history: The real values, which give the starting state and the inputs.
        origin: The number of the first step to simulate.
        stop: The number of the step after the last.
        given: Values from `origin` to `stop` for variables without an equation, in place of the history's.

    Returns:
        For each equation, `stop - origin` values.

    Raises:
        DivergenceError: If any operation has no finite value in some step.
    """
    defined = {equation.name for equation in equations}
    inputs = {name: series[:, None] for name, series in (given or {}).items() if name not in defined}
    simulation = _Simulation(equations, history, range(origin, stop), inputs, is_ensemble=False)
    values = simulation.carried_out()
    return {equation.name: simulation.by_step(values[equation.name])[:, 0].copy() for equation in equations}


def run_many(equations: Sequence[Equation], history: History, origin: int, stop: int, given: Run, runs: int) -> Run:
    """As `run`, for all the runs of an ensemble at once.

    Args:
        equations: The model, in any order and with no algebraic loop.
        history: The real values, which give the starting state and the inputs.
        origin: The number of the first step to simulate.
        stop: The number of the step after the last.
        given: Arrays of steps by runs. Unlike in `run`, they take the place of a variable's equation.
        runs: The size of the ensemble.

    Returns:
        For each equation and each input, an array of shape `(stop - origin, runs)`. It is not to be written to.

    Raises:
        DivergenceError: If an equation has no finite value in some step of some run.
    """
    values = _Simulation(equations, history, range(origin, stop), given, is_ensemble=True).carried_out()
    return {name: np.broadcast_to(value, (stop - origin, runs)) for name, value in values.items()}


class _Simulation:
    """One run or one ensemble. A value is an array of steps by runs, with one row or column if they are all alike."""

    def __init__(
        self, equations: Sequence[Equation], history: History, steps: range, given: Run, is_ensemble: bool
    ) -> None:
        self.equations = {equation.name: equation for equation in equations}
        self.history = history
        self.steps = steps
        self.is_ensemble = is_ensemble
        self.values = {name: values for name, values in given.items() if name in self.equations}
        # By variable, its values in the steps before the run, the earliest first.
        self.before: dict[str, list[float]] = {}
        for name, lag in self._longest_lags().items():
            self.before[name] = self._values_before(name, lag)
            if name in given:
                self.values[name] = given[name]
            elif name not in self.equations:
                self.values[name] = history.filled(name)[steps.start : steps.stop, None]

    def carried_out(self) -> Run:
        to_work_out = [equation for name, equation in self.equations.items() if name not in self.values]
        # An ensemble goes on past an operation without a value, since min, max or if may still give one.
        with np.errstate(all="ignore" if self.is_ensemble else "raise", under="ignore"):
            for group in groups_of(to_work_out):
                try:
                    self._work_out(group)
                except _QUICK_WAY_FAILS:
                    self._work_out_slowly(group)
        self._require_finite_values()
        return self.values

    def by_step(self, value: np.ndarray) -> np.ndarray:
        """With a row for every step."""
        if len(value) == len(self.steps):
            return value
        return value.repeat(len(self.steps), axis=0)

    def _longest_lags(self) -> dict[str, int]:
        lags: dict[str, int] = {}
        for equation in self.equations.values():
            for ref in equation.references:
                lags[ref.name] = max(ref.lag, lags.get(ref.name, 0))
        return lags

    def _values_before(self, name: str, count: int) -> list[float]:
        refs = [Ref(name, lag) for lag in range(count, 0, -1)]
        try:
            return [value_before(self.equations, self.history, self.steps.start, ref) for ref in refs]
        except (ArithmeticError, ValueError):
            raise DivergenceError(name, self.steps.start) from None

    def _work_out(self, group: Group) -> None:
        if not group.is_loop:
            (equation,) = group.equations
            self.values[equation.name] = self._whole(equation.expression)
            return
        runs = self._runs_that_differ(group)
        program = Program(group.equations, on_arrays=runs > 1)
        known = [self._whole(part) for part in program.known]
        if runs == 1 and not all(np.isfinite(value).all() for value in known):
            raise FloatingPointError("Python's min and max would hide a NaN")
        past = self._past_of(group)
        columns = self._columns_for(group, past, runs)
        steps = range(past, past + len(self.steps))
        program.step_through(steps, list(columns.values()), [self._as_list(value, past) for value in known])
        self._keep(columns, past, runs)

    def _work_out_slowly(self, group: Group) -> None:
        """One operation after the other. That finds the step without a value, or that an `if` avoids it."""
        operations = ON_ARRAYS if self.is_ensemble else ON_NUMBERS
        runs = self._runs_that_differ(group)
        past = self._past_of(group)
        columns = self._columns_for(group, past, runs)
        outside = {ref: self._as_list(self._series(ref), past) for ref in self._read_from_outside(group)}

        def value_at(position: int, ref: Ref) -> Any:
            return outside[ref][position] if ref in outside else columns[ref.name][position - ref.lag]

        for position, step in enumerate(self.steps, past):
            for equation in group.equations:
                try:
                    value = evaluated(equation.expression, partial(value_at, position), operations)
                except (ArithmeticError, ValueError):
                    raise DivergenceError(equation.name, step) from None
                columns[equation.name][position] = value
        self._keep(columns, past, runs)

    def _whole(self, expression: Expr) -> np.ndarray:
        """Its value in all steps."""
        return np.atleast_2d(evaluated(expression, self._series, ON_ARRAYS))

    def _series(self, ref: Ref) -> np.ndarray:
        values = self.values[ref.name]
        if not ref.lag:
            return values
        before = np.array(self.before[ref.name][-ref.lag :])
        in_every_run = np.outer(before, np.ones(values.shape[1]))
        return np.concatenate([in_every_run, self.by_step(values)])[: len(self.steps)]

    def _read_from_outside(self, group: Group) -> set[Ref]:
        members = {equation.name for equation in group.equations}
        return {ref for equation in group.equations for ref in equation.references if ref.name not in members}

    def _runs_that_differ(self, group: Group) -> int:
        return max((self.values[ref.name].shape[1] for ref in self._read_from_outside(group)), default=1)

    def _past_of(self, group: Group) -> int:
        return max(len(self.before.get(equation.name, [])) for equation in group.equations)

    def _columns_for(self, group: Group, past: int, runs: int) -> dict[str, list[Any]]:
        """For each member a list: its `past` values before the run, and then a place for each step."""
        columns = {}
        for equation in group.equations:
            before: list[Any] = self.before.get(equation.name, [])
            if runs > 1:
                before = [np.full(runs, value) for value in before]
            unread = [math.nan] * (past - len(before))
            columns[equation.name] = unread + before + [math.nan] * len(self.steps)
        return columns

    def _as_list(self, value: np.ndarray, past: int) -> list[Any]:
        """At the positions of `_columns_for`. Plain numbers are far quicker than arrays of one."""
        values = self.by_step(value)
        rows = values[:, 0].tolist() if values.shape[1] == 1 else list(values)
        return [math.nan] * past + rows

    def _keep(self, columns: dict[str, list[Any]], past: int, runs: int) -> None:
        for name, column in columns.items():
            self.values[name] = np.array(column[past:], dtype=float).reshape(len(self.steps), runs)

    def _require_finite_values(self) -> None:
        """The earliest value that is not finite is the cause of the others. Within a step, causes come first."""
        first_broken_step = {}
        for name, values in self.values.items():
            is_finite = np.isfinite(values)
            if name in self.equations and not is_finite.all():
                first_broken_step[name] = int(np.argmin(is_finite.all(axis=1)))
        if first_broken_step:
            name = min(first_broken_step, key=first_broken_step.__getitem__)
            raise DivergenceError(name, self.steps[first_broken_step[name]])
