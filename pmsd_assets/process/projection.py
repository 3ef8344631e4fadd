"""The design choices of "Extracting Process Features from Event Logs" (Definitions 3 and 4), period by period."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from pmsd_assets.config.log import Projection
from pmsd_assets.ingest.clock import local_moment
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.process.cleaning import stopped_at
from pmsd_assets.process.mining import Footprint, deviating_cases
from pmsd_assets.process.name_matching import as_categories, fitting, matching
from pmsd_assets.process.periods import Log, of_the_case, reading

# So many names of a period that fit no pattern are kept, to suggest one.
_OTHER_NAMES = 2_000


@dataclass(frozen=True)
class Filter:
    """The values of a column that are wanted: these very `names`, and those that fit the `wildcards`."""

    column: str
    names: list[str]
    wildcards: list[str]
    keeps_whole_cases: bool


@dataclass(frozen=True)
class Selection:
    """A projection, with all that must be decided on the whole log."""

    choice: Projection
    filters: list[Filter]
    footprint: Footprint | None

    @classmethod
    def of(cls, log: Log, choice: Projection) -> "Selection":
        """Raises InputError if a name matches nothing in the log."""
        keys = {"case": "cases", "activity": "activities", "resource": "resources"}
        wanted = [(column, getattr(choice, key), key) for column, key in keys.items() if getattr(choice, key)]
        for name, patterns in choice.attributes.items():
            column = find_column(name, attribute_names(log.columns), "the event log", "projection.attributes")
            wanted.append((column, patterns, f"attributes.{name}"))
        filters = []
        for column, patterns, key in wanted:
            present = log.summaries(partial(some_names, column=column, patterns=patterns))[0]["name"]
            matching(present, patterns, f"projection.{key}")
            names = sorted(set(present[present.isin(patterns)]))
            filters.append(Filter(column, names, [p for p in patterns if p not in names], column not in keys))
        return cls(choice, filters, Footprint.of(log) if choice.conformance else None)

    def applied(self, events: pd.DataFrame) -> pd.DataFrame:
        """The events of whole cases that pass every filter.

        A period keeps the cases that arrive in it, up to its end; those that go on stay open.
        """
        choice, keep = self.choice, pd.Series(True, events.index)
        for own in self.filters:
            values = as_categories(events[own.column])
            fits = values.isin([*own.names, *fitting(values.dropna().unique(), own.wildcards)])
            keep &= of_the_case(fits, pd.factorize(events["case"])[0]) if own.keeps_whole_cases else fits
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
            events = stopped_at(events, period_end - pd.Timedelta(microseconds=1))[events["start"] < period_end]
        return events


@reading()
def some_names(events: pd.DataFrame, column: str, patterns: tuple[str, ...]) -> pd.DataFrame:
    """Enough of a column's values to tell whether each pattern stands in it, or fits any."""
    names = as_categories(events[column]).dropna().drop_duplicates()
    one_each = [name for pattern in patterns for name in fitting(names, [pattern])[:1]]
    return pd.concat([names[:_OTHER_NAMES], names[names.isin([*patterns, *one_each])]]).to_frame("name")
