"""The model from today on, and the study's scenarios."""

from collections.abc import Iterator, Mapping

import dagster as dg
import pandas as pd

from pmsd_assets.config.scenario import BASELINE, Scenario
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.variable_assets import window_of
from pmsd_assets.discovery.capacity.measuring import capacity_table
from pmsd_assets.discovery.capacity.time_spent import time_spent_of
from pmsd_assets.discovery.fitting import Observations, OnDemand
from pmsd_assets.lake.code_version import module_version
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.stamps import digest, file_digests
from pmsd_assets.lake.storage import Artefact
from pmsd_assets.process.periods import Log
from pmsd_assets.progress import progress
from pmsd_assets.report import sentences
from pmsd_assets.sd.choosing import model_of
from pmsd_assets.sdlog import model_table as modelling
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.sdlog.cohorts import cohort_table
from pmsd_assets.sdlog.split import as_part_of_the_export, today_of_log, why_today
from pmsd_assets.sdlog.variable_table import edges_of_table
from pmsd_assets.whatif import stacking
from pmsd_assets.whatif.assets import RUNNER_INPUTS, scenario_runner
from pmsd_assets.whatif.baseline import CaseTables, ForecastModel, baseline_of
from pmsd_assets.whatif.cases.case_records import CaseRecords
from pmsd_assets.whatif.cases.chosen_cases import chosen_cases_of
from pmsd_assets.whatif.cases.open_cases import due_moment, measured_cases, with_chances
from pmsd_assets.whatif.cases.status_clock import require_statuses, status_times
from pmsd_assets.whatif.measure_replays import Replayed
from pmsd_assets.whatif.replaying import Job, Recall, replay_tables, todays_move

# The kinds of part in the cache, in the order of the fields of `Replayed`.
_REPLAYED = "replays", "replayed_cases", "replayed_stays"
# A forecast that leaves out no more of the log than this needs no explanation.
_LAST_DAYS = pd.Timedelta(days=3)


def scenario_files(*scenarios: Scenario) -> list[str]:
    return [change.csv.path for scenario in scenarios for change in scenario.changes if change.csv]


def _log_and_day(scope: StudyScope, clean_log: Parted | None) -> tuple[Log | None, Study]:
    """The log, and the study that says from which day it is forecast."""
    if clean_log is None:
        return None, scope.study
    if export_ends := clean_log.facts["export_ends"]:
        return as_part_of_the_export(scope.log(clean_log), scope.study, export_ends)
    return scope.log(clean_log), scope.study


def _kept_replays(scope: StudyScope, clean_log: Parted, log: Log, window: Window) -> Recall:
    """A past forecast stays in the cache until a drop changes a month that had begun by its export."""
    study = scope.study
    files = [*filter(None, [study.model.file]), *study.variables.files]
    unread = {"scenarios": (), "windows": (), "questions": study.questions.on_records}
    settings = study.with_forecast().model_copy(update=unread)
    of_the_log = bool(log.cases["has_state"].any()), bool(log.cases["finished"].all())
    shared = scope.cache.version_of(replay_tables.__module__), settings, file_digests(files), of_the_log, str(window)

    def recall(forecasts: Mapping[pd.Timestamp, Job]) -> list[Replayed]:
        cache = scope.cache
        keys = {}
        for moment in forecasts:
            begun = [part.key for part in clean_log.parts if pd.Timestamp(part.facts["first"]) < moment]
            # The cache keeps what is named after a part that is still in use.
            keys[moment] = f"{begun[-1]}-{digest(shared, begun, str(moment))}"

        def is_kept(moment: pd.Timestamp) -> bool:
            return all(cache.find(kind, "", keys[moment]) for kind in _REPLAYED)

        missing = [moment for moment in forecasts if not is_kept(moment)]
        for moment in progress(missing, "replaying past forecasts"):
            for kind, table in zip(_REPLAYED, forecasts[moment](), strict=True):
                cache.part(kind, str(window), keys[moment], table.copy)
        replayed = []
        for key in keys.values():
            tables = [cache.part(kind, "", key, pd.DataFrame).read() for kind in _REPLAYED]
            replayed.append(Replayed(*tables))
        return replayed

    return recall


