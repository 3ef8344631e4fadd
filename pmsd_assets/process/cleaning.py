"""From the event log to the clean log: which cases are finished, the projection, and working time."""

import json
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.log import CaseEnds
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.ingest.clock import HOUR, micros
from pmsd_assets.ingest.states import CLOSED, RUNNING, STATE
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.process.mining import value_counts
from pmsd_assets.process.name_matching import matching
from pmsd_assets.process.periods import Log, of_the_case, reading

# Whether a log is cut off shows in its last stretch, which is as long as a mean case.
# At the log's mean pace, at least this many cases must be due in that stretch.
_CUT_OFF_EVIDENCE = 5
# The log looks cut off if at least this share of them did arrive.
_CUT_OFF_SHARE = 0.5
# An activity seems to end cases if it is the last in this share of those that have it.
_ENDING_SHARE = 0.7
_MOST_PROPOSED = 6


class Whole(NamedTuple):
    """What a period must know of its log: when it ends, and its activities that match `cases.end_activities`."""

    last: pd.Timestamp
    end_activities: list[str]

    @classmethod
    def of(cls, log: Log, ends: CaseEnds) -> "Whole":
        if not ends.end_activities:
            return cls(log.last, [])
        names = log.summaries(partial(value_counts, column="activity"))[0]["value"]
        is_ending = matching(names, ends.end_activities, "cases.end_activities")
        return cls(log.last, sorted(set(names[is_ending])))


def states_of(events: pd.DataFrame) -> pd.Series:
    """What the export says of each event's case, such as `CLOSED`; null where it says nothing."""
    return events.get(STATE, pd.Series(index=events.index, dtype="str"))


def mark_finished(events: pd.DataFrame, ends: CaseEnds, whole: Whole | None = None) -> pd.DataFrame:
    """Add `finished`: the export says that the case is closed, it has an end activity, or it has been idle long enough.

    A case with a running task is never finished. End activities take the place of what the export calls closed.

    Args:
        events: The events of whole cases.
        ends: The study's rules. With none, a case is finished unless the export says that it is open.
        whole: The log, if these events are only a period of it.

    Returns:
        The events, with the same `finished` on all rows of a case.
    """
    whole = whole or Whole.of(Log.of(events), ends)
    state = states_of(events)
    if not ends.has_rule:
        return events.assign(finished=state.isna() | (state == CLOSED))

    case = pd.factorize(events["case"])[0]
    if ends.end_activities:
        finished = of_the_case(events["activity"].isin(whole.end_activities), case)
    else:
        finished = state == CLOSED
    if ends.idle_time:
        is_recent = whole.last - events["end"] < Window.parse(ends.idle_time).length
        finished |= ~of_the_case(is_recent, case)
    return events.assign(finished=finished & (state != RUNNING))


def stopped_at(events: pd.DataFrame, moment: pd.Timestamp) -> pd.DataFrame:
    """The log with its clock stopped: later times become `moment`, and the cases that go on are open.

    Args:
        events: The events of whole cases, with `finished`.
        moment: When the clock stops. A case with an event that ends then or later goes on.

    Returns:
        The same rows. Events that start later stay, as instants at `moment`.
    """
    goes_on = of_the_case(events["end"] >= moment, pd.factorize(events["case"])[0])
    return events.assign(
        finished=events["finished"] & ~goes_on,
        start=events["start"].mask(events["start"] > moment, moment),
        end=events["end"].mask(events["end"] > moment, moment),
    )


def with_working_time(events: pd.DataFrame, calendar: pd.DataFrame, first: pd.Timestamp | None = None) -> pd.DataFrame:
    """Add clocks that count working hours since the log's first event, and both kinds of duration.

    Args:
        events: Events with `start` and `end`.
        calendar: The table of `work_calendar`.
        first: The log's first start, if these events are only a period of it.

    Returns:
        The events with `work_start`, `work_end`, `duration_hours` and `working_hours`, all in hours.
    """
    if first is None:
        first = events["start"].min()
    clock = WorkClock.over(calendar, first, events["end"].max())
    start = micros(events["start"])
    end = micros(events["end"])
    origin = clock.hours(micros(pd.DatetimeIndex([first])))
    work_start = clock.hours(start) - origin
    work_end = clock.hours(end) - origin
    return events.assign(
        work_start=work_start,
        work_end=work_end,
        duration_hours=(end - start) / HOUR,
        working_hours=work_end - work_start,
    )


def case_spans(events: pd.DataFrame | Log) -> tuple[np.ndarray, np.ndarray]:
    """The first start and the last end of each case, in microseconds."""
    cases = Log.of(events).cases
    return micros(cases["start"]), micros(cases["end"])


def knows_open_cases(clean: Log, study: Study) -> bool:
    """Whether an export of this log tells its open cases from its finished ones."""
    return study.cases.has_rule or bool(clean.cases["has_state"].any())


def looks_cut_off(log: Log, study: Study) -> bool:
    """Whether this is a live extract whose open cases count as finished.

    Cases arrive until the very end of a live extract; in a complete one they stop earlier. It does not matter if
    the export or the study says how cases end, or if the study stops the log itself.
    """
    if study.projection.period_to or knows_open_cases(log, study):
        return False
    start, end = case_spans(log)
    usual_duration = float(np.mean(end - start))
    span = max(end.max() - start.min(), 1)
    due_late = len(start) * usual_duration / span
    arrived_late = int((start > end.max() - usual_duration).sum())
    return bool(due_late >= _CUT_OFF_EVIDENCE and arrived_late >= _CUT_OFF_SHARE * due_late)


def cut_off_warning(events: pd.DataFrame | Log, study: Study) -> str | None:
    """The message for a clean log that `looks_cut_off`, with the end activities that it suggests."""
    log = Log.of(events)
    if not looks_cut_off(log, study):
        return None
    return f"The log looks cut off: cases arrive until its very end, yet they count as finished. {cut_off_remedy(log)}"


def cut_off_remedy(log: Log) -> str:
    """What to set in the study of a log that `looks_cut_off`."""
    proposal = json.dumps(likely_end_activities(log), ensure_ascii=False)
    return f"Set cases.end_activities, for which the log suggests {proposal}, or cases.idle_time."


def likely_end_activities(log: Log) -> list[str]:
    """The activities after which a case hardly ever goes on, those that end most cases first; at least one."""
    (endings,) = log.summaries(case_endings)
    counts = endings.groupby("activity").sum()
    counts = counts.sort_values("last", ascending=False, kind="stable")
    ending_share = counts["last"] / counts["cases"]
    least_share = min(_ENDING_SHARE, ending_share.max())
    likely = counts.index[ending_share >= least_share]
    return list(likely[:_MOST_PROPOSED])


@reading("case", "activity", "end")
def case_endings(events: pd.DataFrame) -> pd.DataFrame:
    """Per `activity`, the number of `cases` that have it, and of those in which it is the `last`."""
    case = pd.factorize(events["case"])[0]
    activity, names = pd.factorize(events["activity"])

    # A case's last event is the one that stands furthest down when all are ordered by their end.
    by_end = np.argsort(micros(events["end"]), kind="stable")
    last_place = np.zeros(case.max() + 1, int)
    np.maximum.at(last_place, case[by_end], np.arange(len(case)))
    last_activity = activity[by_end[last_place]]

    # Each pair of a case and an activity gets one number, so that repeats count once.
    once_per_case = pd.unique(case * len(names) + activity) % len(names)
    columns = {
        "activity": names,
        "cases": np.bincount(once_per_case, minlength=len(names)),
        "last": np.bincount(last_activity, minlength=len(names)),
    }
    return pd.DataFrame(columns)
