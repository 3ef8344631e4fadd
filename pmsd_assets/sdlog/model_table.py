"""The steps that a model is fitted and tested on, and the cohorts of cases in its stocks.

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
from pmsd_assets.process.calendar import WorkClock, active_steps, work_calendar
from pmsd_assets.process.cleaning import with_working_time
from pmsd_assets.process.exports import exported_at, stopped_log
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog import catalogue
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STEP_COLUMNS, STOCK, kind_of, scope_name, split_name
from pmsd_assets.sdlog.levels import parts_of
from pmsd_assets.sdlog.split import ARRIVED_SHARE, Holdout, holdout_between, holdout_of_log, today_of_log
from pmsd_assets.sdlog.steps import calendar_slots, step_at, step_edges
from pmsd_assets.sdlog.sums import visit_counts
from pmsd_assets.sdlog.table import edges_of_table, measure

INDEX_COLUMNS = ("step_start", "split", "calendar_slot")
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
_CASES_AT_ONCE = 1_000_000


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
    holdout = _holdout_of_table(sd_log, edges, study) if clean is None else holdout_of_log(clean, study)
    split, stop = (max(step_at(edges, moment), 0) for moment in holdout)
    split = min(split, stop)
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
        stop = max(step_at(edges, today), 0)
        if stop < len(sd_log):
            clock = WorkClock.over(calendar, edges[0], edges[-1])
            begins, now, ends = clock.hours(micros(pd.DatetimeIndex([edges[stop], today, edges[stop + 1]])))
            # The forecast of a live export starts from its very backlog, unless a long step has only begun.
            ends_the_export = today == clean.last and window.length <= timedelta(days=1)
            stop += bool(ends_the_export or now - begins > _COMPLETE_SHARE * (ends - begins))
    elif study.whatif.today:
        stop = max(step_at(edges, local_moment(study.whatif.today, edges.tz)), 0)
    else:
        stop = int(np.flatnonzero(sd_log[ARRIVALS]).max(initial=0)) + 1
    _require_steps(window, stop, None)
    return _steps(sd_log, clean, edges, window, study, stop, None)


def _warn_of_the_gap(last: pd.Timestamp, today: pd.Timestamp, calendar: pd.DataFrame) -> None:
    then, now = WorkClock.over(calendar, last, today).hours(micros(pd.DatetimeIndex([last, today])))
    if now - then > _QUIET_WORKING_HOURS:
        gap = f"The log ends on {last:%Y-%m-%d}, {now - then:.0f} working hours before whatif.today."
        logger.warning(f"{gap} They count as hours in which nothing happened; a newer export would be better.")


def _with_idle_steps(sd_log: pd.DataFrame, calendar: pd.DataFrame, edges: pd.DatetimeIndex) -> pd.DataFrame:
    """The SD-log lengthened to these edges: nothing flows, and everything else stays as it was."""
    longer = sd_log.drop(columns=list(STEP_COLUMNS)).reindex(range(len(edges) - 1))
    for name in longer:
        longer.loc[len(sd_log) :, name] = 0 if kind_of(name).label == "flow" else sd_log[name].iloc[-1]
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
    values = sd_log.drop(columns=list(STEP_COLUMNS)).astype("float64")
    if clean is None:
        active = np.isin(slots, slots[:split][sd_log["active"][:split]])
        active[:split] = sd_log["active"][:split]
    else:
        known, active = _as_known_at_split(clean, edges, split, window, study)
        names = values.columns.intersection(list(known))
        values.loc[: split - 1, names] = np.column_stack([known[name] for name in names])
    kept = np.flatnonzero(active[: stop or split])
    training = int((kept < split).sum())
    _require_steps(window, training, len(kept) - training if stop else None)
    names = _modelled_variables(values[:split], study)
    table = values.loc[kept, names].reset_index(drop=True)
    for flow in (name for name in names if kind_of(name).label == "flow"):
        # Differences of the running total give each kept step the flows of the removed ones before it.
        table[flow] = np.diff(values[flow].to_numpy().cumsum()[kept], prepend=0)
    start_up = _start_up_steps(table[:training]) if study.validation.skip_start_up else 0
    lengths = [start_up, training - start_up, len(kept) - training]
    index = {
        "step_start": edges[kept],
        "split": np.repeat(["start_up", "train", "holdout"], lengths),
        "calendar_slot": slots[kept],
    }
    return pd.concat([pd.DataFrame(index), table], axis="columns")


def cohorts(table: pd.DataFrame, clean: Log | None, window: Window, study: Study) -> pd.DataFrame:
    """Count cases by stock, the step in which they enter it, the step in which they leave, and where to.

    Args:
        table: The model table or the forecast table.
        clean: The clean log. Without it, the result has no rows.
        window: The length of a step.
        study: The parts of its `model.level` have stocks, besides the whole process.

    Returns:
        `stock`, `from_outside`, `entered`, `left`, `next_stock` and `cases`. `entered` and `left` are starts of
        the table's steps. `left` is null if the cases are still there after the last step; `next_stock` is
        null then, too, and if they finish.
    """
    edges, starts = edges_of_table(table, window), pd.DatetimeIndex(table["step_start"])
    if clean is None:
        types = {"stock": "str", "from_outside": "bool", "entered": starts.dtype, "left": starts.dtype}
        types |= {"next_stock": "str", "cases": "int64"}
        return pd.DataFrame(columns=list(types)).astype(types)
    ends = micros(edges[edges.searchsorted(starts) + 1])
    counts = {"": _case_counts(clean.cases, ends)}
    if (level := study.model.level) != "process":
        visits = clean.summaries(
            partial(visit_counts, origin=edges[0], window=window, parts=parts_of(clean, level, study))
        )[0]
        # A step that the table leaves out belongs to the next that it has.
        row = np.append(np.searchsorted(ends, micros(edges[:-1]), "right"), len(ends))
        steps = {key: row[np.minimum(visits[key], len(row) - 1)] for key in ("entry", "exit")}
        counts[level] = visits.assign(**steps)
    return pd.concat([_cohorts_of(own, level, starts) for level, own in counts.items()], ignore_index=True)


def _case_counts(cases: pd.DataFrame, ends: np.ndarray) -> pd.DataFrame:
    """As `visit_counts` for the whole process, with the table's rows as steps. `ends` are theirs in microseconds."""
    width, tables = len(ends) + 1, []
    for first in range(0, len(cases), _CASES_AT_ONCE):
        own = cases[first : first + _CASES_AT_ONCE]
        entry, end = (np.searchsorted(ends, micros(own[time]), "right") for time in ("start", "end"))
        tables.append(pd.Series(entry * width + np.where(own["finished"], end, len(ends))).value_counts(sort=False))
    counts = pd.concat(tables)
    entry, end = np.divmod(counts.index.to_numpy(), width)
    columns = {"part": "", "from_outside": True, "entry": entry, "exit": end, "left": True, "cases": counts.to_numpy()}
    return pd.DataFrame(columns | {"next_part": pd.array([None] * len(counts), dtype="str")})


