"""A log divided by the time at which its cases arrive.

No case lies in two periods, so most of what is counted adds up over them. A new drop changes few periods,
and the summaries of the others can be kept. A large log is never in memory as a whole.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import micros, times_of
from pmsd_assets.ingest.states import CLOSED, OPEN, STATE

# Turns a period's events into a small table. It is a function of a module, or a `partial` of one by keyword.
Summary = Callable[[pd.DataFrame], pd.DataFrame]
# Changes a period's events. It has the same form.
Change = Summary
Function = TypeVar("Function", bound=Callable[..., pd.DataFrame])
Result = TypeVar("Result")
_COLUMNS_READ: dict[Callable[..., pd.DataFrame], tuple[str, ...]] = {}


def reading(*columns: str) -> Callable[[Function], Function]:
    """Says that a summary needs no other columns, but for a `column` that is, or is in, one of its arguments."""

    def note(function: Function) -> Function:
        _COLUMNS_READ[function] = columns
        return function

    return note


@dataclass(frozen=True, eq=False)
class Period:
    """The cases that arrive in one stretch of time, or all cases of a log that is not divided.

    Attributes:
        first: The earliest start of their events.
        last: The latest end, which may lie in a later stretch.
        columns: Those of the events, before any change.
        load: Gives the events, ordered by start, with these columns or with all.
        key: Stands for those events, if they are stored.
        is_kept: Whether they stay in memory once they are read.
        changes: What `load` does to the stored events, in this order.
    """

    first: pd.Timestamp
    last: pd.Timestamp
    columns: Sequence[str]
    load: Callable[[list[str] | None], pd.DataFrame]
    key: str = ""
    is_kept: bool = True
    changes: tuple[Change, ...] = ()
    _known: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads the events for itself."""
        return vars(self) | {"_known": {name: table for name, table in self._known.items() if name}}

    def changed(self, change: Change, last: pd.Timestamp | None = None) -> "Period":
        """With a change to its events, after which none ends later than `last`."""
        return replace(
            self,
            last=last or self.last,
            load=partial(_changed, self, change),
            changes=(*self.changes, change),
            _known={},
        )

    def read(self, columns: Iterable[str] | None = None) -> pd.DataFrame:
        """The events, with at least those of these columns that they have."""
        if "" in self._known:
            return self._known[""]
        is_whole = columns is None or self.is_kept
        events = self.load(None if is_whole else [name for name in self.columns if name in {*(columns or ())}])
        if self.is_kept:
            self._known[""] = events
        return events

    def summarised(self, functions: Sequence[Summary]) -> Iterator[pd.DataFrame]:
        """Each function's result, from one reading. Without events, that has no rows and no columns."""
        needed = [_columns_read(function) for function in functions]
        events = self.read(None if None in needed else {name for own in needed for name in own or ()})
        return (function(events) if len(events) else pd.DataFrame() for function in functions)

    def remembered(self, functions: Sequence[Summary]) -> list[pd.DataFrame]:
        missing = [function for function in functions if repr(described(function)) not in self._known]
        if missing:
            self._known.update(zip(map(repr, map(described, missing)), self.summarised(missing), strict=True))
        return [self._known[repr(described(function))] for function in functions]


# By period, each function's result.
Store = Callable[[Sequence[Period], Sequence[Summary]], list[list[pd.DataFrame]]]


