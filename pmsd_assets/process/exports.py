"""The clean log as an export at a past moment would have given it."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pmsd_assets.config.log import CaseEnds
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.ingest.states import CLOSED, OPEN, RUNNING, STATE
from pmsd_assets.process.cleaning import Whole, knows_open_cases, mark_finished, stopped_at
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
    keeps_running = knows_open_cases(clean, study) or not clean.cases["finished"].all()
    keeps_running |= clean.cases["end"].min() >= moment  # Or else nothing might be left.
    is_projected = bool(study.projection.activities or study.projection.resources)
    whole = Whole.of(clean, study.cases)._replace(last=last)
    cut = partial(_cut, whole=whole, keeps_running=bool(keeps_running), ends=study.cases, is_projected=is_projected)
    idle = Window.parse(study.cases.idle_time).length if study.cases.idle_time else pd.Timedelta(0)
    begun = [period for period in clean.periods if period.first < moment]
    periods = [period if period.last < moment - idle else period.changed(cut, last) for period in begun]
    if periods[-1].last < last:
        periods[-1] = replace(periods[-1], last=last)
    return clean.having(periods)


def stopped_log(clean: Log, moment: pd.Timestamp) -> Log:
    """The cases that have arrived, `stopped_at` the moment. Unlike an export, it knows which of them go on."""
    stop = partial(stopped_at, moment=moment)
    begun = [period for period in clean.periods if period.first < moment]
    return clean.having(period if period.last < moment else period.changed(stop, moment) for period in begun)


def _cut(events: pd.DataFrame, whole: Whole, keeps_running: bool, ends: CaseEnds, is_projected: bool) -> pd.DataFrame:
    """The events of whole cases, as they were known at the end of the `whole` log."""
    is_later, has_begun = (events["end"] > whole.last).to_numpy(), (events["start"] <= whole.last).to_numpy()
    cases = pd.factorize(events["case"])[0]
    goes_on = of_the_case(is_later, cases)
    state = events.get(STATE, pd.Series(index=events.index, dtype="str"))
    state = state.mask(goes_on & (state == CLOSED), OPEN).mask(goes_on & (state == RUNNING))
    if keeps_running:
        state = state.mask(of_the_case(is_later & has_begun, cases), RUNNING)
    # As in a live export, a running task has no duration yet.
    known = events.assign(end=events["end"].mask(is_later, events["start"]), **{STATE: state})
    is_known = has_begun if keeps_running else ~is_later
    if ends.end_activities and is_projected:
        # The events that end cases may be projected away. A case with later events had not ended.
        return known.assign(finished=known["finished"] & ~goes_on)[is_known]
    return mark_finished(known[is_known], ends, whole)
