"""The forecast that a user would have got on a past day: cut the log there, fit, and run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from pmsd_assets.config.model_settings import ModelSettings
from pmsd_assets.config.scenario import CapacitySettings
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.discovery.capacity.measuring import capacity_table
from pmsd_assets.discovery.capacity.pools import pools_of
from pmsd_assets.discovery.capacity.time_spent import time_spent_of
from pmsd_assets.discovery.correlation import correlation_matrix
from pmsd_assets.discovery.fitting import Observations
from pmsd_assets.discovery.relations import no_relations, relation_set
from pmsd_assets.equations.engine import DivergenceError
from pmsd_assets.errors import InputError
from pmsd_assets.forecast import replays
from pmsd_assets.frames import typed_table
from pmsd_assets.process.calendar import work_calendar
from pmsd_assets.process.cleaning import knows_open_cases
from pmsd_assets.process.exports import exported_at
from pmsd_assets.process.periods import Log
from pmsd_assets.progress import progress
from pmsd_assets.sd.choosing import model_of
from pmsd_assets.sdlog import model_table
from pmsd_assets.sdlog import variable_table as measuring
from pmsd_assets.sdlog.catalogue import ACTIVE_TIME, ARRIVALS, FINISHES, RESOURCES, STOCK, split_name
from pmsd_assets.sdlog.cohorts import cohort_table
from pmsd_assets.sdlog.head_counts import ROSTER
from pmsd_assets.whatif import ensemble
from pmsd_assets.whatif.baseline import (
    Baseline,
    CaseTables,
    ForecastModel,
    backlog_at_demand,
    backlog_by_demand,
    baseline_of,
    forecasts_arrivals,
)
from pmsd_assets.whatif.cases.calibration import calibration_table, own_due_table
from pmsd_assets.whatif.cases.case_records import CaseRecords
from pmsd_assets.whatif.cases.open_cases import due_moment, measured_cases, with_chances
from pmsd_assets.whatif.cases.status_clock import clock_times
from pmsd_assets.whatif.measure_replays import OF_SEGMENT, Replayed, measure_table, stays_foreseen
from pmsd_assets.whatif.usual import BaselineRuns
from pmsd_assets.workers import spread

Job = Callable[[], Replayed]
# Gives the result of the job of each moment, from a cache where it can.
Recall = Callable[[Mapping[pd.Timestamp, Job]], Sequence[Replayed]]
# Fewer are made where each must choose among candidates again, or where the log has this many cases.
_REPLAYS = 6
_COSTLY_REPLAYS = 3
_MANY_CASES = 500_000
_MINUTE = pd.Timedelta(minutes=1)


def replay_tables(
    table: pd.DataFrame,
    sd_log: pd.DataFrame,
    clean: Log | None,
    window: Window,
    study: Study,
    recall: Recall | None = None,
) -> tuple[pd.DataFrame, ...]:
    """The baseline's forecast from several past days, beside what then happened.

    Args:
        table: The forecast table, which holds what happened up to today.
        sd_log: The SD-log at this window.
        clean: The clean log; None for a ready SD-log.
        window: The length of a step.
        study: The settings.
        recall: For a large log, whose replays are worth keeping.

    Returns:
        The `track_record`, with no rows if the log is too short; the `calibration_table` of the open cases; the
        `measure_table`; and the `own_due_table`.
    """
    horizon = replays.replay_horizon(study.whatif.horizon, window)
    is_costly = _has_choice(study) or table[ARRIVALS].sum() > _MANY_CASES
    count = _COSTLY_REPLAYS if is_costly else _REPLAYS
    moments = replays.export_moments(pd.DatetimeIndex(table["step_start"]), horizon, count)
    settings = _for_replay(study, horizon, _is_the_chain_alone(study, table, clean, window))
    jobs = {moment: partial(_replayed, sd_log, clean, moment, window, settings) for moment in moments}
    results = recall(jobs) if recall else _carried_out(list(jobs.values()), side_by_side=_has_choice(study))

    forecasts = {}
    sound = {}
    for moment, replayed in zip(moments, results, strict=True):
        if len(replayed.steps):
            forecasts[moment] = replayed.steps
        if "forecast" in replayed.steps:
            sound[moment] = replayed
    today = measuring.edges_of_table(table, window)[-1]
    record = replays.track_record(forecasts, table, horizon, study.whatif.band)
    chances = [replayed.open_cases.assign(exported_at=moment) for moment, replayed in sound.items()]
    has_segments = any(replayed.stays["segment"].notna().any() for replayed in sound.values())
    records = None
    if clean and (has_segments or study.questions.clock.reads_statuses):
        records = _real_cases(clean, table, window, study)
    measures = measure_table(sound, table, today, clean, records)
    return record, calibration_table(chances, clean, today), measures, own_due_table(chances, clean, today)


def _real_cases(clean: Log, table: pd.DataFrame, window: Window, study: Study) -> CaseRecords:
    records = CaseRecords.of(clean, table, window, study)
    if not study.questions.clock.reads_statuses:
        return records
    on_the_clock = clock_times(records, study, work_calendar(clean, study.calendar))
    return replace(records, cases=records.cases.join(on_the_clock))


def todays_move(
    table: pd.DataFrame, clean: Log | None, calendar: pd.DataFrame | None, window: Window, study: Study
) -> float:
    """How far today's forecast moves from today's backlog on average, in spreads; 0 if there is no forecast.

    The pools are left out, since with no change they hardly move the backlog.
    """
    settings = _for_replay(study, replays.replay_horizon(study.whatif.horizon, window), is_chain_alone=True)
    try:
        baseline = _fitted(table, clean, calendar, window, settings)
        (backlog,) = backlog_at_demand(baseline.draft, [1])
    except (InputError, DivergenceError):
        return 0.0
    move = np.abs(backlog - table[STOCK].iloc[-1]).mean()
    return float(move / ensemble.backlog_spread(baseline, backlog).mean())


def _carried_out(jobs: list[Job], side_by_side: bool) -> list[Replayed]:
    """Only replays that choose among candidates take longer than another process needs to start."""
    results: Iterable[Replayed] = spread(jobs) if side_by_side else (job() for job in jobs)
    return list(progress(results, "replaying past forecasts", len(jobs)))


def _for_replay(study: Study, horizon: pd.Timedelta, is_chain_alone: bool) -> Study:
    """The study without what cannot change the backlog's mean."""
    whatif = study.whatif.model_copy(update={"horizon": f"{horizon // _MINUTE}min", "today": None})
    if is_chain_alone:
        # The chain is linear or nearly so, so one run on the mean arrivals gives the mean of all runs.
        whatif = whatif.model_copy(update={"runs": 1, "capacity": CapacitySettings(use=False)})
    model = study.model
    if not _reads_other_variables(study):
        on_arrivals = tuple(link for link in model.forbid if link.target == ARRIVALS)
        model = ModelSettings(level=model.level, feedback=model.feedback, forbid=on_arrivals)
    return study.model_copy(update={"whatif": whatif, "model": model})


