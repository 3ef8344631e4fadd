"""Running the model on the holdout, and judging it."""

from collections.abc import Mapping

from pandas import DataFrame

from pmsd_assets.config.study import Study
from pmsd_assets.defs.stamps import digest
from pmsd_assets.defs.step import step
from pmsd_assets.discovery import fitting
from pmsd_assets.equations.equation import from_table
from pmsd_assets.lake.storage import Artefact, Stored
from pmsd_assets.sd import drift, extremes, validation
from pmsd_assets.sd import simulation as simulator
from pmsd_assets.sdlog.catalogue import ARRIVALS


@step("validation")
def simulation(sfd: Artefact, model_table: DataFrame, backtest: DataFrame, study: Study) -> DataFrame:
    """PySD's free runs of model.mdl beside the real values, with prediction bands."""
    return simulator.simulate(sfd.exports["model.mdl"], sfd.table, model_table, backtest, study.validation.band)


@step(
    "validation",
    also={
        "validation_origins": "The holdout error from several origins.",
        "extreme_conditions": "What the model does with no arrivals, and with ten times as many.",
    },
)
def validation_report(
    simulation: DataFrame,
    fitted_equations: DataFrame,
    correlation_matrix: DataFrame,
    model_table: DataFrame,
    cohorts: DataFrame | None,
    study: Study,
) -> tuple[DataFrame, DataFrame, DataFrame]:
    """Free-run holdout error per variable beside the baselines, with a verdict."""
    equations = from_table(fitted_equations)
    origins = validation.validation_origins(equations, model_table, cohorts)
    tests = extremes.extreme_conditions(equations, model_table, cohorts)
    reference = fitting.reference_equations(model_table, correlation_matrix, study)
    inputs = {ARRIVALS, *study.model.exogenous}
    return validation.validation_report(simulation, model_table, origins, tests, reference, inputs), origins, tests


@step("validation", is_history=True)
def model_history(
    fitted_equations: DataFrame,
    relation_set: DataFrame,
    model_table: DataFrame,
    study: Study,
    previous: Mapping[str, Stored],
) -> DataFrame:
    """The equations and the relations of every model so far."""
    read = (
        study.log.timezone,
        study.cases,
        study.projection,
        study.calendar,
        study.variables,
        study.relations,
        study.model,
    )
    before = previous["model_history"].table if previous else None
    return drift.extended_history(before, fitted_equations, relation_set, model_table, digest(*read, study.validation))


@step("validation", is_history=True)
def model_drift(
    model_history: DataFrame, model_table: DataFrame, cohorts: DataFrame | None, previous: Mapping[str, Stored]
) -> DataFrame:
    """For every new drop: the previous model's error on the new steps, and the relations that changed."""
    return drift.extended_drift(
        previous["model_drift"].table if previous else None, model_history, model_table, cohorts
    )
