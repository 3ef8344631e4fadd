"""From the clean log to the variables of each window."""

from pandas import DataFrame

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.stages.log import has_events
from pmsd_assets.defs.step import step
from pmsd_assets.discovery import fitting
from pmsd_assets.sd import importing
from pmsd_assets.sdlog import model_table as modelling
from pmsd_assets.sdlog import table
from pmsd_assets.sdlog import window_selection as selection

# Roles that shape a model are learnt before the holdout.
_SETTINGS = ("variables", "model.level", "validation")


def _external_files(study: Study) -> list[str]:
    return [series.path for series in study.variables.external]


@step("variables", screens=True, applies=has_events, settings=_SETTINGS, files=_external_files)
def sd_log(clean_log: DataFrame, work_calendar: DataFrame, window: Window, study: Study) -> DataFrame:
    """The process variables of every step."""
    return table.sd_log(clean_log, work_calendar, window, study)


@step(
    "variables",
    name="sd_log",
    screens=True,
    applies=lambda study: not has_events(study),
    settings=_SETTINGS,
    files=_external_files,
)
def given_sd_log(raw_log: DataFrame, window: Window, study: Study) -> DataFrame:
    """The study's own SD-log, typed and checked."""
    return table.given_sd_log(raw_log, window, study)


@step("variables", applies=lambda study: bool(study.levels), settings=_SETTINGS)
def handovers(clean_log: DataFrame, window: Window, study: Study) -> DataFrame:
    """Cases passed from one part to another, per step and level."""
    return table.handovers(clean_log, window, study)


@step(
    "variables", screens=True, settings=("model",), files=lambda study: [study.model.file] if study.model.file else []
)
def model_table(sd_log: DataFrame, clean_log: DataFrame | None, window: Window, study: Study) -> DataFrame:
    """The active steps that the model sees, split into start-up, training and holdout."""
    steps = modelling.model_table(sd_log, clean_log, window, study)
    fitting.check_model_settings(steps, study)
    if study.model.file:
        importing.imported_equations(steps, study)
    return steps


@step("variables", applies=has_events)
def cohorts(model_table: DataFrame, clean_log: DataFrame, window: Window, study: Study) -> DataFrame:
    """Cases by the steps in which they enter and leave each stock."""
    return modelling.cohorts(model_table, clean_log, window, study)


@step("variables")
def window_profile(model_table: DataFrame) -> DataFrame:
    """Stability, closest distribution and forecast error of each variable."""
    return selection.window_profile(model_table)
