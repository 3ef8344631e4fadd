"""The clean log as an export at a past moment would have given it."""

from dataclasses import replace
from functools import cache

import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.ingest.states import CLOSED, OPEN, RUNNING, STATE
from pmsd_assets.process.cleaning import knows_open_cases, mark_finished
from pmsd_assets.process.periods import Log, Period, Summary, joined

_INSTANT = pd.Timedelta(microseconds=1)


def exported_at(clean: Log, moment: pd.Timestamp, study: Study) -> Log:
    """Cut the log, and decide again which cases are finished, from the events before the cut alone.

    Where nothing says how cases end, every case then counts as finished, as it would in a real export.

    Args:
        clean: The clean log.
        moment: When the export is made. It lies after the log's first event.
        study: Gives the rules for how cases end.

    Returns:
        The log up to just before that moment. Its working times are still those of the whole log's calendar.
    """
    if clean.last < moment:
        return clean
    last = moment - _INSTANT
    idle = Window.parse(study.cases.idle_time).length if study.cases.idle_time else pd.Timedelta(0)
    stopped = Log([replace(period, last=min(period.last, last)) for period in clean.periods])
    keeps_running = knows_open_cases(clean, study) or not clean.cases["finished"].all()
    keeps_running |= clean.cases["end"].min() >= moment  # Or else nothing might be left.
    settled = [period for period in clean.periods if period.last < moment - idle]
    unsettled = [period.read() for period in clean.periods if period.first < moment <= period.last + idle]
    if unsettled and len(events := _cut(joined(unsettled), stopped, keeps_running, study)):
        return Log([*settled, _period_of(events, last)])
    return Log([*settled[:-1], replace(settled[-1], last=last)])


def _cut(events: pd.DataFrame, stopped: Log, keeps_running: bool, study: Study) -> pd.DataFrame:
    """The events of whole cases, as they were known at the end of the `stopped` log."""
    last = stopped.last
    is_later = events["end"] > last
    cases = pd.factorize(events["case"])[0]
    goes_on = is_later.groupby(cases).transform("any")
    state = events.get(STATE, pd.Series(index=events.index, dtype="str"))
    state = state.mask(goes_on & (state == CLOSED), OPEN).mask(goes_on & (state == RUNNING))
    has_begun = events["start"] <= last
    if keeps_running:
        state = state.mask((is_later & has_begun).groupby(cases).transform("any"), RUNNING)
    # As in a live export, a running task has no duration yet.
    known = events.assign(end=events["end"].mask(is_later, events["start"]), **{STATE: state})
    known = known[has_begun if keeps_running else ~is_later]
    if study.cases.end_activities and (study.projection.activities or study.projection.resources):
        # The events that end cases may be projected away. A case with later events had not ended.
        return known.assign(finished=known["finished"] & ~goes_on)
    return mark_finished(known, study.cases, stopped)


def _period_of(events: pd.DataFrame, last: pd.Timestamp) -> Period:
    @cache
    def summary(function: Summary) -> pd.DataFrame:
        return function(events)

    return Period(events["start"].min(), last, lambda: events, summary)
