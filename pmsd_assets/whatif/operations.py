"""One change as an expression: what it makes of its lever's old value, and when it is in force."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from pmsd_assets.config.amounts import typed, which_is_meant
from pmsd_assets.config.scenario import Change
from pmsd_assets.config.window import Window
from pmsd_assets.equations.equation import STEP_NUMBER
from pmsd_assets.equations.expression import Expr, Lookup, Number, Ref, call, substitute
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError, listed
from pmsd_assets.sdlog.catalogue import STOCK, kind_of, split_name
from pmsd_assets.sdlog.series import external_variables
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.draft import EARLIER, Draft
from pmsd_assets.whatif.levers.activities import AUTOMATED, SKIPPED
from pmsd_assets.whatif.levers.pool_levers import has_assumed_staff

MeanOf = Callable[[str], float]
# A smaller bend in a change's weights is rounding.
_LEAST_BEND = 1e-12
_MOST_GROWTH = 1_000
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
        self.change = change
        self.name = name
        self.draft = draft
        self.baseline = baseline
        self.place = place

    def new_value(self, lever: str, old: Ref, factor: float, mean_of: MeanOf) -> Expr:
        """The lever's new expression.

        Args:
            lever: The variable that the change acts on.
            old: Its value without the change.
            factor: Leads from the unit of the change's variable to the lever's.
            mean_of: Gives a variable's mean in the baseline.
        """
        new = self._in_full(lever, old, factor, mean_of)
        if weight := self.weight():
            self.draft.define(f"{self.name}.weight", weight)
            return old + Ref(f"{self.name}.weight") * (new - old)
        return new

    def weight(self) -> Expr | None:
        """How much of the change is in force in each step; None if all of it always is."""
        future = self.baseline.future
        first, stop = self._span()
        is_for_a_day = self.change.pulse is not None and not self.change.until
        if is_for_a_day:
            steps_a_day = max(1, round(1 / future.pace.days))
            stop = first + steps_a_day
        steps = np.arange(len(future))
        risen = np.clip((steps - first + 1) / self._steps_to_rise(first), 0, 1)
        weights = risen * (steps < stop)
        if is_for_a_day:
            # A step that is longer than the pulse gets its share of it.
            weights /= max(1.0, future.pace.days)
        if (weights == 1).all():
            return None
        return self._by_step(weights)

    def cleared_cases(self) -> Expr:
        """The cases to clear in each step: all at once, or evenly `over` a time or `until` one."""
        amount = typed(self.change.clear)
        first, stop = self._span()
        is_over_all = amount.unit and amount.number > 100
        if amount.is_time or amount.number < 0 or is_over_all:
            raise InputError(self.place, f"{amount} of the backlog cannot be cleared", "Write it as 200 or 50%.")
        cases = amount.number
        if amount.unit:
            history = self.draft.history
            backlog_today = history.value(STOCK, history.split - 1)
            cases = amount.number / 100 * backlog_today

        future = self.baseline.future
        if self.change.over:
            length = round(future.steps_in(self.change.over))
        elif self.change.until:
            length = stop - first
        else:
            length = 1
        steps = np.arange(len(future))
        is_clearing = (first <= steps) & (steps < first + length)
        return self._by_step(cases / length * is_clearing)

    def _steps_to_rise(self, first: int) -> float:
        """How long a change that begins in step `first` takes to be in full force."""
        future = self.baseline.future
        if self.change.over:
            return future.steps_in(self.change.over)
        if self.change.ramp is not None:
            return len(future) - first
        return 1

    def _in_full(self, lever: str, old: Ref, factor: float, mean_of: MeanOf) -> Expr:
        change = self.change
        if change.equation is not None:
            replaced = {Ref(change.variable): old, Ref(EARLIER + change.variable): old}
            return substitute(parse(change.equation, f"{self.place}, equation"), lambda ref: replaced.get(ref, ref))
        if change.scale is not None and change.per:
            return (self._by_step(self._growth(change.scale, change.per) - 1) + 1) * old
        if change.scale is not None:
            return change.scale * old
        if change.csv:
            self._require_head_count(lever)
            return self._from_table(old, self._known(factor))
        given = (change.set, change.mean, change.step, change.ramp, change.pulse)
        amount = typed(next(value for value in given if value is not None))
        if amount.is_signed and split_name(lever)[0] not in (SKIPPED, AUTOMATED):
            return (100 + amount.number) / 100 * old
        value = self._known(factor) * self._in_own_unit(str(amount))
        if value:
            self._require_head_count(lever)
        if change.set is not None:
            return Number(value)
        if change.mean is None:
            return old + value
        return value / self._mean_to_scale(lever, mean_of) * old

    def _growth(self, factor: float, per: str) -> np.ndarray:
        """The factor in the middle of each step, if it compounds by calendar time from the change's beginning."""
        future = self.baseline.future
        begins = future.today
        if self.change.at:
            begins = max(future.moment(self.change.at), begins)
        middles = future.starts + (future.ends - future.starts) / 2
        periods = np.maximum((middles - begins) / Window.parse(per).length, 0)
        if np.log(factor) * periods.max() > np.log(_MOST_GROWTH):
            cause = f"it grows to more than {_MOST_GROWTH:,} times its size within the horizon"
            raise InputError(self.place, cause, "Check the rate; +3%/month is 3% more each month.")
        return factor ** np.asarray(periods)

    def _require_head_count(self, lever: str) -> None:
        if split_name(lever)[0] == "staff" and has_assumed_staff(self.draft):
            remedy = "Give their number with --people or whatif.capacity.people; or write the change as +20%."
            raise InputError(self.place, "the log does not show how many people work on these cases", remedy)

    def _mean_to_scale(self, lever: str, mean_of: MeanOf) -> float:
        if lever in self.baseline.draft.equations:
            mean = mean_of(lever)
        elif lever in self.draft.hours_at_one:
            # An activity's lever is a factor, which is 1 in the log.
            mean = 1.0
        else:
            mean = 0.0
        if not mean:
            raise InputError(self.place, f"the baseline has no mean of {lever!r} to scale", "Use set.")
        return mean

    def _known(self, factor: float) -> float:
        if np.isnan(factor):
            raise InputError(
                self.place, f"the log has no {self.change.variable} to compare an amount with", "Use scale."
            )
        return factor

    def _in_own_unit(self, text: str) -> float:
        """An amount such as `12`, `30%` or `2d`, as a number in the unit of the change's variable."""
        amount = typed(text)
        variable = self.change.variable
        draft = self.draft
        unit = draft.unit(variable) if variable in draft.equations else kind_of(variable).unit
        is_added = self.change.set is None and self.change.mean is None
        if amount.unit == "%" and (unit or is_added):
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
            raise InputError(self.place, cause, "Check at and until, or lengthen whatif.horizon (--horizon).")
        return first, stop

    def _period(self) -> str:
        return f"{self.baseline.future.starts[0]:%Y-%m-%d} to {self.baseline.future.starts[-1]:%Y-%m-%d}"

    def _by_step(self, values: np.ndarray) -> Expr:
        """A lookup on the step's number that gives these values from today on, and 0 before."""
        # Only the corners, since a lookup is linear between its points. The padding makes both ends corners.
        bends = np.diff(np.pad(values, 1, constant_values=-1), n=2)
        is_corner = np.abs(bends) > _LEAST_BEND
        steps = np.append(-1, np.flatnonzero(is_corner)) + self.draft.history.split
        heights = np.append(0, values[is_corner])
        return Lookup(Ref(STEP_NUMBER), tuple(map(float, steps)), tuple(heights.tolist()))

    def _from_table(self, old: Ref, factor: float) -> Expr:
        """The table's values where it has any, and the old ones elsewhere."""
        assert self.change.csv
        future = self.baseline.future
        series = self.change.csv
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

        history = self.draft.history
        past = np.zeros(history.split)
        name = f"{self.name}.values"
        flag = f"{name}_given"
        history.values[name] = np.append(past, np.nan_to_num(values))
        history.values[flag] = np.append(past, np.isfinite(values))
        is_given = call(">", Ref(flag), _FLAG_THRESHOLD)
        return call("if", is_given, Ref(name), old)
