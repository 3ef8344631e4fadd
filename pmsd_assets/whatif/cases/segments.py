"""How the stays of all cases divide among the segments.

Stays are cut into bands. In each, a segment's chance to finish is counted from its finished and its open cases, and
drawn towards that of all cases. So a segment of three cases looks much like the whole, and one of a thousand like
itself. The segments are then scaled to the model's stays of all cases.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.forecast import constants
from pmsd_assets.whatif.baseline import CaseTables
from pmsd_assets.whatif.cases.case_records import LATEST_FINISHED

# In each band, the whole counts as this many cases of the thinnest segment, and as one of a segment with enough.
PRIOR_CASES = 10
_ENOUGH_CASES = 150
# Each band holds about as many of the cases that finish. One more holds those that outlast the log.
_BANDS = 20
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
    seen["days_ago"] = (today - seen["arrived"]) / pd.Timedelta(days=1)
    arriving = _shares_of_arrivals(seen)
    own_cases = dict(list(seen.groupby("segment")))
    of_each = [_shares_by_band(own_cases[name], edges, of_model) for name in arriving.index]
    of_arrivals = _at_the_model_s_level(np.array(of_each), arriving.to_numpy(), of_model)
    return [
        Segment(name, len(own_cases[name]), shares[band] * _shares_within_bands(stays, band, name))
        for name, shares in zip(arriving.index, of_arrivals, strict=True)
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


def _shares_by_band(own: pd.DataFrame, edges: np.ndarray, of_all: np.ndarray) -> np.ndarray:
    """A life table: the share of a segment's `own` cases that ends in each band, drawn towards the shares `of_all`."""
    bands = np.arange(len(of_all))
    last_band = own["band"].to_numpy()[:, None]
    is_finished = own["is_finished"].to_numpy()[:, None]
    weights = _recency(own, edges)
    finished = (weights * (is_finished & (last_band == bands))).sum(axis=0)
    # A case that is still open has been through half of its last band, on average.
    seen_through = np.where(last_band == bands, np.where(is_finished, 1, 0.5), last_band > bands)
    at_risk = (weights * seen_through).sum(axis=0)

    reaching_of_all = np.cumsum(of_all[::-1])[::-1]
    chances_of_all = of_all / np.maximum(reaching_of_all, _TINY)
    prior_cases = np.interp(len(own), [0, _ENOUGH_CASES], [PRIOR_CASES, 1])
    chances = (finished + prior_cases * chances_of_all) / (at_risk + prior_cases)
    reaching = np.append(1, np.cumprod(1 - chances[:-1]))
    return -np.diff(reaching, append=0)


def _recency(own: pd.DataFrame, edges: np.ndarray) -> np.ndarray:
    """As cases by bands: a weight that halves with the time since the case reached the band.

    It halves as fast as in the model, unless the segment needs longer to gather enough cases.
    """
    half_life = max(constants.MEMORY_DAYS, own["days_ago"].nsmallest(_ENOUGH_CASES).max())
    days_to_reach = np.append(0, edges) / 24
    days_since = np.maximum(own["days_ago"].to_numpy()[:, None] - days_to_reach, 0)
    return 0.5 ** ((days_since - days_since.min()) / half_life)


def _shares_of_arrivals(seen: pd.DataFrame) -> pd.Series:
    """By segment, the largest first. Recent arrivals count most."""
    recency = 0.5 ** (seen["days_ago"] / constants.MEMORY_DAYS)
    lately = recency.groupby(seen["segment"]).sum()
    return (lately / lately.sum()).sort_values(ascending=False, kind="stable")


def _at_the_model_s_level(shares: np.ndarray, arriving: np.ndarray, of_model: np.ndarray) -> np.ndarray:
    """As segments by bands, the shares of all arrivals. Where the model has more in a band, so has every segment.

    This is done once. Doing it until the sums match exactly would bend a thin segment to make up for a thick one.
    """
    scaled = shares * of_model / np.maximum(arriving @ shares, _TINY)
    return arriving[:, None] * scaled / scaled.sum(axis=1, keepdims=True)


def _shares_within_bands(stays: pd.DataFrame, band: np.ndarray, segment: str) -> np.ndarray:
    """Each stay's share of its band. The segment's own cases stand for it, and the whole counts as one more."""
    is_own = (stays["segment"] == segment).to_numpy()

    def within_band(weights: np.ndarray) -> np.ndarray:
        return weights / np.maximum(np.bincount(band, weights), _TINY)[band]

    weights = stays["weight"].to_numpy()
    own_count = np.bincount(band, is_own)[band]
    return within_band(own_count * within_band(weights * is_own) + within_band(weights))
