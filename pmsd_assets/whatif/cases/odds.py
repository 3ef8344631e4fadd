"""What a case's stage and segment do to the odds of its age.

Say that urgent tickets finished more often than others of the same age. Each open urgent ticket then gets a factor
above 1 on its odds. The factors only share the finishes out: in all, as many finish as the ageing chain says.
"""

from dataclasses import dataclass

import numpy as np

from pmsd_assets.forecast.finish_chances import FinishChances
from pmsd_assets.whatif.cases.case_records import CaseRecords, OpenCases

# Odds are learnt from the cases that were open on so many past days, half the time that they get to finish apart.
_PAST_DAYS = 8
# A shift is drawn towards none as if this much evidence spoke against it, in units of a case's variance.
_PRIOR_EVIDENCE = 8.0
_FITTING_ROUNDS = 12
# Of the logarithm of the odds, in one round.
_LARGEST_MOVE = 1.0
# Keeps a divisor above 0.
_TINY = 1e-9


@dataclass(frozen=True)
class _Outcomes:
    """The cases that were open on some past days. Each array has an entry per case and day.

    Attributes:
        groups: By kind (day, stage or segment), the number of the group that the case was in.
        by_age: Its chance to finish in time, by its age alone.
        finished: Whether it did.
    """

    groups: dict[str, np.ndarray]
    by_age: np.ndarray
    finished: np.ndarray


def odds_factors(records: CaseRecords, today: OpenCases, chain: FinishChances, longest_steps: float) -> np.ndarray:
    """A factor for each of today's open cases.

    Args:
        records: The cases to learn from.
        today: Those that are open.
        chain: The chances by age.
        longest_steps: The factors are learnt for the time in which half of the cases finish, or for this if shorter.
    """
    ages, counts = np.unique(today.age_steps, return_counts=True)
    steps_until_half_are_done = (counts @ chain.still_open(ages) > counts.sum() / 2).sum()
    span = min(longest_steps, steps_until_half_are_done)
    groups = {"stage": today.stages, "segment": today.segments}
    kinds = [kind for kind, numbers in groups.items() if len(np.unique(numbers)) > 1]
    past = _past_outcomes(records, chain, max(1, round(span))) if kinds else None
    if past is None:
        return np.ones(len(today.rows))

    sizes = {kind: max(groups[kind].max(), past.groups[kind].max(initial=0)) + 1 for kind in kinds}
    shifts = _fitted_shifts(past, {"day": _PAST_DAYS} | sizes)
    # Each day's shift only takes up that day's own pace, and is not kept.
    log_odds = np.sum([shifts[kind][groups[kind]] for kind in kinds], axis=0)
    return np.exp(_with_the_same_total(log_odds, chain.chance_within(today.age_steps, span)))


def _past_outcomes(records: CaseRecords, chain: FinishChances, span: int) -> _Outcomes | None:
    """None if the log is too short to have any."""
    latest = len(records.ends) - span
    days = [day for day in latest - max(1, span // 2) * np.arange(_PAST_DAYS) if day > records.since]
    if not days:
        return None
    by_day = [records.open_at(int(day)) for day in days]
    day_numbers = np.repeat(np.arange(len(days)), [len(cases.rows) for cases in by_day])
    groups = {
        "day": day_numbers,
        "stage": np.concatenate([cases.stages for cases in by_day]),
        "segment": np.concatenate([cases.segments for cases in by_day]),
    }
    ages = np.concatenate([cases.age_steps for cases in by_day])
    left = records.cases["left"].to_numpy()[np.concatenate([cases.rows for cases in by_day])]
    return _Outcomes(groups, chain.chance_within(ages, span), left < np.array(days)[day_numbers] + span)


def _fitted_shifts(past: _Outcomes, sizes: dict[str, int]) -> dict[str, np.ndarray]:
    """By kind, each group's shift of the logarithm of the odds: a logistic regression with a ridge penalty.

    It takes Newton steps, one kind at a time. statsmodels would need longer to load than a whole question takes.
    """
    shifts = {kind: np.zeros(size) for kind, size in sizes.items()}
    log_odds = np.zeros(len(past.by_age))
    for _ in range(_FITTING_ROUNDS):
        for kind, size in sizes.items():
            group = past.groups[kind]
            chance = _shifted(past.by_age, log_odds)
            missed = np.bincount(group, past.finished - chance, size)
            variance = np.bincount(group, chance * (1 - chance), size)
            move = (missed - _PRIOR_EVIDENCE * shifts[kind]) / (variance + _PRIOR_EVIDENCE)
            move = move.clip(-_LARGEST_MOVE, _LARGEST_MOVE)
            shifts[kind] += move
            log_odds += move[group]
    return shifts


def _with_the_same_total(log_odds: np.ndarray, by_age: np.ndarray) -> np.ndarray:
    """All moved alike, until as many cases finish as by their ages alone."""
    for _ in range(_FITTING_ROUNDS):
        chance = _shifted(by_age, log_odds)
        variance = (chance * (1 - chance)).sum()
        move = (by_age.sum() - chance.sum()) / (variance + _TINY)
        log_odds = log_odds + np.clip(move, -_LARGEST_MOVE, _LARGEST_MOVE)
    return log_odds


def _shifted(chance: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    return chance / (chance + (1 - chance) * np.exp(-log_odds))
