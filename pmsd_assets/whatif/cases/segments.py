"""How the stays of all cases divide among the segments.

Stays are cut into bands. In each, a segment's chance to finish is counted from its finished and its open cases, and
drawn towards that of all cases. So a segment of three cases looks much like the whole, and one of a thousand like
itself. The segments are then made to add up to the model's stays of all cases.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.discovery.candidates.age_chances import LONG_HALF_LIFE
from pmsd_assets.whatif.base import CaseTables
from pmsd_assets.whatif.cases.records import LATEST_FINISHED

# In each band, the whole counts as this many cases of the thinnest segment, and as one of a segment with enough.
PRIOR_CASES = 10
_ENOUGH_CASES = 150
# Each band holds about as many of the cases that finish. One more holds those that outlast the log.
_BANDS = 20
_BALANCING_ROUNDS = 50
# Keeps a divisor above 0.
_TINY = 1e-300


@dataclass(frozen=True)
class Segment:
    """One segment's stays.

    Attributes:
        name: Its value in the column of `questions.by`.
        cases: How many cases of the log it rests on, finished or open.
        weights: For each of the stays of all cases, the share of the arrivals that is of this segment and stays so.
    """

    name: str
    cases: int
    weights: np.ndarray


def segments_of(stays: pd.DataFrame, tables: CaseTables, today: pd.Timestamp) -> list[Segment]:
    """Divide the stays among the segments.

    Args:
        stays: The model's stays of all cases, shortest first, with `hours`, `weight` and `segment`.
        tables: The log's finished and open cases.
        today: Where the forecast starts.

    Returns:
        The segments, the one with the most arrivals lately first; none if the cases have none.
    """
    seen = _seen(tables)
    if seen.empty:
        return []
    edges = _band_edges(stays)
    band = np.searchsorted(edges, stays["hours"])
    of_model = np.bincount(band, stays["weight"], len(edges) + 1)
    seen["band"] = np.searchsorted(edges, seen["hours"])
    of_all = _shares_by_band(seen, of_model, prior_cases=1)
    arriving = _shares_of_arrivals(seen, today)
    own_cases = dict(list(seen.groupby("segment")))
    of_each = []
    for name in arriving.index:
        prior_cases = np.interp(len(own_cases[name]), [0, _ENOUGH_CASES], [PRIOR_CASES, 1])
        of_each.append(_shares_by_band(own_cases[name], of_all, float(prior_cases)))
    balanced = _balanced(np.array(of_each), arriving.to_numpy(), of_model)
    return [
        Segment(name, len(own_cases[name]), shares[band] * _shares_within_bands(stays, band, name))
        for name, shares in zip(arriving.index, balanced, strict=True)
    ]


def _seen(tables: CaseTables) -> pd.DataFrame:
    """The cases that have a segment, with the `hours` for which each was seen, and whether it `is_finished`."""
    columns = ["segment", "arrived", "hours", "is_finished"]
    finished = tables.recent.assign(is_finished=True)
    still_open = tables.open.assign(hours=24 * tables.open["age_days"], is_finished=False)
    seen = pd.concat([finished[columns], still_open[columns]], ignore_index=True)
    if len(finished) >= LATEST_FINISHED:
        # Of the earlier arrivals, only the slow ones are left.
        seen = seen[seen["arrived"] >= finished["finished"].min()]
    return seen.dropna(subset="segment")


def _band_edges(stays: pd.DataFrame) -> np.ndarray:
    """The longest stay of each band but the endless one, in hours."""
    ending = stays[np.isfinite(stays["hours"])]
    if ending.empty:
        return np.array([])
    so_far = ending["weight"].cumsum().to_numpy()
    last_rows = np.searchsorted(so_far, so_far[-1] * np.arange(1, _BANDS) / _BANDS)
    return np.unique(ending["hours"].to_numpy()[[*last_rows, -1]])


def _shares_by_band(seen: pd.DataFrame, prior: np.ndarray, prior_cases: float) -> np.ndarray:
    """A life table: the share of the cases that ends in each band, drawn towards the `prior` shares."""
    finished = np.bincount(seen["band"], seen["is_finished"], len(prior))
    last_seen = np.bincount(seen["band"], minlength=len(prior))
    # A case that is still open has been through half of its band, on average.
    at_risk = _from_each_on(last_seen) - (last_seen - finished) / 2
    prior_chances = prior / np.maximum(_from_each_on(prior), _TINY)
    chances = (finished + prior_cases * prior_chances) / (at_risk + prior_cases)
    reaching = np.append(1, np.cumprod(1 - chances[:-1]))
    return -np.diff(reaching, append=0)


def _from_each_on(by_band: np.ndarray) -> np.ndarray:
    return np.cumsum(by_band[::-1])[::-1]


def _shares_of_arrivals(seen: pd.DataFrame, today: pd.Timestamp) -> pd.Series:
    """By segment, the largest first. Recent arrivals count most."""
    recency = 0.5 ** ((today - seen["arrived"]) / pd.Timedelta(days=LONG_HALF_LIFE))
    lately = recency.groupby(seen["segment"]).sum()
    return (lately / lately.sum()).sort_values(ascending=False, kind="stable")


def _balanced(shares: np.ndarray, by_segment: np.ndarray, by_band: np.ndarray) -> np.ndarray:
    """Scale the bands and the segments of a table in turn, until both have these sums."""
    table = shares * by_segment[:, None]
    for _ in range(_BALANCING_ROUNDS):
        table = table / np.maximum(table.sum(axis=0), _TINY) * by_band
        table = table / np.maximum(table.sum(axis=1, keepdims=True), _TINY) * by_segment[:, None]
    return table


def _shares_within_bands(stays: pd.DataFrame, band: np.ndarray, segment: str) -> np.ndarray:
    """Each stay's share of its band. The segment's own cases stand for it, and the whole counts as one more."""
    is_own = (stays["segment"] == segment).to_numpy()

    def within_band(weights: np.ndarray) -> np.ndarray:
        return weights / np.maximum(np.bincount(band, weights), _TINY)[band]

    weights = stays["weight"].to_numpy()
    own_count = np.bincount(band, is_own)[band]
    return within_band(own_count * within_band(weights * is_own) + within_band(weights))
