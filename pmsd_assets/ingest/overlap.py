"""Drops that hold the same cases: which is the newest, which rows count, and where they disagree."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.ingest import states
from pmsd_assets.ingest.clock import micros
from pmsd_assets.ingest.formats.table import FILE
from pmsd_assets.ingest.states import SAYS
from pmsd_assets.ingest.ticket_versions import counting_tickets

IDENTITY = ["case", "activity", "resource", "start", "end", "transition"]
_TASK = ["case", "activity", "start"]
_DATE_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?([0-3]\d)")
# A drop exports another again if it has this share of the other's rows from the period that both cover.
_REPEATED_SHARE = 0.5


def oldest_first(latest_times: dict[str, pd.Timestamp | None], settings: LogSettings) -> list[str]:
    """The names of the drops, the newest last. A file's own time of modification changes with every copy.

    Args:
        latest_times: For each drop's name, the latest time in its usable rows.
        settings: By default, dates in the names decide if all have one, and otherwise the latest times.
    """

    dates = {name: _DATE_IN_NAME.search(name) for name in latest_times}
    use_dates = settings.newest == "auto" and all(dates.values())

    def age(name: str) -> tuple[Any, ...]:
        date = dates[name]
        latest = latest_times[name]
        time = 0 if latest is None or settings.newest == "name" else latest.timestamp()
        return date.groups() if date and use_dates else (), time, in_natural_order(name)

    return sorted(latest_times, key=age)


def in_natural_order(name: str) -> list[Any]:
    """A key that sorts `page-2` before `page-10`."""
    # Text and digits take turns, as in ["page-", "10", ""].
    parts: list[Any] = re.split(r"(\d+)", name.casefold())
    parts[1::2] = map(int, parts[1::2])
    return parts


def has_date_in_name(name: str) -> bool:
    return bool(_DATE_IN_NAME.search(name))


def counting_rows(rows: pd.DataFrame, files: Sequence[str]) -> pd.DataFrame:
    """The parsed rows of whole cases, less those that another row repeats or replaces.

    Args:
        rows: Usable rows, in the order of the drops' names.
        files: The drops that they come from, the newest last.
    """
    rows = counting_tickets(rows, files)
    if (rows[SAYS] == states.NO_END).any():
        rows = rows.drop(_replaced_running_tasks(rows, files))
    if len(files) > 1:
        # A row that two drops share counts once; repeats within one drop are real.
        spans = rows["start"].groupby(rows[FILE]).agg(["min", "max"])
        drops_then = np.searchsorted(np.sort(micros(spans["min"])), start := micros(rows["start"]), "right")
        alike = rows[drops_then - np.searchsorted(np.sort(micros(spans["max"])), start) > 1]
        alike = alike[alike.duplicated(["start", "end"], keep=False)]
        repeat = alike.groupby([FILE, *IDENTITY], sort=False, dropna=False).cumcount()
        rows = rows.drop(alike.index[alike[IDENTITY].assign(repeat=repeat).duplicated()])
    return rows


def _replaced_running_tasks(rows: pd.DataFrame, files: Sequence[str]) -> pd.Index:
    """A running task is replaced by a later row with its case, activity and start: one with an end, or a newer one."""
    alike = rows[rows.duplicated(_TASK, keep=False)]
    is_running = alike[SAYS] == states.NO_END
    task = alike.groupby(_TASK, sort=False).ngroup()
    age = alike[FILE].map({file: age for age, file in enumerate(files)})
    in_older_drop = age < age.groupby(task).transform("max")
    # Within one drop, two people may start the same task together, and only one be done.
    worker = alike.groupby([FILE, *_TASK, "resource"], sort=False, dropna=False).ngroup()
    ended_in_its_drop = (~is_running).groupby(worker).transform("any")
    return alike.index[is_running & (in_older_drop | ended_in_its_drop)]


def disputed_rows(older: pd.DataFrame, newer: pd.DataFrame) -> pd.DataFrame:
    """The events of an older drop that a newer one has otherwise, or should have and has not.

    Args:
        older: Its usable rows that start within the newer drop's period.
        newer: Likewise, the other way round.
    """
    older = older[older[SAYS] < states.TICKET_OPEN]

    def is_in(rows: pd.DataFrame, others: pd.DataFrame, columns: list[str]) -> pd.Series:
        hashes = (pd.util.hash_pandas_object(table[columns], index=False) for table in (rows, others))
        return next(hashes).isin(next(hashes))

    is_repeated = is_in(older, newer, IDENTITY)
    has_its_task = is_in(older, newer, [*_TASK, "transition"])
    is_settled = is_repeated | (has_its_task & (older[SAYS] == states.NO_END))
    exports_again = is_settled.mean() >= _REPEATED_SHARE
    # A drop may begin or end amid rows that share a time.
    first = newer["start"].min()
    last = newer["start"].max()
    is_inside = older["start"].between(first, last, inclusive="neither")
    return older[~is_settled & (has_its_task | (exports_again & is_inside))]


def dispute_warning(disputes: list[dict[str, Any]]) -> str:
    """`disputes` hold, per pair of drops, the number of `rows` and the first of them."""
    first = disputes[0]
    count = sum(dispute["rows"] for dispute in disputes)
    example = f"{first['file']}, line {first['line']} ({first['activity']!r} of case {first['case']!r})"
    return (
        f"The drops disagree on {count:,} {'row' if count == 1 else 'rows'}, such as {example}, which {first['newer']} "
        "has changed or lacks. Every version is kept. If each drop is a full export, set log.snapshots to true."
    )
