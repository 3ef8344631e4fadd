"""The pipeline, step by step. Each function's docstring describes the asset of its name."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from pandas import DataFrame

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.step import Step
from pmsd_assets.discovery import cld as loops
from pmsd_assets.discovery import correlation, fitting, relations
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.logs import cleaning, events, reading
from pmsd_assets.logs import insights as mining
from pmsd_assets.report import diagrams
from pmsd_assets.sd import conversion, extremes, layout, validation, vensim, xmile
from pmsd_assets.sd import simulation as simulator
from pmsd_assets.sdlog import model_table as modelling
from pmsd_assets.sdlog import table
from pmsd_assets.sdlog import window_selection as selection
from pmsd_assets.sdlog.catalogue import ARRIVALS

STEPS: list[Step] = []
Function = Callable[..., Any]


def steps_of(study: Study) -> list[Step]:
    return [step for step in STEPS if step.applies(study)]


def with_upstream(steps: list[Step], assets: Iterable[str]) -> list[Step]:
    """The steps that make these assets, and all that they need, in order."""
    wanted, needed = set(assets), []
    for step in reversed(steps):
        if wanted & set(step.outputs):
            needed.append(step)
            wanted |= set(step.inputs)
    return needed[::-1]


def _step(
    group: str,
    *,
    per_window: bool = True,
    screens: bool = False,
    applies: Callable[[Study], bool] = lambda _: True,
    name: str | None = None,
    **further_outputs: str,
) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        outputs = {name or function.__name__: inspect.getdoc(function) or "", **further_outputs}
        STEPS.append(Step(function, outputs, group, per_window, screens, applies))
        return function

    return register


def _has_events(study: Study) -> bool:
    return study.log.kind == "events"


@_step("log", per_window=False, screens=True)
def raw_log(study: Study) -> DataFrame:
    """The drops as read: every row as text, with its file and line."""
    return reading.read_raw_log(study.log)


@_step(
    "log",
    per_window=False,
    screens=True,
    applies=_has_events,
    rejected_rows="Rows that cannot be used, with file, line and reason.",
)
def event_log(raw_log: DataFrame, study: Study) -> tuple[DataFrame, DataFrame]:
    """One row per activity instance: case, activity, resource, start, end and attributes."""
    parsed = events.parse_log(raw_log, study.log)
    return parsed.events, parsed.rejected


@_step("log", per_window=False, screens=True, applies=_has_events)
def work_calendar(event_log: DataFrame, study: Study) -> DataFrame:
    """Inactive time: recurring (nights, breaks, weekends) and one-off (holidays, outages)."""
    return cleaning.study_calendar(event_log, study)


@_step("log", per_window=False, screens=True, applies=_has_events)
def clean_log(event_log: DataFrame, work_calendar: DataFrame, study: Study) -> DataFrame:
    """The projected log, with open cases marked and with clocks and durations in working time."""
    return cleaning.clean_log(event_log, work_calendar, study)


@_step("log", per_window=False, applies=_has_events)
def insights(clean_log: DataFrame) -> DataFrame:
    """The directly-follows graph, bottlenecks, roles and deviating cases."""
    return mining.insights(clean_log)


@_step("variables", screens=True, applies=_has_events)
def sd_log(clean_log: DataFrame, work_calendar: DataFrame, window: Window, study: Study) -> DataFrame:
    """The process variables of every step."""
    return table.sd_log(clean_log, work_calendar, window, study)


@_step("variables", screens=True, applies=lambda study: not _has_events(study), name="sd_log")
def given_sd_log(raw_log: DataFrame, window: Window, study: Study) -> DataFrame:
    """The study's own SD-log, typed and checked."""
    return table.given_sd_log(raw_log, window, study)


@_step("variables", applies=lambda study: bool(study.levels))
def handovers(clean_log: DataFrame, window: Window, study: Study) -> DataFrame:
    """Cases passed from one part to another, per step and level."""
    return table.handovers(clean_log, window, study)


@_step("variables", screens=True)
def model_table(sd_log: DataFrame, clean_log: DataFrame | None, window: Window, study: Study) -> DataFrame:
    """The active steps that the model sees, split into start-up, training and holdout."""
    steps = modelling.model_table(sd_log, clean_log, window, study)
    fitting.check_model_settings(steps, study)
    return steps


