"""What the replays said of throughput, stays and segments, beside what then happened."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.amounts import typed
from pmsd_assets.frames import typed_table
from pmsd_assets.ingest.clock import HOUR, micros, micros_of
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.catalogue import FINISHES
from pmsd_assets.whatif.cases.case_records import CaseRecords
from pmsd_assets.whatif.cases.outlook import ROUND_TIMES, Outlook
from pmsd_assets.whatif.cases.survival import FEWEST_CASES, Survival
from pmsd_assets.whatif.cases.timing import Timing
from pmsd_assets.whatif.measure_names import BACKLOG, PERCENTILES, SHARE, THROUGHPUT, TIME, percentile_of, within
from pmsd_assets.whatif.usual import BaselineRuns

# Begins the name of the column that has a segment's share of the backlog.
OF_SEGMENT = "share of "
# A forecast of stays is kept as this many equally likely times.
_KEPT_TIMES = 200
# More real cases than this tell no more.
_MOST_CASES = 20_000
_NEVER = np.iinfo("int64").max
_COLUMNS = dict.fromkeys(("segment", "measure", "unit"), "str")
_COLUMNS |= dict.fromkeys(("forecast", "actual", "forecast_share", "actual_share"), "float64")
_COLUMNS |= {"cases": "int64"}


class Replayed(NamedTuple):
    """One past forecast.

    Attributes:
        steps: The backlog and the finishes, step by step. It has no rows if the export gives no forecast, and no
            `forecast` if the model breaks down.
        open_cases: The open cases with their chances.
        stays: By `segment`, equally likely times in process of the coming cases, in `hours`.
    """

    steps: pd.DataFrame
    open_cases: pd.DataFrame
    stays: pd.DataFrame


class RealCases(NamedTuple):
    """When some cases came and went, in microseconds. An open one never ends.

    If the clock goes by statuses, `clock_hours` are each one's on it so far; NaN if it has not started.
    """

    start: np.ndarray
    end: np.ndarray
    clock_hours: np.ndarray | None = None

    @classmethod
    def of(cls, cases: pd.DataFrame) -> "RealCases":
        """From the `cases` of `CaseRecords`."""
        clock_hours = cases["clock_hours"].to_numpy() if "clock_hours" in cases else None
        return cls(cases["start"].to_numpy(), cases["end"].to_numpy(), clock_hours)

    def survival(self, rows: np.ndarray, today: int) -> Survival:
        end = np.minimum(self.end[rows], today)
        seen = (end - self.start[rows]) / HOUR if self.clock_hours is None else self.clock_hours[rows]
        stays = np.where(end < today, seen, np.inf)
        return Survival.of(stays, ages_today=seen + (today - end) / HOUR)


def stays_foreseen(runs: BaselineRuns, outlook: Outlook) -> pd.DataFrame:
    """The `stays` of a replay."""
    timing = Timing.of(runs.usual, runs.usual, runs.baseline)
    middles = (np.arange(_KEPT_TIMES) + 0.5) / _KEPT_TIMES
    segments = list(outlook.stays.samples)
    hours = [np.quantile(outlook.times_to_replay(timing, name), middles, method="nearest") for name in segments]
    return pd.DataFrame({"segment": pd.array(segments, "str").repeat(_KEPT_TIMES), "hours": np.concatenate(hours)})


def measure_table(
    replays: Mapping[pd.Timestamp, Replayed],
    table: pd.DataFrame,
    today: pd.Timestamp,
    clean: Log | None,
    records: CaseRecords | None,
) -> pd.DataFrame:
    """A row per replay, segment and measure that can be compared by today.

    Args:
        replays: By the moment of the export, those that gave a forecast.
        table: The forecast table.
        today: When its last step ends.
        clean: The clean log; None for a ready SD-log.
        records: Today's cases, if they have segments or `clock_hours`.
    """
    starts = pd.DatetimeIndex(table["step_start"])
    has_clock = records and "clock_hours" in records.cases
    everyone = _all_cases(clean) if clean and not has_clock else None
    rows = []
    for moment, replayed in replays.items():
        steps = replayed.steps[replayed.steps["step_start"].isin(starts)]
        if steps.empty:
            continue
        positions = starts.get_indexer(steps["step_start"])
        finishes = table[FINISHES].to_numpy()[positions]
        own = [(None, THROUGHPUT, "cases/step", steps["finishes"].mean(), finishes.mean(), None, None, finishes.sum())]

        # The cases that arrived in the steps which are compared.
        edges = starts.append(pd.DatetimeIndex([today]))
        end_of_last_step = edges[positions[-1] + 1]
        period = micros_of(moment), micros_of(end_of_last_step)
        real: dict[str | None, RealCases] = {None: everyone} if everyone else {}
        if records and records.since <= positions[0]:
            real = {None: RealCases.of(records.cases)} | real | _by_segment(records)
            own += _backlog_rows(steps, real, records.ends[positions])
        for segment, cases in real.items():
            is_own = replayed.stays["segment"].isna() if segment is None else replayed.stays["segment"] == segment
            foreseen = replayed.stays["hours"].to_numpy()[is_own]
            own += [(segment, *row) for row in _stay_rows(foreseen, cases, period, micros_of(today))]
        rows += [(moment, *row) for row in own]
    return typed_table(rows, {"exported_at": starts.dtype} | _COLUMNS)


def _all_cases(clean: Log) -> RealCases:
    cases = clean.cases
    return RealCases(micros(cases["start"]), np.where(cases["finished"], micros(cases["end"]), _NEVER))


def _by_segment(records: CaseRecords) -> dict[str | None, RealCases]:
    groups = records.cases.groupby("segment")
    return {str(name): RealCases.of(own) for name, own in groups}


def _backlog_rows(steps: pd.DataFrame, real: Mapping[str | None, RealCases], step_ends: np.ndarray) -> Iterator[tuple]:
    """Each segment's mean backlog."""
    for segment, cases in real.items():
        if segment is not None and OF_SEGMENT + segment in steps:
            forecast = steps["forecast"] * steps[OF_SEGMENT + segment]
            backlog = np.sort(cases.start).searchsorted(step_ends) - np.sort(cases.end).searchsorted(step_ends)
            yield segment, BACKLOG, "cases", forecast.mean(), backlog.mean(), None, None, backlog.max()


