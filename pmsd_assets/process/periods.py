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
# The name under which a period keeps its events, beside its summaries.
_EVENTS = ""


def reading(*columns: str) -> Callable[[Function], Function]:
    """Declare the columns that a summary needs, so that no others are loaded for it.

    A column that an argument names is loaded as well: `column="team"`, or an argument whose `.column` is `"team"`.

    Args:
        columns: Those that the summary always needs.
    """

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
        summaries = {name: table for name, table in self._known.items() if name != _EVENTS}
        return vars(self) | {"_known": summaries}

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
        if _EVENTS in self._known:
            return self._known[_EVENTS]
        if self.is_kept:
            # Later readers may need other columns, so all are loaded.
            self._known[_EVENTS] = self.load(None)
            return self._known[_EVENTS]
        if columns is None:
            return self.load(None)
        wanted = set(columns)
        return self.load([name for name in self.columns if name in wanted])

    def summarised(self, functions: Sequence[Summary]) -> Iterator[pd.DataFrame]:
        """Each function's result, from one reading. Without events, that has no rows and no columns."""
        events = self.read(_columns_needed(functions))
        if not len(events):
            return (pd.DataFrame() for _ in functions)
        return (function(events) for function in functions)

    def remembered(self, functions: Sequence[Summary]) -> list[pd.DataFrame]:
        """As `summarised`, but each result is made only once, and stays in memory."""
        names = [repr(described(function)) for function in functions]
        missing = {}
        for name, function in zip(names, functions, strict=True):
            if name not in self._known:
                missing[name] = function
        if missing:
            results = self.summarised(list(missing.values()))
            self._known.update(zip(missing, results, strict=True))
        return [self._known[name] for name in names]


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
        period = Period(
            first=events["start"].min(),
            last=events["end"].max(),
            columns=list(events),
            load=partial(_as_it_is, events),
        )
        return cls([period])

    def having(self, periods: Iterable[Period]) -> "Log":
        """A log of these periods, with the same store."""
        return Log(list(periods), self.store)

    def until(self, last: pd.Timestamp) -> "Log":
        """The same events, in a log that is known to last at least until then."""
        *earlier, final = self.periods
        return self.having([*earlier, replace(final, last=max(final.last, last))])

    def latest(self, kind: str, arguments: Any, make: Callable[[], Result]) -> Result:
        """Make something from the log, or reuse it if it was just made. Only a small log keeps such results.

        Args:
            kind: What is made, such as `calendar`. One result is kept of each kind.
            arguments: All that the result depends on, besides the log.
            make: Makes it.
        """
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
            # Fills the cached property, so that `cases` need not read the log again.
            vars(self)["cases"] = tables[functions.index(case_table)]
        return tables

    def by_period(self, *functions: Summary) -> list[list[pd.DataFrame]]:
        """For each period, each function's result."""
        if self.store:
            return self.store(self.periods, functions)
        return [period.remembered(functions) for period in self.periods]


def described(function: Callable[..., pd.DataFrame]) -> tuple[str, str, dict[str, Any]]:
    """A summary's or a change's module, name and arguments."""
    plain, arguments = _unwrapped(function)
    spelled = {}
    for name, value in arguments.items():
        # The repr of a table leaves rows out, so two tables could look alike.
        spelled[name] = value.to_csv() if isinstance(value, pd.DataFrame) else value
    return plain.__module__, plain.__name__, spelled


def _unwrapped(function: Callable[..., pd.DataFrame]) -> tuple[Callable[..., pd.DataFrame], dict[str, Any]]:
    if isinstance(function, partial):
        return function.func, function.keywords
    return function, {}


def _columns_needed(functions: Sequence[Summary]) -> set[str] | None:
    """The columns that these summaries read; None, for all, if one does not declare them with `reading`."""
    needed: set[str] = set()
    for function in functions:
        plain, arguments = _unwrapped(function)
        if plain not in _COLUMNS_READ:
            return None
        needed.update(_COLUMNS_READ[plain])
        named = [getattr(value, "column", None) for value in arguments.values()]
        named.append(arguments.get("column"))
        needed.update(filter(None, named))
    return needed


def _changed(period: Period, change: Change, _: list[str] | None) -> pd.DataFrame:
    events = period.read()
    return change(events) if len(events) else events


def _as_it_is(events: pd.DataFrame, _: list[str] | None) -> pd.DataFrame:
    return events


def of_the_case(flags: pd.Series | np.ndarray, case: np.ndarray) -> np.ndarray:
    """For each event, whether any event of its case has the flag. `case` numbers the cases from 0."""
    has_it = np.zeros(case.max(initial=-1) + 1, bool)
    has_it[case[np.asarray(flags)]] = True
    return has_it[case]


def ready_times(case: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """When each event could have started: after the earlier ones of its case, and no later than it did.

    If a case works from 9 to 10 and again from 12, its second event is ready at 10. Its first is ready at 9.

    Args:
        case: The number of each event's case. The events are ordered by case and start.
        start: When each starts, on any clock.
        end: When it ends, on the same clock.
    """
    is_first = np.diff(case, prepend=-1) != 0
    # The running maximum is slow, and needed only if an event ends before an earlier one of its case.
    ends_out_of_order = (np.diff(end, prepend=0) < 0)[~is_first].any()
    if ends_out_of_order:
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
        # Any of a case's own times will do to start from.
        of_cases[case] = moments
        extreme.at(of_cases, case, moments)
        columns[time] = times_of(of_cases, events[time].dt.tz)
    flags = {
        "finished": events.get("finished", True),
        "has_state": events[STATE].isin([OPEN, CLOSED]) if STATE in events else False,
    }
    for name, flag in flags.items():
        of_events = np.broadcast_to(flag, len(case))
        columns[name] = np.bincount(case, of_events, len(names)) > 0
    return pd.DataFrame(columns)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables one below the other. A single table is not copied."""
    tables = [table for table in tables if len(table.columns)] or tables
    return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
