"""The assets from which questions are answered."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.whatif.answers import ScenarioRunner
from pmsd_assets.whatif.baseline import CaseTables, ForecastModel, baseline_of
from pmsd_assets.whatif.verdicts import Verdicts

# In the order of the fields of `ForecastModel`.
_FORECAST_MODEL: tuple[str, ...] = "forecast_equations", "forecast_table", "forecast_cohorts", "capacity", "holidays"
_FORECAST_MODEL += "forecast_influences", "forecast_backtest", "replays", "measure_replays"
# In the order of the fields of `CaseTables`. A ready SD-log has none of them.
_CASE_TABLES: tuple[str, ...] = "time_spent", "recent_cases", "open_cases", "work_calendar"
_CASE_TABLES += "chosen_cases", "open_case_replays", "due_date_replays"
RUNNER_INPUTS = *_FORECAST_MODEL, *_CASE_TABLES


def runner_inputs(study: Study) -> tuple[str, ...]:
    return _FORECAST_MODEL if study.log.kind == "sd_log" else RUNNER_INPUTS


def scenario_runner(assets: Mapping[str, Any], window: Window, study: Study) -> ScenarioRunner:
    """Its answers carry the `verdicts`, if those are among the assets."""
    verdicts = Verdicts.of(assets["verdicts"].table) if assets.get("verdicts") else Verdicts()
    fitted = ForecastModel(*(assets[name].table for name in _FORECAST_MODEL))
    cases = None
    if assets.get("open_cases"):
        tables = [assets[name].table for name in _CASE_TABLES]
        cases = replace(CaseTables(*tables), facts=assets["open_cases"].facts)
    return ScenarioRunner(baseline_of(fitted, cases.calendar if cases else None, window, study, cases), verdicts)
