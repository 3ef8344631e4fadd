"""Replays: cut the log at past days as an export would have been, forecast as a user would, and compare."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.model import ModelSettings
from pmsd_assets.config.study import Study
from pmsd_assets.config.variables import VariableSettings
from pmsd_assets.config.window import Window
from pmsd_assets.discovery import correlation, relations
from pmsd_assets.discovery.capacity.measuring import capacity_table
from pmsd_assets.discovery.fitting import Observations
from pmsd_assets.errors import InputError
from pmsd_assets.process.calendar import work_calendar
from pmsd_assets.process.cleaning import knows_open_cases
from pmsd_assets.process.exports import exported_at
from pmsd_assets.process.periods import Log
from pmsd_assets.process.pm4py_loader import import_pm4py
from pmsd_assets.progress import progress
from pmsd_assets.sd.bands import band_factor
from pmsd_assets.sd.choosing import model_of
from pmsd_assets.sdlog import model_table
from pmsd_assets.sdlog import table as measuring
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK, split_name
from pmsd_assets.sdlog.table import edges_of_table
from pmsd_assets.whatif import ensemble
from pmsd_assets.whatif.base import ForecastModel, baseline_of
from pmsd_assets.whatif.cases.calibration import calibration_table
from pmsd_assets.whatif.cases.open_cases import open_cases_of
from pmsd_assets.whatif.cases.records import CaseRecords
from pmsd_assets.workers import spread


class Replayed(NamedTuple):
    """The backlog step by step, and the open cases with their chances.

    `steps` has no rows if the export gives no forecast, and no `forecast` if the model breaks down.
    """

    steps: pd.DataFrame
    open_cases: pd.DataFrame


Maker = Callable[[Sequence[Callable[[], Replayed]]], Iterable[Replayed]]
Recall = Callable[[Mapping[pd.Timestamp, Callable[[], Replayed]], Maker], Iterable[Replayed]]
# Fewer are made where each must choose among candidates again, or where the log has this many cases.
_REPLAYS, _COSTLY_REPLAYS, _MANY_CASES = 6, 3, 500_000
# The first replay knows this share of the steps, and lies at most this many horizons before today.
_LEAST_KNOWN, _MOST_HORIZONS_BACK = 0.3, 4
# The last can be compared for a week, and for this share of the horizon.
_LEAST_COMPARED = 1 / 6
# A replay that knows fewer steps, or is compared on fewer, proves nothing.
_FEWEST_KNOWN, _FEWEST_COMPARED = 16, 4
# No replay looks further ahead than about this many steps, which bounds its time.
_MOST_STEPS = 400
_MINUTE, _WEEK = pd.Timedelta(minutes=1), pd.Timedelta(weeks=1)
_NUMBERS = ["horizon", "actual", "forecast", "persistence", "spread", "lower", "upper"]


def replay_tables(
    table: pd.DataFrame,
    sd_log: pd.DataFrame,
    clean: Log | None,
    window: Window,
    study: Study,
    recall: Recall = lambda forecasts, made: made(list(forecasts.values())),
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The baseline's forecast from several past days, beside what then happened.

    Args:
        table: The forecast table, which holds what happened up to today.
        sd_log: The SD-log at this window.
        clean: The clean log; None for a ready SD-log.
        window: The length of a step.
        study: The settings.
        recall: Gives the forecast from the export at each moment: one that it kept, or else one that it has `made`.

    Returns:
        A row per `exported_at` and step, with no rows if the log is too short. `forecast` is null where the model
        broke down. `lower` and `upper` are calibrated on what the earlier replays had shown by that export.
        Then the `calibration_table` of the open cases.
    """
    starts = pd.DatetimeIndex(table["step_start"])
    horizon = min(pd.Timedelta(Window.parse(study.whatif.horizon).length), _MOST_STEPS * pd.Timedelta(window.length))
    replays = pd.DataFrame({"exported_at": starts[:0], "step_start": starts[:0]} | dict.fromkeys(_NUMBERS, 0.0))
    actual = pd.Series(table[STOCK].to_numpy(), starts)
    is_costly = _has_choice(study) or table[ARRIVALS].sum() > _MANY_CASES
    moments, chances = _export_moments(starts, horizon, _COSTLY_REPLAYS if is_costly else _REPLAYS), []
    forecasts = {m: partial(_replayed, sd_log, clean, m, window, _for_replay(study, horizon)) for m in moments}

    def made(jobs: Sequence[Callable[[], Replayed]]) -> Iterable[Replayed]:
        # Of a large log, one replay at a time fills the memory, and spreads its periods instead.
        results = (job() for job in jobs) if clean and clean.store else spread(jobs)
        return list(progress(results, "replaying past forecasts", len(jobs)))

    for moment, (rows, open_cases) in zip(moments, recall(forecasts, made), strict=True):
        if rows.empty:
            continue
        if "forecast" in rows:
            chances.append(open_cases.assign(exported_at=moment))
        else:
            # A model that breaks down has missed every step; it is not let off.
            ahead = starts[(starts >= moment) & (starts < moment + horizon)]
            rows = pd.DataFrame({"step_start": ahead, "horizon": np.arange(len(ahead)) + 1.0})
        rows = rows.assign(exported_at=moment, actual=actual.reindex(rows["step_start"]).to_numpy())
        rows = rows.dropna(subset="actual").reindex(columns=replays.columns)
        width = band_factor(replays[replays["step_start"] < moment], study.whatif.band) * rows["spread"]
        rows = rows.assign(lower=(rows["forecast"] - width).clip(lower=0), upper=rows["forecast"] + width)
        replays = pd.concat([replays, rows.astype(replays.dtypes)], ignore_index=True)
    return replays.astype({"horizon": "int64"}), calibration_table(chances, clean, edges_of_table(table, window)[-1])


