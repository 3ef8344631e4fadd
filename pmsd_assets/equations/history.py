"""What really happened, step by step: all that fitting and simulation may know."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pmsd_assets.equations.equation import CLOCKS, STEP_NUMBER, Contents
from pmsd_assets.ingest.clock import DAY, micros
from pmsd_assets.sdlog.catalogue import ARRIVALS, DAY_OF_YEAR, FINISHES, STOCK, kind_of, split_name
from pmsd_assets.sdlog.model_table import INDEX_COLUMNS

# The step in which a case leaves if it has not left yet: later than any real one.
STILL_THERE = 2**40
# Every name that begins so is a series of random numbers from 0 to 1, which the name seeds.
NOISE = "random.number_"
DAYS_A_YEAR = 365
_DAYS_A_WEEK = 7
_LEAP_DAY = 59


@dataclass(frozen=True)
class Stays:
    """The cohorts of one stock. Each array has an entry per cohort.

    Attributes:
        entered: The number of the step in which its cases entered the stock.
        left: The number of the step in which they left, or `STILL_THERE`.
        cases: How many they are.
        from_outside: Whether they entered the process here.
        next_stock: Where they went; '' if they finished or stayed.
    """

    entered: np.ndarray
    left: np.ndarray
    cases: np.ndarray
    from_outside: np.ndarray
    next_stock: np.ndarray

    def until(self, stop: int) -> "Stays":
        """The cohorts as they were known before step `stop`."""
        seen = self.entered < stop
        gone = self.left < stop
        return Stays(
            entered=self.entered[seen],
            left=np.where(gone, self.left, STILL_THERE)[seen],
            cases=self.cases[seen],
            from_outside=self.from_outside[seen],
            next_stock=np.where(gone, self.next_stock, "")[seen],
        )


@dataclass(frozen=True)
class History:
    """The model table as arrays, by step number.

    Attributes:
        values: By variable, a value per step; NaN where it has none.
        stays: By stock, its cohorts. Empty if the ages of cases are unknown.
        first: The first step after the start-up.
        split: The first step of the holdout.
        step_days: The mean calendar days from one step to the next, before the holdout.
    """

    values: dict[str, np.ndarray]
    stays: dict[str, Stays]
    first: int
    split: int
    step_days: float = 1.0
    _filled: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, table: pd.DataFrame, cohorts: pd.DataFrame | None = None) -> "History":
        """The history of a model table.

        Args:
            table: A row per active step, with `step_start`, `split`, `calendar_slot` and the variables.
            cohorts: Cases by stock and by the steps in which they enter and leave it, if known.

        Returns:
            The history, whose step numbers are the positions of the table's rows.
        """
        values = {name: table[name].to_numpy(float) for name in table if name not in ("step_start", "split")}
        values[STEP_NUMBER] = np.arange(len(table), dtype=float)
        values[DAY_OF_YEAR] = _days_of_year(table["step_start"])
        starts = micros(table["step_start"])
        stays = {} if cohorts is None else _stays_by_stock(cohorts, starts)
        splits = table["split"].to_numpy()
        first = int((splits == "start_up").sum())
        split = int((splits != "holdout").sum())
        return cls(values, stays, first, split, _mean_step_days(starts[:split]))

    def __len__(self) -> int:
        return len(self.values[STEP_NUMBER])

    @property
    def variables(self) -> list[str]:
        """Those that have a value in the training steps."""
        names = (name for name in self.values if name not in (*INDEX_COLUMNS, *CLOCKS))
        return [name for name in names if np.isfinite(self.values[name][self.first : self.split]).any()]

    @property
    def slots(self) -> np.ndarray:
        """Each step's place in the week."""
        return self.values["calendar_slot"].astype("int64")

    @property
    def steps_a_week(self) -> int:
        """A step that is longer than a week counts as one."""
        return max(1, round(_DAYS_A_WEEK / self.step_days))

    def weekly_sums(self, values: np.ndarray, weeks: int) -> np.ndarray:
        """From a value per step to a sum for each of the last so many weeks."""
        steps = self.steps_a_week
        return values[len(values) - weeks * steps :].reshape(weeks, steps).sum(axis=1)

    def until(self, stop: int) -> "History":
        """The steps before `stop`, with no trace of later ones."""
        values = {name: series[:stop].copy() for name, series in self.values.items()}
        stays = {stock: stays.until(stop) for stock, stays in self.stays.items()}
        return History(values, stays, min(self.first, stop), min(self.split, stop), self.step_days)

    def filled(self, name: str) -> np.ndarray:
        """A variable with each null replaced by the value before it, or 0 at the beginning."""
        if name in self._filled:
            return self._filled[name]
        if name.startswith(NOISE):
            seed = list(name.encode())
            filled = np.random.default_rng(seed).random(len(self))
        else:
            filled = _carried_forward(self.values[name])
        self._filled[name] = filled
        return filled

    def before_start(self, name: str) -> float:
        """The value before step 0: a stock's follows from its balance, a flow's is 0, any other's is its first."""
        base, scope = split_name(name)
        arrivals = self.values.get(ARRIVALS + scope)
        finishes = self.values.get(FINISHES + scope)
        if base == STOCK and arrivals is not None and finishes is not None:
            return float(self.values[name][0] - arrivals[0] + finishes[0])
        if kind_of(name).label == "flow":
            return 0.0
        return float(self.filled(name)[0])

    def lagged(self, name: str, lag: int) -> np.ndarray:
        """For each step, the `filled` value `lag` steps earlier."""
        before = np.full(lag, self.before_start(name))
        return np.append(before, self.filled(name))[: len(self)]

    def value(self, name: str, step: int) -> float:
        """The `filled` value in a step. A negative step is before the start."""
        if step < 0:
            return self.before_start(name)
        return float(self.filled(name)[step])

    def held(self, contents: Contents, step: int) -> float:
        """The level of a helper stock at the start of a step."""
        if contents.age_from is None:
            return contents.share * self.value(contents.stock, step - 1)
        stays = self.stays[contents.stock]
        age = step - stays.entered
        is_there = stays.left >= step
        is_old_enough = age >= contents.age_from
        is_young_enough = age < (contents.age_to or STILL_THERE)
        cases = stays.cases[is_there & is_old_enough & is_young_enough]
        return contents.share * float(cases.sum())


