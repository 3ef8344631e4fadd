"""What the checks of an event log need of each period, so that they read a period only once."""

import numpy as np
import pandas as pd

from pmsd_assets.process.periods import reading

REQUIRED = ("case", "activity", "start", "end")
# The checks see this many of a period's first events, so that they have rows even if all is sound.
_FIRST_ROWS = 20
# This many faulty events of a period are enough to fail a check.
_MOST_DOUBTED = 1_000


@reading(*REQUIRED)
def doubted_events(events: pd.DataFrame) -> pd.DataFrame:
    """The first events, and those that lack a value or end before they start."""
    events = events[list(REQUIRED)]
    is_doubted = events.isna().any(axis="columns") | (events["end"] < events["start"])
    first_rows = np.arange(min(len(events), _FIRST_ROWS))
    doubted_rows = np.flatnonzero(is_doubted)[:_MOST_DOUBTED]
    return events.iloc[np.union1d(first_rows, doubted_rows)]


@reading("resource", "start", "end")
def unnamed_work(events: pd.DataFrame) -> pd.DataFrame:
    """By whether they take time: the `events`, and how many of them are `unnamed`, with no resource."""
    takes_time = (events["end"] > events["start"]).rename("takes_time")
    is_unnamed = events["resource"].isna()
    return is_unnamed.groupby(takes_time).agg(events="size", unnamed="sum").reset_index()
