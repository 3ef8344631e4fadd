"""When today's open cases finish. The ageing chain gives the chance by age; stage and segment shift its odds."""

from datetime import datetime, time

import numpy as np
import pandas as pd

from pmsd_assets.errors import InputError
from pmsd_assets.forecast.bands import normal_half_width
from pmsd_assets.forecast.finish_chances import FinishChances
from pmsd_assets.forecast.future import Future, last_day_before
from pmsd_assets.whatif.cases.records import CaseRecords

# The first of these by which less than this share of the open cases finishes.
_USUAL_DUES, _ALL = ("4w", "2w", "1w", "2d", "1d"), 0.995
# Odds are learnt from the cases that were open on so many past days, half the time that they get to finish apart.
_PAST_DAYS = 8
# A shift is drawn towards none as if this much evidence spoke against it, in units of a case's variance.
_PRIOR_EVIDENCE = 8.0
_FITTING_ROUNDS, _LARGEST_MOVE = 12, 1.0
# No chance is taken to be nearer to 0 or 1, so that its odds are finite.
_SUREST = 1e-9
_MOST_AGES = 400
_OPEN_COLUMNS = ["case", "arrived", "age_days", "age_steps", "stage", "segment", "odds_factor"]


def groups_still_open(chain: FinishChances, groups: pd.DataFrame) -> np.ndarray:
    """`still_open` for `grouped` cases."""
    return chain.still_open(groups["age_steps"].to_numpy(int), groups["odds_factor"].to_numpy(float))


