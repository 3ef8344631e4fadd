"""What is said across the windows."""

from collections.abc import Mapping
from typing import Any

from pandas import DataFrame

from pmsd_assets.config.study import Study
from pmsd_assets.defs.step import step
from pmsd_assets.lake.storage import REPORT_FILE, Artefact
from pmsd_assets.report import contents
from pmsd_assets.report.findings import findings
from pmsd_assets.report.html_page import report_html
from pmsd_assets.sdlog import window_selection as selection


@step("results", per_window=False)
def window_selection(window_profile: dict[str, DataFrame], backtest: dict[str, DataFrame]) -> DataFrame:
    """The windows side by side, and the recommended one with its reason."""
    return selection.window_selection(window_profile, backtest)


@step("results", per_window=False, also_reads=contents.ASSETS)
def report(assets: Mapping[str, Any], study: Study) -> Artefact:
    """The verdict in plain words; beside it report.html, one file that works offline."""
    results = contents.Results.of(study, assets)
    found = findings(results)
    return Artefact(found, {REPORT_FILE: report_html(results, found)})
