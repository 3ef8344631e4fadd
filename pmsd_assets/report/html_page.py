"""The report: one HTML file that holds its own script, style and data."""

import math
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pmsd_assets import __version__
from pmsd_assets.findings.listing import CHECKS_THAT_REPEAT_FINDINGS
from pmsd_assets.report import diagrams, plots, wording
from pmsd_assets.report.charts import Chart, Series
from pmsd_assets.report.contents import Results
from pmsd_assets.report.devs_views import timeline_chart
from pmsd_assets.report.equations import written_equations
from pmsd_assets.report.forecast_page import forecast_view
from pmsd_assets.sd.trust import CHECK_OF_NO_ANSWER
from pmsd_assets.sdlog.catalogue import STOCK, split_name
from pmsd_assets.whatif.spans import number

# The charts of each kind on a page.
_MOST_SCATTERS = 30
_MOST_SERIES = 16
_MOST_PART_RUNS = 12
# Lines with no more points than this are never thinned.
_SHORT_LINE = 400
# Numbers in all charts together; with the script, that keeps the file well under 10 MB.
_MOST_VALUES = 480_000
_AS_THEY_ARE = ("kind", "title", "x_label", "y_label", "notes", "diverging", "stacked", "is_timed", "levels", "ticks")
# The first screen shows the findings themselves, and each of its numbers has its own verdict.
_CHECKS_SAID_ELSEWHERE = (*CHECKS_THAT_REPEAT_FINDINGS, CHECK_OF_NO_ANSWER)


def report_html(
    results: Results, takeaways: pd.DataFrame, checks: list[tuple[str, dict[str, Any]]], made_at: datetime
) -> str:
    """The whole page.

    Args:
        results: The assets to show.
        takeaways: The table of the asset `report`.
        checks: The outcome of each check, with its window or "".
        made_at: The time to print at the top, so that an old report cannot pass for a new one.
    """
    from plotly.offline import get_plotlyjs

    charts: list[Chart] = []
    forecast = forecast_view(results)
    # The sliders redraw this chart step by step.
    moving = forecast["chart"] if forecast else None

    def place(chart: Chart) -> int:
        charts.append(chart)
        return len(charts) - 1

    raw_log = results.asset("raw_log")
    trace = results.table("devs_trace")
    kpis = results.table("hybrid_kpis")
    resources = files(__package__) / "page"
    scripts = [(resources / name).read_text("utf-8") for name in ("engine.js", "sliders.js", "report.js")]
    template = _templates().get_template("report.html")
    page = template.render(
        results=results,
        table=results.table,
        takeaways=takeaways,
        findings=list(results.table("findings").itertuples()),
        checks_said_elsewhere=_CHECKS_SAID_ELSEWHERE,
        checks=checks,
        made_at=made_at.astimezone(ZoneInfo(results.study.log.timezone)),
        files=raw_log.facts.get("files", []) if raw_log else [],
        place=place,
        # The template calls this once it has placed all its charts.
        chart_data=lambda: _chart_data(charts, never_thinned=moving),
        version=__version__,
        plotly=get_plotlyjs(),
        script="\n".join(scripts),
        style=(resources / "report.css").read_text("utf-8"),
        **_log(results),
        **_model(results),
        forecast=forecast,
        timeline=timeline_chart(trace) if len(trace) else None,
        hybrid=plots.hybrid_charts(kpis) if len(kpis) else [],
    )
    return str(page)


def _chart_data(charts: list[Chart], never_thinned: Chart | None) -> list[dict[str, Any]]:
    """The charts for the page's script. Long lines are thinned alike if there are too many numbers in all."""
    stride = math.ceil(sum(map(_count_of_values, charts)) / _MOST_VALUES)
    data = []
    for chart in charts:
        is_long = chart.kind == "lines" and len(chart.x) > _SHORT_LINE
        if is_long and chart is not never_thinned:
            chart = chart.thinned(stride)
        data.append(_as_data(chart))
    return data