@dataclass(frozen=True)
class Log:
    """An event log whose periods are loaded only when they are needed.

    Attributes:
        periods: Together they hold every case once.
        store: Makes and keeps the summaries of a large log. Without it, they stay in memory.
    """

    periods: Sequence[Period]
    store: Store | None = None
    _latest: dict[str, tuple[Any, Any]] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, events: "pd.DataFrame | Log") -> "Log":
        """A table of events as a log of one period. A log stays as it is."""
        if isinstance(events, Log):
            return events
        return cls([Period(events["start"].min(), events["end"].max(), list(events), partial(_as_it_is, events))])

    def having(self, periods: Iterable[Period]) -> "Log":
        return Log(list(periods), self.store)

    def latest(self, kind: str, arguments: Any, make: Callable[[], Result]) -> Result:
        """What `make` gives. Steps in a row ask for the same, so the latest of each kind is kept for a small log."""
        if self.store:
            return make()
        if kind not in self._latest or self._latest[kind][0] != arguments:
            self._latest[kind] = arguments, make()
        result: Result = self._latest[kind][1]
        return result

    @property
    def first(self) -> pd.Timestamp:
        return min(period.first for period in self.periods)

    @property
    def last(self) -> pd.Timestamp:
        return max(period.last for period in self.periods)

    @property
    def columns(self) -> Sequence[str]:
        return self.periods[0].columns

    @cached_property
    def events(self) -> pd.DataFrame:
        """All events, period after period."""
        return joined([period.read() for period in self.periods])

    @cached_property
    def cases(self) -> pd.DataFrame:
        """The `case_table` of the whole log."""
        return self.summaries(case_table)[0]

    def summaries(self, *functions: Summary) -> list[pd.DataFrame]:
        """Each function's results for all periods, one below the other.

        Returns:
            A table per function. A key may recur in it, once per period; the caller adds those rows up.
        """
        tables = [joined(own) for own in zip(*self.by_period(*functions), strict=True)]
        if case_table in functions:
            vars(self)["cases"] = tables[functions.index(case_table)]
        return tables

    def by_period(self, *functions: Summary) -> list[list[pd.DataFrame]]:
        return self.store(self.periods, functions) if self.store else [p.remembered(functions) for p in self.periods]


def described(function: Callable[..., pd.DataFrame]) -> tuple[str, str, dict[str, Any]]:
    """A summary's or a change's module, name and arguments."""
    plain, arguments = _unwrapped(function)
    return (
        plain.__module__,
        plain.__name__,
        {k: v.to_csv() if isinstance(v, pd.DataFrame) else v for k, v in arguments.items()},
    )


def _unwrapped(function: Callable[..., pd.DataFrame]) -> tuple[Callable[..., pd.DataFrame], dict[str, Any]]:
    return (function.func, function.keywords) if isinstance(function, partial) else (function, {})


def _columns_read(function: Summary) -> tuple[str, ...] | None:
    plain, arguments = _unwrapped(function)
    columns = _COLUMNS_READ.get(plain)
    named = (arguments.get("column"), *(getattr(value, "column", None) for value in arguments.values()))
    return None if columns is None else (*columns, *filter(None, named))


def _changed(period: Period, change: Change, _: list[str] | None) -> pd.DataFrame:
    return change(events) if len(events := period.read()) else events


def _as_it_is(events: pd.DataFrame, _: list[str] | None) -> pd.DataFrame:
    return events


def of_the_case(flags: pd.Series | np.ndarray, case: np.ndarray) -> np.ndarray:
    """For each event, whether any event of its case has the flag. `case` numbers the cases from 0."""
    has_it = np.zeros(case.max(initial=-1) + 1, bool)
    has_it[case[np.asarray(flags)]] = True
    return has_it[case]


def ready_times(case: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """When each event could have started: after the earlier ones of its case, and no later than it did.

    The events are ordered by case and start.
    """
    is_first = np.diff(case, prepend=-1) != 0
    if (np.diff(end, prepend=0) < 0)[~is_first].any():
        end = pd.Series(end).groupby(case).cummax().to_numpy()
    return np.where(is_first, start, np.minimum(start, np.roll(end, 1)))


@reading("case", "start", "end", "finished", STATE)
def case_table(events: pd.DataFrame) -> pd.DataFrame:
    """A row per case, without its name: first start, last end, and whether it is finished."""
    case, names = pd.factorize(events["case"])
    columns: dict[str, Any] = {}
    for time, extreme in (("start", np.minimum), ("end", np.maximum)):
        moments = micros(events[time])
        of_cases = np.empty(len(names), "int64")
        of_cases[case] = moments
        extreme.at(of_cases, case, moments)
        columns[time] = times_of(of_cases, events[time].dt.tz)
    flags = {"finished": events.get("finished", True)}
    flags["has_state"] = events[STATE].isin([OPEN, CLOSED]) if STATE in events else False
    return pd.DataFrame(
        columns | {key: np.bincount(case, np.broadcast_to(v, len(case)), len(names)) > 0 for key, v in flags.items()}
    )


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables one below the other. A single table is not copied."""
    tables = [table for table in tables if len(table.columns)] or tables
    return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
