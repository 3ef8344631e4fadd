"""A log divided by the month in which its cases arrive.

No case lies in two periods, so most of what is counted adds up over them. A new drop changes few periods,
and the summaries of the others can be kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pmsd_assets.ingest.states import CLOSED, OPEN, STATE

Summary = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Period:
    """The cases that arrive in one month, or all cases of a log that is not divided.

    Attributes:
        first: The earliest start of their events.
        last: The latest end, which may lie in a later month.
        read: Loads the events, ordered by start.
        summary: Applies a function to the events, or recalls its result.
    """

    first: pd.Timestamp
    last: pd.Timestamp
    read: Callable[[], pd.DataFrame]
    summary: Callable[[Summary], pd.DataFrame]


@dataclass(frozen=True)
class Log:
    """An event log whose periods are loaded only when they are needed.

    Attributes:
        periods: Together they hold every case once.
    """

    periods: Sequence[Period]

    @classmethod
    def of(cls, events: "pd.DataFrame | Log") -> "Log":
        """A table of events as a log of one period. A log stays as it is."""
        if isinstance(events, Log):
            return events
        first, last = events["start"].min(), events["end"].max()
        return cls([Period(first, last, read=lambda: events, summary=lambda function: function(events))])

    @property
    def first(self) -> pd.Timestamp:
        return min(period.first for period in self.periods)

    @property
    def last(self) -> pd.Timestamp:
        return max(period.last for period in self.periods)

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

        Args:
            *functions: Each turns a period's events into a small table.

        Returns:
            A table per function. A key may recur in it, once per period; the caller adds those rows up.
        """
        by_period = [[period.summary(function) for function in functions] for period in self.periods]
        return [joined(tables) for tables in zip(*by_period, strict=True)]

    def around(self, since: pd.Timestamp, until: pd.Timestamp | None = None) -> pd.DataFrame:
        """At least the cases that arrive before `until` and have an event that ends at `since` or later."""
        near = [p for p in self.periods if p.last >= since and (until is None or p.first < until)]
        return joined([period.read() for period in near or self.periods[:1]])


def case_table(events: pd.DataFrame) -> pd.DataFrame:
    """A row per case, without its name: first start, last end, and whether it is finished."""
    has_state = events[STATE].isin([OPEN, CLOSED]) if STATE in events else False
    cases = events.assign(finished=events.get("finished", True), has_state=has_state).groupby("case", sort=False)
    spans = cases.agg(
        start=("start", "min"), end=("end", "max"), finished=("finished", "max"), has_state=("has_state", "max")
    )
    return spans.reset_index(drop=True)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables one below the other. A single table is not copied."""
    return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