def _count_of_values(chart: Chart) -> int:
    bands = sum(series.lower is not None for series in chart.series)
    values_a_point = 1 + len(chart.series) + 2 * bands
    return len(chart.x) * values_a_point


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.PackageLoader(__package__, "page")
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    templates.filters |= {"number": number, "share": wording.share, "duration": wording.duration}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


def _log(results: Results) -> dict[str, Any]:
    clean = results.asset("clean_log")
    if not clean:
        return {"log": None}
    log = clean.facts["overview"]
    insights = results.table("insights")
    calendar = results.table("work_calendar")
    return {
        "log": log,
        "process_map": diagrams.process_map_svg(insights),
        "waiting": plots.waiting_chart(insights),
        "week": plots.calendar_chart(log["weekly_load"], calendar),
        "gaps": calendar[calendar["kind"] == "one_off"],
        "holidays": list(results.table("holidays")["name"].unique()) if results.asset("holidays") else [],
    }


def _model(results: Results) -> dict[str, Any]:
    window = results.window
    table = results.table
    steps = table("model_table")
    report = table("validation_report")
    simulation = table("simulation")
    whole = [name for name in report["variable"] if "[" not in name and (name == STOCK or steps[name].any())]
    part_stocks = [name for name in report["variable"] if split_name(name)[0] == STOCK and name != STOCK]
    part_stocks = steps[part_stocks].mean().nlargest(_MOST_PART_RUNS).index.tolist() if part_stocks else []
    relations = table("relation_set")
    relations = relations[relations["kind"] != "identity"]
    relations = relations.sort_values("target", key=lambda names: names.str.endswith("]"), kind="stable")
    shown = sorted(whole, key=lambda name: name != STOCK)[:_MOST_SERIES]
    return {
        "series": plots.series_charts(table("sd_log"), window)[:_MOST_SERIES],
        "parts": [plots.parts_chart(table("sd_log"), level) for level in results.study.levels],
        "windows": plots.window_chart(table("window_selection")),
        "correlations": plots.correlation_chart(table("correlation_matrix")),
        "scatters": plots.relation_charts(relations.head(_MOST_SCATTERS), steps, window),
        "equations": written_equations(table("fitted_equations")),
        "runs": [plots.simulation_chart(simulation, steps, name, window) for name in shown],
        "replays": plots.replay_chart(table("replays"), table("forecast_table"), window),
        "part_runs": [plots.simulation_chart(simulation, steps, name, window) for name in part_stocks],
    }


def _as_data(chart: Chart) -> dict[str, Any]:
    x: list | None
    if chart.is_timed:
        x = _minutes(chart.x)
    elif chart.kind == "scatter":
        x = _numbers(chart.x)
    else:
        x = list(chart.x)
    mark = None
    if chart.mark:
        moment, label = chart.mark
        mark = [*_minutes(pd.DatetimeIndex([moment])), label]
    as_they_are = (
        "kind",
        "title",
        "x_label",
        "y_label",
        "notes",
        "diverging",
        "stacked",
        "is_timed",
        "levels",
        "ticks",
    )
    data = {key: getattr(chart, key) for key in as_they_are}
    return data | {"x": x, "mark": mark, "series": [_series_data(series) for series in chart.series]}


def _series_data(series: Series) -> dict[str, Any]:
    return {
        "label": series.label,
        "colour": series.colour,
        "style": series.style,
        "values": _numbers(series.values),
        "lower": _numbers(series.lower),
        "upper": _numbers(series.upper),
    }


def _minutes(times: pd.DatetimeIndex) -> list[int]:
    return times.to_numpy("datetime64[m]").astype("int64").tolist()


def _numbers(values: np.ndarray | None) -> list[float | None] | None:
    if values is None:
        return None
    return [_short_number(value) for value in np.asarray(values, float)]


def _short_number(value: float) -> float | None:
    """Four digits, in the form that JSON writes shortest: 12 and not 12.0. JSON has no NaN, so that is None."""
    rounded = float(f"{value:.4g}")
    if not math.isfinite(rounded):
        return None
    if rounded.is_integer() and abs(rounded) < 1e9:
        return int(rounded)
    return rounded
