"""A desk of which the log has no durations, as one pool with one queue. Its clock runs while the team is at work."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmsd_assets.discovery.capacity.case_queue import case_queue
from pmsd_assets.discovery.capacity.pools import Pool, recent_steps, shift_profile
from pmsd_assets.ingest.clock import HOUR, micros, times_of
from pmsd_assets.process.calendar import WorkClock
from pmsd_assets.sdlog.catalogue import AT_WORK
from pmsd_assets.sdlog.head_counts import head_count_among

# The team works on the weekdays, and at the hours of the day, that have this share of an average one's closings.
_LEAST_CLOSINGS = 0.15
_HOURS_A_WEEK = 168
# The clock creeps on by this much an hour while nobody works, so that a night's tickets keep their order.
_CREEP = 1e-5


def as_one_queue(pool: Pool, cases: pd.DataFrame, steps: pd.DataFrame, ends: np.ndarray, clock: WorkClock) -> Pool:
    """The pool with its utilisation, if the cases' stays show a queue; else as it is.

    Args:
        pool: The only pool.
        cases: The `case_table` of those that were open in the steps.
        steps: The rows of the table that the pools are measured on.
        ends: When each of them ends, in microseconds.
        clock: The calendar's. Tickets may come round the clock, so it can have more hours than the team works.
    """
    if not cases["finished"].any():
        return pool
    starts = micros(steps["step_start"])
    moments = np.append(np.arange(starts[0], ends[-1], HOUR), ends[-1])
    is_worked = _is_worked(times_of(moments[:-1], cases["end"].dt.tz), cases.loc[cases["finished"], "end"])
    worked = np.diff(clock.hours(moments)) * is_worked
    # An hour in which half the team was there counts as half an hour.
    step_of_hour = np.searchsorted(starts, moments[:-1], "right") - 1
    team_hours = np.append(0, np.cumsum(worked * _share_of_the_team(steps)[step_of_hour] + _CREEP))

    cases = cases.sort_values("start", kind="stable")
    before_the_steps = np.minimum(micros(cases["start"]) - starts[0], 0) / HOUR * worked.mean()
    came = before_the_steps + np.interp(micros(cases["start"]), moments, team_hours)
    left = np.where(cases["finished"], np.interp(micros(cases["end"]), moments, team_hours), np.inf)
    queue = case_queue(came, left - came, week_ends=team_hours[::_HOURS_A_WEEK])
    if queue is None:
        return pool

    worked_so_far = np.append(0, np.cumsum(worked))
    worked_by_step = np.interp(ends, moments, worked_so_far) - np.interp(starts, moments, worked_so_far)
    hours_of_work = min(np.nan_to_num(pool.staff / queue.capacity), queue.rest)
    return replace(
        pool,
        utilisation=pool.arrivals / (queue.capacity * worked_by_step.mean()),
        utilisation_error=queue.error,
        hours_per_case=hours_of_work * pool.step_hours / worked_by_step.mean(),
        visiting_share=1.0,
        queue=queue.wait * np.sum(came >= 0) / team_hours[-1],
        variability=1.0,
        shifts=shift_profile(worked_by_step, steps["calendar_slot"].to_numpy()),
    )


def _is_worked(hours: pd.DatetimeIndex, closings: pd.Series) -> np.ndarray:
    """For each hour, whether cases are usually closed on its weekday, and at its time of day."""

    def is_usual(of_closings: pd.Series, kinds: int) -> np.ndarray:
        counts = np.bincount(of_closings, minlength=kinds)
        return counts >= _LEAST_CLOSINGS * counts.mean()

    return is_usual(closings.dt.day_of_week, 7)[hours.day_of_week] & is_usual(closings.dt.hour, 24)[hours.hour]


def _share_of_the_team(steps: pd.DataFrame) -> np.ndarray:
    """In each step, the people who were there over those of a recent step; 1 where that is unknown."""
    counted = head_count_among(steps.columns) or AT_WORK
    if counted not in steps:
        return np.ones(len(steps))
    usual = recent_steps(steps)[counted].mean()
    return (steps[counted] / (usual or np.nan)).fillna(1).to_numpy()
