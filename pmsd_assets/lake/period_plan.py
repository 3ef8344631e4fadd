"""The period of each case: the month in which it arrives, or a part of a month that has very many events."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from pmsd_assets.ingest.clock import MINUTE, micros, times_of

# A month is divided once it has this many rows, so that a period fits in memory, and a new drop rewrites little.
PERIOD_ROWS = 500_000
# The name of a part that holds all periods. The lake divides it as it stores it. No drop's label has a space.
UNDIVIDED = "all periods"
# Every zone's months begin with a quarter of an hour.
_SLOT = 15 * MINUTE
# A period's number is its month times this, plus its place within the month.
_MOST_IN_A_MONTH = 10_000
# So many hashes fit in the processor's cache.
_HASHES_AT_ONCE = 100_000


def arrivals_of(rows: pd.DataFrame) -> pd.DataFrame:
    """A row per case, ordered by its `hash`, with the `slot` of its first start and its `rows`.

    `number` counts the cases in the order of their first rows. Two cases with one hash would only share a period.
    """
    case, names = pd.factorize(rows["case"])
    slots = np.full(len(names), np.iinfo("int32").max, "int32")
    np.minimum.at(slots, case, (micros(rows["start"]) // _SLOT).astype("int32"))
    hashes = pd.util.hash_array(names.to_numpy(object), categorize=False)
    order = np.argsort(hashes).astype("int32")
    return pd.DataFrame(
        {"hash": hashes[order], "slot": slots[order], "rows": np.bincount(case).astype("int32")[order], "number": order}
    )


def periods_of(arrivals: Sequence[pd.DataFrame], timezone: str) -> list[np.ndarray]:
    """For the `arrivals_of` each part, each case's period, by the case's `number`. Periods rise with time."""
    slots = []
    counts = []
    for own, first_slots in zip(arrivals, _first_slots(arrivals), strict=True):
        slots.append(np.empty_like(first_slots))
        slots[-1][own["number"]] = first_slots
        counts.append(own["rows"].groupby(first_slots, sort=False).sum())
    rows = pd.concat(counts).groupby(level=0).sum()
    months = _months(times_of(rows.index.to_numpy("int64") * _SLOT, timezone))
    # Counted from the month's start, so that later cases do not move the earlier bounds.
    within = (rows.groupby(months).cumsum() - rows) // PERIOD_ROWS
    numbers = (months * _MOST_IN_A_MONTH + within.clip(upper=_MOST_IN_A_MONTH - 1).to_numpy()).astype("int32")
    firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
    return [numbers[firsts][np.searchsorted(rows.index[firsts], slot, "right") - 1] for slot in slots]


def arrival_months(events: pd.DataFrame) -> np.ndarray:
    """For each event, the number of the period that is the whole month in which its case arrives."""
    case, names = pd.factorize(events["case"])
    arrivals = np.full(len(names), np.iinfo("int64").max)
    np.minimum.at(arrivals, case, micros(events["start"]))
    return _MOST_IN_A_MONTH * _months(times_of(arrivals, events["start"].dt.tz))[case]


def _months(times: pd.DatetimeIndex) -> np.ndarray:
    """On the local clock, counted from the year 0."""
    return times.tz_localize(None).to_numpy("datetime64[M]").astype("int64") + 1970 * 12


def period_name(number: int) -> str:
    """Such as 2025-03, and 2025-03_0002 for the second part of that month."""
    month, within = divmod(number, _MOST_IN_A_MONTH)
    year, month_of_year = divmod(month, 12)
    name = f"{year:04}-{month_of_year + 1:02}"
    if within:
        name += f"_{within + 1:04}"
    return name


def _first_slots(arrivals: Sequence[pd.DataFrame]) -> list[np.ndarray]:
    """A case that lies in several parts arrives with the earliest of them.

    The hashes are taken range by range, each small enough for the processor's cache.
    """
    hashes = [own["hash"].to_numpy() for own in arrivals]
    slots = [own["slot"].to_numpy(copy=True) for own in arrivals]
    range_count = sum(map(len, hashes)) // _HASHES_AT_ONCE + 1
    range_width = np.uint64((2**64 - 1) // range_count)
    lowest_hashes = np.arange(range_count, dtype="uint64") * range_width
    # As parts by ranges: the row at which each range begins, and then the part's end.
    bounds = np.array([np.append(np.searchsorted(own, lowest_hashes), len(own)) for own in hashes])
    for firsts, stops in pairwise(bounds.T.tolist()):
        ranges = list(map(slice, firsts, stops))
        hashes_in_range = [own[rows] for own, rows in zip(hashes, ranges, strict=True)]
        slots_in_range = [own[rows] for own, rows in zip(slots, ranges, strict=True)]
        _lower_to_earliest(slots_in_range, hashes_in_range)
    return slots


def _lower_to_earliest(slots: list[np.ndarray], hashes: list[np.ndarray]) -> None:
    """In place, give each case the earliest slot that any part has for its hash. Both lists have an array per part."""
    case, distinct = pd.factorize(np.concatenate(hashes))
    earliest = np.full(len(distinct), np.iinfo("int32").max, "int32")
    np.minimum.at(earliest, case, np.concatenate(slots))
    lowered = earliest[case]
    done = 0
    for own in slots:
        own[:] = lowered[done : done + len(own)]
        done += len(own)
