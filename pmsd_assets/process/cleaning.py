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

# A log looks cut off if its mean pace would bring at least this many cases in its last mean case duration,
_CUT_OFF_EVIDENCE = 5
# and at least this share of them did arrive.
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
        return cls(log.last, sorted(set(names[matching(names, ends.end_activities, "cases.end_activities")])))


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
    state = events.get(STATE, pd.Series(index=events.index, dtype="str"))
    finished = (state.isna() & (not ends.has_rule)) | ((state == CLOSED) & (not ends.end_activities))
    case = pd.factorize(events["case"])[0] if ends.has_rule else np.zeros(0, int)
    if ends.end_activities:
        finished |= of_the_case(events["activity"].isin(whole.end_activities), case)
    if ends.idle_time:
        finished |= ~of_the_case(whole.last - events["end"] < Window.parse(ends.idle_time).length, case)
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
    times = {role: events[role].mask(events[role] > moment, moment) for role in ("start", "end")}
    return events.assign(finished=events["finished"] & ~goes_on, **times)


def with_working_time(events: pd.DataFrame, calendar: pd.DataFrame, first: pd.Timestamp | None = None) -> pd.DataFrame:
    """Add clocks that count working hours since the log's first event, and both kinds of duration.

    Args:
        events: Events with `start` and `end`.
        calendar: The table of `work_calendar`.
        first: The log's first start, if these events are only a period of it.

    Returns:
        The events with `work_start`, `work_end`, `duration_hours` and `working_hours`, all in hours.
    """
    first = events["start"].min() if first is None else first
    clock = WorkClock.over(calendar, first, events["end"].max())
    start, end = micros(events["start"]), micros(events["end"])
    origin = clock.hours(micros(pd.DatetimeIndex([first])))
    work_start, work_end = clock.hours(start) - origin, clock.hours(end) - origin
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
    expected = len(start) * usual_duration / max(end.max() - start.min(), 1)
    late = int((start > end.max() - usual_duration).sum())
    return bool(expected >= _CUT_OFF_EVIDENCE and late >= _CUT_OFF_SHARE * expected)


def cut_off_warning(events: pd.DataFrame | Log, study: Study) -> str | None:
    """The message for a clean log that `looks_cut_off`, with the end activities that it suggests."""
    log = Log.of(events)
    if not looks_cut_off(log, study):
        return None
    return f"The log looks cut off: cases arrive until its very end, yet they count as finished. {cut_off_remedy(log)}"


def cut_off_remedy(log: Log) -> str:
    proposal = json.dumps(likely_end_activities(log), ensure_ascii=False)
    return f"Set cases.end_activities, for which the log suggests {proposal}, or cases.idle_time."


def likely_end_activities(log: Log) -> list[str]:
    """The activities after which a case hardly ever goes on, those that end most cases first; at least one."""
    counts = (
        log.summaries(case_endings)[0].groupby("activity").sum().sort_values("last", ascending=False, kind="stable")
    )
    share = counts["last"] / counts["cases"]
    return list(counts.index[share >= min(_ENDING_SHARE, share.max())][:_MOST_PROPOSED])


@reading("case", "activity", "end")
def case_endings(events: pd.DataFrame) -> pd.DataFrame:
    """Per `activity`, the number of `cases` that have it, and of those in which it is the `last`."""
    case, (activity, names) = pd.factorize(events["case"])[0], pd.factorize(events["activity"])
    by_end, last = np.argsort(micros(events["end"]), kind="stable"), np.zeros(case.max() + 1, int)
    np.maximum.at(last, case[by_end], np.arange(len(case)))
    counted = {"cases": pd.unique(case * len(names) + activity) % len(names), "last": activity[by_end[last]]}
    return pd.DataFrame({"activity": names} | {key: np.bincount(v, minlength=len(names)) for key, v in counted.items()})
