"""The table of service levels: percentiles of the time in process, shares within a time, and segments' backlogs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from pmsd_assets.config.questions import Questions
from pmsd_assets.equations.engine import Run
from pmsd_assets.frames import rows_of, typed_table
from pmsd_assets.sd.trust import NOT_TRUSTED
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.cases.outlook import Outlook, SegmentBacklog
from pmsd_assets.whatif.cases.timing import Timing
from pmsd_assets.whatif.ensemble import SUMMARY_NUMBERS, Comparison, summary_numbers
from pmsd_assets.whatif.measure_names import BACKLOG, PERCENTILES, within
from pmsd_assets.whatif.spans import is_vague
from pmsd_assets.whatif.usual import BaselineRuns

_COLUMNS = dict.fromkeys(("segment", "measure", "unit"), "str") | dict.fromkeys(SUMMARY_NUMBERS, "float64")
# If a segment's percentile has a vague range, this many of its cases must have taken as long as it says.
_FEWEST_CASES = 10
T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class _Sides(Generic[T]):
    """One thing in four ensembles: the scenario's and the baseline's, and both again with what is in doubt drawn."""

    changed: T
    usual: T
    doubted: T
    doubted_usual: T

    def map(self, function: Callable[[T], U]) -> "_Sides[U]":
        """For the baseline's own answer all four are the same, so the function is called once."""
        changed = function(self.changed)
        if self.changed is self.usual is self.doubted is self.doubted_usual:
            return _Sides(changed, changed, changed, changed)
        return _Sides(changed, function(self.usual), function(self.doubted), function(self.doubted_usual))


def service_table(runs: BaselineRuns, central: Comparison, in_doubt: Comparison, questions: Questions) -> pd.DataFrame:
    """A row per segment and measure, with the columns of the summary. The segment of all cases is null.

    A time that is longer than any that the log has seen end is infinite.

    Args:
        runs: The baseline's ensembles.
        central: The scenario's ensemble beside the baseline's.
        in_doubt: The same for the runs that draw what is in doubt.
        questions: Gives the times of the shares, such as `5d`.
    """
    outlook = runs.outlook
    rows = list(_rows(runs, outlook, central, in_doubt, questions)) if outlook else []
    table = typed_table(rows, _COLUMNS)
    judged = [runs.verdict_on_cases(*row) for row in rows_of(table, ["measure", "segment", "baseline"])]
    table["verdict"] = pd.array(judged, "str")
    table["cases"] = 0
    if outlook:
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

    def timing_of(pair: tuple[Run, Run]) -> Timing:
        values, usual = pair
        return Timing.of(values, usual, runs.baseline)

    def backlogs_of(pair: tuple[Run, Run]) -> dict[str, SegmentBacklog]:
        values, usual = pair
        return outlook.segment_backlogs(values, usual, runs.with_errors(values)[STOCK])

    ensembles = _ensembles(central, in_doubt)
    timings = ensembles.map(timing_of)
    backlogs = ensembles.map(backlogs_of)
    limits = questions.within or [outlook.usual_time(timings.usual)]
    measures = [*map(within, limits), *PERCENTILES]
    for segment in outlook.stays.samples:
        if segment is not None:
            yield _backlog_row(segment, backlogs, band)
        times = timings.map(partial(outlook.times, segment=segment))
        for name in measures:
            yield _level_row(segment, name, times, outlook, band)


def _ensembles(central: Comparison, in_doubt: Comparison) -> _Sides[tuple[Run, Run]]:
    """Each ensemble, beside the baseline's on the same random numbers."""
    usual = (central.usual, central.usual)
    if central.changed is central.usual:
        return _Sides(usual, usual, usual, usual)
    return _Sides(
        changed=(central.changed, central.usual),
        usual=usual,
        doubted=(in_doubt.changed, in_doubt.usual),
        doubted_usual=(in_doubt.usual, in_doubt.usual),
    )


def _backlog_row(segment: str, backlogs: _Sides[dict[str, SegmentBacklog]], band: float) -> tuple:
    own = backlogs.map(lambda by_segment: by_segment[segment])
    plain = own.map(lambda backlog: backlog.central)
    noisy = [own.changed.with_errors, own.doubted.with_errors]
    return segment, BACKLOG, "cases", *_numbers(plain, noisy, band)


def _level_row(segment: str | None, name: str, times: _Sides[np.ndarray], outlook: Outlook, band: float) -> tuple:
    levels = times.map(partial(outlook.service_level, name))
    plain = levels.map(lambda level: level.values)
    noisy = [outlook.level_with_errors(name, own, segment).values for own in (times.changed, times.doubted)]
    return segment, name, levels.changed.unit, *_numbers(plain, noisy, band)


def _numbers(plain: _Sides[np.ndarray], noisy: list[np.ndarray], band: float) -> list[float]:
    # A time that is endless on both sides has no difference.
    with np.errstate(invalid="ignore"):
        doubted_gap = plain.doubted - plain.doubted_usual
        numbers = summary_numbers(plain.changed, plain.usual, doubted_gap, noisy, band)
    return list(numbers.values())
