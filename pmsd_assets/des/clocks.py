"""Which clock a pool's work and delays run on. Opening hours count only where the log shows them to hold work up."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pmsd_assets.des.event_model import Pool
from pmsd_assets.des.weekly import SLOTS, WEEK_MINUTES, Spans, Weekly, slot_of
from pmsd_assets.discovery.capacity.contention import FEWEST_TASKS

# Each half hour counts as if it had this many tasks more, which draws a sparse log's pace towards even.
_EVEN_PACE = 5
# Tasks pause if at least this share of the time that pausing would add to them is in the log.
_LEAST_PAUSED = 2 / 3
# A calendar is kept if it changes the mean time in process by at most this share.
_MOST_DISTORTION = 0.07
# That is tried on about this many cases, and on each one's first tasks.
_TRIED_CASES, _TRIED_TASKS = 3000, 30


def opening_hours(calendar: pd.DataFrame, holidays: Spans) -> Weekly:
    """1 while the table of `work_calendar` has the process open, and else 0."""
    is_open = np.ones(WEEK_MINUTES)
    for row in calendar[calendar["kind"] == "recurring"].itertuples():
        is_open[row.weekday * 1440 + row.from_minute : row.weekday * 1440 + row.to_minute] = 0
    return replace(Weekly.of_slots(is_open), closed=holidays)


def pace_of(began: np.ndarray, opening: Weekly) -> Weekly:
    """How busy each half hour is, with a mean of 1 while open."""
    starts = np.bincount(slot_of(began), minlength=SLOTS) + _EVEN_PACE
    pace = np.repeat(starts, WEEK_MINUTES // SLOTS) * opening.minutes
    return replace(Weekly.of_slots(pace / pace[pace > 0].mean()), closed=opening.closed)


def pauses_when_closed(began: np.ndarray, ended: np.ndarray, opening: Weekly) -> bool:
    """Whether tasks rest while the pool is closed. If not, people finish what they have begun."""
    work = opening.clock(ended) - opening.clock(began)
    closed = ended - began - work
    # Closed for longer than a task might run over.
    if (closed > 1).sum() < FEWEST_TASKS:
        return False
    shuffled = np.random.default_rng(0).permutation(work)
    return bool(closed.sum() >= _LEAST_PAUSED * (opening.reached(began, shuffled) - began - shuffled).sum())


def calendars_distort(events: pd.DataFrame, pools: Mapping[str, Pool]) -> bool:
    """Whether cases take longer or shorter on the pools' calendars than they did.

    A sparse log has hours without work by chance. Cases that were all done in a day would wait there overnight.
    To see that, the real cases are run without queues, with their work and waits shuffled within each activity.

    Args:
        events: Ordered by case and start, with `pool`, `began`, `ended`, `ready`, `work` and `is_first`.
        pools: With their calendars.
    """
    case, position = pd.factorize(events["case"])[0], events.groupby("case").cumcount().to_numpy()
    tried = np.resize(np.random.default_rng(0).permutation(case.max() + 1), _TRIED_CASES)
    firsts, sizes = np.flatnonzero(position == 0)[tried], np.minimum(np.bincount(case)[tried], _TRIED_TASKS)
    steps = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    rows = events.iloc[np.repeat(firsts, sizes) + steps].reset_index(drop=True)
    wait, random = np.zeros(len(rows)), np.random.default_rng(0)
    for name, own in rows.groupby("pool").indices.items():
        wait[own] = np.diff(pools[name].pace.clock(rows[["ready", "began"]].to_numpy()[own])).ravel()
    work, pool = rows["work"].to_numpy(copy=True), rows["pool"].to_numpy()
    for own in rows.groupby(["activity", "is_first"]).indices.values():
        wait[own], work[own] = random.permutation(wait[own]), random.permutation(work[own])
    arrived = events["began"].to_numpy()[firsts]
    now, number = arrived.copy(), np.repeat(np.arange(len(tried)), sizes)
    for (_, name), own in pd.Series(steps).groupby([steps, pool]).indices.items():
        ready = pools[name].pace.reached(now[number[own]], wait[own])
        opening = pools[name].opening
        began = opening.reached(ready, np.full(len(own), 1e-6))
        now[number[own]] = opening.reached(began, work[own]) if pools[name].pauses else began + work[own]
    real = (rows["ended"] - rows["ready"]).sum()
    return bool(abs((now - arrived).sum() - real) > _MOST_DISTORTION * real > 0)
