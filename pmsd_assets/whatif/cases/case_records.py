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
from pmsd_assets.ingest.layout.role_words import plain, plainest
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.process.name_matching import as_categories
from pmsd_assets.process.periods import Log, case_table, joined, reading
from pmsd_assets.process.projection import NO_VALUE
from pmsd_assets.sdlog.catalogue import FINISHES
from pmsd_assets.sdlog.levels import OTHER_PARTS
from pmsd_assets.sdlog.variable_table import edges_of_table

# The status of a case that was open today, and that the export shows as closed after that.
CLOSED_SINCE = "(closed since)"
_MOST_SEGMENTS = 5
# Columns that segments are taken from unasked, the first that the log has. None of them changes as a case ends.
_USUAL_SEGMENTS = "priority severity urgency team assignmentgroup category issuetype tickettype casetype type"
# Such a column must have one value within this share of the cases.
_CONSTANT_SHARE = 0.9
# No more finished cases than this are kept.
LATEST_FINISHED = 20_000


class OpenCases(NamedTuple):
    """The cases that are open at one moment. Each array has an entry per case.

    Attributes:
        rows: Its row in the records' `cases`.
        age_steps: The steps since it arrived.
        stages: A number for its latest activity.
        segments: A number for its segment.
        latest_events: The position of its latest event in the records' `events`.
    """

    rows: np.ndarray
    age_steps: np.ndarray
    stages: np.ndarray
    segments: np.ndarray
    latest_events: np.ndarray


@dataclass(frozen=True)
class CaseRecords:
    """The cases that are open today or finished lately, as they are known today.

    Attributes:
        events: Their events that began before today, each case's in order. `number` is its row in `cases`.
        cases: `case`, `segment`, `start` and `end` in microseconds, and the steps `entered` and `left`. An open case
            has the largest `end` that there is; it `ends_later` if the log goes on past today and shows its end.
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
        """Gather them from the log.

        Args:
            clean: The clean log.
            table: The forecast table. Its last step ends today.
            window: The length of a step.
            study: May name the segments' column, in `questions.by`.
        """
        edges = edges_of_table(table, window)
        step_starts = pd.DatetimeIndex(table["step_start"])
        step_ends = micros(edges[edges.searchsorted(step_starts) + 1])
        finishes_from_then_on = table[FINISHES][::-1].cumsum()
        steps_with_too_many = int((finishes_from_then_on > LATEST_FINISHED).sum())
        since = max(steps_with_too_many - 1, 0)
        events, spans = _gathered(clean, step_starts[since], today=edges[-1])

        start = micros(spans["start"])
        end = np.where(spans["finished"], micros(spans["end"]), np.iinfo("int64").max)
        by = _segment_column(events, study)
        columns = {
            "case": spans["case"].array,
            "segment": _segments(events, by, len(spans)),
            "start": start,
            "end": end,
            "entered": np.searchsorted(step_ends, start, "right"),
            "left": np.searchsorted(step_ends, end, "right"),
            "ends_later": spans["ends_later"].to_numpy(),
        }
        return cls(events, pd.DataFrame(columns), step_ends, since, by)

    def open_at(self, step: int) -> OpenCases:
        """The cases that are open as a step begins."""
        entered = self.cases["entered"].to_numpy()
        left = self.cases["left"].to_numpy()
        rows = np.flatnonzero((entered < step) & (left >= step))
        begun = np.flatnonzero(micros(self.events["start"]) < self.ends[step - 1])
        latest_event = np.zeros(len(entered), int)
        np.maximum.at(latest_event, self.events["number"].to_numpy()[begun], begun)
        stages = self._activities[0][latest_event[rows]]
        return OpenCases(rows, step - entered[rows], stages, self._segment_numbers[rows], latest_event[rows])

    def open_at_each(self, steps: np.ndarray) -> tuple[OpenCases, np.ndarray]:
        """Those of several steps one after the other, and for each case the position of its step in `steps`."""
        by_step = [self.open_at(int(step)) for step in steps]
        positions = np.repeat(np.arange(len(steps)), [len(cases.rows) for cases in by_step])
        return OpenCases(*map(np.concatenate, zip(*by_step, strict=True))), positions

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
            "status": self._statuses(today),
        }
        return pd.DataFrame(columns)

    def _statuses(self, today: OpenCases) -> pd.api.extensions.ExtensionArray:
        """The latest activities. Tickets all have the same, but may have a column for their present status."""
        statuses = self.events["activity"].iloc[today.latest_events]
        columns = plainest(attribute_names(self.events.columns.drop("number")), "status")
        if columns and statuses.nunique() == 1:
            statuses = as_categories(self.events[columns[0]]).iloc[today.latest_events].fillna(NO_VALUE)
            # A ticket shows only its last status.
            statuses = statuses.mask(self.cases["ends_later"].to_numpy()[today.rows], CLOSED_SINCE)
        return statuses.astype("str").array

    @cached_property
    def _activities(self) -> tuple[np.ndarray, pd.Index]:
        """The number of each event's activity, and their names."""
        return pd.factorize(self.events["activity"])

    @cached_property
    def _segment_numbers(self) -> np.ndarray:
        return pd.factorize(self.cases["segment"], use_na_sentinel=False)[0]

    def work_clock(self, calendar: pd.DataFrame) -> WorkClock:
        """From the first of these cases to today."""
        first_start = self.cases["start"].to_numpy().min(initial=self.ends[0])
        first, today = self._times(pd.Series([first_start, self.ends[-1]]))
        return WorkClock.over(calendar, first, today)

    def finished_lately(self, calendar: pd.DataFrame) -> pd.DataFrame:
        """A row per finished case, under its index in `cases`: its stay in steps and hours, and the work in it."""
        cases = self.cases[self.cases["left"].between(self.since, len(self.ends) - 1)]
        clock = self.work_clock(calendar)
        work_by_event = event_hours(self.events, clock)["work"]
        work_by_case = np.bincount(self.events["number"], work_by_event, len(self.cases))
        start = cases["start"]
        end = cases["end"]
        columns = {
            "case": cases["case"],
            "segment": cases["segment"],
            "arrived": self._times(start),
            "finished": self._times(end),
            "steps": cases["left"] - cases["entered"],
            "hours": (end - start) / HOUR,
            "working_hours": clock.hours(end.to_numpy()) - clock.hours(start.to_numpy()),
            "work_hours": work_by_case[cases.index],
        }
        table = pd.DataFrame(columns)
        return table.sort_values(["finished", "case"]).tail(LATEST_FINISHED)

    def _times(self, microseconds: pd.Series) -> pd.Series:
        return microseconds.astype("datetime64[us]").dt.tz_localize("UTC").dt.tz_convert(self.events["start"].dt.tz)


