"""Numbers and results in plain words."""

import math

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK
from pmsd_assets.whatif.ensemble import BACKLOG, FINAL_BACKLOG, SUMMARY_NUMBERS, THROUGHPUT, TIME
from pmsd_assets.whatif.spans import is_endless, of_which_cases, suitable_unit
from pmsd_assets.whatif.usual import LEAST_SHARE_OF_CASES
from pmsd_assets.whatif.verdicts import flagged

_SUMMARY_HEADER = ("Result", "Unit", "Baseline", "Scenario", "Range", "Difference", "Range of it")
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
}


def spoken(variable: str) -> str:
    return _SPOKEN.get(variable, variable)


def number(value: float, signed: bool = False) -> str:
    """Three digits that count, and no exponent."""
    if pd.isna(value) or not math.isfinite(value):
        return "-"
    decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 3) if abs(value) >= 5e-4 else 0
    return f"{value:{'+' * signed},.{decimals}f}" if abs(value) >= 5e-4 else "0"


def share(value: float, signed: bool = False) -> str:
    return "-" if pd.isna(value) or not math.isfinite(value) else f"{value:{'+' * signed}z.1%}"


def duration(hours: float) -> str:
    size, unit = next(
        pair
        for pair in ((24, "d"), (1, "h"), (1 / 60, "min"), (1 / 3600, "s"))
        if hours >= 2 * pair[0] or pair[1] == "s"
    )
    return f"{hours / size:.{int(hours / size < 10)}f} {unit}"


def summary_table(summary: pd.DataFrame, is_working: bool) -> list[list[str]]:
    """One scenario's summary as rows of text, a header first. The baseline has no columns to compare with."""
    rows = [list(_SUMMARY_HEADER)]
    for row in _as_read(summary, is_working).itertuples():
        value = flagged(number(row.value), row.verdict)
        cells = [row.measure + row.of_which, row.unit, number(row.baseline), value, _span(row.lower, row.upper)]
        if pd.notna(row.difference):
            difference = number(row.difference, True)
            if pd.notna(row.relative):
                difference += f" ({share(row.relative, True)})"
            cells += [difference, _span(row.difference_lower, row.difference_upper, True)]
        rows.append(cells + [""] * (len(_SUMMARY_HEADER) - len(cells)))
    if (summary["scenario"] == BASELINE).all():
        return [["Result", "Unit", "Forecast", "Range"], *([*row[:2], *row[3:5]] for row in rows[1:])]
    return rows


def answer_sentence(summary: pd.DataFrame, is_working: bool) -> str:
    """One scenario's mean backlog, throughput and time in process."""
    parts = []
    for row in _as_read(summary, is_working).itertuples():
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


def _as_read(summary: pd.DataFrame, is_working: bool) -> pd.DataFrame:
    """The summary with its time in the unit of the percentiles, and with words for the cases that it is `of_which`.

    A mean time that leaves out most cases, or that only says that nothing moves, is withheld.
    """
    is_time = summary["measure"] == TIME
    says_nothing = (summary["share_of_cases"] <= LEAST_SHARE_OF_CASES) | is_endless(summary["value"])
    table = summary.assign(of_which=summary["share_of_cases"].map(of_which_cases))
    table.loc[table["measure"] == FINAL_BACKLOG, "of_which"] = " (mean of the last week)"
    unit, unit_hours = suitable_unit(table.loc[is_time, "value"].iloc[0], is_working)
    table.loc[is_time, [name for name in SUMMARY_NUMBERS if name != "relative"]] /= unit_hours
    table.loc[is_time, "unit"] = unit
    return table[~(is_time & says_nothing)]


def _span(lower: float, upper: float, signed: bool = False) -> str:
    low, high = number(lower, signed), number(upper, signed)
    return "" if low == high else f"{low} to {high}"
