"""The steps that a model is fitted and tested on.

Training rows are measured on the log with its clock stopped at the split, and the active steps come
from the calendar of that log, so nothing later can reach them.
"""

from datetime import timedelta
from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, UnusableWindowError, logger
from pmsd_assets.ingest.clock import local_moment, micros
from pmsd_assets.process.calendar import WorkClock, active_steps, planned_part, work_calendar
from pmsd_assets.process.cleaning import with_working_time
from pmsd_assets.process.exports import exported_at, stopped_log
from pmsd_assets.process.periods import Log
from pmsd_assets.process.recurring_holidays import holiday_shares, holidays_of
from pmsd_assets.sdlog import catalogue
from pmsd_assets.sdlog.catalogue import (
    ARRIVALS,
    AT_WORK,
    CALENDAR_NAMES,
    CLOSED_HOLIDAYS,
    CLOSED_STEPS,
    FINISHES,
    HOLIDAY,
    STEP_COLUMNS,
    STOCK,
    kind_of,
    split_name,
)
from pmsd_assets.sdlog.levels import parts_of
from pmsd_assets.sdlog.split import ARRIVED_SHARE, Holdout, holdout_between, holdout_of_log, today_of_log
from pmsd_assets.sdlog.steps import calendar_slots, step_at, step_edges
from pmsd_assets.sdlog.team import people_at_work
from pmsd_assets.sdlog.variable_table import edges_of_table, measure

# All that are no variables. A table has those on holidays, closures and people only if the log shows any.
INDEX_COLUMNS = ("step_start", "split", *CALENDAR_NAMES, AT_WORK)
_MODELLED_PER_PART = (ARRIVALS, FINISHES, STOCK, catalogue.RESOURCES, catalogue.SERVICE, catalogue.WAITING)
# An extract starts empty and fills in about this many mean stays. That start-up takes at most this share of training.
_START_UP_STAYS = 2
_LONGEST_START_UP = 1 / 3
# There is no start-up if the stock begins above this share of its mean.
_FILLED_SHARE = 0.5
# A step is complete once this share of its working time has passed.
_COMPLETE_SHARE = 0.9
# A log may end this long before today without being out of date.
_QUIET_WORKING_HOURS = 8


def model_table(sd_log: pd.DataFrame, clean: Log | None, window: Window, study: Study) -> pd.DataFrame:
    """The active steps up to the holdout's end. Flows of a removed step move to the next active one.

    Args:
        sd_log: The SD-log at this window.
        clean: The clean log. Without it, the SD-log is taken as it is.
        window: The length of a step.
        study: Gives the holdout and the modelled level.

    Returns:
        A row per step: `step_start`, `split` (start_up, train or holdout), `calendar_slot`, and the modelled
        variables as floats.

    Raises:
        UnusableWindowError: There are too few steps to train or to validate on, or too many for a model.
    """
    edges = edges_of_table(sd_log, window)
    if clean is None:
        holdout_start, holdout_end = _holdout_of_table(sd_log, edges, study)
    else:
        holdout_start, holdout_end = holdout_of_log(clean, study)
    stop = _steps_before(edges, holdout_end)
    split = min(_steps_before(edges, holdout_start), stop)
    _require_steps(window, split, stop - split)
    if stop > limits.SLOW_MODEL_STEPS:
        logger.warning(
            f"The window {window} makes {stop:,} steps, so its model will take minutes. A longer one is quicker."
        )
    return _steps(sd_log, clean, edges, window, study, split, stop)


def forecast_table(
    sd_log: pd.DataFrame, clean: Log | None, calendar: pd.DataFrame | None, window: Window, study: Study
) -> pd.DataFrame:
    """As the model table, but with no holdout: every step that is complete by today.

    Args:
        sd_log: The SD-log at this window.
        clean: The clean log, if the study has events.
        calendar: Its work calendar. Without either, today is `whatif.today` or the end of the last arrivals' step.
        window: The length of a step.
        study: Gives today and the modelled level.

    Returns:
        The columns of `model_table`; `split` is start_up or train.

    Raises:
        UnusableWindowError: Too few steps lie before today.
    """
    edges = edges_of_table(sd_log, window)
    if clean is not None and calendar is not None:
        today = today_of_log(clean, study)
        if today > edges[-1]:
            _warn_of_the_gap(clean.last, today, calendar)
            sd_log = _with_idle_steps(sd_log, calendar, step_edges(edges[0], today, window))
            edges = edges_of_table(sd_log, window)
        stop = _steps_before(edges, today)
        if stop < len(sd_log):
            # The forecast of a live export starts from its very backlog, unless a long step has only begun.
            ends_the_export = today == clean.last and window.length <= timedelta(days=1)
            if ends_the_export or _is_nearly_over(stop, today, edges, calendar):
                stop += 1
    elif study.whatif.today:
        stop = _steps_before(edges, local_moment(study.whatif.today, edges.tz))
    else:
        last_with_arrivals = np.flatnonzero(sd_log[ARRIVALS]).max(initial=0)
        stop = int(last_with_arrivals) + 1
    _require_steps(window, stop, None)
    return _steps(sd_log, clean, edges, window, study, stop, None)


