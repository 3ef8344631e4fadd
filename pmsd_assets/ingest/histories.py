"""What a history of statuses shows beyond single rows: the order within one instant, and which statuses are final."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.ingest.status_words import meaning_of, sounds_final

# Cases that entered a status in this last share of the log's time may not have had time to leave it.
_RECENT_SHARE = 0.2
# A status is final if at most this share of the earlier cases left it again; some are reopened.
_LEAVING_SHARE = 0.2
_FEWEST_ENTRIES = 10
_FEWEST_IF_IT_SOUNDS_FINAL = 2


class _Change(NamedTuple):
    position: int
    case: int
    time: pd.Timestamp
    old: str
    new: str


def order_of_changes(case: pd.Series, time: pd.Series, new: pd.Series, old: pd.Series | None) -> np.ndarray:
    """The positions of some changes of status, with those that a case has in one instant in their true order.

    A change follows the one whose new status is its old one. Without old values, the direction of the file decides.
    All other changes keep their places.
    """
    changes = pd.DataFrame({"case": pd.factorize(case)[0], "time": time.array, "new": new.fillna("").array})
    changes.insert(2, "old", "" if old is None else old.fillna("").array)
    order = np.arange(len(changes))
    is_tied = changes.duplicated(["case", "time"], keep=False) & changes["time"].notna()
    if not is_tied.any():
        return order
    steps = changes.groupby("case")["time"].diff()
    is_newest_first = (steps < pd.Timedelta(0)).sum() > (steps > pd.Timedelta(0)).sum()
    if is_newest_first:
        changes = changes[::-1]
    affected = changes[changes["case"].isin(changes["case"][is_tied])].dropna(subset="time")
    in_time = map(_Change._make, affected.sort_values(["case", "time"], kind="stable").itertuples())
    for _, of_case in groupby(in_time, lambda change: change.case):
        status = None
        for _, at_once in groupby(of_case, lambda change: change.time):
            chain = _chained(list(at_once), status)
            positions = [change.position for change in chain]
            order[sorted(positions)] = positions
            status = chain[-1].new
    return order


def _chained(changes: list[_Change], status: str | None) -> list[_Change]:
    """The changes of one instant, each after the one that led to its old status. `status` is the one before them."""
    chain: list[_Change] = []
    while len(changes) > 1:
        reached = {change.new for change in changes}
        left = {change.old for change in changes}
        following = [change for change in changes if change.old == status]
        beginning = [change for change in changes if change.old not in reached]
        possible = following or beginning or changes
        # A detour that comes back goes before the change that leads away for good.
        chosen = next((change for change in possible if change.new in left), possible[0])
        chain.append(chosen)
        changes.remove(chosen)
        status = chosen.new
    return chain + changes


def final_statuses(changes: pd.DataFrame, settings: LogSettings) -> list[str]:
    """The statuses whose names say nothing, but which cases enter and do not leave.

    Args:
        changes: Every change of status in the log, with `case`, `activity` and `start`, ties in their order.
        settings: The study's `log` section. A status that it lists is not judged.
    """
    changes = changes.drop_duplicates().sort_values("start", kind="stable")
    is_left = changes.duplicated("case", keep="last")
    is_first = ~changes.duplicated("case")
    is_early = changes["start"] <= changes["start"].quantile(1 - _RECENT_SHARE)
    entries = is_left[is_early & ~is_first].groupby(changes["activity"]).agg(["mean", "size"])
    final = []
    for status, count in entries.loc[entries["mean"] <= _LEAVING_SHARE, "size"].items():
        needed = _FEWEST_IF_IT_SOUNDS_FINAL if sounds_final(status) else _FEWEST_ENTRIES
        if count >= needed and meaning_of(status, settings) is None:
            final.append(status)
    return final
