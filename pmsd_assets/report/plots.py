"""The charts of each asset."""

import math
from typing import Literal

import numpy as np
import pandas as pd

from pmsd_assets.config.log import WEEKDAYS
from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.equations.history import History
from pmsd_assets.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, Chart, Series, time_chart
from pmsd_assets.report.wording import counted
from pmsd_assets.sd.trust import persistence, seasonal_naive
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, GENERAL, STEP_COLUMNS, STOCK, kind_of, part_of
from pmsd_assets.whatif.verdicts import flagged

# More bars, cells or dots than these cannot be told apart.
_MOST_ROWS = 25
_MOST_CELLS_A_ROW = 400
_MOST_DOTS = 400
# What is smaller than this share of the largest is not drawn.
_VISIBLE_SHARE = 0.001


def unit_of(variable: str, window: str) -> str:
    return kind_of(variable).unit.replace("/step", f" per {window}") or "value"


def calendar_chart(load: list[list[float]], calendar: pd.DataFrame) -> Chart:
    """`load` is events by weekday and half hour. Inactive time is left blank."""
    values = np.array(load, float)
    for row in calendar[calendar["kind"] == "recurring"].itertuples():
        # Only the half hours that are wholly inactive.
        first = math.ceil(row.from_minute / 30)
        stop = row.to_minute // 30
        values[row.weekday, first:stop] = np.nan
    times = [f"{half // 2:02}:{half % 2 * 30:02}" for half in range(48)]
    rows = [Series(day.capitalize(), row) for day, row in zip(WEEKDAYS, values, strict=True)]
    return Chart("heatmap", "Events by weekday and time of day", times, rows, "local time", "events")


def waiting_chart(insights: pd.DataFrame) -> Chart:
    rows = insights[insights["kind"] == "bottleneck"].head(_MOST_ROWS)
    rows = rows[rows["total_waiting_hours"] >= _VISIBLE_SHARE * rows["total_waiting_hours"].max()]
    waiting = Series("waiting", rows["total_waiting_hours"].to_numpy(), RED)
    return Chart(
        "bars", "Waiting before each activity", rows["subject"].tolist(), [waiting], "hours, all cases together"
    )


def series_charts(sd_log: pd.DataFrame, window: str) -> list[Chart]:
    """The variables of the whole process, over the active steps."""
    active = sd_log[sd_log["active"]]
    charts = []
    for name in sd_log:
        if name in STEP_COLUMNS or "[" in name:
            continue
        if name in (ARRIVALS, STOCK) or active[name].any():
            line = Series(name, active[name].to_numpy(float))
            charts.append(time_chart(name, unit_of(name, window), active["step_start"], [line]))
    return charts