def holidays_for(table: pd.DataFrame, clean: Log | None, window: Window, study: Study) -> pd.DataFrame:
    """The holidays that a forecast table was made with, future ones included."""
    return holidays_of(clean, edges_of_table(table, window)[-1], study.calendar)


def _steps_before(edges: pd.DatetimeIndex, moment: pd.Timestamp) -> int:
    """The number of steps that have ended by that moment."""
    return max(step_at(edges, moment), 0)


def _is_nearly_over(step: int, today: pd.Timestamp, edges: pd.DatetimeIndex, calendar: pd.DataFrame) -> bool:
    """Whether enough of the step's working time has passed by today for it to count as complete."""
    clock = WorkClock.over(calendar, edges[0], edges[-1])
    moments = pd.DatetimeIndex([edges[step], today, edges[step + 1]])
    begins, now, ends = clock.hours(micros(moments))
    return bool(now - begins > _COMPLETE_SHARE * (ends - begins))


def _warn_of_the_gap(last: pd.Timestamp, today: pd.Timestamp, calendar: pd.DataFrame) -> None:
    clock = WorkClock.over(calendar, last, today)
    then, now = clock.hours(micros(pd.DatetimeIndex([last, today])))
    if now - then > _QUIET_WORKING_HOURS:
        gap = f"The log ends on {last:%Y-%m-%d}, {now - then:.0f} working hours before whatif.today."
        logger.warning(f"{gap} They count as hours in which nothing happened; a newer export would be better.")


def _with_idle_steps(sd_log: pd.DataFrame, calendar: pd.DataFrame, edges: pd.DatetimeIndex) -> pd.DataFrame:
    """The SD-log lengthened to these edges: nothing flows, and everything else stays as it was."""
    longer = sd_log.drop(columns=list(STEP_COLUMNS)).reindex(range(len(edges) - 1))
    first_idle = len(sd_log)
    for name in longer:
        if kind_of(name).label == "flow":
            longer.loc[first_idle:, name] = 0
        else:
            longer.loc[first_idle:, name] = sd_log[name].iloc[-1]
    return longer.assign(step_start=edges[:-1], active=active_steps(calendar, edges))


def _steps(
    sd_log: pd.DataFrame,
    clean: Log | None,
    edges: pd.DatetimeIndex,
    window: Window,
    study: Study,
    split: int,
    stop: int | None,
) -> pd.DataFrame:
    """The table with training before the step `split`, and a holdout from there to before `stop`, if that is given."""
    slots = calendar_slots(sd_log["step_start"], window)
    values = {name: sd_log[name].to_numpy("float64", copy=True) for name in sd_log if name not in STEP_COLUMNS}
    if clean is None:
        # A later step is active if its place in the week ever was in training.
        was_active = sd_log["active"].to_numpy()[:split]
        active = np.isin(slots, slots[:split][was_active])
        active[:split] = was_active
    else:
        calendar = work_calendar(exported_at(clean, edges[split], study), study.calendar)
        active = active_steps(calendar, edges)
        # Later events change no count before the split, but they can change any other variable.
        if values.keys() - {ARRIVALS, FINISHES, STOCK}:
            known = _as_known_at_split(clean, calendar, edges[: split + 1], window, study)
            for name in values.keys() & known.keys():
                values[name][:split] = known[name]
    kept = np.flatnonzero(active[: stop or split])
    training = int((kept < split).sum())
    holdout = len(kept) - training
    _require_steps(window, training, holdout if stop else None)

    modelled = _modelled_variables(values, split, study)
    variables = {name: _in_kept_steps(name, values[name], kept) for name in modelled}
    start_up = _start_up_steps(variables, training) if study.validation.skip_start_up else 0
    splits = pd.array(["start_up", "train", "holdout"], "str")
    index = {
        "step_start": edges[kept],
        "split": splits.repeat([start_up, training - start_up, holdout]),
        "calendar_slot": slots[kept],
    }
    if clean is not None:
        end_of_training = edges[kept[training - 1] + 1]
        index |= _days_off(holidays_of(clean, end_of_training, study.calendar), calendar, edges, kept)
        people = people_at_work(clean, edges[kept[:training]], end_of_training)
        if people is not None:
            index[AT_WORK] = np.pad(people, (0, holdout), constant_values=np.nan)
    return pd.DataFrame(index | variables)


