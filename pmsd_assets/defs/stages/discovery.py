"""From the variables to relations, equations and diagrams."""

from pandas import DataFrame

from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.step import step
from pmsd_assets.discovery import cld as loops
from pmsd_assets.discovery import correlation, fitting, relations
from pmsd_assets.discovery.effects import mean_values
from pmsd_assets.equations.equation import from_table
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.report import diagrams
from pmsd_assets.sd import conversion, importing
from pmsd_assets.sd.formats import layout, vensim, xmile


@step("discovery", settings=("relations",))
def correlation_matrix(model_table: DataFrame, study: Study) -> DataFrame:
    """Pearson and distance correlation of every pair of variables at every lag."""
    return correlation.correlation_matrix(model_table, study)


@step("discovery")
def relation_set(correlation_matrix: DataFrame, model_table: DataFrame, study: Study) -> DataFrame:
    """Pairs of variables whose best lagged correlation is significant and strong, and the identities."""
    return relations.relation_set(correlation_matrix, model_table, study)


@step("discovery", applies=lambda study: bool(study.model.drawn_cld))
def drawn_cld_check(correlation_matrix: DataFrame, relation_set: DataFrame, study: Study) -> DataFrame:
    """Each link of the modeller's own diagram: supported, rejected or no evidence."""
    return loops.check_drawn_cld(correlation_matrix, relation_set, study)


@step(
    "discovery",
    also={
        "candidate_scores": "The rolling-origin error of every candidate equation.",
        "backtest": "The chosen model's free runs from origins inside the training period.",
    },
)
def fitted_equations(
    model_table: DataFrame,
    cohorts: DataFrame | None,
    correlation_matrix: DataFrame,
    relation_set: DataFrame,
    study: Study,
) -> tuple[DataFrame, DataFrame, DataFrame]:
    """The chosen equation of every variable, and its helpers."""
    if study.model.file:
        found = importing.populate(model_table, study)
    else:
        found = fitting.fit_equations(model_table, cohorts, correlation_matrix, relation_set, study)
    return found.equations, found.scores, found.backtest


@step("model", also={"feedback_loops": "The reinforcing and balancing loops of the causal-loop diagram."})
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


@step("model")
def sfd(
    fitted_equations: DataFrame,
    cld: DataFrame,
    model_table: DataFrame,
    cohorts: DataFrame | None,
    window: Window,
    study: Study,
) -> Artefact:
    """The stock-flow model, with its Vensim and XMILE files."""
    equations = from_table(fitted_equations)
    model = conversion.stock_flow_model(equations, model_table, cohorts, str(window), study)
    places = layout.model_positions(model)
    files = {"model.mdl": vensim.vensim_model(model, places), "model.xmile": xmile.xmile_model(model, places)}
    return Artefact(
        model.table(),
        files | {"sfd.svg": diagrams.sfd_svg(model, cld, mean_values(equations, model_table, cohorts))},
    )