def parts_chart(sd_log: pd.DataFrame, level: str) -> Chart:
    stocks = sd_log.set_index("step_start").filter(like=f"{STOCK}[{level}=")
    sizes = stocks.mean().nlargest(_MOST_ROWS)
    stocks = stocks[sizes.index[sizes >= _VISIBLE_SHARE * sizes.max()]]
    stride = math.ceil(len(stocks) / _MOST_CELLS_A_ROW)
    means = stocks.groupby(np.arange(len(stocks)) // stride).mean()
    rows = [Series(part_of(name), means[name].to_numpy()) for name in means]
    return Chart("heatmap", f"Cases in process by {level}", stocks.index[::stride].tz_localize(None), rows, "", "cases")


def window_chart(selection: pd.DataFrame) -> Chart:
    series = [
        Series("backlog, running free", 100 * selection["stock_error"].to_numpy(), BLUE),
        Series("flows, one step ahead", 100 * selection["forecast_error"].to_numpy(), ORANGE),
    ]
    return Chart("bars", "Error inside the training period", selection["window"].tolist(), series, "WAPE, %")


def correlation_chart(matrix: pd.DataFrame) -> Chart | None:
    """Each pair of the process's variables at its most significant lag."""
    is_of_a_part = (matrix["source"] + matrix["target"]).str.contains("[", regex=False)
    whole = matrix[~is_of_a_part].dropna(subset="chi_square")
    if whole.empty:
        return None
    best = whole.loc[whole.groupby(["source", "target"])["chi_square"].idxmax()]
    present = set(best["source"])
    general = [name for name in GENERAL if name in present]
    others = sorted(present - GENERAL.keys())
    names = [*general, *others][:_MOST_ROWS]

    def square_of(column: str) -> np.ndarray:
        square = best.pivot(index="source", columns="target", values=column)
        return square.reindex(index=names, columns=names).to_numpy(float)

    values = square_of("adjusted_pearson")
    notes = []
    for correlations, lags in zip(values, square_of("lag"), strict=True):
        notes.append(list(map(_correlation_note, correlations, lags)))
    rows = [Series(name, row) for name, row in zip(names, values, strict=True)]
    title = "Correlation of the row with the column, (steps) later"
    return Chart("heatmap", title, names, rows, "", "adjusted r", notes=notes, diverging=True)


def _correlation_note(correlation: float, lag: float) -> str:
    """Such as `+0.42 (2)` for a lag of two steps."""
    if np.isnan(correlation):
        return ""
    if not lag:
        return f"{correlation:+.2f}"
    return f"{correlation:+.2f} ({lag:.0f})"


def relation_charts(relations: pd.DataFrame, table: pd.DataFrame, window: str) -> list[Chart]:
    """A scatter plot of each relation that is no identity, over the training steps."""
    training = table[table["split"] == "train"]
    charts = []
    for row in relations[relations["kind"] != "identity"].itertuples():
        pairs = pd.DataFrame({"x": training[row.source].shift(row.lag), "y": training[row.target]}).dropna()
        stride = math.ceil(len(pairs) / _MOST_DOTS)
        pairs = pairs[::stride]
        earlier = f", {counted(row.lag, 'step')} earlier" if row.lag else ""
        x_label = f"source{earlier} ({unit_of(row.source, window)})"
        y_label = f"target ({unit_of(row.target, window)})"
        dots = [Series(row.target, pairs["y"].to_numpy())]
        charts.append(Chart("scatter", f"{row.source} → {row.target}", pairs["x"].to_numpy(), dots, x_label, y_label))
    return charts


def simulation_chart(simulation: pd.DataFrame, table: pd.DataFrame, name: str, window: str) -> Chart:
    """One variable's free run beside its real values, and on the holdout beside the naive forecasts."""
    rows = simulation[simulation["variable"] == name]
    history = History.of(table)
    training_steps = (rows["split"] == "train").sum()
    unchanged = _after_a_gap(training_steps, persistence(history, name, history.split))
    seasonal = _after_a_gap(training_steps, seasonal_naive(history, name, history.split))
    actual, simulated, lower, upper = (rows[c].to_numpy(float) for c in ("actual", "simulated", "lower", "upper"))
    series = [
        Series("actual", actual, INK),
        Series("simulated", simulated, BLUE, "solid", lower, upper),
        Series("persistence", unchanged, ORANGE, "dash"),
    ]
    if not np.allclose(unchanged, seasonal, equal_nan=True):
        series.append(Series("seasonal naive", seasonal, GREEN, "dot"))
    mark = table["step_start"].iloc[history.split], "holdout"
    return time_chart(name, unit_of(name, window), rows["step_start"], series, mark)


def replay_chart(replays: pd.DataFrame, table: pd.DataFrame, window: str) -> Chart | None:
    """Past forecasts with their bands, over what then happened."""
    if replays.empty:
        return None
    first = int(table["step_start"].searchsorted(replays["step_start"].min()))
    lead_in = (len(table) - first) // 4
    shown = table[max(0, first - lead_in) :]
    series = [Series("actual", shown[STOCK].to_numpy(), INK)]
    for _, rows in replays.groupby("exported_at"):
        by_step = rows.set_index("step_start").reindex(shown["step_start"])
        forecast, lower, upper = (by_step[name].to_numpy(float) for name in ("forecast", "lower", "upper"))
        series.append(Series("past forecasts", forecast, BLUE, "solid", lower, upper))
    return time_chart(
        "Track record: past forecasts, and what happened", unit_of(STOCK, window), shown["step_start"], series
    )


def error_chart(report: pd.DataFrame) -> Chart:
    rows = report[~report["variable"].str.contains("[", regex=False)]
    series = [
        Series("model", 100 * rows["wape"].to_numpy(float), BLUE),
        Series("persistence", 100 * rows["persistence_wape"].to_numpy(float), ORANGE),
        Series("seasonal naive", 100 * rows["seasonal_naive_wape"].to_numpy(float), GREEN),
    ]
    return Chart("bars", "Free-run error on the holdout", rows["variable"].tolist(), series, "WAPE, %")


def forecast_chart(series: pd.DataFrame, past: pd.DataFrame) -> Chart:
    """The baseline's backlog after as many real steps as the horizon has. Every step is kept, for the sliders."""
    ahead = series[series["variable"] == STOCK]
    past = past.tail(len(ahead))
    lines = [_actual_line(past[STOCK], len(ahead)), _forecast_line("forecast", ahead, len(past), BLUE, "solid")]
    times = pd.DatetimeIndex(pd.concat([past["step_start"], ahead["step_start"]])).tz_localize(None)
    title = flagged("Forecast of the backlog", ahead["verdict"].iloc[0])
    return Chart("lines", title, times, lines, "", "cases", (times[len(past)], "today"))


def scenario_charts(series: pd.DataFrame, name: str, past: pd.DataFrame | None, window: str) -> list[Chart]:
    """Backlog and throughput against the baseline, after as many real steps as the horizon has."""
    charts = []
    for variable, title in ((STOCK, "Backlog"), (FINISHES, "Finished cases")):
        rows = series[series["variable"] == variable]
        ahead = rows.loc[rows["scenario"] == BASELINE, "step_start"]
        known = pd.DataFrame({"step_start": ahead[:0], variable: 0.0}) if past is None else past.tail(len(ahead))
        lines = []
        if len(known):
            lines.append(_actual_line(known[variable], len(ahead)))
        if name != BASELINE:
            lines.append(_forecast_line(BASELINE, rows[rows["scenario"] == BASELINE], len(known), GREY, "dash"))
        lines.append(_forecast_line(name, rows[rows["scenario"] == name], len(known), BLUE, "solid"))
        times = pd.concat([known["step_start"], ahead])
        heading = flagged(title, rows["verdict"].iloc[0])
        charts.append(time_chart(heading, unit_of(variable, window), times, lines, (ahead.iloc[0], "today")))
    return charts


def _actual_line(past: pd.Series, steps_ahead: int) -> Series:
    return Series("actual", np.append(past, np.full(steps_ahead, np.nan)), INK)


def _forecast_line(
    label: str, rows: pd.DataFrame, past_steps: int, colour: str, style: Literal["solid", "dash"]
) -> Series:
    mean = _after_a_gap(past_steps, rows["mean"])
    lower = _after_a_gap(past_steps, rows["lower"])
    upper = _after_a_gap(past_steps, rows["upper"])
    return Series(label, mean, colour, style, lower, upper)


def _after_a_gap(steps: int, values: np.ndarray | pd.Series) -> np.ndarray:
    """For a line that begins so many steps into its chart."""
    return np.append(np.full(steps, np.nan), values)


def forecast_charts(series: pd.DataFrame, past: pd.DataFrame) -> list[Chart]:
    """The baseline's forecast, and beside it the scenarios if there are any."""
    forecast = forecast_chart(series[series["scenario"] == BASELINE], past)
    return [forecast, _scenarios_chart(series)] if series["scenario"].nunique() > 1 else [forecast]


def _scenarios_chart(series: pd.DataFrame) -> Chart:
    """The backlog of the first few scenarios together."""
    stock = series[series["variable"] == STOCK]
    groups = zip(stock.groupby("scenario", sort=False), (GREY, BLUE, ORANGE, GREEN, RED, PURPLE), strict=False)
    lines = [Series(name, rows["mean"].to_numpy(), colour) for (name, rows), colour in groups]
    return time_chart("Backlog by scenario", "cases", stock.loc[stock["scenario"] == BASELINE, "step_start"], lines)


def sensitivity_chart(sensitivity: pd.DataFrame) -> Chart:
    rows = sensitivity.head(_MOST_ROWS)
    series = [
        Series("lever 10% lower", rows["backlog_lower"].to_numpy(), ORANGE),
        Series("lever 10% higher", rows["backlog_higher"].to_numpy(), BLUE),
    ]
    title = flagged("What moves the backlog", rows["verdict"].iloc[0])
    return Chart("bars", title, rows["name"].tolist(), series, "change in mean backlog, cases")


def hybrid_charts(kpis: pd.DataFrame) -> list[Chart]:
    def line(rows: pd.DataFrame, label: str, colour: str, style: Literal["solid", "dash"]) -> Series:
        mean, lower, upper = (rows[column].to_numpy() for column in ("mean", "lower", "upper"))
        return Series(label, mean, colour, style, lower, upper)

    charts = []
    for kpi, rows in kpis.groupby("kpi", sort=False):
        plain, hybrid = (rows[rows["run"] == run] for run in ("plain", "hybrid"))
        series = [line(plain, "plain", GREY, "dash"), line(hybrid, "hybrid", BLUE, "solid")]
        if rows["mean"].any():
            charts.append(time_chart(kpi, rows["unit"].iloc[0], plain["period_start"], series))
    return charts
