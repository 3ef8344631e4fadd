"""When the backlog passes a number, and when the next cases, the chosen ones and today's open ones are done."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.questions import Questions
from pmsd_assets.frames import typed_table
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.cases.open_cases import due_moment, grouped
from pmsd_assets.whatif.ensemble import Comparison, band_levels, moved, quantiles
from pmsd_assets.whatif.measure_names import THROUGHPUT
from pmsd_assets.whatif.questions.deliveries import SURE, done_so_far
from pmsd_assets.whatif.usual import BaselineRuns

# The shares of today's open cases whose dates are given.
_CLEARED_SHARES = (0.5, 0.9, 1.0)
# Joined to the seed, so that these dates have random numbers of their own.
_STREAM = 4
_COLUMNS = {
    "segment": "str",
    "question": "str",
    "value": "float64",
    "already": "bool",
    "chance": "float64",
    "date": "datetime64[us]",
    "earliest": "datetime64[us]",
    "latest": "datetime64[us]",
    "sure_date": "datetime64[us]",
    "chance_by_due": "float64",
}


class _Event(NamedTuple):
    """Something whose date is asked for.

    Attributes:
        segment: None for all cases.
        question: `below`, `above`, `next`, `cases` or `cleared`.
        value: The backlog, the number of the next cases, that of the chosen ones that are open, or a share.
        already: Whether it is so today.
        readings: Whether it is so, as steps by runs: in the central ensemble, and in the one that draws the doubts.
    """

    segment: str | None
    question: str
    value: float
    already: bool
    readings: list[np.ndarray]


def date_table(runs: BaselineRuns, central: Comparison, in_doubt: Comparison, questions: Questions) -> pd.DataFrame:
    """A row per question: `below` or `above` a backlog, the `next` or the chosen `cases` done, or a share `cleared`.

    Args:
        runs: The baseline's ensembles.
        central: The scenario's ensemble beside the baseline's.
        in_doubt: The same for the runs that draw what is in doubt.
        questions: Gives the backlogs to pass, the numbers of cases and the day `due`.

    Returns:
        `date` is the day by which it has happened in half of the runs, and `earliest` and `latest` bound the range.
        By `sure_date` it has in 85% of the runs. Each is null if it lies beyond the horizon. `chance` is that of it
        happening within the horizon.
    """
    baseline = runs.baseline
    events = [
        *_passings(runs, central, in_doubt, questions),
        *_next(runs, central, in_doubt, questions),
        *_chosen(runs, central, in_doubt),
        *_cleared(runs, central, in_doubt),
    ]
    due = due_moment(questions.due, baseline)
    rows = []
    for event in events:
        rows.append((event.segment, event.question, event.value, event.already, *_timing(event, baseline, due)))
    table = typed_table(rows, _COLUMNS).assign(verdict=runs.verdicts.on(STOCK))
    table.loc[table["question"] == "next", "verdict"] = runs.verdict_on(THROUGHPUT, baseline.draft)
    return table


def _timing(event: _Event, baseline: Baseline, due: pd.Timestamp) -> tuple:
    """The event's values for the `_COLUMNS` from `chance` on."""
    future = baseline.future
    if event.already:
        return 1.0, future.yesterday, future.yesterday, future.yesterday, future.yesterday, 1.0

    def day_of(step: float) -> pd.Timestamp:
        return future.day_of(round(step)) if np.isfinite(step) else pd.NaT

    first_steps = [_first_steps(reading) for reading in event.readings]
    central_steps = first_steps[0]
    middle = quantiles(central_steps, [0.5])[0]
    levels = band_levels(baseline.study.whatif.band)
    ends = np.array([quantiles(steps, levels) for steps in first_steps])
    sure = max(quantiles(steps, [SURE])[0] for steps in first_steps)
    chance = np.isfinite(central_steps).mean()
    by_due = np.clip(future.steps_before(due) - central_steps, 0, 1).mean()
    return chance, day_of(middle), day_of(ends.min()), day_of(ends.max()), day_of(sure), by_due


