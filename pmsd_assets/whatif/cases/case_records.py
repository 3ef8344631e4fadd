"""The cases that the log has today: those that finished lately, and those that are open."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.discovery.capacity.time_spent import event_hours
from pmsd_assets.ingest.clock import DAY, HOUR, micros, times_of
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.ingest.layout.role_words import plain
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.process.name_matching import as_categories
from pmsd_assets.process.periods import Log, case_table, joined, reading
from pmsd_assets.sdlog.catalogue import FINISHES
from pmsd_assets.sdlog.levels import OTHER_PARTS
from pmsd_assets.sdlog.variable_table import edges_of_table

NO_VALUE = "(none)"
_MOST_SEGMENTS = 5
# Columns that segments are taken from unasked, the first that the log has. None of them changes as a case ends.
_USUAL_SEGMENTS = "priority severity urgency team assignmentgroup category issuetype tickettype casetype type"
# Such a column must have one value within this share of the cases.
_CONSTANT_SHARE = 0.9
LATEST_FINISHED = 20_000


class OpenCases(NamedTuple):
    """The cases that are open at one moment. Each array has an entry per case.

    Attributes:
        rows: Its row in the records' `cases`.
        age_steps: The steps since it arrived.
        stages: A number for its latest activity.
        segments: A number for its segment.
    """

    rows: np.ndarray
    age_steps: np.ndarray
    stages: np.ndarray
    segments: np.ndarray


@dataclass(frozen=True)
class CaseRecords:
    """The cases that are open today or finished lately, as they are known today.

    Attributes:
        events: Their events that began before today, each case's in order. `number` is its row in `cases`.
        cases: `case`, `segment`, `start` and `end` in microseconds, and the steps `entered` and `left`. An open case
            has the largest `end` that there is.
        ends: The end of each step up to today, in microseconds.
        since: The first step all of whose cases are here.
        by: The column that the segments come from, if any.
    """

    events: pd.DataFrame
    cases: pd.DataFrame
    ends: np.ndarray
    since: int
    by: str | None

    @classmethod
    def of(cls, clean: Log, table: pd.DataFrame, window: Window, study: Study) -> "CaseRecords":
        """Gather them from the clean log. Today is the end of the forecast `table`."""
        edges = edges_of_table(table, window)
        starts, today = pd.DatetimeIndex(table["step_start"]), edges[-1]
        since = max(int((table[FINISHES][::-1].cumsum() > LATEST_FINISHED).sum()) - 1, 0)
        counts = zip(clean.periods, clean.by_period(open_events), strict=True)
        has_open = {period for period, (own,) in counts if own.to_numpy().any()}
        near = [p for p in clean.periods if p.first < today and (p.last >= starts[since] or p in has_open)]
        tables = [_lately(period.read(), starts[since], today) for period in near or clean.periods[:1]]
        events, spans = (joined(own) for own in zip(*tables, strict=True))
        before = np.cumsum([0, *(len(cases) for _, cases in tables[:-1])])
        events = events.assign(number=events["number"] + np.repeat(before, [len(own) for own, _ in tables]))
        start, ends = micros(spans["start"]), micros(edges[edges.searchsorted(starts) + 1])
        end = np.where(spans["finished"], micros(spans["end"]), np.iinfo("int64").max)
        by = _segment_column(events, study)
        columns = {
            "case": spans["case"].array,
            "segment": _segments(events, by, len(spans)),
            "start": start,
            "end": end,
        }
        columns |= {"entered": np.searchsorted(ends, start, "right"), "left": np.searchsorted(ends, end, "right")}
        return cls(events, pd.DataFrame(columns), ends, since, by)

    def open_at(self, step: int) -> OpenCases:
        """The cases that are open as a step begins."""
        entered = self.cases["entered"].to_numpy()
        rows = np.flatnonzero((entered < step) & (self.cases["left"].to_numpy() >= step))
        begun = np.flatnonzero(micros(self.events["start"]) < self.ends[step - 1])
        latest_event = np.zeros(len(entered), int)
        np.maximum.at(latest_event, self.events["number"].to_numpy()[begun], begun)
        stages = self._activities[0][latest_event[rows]]
        return OpenCases(rows, step - entered[rows], stages, self._segment_numbers[rows])

    def open_today(self) -> OpenCases:
        """The oldest first."""
        cases = self.open_at(len(self.ends))
        order = np.argsort(self.cases["start"].to_numpy()[cases.rows], kind="stable")
        return OpenCases(*(values[order] for values in cases))

    def described(self, today: OpenCases) -> pd.DataFrame:
        """Today's open cases with their names."""
        starts = self.cases["start"].to_numpy()[today.rows]
        columns = {
            "case": self.cases["case"].array[today.rows],
            "arrived": times_of(starts, self.events["start"].dt.tz),
            "age_days": (self.ends[-1] - starts) / DAY,
            "age_steps": today.age_steps,
            "stage": self._activities[1].take(today.stages),
            "segment": self.cases["segment"].array[today.rows],
        }
        return pd.DataFrame(columns)

    @cached_property
    def _activities(self) -> tuple[np.ndarray, pd.Index]:
        """The number of each event's activity, and their names."""
        return pd.factorize(self.events["activity"])

    @cached_property
    def _segment_numbers(self) -> np.ndarray:
        return pd.factorize(self.cases["segment"], use_na_sentinel=False)[0]

    def finished_lately(self, calendar: pd.DataFrame) -> pd.DataFrame:
        """A row per finished case: its stay in steps, hours and working hours, and the work in it."""
        cases = self.cases[self.cases["left"].between(self.since, len(self.ends) - 1)]
        first, today = self._times(pd.Series([self.cases["start"].to_numpy().min(initial=self.ends[0]), self.ends[-1]]))
        clock = WorkClock.over(calendar, first, today)
        work = np.bincount(self.events["number"], event_hours(self.events, clock)["work"], len(self.cases))
        columns = {"case": cases["case"], "segment": cases["segment"], "arrived": self._times(cases["start"])}
        columns |= {"finished": self._times(cases["end"]), "steps": cases["left"] - cases["entered"]}
        columns |= {"hours": (cases["end"] - cases["start"]) / HOUR}
        columns["working_hours"] = clock.hours(cases["end"].to_numpy()) - clock.hours(cases["start"].to_numpy())
        table = pd.DataFrame(columns | {"work_hours": work[cases.index]})
        return table.sort_values(["finished", "case"], ignore_index=True).tail(LATEST_FINISHED).reset_index(drop=True)

    def _times(self, microseconds: pd.Series) -> pd.Series:
        return microseconds.astype("datetime64[us]").dt.tz_localize("UTC").dt.tz_convert(self.events["start"].dt.tz)