def _days_of_year(starts: pd.Series) -> np.ndarray:
    """From 0. In a leap year, 29 February and 1 March share a number, so that each date keeps its own."""
    days = starts.dt.day_of_year.to_numpy() - 1
    is_after_leap_day = starts.dt.is_leap_year.to_numpy() & (days > _LEAP_DAY)
    return (days - is_after_leap_day).astype(float)


def _mean_step_days(starts: np.ndarray) -> float:
    """`starts` are those of the steps, in microseconds."""
    if len(starts) < 2:
        return 1.0
    days = float(starts[-1] - starts[0]) / DAY
    return days / (len(starts) - 1)


def _carried_forward(series: np.ndarray) -> np.ndarray:
    """[NaN, 3, NaN, 5] becomes [0, 3, 3, 5]."""
    known_steps = np.where(np.isfinite(series), np.arange(len(series)), 0)
    latest_known_step = np.maximum.accumulate(known_steps)
    return np.nan_to_num(series[latest_known_step])


def _stays_by_stock(cohorts: pd.DataFrame, starts: np.ndarray) -> dict[str, Stays]:
    """`starts` are those of the steps, in microseconds."""
    entered = np.searchsorted(starts, micros(cohorts["entered"]))
    left = np.where(cohorts["left"].isna(), STILL_THERE, np.searchsorted(starts, micros(cohorts["left"])))
    cases = cohorts["cases"].to_numpy(float)
    from_outside = cohorts["from_outside"].to_numpy()
    next_stock = cohorts["next_stock"].to_numpy(object, na_value="")
    stock_numbers, stocks = pd.factorize(cohorts["stock"], sort=True)
    stays = {}
    for number, stock in enumerate(stocks):
        rows = stock_numbers == number
        stays[stock] = Stays(
            entered=entered[rows],
            left=left[rows],
            cases=cases[rows],
            from_outside=from_outside[rows],
            next_stock=next_stock[rows],
        )
    return stays
