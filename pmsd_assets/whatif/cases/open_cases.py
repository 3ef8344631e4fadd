"""When today's open cases finish. The ageing chain gives the chance by age; their columns shift its odds."""

from collections.abc import Mapping
from datetime import datetime, time
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.when import first_of_month, is_month
from pmsd_assets.errors import InputError
from pmsd_assets.forecast.bands import normal_half_width
from pmsd_assets.forecast.finish_chances import FinishChances, after
from pmsd_assets.forecast.future import Future, last_day_before
from pmsd_assets.ingest.clock import micros, times_of
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.cases.case_records import CaseRecords
from pmsd_assets.whatif.cases.due_dates import NO_DATE, DueDates, chances_by
from pmsd_assets.whatif.cases.log_odds import shifted
from pmsd_assets.whatif.cases.odds import odds_of
from pmsd_assets.whatif.cases.status_clock import clock_times

# The first of these by which less than this share of the open cases finishes.
_USUAL_DUES = ("4w", "2w", "1w", "2d", "1d")
_NEARLY_ALL = 0.995
# With more distinct ages, neighbours are followed together.
_MOST_AGES = 400


class Measured(NamedTuple):
    """What the answers need of single cases.

    Attributes:
        open: Those that are open today, the oldest first.
        recent: Those that finished lately.
        facts: The columns of the segments (`by`), of the due dates (`due_column`), and of the odds (`odds_columns`).
    """

    open: pd.DataFrame
    recent: pd.DataFrame
    facts: Mapping[str, object]


def measured_cases(records: CaseRecords, baseline: Baseline, calendar: pd.DataFrame) -> Measured:
    """The cases that the log has today, with their odds, their due dates and their time on the study's clock."""
    chain = baseline.chain
    future = baseline.future
    study = baseline.study
    today = records.open_today()
    odds = odds_of(records, today, chain, future.steps_before(future.moment(_USUAL_DUES[0])))
    dues = DueDates.of(records, study)
    own_dues = dues.by_event[today.latest_events] if dues else np.full(len(today.rows), NO_DATE)
    still_open = records.described(today).assign(
        odds_factor=odds.factors,
        own_due=times_of(own_dues, future.today.tz),
        due_factor=dues.factors(records, today, chain, future) if dues else 1.0,
    )
    recent = records.finished_lately(calendar)
    if study.questions.clock.reads_statuses:
        on_the_clock = clock_times(records, study, calendar)
        still_open["clock_hours"] = on_the_clock["clock_hours"].to_numpy()[today.rows]
        recent = recent.join(on_the_clock)
    facts = {"by": records.by, "due_column": dues.column if dues else None, "odds_columns": odds.columns}
    return Measured(still_open, recent.reset_index(drop=True), facts)


def due_moment(due: datetime | str | None, baseline: Baseline) -> pd.Timestamp:
    """When cases are due. A date or a month counts to its end. By default it is a time that leaves some in doubt."""
    future = baseline.future
    if due is None and baseline.cases is None:
        return min(max(future.moment(_USUAL_DUES[0]), future.ends[0]), future.ends[-1])
    if due is None:
        assert baseline.cases
        return _usual_due(baseline.cases.open["age_steps"].to_numpy(), baseline.chain, future)
    if is_month(due):
        due = first_of_month(str(due), future.today.date()) + pd.DateOffset(months=1)
    elif isinstance(due, datetime) and due.time() == time():
        due += pd.Timedelta(days=1)
    moment = future.moment(due)
    if not future.today < moment <= future.ends[-1] + pd.Timedelta(weeks=1):
        period = f"{future.today:%Y-%m-%d} to {future.day_of(-1):%Y-%m-%d}"
        cause = f"{last_day_before(moment):%Y-%m-%d} lies outside the forecast, which runs from {period}"
        raise InputError("questions.due", cause, "Choose a day in it, or lengthen whatif.horizon (--horizon).")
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


def with_chances(baseline: Baseline, due: pd.Timestamp, still: np.ndarray | None = None) -> pd.DataFrame:
    """The open cases with each one's `chance` to finish by the day `due`, its range, and its `likely_day`.

    One with a due date of its own also gets its `chance_in_time`.

    Args:
        baseline: The model, with its cases.
        due: The moment before which they are to finish.
        still: For the `grouped` cases, a scenario's chances to be open still; by default the chain's own.
    """
    assert baseline.cases
    cases = baseline.cases.open
    future = baseline.future
    groups, group = grouped(cases)
    if still is None:
        still = groups_still_open(baseline.chain, groups)
    open_when_due = after(still, future.steps_before(due))[group]
    fastest_pace = np.exp(normal_half_width(baseline.study.whatif.band) * baseline.chain.pace_error)
    steps_likely_open = (still[:, 1:] > 0.5).sum(axis=1)[group]
    beyond_the_horizon = np.datetime64("NaT", "us")
    steps_to_own_due = future.steps_until(micros(cases["own_due"].fillna(future.today)))
    in_time = shifted(chances_by(still, group, steps_to_own_due), np.log(cases["due_factor"].to_numpy()))
    return cases.assign(
        due=last_day_before(due).as_unit("us"),
        chance=1 - open_when_due,
        lower=1 - open_when_due ** (1 / fastest_pace),
        upper=1 - open_when_due**fastest_pace,
        likely_day=np.append(future.days, beyond_the_horizon)[steps_likely_open],
        chance_in_time=np.where(cases["own_due"].notna(), in_time, np.nan),
    )