def _cohorts_of(visits: pd.DataFrame, level: str, starts: pd.DatetimeIndex) -> pd.DataFrame:
    """The cohorts of one level, or of the whole process."""
    stays, names = ~visits["left"] | (visits["exit"] == len(starts)), pd.Index(visits["part"].unique()).sort_values()
    numbers = {key: names.get_indexer(visits[key]) for key in ("part", "next_part")}
    # `take` turns -1 into null.
    keys = visits.assign(
        part=numbers["part"], left=visits["exit"].mask(stays, -1), to=np.where(stays, -1, numbers["next_part"])
    )
    groups = ["part", "from_outside", "entry", "left", "to"]
    counts = keys[visits["entry"] < len(starts)].groupby(groups, as_index=False)["cases"].sum()
    labels = pd.array([STOCK + (scope_name(level, name) if level else "") for name in names], dtype="str")
    columns = {
        "stock": labels.take(counts["part"]),
        "from_outside": counts["from_outside"],
        "entered": starts[counts["entry"]],
        "left": starts.take(counts["left"], allow_fill=True, fill_value=pd.NaT),
        "next_stock": labels.take(counts["to"], allow_fill=True),
        "cases": counts["cases"],
    }
    return pd.DataFrame(columns)


def _as_known_at_split(
    clean: Log, edges: pd.DatetimeIndex, split: int, window: Window, study: Study
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The training steps' variables, and whether each step is active, as an export at the split would give them."""
    stopped = stopped_log(clean, edges[split])
    calendar = work_calendar(exported_at(clean, edges[split], study), study.calendar)
    if study.variables.durations == "working":
        timed = partial(with_working_time, calendar=calendar, first=clean.first)
        stopped = stopped.having(period.changed(timed) for period in stopped.periods)
    parts = {level: parts_of(clean, level, study) for level in study.levels}
    return measure(stopped, edges[: split + 1], window, parts, study.variables), active_steps(calendar, edges)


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


def _modelled_variables(training: pd.DataFrame, study: Study) -> list[str]:
    """The process's variables, those of the model's level, and any other that the study names."""
    level = f"{ARRIVALS}[{study.model.level}="
    scopes = {split_name(name)[1] for name in training if name.startswith(level) and training[name].any()}
    if len(scopes) > limits.MAX_MODEL_PARTS:
        cause = f"the level has {len(scopes)} parts; a model takes {limits.MAX_MODEL_PARTS}"
        raise InputError("model.level", cause, "Join activities in variables.groups and use the level group.")
    named, formulas = study.model.named_variables(), " ".join(study.model.equations.values())

    def is_modelled(name: str) -> bool:
        base, scope = split_name(name)
        of_modelled_part = scope in scopes and base in _MODELLED_PER_PART
        return not scope or of_modelled_part or name in named or name in formulas

    return [name for name in training if is_modelled(name)]


def _start_up_steps(training: pd.DataFrame) -> int:
    """The number of first steps in which the stock is still filling. The mean stay follows from Little's law."""
    initial_stock = training[STOCK].iloc[0] - training[ARRIVALS].iloc[0] + training[FINISHES].iloc[0]
    if initial_stock > _FILLED_SHARE * training[STOCK].mean():
        return 0
    stay_steps = training[STOCK].sum() / max(training[FINISHES].sum(), 1)
    spare = len(training) - limits.MIN_TRAINING_STEPS
    return int(min(np.ceil(_START_UP_STAYS * stay_steps), _LONGEST_START_UP * len(training), spare))
