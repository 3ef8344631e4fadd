"""The charts that a manager reads: where time goes, what helps, cumulative flow and ageing."""

from itertools import pairwise

import numpy as np
import pandas as pd

from pmsd_assets.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Chart, Series, time_chart
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK
from pmsd_assets.sdlog.levels import OTHER_PARTS

TIME_KINDS = {
    "work_hours": ("being worked on", BLUE),
    "queue_hours": ("in a queue for staff", RED),
    "delay_hours": ("waiting for others", ORANGE),
    "unexplained_hours": ("waiting, the log cannot tell for what", GREY),
}
_MOST_BARS = 10
# An activity with a smaller share of the time gets no bar.
_VISIBLE_SHARE = 0.005
_AGE_DAYS = (0, 1, 2, 4, 7, 14, 30, 60, 90, 180, 365, 730)
_COLOURS = BLUE, ORANGE, GREEN, RED, PURPLE, GREY
# Cumulative flow shows this many times as many past steps as the horizon has.
_PAST_HORIZONS = 2


def time_spent_chart(time_spent: pd.DataFrame) -> Chart | None:
    """None if all the time is at one activity, as in a ticket table."""
    hours = time_spent.groupby("activity", sort=False)[list(TIME_KINDS)].sum()
    totals = hours.sum(axis="columns").nlargest(_MOST_BARS)
    hours = hours.loc[totals.index[totals > _VISIBLE_SHARE * totals.sum()]]
    series = [
        Series(label, hours[kind].to_numpy(), colour)
        for kind, (label, colour) in TIME_KINDS.items()
        if hours[kind].any()
    ]
    if len(hours) <= 1:
        return None
    title = "A case's time at each activity, and before it"
    return Chart("bars", title, hours.index.tolist(), series, "working hours per case", stacked=True)


def help_chart(changes: pd.DataFrame) -> Chart | None:
    """From `helpful_changes`."""
    shown = changes.head(_MOST_BARS)
    if shown.empty:
        return None
    fewer = Series("as the log shows it", -shown["effect"].to_numpy(float), BLUE)
    series = [fewer]
    if shown["if_full"].notna().any():
        if_full = -shown["if_full"].to_numpy(float)
        series.append(Series("if the staff are nearly full", if_full, ORANGE))
    return Chart("bars", "Cases taken off the mean backlog", shown["words"].tolist(), series, "cases")


def cumulative_flow_chart(past: pd.DataFrame, series: pd.DataFrame) -> Chart:
    """The height between the lines is the backlog, and the width the time in process."""
    ahead = series.pivot(index="step_start", columns="variable", values="mean")
    past = past.tail(_PAST_HORIZONS * len(ahead))
    finished = np.append(past[FINISHES], ahead[FINISHES]).cumsum()
    arrived = finished + np.append(past[STOCK], ahead[STOCK])
    lines = [Series("arrived", arrived, ORANGE), Series("finished", finished, BLUE)]
    times = pd.concat([past["step_start"], ahead.index.to_series()])
    return time_chart("Cumulative flow", "cases", times, lines, (ahead.index[0], "forecast"))


def ageing_chart(open_cases: pd.DataFrame) -> Chart:
    """Open cases by age; split by status, or where they all have the same, by segment."""
    by = "segment" if open_cases["status"].nunique() == 1 and open_cases["segment"].notna().any() else "status"
    largest = open_cases[by].value_counts().index[: len(_COLOURS) - 1]
    kind = open_cases[by].where(open_cases[by].isin(largest), OTHER_PARTS)
    age_class = np.searchsorted(_AGE_DAYS, open_cases["age_days"], "right") - 1
    counts = pd.crosstab(age_class, kind)
    counts = counts.reindex(range(counts.index.min(), counts.index.max() + 1), fill_value=0)
    labels = [f"{low} to {high} days" for low, high in pairwise(_AGE_DAYS)]
    labels.append(f"over {_AGE_DAYS[-1]} days")
    names = [name for name in dict.fromkeys([*largest, OTHER_PARTS]) if name in counts]
    series = [Series(name, counts[name].to_numpy(float), colour) for name, colour in zip(names, _COLOURS, strict=False)]
    title = f"Open cases by age and {by}"
    return Chart("bars", title, [labels[number] for number in counts.index], series, "cases", stacked=True)
