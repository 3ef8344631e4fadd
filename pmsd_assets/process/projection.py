"""The design choices of "Extracting Process Features from Event Logs" (Definitions 3 and 4), period by period."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config.log import Projection
from pmsd_assets.ingest.clock import local_moment
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.ingest.layout.role_words import plain
from pmsd_assets.process.cleaning import stopped_at
from pmsd_assets.process.mining import Footprint, deviating_cases
from pmsd_assets.process.name_matching import as_categories, fitting, matching
from pmsd_assets.process.periods import Log, of_the_case, reading

# Stands for an empty cell.
NO_VALUE = "(none)"
# So many names of a period that fit no pattern are kept, to suggest one.
_OTHER_NAMES = 2_000
# By column, the key of `projection` that filters single events. Attributes filter whole cases.
_EVENT_KEYS = {"case": "cases", "activity": "activities", "resource": "resources"}


@dataclass(frozen=True)
class Filter:
    """The values of a column that are wanted: these very `names`, and those that fit the `wildcards`."""

    column: str
    names: list[str]
    wildcards: list[str]
    keeps_whole_cases: bool

    @classmethod
    def of(cls, log: Log, column: str, patterns: tuple[str, ...], key: str, keeps_whole_cases: bool) -> "Filter":
        """Tell the names that stand in the log from the wildcards.

        Args:
            log: The whole log.
            column: The column to filter by.
            patterns: The study's names, which may hold * and ?.
            key: Where they stand in the study file, for the error message.
            keeps_whole_cases: Whether one event that fits keeps all events of its case.

        Raises:
            InputError: A pattern matches nothing in the log.
        """
        present = log.summaries(partial(some_names, column=column, patterns=patterns))[0]["name"]
        matching(present, [pattern for pattern in patterns if pattern != NO_VALUE], key)  # Only for its error.
        names = sorted(set(present[present.isin(patterns)]))
        wildcards = [pattern for pattern in patterns if pattern not in names]
        return cls(column, names, wildcards, keeps_whole_cases)

    def passes(self, events: pd.DataFrame) -> pd.Series | np.ndarray:
        """Whether each event is kept."""
        values = as_categories(events[self.column])
        fitting_names = fitting(values.dropna().unique(), self.wildcards)
        fits = values.isin([*self.names, *fitting_names])
        if not self.keeps_whole_cases:
            return fits
        case = pd.factorize(events["case"])[0]
        passing = of_the_case(fits, case)
        if NO_VALUE in self.wildcards:
            passing |= ~of_the_case(values.notna(), case)
        return passing


def case_filters(log: Log, wanted: Mapping[str, tuple[str, ...]], roles: Mapping[str, str], key: str) -> list[Filter]:
    """A filter of whole cases for each column.

    Args:
        log: The whole log.
        wanted: The values by column, as the user wrote both.
        roles: By column of the export, which of `case`, `activity` and `resource` it became.
        key: Where they stand in the study file, for the error message.
    """
    own_names = {role: role for role in _EVENT_KEYS}
    columns = own_names | dict(roles) | {name: name for name in attribute_names(log.columns)}
    filters = []
    for name, patterns in wanted.items():
        # `Resource` beside our own `resource` is no ambiguity.
        spellings = {plain(column): column for column in columns}
        column = columns.get(name) or columns[find_column(name, spellings.values(), "the event log", key)]
        filters.append(Filter.of(log, column, patterns, f"{key}.{name}", keeps_whole_cases=True))
    return filters


@dataclass(frozen=True)
class Selection:
    """A projection, with all that must be decided on the whole log."""

    choice: Projection
    filters: list[Filter]
    exclusions: list[Filter]
    footprint: Footprint | None

    @classmethod
    def of(cls, log: Log, choice: Projection, roles: Mapping[str, str]) -> "Selection":
        """Look up the study's `projection` in the whole log. Raises InputError if a name matches nothing."""
        filters = case_filters(log, choice.attributes, roles, "projection.attributes")
        for column, key in _EVENT_KEYS.items():
            if patterns := getattr(choice, key):
                filters.append(Filter.of(log, column, patterns, f"projection.{key}", keeps_whole_cases=False))
        exclusions = case_filters(log, choice.without, roles, "projection.without")
        footprint = Footprint.of(log) if choice.conformance else None
        return cls(choice, filters, exclusions, footprint)

    def applied(self, events: pd.DataFrame) -> pd.DataFrame:
        """The events of whole cases that pass every filter.

        A period keeps the cases that arrive in it, up to its end; those that go on stay open.
        """
        choice = self.choice
        keep = pd.Series(True, events.index)
        for column_filter in self.filters:
            keep &= column_filter.passes(events)
        for exclusion in self.exclusions:
            keep &= ~exclusion.passes(events)
        if self.footprint:
            deviates = events["case"].isin(deviating_cases(events, self.footprint)["case"])
            keep &= deviates == (choice.conformance == "deviating")
        events = events.assign(finished=events.get("finished", True))[keep]
        zone = events["start"].dt.tz
        if choice.period_from:
            arrival = events.groupby("case")["start"].transform("min")
            events = events[arrival >= local_moment(choice.period_from, zone)]
        if choice.period_to:
            period_end = local_moment(choice.period_to, zone)
            last_instant = period_end - pd.Timedelta(microseconds=1)
            events = stopped_at(events, last_instant)[events["start"] < period_end]
        return events


@reading()
def some_names(events: pd.DataFrame, column: str, patterns: tuple[str, ...]) -> pd.DataFrame:
    """Enough of a column's values to tell whether each pattern stands in it, or fits any."""
    names = as_categories(events[column]).dropna().drop_duplicates()
    telling = list(patterns)
    for pattern in patterns:
        # One name that fits shows that the pattern is no slip.
        telling += fitting(names, [pattern])[:1]
    kept = pd.concat([names[:_OTHER_NAMES], names[names.isin(telling)]])
    return kept.to_frame("name")
