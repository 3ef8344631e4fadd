"""One change as an expression: what it makes of its lever's old value, and when it is in force."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pmsd_assets.config.amounts import typed, which_is_meant
from pmsd_assets.config.scenario import Change
from pmsd_assets.equations.equation import STEP_NUMBER
from pmsd_assets.equations.expression import Expr, Lookup, Number, Ref, call, substitute
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError, listed
from pmsd_assets.sdlog.catalogue import STOCK, kind_of, split_name
from pmsd_assets.sdlog.series import external_variables
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.draft import EARLIER, Draft
from pmsd_assets.whatif.levers.activities import AUTOMATED, SKIPPED

MeanOf = Callable[[str], float]
# A smaller bend in a change's weights is rounding.
_LEAST_BEND = 1e-12
# Parts the 0s from the 1s of a flag.
_FLAG_THRESHOLD = 0.5


class Operation:
    """A change, about to be applied to a model.

    Args:
        change: Its `variable` has the model's name.
        name: What its helpers' names begin with.
        draft: The model, to which those helpers are added.
        baseline: The unchanged model.
        place: Where the change is written, for error messages.
    """

    def __init__(self, change: Change, name: str, draft: Draft, baseline: Baseline, place: str) -> None:
        self.change, self.name, self.draft, self.baseline, self.place = change, name, draft, baseline, place

    def new_value(self, lever: str, old: Ref, factor: float, mean_of: MeanOf) -> Expr:
        """The lever's value, where `factor` leads from the unit of the change's variable to the lever's."""
        new = self._in_full(lever, old, factor, mean_of)
        if weight := self.weight():
            self.draft.define(f"{self.name}.weight", weight)
            return old + Ref(f"{self.name}.weight") * (new - old)
        return new

    def weight(self) -> Expr | None:
        """How much of the change is in force in each step; None if all of it always is."""
        change, future = self.change, self.baseline.future
        first, stop = self._span()
        is_for_a_day = change.pulse is not None and not change.until
        stop = first + max(1, round(1 / future.pace.days)) if is_for_a_day else stop
        rising = future.steps_in(change.over) if change.over else 1 if change.ramp is None else len(future) - first
        steps = np.arange(len(future))
        weights = np.clip((steps - first + 1) / rising, 0, 1) * (steps < stop)
        if is_for_a_day:
            # A step that is longer than the pulse gets its share of it.
            weights /= max(1.0, future.pace.days)
        return None if (weights == 1).all() else self._by_step(weights)

    def cleared_cases(self) -> Expr:
        """The cases to clear in each step: all at once, or evenly `over` a time or `until` one."""
        change, history = self.change, self.draft.history
        amount, (first, stop) = typed(change.clear), self._span()
        if amount.is_time or amount.number < 0 or (amount.unit and amount.number > 100):
            raise InputError(self.place, f"{amount} of the backlog cannot be cleared", "Write it as 200 or 50%.")
        cases = amount.number / 100 * history.value(STOCK, history.split - 1) if amount.unit else amount.number
        length = (
            round(self.baseline.future.steps_in(change.over)) if change.over else stop - first if change.until else 1
        )
        steps = np.arange(len(self.baseline.future))
        return self._by_step(cases / length * ((first <= steps) & (steps < first + length)))

    def _in_full(self, lever: str, old: Ref, factor: float, mean_of: MeanOf) -> Expr:
        change = self.change
        if change.equation is not None:
            replaced = {Ref(change.variable): old, Ref(EARLIER + change.variable): old}
            return substitute(parse(change.equation, f"{self.place}, equation"), lambda ref: replaced.get(ref, ref))
        if change.scale is not None:
            return change.scale * old
        if change.csv:
            return self._from_table(old, self._known(factor))
        given = (change.set, change.mean, change.step, change.ramp, change.pulse)
        amount = typed(next(value for value in given if value is not None))
        if amount.is_signed and split_name(lever)[0] not in (SKIPPED, AUTOMATED):
            return (100 + amount.number) / 100 * old
        value = self._known(factor) * self._in_own_unit(str(amount))
        if change.set is not None:
            return Number(value)
        if change.mean is None:
            return old + value
        mean = mean_of(lever) if lever in self.baseline.draft.equations else float(lever in self.draft.hours_at_one)
        if not mean:
            raise InputError(self.place, f"the baseline has no mean of {lever!r} to scale", "Use set.")
        return value / mean * old

    def _known(self, factor: float) -> float:
        if np.isnan(factor):
            raise InputError(
                self.place, f"the log has no {self.change.variable} to compare an amount with", "Use scale."
            )
        return factor

    def _in_own_unit(self, text: str) -> float:
        amount, variable, draft = typed(text), self.change.variable, self.draft
        unit = draft.unit(variable) if variable in draft.equations else kind_of(variable).unit
        if amount.unit == "%" and (unit or (self.change.set is None and self.change.mean is None)):
            raise InputError(self.place, *which_is_meant(amount.number))
        if not amount.is_time:
            return amount.number / 100 if amount.unit else amount.number
        if variable in draft.hours_at_one:
            return self.baseline.future.pace.working_hours_in(text) / draft.hours_at_one[variable]
        if unit != "hours":
            raise InputError(self.place, f"{text} is a length of time, and {variable} is not", "Write a plain number.")
        return self.baseline.hours_in(text)

    def _span(self) -> tuple[int, int]:
        """The first step of the change, and the one after its last."""
        future = self.baseline.future
        first = future.position(self.change.at) if self.change.at else 0
        stop = future.position(self.change.until) if self.change.until else len(future)
        if first >= stop:
            cause = f"it is in force in no step from {self._period()}"
            raise InputError(self.place, cause, "Check at, until and whatif.horizon.")
        return first, stop

    def _period(self) -> str:
        return f"{self.baseline.future.starts[0]:%Y-%m-%d} to {self.baseline.future.starts[-1]:%Y-%m-%d}"

    def _by_step(self, values: np.ndarray) -> Expr:
        # Only the corners, since a lookup is linear between its points.
        corner = np.abs(np.diff(np.pad(values, 1, constant_values=-1), n=2)) > _LEAST_BEND
        xs = np.append(-1, np.flatnonzero(corner)) + self.draft.history.split
        return Lookup(Ref(STEP_NUMBER), tuple(map(float, xs)), tuple(np.append(0, values[corner]).tolist()))

    def _from_table(self, old: Ref, factor: float) -> Expr:
        """The table's values where it has any, and the old ones elsewhere."""
        assert self.change.csv
        future, series, history = self.baseline.future, self.change.csv, self.draft.history
        spans = pd.DatetimeIndex([future.today]).append(future.ends)
        if series.kind == "level":
            spans = future.starts.union(future.ends)
        columns = external_variables(series, spans)
        if self.change.variable not in columns and len(columns) > 1:
            remedy = f"Name one in columns, in {self.place}."
            raise InputError(series.path, f"has several columns: {listed(columns)}", remedy)
        values = columns.get(self.change.variable, next(iter(columns.values())))
        if series.kind == "level":
            values = values[spans.get_indexer(future.starts)] * factor
        if np.isnan(values).all():
            raise InputError(series.path, f"has no value from {self._period()}", "Give values for the horizon.")
        name = f"{self.name}.values"
        for key, ahead in ((name, np.nan_to_num(values)), (f"{name}_given", np.isfinite(values))):
            history.values[key] = np.append(np.zeros(history.split), ahead)
        return call("if", call(">", Ref(f"{name}_given"), _FLAG_THRESHOLD), Ref(name), old)