def prepare_replays() -> None:
    """Load what a replay takes seconds to import."""
    import_pm4py()
    import_module("scipy.stats")


def _export_moments(starts: pd.DatetimeIndex, horizon: pd.Timedelta, count: int) -> pd.DatetimeIndex:
    """About evenly spaced starts of steps. They are the latest that leave something to compare."""
    span = starts[-1] - starts[0]
    earliest = max(starts[0] + _LEAST_KNOWN * span, starts[-1] - _MOST_HORIZONS_BACK * horizon)
    latest = starts[-1] - min(max(_WEEK, _LEAST_COMPARED * horizon), _LEAST_COMPARED * span, horizon)
    first = max(int((starts < earliest).sum()), _FEWEST_KNOWN)
    last = min(int((starts <= latest).sum()) - 1, len(starts) - _FEWEST_COMPARED)
    if first > last:
        return starts[:0]
    # On a coarse grid most moments stay where they are when the log grows a little, so their forecasts can be kept.
    grid = 2 ** int(np.log2(max((last - first) / (count - 1) / 2, 1)))
    steps = np.linspace(first, last, count).astype(int) // grid * grid
    return starts[np.unique(np.maximum(steps, _FEWEST_KNOWN))]


def _for_replay(study: Study, horizon: pd.Timedelta) -> Study:
    whatif = study.whatif.model_copy(update={"horizon": f"{horizon // _MINUTE}min", "today": None})
    model = study.model if _reads_other_variables(study) else ModelSettings(level=study.model.level)
    return study.model_copy(update={"whatif": whatif, "model": model})


def _replayed(sd_log: pd.DataFrame, clean: Log | None, moment: pd.Timestamp, window: Window, study: Study) -> Replayed:
    try:
        return _forecast(sd_log, clean, moment, window, study)
    except ensemble.BreakdownError:
        return Replayed(pd.DataFrame({"horizon": [1.0]}), pd.DataFrame())
    except InputError:  # A user would have got no forecast from that export either.
        return Replayed(pd.DataFrame(), pd.DataFrame())


def _forecast(sd_log: pd.DataFrame, clean: Log | None, moment: pd.Timestamp, window: Window, study: Study) -> Replayed:
    """What a user would have been told on an export made at that moment."""
    # An export that does not show its open cases is forecast from an earlier day, which it must find itself.
    if clean is None or knows_open_cases(clean, study):
        study = study.with_forecast(moment)
    export = calendar = None
    measured = study if _has_choice(study) else study.model_copy(update={"variables": VariableSettings()})
    if clean is None:
        sd_log = sd_log[sd_log["step_start"] < moment]
    else:
        export = exported_at(clean, moment, study)
        calendar = work_calendar(export, study.calendar)
        sd_log = measuring.sd_log(export, calendar, window, measured)
    table = model_table.forecast_table(sd_log, export, calendar, window, measured)
    if _reads_other_variables(study):
        matrix = correlation.correlation_matrix(table, study)
        found = relations.relation_set(matrix, table, study)
    else:
        kept = *model_table.INDEX_COLUMNS, ARRIVALS, FINISHES, STOCK
        table = table[[name for name in table if split_name(name)[0] in kept]]
        matrix, found = pd.DataFrame(), relations.no_relations()
    cohorts, capacity = model_table.cohorts(table, export, window, study), capacity_table(table, export, window, study)
    try:
        model = model_of(Observations(table, cohorts, capacity, matrix, found), window, study, _has_choice(study))
    except InputError as error:
        raise ensemble.BreakdownError(*error.args) from None
    fitted = ForecastModel(model.equations, table, cohorts, model.backtest, capacity, pd.DataFrame())
    baseline = baseline_of(fitted, calendar, window, study)
    backlog = ensemble.run_ensemble(baseline.draft, baseline, "a replay")[STOCK]
    columns = {"step_start": baseline.future.starts, "horizon": np.arange(len(backlog)) + 1.0}
    columns |= {"forecast": backlog.mean(axis=1), "persistence": table[STOCK].iloc[-1]}
    steps = pd.DataFrame(columns | {"spread": ensemble.backlog_spread(baseline, backlog.mean(axis=1))})
    if export is None:
        return Replayed(steps, pd.DataFrame({"case": pd.array([], dtype="str")}))
    records = CaseRecords.of(export, table, window, study)
    cases, due = open_cases_of(records, baseline.draft.history, baseline.future, None, study.whatif.band)
    return Replayed(steps, cases[["case", "arrived", "chance", "due"]].assign(due_at=due))


def _reads_other_variables(study: Study) -> bool:
    """Whether the backlog's equations may read more than stocks and flows. If not, the rest need not be fitted."""
    model = study.model
    shaped = {*model.equations, *model.shapes, *(link.target for link in (*model.force, *model.forbid))}
    is_searched = study.log.kind == "sd_log" or model.method == "algorithm_1"
    return bool(is_searched or model.file or model.exogenous or FINISHES in shaped)


def _has_choice(study: Study) -> bool:
    """Whether candidates compete for the finish rate."""
    return _reads_other_variables(study) or study.model.level != "process"
