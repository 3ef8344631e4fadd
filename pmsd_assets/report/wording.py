"""Numbers and results in plain words."""

import math
from typing import Any

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK
from pmsd_assets.whatif.ensemble import SUMMARY_NUMBERS
from pmsd_assets.whatif.measure_names import BACKLOG, FINAL_BACKLOG, PEOPLE, THROUGHPUT, TIME
from pmsd_assets.whatif.spans import is_endless, number, of_which_cases, suitable_unit
from pmsd_assets.whatif.usual import LEAST_SHARE_OF_CASES
from pmsd_assets.whatif.verdicts import flagged

_HOURS_BY_UNIT = {"d": 24, "h": 1, "min": 1 / 60, "s": 1 / 3600}
_SUMMARY_HEADER = ("Result", "Unit", "Baseline", "Scenario", "Range", "Difference", "Range of it")
_MEASURES = {
    BACKLOG: "Mean backlog",
    FINAL_BACKLOG: "Backlog in the last week",
    THROUGHPUT: "Throughput",
    TIME: "Mean time in process",
    PEOPLE: "People",
}
_SPOKEN = {
    "arrival_rate": "arrivals",
    FINISHES: "finished cases",
    STOCK: "backlog",
    "unique_resources": "people at work",
    "process_active_time": "hours worked",
    "avg_time_in_process": "time in process",
    "avg_service_time": "service time",
    "service_factor": "service time",
    "avg_waiting_time": "waiting time",
    "staff": "people",
    "people_on_roster": "roster",
    "effect_of_backlog_on_pace": "pace of work",
    "unexplained_outflow": "unexplained difference",
    "other_outflow": "unexplained difference",
    "season_of_pace": "season",
    "effect_of_holidays_on_pace": "holidays",
}


def spoken(variable: str) -> str:
    return _SPOKEN.get(variable, variable)


def measure_words(measure: str) -> str:
    return _MEASURES.get(measure, measure)


def counted(count: float, noun: str) -> str:
    """Such as `1 step` or `3 steps`."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,.15g} {noun}s"


def share(value: float, signed: bool = False) -> str:
    """Such as `12.5%`."""
    if pd.isna(value) or not math.isfinite(value):
        return "-"
    sign = "+" if signed and round(value, 3) else ""
    return f"{value:{sign}z,.1%}"


def duration(hours: float) -> str:
    """Such as `3.5 h`, in the largest unit of which there are at least two."""
    fitting = (unit for unit, unit_hours in _HOURS_BY_UNIT.items() if hours >= 2 * unit_hours)
    unit = next(fitting, "s")
    size = hours / _HOURS_BY_UNIT[unit]
    decimals = 1 if size < 10 else 0
    return f"{size:.{decimals}f} {unit}"


def summary_table(summary: pd.DataFrame, is_working: bool) -> list[list[str]]:
    """One scenario's summary as rows of text, a header first. The baseline has no columns to compare with."""
    is_baseline = (summary["scenario"] == BASELINE).all()
    header = ["Result", "Unit", "Forecast", "Range"] if is_baseline else list(_SUMMARY_HEADER)
    rows = [header]
    for row in as_read(summary, is_working).itertuples():
        result = measure_words(row.measure) + row.of_which
        value = flagged(number(row.value), row.verdict)
        span = _span(row.lower, row.upper)
        if is_baseline:
            rows.append([result, row.unit, value, span])
        else:
            rows.append([result, row.unit, number(row.baseline), value, span, *_difference_cells(row)])
    return rows


def _difference_cells(row: Any) -> tuple[str, str]:
    """A summary row's difference from the baseline and its range; empty for a result that the baseline lacks."""
    if pd.isna(row.difference):
        return "", ""
    difference = number(row.difference, signed=True)
    if pd.notna(row.relative):
        difference += f" ({share(row.relative, signed=True)})"
    return difference, _span(row.difference_lower, row.difference_upper, signed=True)


def answer_sentence(summary: pd.DataFrame, is_working: bool) -> str:
    """One scenario's mean backlog, throughput and time in process."""
    parts = []
    for row in as_read(summary, is_working).itertuples():
        if row.measure not in (BACKLOG, THROUGHPUT, TIME):
            continue
        if row.scenario == BASELINE:
            detail = _span(row.lower, row.upper)
        else:
            detail = number(row.difference, True)
            if span := _span(row.difference_lower, row.difference_upper, True):
                detail += f", range {span}"
        part = f"{row.measure.replace('_', ' ')}{row.of_which} {number(row.value)} {row.unit}"
        if detail:
            part += f" ({detail})"
        parts.append(flagged(part, row.verdict))
    return "Mean " + "; ".join(parts) + "."


def as_read(summary: pd.DataFrame, is_working: bool) -> pd.DataFrame:
    """The summary with its time in the unit of the percentiles, and with words for the cases that it is `of_which`.

    A mean time that leaves out most cases, or that only says that nothing moves, is withheld.
    """
    is_time = summary["measure"] == TIME
    says_nothing = (summary["share_of_cases"] <= LEAST_SHARE_OF_CASES) | is_endless(summary["value"])
    table = summary.assign(of_which=summary["share_of_cases"].map(of_which_cases))
    unit, unit_hours = suitable_unit(table.loc[is_time, "value"].iloc[0], is_working)
    table.loc[is_time, [name for name in SUMMARY_NUMBERS if name != "relative"]] /= unit_hours
    table.loc[is_time, "unit"] = unit
    return table[~(is_time & says_nothing)]


def _span(lower: float, upper: float, signed: bool = False) -> str:
    low = number(lower, signed)
    high = number(upper, signed)
    return "" if low == high else f"{low} to {high}"