def _stay_rows(foreseen: np.ndarray, cases: RealCases, period: tuple[int, int], today: int) -> Iterator[tuple]:
    """The mean, the percentiles and the shares within round times, of the cases that arrived in the period."""
    first, stop = period
    is_new = (cases.start >= first) & (cases.start < stop)
    if cases.clock_hours is not None:
        is_new &= ~np.isnan(cases.clock_hours)
    new = np.flatnonzero(is_new)
    count = len(new)
    if count < FEWEST_CASES or not len(foreseen):
        return
    real = cases.survival(new[:: 1 + count // _MOST_CASES], today)

    def shares_within(hours: float) -> tuple[float, float]:
        return float(np.mean(foreseen <= hours)), real.share_within(hours)

    # Neither side knows the longest stays, so both are cut at the same time.
    cut = min(foreseen[np.isfinite(foreseen)].max(initial=0), real.longest)
    if cut >= np.median(foreseen):
        yield TIME, "hours", np.minimum(foreseen, cut).mean(), real.mean_up_to(cut), None, None, count
    for name in PERCENTILES:
        share = percentile_of(name)
        hours = foreseen[int(share * len(foreseen))]
        if hours < real.longest:
            yield name, "hours", hours, real.time_for(share), *shares_within(hours), count
    for time in ROUND_TIMES:
        hours = typed(time).hours()
        if hours <= real.longest:
            yield within(time), SHARE, *shares_within(hours), *shares_within(hours), count