def replay_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    options = scope.asset("validation")

    # A window that is too long for a model gets no forecast either.
    @dg.asset(**options, deps=["model_table"])
    @scope.stamped(settings=[study.whatif.today, study.model])
    def forecast_table(
        context: dg.AssetExecutionContext,
        sd_log: pd.DataFrame,
        clean_log: Parted | None = None,
        work_calendar: pd.DataFrame | None = None,
    ) -> Artefact:
        """Every active step up to today, with no holdout."""
        log, dated = _log_and_day(scope, clean_log)
        window = window_of(context)
        table = modelling.forecast_table(sd_log, log, work_calendar, window, dated)
        early_start = ""
        if log and today_of_log(log, dated) < log.last - _LAST_DAYS:
            today = edges_of_table(table, window)[-1]
            early_start = sentences.early_start_sentence(why_today(log, study), log.last, today)
        return Artefact(table, facts={"early_start": early_start})

    @dg.multi_asset(
        **scope.assets(
            "validation",
            replays="The backlog's forecast from several past days, each from that day's export, and what happened.",
            open_case_replays="The chances that those forecasts gave the open cases, beside how many finished.",
            measure_replays="What they said of throughput, stays and segments, beside what happened.",
            due_date_replays="The chances that they gave cases to meet their own due dates, beside how many did.",
        )
    )
    @scope.stamped(
        settings=[study.with_forecast().whatif, study.relations, study.questions.on_records],
        files=[study.model.file] if study.model.file else [],
    )
    def replays(
        context: dg.AssetExecutionContext,
        forecast_table: pd.DataFrame,
        sd_log: pd.DataFrame,
        clean_log: Parted | None = None,
        work_calendar: pd.DataFrame | None = None,
    ) -> tuple[Artefact | pd.DataFrame, ...]:
        log, _ = _log_and_day(scope, clean_log)
        if log:
            require_statuses(study.questions.clock, log)
        window = window_of(context)
        recall = _kept_replays(scope, clean_log, log, window) if clean_log and log and clean_log.is_large else None
        backlog, *others = replay_tables(forecast_table, sd_log, log, window, study, recall)
        move = todays_move(forecast_table, log, work_calendar, window, study)
        return Artefact(backlog, facts={"move": move}), *others

    yield from (forecast_table, replays)


def forecast_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study

    @dg.asset(**scope.asset("whatif"))
    @scope.stamped()
    def capacity(
        context: dg.AssetExecutionContext, forecast_table: pd.DataFrame, clean_log: Parted | None = None
    ) -> pd.DataFrame:
        """The pools of staff today: people, work per case, how full they are, and their queues."""
        return capacity_table(forecast_table, scope.log(clean_log) if clean_log else None, window_of(context), study)

    @dg.multi_asset(
        **scope.assets(
            "whatif",
            forecast_equations="The same model, fitted on every step up to today.",
            forecast_cohorts="The cohorts of cases up to today.",
            forecast_backtest="Free runs from origins before today, which size the bands of all but the backlog.",
            forecast_influences="The same trials as in `influences`, on every step up to today.",
            holidays="The holidays that the forecast knows: the country's, or those that recur in the log.",
        )
    )
    @scope.stamped(settings=[study.whatif.capacity])
    def forecast_equations(
        context: dg.AssetExecutionContext,
        forecast_table: pd.DataFrame,
        correlation_matrix: OnDemand,
        relation_set: OnDemand,
        capacity: pd.DataFrame,
        clean_log: Parted | None = None,
    ) -> tuple[pd.DataFrame, ...]:
        log = scope.log(clean_log) if clean_log else None
        window = window_of(context)
        cohorts = cohort_table(forecast_table, log, window, study)
        observed = Observations(forecast_table, cohorts, capacity, correlation_matrix, relation_set)
        model = model_of(observed, window, study)
        holidays = modelling.holidays_for(forecast_table, log, window, study)
        return model.equations, cohorts, model.backtest, model.influences, holidays

    yield from (capacity, forecast_equations)


