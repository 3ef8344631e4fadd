"""The report: one HTML file that holds its own script, style and data."""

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
from pmsd_assets.report.charts import Chart
from pmsd_assets.report.contents import Results
from pmsd_assets.report.devs_views import timeline_chart
from pmsd_assets.report.equations import written_equations
from pmsd_assets.report.forecast_page import forecast_view
from pmsd_assets.sdlog.catalogue import STOCK, split_name

_MOST_SCATTERS, _MOST_SERIES, _MOST_PART_RUNS = 30, 16, 12
# Numbers in all charts together; with the script, that keeps the file well under 10 MB.
_MOST_VALUES = 480_000
# The first screen shows the findings themselves, and each of its numbers has its own verdict.
_CHECKS_SAID_ELSEWHERE = (*CHECKS_THAT_REPEAT_FINDINGS, "beats_the_baselines")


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
    moving = forecast and forecast["chart"]

    def place(chart: Chart) -> int:
        charts.append(chart)
        return len(charts) - 1

    def chart_data() -> list[dict[str, Any]]:
        size = sum(
            len(chart.x) * (1 + len(chart.series) + 2 * sum(s.lower is not None for s in chart.series))
            for chart in charts
        )
        stride = -(-size // _MOST_VALUES)
        return [
            _as_data(
                chart.thinned(stride) if chart.kind == "lines" and len(chart.x) > 400 and chart is not moving else chart
            )
            for chart in charts
        ]

    resources = files(__package__) / "page"
    return str(
        _templates()
        .get_template("report.html")
        .render(
            results=results,
            table=results.table,
            takeaways=takeaways,
            findings=list(results.table("findings").itertuples()),
            checks_said_elsewhere=_CHECKS_SAID_ELSEWHERE,
            checks=checks,
            made_at=made_at.astimezone(ZoneInfo(results.study.log.timezone)),
            files=raw.facts.get("files", []) if (raw := results.asset("raw_log")) else [],
            place=place,
            chart_data=chart_data,
            version=__version__,
            plotly=get_plotlyjs(),
            script="\n".join(
                (resources / name).read_text("utf-8") for name in ("engine.js", "sliders.js", "report.js")
            ),
            style=(resources / "report.css").read_text("utf-8"),
            **_log(results),
            **_model(results),
            forecast=forecast,
            timeline=timeline_chart(trace) if len(trace := results.table("devs_trace")) else None,
            hybrid=plots.hybrid_charts(kpis) if len(kpis := results.table("hybrid_kpis")) else [],
        )
    )


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.PackageLoader(__package__, "page")
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    templates.filters |= {"number": wording.number, "share": wording.share, "duration": wording.duration}
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return templates


def _log(results: Results) -> dict[str, Any]:
    if not (clean := results.asset("clean_log")):
        return {"log": None}
    log, insights, calendar = clean.facts["overview"], results.table("insights"), results.table("work_calendar")
    return {
        "log": log,
        "process_map": diagrams.process_map_svg(insights),
        "waiting": plots.waiting_chart(insights),
        "week": plots.calendar_chart(log["weekly_load"], calendar),
        "gaps": calendar[calendar["kind"] == "one_off"],
    }


def _model(results: Results) -> dict[str, Any]:
    window, table, steps = results.window, results.table, results.table("model_table")
    report, simulation = table("validation_report"), table("simulation")
    whole = [name for name in report["variable"] if "[" not in name and (name == STOCK or steps[name].any())]
    part_stocks = [name for name in report["variable"] if split_name(name)[0] == STOCK and name != STOCK]
    part_stocks = steps[part_stocks].mean().nlargest(_MOST_PART_RUNS).index.tolist() if part_stocks else []
    relations = table("relation_set").query("kind != 'identity'")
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
    def numbers(values: np.ndarray | None) -> list[float | None] | None:
        if values is None:
            return None
        rounded = (float(f"{value:.4g}") for value in np.asarray(values, float))
        return [None if not np.isfinite(v) else int(v) if v.is_integer() and abs(v) < 1e9 else v for v in rounded]

    def minutes(times: pd.DatetimeIndex) -> list[int]:
        return times.to_numpy("datetime64[m]").astype("int64").tolist()

    x = minutes(chart.x) if chart.is_timed else numbers(chart.x) if chart.kind == "scatter" else list(chart.x)
    return {
        **{
            key: getattr(chart, key)
            for key in ("kind", "title", "x_label", "y_label", "notes", "diverging", "stacked", "is_timed")
        },
        "x": x,
        "mark": chart.mark and [*minutes(pd.DatetimeIndex([chart.mark[0]])), chart.mark[1]],
        "series": [
            {"label": s.label, "colour": s.colour, "style": s.style}
            | {key: numbers(getattr(s, key)) for key in ("values", "lower", "upper")}
            for s in chart.series
        ],
    }
