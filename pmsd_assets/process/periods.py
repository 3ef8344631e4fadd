"""A log divided by the month in which its cases arrive.

No case lies in two periods, so most of what is counted adds up over them. A new drop changes few periods,
and the summaries of the others can be kept.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

Summary = Callable[[pd.DataFrame], pd.DataFrame]


@dataclass(frozen=True)
class Period:
    """Its events lie from `first` to `last`. `summary` applies a function to them, or recalls its result."""

    first: pd.Timestamp
    last: pd.Timestamp
    read: Callable[[], pd.DataFrame]
    summary: Callable[[Summary], pd.DataFrame]


@dataclass(frozen=True)
class Log:
    """Within a period, events are ordered by start."""

    periods: Sequence[Period]

    @classmethod
    def of(cls, events: "pd.DataFrame | Log") -> "Log":
        if isinstance(events, Log):
            return events
        return cls([Period(events["start"].min(), events["end"].max(), lambda: events, lambda own: own(events))])

    @property
    def first(self) -> pd.Timestamp:
        return min(period.first for period in self.periods)

    @property
    def last(self) -> pd.Timestamp:
        return max(period.last for period in self.periods)

    @cached_property
    def events(self) -> pd.DataFrame:
        return joined([period.read() for period in self.periods])

    @cached_property
    def cases(self) -> pd.DataFrame:
        return self.summaries(case_table)[0]

    def summaries(self, *functions: Summary) -> list[pd.DataFrame]:
        """Each function's results for all periods, one below the other."""
        found = [[period.summary(function) for function in functions] for period in self.periods]
        return [joined(tables) for tables in zip(*found, strict=True)]

    def around(self, since: pd.Timestamp, until: pd.Timestamp | None = None) -> pd.DataFrame:
        """At least the cases that arrive before `until` and have an event that ends at `since` or later."""
        near = [p for p in self.periods if p.last >= since and (until is None or p.first < until)]
        return joined([period.read() for period in near or self.periods[:1]])


def case_table(events: pd.DataFrame) -> pd.DataFrame:
    """A row per case, without its name: first start, last end, and whether it is finished."""
    cases = events.assign(finished=events.get("finished", True)).groupby("case", sort=False)
    return cases.agg(start=("start", "min"), end=("end", "max"), finished=("finished", "max")).reset_index(drop=True)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
