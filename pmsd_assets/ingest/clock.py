"""Times as whole microseconds since 1970, which numpy sorts and searches fast."""

from datetime import datetime

import numpy as np
import pandas as pd

SECOND = 10**6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# The first Monday of 1970, a year that began on a Thursday.
MONDAY = 4 * DAY


def micros(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    """Times as int64 microseconds since 1970: in UTC if they have a zone, otherwise as the clock shows them.

    The result may share the memory of `times`, so it must not be changed.
    """
    return times.to_numpy("datetime64[us]").view("int64")


def micros_of(moment: pd.Timestamp) -> int:
    """As `micros`, of one time."""
    return int(moment.as_unit("us").asm8.view("int64"))


def times_of(values: np.ndarray, timezone: object) -> pd.DatetimeIndex:
    """The inverse of `micros`: microseconds since 1970 as times in `timezone`, or without a zone if it is None."""
    return pd.DatetimeIndex(np.asarray(values, "int64").astype("datetime64[us]"), tz="UTC").tz_convert(timezone)


def on_the_clock(wall: pd.DatetimeIndex, timezone: object, first: bool = True) -> pd.DatetimeIndex:
    """The moments at which local clocks show these times.

    Args:
        wall: Times without a zone.
        timezone: The zone of the clocks.
        first: Whether a time in the hour that repeats in autumn means its first or its second occurrence.

    Returns:
        The times in `timezone`. One that summer time skips becomes the first moment after the jump.
    """
    return wall.as_unit("us").tz_localize(timezone, ambiguous=np.full(len(wall), first), nonexistent="shift_forward")


def local_moment(moment: datetime, timezone: object) -> pd.Timestamp:
    """A time from the study file, in the study's zone."""
    if moment.tzinfo:
        return pd.Timestamp(moment).tz_convert(timezone).as_unit("us")
    return on_the_clock(pd.DatetimeIndex([moment]), timezone)[0]