def _lately(events: pd.DataFrame, since: pd.Timestamp, today: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of the cases that are open today or ended since then: the events so far with their `number`, and the cases."""
    (case, names), cases = pd.factorize(events["case"]), case_table(events)
    cases = cases.assign(case=names, finished=cases["finished"] & (cases["end"] < today))
    is_kept = ((cases["start"] < today) & (~cases["finished"] | (cases["end"] >= since))).to_numpy()
    return events.assign(number=np.cumsum(is_kept)[case] - 1)[is_kept[case] & (events["start"] < today)], cases[is_kept]


@reading("finished")
def open_events(events: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"events": [int((~events["finished"]).sum())]})


def _segment_column(events: pd.DataFrame, study: Study) -> str | None:
    attributes = attribute_names(events.columns.drop("number"))
    if study.questions.by:
        return find_column(study.questions.by, attributes, "the event log", "questions.by")
    by_plain_name = {plain(name).removeprefix("case"): name for name in attributes}
    for name in filter(None, (by_plain_name.get(usual.removeprefix("case")) for usual in _USUAL_SEGMENTS.split())):
        is_constant = (events[name].groupby(events["number"]).nunique() <= 1).mean() >= _CONSTANT_SHARE
        if is_constant and events[name].nunique() > 1:
            return name
    return None


def _segments(events: pd.DataFrame, column: str | None, cases: int) -> pd.api.extensions.ExtensionArray:
    """Each case's first value. All but the commonest few are joined."""
    if column is None:
        return pd.array([None] * cases, dtype="str")
    first = as_categories(events[column].groupby(events["number"]).first()).astype("str")
    values = first.reindex(range(cases)).fillna(NO_VALUE)
    counts = values.value_counts().sort_index()
    kept = counts.index if len(counts) <= _MOST_SEGMENTS + 1 else counts.nlargest(_MOST_SEGMENTS).index
    return values.where(values.isin(kept), OTHER_PARTS).array