def case_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study
    questions = study.questions

    @dg.asset(**scope.asset("whatif"))
    @scope.stamped()
    def time_spent(
        context: dg.AssetExecutionContext,
        forecast_table: pd.DataFrame,
        capacity: pd.DataFrame,
        forecast_equations: pd.DataFrame,
        clean_log: Parted,
    ) -> pd.DataFrame:
        """Where a case's time goes, by activity: work, a queue for staff, or waiting for others."""
        log = scope.log(clean_log)
        return time_spent_of(forecast_table, capacity, forecast_equations, log, window_of(context), study)

    @dg.multi_asset(
        **scope.assets(
            "whatif",
            open_cases="Today's open cases with age, stage and the chance to finish by a day.",
            recent_cases="The cases that finished lately, which stand for the coming ones in the service levels.",
            status_times="How long those cases stayed in each status.",
        )
    )
    @scope.stamped(settings=[study.with_forecast().whatif, study.questions.on_records, study.questions.due])
    def open_cases(
        context: dg.AssetExecutionContext,
        forecast_table: pd.DataFrame,
        forecast_equations: pd.DataFrame,
        forecast_cohorts: pd.DataFrame,
        capacity: pd.DataFrame,
        holidays: pd.DataFrame,
        forecast_influences: pd.DataFrame,
        clean_log: Parted,
        work_calendar: pd.DataFrame,
    ) -> tuple[Artefact, pd.DataFrame, pd.DataFrame]:
        window = window_of(context)
        records = CaseRecords.of(scope.log(clean_log), forecast_table, window, study)
        model = ForecastModel(
            forecast_equations, forecast_table, forecast_cohorts, capacity, holidays, forecast_influences
        )
        baseline = baseline_of(model, work_calendar, window, study)
        cases = measured_cases(records, baseline, work_calendar)
        baseline = baseline.with_cases(CaseTables(pd.DataFrame(), cases.recent, cases.open, work_calendar))
        chances = with_chances(baseline, due_moment(study.questions.due, baseline))
        return Artefact(chances, facts=cases.facts), cases.recent, status_times(records)

    @dg.asset(**scope.asset("whatif", per_window=False))
    @scope.stamped(settings=[questions.cases, questions.cases_with, study.whatif.today], finds_bad_input=True)
    def chosen_cases(clean_log: Parted) -> pd.DataFrame:
        """The cases that the questions name, and whether each is done."""
        return chosen_cases_of(scope.log(clean_log), clean_log.facts["roles"], study)

    yield from (time_spent, open_cases, chosen_cases)


def scenario_assets(scope: StudyScope) -> Iterator[dg.AssetsDefinition]:
    study = scope.study

    @dg.multi_asset(
        **scope.assets(
            "whatif",
            scenarios="The forecast and every scenario, step by step with bands; beside it, a model file for each.",
            scenario_summary="Each scenario's results over the horizon, against the baseline's, with ranges.",
            scenario_parameters="Each scenario's constants: estimated from the log, assumed, or given.",
            scenario_notes="Answers to goals, and warnings.",
            sensitivity="Levers ranked by what a tenth less and a tenth more does.",
            service_levels="Percentiles of the time in process and shares within a time, by scenario and segment.",
            forecast_dates="When the backlog passes a number, and when the next, chosen or open cases are done.",
            staff_plans="The cheapest staff per pool for a goal, and the next best plans.",
            deliveries="How many cases each scenario gets done by a day, new ones included.",
        ),
        ins=scope.ins([*RUNNER_INPUTS, "verdicts"]),
        deps=[scope.key("sfd"), scope.key("validation_report")],
    )
    @scope.stamped(settings=[study.whatif, study.questions, study.scenarios], files=scenario_files(*study.scenarios))
    def scenarios(context: dg.AssetExecutionContext, **model: Artefact) -> tuple[Artefact | pd.DataFrame, ...]:
        asked: dict[str, Scenario | None] = {BASELINE: None} | {scenario.name: scenario for scenario in study.scenarios}
        stems = stacking.file_stems(list(asked))
        runner = scenario_runner(model, window_of(context), study)
        # Each scenario has a version of its own, so that adding one does not run the others again.
        stamps = sorted(asset.stamp for name, asset in model.items() if name != "verdicts")
        settings = study.with_forecast().whatif, study.questions
        shared = (
            module_version(scenario_runner.__module__),
            stamps,
            settings,
            runner.verdicts.by_variable,
            runner.verdicts.at_best,
        )
        versions = {
            name: digest(shared, stems[name], scenario, scenario and file_digests(scenario_files(scenario)))
            for name, scenario in asked.items()
        }
        previous = scope.previous("scenarios", context.partition_key)
        known = previous["scenarios"].facts.get("versions", {}) if previous else {}
        results = []
        exports: dict[str, str] = {}
        for name, scenario in asked.items():
            if known.get(name) == versions[name]:
                results.append([old.table[old.table["scenario"] == name] for old in previous.values()])
                old_files = previous["scenarios"].exports.items()
                exports |= {file: text for file, text in old_files if file.partition(".")[0] == stems[name]}
            else:
                answer = runner.answer(scenario, sensitivity=scenario is None)
                results.append([getattr(answer, table) for table in stacking.TABLES])
                exports |= {stems[name] + suffix: text for suffix, text in answer.model_files().items()}
        series, *others = map(stacking.stacked, zip(*results, strict=True))
        shown = {
            "forecast": sentences.forecast_sentence(series[series["scenario"] == BASELINE], runner.baseline),
            "verdict": f"{runner.verdicts.on(STOCK)}. {sentences.track_record(runner.baseline.fitted.replays)}",
        }
        return Artefact(series, exports, facts={"versions": versions, "shown": shown}), *others

    yield scenarios
