"""What is said across the windows."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from pmsd_assets.config.environment import DEFAULT_LAKE
from pmsd_assets.config.window import Window
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.lake.storage import REPORT_FILE, Artefact
from pmsd_assets.report import contents
from pmsd_assets.report.html_page import report_html
from pmsd_assets.report.takeaways import takeaways
from pmsd_assets.sdlog import window_selection as selection
from pmsd_assets.whatif.assets import RUNNER_INPUTS, scenario_runner


def result_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    options = scope.asset("results", per_window=False)
    default_window = selection.default_window(scope.study.windows)

    @dg.asset(**options, ins=scope.ins(["window_profile", "backtest"], across_windows=True))
    @scope.stamped(settings=[default_window])
    def window_selection(**assets: dict[str, Artefact]) -> pd.DataFrame:
        """The windows side by side, and the one in which the report and all questions are answered."""
        profiles, backtests = (
            {window: asset.table for window, asset in assets[name].items()} for name in ("window_profile", "backtest")
        )
        return selection.window_selection(profiles, backtests, default_window)

    yield window_selection

    @dg.asset(**options, ins=scope.ins(contents.ASSETS, across_windows=True))
    @scope.stamped()
    def report(**assets: Any) -> Artefact:
        """The answer and the verdict in plain words; beside it report.html, one file that works offline."""
        results = contents.Results.of(scope.study, assets)
        if results.asset("scenarios"):
            model = {name: results.asset(name) for name in (*RUNNER_INPUTS, "verdicts")}
            results = replace(results, runner=scenario_runner(model, Window.parse(results.window), scope.study))
        checks = []
        if scope.lake:
            results = replace(
                results, lake="" if scope.lake.root == Path(DEFAULT_LAKE).absolute() else str(scope.lake.root)
            )
            # Dagster does not wait for a check that only warns, so one that has not run yet runs here.
            freshness = scope.freshness()
            for step in freshness.steps:
                outcomes = freshness.outcomes([step], results.window, run=True)
                checks += [(results.window if step.per_window else "", vars(outcome)) for outcome in outcomes]
        table = takeaways(results)
        return Artefact(table, {REPORT_FILE: report_html(results, table, checks, datetime.now(UTC))})

    yield report
