"""The clean log as an export at a past moment would have given it."""

from functools import partial

import pandas as pd

from pmsd_assets.config.log import CaseEnds
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.ingest.states import CLOSED, OPEN, RUNNING, STATE
from pmsd_assets.process.cleaning import Whole, knows_open_cases, mark_finished, states_of, stopped_at
from pmsd_assets.process.periods import Log, of_the_case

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
    return clean.latest("export", (moment, study.cases, study.projection), partial(_exported, clean, moment, study))


def _exported(clean: Log, moment: pd.Timestamp, study: Study) -> Log:
    last = moment - _INSTANT
    cut = partial(
        _cut,
        whole=Whole.of(clean, study.cases)._replace(last=last),
        keeps_running=_keeps_running_tasks(clean, moment, study),
        ends=study.cases,
        is_projected=bool(study.projection.activities or study.projection.resources),
    )
    # A period that ended before this moment looks the same in the export: its cases have been idle long enough.
    settled_before = moment
    if study.cases.idle_time:
        settled_before = moment - Window.parse(study.cases.idle_time).length

    periods = []
    for period in clean.periods:
        if period.first >= moment:
            continue
        is_settled = period.last < settled_before
        periods.append(period if is_settled else period.changed(cut, last))
    return clean.having(periods).until(last)


def _keeps_running_tasks(clean: Log, moment: pd.Timestamp, study: Study) -> bool:
    """Whether the export shows the tasks that have begun but not ended."""
    if knows_open_cases(clean, study) or not clean.cases["finished"].all():
        return True
    # Before any case has ended, an export without them might be empty.
    return bool(clean.cases["end"].min() >= moment)


def stopped_log(clean: Log, moment: pd.Timestamp) -> Log:
    """The log with its clock stopped. Unlike an export, it knows which cases go on.

    Args:
        clean: The clean log.
        moment: When the clock stops.

    Returns:
        The periods that have begun by then, each `stopped_at` that moment.
    """
    stop = partial(stopped_at, moment=moment)
    periods = []
    for period in clean.periods:
        if period.first >= moment:
            continue
        is_over = period.last < moment
        periods.append(period if is_over else period.changed(stop, moment))
    return clean.having(periods)


def _cut(events: pd.DataFrame, whole: Whole, keeps_running: bool, ends: CaseEnds, is_projected: bool) -> pd.DataFrame:
    """The events of whole cases, as they were known at the end of the `whole` log."""
    is_later = (events["end"] > whole.last).to_numpy()
    has_begun = (events["start"] <= whole.last).to_numpy()
    cases = pd.factorize(events["case"])[0]
    goes_on = of_the_case(is_later, cases)

    # A state tells how the case stood in the end, which is not how it stood at the cut.
    state = states_of(events)
    state = state.mask(goes_on & (state == CLOSED), OPEN)
    state = state.mask(goes_on & (state == RUNNING))
    if keeps_running:
        state = state.mask(of_the_case(is_later & has_begun, cases), RUNNING)
    # As in a live export, a running task has no duration yet.
    known = events.assign(end=events["end"].mask(is_later, events["start"]), **{STATE: state})
    is_known = has_begun if keeps_running else ~is_later
    if ends.end_activities and is_projected:
        # The events that end cases may be projected away. A case with later events had not ended.
        return known.assign(finished=known["finished"] & ~goes_on)[is_known]
    return mark_finished(known[is_known], ends, whole)
