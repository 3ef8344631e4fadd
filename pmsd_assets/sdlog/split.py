"""Where the holdout begins and ends, and where a forecast starts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.model_settings import ValidationSettings
from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import DAY, local_moment, micros, times_of
from pmsd_assets.process.cleaning import case_spans, looks_cut_off
from pmsd_assets.process.coverage import Coverage, date_of
from pmsd_assets.process.periods import Log

Holdout = tuple[pd.Timestamp, pd.Timestamp]
# After this share of the cases has arrived, the extract is draining.
ARRIVED_SHARE = 0.99
# The end of a cut-off log is distrusted for this quantile of the case durations, but at most this share of its span.
_FALSE_DRAIN_QUANTILE = 0.9
_LONGEST_FALSE_DRAIN = 0.2
# In a log at least this long, the holdout begins and ends at midnight.
_WHOLE_DAYS_FROM = pd.Timedelta(days=14)
# Today is found from the last one in this many arrivals.
_RECENT_ONE_IN = 5
# The pace of arrivals is measured up to this quantile of their times, so that stragglers do not lower it.
_PACE_QUANTILE = 0.95
# Stragglers come at less than this share of that pace.
_STRAGGLER_PACE = 0.25
# A pause that costs a stream of stragglers up to this many days does not end the arrivals.
_STRAGGLER_DAYS = 3
# Arrivals go on if the log's last days have this share of their pace. Those that trail a drained log have less.
_LAST_STRETCH_DAYS = 7
_DIP_PACE = 0.05
# Arrivals this long after today are no stragglers of its last days.
_STRAGGLING = pd.Timedelta(days=14)
# A day is full with this share of its weekday's mean arrivals.
_FULL_DAY_SHARE = 0.5


def holdout_of_log(clean: pd.DataFrame | Log, study: Study) -> Holdout:
    """The period on which a model is validated. By default it ends before the log drains.

    Args:
        clean: The clean log.
        study: Its `validation` gives the bounds or the share.

    Returns:
        The holdout's start and end, in the log's zone.
    """
    clean = Log.of(clean)
    start, end = case_spans(clean)
    nearly_all_arrived = np.quantile(start, ARRIVED_SHARE, method="higher")
    drain = min(nearly_all_arrived, _trusted_until(clean, start, end, study))
    coverage = Coverage.of(clean.cases)
    first_in_flow = start[coverage.opened >= coverage.first_day_in_flow].min()
    first, last = times_of(np.array([first_in_flow, drain]), clean.first.tz)
    return holdout_between(first, last, study.validation)


def today_of_log(clean: Log, study: Study) -> pd.Timestamp:
    """The moment at which a forecast starts.

    Args:
        clean: The clean log.
        study: Its `whatif.today` is taken, if it is set.

    Returns:
        The end of a live export, as far as it can be trusted. For a log that drains, the end of the last day on
        which cases arrive at half their usual pace or more.

    Raises:
        InputError: `whatif.today` lies before the log, or long after it.
    """
    if not study.whatif.today:
        return usual_today(clean, study)
    first = clean.first
    last = clean.last
    today = local_moment(study.whatif.today, first.tz)
    if not first < today <= last + pd.Timedelta(days=limits.MAX_DAYS_AFTER_LOG):
        cause = f"{today:%Y-%m-%d} is outside the log, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        remedy = f"Choose a date from then to {limits.MAX_DAYS_AFTER_LOG} days after its end, or remove the key."
        raise InputError("whatif.today", cause, remedy)
    return today


def as_part_of_the_export(part: Log, study: Study, export_ends: Sequence[str]) -> tuple[Log, Study]:
    """Some cases of an export are forecast from the same day as all of it, however long ago the last of them moved.

    Args:
        part: The clean log of those cases.
        study: The settings that chose them.
        export_ends: The `usual_today` of the whole export, and its last time.

    Returns:
        The log, lengthened to that time, and the study with that day.
    """
    lacks_its_open_cases = part.cases["finished"].all() and Coverage.of(part.cases).last_whole_day is not None
    today, last = (pd.Timestamp(time).tz_convert(part.first.tz) for time in export_ends)
    if lacks_its_open_cases or today <= part.first:
        return part, study
    return part.until(last), study.with_forecast(study.whatif.today or today)


def why_today(clean: Log, study: Study) -> str:
    """Why `today_of_log` lies before the log's end, if it does."""
    if study.whatif.today:
        return "that is the day that was asked for"
    if looks_cut_off(clean, study):
        return "the export does not say which cases are still open, so the latest ones look finished"
    if clean.cases["start"].max() > usual_today(clean, study) + _STRAGGLING:
        return "after that day, the export no longer shows the usual flow of cases"
    return "after that day, the export has hardly any new cases"


