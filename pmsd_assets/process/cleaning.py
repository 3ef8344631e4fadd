"""From the event log to the clean log: which cases are finished, the projection, and working time."""

import json

import numpy as np
import pandas as pd

from pmsd_assets.config.log import CaseEnds, Projection
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import HOUR, local_moment, micros
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.events import attribute_names
from pmsd_assets.ingest.states import CLOSED, RUNNING, STATE
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.process.mining import deviating_cases, who_does_what
from pmsd_assets.process.names import as_categories, matching
from pmsd_assets.process.periods import Log

# A log looks cut off if its mean pace would bring at least this many cases in its last mean case duration,
_CUT_OFF_EVIDENCE = 5
# and at least this share of them did arrive.
_CUT_OFF_SHARE = 0.5
# An activity seems to end cases if it is the last in this share of those that have it.
_ENDING_SHARE = 0.7
_MOST_PROPOSED = 6


def mark_finished(events: pd.DataFrame, ends: CaseEnds, whole: Log | None = None) -> pd.DataFrame:
    """Add `finished`: the export says that the case is closed, it has an end activity, or it has been idle long enough.

    A case with a running task is never finished. End activities take the place of what the export calls closed.

    Args:
        events: The events of whole cases.
        ends: The study's rules. With none, a case is finished unless the export says that it is open.
        whole: The log, if these events are only a period of it.

    Returns:
        The events, with the same `finished` on all rows of a case.
    """
    whole = whole or Log.of(events)
    state = events.get(STATE, pd.Series(index=events.index, dtype="str"))
    finished = (state.isna() & (not ends.has_rule)) | ((state == CLOSED) & (not ends.end_activities))
    if ends.end_activities:
        is_end = events["activity"].isin(end_activities(whole, ends))
        finished |= is_end.groupby(events["case"]).transform("any")
    if ends.idle_time:
        last = events.groupby("case")["end"].transform("max")
        finished |= whole.last - last >= Window.parse(ends.idle_time).length
    return events.assign(finished=finished & (state != RUNNING))


def end_activities(log: Log, ends: CaseEnds) -> list[str]:
    """The log's activities that match the study's `cases.end_activities`, sorted."""
    if not ends.end_activities:
        return []
    names = log.summaries(who_does_what)[0]["activity"]
    return sorted(set(names[matching(names, ends.end_activities, "cases.end_activities")]))


def project(events: pd.DataFrame, choice: Projection) -> pd.DataFrame:
    """The design choices of "Extracting Process Features from Event Logs" (Definitions 3 and 4).

    A period keeps the cases that arrive in it, up to its end; those that go on stay open.

    Args:
        events: The event log, with `finished`.
        choice: The study's `projection`.

    Returns:
        The events that pass every filter.

    Raises:
        InputError: A name matches nothing in the log, or no event is left.
    """
    if choice == Projection():
        return events
    keep = pd.Series(True, events.index)
    for column, key in (("case", "cases"), ("activity", "activities"), ("resource", "resources")):
        if patterns := getattr(choice, key):
            keep &= matching(events[column], patterns, f"projection.{key}")
    for name, wanted in choice.attributes.items():
        column = find_column(name, attribute_names(events), "the event log", "projection.attributes")
        has_value = matching(as_categories(events[column]), wanted, f"projection.attributes.{name}")
        keep &= has_value.groupby(events["case"]).transform("any")
    if choice.conformance:
        keep &= events["case"].isin(deviating_cases(events).index) == (choice.conformance == "deviating")
    events = events[keep]
    zone = events["start"].dt.tz
    if choice.period_from:
        arrival = events.groupby("case")["start"].transform("min")
        events = events[arrival >= local_moment(choice.period_from, zone)]
    if choice.period_to:
        period_end = local_moment(choice.period_to, zone)
        events = stopped_at(events, period_end - pd.Timedelta(microseconds=1))[events["start"] < period_end]
    if events.empty:
        raise InputError("projection", "no event is left", "Widen the projection or its period.")
    return events.reset_index(drop=True)


def stopped_at(events: pd.DataFrame, moment: pd.Timestamp) -> pd.DataFrame:
    """The log with its clock stopped: later times become `moment`, and the cases that go on are open.

    Args:
        events: The events of whole cases, with `finished`.
        moment: When the clock stops. A case with an event that ends then or later goes on.

    Returns:
        The same rows. Events that start later stay, as instants at `moment`.
    """
    goes_on = (events["end"] >= moment).groupby(events["case"], sort=False).transform("any")
    times = {role: events[role].clip(upper=moment) for role in ("start", "end")}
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
    proposal = json.dumps(likely_end_activities(log), ensure_ascii=False)
    return (
        "The log looks cut off: cases arrive until its very end, yet they count as finished. "
        f"Set cases.end_activities, for which the log suggests {proposal}, or cases.idle_time."
    )


def likely_end_activities(log: Log) -> list[str]:
    """The activities after which a case hardly ever goes on, those that end most cases first; at least one."""
    counts = (
        log.summaries(case_endings)[0].groupby("activity").sum().sort_values("last", ascending=False, kind="stable")
    )
    share = counts["last"] / counts["cases"]
    return list(counts.index[share >= min(_ENDING_SHARE, share.max())][:_MOST_PROPOSED])


def case_endings(events: pd.DataFrame) -> pd.DataFrame:
    """Per `activity`, the number of `cases` that have it, and of those in which it is the `last`."""
    last = events.sort_values("end", kind="stable").groupby("case")["activity"].last().value_counts()
    cases = events.groupby("activity")["case"].nunique()
    return pd.DataFrame({"cases": cases, "last": last.reindex(cases.index, fill_value=0)}).reset_index()
