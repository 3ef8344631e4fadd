"""Running the model on the holdout, and judging it."""

from pandas import DataFrame

from pmsd_assets.config.study import Study
from pmsd_assets.defs.step import step
from pmsd_assets.discovery import fitting
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.sd import extremes, validation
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
    origins = validation.validation_origins(fitted_equations, model_table, cohorts)
    tests = extremes.extreme_conditions(fitted_equations, model_table, cohorts)
    reference = fitting.reference_equations(model_table, correlation_matrix, study)
    inputs = {ARRIVALS, *study.model.exogenous}
    return validation.validation_report(simulation, model_table, origins, tests, reference, inputs), origins, tests