def after(still_open: np.ndarray, steps: np.ndarray | float) -> np.ndarray:
    """The columns of `still_open` after so many steps, which may be fractions. Past the last, its pace goes on."""
    last = still_open.shape[1] - 1
    inside = np.minimum(steps, last)
    before = np.minimum(np.floor(inside).astype(int), last - 1)
    value = still_open[:, before] + (inside - before) * (still_open[:, before + 1] - still_open[:, before])
    if np.all(steps <= last):
        return value
    late_pace = still_open[:, last] / np.maximum(still_open[:, last // 2], _SUREST)
    return value * np.power.outer(late_pace, (steps - inside) / (last - last // 2))


def due_moment(due: datetime | str | None, cases: pd.DataFrame, chain: FinishChances, future: Future) -> pd.Timestamp:
    """When the open cases are due. A date counts to its end. By default it is a time that leaves some in doubt."""
    if due is None:
        moments = [min(max(future.moment(time), future.ends[0]), future.ends[-1]) for time in _USUAL_DUES]
        shares = (_chance_by_age(chain, cases, future.steps_before(moment)).sum() for moment in moments)
        return next((m for m, done in zip(moments, shares, strict=True) if done <= _ALL * len(cases)), moments[-1])
    is_date = isinstance(due, datetime) and due.time() == time()
    moment = future.moment(due + pd.Timedelta(days=1) if is_date else due)
    if not future.today < moment <= future.ends[-1] + pd.Timedelta(weeks=1):
        period = f"{future.today:%Y-%m-%d} to {future.day_of(-1):%Y-%m-%d}"
        cause = f"{last_day_before(moment):%Y-%m-%d} lies outside the forecast, which runs from {period}"
        raise InputError("questions.due", cause, "Choose a day in it, or lengthen whatif.horizon.")
    return moment


def open_cases_of(
    records: CaseRecords, chain: FinishChances, future: Future, due: datetime | str | None, band: float
) -> tuple[pd.DataFrame, pd.Timestamp]:
    """Today's open cases `with_chances`, the oldest first; and their `due_moment`."""
    cases = _with_odds(records, chain, future)
    moment = due_moment(due, cases, chain, future)
    return with_chances(cases, chain, future, moment, band), moment


def _with_odds(records: CaseRecords, chain: FinishChances, future: Future) -> pd.DataFrame:
    """Today's open cases. `odds_factor` is what their stage and segment do to the odds of their age.

    They are learnt for the time in which half of the cases finish, or for four weeks if that is shorter. They
    only share the finishes out: by then, as many finish as the chain says.
    """
    cases = records.open_today()
    ages, counts = np.unique(cases["age_steps"], return_counts=True)
    half_done = (counts @ chain.still_open(ages) > len(cases) / 2).sum()
    span = min(future.steps_before(future.moment(_USUAL_DUES[0])), half_done)
    groups = [name for name in ("stage", "segment") if cases[name].nunique() > 1]
    shift = np.zeros(len(cases))
    if groups and len(past := _past_outcomes(records, chain, max(1, round(span)))):
        for name, shifts in _fitted_shifts(past, groups).items():
            shift += cases[name].map(shifts).astype(float).fillna(0).to_numpy()
        by_age = _chance_by_age(chain, cases, span)
        for _ in range(_FITTING_ROUNDS):
            chance = _shifted(by_age, shift)
            move = (by_age.sum() - chance.sum()) / ((chance * (1 - chance)).sum() + _SUREST)
            shift += np.clip(move, -_LARGEST_MOVE, _LARGEST_MOVE)
    return cases.assign(odds_factor=np.exp(shift))[_OPEN_COLUMNS].reset_index(drop=True)


def _past_outcomes(records: CaseRecords, chain: FinishChances, span: int) -> pd.DataFrame:
    """The cases that were open on some past `day`s, with their `chance` by age, and whether they `finished` in time."""
    today = len(records.ends)
    days = [day for day in today - span - max(1, span // 2) * np.arange(_PAST_DAYS) if day > records.since]
    if not days:
        return pd.DataFrame()
    past = pd.concat([records.open_at(int(day)).assign(day=day) for day in days], ignore_index=True)
    return past.assign(chance=_chance_by_age(chain, past, span), finished=past["left"] < past["day"] + span)


def _fitted_shifts(past: pd.DataFrame, groups: list[str]) -> dict[str, pd.Series]:
    """A logistic regression by Newton steps, one column at a time. Each day has a shift too, which is not kept."""
    codes = {name: pd.factorize(past[name]) for name in ("day", *groups)}
    shifts = {name: np.zeros(len(values)) for name, (_, values) in codes.items()}
    by_age, finished, total = past["chance"].to_numpy(), past["finished"].to_numpy(), np.zeros(len(past))
    for _ in range(_FITTING_ROUNDS):
        for name, (code, _values) in codes.items():
            chance = _shifted(by_age, total)
            missed, variance = np.bincount(code, finished - chance), np.bincount(code, chance * (1 - chance))
            move = (missed - _PRIOR_EVIDENCE * shifts[name]) / (variance + _PRIOR_EVIDENCE)
            move = move.clip(-_LARGEST_MOVE, _LARGEST_MOVE)
            shifts[name], total = shifts[name] + move, total + move[code]
    return {name: pd.Series(shifts[name], codes[name][1]) for name in groups}


def _chance_by_age(chain: FinishChances, cases: pd.DataFrame, steps: float) -> np.ndarray:
    ages, row = np.unique(cases["age_steps"], return_inverse=True)
    return np.clip(1 - after(chain.still_open(ages), steps), _SUREST, 1 - _SUREST)[row]


def _shifted(chance: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    return chance / (chance + (1 - chance) * np.exp(-log_odds))


def grouped(cases: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Open cases that are next to each other by age, and alike in segment and odds, are followed together.

    Returns:
        The groups, the oldest first, with their number of `cases`; and each case's group.
    """
    age = cases["age_steps"].rank(method="dense", ascending=False)
    age = np.ceil(age / max(cases["age_steps"].nunique() / _MOST_AGES, 1))
    group = cases.groupby([age, "segment", "odds_factor"], dropna=False).ngroup().to_numpy()
    columns = {name: (name, "first") for name in ("age_steps", "segment", "odds_factor")}
    return cases.groupby(group).agg(cases=("case", "size"), **columns), group


def with_chances(
    cases: pd.DataFrame,
    chain: FinishChances,
    future: Future,
    due: pd.Timestamp,
    band: float,
    still: np.ndarray | None = None,
) -> pd.DataFrame:
    """The open cases with each one's `chance` to finish by the day `due`, its range, and its `likely_day`.

    Args:
        cases: The open cases.
        chain: The model's chances.
        future: The steps of the horizon.
        due: The moment before which they are to finish.
        band: The share that the range holds.
        still: For the `grouped` cases, a scenario's chances to be open still; by default the chain's own.
    """
    groups, group = grouped(cases)
    still = groups_still_open(chain, groups) if still is None else still
    is_open, error = after(still, future.steps_before(due))[group], np.exp(normal_half_width(band) * chain.pace_error)
    days = pd.DatetimeIndex([*map(future.day_of, range(len(future))), pd.NaT]).as_unit("us")
    chances = {"chance": 1 - is_open, "lower": 1 - is_open ** (1 / error), "upper": 1 - is_open**error}
    likely_day = days[(still[:, 1:] > 0.5).sum(axis=1)[group]]
    return cases[_OPEN_COLUMNS].assign(due=last_day_before(due).as_unit("us"), **chances, likely_day=likely_day)
