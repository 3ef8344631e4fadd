"""What really happened, step by step: all that fitting and simulation may know."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pmsd_assets.equations.equation import STEP_NUMBER, Contents
from pmsd_assets.ingest.clock import DAY, micros
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, kind_of, split_name
from pmsd_assets.sdlog.model_table import INDEX_COLUMNS

# The step in which a case leaves if it has not left yet: later than any real one.
STILL_THERE = 2**40
# Every name that begins so is a series of random numbers from 0 to 1, which the name seeds.
NOISE = "random.number_"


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
        seen, gone = self.entered < stop, self.left < stop
        left, next_stock = np.where(gone, self.left, STILL_THERE), np.where(gone, self.next_stock, "")
        return Stays(self.entered[seen], left[seen], self.cases[seen], self.from_outside[seen], next_stock[seen])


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
        starts = micros(table["step_start"])
        stays = {} if cohorts is None else _stays_by_stock(cohorts, starts)
        splits = table["split"].to_numpy()
        first = int((splits == "start_up").sum())
        split = int((splits != "holdout").sum())
        step_days = float(starts[split - 1] - starts[0]) / DAY / (split - 1) if split > 1 else 1.0
        return cls(values, stays, first, split, step_days)

    def __len__(self) -> int:
        return len(self.values[STEP_NUMBER])

    @property
    def variables(self) -> list[str]:
        """Those that have a value in the training steps."""
        names = (name for name in self.values if name not in (*INDEX_COLUMNS, STEP_NUMBER))
        return [name for name in names if np.isfinite(self.values[name][self.first : self.split]).any()]

    @property
    def slots(self) -> np.ndarray:
        """Each step's place in the week."""
        return self.values["calendar_slot"].astype("int64")

    def until(self, stop: int) -> "History":
        """The steps before `stop`, with no trace of later ones."""
        values = {name: series[:stop].copy() for name, series in self.values.items()}
        stays = {stock: stays.until(stop) for stock, stays in self.stays.items()}
        return History(values, stays, min(self.first, stop), min(self.split, stop), self.step_days)

    def filled(self, name: str) -> np.ndarray:
        """A variable with each null replaced by the value before it, or 0 at the beginning."""
        if name not in self._filled and name.startswith(NOISE):
            self._filled[name] = np.random.default_rng([*name.encode()]).random(len(self))
        if name not in self._filled:
            series = self.values[name]
            latest = np.maximum.accumulate(np.where(np.isfinite(series), np.arange(len(series)), 0))
            self._filled[name] = np.nan_to_num(series[latest])
        return self._filled[name]

    def before_start(self, name: str) -> float:
        """The value before step 0: a stock's follows from its balance, a flow's is 0, any other's is its first."""
        base, scope = split_name(name)
        if base == STOCK and {ARRIVALS + scope, FINISHES + scope} <= set(self.values):
            return float(self.values[name][0] - self.values[ARRIVALS + scope][0] + self.values[FINISHES + scope][0])
        return 0.0 if kind_of(name).label == "flow" else float(self.filled(name)[0])

    def lagged(self, name: str, lag: int) -> np.ndarray:
        """For each step, the `filled` value `lag` steps earlier."""
        return np.append(np.full(lag, self.before_start(name)), self.filled(name))[: len(self)]

    def value(self, name: str, step: int) -> float:
        return self.before_start(name) if step < 0 else float(self.filled(name)[step])

    def held(self, contents: Contents, step: int) -> float:
        """The level of a helper stock at the start of a step."""
        if contents.age_from is None:
            return contents.share * self.value(contents.stock, step - 1)
        stays = self.stays[contents.stock]
        age = step - stays.entered
        inside = (stays.left >= step) & (age >= contents.age_from) & (age < (contents.age_to or STILL_THERE))
        return contents.share * float(stays.cases[inside].sum())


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
        stays[stock] = Stays(entered[rows], left[rows], cases[rows], from_outside[rows], next_stock[rows])
    return stays