def usual_today(clean: Log, study: Study) -> pd.Timestamp:
    """As `today_of_log`, by the log alone."""
    start, end = case_spans(clean)
    zone = clean.first.tz
    arrivals = _latest_arrivals(start)
    recent = without_stragglers(arrivals)
    (trusted,) = times_of(np.array([_trusted_until(clean, start, end, study)]), zone)
    has_open_cases = not clean.cases["finished"].all()
    if has_open_cases and (clean.cases["has_state"].any() or _arrivals_go_on(arrivals, int(end.max()))):
        return trusted
    last_full_day = _last_full_day(times_of(recent, zone))
    return min(local_moment(last_full_day + pd.Timedelta(days=1), zone), trusted)


def _latest_arrivals(start: np.ndarray) -> np.ndarray:
    """The recent ones among the cases' starts, sorted."""
    recent_count = max(2, len(start) // _RECENT_ONE_IN)
    older_count = max(len(start) - recent_count, 0)
    # Partitioning spares the sorting of the older ones.
    return np.sort(np.partition(start, older_count)[older_count:])


def without_stragglers(arrival_times: np.ndarray) -> np.ndarray:
    """Drop the few cases that come long after the arrivals have dried up.

    Args:
        arrival_times: Sorted microseconds since 1970; at least one.

    Returns:
        The leading part of `arrival_times`, never empty.
    """
    first = arrival_times[0]
    span = max(np.quantile(arrival_times, _PACE_QUANTILE) - first, 1)
    slow_pace = len(arrival_times) / span * _STRAGGLER_PACE
    # By how many cases the arrivals are ahead of a steady stream at the slow pace.
    lead = np.arange(len(arrival_times)) - slow_pace * (arrival_times - first)
    tolerance = slow_pace * _STRAGGLER_DAYS * DAY
    last_in_pace = np.flatnonzero(lead >= lead.max() - tolerance)[-1]
    return arrival_times[: last_in_pace + 1]


def _arrivals_go_on(arrival_times: np.ndarray, log_end: int) -> bool:
    """Whether cases still arrive when the log ends, if only as in a dip. Times are sorted microseconds."""
    span = max(np.quantile(arrival_times, _PACE_QUANTILE) - arrival_times[0], 1)
    pace = len(arrival_times) / span
    dip_pace = _DIP_PACE * pace
    # The stretch is long enough to bring one case even in a dip.
    stretch = max(_LAST_STRETCH_DAYS * DAY, 1 / dip_pace)
    due = dip_pace * stretch
    arrived = (arrival_times > log_end - stretch).sum()
    # Half a case less, since cases come whole.
    return bool(arrived >= due - 1 / 2)


def _last_full_day(arrivals: pd.DatetimeIndex) -> pd.Timestamp:
    """The local date, without a zone, of the last day with enough arrivals for its weekday."""
    daily = arrivals.tz_localize(None).normalize().value_counts().sort_index()
    usual = daily.groupby(daily.index.day_of_week).transform("mean")
    return daily.index[daily >= _FULL_DAY_SHARE * usual][-1]


def _trusted_until(clean: Log, start: np.ndarray, end: np.ndarray, study: Study) -> int:
    """Until when the stock is right, in microseconds."""
    last_whole_day = Coverage.of(clean.cases).last_whole_day
    if last_whole_day is not None:
        next_midnight = local_moment(date_of(last_whole_day + 1), clean.first.tz)
        whole_until = micros(pd.DatetimeIndex([next_midnight]))[0]
        return int(min(whole_until, end.max()))
    # Cases that an extract cut short seem to finish too early.
    if not looks_cut_off(clean, study):
        return int(end.max())
    long_case = np.quantile(end - start, _FALSE_DRAIN_QUANTILE)
    span = end.max() - start.min()
    return int(end.max() - min(long_case, _LONGEST_FALSE_DRAIN * span))


def holdout_between(first: pd.Timestamp, drain: pd.Timestamp, settings: ValidationSettings) -> Holdout:
    """The study's bounds; where it gives none, the last share of the time before the drain-out.

    Args:
        first: The first arrival.
        drain: When the process begins to drain.
        settings: The study's `validation`.

    Returns:
        The holdout's start and end, in the zone of `first`.

    Raises:
        InputError: `holdout_from` does not lie between `first` and the holdout's end.
    """
    zone = first.tz

    def rounded(moment: pd.Timestamp, days_later: int) -> pd.Timestamp:
        if drain - first < _WHOLE_DAYS_FROM:
            return moment.as_unit("us")
        return local_moment(moment.tz_localize(None).normalize() + pd.Timedelta(days=days_later), zone)

    end = rounded(drain, days_later=1)
    if settings.holdout_to:
        end = local_moment(settings.holdout_to, zone)
    if not settings.holdout_from:
        length = settings.holdout_share * (end - first)
        return rounded(end - length, days_later=0), end
    split = local_moment(settings.holdout_from, zone)
    if not first < split < end:
        cause = f"{split:%Y-%m-%d} is outside the arrivals, {first:%Y-%m-%d} to {drain:%Y-%m-%d}"
        raise InputError("validation.holdout_from", cause, "Choose a date between them, or remove the key.")
    return split, end
