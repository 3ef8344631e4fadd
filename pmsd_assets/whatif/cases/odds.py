"""What a case's stage, its segment and its other columns do to the odds of its age.

Say that urgent tickets finished more often than others of the same age. Each open urgent ticket then gets a factor
above 1 on its odds. The factors only share the finishes out: in all, as many finish as the ageing chain says.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmsd_assets.forecast.finish_chances import FinishChances
from pmsd_assets.whatif.cases.case_records import CaseRecords, OpenCases
from pmsd_assets.whatif.cases.log_odds import Groups, Shifts, shifted, with_the_total
from pmsd_assets.whatif.cases.traits import traits

# Odds are learnt from the cases that were open on so many past days, half the time that they get to finish apart.
PAST_DAYS = 8
# A column is tried on the latest two days. It is fitted on those from the fourth, whose outcomes were known by then.
_TRIAL_DAYS = 2
_FIRST_FITTING_DAY = 3
# It must lower their summed squared error by this many standard errors.
_LEAST_LEAD = 1.0
_MOST_KEPT_COLUMNS = 4
# If a column makes today's open cases look this much slower than those of the past, it is filled in as cases end.
_HINDSIGHT = 0.85
# Shifts are rounded to this where columns are kept, so that alike cases can still be followed together.
_FINEST_SHIFT = 0.05
# Each day's shift only takes up that day's own pace. The dot keeps these three apart from the columns' names.
_DAY = ".day"
_STAGE = ".stage"
_SEGMENT = ".segment"


class Odds(NamedTuple):
    """The `factors` for each of today's open cases, and the `columns` that they use besides stage and segment."""

    factors: np.ndarray
    columns: list[str]


@dataclass(frozen=True)
class _Outcomes:
    """The cases that were open on some past days. Each array has an entry per case and day.

    Attributes:
        cases: What they were like then.
        days: The number of that day, the latest being 0.
        by_age: Its chance to finish in time, by its age alone.
        finished: Whether it did.
    """

    cases: OpenCases
    days: np.ndarray
    by_age: np.ndarray
    finished: np.ndarray

    def shifts(self, groups: Groups, among: np.ndarray | slice = slice(None)) -> Shifts:
        return Shifts.fitted(_taken({_DAY: self.days} | groups, among), self.by_age[among], self.finished[among])


def odds_of(records: CaseRecords, today: OpenCases, chain: FinishChances, longest_steps: float) -> Odds:
    """Learn the odds from past days, and apply them to today's open cases.

    Args:
        records: The cases to learn from.
        today: Those that are open.
        chain: The chances by age.
        longest_steps: The factors are learnt for the time in which half of the cases finish, or for this if shorter.
    """
    ages, counts = np.unique(today.age_steps, return_counts=True)
    steps_until_half_are_done = (counts @ chain.still_open(ages) > counts.sum() / 2).sum()
    span = min(longest_steps, steps_until_half_are_done)
    past = _past_outcomes(records, chain, max(1, round(span))) if len(today.rows) > 1 else None
    if past is None:
        return Odds(np.ones(len(today.rows)), [])

    by_age = chain.chance_within(today.age_steps, span)
    now = {_STAGE: today.stages, _SEGMENT: today.segments}
    then = {_STAGE: past.cases.stages, _SEGMENT: past.cases.segments}
    then = {kind: groups for kind, groups in then.items() if np.ptp(now[kind])}
    candidates = {}
    for name, by_event in traits(records):
        now[name] = by_event[today.latest_events]
        of_the_past = by_event[past.cases.latest_events]
        if np.ptp(now[name]) and not _has_hindsight(past, of_the_past, now[name], by_age):
            candidates[name] = of_the_past
    columns = _better_in_trials(past, then, candidates)
    then |= {name: candidates[name] for name in columns}
    if not then:
        return Odds(np.ones(len(today.rows)), [])

    log_odds = past.shifts(then).of({kind: now[kind] for kind in then})
    if columns:
        log_odds = np.round(log_odds / _FINEST_SHIFT) * _FINEST_SHIFT
    return Odds(np.exp(with_the_total(log_odds, by_age, by_age.sum())), columns)


def _past_outcomes(records: CaseRecords, chain: FinishChances, span: int) -> _Outcomes | None:
    """None if the log is too short to have any."""
    latest = len(records.ends) - span
    steps = latest - max(1, span // 2) * np.arange(PAST_DAYS)
    steps = steps[steps > records.since]
    if not len(steps):
        return None
    cases, days = records.open_at_each(steps)
    if not len(days):
        return None
    left = records.cases["left"].to_numpy()[cases.rows]
    return _Outcomes(cases, days, chain.chance_within(cases.age_steps, span), left < steps[days] + span)


def _has_hindsight(past: _Outcomes, then: np.ndarray, now: np.ndarray, by_age: np.ndarray) -> bool:
    """Whether a column seems to be filled in as cases end.

    A table of tickets shows the past ones with their final values. If only those that finished have an assignee, the
    column foretells the past perfectly, and says that none of today's will finish.
    """
    shifts = past.shifts({"column": then})

    def pace(groups: np.ndarray, chances: np.ndarray) -> float:
        return float(shifted(chances, shifts.of({"column": groups})).sum() / chances.sum())

    return pace(now, by_age) < _HINDSIGHT * pace(then, past.by_age)


def _better_in_trials(past: _Outcomes, given: Groups, candidates: Groups) -> list[str]:
    """The candidates that improve the chances of days that they were not fitted on. The best is added first."""
    is_tried = past.days < _TRIAL_DAYS
    is_fitted = past.days >= _FIRST_FITTING_DAY
    if not (candidates and is_tried.any() and is_fitted.any()):
        return []
    by_age = past.by_age[is_tried]
    finished = past.finished[is_tried]

    def errors(groups: Groups) -> np.ndarray:
        log_odds = np.zeros(len(by_age))
        if groups:
            log_odds = past.shifts(groups, is_fitted).of(_taken(groups, is_tried))
        # Only the sharing out is on trial, so the total is set right.
        return (shifted(by_age, with_the_total(log_odds, by_age, finished.sum())) - finished) ** 2

    alone = {name: errors(given | {name: groups}).sum() for name, groups in candidates.items()}
    kept: Groups = {}
    so_far = errors(given)
    for name in sorted(alone, key=alone.__getitem__)[:_MOST_KEPT_COLUMNS]:
        with_it = errors(given | kept | {name: candidates[name]})
        gains = so_far - with_it
        if gains.sum() > _LEAST_LEAD * gains.std() * np.sqrt(len(gains)):
            kept[name] = candidates[name]
            so_far = with_it
    return list(kept)


def _taken(groups: Groups, among: np.ndarray | slice) -> Groups:
    return {kind: numbers[among] for kind, numbers in groups.items()}
