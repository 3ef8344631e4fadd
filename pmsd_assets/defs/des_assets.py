"""The discrete-event model, its log and its validation, its second opinion, and the hybrid runs."""

from collections.abc import Iterator, Mapping

import dagster as dg
import pandas as pd

from pmsd_assets.config.des_settings import DesSettings
from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.config.study import Study
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.variable_assets import window_of
from pmsd_assets.defs.whatif_assets import scenario_files
from pmsd_assets.des import runs, stored_model
from pmsd_assets.des.event_model import Model
from pmsd_assets.des.hybrid import Coupling
from pmsd_assets.des.second_opinion import SecondOpinion
from pmsd_assets.lake.clean_parts import read_test_log
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.whatif.assets import RUNNER_INPUTS, scenario_runner


def _real_log(clean_log: Parted, study: Study) -> pd.DataFrame | None:
    return clean_log.table if study.log.kind == "events" else None


def _model_of(assets: Mapping[str, Artefact]) -> Model:
    return stored_model.from_tables({name: assets[name].table for name in stored_model.NAMES})


def des_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("des", per_window=False)
    des = study.des or DesSettings()
    discovery = study.variables.organisation_column, study.calendar, study.whatif.capacity.utilisation

    @dg.multi_asset(
        **scope.assets(
            "des",
            per_window=False,
            des_model="The discrete-event model's activities, and who does them.",
            des_flow="What follows after each history of steps.",
            des_times="The distributions of each activity's work, and of the delays before it.",
            des_pools="The pools of resources and their queues.",
            des_calendars="Arrivals, staff and the pace of delays through the week.",
            des_dates="Holidays, and the level and trend of demand.",
        )
    )
    @scope.stamped(settings=[des.arrivals, des.flow, des.activities, des.pools, *discovery], finds_bad_input=True)
    def des_model(clean_log: Parted) -> tuple[Artefact | pd.DataFrame, ...]:
        model = runs.study_model(_real_log(clean_log, study), study)
        activities, *others = stored_model.to_tables(model)
        shown = {"fallback": " ".join(model.notes)} if model.notes else {}
        return Artefact(activities, facts={"shown": shown}), *others

    yield des_model

    @dg.asset(**options, ins=scope.ins(stored_model.NAMES))
    @scope.stamped(settings=[des.seed, des.cases, des.horizon, des.start, des.from_open_cases, study.whatif.today])
    def des_log(clean_log: Parted, **model: Artefact) -> pd.DataFrame:
        """A simulated event log."""
        return runs.simulated_log(_model_of(model), _real_log(clean_log, study), study)

    @dg.asset(**options)
    @scope.stamped(
        settings=[des.seed, des.test_log, study.validation, *discovery],
        files=[des.test_log.path] if des.test_log else [],
    )
    def des_validation(clean_log: pd.DataFrame) -> pd.DataFrame:
        """Distances from held-out cases to those of a model that was discovered without them."""
        return runs.validation(clean_log, read_test_log(study), study)

    yield from (des_log, des_validation)

    if study.asks_what_if and des.second_opinion:

        @dg.asset(**scope.asset("des"), ins=scope.ins([*stored_model.NAMES, *RUNNER_INPUTS]))
        @scope.stamped(
            [des.seed, des.second_opinion_runs, study.whatif, study.scenarios], files=scenario_files(*study.scenarios)
        )
        def second_opinion(
            context: dg.AssetExecutionContext,
            clean_log: pd.DataFrame,
            scenario_summary: pd.DataFrame,
            **models: Artefact,
        ) -> pd.DataFrame:
            """The forecast and each scenario's effect in both models, and whether they agree."""
            runner = scenario_runner(models, window_of(context), study)
            opinion = SecondOpinion(_model_of(models), runner, clean_log, des)
            summaries = dict(list(scenario_summary.groupby("scenario")))
            asked = [opinion.on(scenario, summaries[scenario.name]) for scenario in study.scenarios]
            return pd.concat([opinion.on(None, summaries[BASELINE]), *asked], ignore_index=True)

        yield second_opinion

    if hybrid := des.hybrid:

        @dg.multi_asset(
            **scope.assets(
                "des",
                hybrid_kpis="Results per period of the detailed model alone, and coupled with a scenario, with bands.",
                hybrid_interface="The factors that the system dynamics model set on the detailed one, per period.",
            ),
            ins=scope.ins([*stored_model.NAMES, *RUNNER_INPUTS]),
        )
        @scope.stamped([des.seed, hybrid, study.whatif, study.scenarios], files=scenario_files(*study.scenarios))
        def hybrid_kpis(
            context: dg.AssetExecutionContext, clean_log: pd.DataFrame, **models: Artefact
        ) -> tuple[pd.DataFrame, pd.DataFrame]:
            replicated = study.model_copy(update={"whatif": study.whatif.model_copy(update={"runs": hybrid.runs})})
            runner = scenario_runner(models, window_of(context), replicated)
            return Coupling(_model_of(models), runner, clean_log, models["work_calendar"].table, des, hybrid).results()

        yield hybrid_kpis
