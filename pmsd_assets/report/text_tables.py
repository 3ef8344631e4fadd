"""Service levels, segments and plans as rows of text, a header first. The report and the command line share them."""

import math

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.report.date_sentences import when
from pmsd_assets.report.sentences import cases, helpful_changes, written_out
from pmsd_assets.report.wording import as_read, measure_words
from pmsd_assets.sd.trust import NOT_TRUSTED
from pmsd_assets.whatif.measure_names import (
    BACKLOG,
    FINAL_BACKLOG,
    PEOPLE,
    PERCENTILES,
    SHARE,
    THROUGHPUT,
    TIME,
    time_of,
)
from pmsd_assets.whatif.questions.plans import staffing
from pmsd_assets.whatif.spans import is_endless, number, plain_number, time_range, time_span
from pmsd_assets.whatif.verdicts import flagged

Rows = list[list[str]]
_MAIN = (BACKLOG, THROUGHPUT, TIME)


def service_rows(levels: pd.DataFrame, is_working: bool) -> Rows:
    """One scenario's service levels for all cases. The baseline's have no column to compare with."""
    if levels.empty:
        return []
    is_baseline = (levels["scenario"] == BASELINE).all()
    compared = ["Forecast"] if is_baseline else ["Baseline", "Scenario"]
    rows = [["Time in process", *compared, "Range"]]
    for row in levels[levels["segment"].isna()].itertuples():
        cells = [measure_heading(row.measure, is_working)]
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
    headings = [measure_heading(name, is_working) for name in measures]
    header = ["Segment", "Rests on", *headings, "Half of the open ones done by"]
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


def comparison_rows(summary: pd.DataFrame, levels: pd.DataFrame, is_working: bool) -> Rows:
    """One scenario's main results beside the baseline's, with the range of the difference."""
    rows = [["On average", "No change", "With it", "Difference"]]
    for row in as_read(summary, is_working).itertuples():
        if row.measure in (FINAL_BACKLOG, PEOPLE) or (row.measure == TIME and row.verdict == NOT_TRUSTED):
            continue
        name = measure_words(row.measure).removeprefix("Mean ").capitalize() if row.measure in _MAIN else row.measure
        if row.unit and row.measure != BACKLOG:
            name += f", {row.unit}"
        difference, least, most = (
            _change_of(row.baseline, change) for change in (row.difference, row.difference_lower, row.difference_upper)
        )
        if least != most:
            difference += f" ({least} to {most})"
        rows.append([name, number(row.baseline), flagged(number(row.value), row.verdict), difference])
    for row in levels[levels["segment"].isna() & (levels["unit"] == SHARE)].head(1).itertuples():
        points = f"{100 * row.difference:+z.0f} points" if round(row.difference, 2) else "0"
        value = flagged(f"{row.value:.0%}", row.verdict)
        rows.append([measure_heading(row.measure, is_working), f"{row.baseline:.0%}", value, points])
    return rows


def _change_of(size: float, change: float) -> str:
    """With no more digits than matter beside that size: a change of 0.04 in 800 is 0."""
    if pd.isna(change):
        return ""
    if size and math.isfinite(size):
        change = round(change, 3 - math.floor(math.log10(abs(size))))
    return f"+{plain_number(change)}" if change > 0 else plain_number(change)


def help_rows(sensitivity: pd.DataFrame, most: int) -> Rows:
    changes = helpful_changes(sensitivity).head(most)
    rows = [["Change", "Mean backlog", "If the staff are nearly full"]]
    for row in changes.itertuples():
        if_full = "" if pd.isna(row.if_full) else number(row.if_full, signed=True)
        rows.append([row.words, number(row.effect, signed=True), if_full])
    if changes["if_full"].isna().all():
        rows = [row[:2] for row in rows]
    return rows if len(changes) else []


def calibration_rows(calibration: pd.DataFrame) -> Rows:
    rows = [["Chance given", "Open cases", "Expected to finish", "Did finish"]]
    for low, row in calibration.groupby("chance_from")[["cases", "predicted", "finished"]].sum().iterrows():
        shares = (f"{row[name] / row['cases']:.1%}" for name in ("predicted", "finished"))
        rows.append([f"from {low:.0%}", f"{row['cases']:,.0f}", *shares])
    return rows


def measure_heading(name: str, is_working: bool) -> str:
    if name == BACKLOG:
        return measure_words(name)
    if time := time_of(name):
        return f"Done within {written_out(time, is_working)}"
    return f"{name[1:]}% done within"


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
