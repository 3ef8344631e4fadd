"""Each case's own due date, and what having one does to its odds.

People work to deadlines, so more cases may meet theirs than their ages suggest. The cases that were open on past days
show by how much.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError, logger
from pmsd_assets.forecast.finish_chances import FinishChances, after
from pmsd_assets.forecast.future import Future
from pmsd_assets.ingest.clock import micros, on_the_clock
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.ingest.layout.role_words import other_words, plainest
from pmsd_assets.ingest.times.parsing import parse_times, time_text
from pmsd_assets.ingest.times.recognition import is_placeholder
from pmsd_assets.process.name_matching import as_categories
from pmsd_assets.whatif.cases.case_records import CaseRecords, OpenCases
from pmsd_assets.whatif.cases.log_odds import Shifts
from pmsd_assets.whatif.cases.odds import PAST_DAYS

KEY = "questions.due_column"
# As `micros` gives it for no time.
NO_DATE = np.iinfo("int64").min
# A column holds due dates if this share of its values are dates that lie this near to the log's.
_LEAST_READABLE = 0.9
_NEARBY = pd.Timedelta(days=3650)
# Cases whose chances by age lie between the same two of these share a shift.
_CHANCE_EDGES = (0.2, 0.5, 0.8)
# Times until a due date are rounded to this many places in their natural logarithm, which is to 1%.
_PLACES = 2
_LEAST_STEPS = 1e-3
_LEAST_CHANCE = 1e-6


@dataclass(frozen=True)
class DueDates:
    """The due dates of a log's cases.

    Attributes:
        column: Where they stand.
        by_event: For each event of the records, the moment before which its case was then due; or `NO_DATE`.
    """

    column: str
    by_event: np.ndarray

    @classmethod
    def of(cls, records: CaseRecords, study: Study) -> "DueDates | None":
        """From the study's column, or else from one that is named like a due date. None if there is none."""
        attributes = attribute_names(records.events.columns.drop("number"))
        if named := study.questions.due_column:
            return cls._read(find_column(named, attributes, "the event log", KEY), records, study)
        for column in plainest(attributes, "due", besides=("when", "case")):
            if other_words(column, "due", "when", "case", "closed"):
                continue
            try:
                return cls._read(column, records, study)
            except InputError:  # Nobody asked for this column.
                continue
        return None

    @classmethod
    def _read(cls, column: str, records: CaseRecords, study: Study) -> "DueDates":
        events = records.events.reset_index(drop=True)
        text = time_text(as_categories(events[column]).to_frame(), (column,))
        lines = pd.Series(0, text.index)
        # The log's own times may have a format of their own, since they have a time of day.
        settings = study.log.model_copy(update={"time_format": None})
        place = f"the column {column!r}"
        times = parse_times(place, {"due": text}, lines, settings, study.log.timezone, logger.debug)["due"]
        text = text.mask(is_placeholder(times))
        times = times.where((times - events["start"]).abs() < _NEARBY)
        unread = text[text.notna() & times.isna()]
        if not text.count() or times.count() < _LEAST_READABLE * text.count():
            example = f", such as {unread.iloc[0][:40]!r}" if len(unread) else ""
            cause = f"{column!r} holds {times.count():,} dates and {len(unread):,} other values{example}"
            raise InputError(KEY, cause, "Name a column of due dates.")
        return cls(column, micros(_to_the_end_of_the_day(times).groupby(events["number"]).ffill()))

    def factors(self, records: CaseRecords, today: OpenCases, chain: FinishChances, future: Future) -> np.ndarray:
        """For each of today's open cases, a factor on its odds to meet its own due date."""
        due = self.by_event[today.latest_events]
        steps_ahead = future.steps_until(np.maximum(due, records.ends[-1]))
        if not steps_ahead.any():
            return np.ones(len(due))
        gap = max(1, round(np.median(steps_ahead[steps_ahead > 0]) / 2))
        steps = len(records.ends) - gap * (1 + np.arange(PAST_DAYS))
        steps = steps[steps > records.since]
        if not len(steps):
            return np.ones(len(due))

        past, days = records.open_at_each(steps)
        due_then = self.by_event[past.latest_events]
        is_settled = (records.ends[steps[days] - 1] < due_then) & (due_then <= records.ends[-1])
        due_step = np.interp(due_then, records.ends, 1 + np.arange(len(records.ends)))
        expected = _by_age(chain, past.age_steps[is_settled], (due_step - steps[days])[is_settled])
        met = (records.cases["end"].to_numpy()[past.rows] < due_then)[is_settled]
        shifts = Shifts.fitted(_levels(expected), expected, met)
        return np.exp(shifts.of(_levels(_by_age(chain, today.age_steps, steps_ahead))))


def chances_by(still_open: np.ndarray, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Each case's chance to finish within its own number of `steps`. `rows` are its place in `still_open`."""
    rounded = np.exp(np.log(np.maximum(steps, _LEAST_STEPS)).round(_PLACES))
    chances = np.zeros(len(rows))
    for time in np.unique(rounded[steps > 0]):
        is_due_then = (rounded == time) & (steps > 0)
        chances[is_due_then] = 1 - after(still_open[rows[is_due_then]], time)
    return chances


def _by_age(chain: FinishChances, age_steps: np.ndarray, steps: np.ndarray) -> np.ndarray:
    ages, rows = np.unique(age_steps, return_inverse=True)
    return chances_by(chain.still_open(ages), rows, steps).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)


def _levels(chances: np.ndarray) -> dict[str, np.ndarray]:
    return {"all": np.zeros(len(chances), int), "level": np.searchsorted(_CHANCE_EDGES, chances)}


def _to_the_end_of_the_day(times: pd.Series) -> pd.Series:
    """A date without a time of day includes that whole day."""
    wall = pd.DatetimeIndex(times).tz_localize(None)
    next_midnight = on_the_clock(wall + pd.Timedelta(days=1), times.dt.tz)
    return times.mask(wall == wall.normalize(), pd.Series(next_midnight, times.index))