def _days_off(
    holidays: pd.DataFrame, calendar: pd.DataFrame, edges: pd.DatetimeIndex, kept: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns on holidays and closures, for the steps that are `kept`."""
    was_shut = active_steps(planned_part(calendar), edges)
    was_shut[kept] = False
    holiday = holiday_shares(holidays, calendar, edges)
    columns = {}
    if len(holidays):
        columns[HOLIDAY] = holiday[kept]
        columns[CLOSED_HOLIDAYS] = _since_the_step_before(was_shut * holiday, kept)
    closed_steps = _since_the_step_before(was_shut * (1 - holiday), kept)
    if closed_steps.any():
        columns[CLOSED_STEPS] = closed_steps
    return columns


def _in_kept_steps(name: str, values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    if kind_of(name).label != "flow":
        return values[kept]
    return _since_the_step_before(values, kept)


def _since_the_step_before(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Each kept step's value, plus those of the removed steps before it."""
    return np.diff(values.cumsum()[kept], prepend=0)


def _as_known_at_split(
    clean: Log, calendar: pd.DataFrame, training_edges: pd.DatetimeIndex, window: Window, study: Study
) -> dict[str, np.ndarray]:
    """The training steps' variables, measured with the log's clock stopped at their end."""
    stopped = stopped_log(clean, training_edges[-1])
    if study.variables.durations == "working":
        timed = partial(with_working_time, calendar=calendar, first=clean.first)
        stopped = stopped.having(period.changed(timed) for period in stopped.periods)
    parts = {level: parts_of(clean, level, study) for level in study.levels}
    return measure(stopped, training_edges, window, parts, study.variables)


def _holdout_of_table(sd_log: pd.DataFrame, edges: pd.DatetimeIndex, study: Study) -> Holdout:
    """As `holdout_of_log`, for a study that has only an SD-log."""
    arrived = sd_log[ARRIVALS].cumsum()
    last = int(arrived.searchsorted(ARRIVED_SHARE * arrived.iloc[-1]))
    return holdout_between(edges[0], edges[last + 1] - pd.Timedelta(microseconds=1), study.validation)


def _require_steps(window: Window, training: int, holdout: int | None) -> None:
    if holdout is None:
        if training < limits.MIN_TRAINING_STEPS:
            cause = f"only {training} steps lie before today, where a model needs {limits.MIN_TRAINING_STEPS}"
            raise UnusableWindowError(f"window {window}", cause, "Use a shorter window or a later whatif.today.")
        return
    if training < limits.MIN_TRAINING_STEPS or holdout < limits.MIN_HOLDOUT_STEPS:
        cause = (
            f"too few steps: {training} to train on and {holdout} to validate on, "
            f"where a model needs {limits.MIN_TRAINING_STEPS} and {limits.MIN_HOLDOUT_STEPS}"
        )
        raise UnusableWindowError(f"window {window}", cause, "Use a shorter window or a longer log.")
    if training + holdout > limits.MAX_MODEL_STEPS:
        cause = f"{training + holdout:,} steps are more than the {limits.MAX_MODEL_STEPS:,} that a model takes"
        raise UnusableWindowError(f"window {window}", cause, "Use a longer window or a projection period.")


def _modelled_variables(values: dict[str, np.ndarray], split: int, study: Study) -> list[str]:
    """The process's variables, those of the model's level, and any other that the study names."""
    # A part is modelled if any case arrives in it during training.
    arrivals_of_a_part = f"{ARRIVALS}[{study.model.level}="
    scopes = set()
    for name, per_step in values.items():
        if name.startswith(arrivals_of_a_part) and per_step[:split].any():
            scopes.add(split_name(name)[1])
    if len(scopes) > limits.MAX_MODEL_PARTS:
        cause = f"the level has {len(scopes)} parts; a model takes {limits.MAX_MODEL_PARTS}"
        raise InputError("model.level", cause, "Join activities in variables.groups and use the level group.")
    named = study.model.named_variables()
    formulas = " ".join(study.model.equations.values())

    def is_modelled(name: str) -> bool:
        base, scope = split_name(name)
        of_modelled_part = scope in scopes and base in _MODELLED_PER_PART
        return not scope or of_modelled_part or name in named or name in formulas

    return [name for name in values if is_modelled(name)]


def _start_up_steps(variables: dict[str, np.ndarray], training: int) -> int:
    """The number of first steps in which the stock is still filling. The mean stay follows from Little's law."""
    stock = variables[STOCK][:training]
    finishes = variables[FINISHES][:training]
    initial_stock = stock[0] - variables[ARRIVALS][0] + finishes[0]
    if initial_stock > _FILLED_SHARE * stock.mean():
        return 0
    stay_steps = stock.sum() / max(finishes.sum(), 1)
    filling_steps = np.ceil(_START_UP_STAYS * stay_steps)
    spare_steps = training - limits.MIN_TRAINING_STEPS
    return int(min(filling_steps, _LONGEST_START_UP * training, spare_steps))
