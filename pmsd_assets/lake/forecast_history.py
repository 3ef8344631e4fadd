"""The forecasts that a study's runs have made, which later exports are set against."""

from datetime import datetime

import pandas as pd

from pmsd_assets.lake.stamps import digest
from pmsd_assets.whatif.answers import ScenarioRunner
from pmsd_assets.whatif.tracking import changes_table, extended_history, what_counts

HISTORY = "forecast_history"


def history_and_changes(
    stored: pd.DataFrame | None, runner: ScenarioRunner, since: datetime | str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The history with today's forecast, and the `changes_table`."""
    settings = digest(what_counts(runner.baseline.study))
    history = extended_history(stored, runner, settings)
    return history, changes_table(history[history["settings"] == settings], runner, since)
