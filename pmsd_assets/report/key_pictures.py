"""The key picture of each asset, for the Dagster UI and for notebooks."""

import base64
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pmsd_assets.report import diagrams, flow_plots, plots
from pmsd_assets.report.charts import Chart
from pmsd_assets.report.devs_views import timeline_chart
from pmsd_assets.report.pictures import picture
from pmsd_assets.sdlog.catalogue import ARRIVALS, STOCK

Assets = Mapping[str, Any]
# Charts, or an SVG.
View = Sequence[Chart | None] | str
_WIDEST_POINTS = 720
# Each is made from the assets that a step read and made, and the window.
_VIEWS: dict[str, Callable[[Assets, str], View]] = {
    "clean_log": lambda a, _: [
        plots.calendar_chart(a["clean_log"].facts["overview"]["weekly_load"], a["work_calendar"].table)
    ],
    "insights": lambda a, _: diagrams.process_map_svg(a["insights"].table),
    "sd_log": lambda a, w: [c for c in plots.series_charts(a["sd_log"].table, w) if c.title in (ARRIVALS, STOCK)],
    "correlation_matrix": lambda a, _: [plots.correlation_chart(a["correlation_matrix"].table)],
    "relation_set": lambda a, w: plots.relation_charts(
        a["relation_set"].table.query("kind != 'identity'").head(2), a["model_table"].table, w
    ),
    "cld": lambda a, _: a["cld"].exports["cld.svg"],
    "sfd": lambda a, _: a["sfd"].exports["sfd.svg"],
    "simulation": lambda a, w: [plots.simulation_chart(a["simulation"].table, a["model_table"].table, STOCK, w)],
    "replays": lambda a, w: [plots.replay_chart(a["replays"].table, a["forecast_table"].table, w)],
    "validation_report": lambda a, _: [plots.error_chart(a["validation_report"].table)],
    "scenarios": lambda a, _: plots.forecast_charts(a["scenarios"].table, a["forecast_table"].table),
    "time_spent": lambda a, _: [flow_plots.time_spent_chart(a["time_spent"].table)],
    "open_cases": lambda a, _: [flow_plots.ageing_chart(a["open_cases"].table)] if len(a["open_cases"].table) else [],
    "sensitivity": lambda a, _: [plots.sensitivity_chart(a["sensitivity"].table.query("scenario == 'baseline'"))],
    "hybrid_kpis": lambda a, _: plots.hybrid_charts(a["hybrid_kpis"].table),
    "devs_model": lambda a, _: list(a["devs_model"].exports.values())[1],
    "devs_couplings": lambda a, _: a["devs_model"].exports["coupled.svg"],
    "devs_trace": lambda a, _: [timeline_chart(a["devs_trace"].table)],
    "window_selection": lambda a, _: [plots.window_chart(a["window_selection"].table)],
}


def key_picture(asset: str, assets: Assets, window: str | None) -> str | None:
    """As a data URL; None if the asset has none."""
    view = _VIEWS[asset](assets, window or "") if asset in _VIEWS else []
    charts = view if isinstance(view, str) else [chart for chart in view if chart]
    return data_url(charts) if charts else None


def data_url(view: list[Chart] | str) -> str:
    kind, content = ("svg+xml", _fitted(view).encode()) if isinstance(view, str) else ("png", picture(view))
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _fitted(svg: str) -> str:
    """The UI's dialog does not shrink a wide picture."""

    def size(match: re.Match[str]) -> str:
        scale = min(1, _WIDEST_POINTS / int(match[1]))
        return f'<svg width="{scale * int(match[1]):.0f}pt" height="{scale * int(match[2]):.0f}pt"'

    return re.sub(r'<svg width="(\d+)pt" height="(\d+)pt"', size, svg, count=1)
