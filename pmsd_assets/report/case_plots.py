"""The charts of single cases that flow tools have: times in process, the age of open work, and time per status."""

import math

import numpy as np
import pandas as pd

from pmsd_assets.report.charts import BLUE, ORANGE, Chart, Series
from pmsd_assets.sdlog.levels import OTHER_PARTS
from pmsd_assets.whatif.measure_names import PERCENTILES, percentile_of
from pmsd_assets.whatif.spans import plain_number, suitable_unit

# The scatter has the latest cases, and of the open ones an even choice.
_MOST_DOTS = 2_000
_MOST_STATUSES = 8
_MOST_BARS = 12
# A status's dots spread over this share of its column.
_SPREAD = 0.6
# Steps of the golden ratio spread dots evenly, with no random numbers.
_GOLDEN = (math.sqrt(5) - 1) / 2


def times_chart(recent: pd.DataFrame, is_working: bool) -> Chart | None:
    """A dot per finished case, on the study's clock."""
    column = "working_hours" if is_working else "hours"
    cases = recent.assign(time=recent.get("clock_hours", recent[column])).dropna(subset="time").tail(_MOST_DOTS)
    if cases.empty:
        return None
    unit, unit_hours = suitable_unit(cases["time"].quantile(0.85), is_working)
    times = cases["time"] / unit_hours
    title = f"Time in process of the last {len(cases):,} finished cases"
    finished = pd.DatetimeIndex(cases["finished"]).tz_localize(None)
    dots = [Series("cases", times.to_numpy())]
    return Chart("scatter", title, finished, dots, "", unit, notes=[list(cases["case"])], levels=_levels(times, unit))


def open_ages_chart(open_cases: pd.DataFrame, recent: pd.DataFrame, status_times: pd.DataFrame) -> Chart:
    """A dot per open case, against the times in which the finished ones were done."""
    commonest = open_cases["status"].value_counts().index[:_MOST_STATUSES]
    in_order = [status for status in dict.fromkeys([*status_times["status"], *commonest]) if status in commonest]
    cases = open_cases[:: math.ceil(len(open_cases) / _MOST_DOTS)]
    columns = pd.Index(in_order).get_indexer(cases["status"])
    names = [*in_order, OTHER_PARTS] if (columns < 0).any() else in_order
    offsets = _SPREAD * (np.arange(len(cases)) * _GOLDEN % 1 - 1 / 2)
    x = np.where(columns < 0, len(in_order), columns) + offsets
    dots = [Series("cases", cases["age_days"].to_numpy(), ORANGE)]
    levels = _levels(recent["hours"].tail(_MOST_DOTS) / 24, "days")
    notes = [list(cases["case"])]
    return Chart("scatter", "Age of open work by status", x, dots, "", "days", notes=notes, levels=levels, ticks=names)


def status_chart(status_times: pd.DataFrame) -> Chart | None:
    """None if all the time is in one status, as in a table of tickets."""
    lasting = status_times[status_times["mean_days"] > 0]
    if len(lasting) < 2:
        return None
    shown = lasting.nlargest(_MOST_BARS, "mean_days").sort_index()
    unit, unit_hours = suitable_unit(24 * shown["p85_days"].max(), is_working=False)
    series = [
        Series("half of the cases that had it", 24 * shown["median_days"].to_numpy() / unit_hours, BLUE),
        Series("85% of them", 24 * shown["p85_days"].to_numpy() / unit_hours, ORANGE),
    ]
    title = "Time per status, until the case's next event"
    return Chart("bars", title, list(shown["status"]), series, f"{unit} at most")


def _levels(times: pd.Series, unit: str) -> list[tuple[str, float]]:
    levels = []
    for share in map(percentile_of, PERCENTILES if len(times) else ()):
        time = float(times.quantile(share))
        levels.append((f"{share:.0%}: {plain_number(time)} {unit}", time))
    return levels
