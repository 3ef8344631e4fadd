"""When today's open cases finish. The ageing chain gives the chance by age; stage and segment shift its odds."""

from datetime import datetime, time

import numpy as np
import pandas as pd

from pmsd_assets.errors import InputError
from pmsd_assets.forecast.bands import normal_half_width
from pmsd_assets.forecast.finish_chances import FinishChances, after
from pmsd_assets.forecast.future import Future, last_day_before
from pmsd_assets.whatif.cases.case_records import CaseRecords
from pmsd_assets.whatif.cases.odds import odds_factors

# The first of these by which less than this share of the open cases finishes.
_USUAL_DUES = ("4w", "2w", "1w", "2d", "1d")
_NEARLY_ALL = 0.995
# With more distinct ages, neighbours are followed together.
_MOST_AGES = 400
_OPEN_COLUMNS = ["case", "arrived", "age_days", "age_steps", "stage", "segment", "odds_factor"]


def open_cases_of(
    records: CaseRecords, chain: FinishChances, future: Future, due: datetime | str | None, band: float
) -> tuple[pd.DataFrame, pd.Timestamp]:
    """Today's open cases `with_chances`, the oldest first; and their `due_moment`.

    Args:
        records: The cases that the log has today.
        chain: The model's chances.
        future: The steps of the horizon.
        due: A date, or a time from today such as `2w`; None to have one chosen.
        band: The share that a range holds.
    """
    today = records.open_today()
    usual_steps = future.steps_before(future.moment(_USUAL_DUES[0]))
    cases = records.described(today).assign(odds_factor=odds_factors(records, today, chain, usual_steps))
    moment = due_moment(due, cases, chain, future)
    return with_chances(cases, chain, future, moment, band), moment


def due_moment(due: datetime | str | None, cases: pd.DataFrame, chain: FinishChances, future: Future) -> pd.Timestamp:
    """When the open cases are due. A date counts to its end. By default it is a time that leaves some in doubt."""
    if due is None:
        return _usual_due(cases["age_steps"].to_numpy(), chain, future)
    if isinstance(due, datetime) and due.time() == time():
        due += pd.Timedelta(days=1)
    moment = future.moment(due)
    if not future.today < moment <= future.ends[-1] + pd.Timedelta(weeks=1):
        period = f"{future.today:%Y-%m-%d} to {future.day_of(-1):%Y-%m-%d}"
        cause = f"{last_day_before(moment):%Y-%m-%d} lies outside the forecast, which runs from {period}"
        raise InputError("questions.due", cause, "Choose a day in it, or lengthen whatif.horizon.")
    return moment


def _usual_due(ages: np.ndarray, chain: FinishChances, future: Future) -> pd.Timestamp:
    for span in _USUAL_DUES:
        moment = min(max(future.moment(span), future.ends[0]), future.ends[-1])
        done = chain.chance_within(ages, future.steps_before(moment)).sum()
        if done <= _NEARLY_ALL * len(ages):
            break
    return moment


def grouped(cases: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Open cases that are next to each other by age, and alike in segment and odds, are followed together.

    Returns:
        The groups, the oldest first, with their number of `cases`; and each case's group.
    """
    ages, rank = np.unique(-cases["age_steps"].to_numpy(), return_inverse=True)
    ages_a_group = max(len(ages) / _MOST_AGES, 1)
    segment = pd.factorize(cases["segment"], sort=True)[0]
    keys = np.column_stack([np.ceil((rank + 1) / ages_a_group), segment, cases["odds_factor"].to_numpy(float)])
    _, first_case, group, sizes = np.unique(keys, axis=0, return_index=True, return_inverse=True, return_counts=True)
    alike = {name: cases[name].array[first_case] for name in ("age_steps", "segment", "odds_factor")}
    return pd.DataFrame({"cases": sizes} | alike), group


def groups_still_open(chain: FinishChances, groups: pd.DataFrame) -> np.ndarray:
    """`still_open` for `grouped` cases."""
    return chain.still_open(groups["age_steps"].to_numpy(int), groups["odds_factor"].to_numpy(float))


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
    if still is None:
        still = groups_still_open(chain, groups)
    open_when_due = after(still, future.steps_before(due))[group]
    fastest_pace = np.exp(normal_half_width(band) * chain.pace_error)
    steps_likely_open = (still[:, 1:] > 0.5).sum(axis=1)[group]
    beyond_the_horizon = np.datetime64("NaT", "us")
    columns = {name: cases[name].array for name in _OPEN_COLUMNS}
    columns |= {
        "due": last_day_before(due).as_unit("us"),
        "chance": 1 - open_when_due,
        "lower": 1 - open_when_due ** (1 / fastest_pace),
        "upper": 1 - open_when_due**fastest_pace,
        "likely_day": np.append(future.days, beyond_the_horizon)[steps_likely_open],
    }
    return pd.DataFrame(columns)
