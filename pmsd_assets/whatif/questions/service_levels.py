"""The table of service levels: percentiles of the time in process, shares within a time, and segments' backlogs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Questions
from pmsd_assets.frames import typed_table
from pmsd_assets.sd.trust import NOT_TRUSTED
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.cases.outlook import PERCENTILES, Outlook, within
from pmsd_assets.whatif.cases.timing import Timing
from pmsd_assets.whatif.ensemble import BACKLOG, SUMMARY_NUMBERS, Comparison, summary_numbers
from pmsd_assets.whatif.spans import is_vague
from pmsd_assets.whatif.usual import BaselineRuns

_COLUMNS = dict.fromkeys(("segment", "measure", "unit"), "str") | dict.fromkeys(SUMMARY_NUMBERS, "float64")
# If a segment's percentile has a vague range, this many of its cases must have taken as long as it says.
_FEWEST_CASES = 10


def service_table(runs: BaselineRuns, central: Comparison, in_doubt: Comparison, questions: Questions) -> pd.DataFrame:
    """A row per segment and measure, with the columns of the summary. The segment of all cases is null.

    A time that is longer than any that the log has seen end is infinite.
    """
    rows = [*_rows(runs, runs.outlook, central, in_doubt, questions)] if runs.outlook else []
    table = typed_table(rows, _COLUMNS)
    table["verdict"] = runs.verdicts.on_cases
    table["cases"] = 0
    if outlook := runs.outlook:
        table["cases"] = [outlook.stays.samples[segment].cases for segment, *_ in rows]
        table.loc[_is_guessed(table, outlook), "verdict"] = NOT_TRUSTED
    return table


def _is_guessed(levels: pd.DataFrame, outlook: Outlook) -> list[bool]:
    """Per row, whether it is a segment's percentile that has a very wide range and too few cases to bear it out."""
    finished = outlook.tables.recent
    hours = finished["working_hours" if outlook.baseline.is_working else "hours"]
    guessed = []
    for row in levels.itertuples():
        is_of_a_segment = row.measure in PERCENTILES and pd.notna(row.segment)
        is_unsure = is_of_a_segment and np.isfinite(row.value) and is_vague(row.lower, row.upper)
        as_long = (finished["segment"] == row.segment) & (hours >= row.baseline)
        guessed.append(is_unsure and as_long.sum() < _FEWEST_CASES)
    return guessed


def _rows(
    runs: BaselineRuns, outlook: Outlook, central: Comparison, in_doubt: Comparison, questions: Questions
) -> Iterator[tuple]:
    band = runs.baseline.study.whatif.band
    # The scenario and the baseline, then both in doubt. For the baseline itself all four are the same.
    sides = [(side, reading.usual) for reading in (central, in_doubt) for side in (reading.changed, reading.usual)]
    is_baseline = central.changed is central.usual

    def each_side(function: Callable[[Any], Any], arguments: list[Any]) -> list[Any]:
        return [function(arguments[0])] * len(sides) if is_baseline else list(map(function, arguments))

    def numbers(plain: list[np.ndarray], noisy: list[np.ndarray]) -> dict[str, float]:
        changed, usual, doubted, doubted_usual = plain
        # A time that is endless on both sides has no difference.
        with np.errstate(invalid="ignore"):
            return summary_numbers(changed, usual, doubted - doubted_usual, noisy, band)

    timings = each_side(lambda side: Timing.of(side[0], side[1], runs.baseline), sides)
    backlogs = each_side(
        lambda side: outlook.segment_backlogs(side[0], side[1], runs.with_errors(side[0])[STOCK]), sides
    )
    shares = [within(time) for time in questions.within or [outlook.usual_time(timings[1])]]
    for segment in outlook.stays.samples:
        if segment is not None:
            plain, noisy = zip(*(of_side[segment] for of_side in backlogs), strict=True)
            yield segment, BACKLOG, "cases", *numbers(list(plain), list(noisy[::2])).values()
        times = each_side(partial(outlook.times, segment=segment), timings)
        for name in (*shares, *PERCENTILES):
            levels = [outlook.service_level(name, of_side) for of_side in times]
            with_errors = [outlook.service_level(name, own, outlook.paces(segment)).values for own in times[::2]]
            yield segment, name, levels[0].unit, *numbers([level.values for level in levels], with_errors).values()
