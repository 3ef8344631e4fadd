"""One pool's calendar, and the part of its tasks' waiting that is no queue."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.config.log import CalendarSettings
from pmsd_assets.des.model import Pool
from pmsd_assets.des.weekly import WEEK, WEEK_MINUTES, Weekly
from pmsd_assets.discovery.capacity.contention import contention
from pmsd_assets.process.calendar import work_calendar

_SLOTS = 336
_SLOT_HOURS = WEEK / _SLOTS
_LONGEST_SHIFT, _LONGEST_IDLE = 12.0, 2.0
_FULLEST = 0.9


@dataclass(frozen=True)
class Staffing:
    """`work` and `delay` have a value per task: on the clock of the pool's open hours, and at its pace."""

    pool: Pool
    work: np.ndarray
    delay: np.ndarray


def staffing(tasks: pd.DataFrame, calendar: CalendarSettings) -> Staffing:
    """`tasks` are events with `began`, `ended` and `ready` in hours from a Monday."""
    is_open = _open_minutes(tasks, calendar)
    opening = Weekly.of_slots(is_open)
    began, ended, ready = (opening.clock(tasks[column].to_numpy()) for column in ("began", "ended", "ready"))
    weeks = max(np.ptp(np.quantile(tasks["began"], [0.01, 0.99])) / 0.98 / WEEK, 1)
    starts = np.bincount((tasks["began"] % WEEK // _SLOT_HOURS).astype(int), minlength=_SLOTS).astype(float)

    def without_queue(staff: Weekly, unlimited: bool = False) -> Staffing:
        pace = _pace(starts, is_open)
        delay = pace.clock(tasks["began"].to_numpy()) - pace.clock(tasks["ready"].to_numpy())
        return Staffing(Pool(staff, pace, unlimited), ended - began, delay)

    if tasks["resource"].isna().all() or not (ended > began).any():
        return without_queue(opening, unlimited=True)
    people = tasks.groupby(tasks["began"] // 24).agg(people=("resource", "nunique"), tasks=("began", "size"))
    usual = float(np.average(people["people"], weights=people["tasks"]))
    timed = pd.DataFrame({"start": began, "end": ended, "ready": ready}).assign(
        **tasks[["activity", "is_first"]].reset_index(drop=True)
    )
    if (queues := contention(timed, usual)) is None:
        return without_queue(_on_duty(tasks, is_open, weeks))
    by_weekday = people["people"].groupby(people.index % 7).mean().reindex(range(7)).fillna(usual).to_numpy()
    staff = np.maximum(np.round(np.repeat(by_weekday, 1440) * queues.servers / usual), 1) * is_open
    effect = f"1 - {queues.speed_up:.4g} * queue / (queue + {queues.half_point:g} * staff)" if queues.speed_up else None
    return Staffing(
        Pool(Weekly.of_slots(staff), opening, service_factor=effect), queues.easy_hours, queues.joined - ready
    )


def _open_minutes(tasks: pd.DataFrame, settings: CalendarSettings) -> np.ndarray:
    calendar, is_open = work_calendar(tasks, settings), np.ones(WEEK_MINUTES)
    for row in calendar[calendar["kind"] == "recurring"].itertuples():
        is_open[row.weekday * 1440 + row.from_minute : row.weekday * 1440 + row.to_minute] = 0
    return is_open


def _pace(starts: np.ndarray, is_open: np.ndarray) -> Weekly:
    """How busy each half hour is, with a mean of 1 while open. A sparse log is drawn towards even."""
    pace = np.repeat(starts + 5, WEEK_MINUTES // _SLOTS) * is_open
    return Weekly.of_slots(pace / pace[is_open > 0].mean())


def _on_duty(tasks: pd.DataFrame, is_open: np.ndarray, weeks: float) -> Weekly:
    """Someone is on duty from their day's first task to its last, and for a usual idle spell around them."""
    named = tasks.assign(ended=np.minimum(tasks["ended"], tasks["began"] + _LONGEST_SHIFT)).dropna(subset="resource")
    days = named.assign(work=named["ended"] - named["began"]).groupby([named["began"] // 24, "resource"])
    shifts = days.agg(first=("began", "min"), last=("ended", "max"), work=("work", "sum"), tasks=("work", "size"))
    idle = (shifts["last"] - shifts["first"] - shifts["work"]).clip(lower=0).sum() / max((shifts["tasks"] - 1).sum(), 1)
    margin = min(idle, _LONGEST_IDLE)

    def mean_count(first: pd.Series, last: pd.Series) -> np.ndarray:
        edges = np.arange(first.min() // WEEK * WEEK, (last.max() // WEEK + 1) * WEEK + 0.1, _SLOT_HOURS)
        sums = [np.searchsorted(np.sort(own), edges) for own in (first, last)]
        spent = [
            n * edges - np.append(0, np.cumsum(np.sort(own)))[n] for n, own in zip(sums, (first, last), strict=True)
        ]
        return np.diff(spent[0] - spent[1]).reshape(-1, _SLOTS).sum(axis=0) / _SLOT_HOURS / weeks

    present = mean_count(shifts["first"] - margin, shifts["last"] + margin) * len(tasks) / len(named)
    busy = mean_count(tasks["began"], np.minimum(tasks["ended"], tasks["began"] + _LONGEST_SHIFT))
    staff = np.maximum.reduce([np.round(present), np.ceil(np.round(busy / _FULLEST, 6)), np.ones(_SLOTS)])
    return Weekly.of_slots(np.repeat(staff, WEEK_MINUTES // _SLOTS) * is_open)