@_step("variables", applies=_has_events)
def cohorts(model_table: DataFrame, clean_log: DataFrame, window: Window, study: Study) -> DataFrame:
    """Cases by the steps in which they enter and leave each stock."""
    return modelling.cohorts(model_table, clean_log, window, study)


@_step("variables")
def window_profile(model_table: DataFrame) -> DataFrame:
    """Stability, closest distribution and forecast error of each variable."""
    return selection.window_profile(model_table)


@_step("discovery")
def correlation_matrix(model_table: DataFrame, study: Study) -> DataFrame:
    """Pearson and distance correlation of every pair of variables at every lag."""
    return correlation.correlation_matrix(model_table, study)


@_step("discovery")
def relation_set(correlation_matrix: DataFrame, model_table: DataFrame, study: Study) -> DataFrame:
    """Pairs of variables whose best lagged correlation is significant and strong, and the identities."""
    return relations.relation_set(correlation_matrix, model_table, study)


@_step("discovery", applies=lambda study: bool(study.model.drawn_cld))
def drawn_cld_check(correlation_matrix: DataFrame, relation_set: DataFrame, study: Study) -> DataFrame:
    """Each link of the modeller's own diagram: supported, rejected or no evidence."""
    return loops.check_drawn_cld(correlation_matrix, relation_set, study)


@_step(
    "discovery",
    candidate_scores="The rolling-origin error of every candidate equation.",
    backtest="The chosen model's free runs from origins inside the training period.",
)
def fitted_equations(
    model_table: DataFrame,
    cohorts: DataFrame | None,
    correlation_matrix: DataFrame,
    relation_set: DataFrame,
    study: Study,
) -> tuple[DataFrame, DataFrame, DataFrame]:
    """The chosen equation of every variable, and its helpers."""
    found = fitting.fit_equations(model_table, cohorts, correlation_matrix, relation_set, study)
    return found.equations, found.scores, found.backtest


@_step("model", feedback_loops="The reinforcing and balancing loops of the causal-loop diagram.")
def cld(
    fitted_equations: DataFrame,
    relation_set: DataFrame,
    model_table: DataFrame,
    cohorts: DataFrame | None,
    study: Study,
) -> tuple[Artefact, DataFrame]:
    """The causal-loop diagram: signed links with delays."""
    links = loops.causal_links(fitted_equations, relation_set, model_table, cohorts, study)
    exports = {"cld.mdl": vensim.vensim_cld(links), "cld.svg": diagrams.cld_svg(links)}
    return Artefact(links, exports), loops.feedback_loops(links)


@_step("model")
def sfd(
    fitted_equations: DataFrame,
    cld: DataFrame,
    model_table: DataFrame,
    cohorts: DataFrame | None,
    window: Window,
    study: Study,
) -> Artefact:
    """The stock-flow model, with its Vensim and XMILE files."""
    model = conversion.stock_flow_model(fitted_equations, model_table, cohorts, str(window), study)
    places = layout.model_positions(model)
    files = {"model.mdl": vensim.vensim_model(model, places), "model.xmile": xmile.xmile_model(model, places)}
    return Artefact(model.table(), files | {"sfd.svg": diagrams.sfd_svg(model, cld)})


@_step("validation")
def simulation(sfd: Artefact, model_table: DataFrame, backtest: DataFrame, study: Study) -> DataFrame:
    """PySD's free runs of model.mdl beside the real values, with prediction bands."""
    return simulator.simulate(sfd.exports["model.mdl"], sfd.table, model_table, backtest, study.validation.band)


@_step(
    "validation",
    validation_origins="The holdout error from several origins.",
    extreme_conditions="What the model does with no arrivals, and with ten times as many.",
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
    return (validation.validation_report(simulation, model_table, origins, tests, reference, inputs), origins, tests)


@_step("validation", per_window=False)
def window_selection(window_profile: dict[str, DataFrame], backtest: dict[str, DataFrame]) -> DataFrame:
    """The windows side by side, and the recommended one with its reason."""
    return selection.window_selection(window_profile, backtest)
