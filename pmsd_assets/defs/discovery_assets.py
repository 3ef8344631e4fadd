"""From the variables to relations and equations."""

from collections.abc import Iterator

import dagster as dg
import pandas as pd

from pmsd_assets.defs.common.expectations import Verdict, ruled
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.variable_assets import window_of
from pmsd_assets.discovery import cld, correlation, relations
from pmsd_assets.discovery.capacity.measuring import capacity_table
from pmsd_assets.discovery.fitting import Observations, OnDemand
from pmsd_assets.equations.equation import algebraic_loop, from_table
from pmsd_assets.lake.parts import Parted
from pmsd_assets.sd.choosing import model_of


def discovery_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("discovery")

    @dg.asset(**options)
    @scope.stamped(settings=[study.relations])
    def correlation_matrix(model_table: pd.DataFrame) -> pd.DataFrame:
        """Pearson and distance correlation of every pair of variables at every lag."""
        return correlation.correlation_matrix(model_table, study)

    @dg.asset(**options)
    @scope.stamped()
    def relation_set(correlation_matrix: pd.DataFrame, model_table: pd.DataFrame) -> pd.DataFrame:
        """Pairs of variables whose best lagged correlation is significant and strong, and the identities."""
        return relations.relation_set(correlation_matrix, model_table, study)

    @dg.asset(**options)
    @scope.stamped()
    def training_capacity(
        context: dg.AssetExecutionContext, model_table: pd.DataFrame, clean_log: Parted | None = None
    ) -> pd.DataFrame:
        """The pools of staff before the holdout: people, work per case, how full they are, and their queues."""
        return capacity_table(model_table, scope.log(clean_log) if clean_log else None, window_of(context), study)

    yield from (correlation_matrix, relation_set, training_capacity)

    if study.model.drawn_cld:

        @dg.asset(**options)
        @scope.stamped()
        def drawn_cld_check(correlation_matrix: pd.DataFrame, relation_set: pd.DataFrame) -> pd.DataFrame:
            """Each link of the modeller's own diagram: supported, rejected or no evidence."""
            return cld.check_drawn_cld(correlation_matrix, relation_set, study)

        yield drawn_cld_check

    @dg.multi_asset(
        **scope.assets(
            "discovery",
            fitted_equations="The chosen equation of every variable, and its helpers.",
            candidate_scores="The rolling-origin error of every candidate equation.",
            backtest="The chosen candidates' free runs from origins inside the training period.",
            influences="What people, the backlog and outside series do to arrivals and pace: tried, kept or rejected.",
        )
    )
    @scope.stamped(settings=[study.whatif.capacity])
    def fitted_equations(
        context: dg.AssetExecutionContext,
        model_table: pd.DataFrame,
        correlation_matrix: OnDemand,
        relation_set: OnDemand,
        training_capacity: pd.DataFrame,
        cohorts: pd.DataFrame | None = None,
    ) -> tuple[pd.DataFrame, ...]:
        observed = Observations(model_table, cohorts, training_capacity, correlation_matrix, relation_set)
        model = model_of(observed, window_of(context), study)
        return model.equations, model.scores, model.backtest, model.influences

    @dg.asset_check(**scope.check_of(fitted_equations, "fitted_equations"), blocking=True)
    @scope.recorded
    def no_algebraic_loop(fitted_equations: pd.DataFrame) -> Verdict:
        """No variables need each other within one step."""
        loop = algebraic_loop(from_table(fitted_equations))
        advice = f"{' -> '.join(loop)} is an algebraic loop. Delay one link with lag(variable, 1)."
        return ruled(fitted_equations[fitted_equations["name"].isin(loop)], "equations form no loop", advice)

    yield from (fitted_equations, no_algebraic_loop)
