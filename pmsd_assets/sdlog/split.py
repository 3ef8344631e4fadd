"""Where the holdout begins and ends, and where a forecast starts."""

import numpy as np
import pandas as pd

from pmsd_assets.config.model import ValidationSettings
from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.clock import DAY, local_moment, times_of
from pmsd_assets.process.cleaning import case_spans, cut_off_warning
from pmsd_assets.process.periods import Log

Holdout = tuple[pd.Timestamp, pd.Timestamp]
# After this share of the cases has arrived, the extract is draining.
ARRIVED_SHARE = 0.99
_LONGEST_FALSE_DRAIN = 0.2
_WHOLE_DAYS_FROM = pd.Timedelta(days=14)


def holdout_of_log(clean: pd.DataFrame | Log, study: Study) -> Holdout:
    clean = Log.of(clean)
    start, end = case_spans(clean)
    drain = min(np.quantile(start, ARRIVED_SHARE, method="higher"), _trusted_until(clean, start, end, study))
    first, last = times_of(np.array([start.min(), drain]), clean.first.tz)
    return holdout_between(first, last, study.validation)


def today_of_log(clean: Log, study: Study) -> pd.Timestamp:
    """The end of the last day on which cases arrive at half their usual pace or more, unless the log ends sooner."""
    start, end = case_spans(clean)
    zone, arrivals = clean.first.tz, np.sort(start)
    if study.whatif.today:
        today, (first, last) = (
            local_moment(study.whatif.today, zone),
            times_of(np.array([start.min(), end.max()]), zone),
        )
        if not first < today <= last + pd.Timedelta(days=1):
            cause = f"{today:%Y-%m-%d} is outside the log, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
            raise InputError("whatif.today", cause, "Choose a date between them, or remove the key.")
        return today
    recent = arrivals[-max(2, len(arrivals) // 5) :]
    # A straggler is one that comes long after the arrivals have fallen behind a quarter of their pace.
    pace = len(recent) / max(np.quantile(recent, 0.95) - recent[0], 1) / 4
    lead = np.arange(len(recent)) - pace * (recent - recent[0])
    recent = recent[: np.flatnonzero(lead >= lead.max() - pace * 3 * DAY)[-1] + 1]
    daily = times_of(recent, zone).tz_localize(None).normalize().value_counts().sort_index()
    usual = daily.groupby(daily.index.day_of_week).transform("mean")
    last_full_day = daily.index[daily >= usual / 2][-1]
    (trusted,) = times_of(np.array([_trusted_until(clean, start, end, study)]), zone)
    return min(local_moment(last_full_day + pd.Timedelta(days=1), zone), trusted)


def _trusted_until(clean: Log, start: np.ndarray, end: np.ndarray, study: Study) -> int:
    """Cases that the extract cut short seem to finish, which empties the stock early."""
    if not cut_off_warning(clean, study):
        return int(end.max())
    return int(end.max() - min(np.quantile(end - start, 0.9), _LONGEST_FALSE_DRAIN * (end.max() - start.min())))


def holdout_between(first: pd.Timestamp, drain: pd.Timestamp, settings: ValidationSettings) -> Holdout:
    """The study's bounds; where it gives none, the last share of the time before the drain-out."""
    zone = first.tz

    def rounded(moment: pd.Timestamp, days_later: int) -> pd.Timestamp:
        if drain - first < _WHOLE_DAYS_FROM:
            return moment.as_unit("us")
        return local_moment(moment.tz_localize(None).normalize() + pd.Timedelta(days=days_later), zone)

    end = local_moment(settings.holdout_to, zone) if settings.holdout_to else rounded(drain, 1)
    if not settings.holdout_from:
        return rounded(end - settings.holdout_share * (end - first), 0), end
    split = local_moment(settings.holdout_from, zone)
    if not first < split < end:
        cause = f"{split:%Y-%m-%d} is outside the arrivals, {first:%Y-%m-%d} to {drain:%Y-%m-%d}"
        raise InputError("validation.holdout_from", cause, "Choose a date between them, or remove the key.")
    return split, end
