"""The dates on which the process is closed, on the local clock."""

from collections.abc import Iterable
from datetime import date

import pandas as pd

from pmsd_assets.des.weekly import Spans, wall_hours

Holidays = tuple[tuple[pd.Timestamp, pd.Timestamp], ...]
_DAY = pd.Timedelta(days=1)
# A date recurs if it was closed in this many years.
_YEARS_SEEN = 2
# It is then closed for so many more.
_YEARS_AHEAD = 10
# A detected closure runs from the first missing work to the last, which on a closed day lie around noon.
_NOON = pd.Timedelta(hours=12)


def given_holidays(days: Iterable[date]) -> Holidays:
    return tuple((pd.Timestamp(day), pd.Timestamp(day) + _DAY) for day in sorted(days))


def detected_holidays(calendar: pd.DataFrame, starts: pd.Series) -> Holidays:
    """The log's closures, and the coming ones: dates that were closed in two years and worked in none.

    Args:
        calendar: The table of `work_calendar`.
        starts: When each event began.
    """
    rows = calendar[(calendar["kind"] == "one_off") & (calendar["source"] == "detected")]
    past = list(zip(rows["start"].dt.tz_localize(None), rows["end"].dt.tz_localize(None), strict=True))
    if not past:
        return ()
    noons = []
    for start, end in past:
        noons += [noon for noon in pd.date_range(start.normalize() + _NOON, end) if noon >= start]
    closed = pd.DatetimeIndex(noons).normalize()
    days_with_events = starts.dt.tz_localize(None).dt.normalize().unique()
    worked = pd.DatetimeIndex(days_with_events).difference(closed)

    years_closed = closed.strftime("%m-%d").value_counts()
    years_closed = years_closed.drop(worked.strftime("%m-%d"), errors="ignore")
    recurring = years_closed.index[years_closed >= _YEARS_SEEN]
    days_ahead = pd.date_range(worked.max() + _DAY, periods=365 * _YEARS_AHEAD)
    coming = days_ahead[days_ahead.strftime("%m-%d").isin(recurring)]
    return (*past, *given_holidays(coming))


def closed_hours(holidays: Holidays, origin: pd.Timestamp) -> Spans:
    """In hours from the Monday of the origin's week, in order. Those that touch are joined."""
    spans: list[tuple[float, float]] = []
    moments = pd.DatetimeIndex([moment for span in sorted(holidays) for moment in span])
    for start, end in wall_hours(moments, origin).reshape(-1, 2).tolist():
        if spans and start <= spans[-1][1]:
            joined_start, joined_end = spans[-1]
            spans[-1] = (joined_start, max(joined_end, end))
        else:
            spans.append((start, end))
    return tuple(spans)