def _replayed(sd_log: pd.DataFrame, clean: Log | None, moment: pd.Timestamp, window: Window, study: Study) -> Replayed:
    try:
        return _forecast(sd_log, clean, moment, window, study)
    except (ensemble.BreakdownError, DivergenceError):
        return Replayed(pd.DataFrame({"horizon": [1.0]}), pd.DataFrame(), pd.DataFrame())
    except InputError:  # A user would have got no forecast from that export either.
        return Replayed(pd.DataFrame(), pd.DataFrame(), pd.DataFrame())


def _forecast(sd_log: pd.DataFrame, clean: Log | None, moment: pd.Timestamp, window: Window, study: Study) -> Replayed:
    """What a user would have been told on an export made at that moment."""
    # An export that does not show its open cases is forecast from an earlier day, which it must find itself.
    if clean is None or knows_open_cases(clean, study):
        study = study.with_forecast(moment)
    if clean is None:
        table = model_table.forecast_table(sd_log[sd_log["step_start"] < moment], None, None, window, study)
        baseline = _fitted(table, None, None, window, study)
        no_stays = typed_table([], {"segment": "str", "hours": "float64"})
        return Replayed(_steps_of(BaselineRuns(baseline)), typed_table([], {"case": "str"}), no_stays)

    export = exported_at(clean, moment, study)
    calendar = work_calendar(export, study.calendar)
    if _has_choice(study):
        sd_log = measuring.sd_log(export, calendar, window, study)
    else:
        sd_log = measuring.count_table(export, calendar, window, study)
    table = model_table.forecast_table(sd_log, export, calendar, window, study)
    baseline = _fitted(table, export, calendar, window, study)

    cases = measured_cases(CaseRecords.of(export, table, window, study), baseline, calendar)
    fitted = baseline.fitted
    # Without pools, nothing in the baseline tells work from waiting.
    time_spent = typed_table([], {"work_hours": "float64"})
    if study.whatif.capacity.use:
        time_spent = time_spent_of(table, fitted.capacity, fitted.equations, export, window, study)
    runs = BaselineRuns(baseline.with_cases(CaseTables(time_spent, cases.recent, cases.open, calendar)))
    assert runs.outlook
    due = due_moment(None, runs.baseline)
    kept = ["case", "arrived", "chance", "due", "own_due", "chance_in_time"]
    chances = with_chances(runs.baseline, due)[kept].assign(due_at=due)
    return Replayed(_steps_of(runs), chances, stays_foreseen(runs, runs.outlook))


