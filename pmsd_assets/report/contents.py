"""The assets that the report draws on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError
from pmsd_assets.whatif.answers import ScenarioRunner

ASSETS = (
    *("raw_log", "event_log", "rejected_rows", "work_calendar", "clean_log", "findings", "insights"),
    *("sd_log", "model_table", "window_profile", "correlation_matrix", "relation_set", "drawn_cld_check"),
    *("fitted_equations", "cld", "feedback_loops", "sfd", "simulation"),
    *("verdicts", "validation_report", "extreme_conditions"),
    *("replays", "forecast_table", "scenarios", "scenario_summary", "scenario_parameters", "scenario_notes"),
    *("sensitivity", "service_levels", "forecast_dates", "staff_plans", "open_case_replays"),
    *("forecast_equations", "forecast_cohorts", "forecast_backtest", "capacity", "holidays", "measure_replays"),
    *("forecast_influences", "time_spent", "recent_cases", "open_cases", "status_times", "chosen_cases"),
    *("due_date_replays", "deliveries", "changes"),
    *("devs_guidelines", "devs_model", "devs_states", "devs_trace", "devs_validation"),
    *("des_model", "des_validation", "hybrid_kpis", "hybrid_interface", "second_opinion"),
    *("model_drift", "window_selection"),
)


@dataclass(frozen=True)
class Results:
    """What a run has made.

    Attributes:
        study: The settings.
        assets: By name. Each has `table`, `exports` and `facts`; one that has windows is a dict of such by window.
        window: The one that the report shows in full.
        lake: What a command must give as `--lake`: '' if it needs none, and None if the assets are in memory.
        runner: Answers questions in that window, if the study forecasts.
    """

    study: Study
    assets: Mapping[str, Any]
    window: str
    lake: str | None = None
    runner: ScenarioRunner | None = None

    @classmethod
    def of(cls, study: Study, assets: Mapping[str, Any]) -> "Results":
        selection = assets["window_selection"].table.sort_values("recommended", ascending=False, kind="stable")
        validated = [window for window in selection["window"] if window in assets["validation_report"]]
        if not validated:
            raise InputError(study.name, "no window has a current validation_report", "Materialise one first.")
        return cls(study, assets, validated[0])

    def asset(self, name: str, window: str | None = None) -> Any:
        found = self.assets.get(name)
        return found.get(window or self.window) if isinstance(found, dict) else found

    def table(self, name: str, window: str | None = None) -> pd.DataFrame:
        """Empty, with no columns, if the study has no such asset."""
        found = self.asset(name, window)
        return found.table if found else pd.DataFrame()

    def of_scenario(self, asset: str, scenario: str) -> pd.DataFrame:
        table = self.table(asset)
        return table[table["scenario"] == scenario]

    @property
    def is_working(self) -> bool:
        """Whether times are in working hours."""
        return self.study.counts_working_hours

    @property
    def mean_backlog(self) -> float:
        """That of the baseline's forecast."""
        return float(self.of_scenario("scenario_summary", BASELINE).set_index("measure").loc["backlog", "value"])