def _gathered(clean: Log, since: pd.Timestamp, today: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What `_lately` gives, for the whole log. Only the periods that can hold such cases are read."""
    periods = []
    for period, (counts,) in zip(clean.periods, clean.by_period(open_events), strict=True):
        has_open_cases = counts.to_numpy().any()
        if period.first < today and (period.last >= since or has_open_cases):
            periods.append(period)

    all_events = []
    all_cases = []
    cases_so_far = 0
    for period in periods or clean.periods[:1]:
        events, cases = _lately(period.read(), since, today)
        all_events.append(events.assign(number=events["number"] + cases_so_far))
        all_cases.append(cases)
        cases_so_far += len(cases)
    return joined(all_events), joined(all_cases)


def _lately(events: pd.DataFrame, since: pd.Timestamp, today: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events so far, and the cases, of those that are open today or ended since then.

    An event's `number` is its case's row.
    """
    case_of_event, names = pd.factorize(events["case"])
    cases = case_table(events)
    ends_later = cases["finished"] & (cases["end"] >= today)
    cases = cases.assign(case=names, finished=cases["finished"] & ~ends_later, ends_later=ends_later)
    has_arrived = cases["start"] < today
    ended_long_ago = cases["finished"] & (cases["end"] < since)
    is_kept = (has_arrived & ~ended_long_ago).to_numpy()

    row_among_kept = np.cumsum(is_kept) - 1
    numbered = events.assign(number=row_among_kept[case_of_event])
    has_begun = events["start"] < today
    return numbered[is_kept[case_of_event] & has_begun], cases[is_kept]


@reading("finished")
def open_events(events: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"events": [int((~events["finished"]).sum())]})


def _segment_column(events: pd.DataFrame, study: Study) -> str | None:
    attributes = attribute_names(events.columns.drop("number"))
    if study.questions.by:
        return find_column(study.questions.by, attributes, "the event log", "questions.by")
    by_plain_name = {plain(name).removeprefix("case"): name for name in attributes}
    for usual in _USUAL_SEGMENTS.split():
        name = by_plain_name.get(usual.removeprefix("case"))
        if not name:
            continue
        values_per_case = events[name].groupby(events["number"]).nunique()
        is_constant = (values_per_case <= 1).mean() >= _CONSTANT_SHARE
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