def _fitted(
    table: pd.DataFrame, export: Log | None, calendar: pd.DataFrame | None, window: Window, study: Study
) -> Baseline:
    if not _reads_other_variables(study):
        needed = (*model_table.INDEX_COLUMNS, ARRIVALS, FINISHES, STOCK, ROSTER)
        table = table[[name for name in table if split_name(name)[0] in needed]]
    matrix = cache(partial(correlation_matrix, table, study))

    def relations() -> pd.DataFrame:
        return relation_set(matrix(), table, study) if _reads_other_variables(study) else no_relations()

    cohorts = cohort_table(table, export, window, study)
    capacity = capacity_table(table, export if study.whatif.capacity.use else None, window, study)
    observed = Observations(table, cohorts, capacity, matrix, relations)
    try:
        model = model_of(observed, window, study, _has_choice(study))
    except InputError as error:
        raise ensemble.BreakdownError(*error.args) from None
    holidays = model_table.holidays_for(table, export, window, study)
    fitted = ForecastModel(model.equations, table, cohorts, capacity, holidays, model.influences)
    return baseline_of(fitted, calendar, window, study)


def _steps_of(runs: BaselineRuns) -> pd.DataFrame:
    baseline = runs.baseline
    backlog = runs.usual[STOCK].mean(axis=1)
    columns = {
        "step_start": baseline.future.starts,
        "horizon": np.arange(len(backlog)) + 1.0,
        "forecast": backlog,
        "persistence": baseline.table[STOCK].iloc[-1],
        "spread": ensemble.backlog_spread(baseline, backlog),
        "by_demand": backlog_by_demand(baseline.draft)[1] if forecasts_arrivals(baseline.study) else 0.0,
        "finishes": runs.usual[FINISHES].mean(axis=1),
    }
    if runs.outlook and len(runs.outlook.stays.samples) > 1:
        sizes = runs.outlook.segment_sizes(runs.usual, runs.usual)
        whole = sum(sizes.values())
        for segment, size in sizes.items():
            columns[OF_SEGMENT + segment] = np.divide(size, whole, np.zeros(len(size)), where=whole > 0)
    return pd.DataFrame(columns)


def _reads_other_variables(study: Study) -> bool:
    """Whether the backlog's equations may read more than stocks and flows. If not, the rest need not be fitted."""
    model = study.model
    links = [*model.force, *model.forbid]
    shaped = [*model.equations, *model.shapes, *(link.target for link in links)]
    is_searched = study.log.kind == "sd_log" or model.method == "algorithm_1"
    return bool(is_searched or model.file or model.exogenous or study.variables.external or FINISHES in shaped)


def _is_the_chain_alone(study: Study, table: pd.DataFrame, clean: Log | None, window: Window) -> bool:
    """Whether nothing queues: the log names nobody and has no durations, and its stays show no queue either."""
    whatif = study.whatif
    if _has_choice(study) or whatif.capacity.utilisation or whatif.inputs or whatif.input_method != "forecast":
        return False
    if table[[RESOURCES, ACTIVE_TIME]].to_numpy().any():
        return False
    return not any(pool.is_measured for pool in pools_of(capacity_table(table, clean, window, study)))


def _has_choice(study: Study) -> bool:
    """Whether candidates compete for the finish rate."""
    return _reads_other_variables(study) or study.model.level != "process"
