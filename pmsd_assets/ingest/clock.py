"""Times as whole microseconds since 1970, which numpy sorts and searches fast."""

from datetime import datetime

import numpy as np
import pandas as pd

MINUTE = 60 * 10**6
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# The first after 1970 began, on a Thursday.
MONDAY = 4 * DAY


def micros(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    return times.to_numpy("datetime64[us]").astype("int64")


def times_of(values: np.ndarray, timezone: object) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.asarray(values, "int64").astype("datetime64[us]"), tz="UTC").tz_convert(timezone)


def on_the_clock(wall: pd.DatetimeIndex, timezone: object, first: bool = True) -> pd.DatetimeIndex:
    """When local clocks show these times: the first or the second time, or just after a skipped one."""
    return wall.as_unit("us").tz_localize(timezone, ambiguous=np.full(len(wall), first), nonexistent="shift_forward")


def local_moment(moment: datetime, timezone: object) -> pd.Timestamp:
    """A time from the study file, in the study's zone."""
    if moment.tzinfo:
        return pd.Timestamp(moment).tz_convert(timezone).as_unit("us")
    return on_the_clock(pd.DatetimeIndex([moment]), timezone)[0]
