"""Findings that the counts are unlike those of a real process: on one day, or in the whole log."""

from collections.abc import Iterator

import numpy as np

from pmsd_assets.findings.finding import Export, Finding, Weight, counted
from pmsd_assets.process.coverage import date_of

# A day is unlike the others if it has this many times the cases of the busiest day but a few. Regular batches are not.
_ODD_FACTOR = 4
_MOST_ODD_DAYS = 3
_FEWEST_ON_AN_ODD_DAY = 25
_FEWEST_BUSY_DAYS = 20
# It is serious with this share of all cases, or while the forecast still leans on it.
_SERIOUS_SHARE = 0.1
_RECENT_DAYS = 91
# Too many are open if this share of the older half of the cases is, in a log of at least so many days.
_MOSTLY_OPEN = 0.8
_FEWEST_DAYS = 180
_FEWEST_CASES = 30
# A few cases with this many events each, which last for this share of the log, are categories.
_EVENTS_OF_A_CATEGORY = 200
_SPAN_OF_A_CATEGORY = 0.5


def bulk_openings(export: Export) -> Iterator[Finding]:
    coverage = export.coverage
    for day, usual in _odd_days(coverage.arrivals, coverage.first_day):
        opens_then = coverage.opened == day
        date = f"{date_of(day):%Y-%m-%d}"
        yield Finding(
            name=f"bulk_opening@{date}",
            weight=_weight_of_day(day, opens_then, export),
            cases=int(opens_then.sum()),
            what=(
                f"{counted(opens_then.sum())} open on {date}, where a usual day has {usual:,.0f}: "
                "that may be the stamp of a migration or an import."
            ),
            example=export.example(opens_then),
            action="They count as that day's demand, and their stays begin then.",
            remedy=f"log.leave_out: {date} drops the cases that open or close on that day.",
        )


def bulk_closings(export: Export) -> Iterator[Finding]:
    coverage = export.coverage
    odd_openings = dict(_odd_days(coverage.arrivals, coverage.first_day))
    for day, usual in _odd_days(coverage.closings, coverage.first_day):
        closes_then = coverage.is_closed & (coverage.ended == day)
        # Of a migration, one finding is enough. And where no case is known to close, the log's end stops them all.
        is_a_migration = day in odd_openings and (coverage.opened[closes_then] == day).mean() > 1 / 2
        if is_a_migration or (day == coverage.last_day and not coverage.has_states):
            continue
        date = f"{date_of(day):%Y-%m-%d}"
        yield Finding(
            name=f"bulk_closing@{date}",
            weight=_weight_of_day(day, closes_then, export),
            cases=int(closes_then.sum()),
            what=(
                f"{counted(closes_then.sum())} close on {date}, where a usual day has {usual:,.0f}: "
                "that may be a sweep by a bot or a clean-up, rather than work."
            ),
            example=export.example(closes_then, "end"),
            action="They count as finished on that day.",
            remedy=f"log.leave_out: {date} drops the cases that open or close on that day.",
        )


def mostly_open(export: Export) -> Iterator[Finding]:
    """Nearly all old cases are open, or there is no closed one at all."""
    coverage = export.coverage
    is_old = coverage.opened <= np.median(coverage.opened)
    is_old_and_open = is_old & ~coverage.is_closed
    share = is_old_and_open.sum() / is_old.sum()
    is_long = coverage.last_day - np.median(coverage.opened) >= _FEWEST_DAYS / 2
    if export.case_count < _FEWEST_CASES or share < _MOSTLY_OPEN or (coverage.is_closed.any() and not is_long):
        return
    open_count = int((~coverage.is_closed).sum())
    yield Finding(
        name="mostly_open",
        weight=Weight.VOIDING,
        cases=open_count,
        what=(
            f"{open_count:,} of {counted(export.case_count)} are open, and {share:.0%} of the older half: "
            "the export may lack closed cases, or cases may end in another way."
        ),
        example=export.example(is_old_and_open),
        action="They count as open.",
        remedy="Say how cases end in log.columns.closed, log.closed_statuses or cases.end_activities.",
    )


def few_cases(export: Export) -> Iterator[Finding]:
    """The column that was taken for the case holds categories."""
    coverage = export.coverage
    rows = sum(export.rows_by_drop.values())
    span = export.log.last - export.log.first
    stays = export.log.cases["end"] - export.log.cases["start"]
    is_projected = export.study.projection.chooses_cases
    if is_projected or rows < _EVENTS_OF_A_CATEGORY * export.case_count or stays.median() < _SPAN_OF_A_CATEGORY * span:
        return
    yield Finding(
        name="few_cases",
        weight=Weight.VOIDING,
        cases=export.case_count,
        what=f"The {rows:,} rows make only {counted(export.case_count)}, which last for most of the log.",
        example=export.example(coverage.opened == coverage.first_day),
        action="They count as the only cases.",
        remedy="Name the case's id in log.columns.case; or, if a row is a ticket, set log.columns.opened and closed.",
    )


def _odd_days(flow: np.ndarray, first_day: int) -> list[tuple[int, float]]:
    """The days that stand out of a daily flow, each with the median of the days that have any."""
    busy = np.sort(flow[flow > 0])
    if len(busy) < _FEWEST_BUSY_DAYS:
        return []
    # The few busiest days may all be odd, so they are compared with the next.
    busiest_ordinary = busy[-1 - _MOST_ODD_DAYS]
    least = max(_ODD_FACTOR * busiest_ordinary, _FEWEST_ON_AN_ODD_DAY)
    odd_days = np.flatnonzero(flow >= least)
    usual = float(np.median(busy))
    return [(first_day + int(day), usual) for day in odd_days]


def _weight_of_day(day: int, touched: np.ndarray, export: Export) -> Weight:
    is_recent = export.coverage.last_day - day < _RECENT_DAYS
    return Weight.SERIOUS if is_recent or touched.mean() >= _SERIOUS_SHARE else Weight.MINOR
