"""Where the holdout begins and ends."""

import numpy as np
import pandas as pd

from pmsd_assets.config.model import ValidationSettings
from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError
from pmsd_assets.logs.cleaning import case_spans, cut_off_warning
from pmsd_assets.logs.clock import local_moment, times_of

Holdout = tuple[pd.Timestamp, pd.Timestamp]
# After this share of the cases has arrived, the extract is draining.
ARRIVED_SHARE = 0.99
_LONGEST_FALSE_DRAIN = 0.2
_WHOLE_DAYS_FROM = pd.Timedelta(days=14)


def holdout_of_log(clean: pd.DataFrame, study: Study) -> Holdout:
    start, end = case_spans(clean)
    drain = np.quantile(start, ARRIVED_SHARE, method="higher")
    if cut_off_warning(clean, study):
        # Cases that the extract cut short seem to finish, which empties the stock early.
        false_drain = min(np.quantile(end - start, 0.9), _LONGEST_FALSE_DRAIN * (end.max() - start.min()))
        drain = min(drain, end.max() - int(false_drain))
    first, last = times_of(np.array([start.min(), drain]), clean["start"].dt.tz)
    return holdout_between(first, last, study.validation)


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
