"""When the backlog passes a number, and when today's open cases are cleared."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Questions
from pmsd_assets.frames import typed_table
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.ensemble import Comparison, band_levels, moved, quantiles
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
}


class _Event(NamedTuple):
    """Something whose date is asked for.

    Attributes:
        segment: None for all cases.
        question: `below`, `above` or `cleared`.
        value: The backlog in cases, or the share that is cleared.
        already: Whether it is so today.
        readings: Whether it is so, as steps by runs: in the central ensemble, and in the one that draws the doubts.
    """

    segment: str | None
    question: str
    value: float
    already: bool
    readings: list[np.ndarray]


def date_table(runs: BaselineRuns, central: Comparison, in_doubt: Comparison, questions: Questions) -> pd.DataFrame:
    """A row per question: `below` or `above` a backlog, or a share of today's open cases `cleared`.

    Args:
        runs: The baseline's ensembles.
        central: The scenario's ensemble beside the baseline's.
        in_doubt: The same for the runs that draw what is in doubt.
        questions: Gives the backlogs to pass.

    Returns:
        `date` is the day by which it has happened in half of the runs, and `earliest` and `latest` bound the range.
        Each is null if it lies beyond the horizon. `chance` is that of it happening within the horizon.
    """
    events = [*_passings(runs, central, in_doubt, questions), *_cleared(runs, central, in_doubt)]
    rows = []
    for event in events:
        chance, days = _chance_and_days(event, runs.baseline)
        rows.append((event.segment, event.question, event.value, event.already, chance, *days))
    table = typed_table(rows, _COLUMNS)
    return table.assign(verdict=runs.verdicts.on(STOCK))


def _chance_and_days(event: _Event, baseline: Baseline) -> tuple[float, list[pd.Timestamp]]:
    """The chance that it happens within the horizon; and its middle, earliest and latest day."""
    future = baseline.future
    if event.already:
        return 1.0, [future.yesterday, future.yesterday, future.yesterday]

    def day_of(step: float) -> pd.Timestamp:
        return future.day_of(round(step)) if np.isfinite(step) else pd.NaT

    first_steps = [_first_steps(reading) for reading in event.readings]
    central_steps = first_steps[0]
    middle = quantiles(central_steps, [0.5])[0]
    levels = band_levels(baseline.study.whatif.band)
    ends = np.array([quantiles(steps, levels) for steps in first_steps])
    chance = np.isfinite(central_steps).mean()
    return chance, [day_of(middle), day_of(ends.min()), day_of(ends.max())]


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
