"""The model from today on, and the study's scenarios."""

from collections.abc import Mapping
from typing import Any

from pandas import DataFrame

from pmsd_assets.config.scenario import BASELINE, Scenario
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.stages.discovery import fitted_equations
from pmsd_assets.defs.stamps import code_digest, digest, file_digests
from pmsd_assets.defs.step import step
from pmsd_assets.lake.storage import Artefact, Stored
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog import model_table as modelling
from pmsd_assets.whatif import base, tables
from pmsd_assets.whatif.answers import ScenarioRunner

RUNNER_INPUTS = (
    "forecast_equations",
    "forecast_table",
    "forecast_cohorts",
    "forecast_backtest",
    "capacity",
    "work_calendar",
)
_ANSWERS = {
    "scenario_summary": "Each scenario's results over the horizon, against the baseline's, with ranges.",
    "scenario_parameters": "Each scenario's constants: estimated from the log, assumed, or given.",
    "scenario_notes": "Answers to goals, and warnings.",
    "sensitivity": "Levers ranked by what a tenth less and a tenth more does.",
}


def asks_what_if(study: Study) -> bool:
    return bool(study.scenarios) or study.whatif.forecast


def asking(study: Study) -> Study:
    """The same study with its what-if assets, even if it has no scenario."""
    return study.model_copy(update={"whatif": study.whatif.model_copy(update={"forecast": True})})


def _scenario_files(scenario: Scenario) -> list[str]:
    return [change.csv.path for change in scenario.changes if change.csv]


def scenario_files(study: Study) -> list[str]:
    return [path for scenario in study.scenarios for path in _scenario_files(scenario)]


@step("whatif", applies=asks_what_if, settings=("whatif.today", "model"))
def forecast_table(
    sd_log: DataFrame, clean_log: Log | None, work_calendar: DataFrame | None, window: Window, study: Study
) -> DataFrame:
    """Every active step up to today, with no holdout."""
    return modelling.forecast_table(sd_log, clean_log, work_calendar, window, study)


@step(
    "whatif",
    applies=asks_what_if,
    also={
        "forecast_cohorts": "The cohorts of cases up to today.",
        "forecast_backtest": "That model's free runs from origins before today, which size its bands.",
    },
)
def forecast_equations(
    forecast_table: DataFrame,
    clean_log: Log | None,
    correlation_matrix: DataFrame,
    relation_set: DataFrame,
    window: Window,
    study: Study,
) -> tuple[DataFrame, DataFrame, DataFrame]:
    """The equations, chosen and fitted again on every step up to today."""
    cohorts = modelling.cohorts(forecast_table, clean_log, window, study)
    equations, _, backtest = fitted_equations(forecast_table, cohorts, correlation_matrix, relation_set, study)
    return equations, cohorts, backtest


@step("whatif", applies=asks_what_if)
def capacity(
    forecast_table: DataFrame,
    clean_log: DataFrame | None,
    work_calendar: DataFrame | None,
    window: Window,
    study: Study,
) -> DataFrame:
    """The pools of staff: people, work per case, utilisation and queues. Null where the log does not show it."""
    return base.capacity_table(forecast_table, clean_log, work_calendar, window, study)


def runner(assets: Mapping[str, Any], window: Window, study: Study) -> ScenarioRunner:
    equations, table, cohorts, backtest, pools = (assets[name].table for name in RUNNER_INPUTS[:-1])
    calendar = assets["work_calendar"].table if "work_calendar" in assets else None
    return ScenarioRunner(base.baseline_of(equations, table, cohorts, backtest, pools, calendar, window, study))


@step(
    "whatif",
    also=_ANSWERS,
    applies=asks_what_if,
    settings=("whatif", "scenarios"),
    files=scenario_files,
    also_reads=RUNNER_INPUTS,
)
def scenarios(
    assets: Mapping[str, Any], window: Window, study: Study, previous: Mapping[str, Stored]
) -> tuple[Artefact | DataFrame, ...]:
    """The baseline and every scenario, step by step with bands; beside it, a model file for each."""
    asked: dict[str, Scenario | None] = {BASELINE: None} | {scenario.name: scenario for scenario in study.scenarios}
    stems, answering = tables.file_stems(list(asked)), runner(assets, window, study)
    shared = code_digest(), [asset.stamp for asset in assets.values()], asking(study).whatif
    versions = {
        name: digest(shared, stems[name], own, own and file_digests(_scenario_files(own)))
        for name, own in asked.items()
    }
    known = previous["scenarios"].facts.get("versions", {}) if previous else {}
    parts, files = [], dict[str, str]()
    for name, scenario in asked.items():
        if known.get(name) == versions[name]:
            parts.append([old.table[old.table["scenario"] == name] for old in previous.values()])
            files |= {
                file: text
                for file, text in previous["scenarios"].exports.items()
                if file.partition(".")[0] == stems[name]
            }
        else:
            answer = answering.answer(scenario, sensitivity=scenario is None)
            parts.append([getattr(answer, table) for table in tables.TABLES])
            files |= {stems[name] + suffix: text for suffix, text in answer.model_files().items()}
    series, *others = map(tables.stacked, zip(*parts, strict=True))
    return Artefact(series, files, facts={"versions": versions}), *others
