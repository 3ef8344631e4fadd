"""Service levels, segments and plans as rows of text, a header first. The report and the command line share them."""

import math

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.report.sentences import cases, day, when, written_out
from pmsd_assets.sd.trust import NOT_TRUSTED
from pmsd_assets.whatif.cases.outlook import PERCENTILES, SHARE, time_of
from pmsd_assets.whatif.questions.plans import staffing
from pmsd_assets.whatif.spans import is_endless, time_range, time_span
from pmsd_assets.whatif.verdicts import flagged

Rows = list[list[str]]


def service_rows(levels: pd.DataFrame, is_working: bool) -> Rows:
    """One scenario's service levels for all cases. The baseline's have no column to compare with."""
    if levels.empty:
        return []
    rows = [["Time in process", "Baseline", "Scenario", "Range"]]
    for row in levels[levels["segment"].isna()].itertuples():
        before = _level(row.baseline, row.unit, is_working)
        value = flagged(_level(row.value, row.unit, is_working), row.verdict)
        rows.append([_measure(row.measure), before, value, _range(row.lower, row.upper, row.unit, is_working)])
    if (levels["scenario"] == BASELINE).all():
        return [[row[0], *row[2:]] for row in [[rows[0][0], "", "Forecast", "Range"], *rows[1:]]]
    return rows


def segment_rows(levels: pd.DataFrame, dates: pd.DataFrame, is_working: bool) -> Rows:
    """One scenario's segments, a row each; nothing if there are none."""
    rows, levels = [], levels[levels["measure"] != PERCENTILES[-1]]
    half = dates.query("question == 'cleared'").drop_duplicates("segment").set_index("segment")
    for segment, own in levels.groupby("segment", sort=False):
        cells = [flagged(segment, own["verdict"].iloc[0]), f"{own['cases'].iloc[0]:,} cases"]
        cells += [_segment_cell(row, is_working) for _, row in own.iterrows()]
        rows.append([*cells, when(half.loc[segment]) if segment in half.index else "none is open"])
    measures = levels.dropna(subset="segment")["measure"].unique()
    return [["Segment", "Rests on", *map(_measure, measures), "Half of the open ones done"], *rows] if rows else []


def _segment_cell(row: pd.Series, is_working: bool) -> str:
    """A value with its range. Of a time that the log cannot tell, or that is rejected, only the least is given."""
    if row["unit"] == "hours" and (is_endless(row["value"]) or row["verdict"] == NOT_TRUSTED):
        return time_range(row["lower"], math.inf, is_working) or "unknown"
    value = _level(row["value"], row["unit"], is_working)
    span = _range(row["lower"], row["upper"], row["unit"], is_working)
    return f"{value} ({span})" if span else value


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
    late = open_cases.loc[open_cases["chance"].round(2).sort_values(kind="stable").index[:most]]
    header = [
        "Case",
        "Age, days",
        "Latest activity",
        "Segment",
        f"Chance by {day(open_cases['due'].iloc[0])}",
        "Likely done by",
    ]
    rows = [header]
    for row in late.itertuples():
        likely = "beyond the horizon" if pd.isna(row.likely_day) else day(row.likely_day)
        rows.append(
            [
                row.case,
                f"{row.age_days:,.{int(row.age_days < 10)}f}",
                row.stage,
                row.segment,
                _chance(row.chance),
                likely,
            ]
        )
    return rows if open_cases["segment"].notna().any() else [[*row[:3], *row[4:]] for row in rows]


def calibration_rows(calibration: pd.DataFrame) -> Rows:
    rows = [["Chance given", "Open cases", "Expected to finish", "Did finish"]]
    for low, row in calibration.groupby("chance_from")[["cases", "predicted", "finished"]].sum().iterrows():
        shares = (f"{row[name] / row['cases']:.1%}" for name in ("predicted", "finished"))
        rows.append([f"from {low:.0%}", f"{row['cases']:,.0f}", *shares])
    return rows


def _chance(chance: float) -> str:
    """A forecast is never sure."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"


def _measure(name: str) -> str:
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
