"""Service levels, segments and plans as rows of text, a header first. The report and the command line share them."""

import math

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.report.sentences import cases, day, when, written_out
from pmsd_assets.sd.trust import NOT_TRUSTED
from pmsd_assets.whatif.measure_names import PERCENTILES, SHARE, time_of
from pmsd_assets.whatif.questions.plans import staffing
from pmsd_assets.whatif.spans import is_endless, time_range, time_span
from pmsd_assets.whatif.verdicts import flagged

Rows = list[list[str]]


def service_rows(levels: pd.DataFrame, is_working: bool) -> Rows:
    """One scenario's service levels for all cases. The baseline's have no column to compare with."""
    if levels.empty:
        return []
    is_baseline = (levels["scenario"] == BASELINE).all()
    compared = ["Forecast"] if is_baseline else ["Baseline", "Scenario"]
    rows = [["Time in process", *compared, "Range"]]
    for row in levels[levels["segment"].isna()].itertuples():
        cells = [measure_heading(row.measure)]
        if not is_baseline:
            cells.append(_level(row.baseline, row.unit, is_working))
        cells.append(flagged(_level(row.value, row.unit, is_working), row.verdict))
        cells.append(_range(row.lower, row.upper, row.unit, is_working))
        rows.append(cells)
    return rows


def segment_rows(levels: pd.DataFrame, dates: pd.DataFrame, is_working: bool) -> Rows:
    """One scenario's segments, a row each; nothing if there are none."""
    levels = levels[levels["measure"] != PERCENTILES[-1]]
    # A segment's first date is that by which half of its open cases are done.
    half = dates[dates["question"] == "cleared"].drop_duplicates("segment").set_index("segment")
    rows = []
    for segment, own in levels.groupby("segment", sort=False):
        cells = [segment, f"{own['cases'].iloc[0]:,} cases"]
        cells += [_segment_cell(row, is_working) for _, row in own.iterrows()]
        rows.append([*cells, when(half.loc[segment]) if segment in half.index else "none is open"])
    if not rows:
        return []
    measures = levels.dropna(subset="segment")["measure"].unique()
    header = ["Segment", "Rests on", *map(measure_heading, measures), "Half of the open ones done"]
    return [header, *rows]


def _segment_cell(row: pd.Series, is_working: bool) -> str:
    """A value with its range. Of a time that the log cannot tell, or that is rejected, only the least is given."""
    if row["unit"] == "hours" and (is_endless(row["value"]) or row["verdict"] == NOT_TRUSTED):
        return time_range(row["lower"], math.inf, is_working) or "unknown"
    value = _level(row["value"], row["unit"], is_working)
    span = _range(row["lower"], row["upper"], row["unit"], is_working)
    return flagged(f"{value} ({span})" if span else value, row["verdict"])


def plan_rows(plans: pd.DataFrame) -> Rows:
    rows = [["Plan", "People", "Cost a day", "Of it for waiting", "Probability"]]
    for rank, pools in plans.groupby("rank"):
        first = pools.iloc[0]
        probability = "-" if pd.isna(first["probability"]) else f"{first['probability']:.0%}"
        costs = (f"{first[name]:,.0f}" for name in ("cost_a_day", "waiting_cost_a_day"))
        rows.append([str(rank), staffing(pools), *costs, flagged(probability, first["verdict"])])
    return rows if len(plans) else []


def open_case_rows(open_cases: pd.DataFrame, most: int) -> Rows:
    """The cases that are least likely to finish in time, and among those alike the oldest."""
    least_likely_first = open_cases["chance"].round(2).sort_values(kind="stable").index
    late = open_cases.loc[least_likely_first[:most]]
    due = day(open_cases["due"].iloc[0])
    header = ["Case", "Age, days", "Latest activity", "Segment", f"Chance by {due}", "Likely done by"]
    rows = [header]
    for row in late.itertuples():
        decimals = 1 if row.age_days < 10 else 0
        age = f"{row.age_days:,.{decimals}f}"
        likely = "beyond the horizon" if pd.isna(row.likely_day) else day(row.likely_day)
        rows.append([row.case, age, row.stage, row.segment, _chance(row.chance), likely])
    if open_cases["segment"].isna().all():
        segment_column = header.index("Segment")
        for cells in rows:
            del cells[segment_column]
    return rows


def calibration_rows(calibration: pd.DataFrame) -> Rows:
    rows = [["Chance given", "Open cases", "Expected to finish", "Did finish"]]
    for low, row in calibration.groupby("chance_from")[["cases", "predicted", "finished"]].sum().iterrows():
        shares = (f"{row[name] / row['cases']:.1%}" for name in ("predicted", "finished"))
        rows.append([f"from {low:.0%}", f"{row['cases']:,.0f}", *shares])
    return rows


def _chance(chance: float) -> str:
    """A forecast is never sure."""
    if chance < 0.01:
        return "under 1%"
    if chance > 0.99:
        return "over 99%"
    return f"{chance:.0%}"


def measure_heading(name: str) -> str:
    if name == "backlog":
        return "Mean backlog"
    return f"Done within {written_out(time_of(name))}" if time_of(name) else f"{name[1:]}% done within"


def _range(lower: float, upper: float, unit: str, is_working: bool) -> str:
    """'' if its ends read alike."""
    if unit == "hours":
        return time_range(lower, upper, is_working)
    least = _level(lower, unit, is_working)
    most = _level(upper, unit, is_working)
    return "" if least == most else f"{least} to {most}"


def _level(value: float, unit: str, is_working: bool) -> str:
    if unit == "hours":
        return time_span(value, is_working)
    return f"{value:.0%}" if unit == SHARE else cases(value)
