"""Cohorts: the cases of a stock, counted by the step in which they enter it and the step in which they leave."""

from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.config.variables import Level
from pmsd_assets.config.window import Window
from pmsd_assets.frames import typed_table
from pmsd_assets.ingest.clock import micros
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.catalogue import STOCK, scope_name
from pmsd_assets.sdlog.levels import parts_of
from pmsd_assets.sdlog.sums import visit_counts
from pmsd_assets.sdlog.variable_table import edges_of_table

_CASES_AT_ONCE = 1_000_000
# In place of a step or a stock, for cases that are still there. `take` turns it into null.
_NONE = -1


def cohort_table(table: pd.DataFrame, clean: Log | None, window: Window, study: Study) -> pd.DataFrame:
    """Count cases by stock, the step in which they enter it, the step in which they leave, and where to.

    Args:
        table: The model table or the forecast table.
        clean: The clean log. Without it, the result has no rows.
        window: The length of a step.
        study: The parts of its `model.level` have stocks, besides the whole process.

    Returns:
        `stock`, `from_outside`, `entered`, `left`, `next_stock` and `cases`. `entered` and `left` are starts of
        the table's steps. `left` is null if the cases are still there after the last step; `next_stock` is
        null then, too, and if they finish.
    """
    edges = edges_of_table(table, window)
    starts = pd.DatetimeIndex(table["step_start"])
    if clean is None:
        types = {"stock": "str", "from_outside": "bool", "entered": starts.dtype, "left": starts.dtype}
        return typed_table([], types | {"next_stock": "str", "cases": "int64"})
    ends = micros(edges)[edges.searchsorted(starts) + 1]
    of_the_process = _of_the_process(clean.cases, starts, ends)
    level = study.model.level
    if level == "process":
        return of_the_process

    count = partial(visit_counts, origin=edges[0], window=window, parts=parts_of(clean, level, study))
    (visits,) = clean.summaries(count)
    # A step that the table leaves out belongs to the next that it has.
    row_of_step = np.append(np.searchsorted(ends, micros(edges[:-1]), "right"), len(ends))
    visits = visits.assign(
        entry=row_of_step.take(visits["entry"], mode="clip"),
        exit=row_of_step.take(visits["exit"], mode="clip"),
    )
    return pd.concat([of_the_process, _of_parts(visits, level, starts)], ignore_index=True)


def _of_the_process(cases: pd.DataFrame, starts: pd.DatetimeIndex, ends: np.ndarray) -> pd.DataFrame:
    """The cohorts of the whole process. `ends` are those of the steps, in microseconds."""
    arrivals = micros(cases["start"])
    departures = np.where(cases["finished"], micros(cases["end"]), ends[-1])
    # Each pair of steps gets one number, so that counting is quick.
    width = len(ends) + 1
    pairs = []
    counts = []
    for first in range(0, len(cases), _CASES_AT_ONCE):
        some = slice(first, first + _CASES_AT_ONCE)
        entered = np.searchsorted(ends, arrivals[some], "right")
        left = np.searchsorted(ends, departures[some], "right")
        left[left == len(ends)] = _NONE
        # Shifted so that `_NONE` becomes 0.
        numbers = entered * width + left - _NONE
        own_pairs, own_counts = np.unique(numbers[entered < len(ends)], return_counts=True)
        pairs.append(own_pairs)
        counts.append(own_counts)
    distinct, cohort = np.unique(np.concatenate(pairs), return_inverse=True)
    entered, left = np.divmod(distinct, width)
    columns = {
        "stock": pd.array([STOCK], dtype="str").repeat(len(distinct)),
        "from_outside": True,
        "entered": starts[entered],
        "left": starts.take(left + _NONE, allow_fill=True, fill_value=pd.NaT),
        "next_stock": pd.array([None], dtype="str").repeat(len(distinct)),
        "cases": np.bincount(cohort, np.concatenate(counts)).astype("int64"),
    }
    return pd.DataFrame(columns)


def _of_parts(visits: pd.DataFrame, level: Level, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """From the `visit_counts`, whose `entry` and `exit` are rows of the table."""
    names = pd.Index(visits["part"].unique()).sort_values()
    is_still_there = ~visits["left"] | (visits["exit"] == len(starts))
    numbered = visits.assign(
        part=names.get_indexer(visits["part"]),
        left=visits["exit"].mask(is_still_there, _NONE),
        to=np.where(is_still_there, _NONE, names.get_indexer(visits["next_part"])),
    )
    seen = numbered[numbered["entry"] < len(starts)]
    counts = seen.groupby(["part", "from_outside", "entry", "left", "to"], as_index=False)["cases"].sum()
    stocks = pd.array([STOCK + scope_name(level, name) for name in names], dtype="str")
    columns = {
        "stock": stocks.take(counts["part"]),
        "from_outside": counts["from_outside"],
        "entered": starts[counts["entry"]],
        "left": starts.take(counts["left"], allow_fill=True, fill_value=pd.NaT),
        "next_stock": stocks.take(counts["to"], allow_fill=True),
        "cases": counts["cases"],
    }
    return pd.DataFrame(columns)
