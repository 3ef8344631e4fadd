"""Findings that the export is only a part of the process."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmsd_assets.findings.finding import Export, Finding, Weight, counted
from pmsd_assets.process.cleaning import cut_off_remedy, looks_cut_off
from pmsd_assets.process.coverage import date_of
from pmsd_assets.sdlog.split import usual_today

# Where trackers, portals and spreadsheets stop an export. A sheet's limit counts the header too.
_ROUND_LIMITS = {factor * 10**power for factor in (1, 2, 5) for power in range(3, 7)}
_ROW_LIMITS = _ROUND_LIMITS | {500, 2_500, 3_000, 25_000, 30_000, 150_000, 250_000, 65_535, 65_536, 1_048_575}
# Web services give pages of a multiple of this many rows.
_PAGE_UNIT = 50
# A forecast learns little from what lies longer ago.
_LEARNT_DAYS = 2 * 365
_ANOTHER_TODAY = "whatif.today sets another day."


def capped(export: Export) -> Iterator[Finding]:
    """The rows are as many as some limit, or every page is full."""
    source = export.study.log.source
    if source and source.kind in ("jira", "github"):
        return  # It was fetched to its last page.
    sizes = list(export.rows_by_drop.values())
    total = sum(sizes)
    are_pages_alike = len(sizes) > 1 and len(set(sizes)) == 1
    has_only_full_pages = are_pages_alike and sizes[0] % _PAGE_UNIT == 0
    if total not in _ROW_LIMITS and not has_only_full_pages:
        return
    coverage = export.coverage
    if coverage.arrivals_stop is not None:
        weight = Weight.SERIOUS
        action = "At such a limit, the newest cases would be missing."
    else:
        weight = Weight.VOIDING if coverage.has_states else Weight.SERIOUS
        action = "At such a limit, the backlog would lack older open cases, and be whole on no day."
    yield Finding(
        name="capped",
        weight=weight,
        cases=export.case_count,
        what=f"The export has exactly {total:,} rows, as if it were cut off at a limit.",
        example=export.example(coverage.opened == coverage.first_day),
        action=f"It is taken as it is. {action}",
        remedy="Export the rest into the same folder, or accept this if nothing is missing.",
    )


def closed_only(export: Export) -> Iterator[Finding]:
    coverage = export.coverage
    if not coverage.lacks_open_cases:
        return
    if coverage.is_too_short_for_its_stays:
        weight = Weight.VOIDING
        action = f"Slow cases are missing all through it, so it is whole on no day. {_forecast_start(export)}"
    else:
        weight = Weight.SERIOUS
        action = f"Its last days lack their slow cases. {_forecast_start(export)}"
    yield Finding(
        name="closed_only",
        weight=weight,
        cases=round(coverage.usual_backlog),
        what=(
            f"No case is open, although about {coverage.usual_backlog:,.0f} usually were: "
            "the export seems to hold closed cases only."
        ),
        example=export.example(coverage.ended == coverage.last_day, "end"),
        action=action,
        remedy=f"Export the open cases too; {_ANOTHER_TODAY}",
    )


def arrivals_stop(export: Export) -> Iterator[Finding]:
    coverage = export.coverage
    # Among closed cases alone, the last arrivals are missing for that reason.
    if (day := coverage.arrivals_stop) is None or coverage.lacks_open_cases:
        return
    closes_later = coverage.is_closed & (coverage.ended > day)
    yield Finding(
        name="arrivals_stop",
        weight=Weight.MINOR,
        cases=int(closes_later.sum()),
        what=(
            f"Arrivals stop on {_day(day)}, but {counted(closes_later.sum())} close from then to "
            f"{_day(coverage.last_day)}: the export seems filtered by creation. "
            f"Then it also lacks the open cases from before {_day(coverage.first_day)}."
        ),
        example=export.example(closes_later & (coverage.ended == coverage.last_day), "end"),
        action=_forecast_start(export),
        remedy=f"Export up to today; {_ANOTHER_TODAY}",
    )


def closings_stop(export: Export) -> Iterator[Finding]:
    coverage = export.coverage
    if (day := coverage.closings_stop) is None:
        return
    arrives_later = coverage.opened > day
    yield Finding(
        name="closings_stop",
        weight=Weight.SERIOUS,
        cases=int(arrives_later.sum()),
        what=(
            f"Nothing closes after {_day(day)}, but {counted(arrives_later.sum())} arrive from then to "
            f"{_day(coverage.last_day)}: the export may be filtered by resolution, or lack the latest closings."
        ),
        example=export.example(arrives_later),
        action="It is taken as it is, so the backlog grows by every arrival since.",
        remedy=f"If closings are missing, set projection.period_to: {_day(day + 1)}.",
    )


def closings_begin_late(export: Export) -> Iterator[Finding]:
    coverage = export.coverage
    if (day := coverage.closings_begin) is None:
        return
    arrives_earlier = coverage.opened < day
    yield Finding(
        name="closings_begin_late",
        weight=Weight.SERIOUS if coverage.last_day - day < _LEARNT_DAYS else Weight.MINOR,
        cases=int(arrives_earlier.sum()),
        what=(
            f"Nothing closes before {_day(day)}, although {counted(arrives_earlier.sum())} arrive from "
            f"{_day(coverage.first_day)} to then: the export seems filtered by resolution."
        ),
        example=export.example(coverage.opened == coverage.first_day),
        action="It is taken as it is, so before that day the demand is too low and the stays are too long.",
        remedy=f"Export the earlier closed cases too, or set projection.period_from: {_day(day)}.",
    )


def late_dates(export: Export) -> Iterator[Finding]:
    coverage = export.coverage
    if not coverage.has_late_dates:
        return
    is_late = coverage.ended > coverage.last_day
    latest = int(coverage.ended.max())
    yield Finding(
        name="late_dates",
        weight=Weight.MINOR,
        cases=int(is_late.sum()),
        what=(
            f"The log ends on {_day(coverage.last_day)}, but for {counted(is_late.sum())} "
            f"with a date as late as {_day(latest)}, which may be mistyped."
        ),
        example=export.example(coverage.ended == latest, "end"),
        action=_forecast_start(export),
        remedy=f"Correct the date, or drop such cases by log.leave_out: {_period(coverage.last_day + 1, latest)}.",
    )


def early_dates(export: Export) -> Iterator[Finding]:
    coverage = export.coverage
    is_early = coverage.opened < coverage.first_day_in_flow
    if not is_early.any():
        return
    yield Finding(
        name="early_dates",
        weight=Weight.MINOR,
        cases=int(is_early.sum()),
        what=(
            f"The log begins on {_day(coverage.first_day_in_flow)}, but for {counted(is_early.sum())} "
            f"with a date as early as {_day(coverage.first_day)}, which may be mistyped."
        ),
        example=export.example(coverage.opened == coverage.first_day),
        action="The dates are taken as they are, and the empty time counts for no share of the holdout.",
        remedy=f"Correct the date, or drop such cases by projection.period_from: {_day(coverage.first_day_in_flow)}.",
    )


def cut_off(export: Export) -> Iterator[Finding]:
    """A live extract of events, in which nothing says which cases are open."""
    if not looks_cut_off(export.log, export.study):
        return
    cases = export.log.cases
    usual_stay = (cases["end"] - cases["start"]).mean()
    is_late = (cases["start"] > export.log.last - usual_stay).to_numpy()
    yield Finding(
        name="cut_off",
        weight=Weight.SERIOUS,
        cases=int(is_late.sum()),
        what=(
            f"The log looks cut off: {counted(is_late.sum())} arrive within a mean stay of its end, "
            "and nothing says which of them are open."
        ),
        example=export.example(np.asarray(cases["start"] == cases["start"].max())),
        action=f"Every case counts as finished. {_forecast_start(export)}",
        remedy=cut_off_remedy(export.log),
    )


def _forecast_start(export: Export) -> str:
    last_day = usual_today(export.log, export.study) - pd.Timedelta(microseconds=1)
    return f"The forecast starts from {last_day:%Y-%m-%d}."


def _day(day: int) -> str:
    return f"{date_of(day):%Y-%m-%d}"


def _period(first: int, last: int) -> str:
    return f"{_day(first)}..{_day(last)}"