def _first_steps(is_so: np.ndarray) -> np.ndarray:
    """Per run, the first step in which it is so; infinite if there is none."""
    return np.where(is_so.any(axis=0), is_so.argmax(axis=0), np.inf)


def _passings(runs: BaselineRuns, central: Comparison, in_doubt: Comparison, questions: Questions) -> Iterator[_Event]:
    today = runs.baseline.table[STOCK].iloc[-1]
    backlog = runs.with_errors(central.changed)[STOCK]
    doubted = moved(backlog, in_doubt.gap(STOCK) - central.gap(STOCK))
    for level in questions.below:
        yield _Event(None, "below", level, today < level, [backlog < level, doubted < level])
    for level in questions.above:
        yield _Event(None, "above", level, today > level, [backlog > level, doubted > level])


def _next(runs: BaselineRuns, central: Comparison, in_doubt: Comparison, questions: Questions) -> Iterator[_Event]:
    so_far = done_so_far(runs, central, in_doubt) if questions.next else []
    for count in questions.next:
        # The counts are not whole, so they are rounded.
        yield _Event(None, "next", count, False, [done >= count - 1 / 2 for done in so_far])


def _chosen(runs: BaselineRuns, central: Comparison, in_doubt: Comparison) -> Iterator[_Event]:
    """That all the chosen cases have finished. They share a run's pace, and otherwise each finishes by itself."""
    outlook = runs.outlook
    if not outlook or outlook.tables.chosen.empty:
        return
    chosen = outlook.tables.chosen
    undone = chosen[~chosen["is_done"]]
    is_chosen = outlook.tables.open["case"].isin(undone["case"]).to_numpy()
    groups, counts = np.unique(grouped(outlook.tables.open)[1][is_chosen], return_counts=True)
    # The export may hold cases that came after the last whole step.
    new_cases = int((undone["arrived"] >= runs.baseline.future.today).sum())
    settings = runs.baseline.study.whatif
    order = np.random.default_rng([settings.seed, _STREAM]).permutation(settings.runs)
    luck = (order + 0.5) / settings.runs
    paces = outlook.paces(None)
    readings = []
    for reading in (central, in_doubt):
        new_case = outlook.new_case_still_open(reading.changed, reading.usual)
        all_done = (1 - new_case[1:, None] ** paces) ** new_cases
        for still_open, count in zip(outlook.still_open(reading.changed, reading.usual)[groups], counts, strict=True):
            all_done *= (1 - still_open[1:, None] ** paces) ** count
        readings.append(all_done >= luck)
    remaining = counts.sum() + new_cases
    yield _Event(None, "cases", remaining, not remaining, readings)


def _cleared(runs: BaselineRuns, central: Comparison, in_doubt: Comparison) -> Iterator[_Event]:
    """That a share of today's open cases has finished, for all of them and for each segment.

    Think of each case as holding a random number from 0 to 1. It finishes when the chance to be still open falls
    below that number. The 9th of 10 cases to finish holds the 2nd smallest, which has the distribution Beta(2, 9).
    """
    outlook = runs.outlook
    if not outlook or outlook.tables.open.empty:
        return
    settings = runs.baseline.study.whatif
    still_open = [outlook.still_open(reading.changed, reading.usual) for reading in (central, in_doubt)]
    for segment in outlook.stays.samples:
        by_group = outlook.open_by_group(segment)
        cases = by_group.sum()
        if not cases:
            continue
        open_chances = []
        for of_groups in still_open:
            mean_chance = by_group @ of_groups[:, 1:] / cases
            open_chances.append(mean_chance[:, None] ** outlook.paces(segment))
        for share in _CLEARED_SHARES:
            finishing = int(np.ceil(share * cases))
            random = np.random.default_rng([settings.seed, _STREAM])
            last_number = random.beta(cases - finishing + 1, finishing, settings.runs)
            readings = [chance <= last_number for chance in open_chances]
            yield _Event(segment, "cleared", share, False, readings)
