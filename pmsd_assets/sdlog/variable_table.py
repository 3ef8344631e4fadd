"""The SD-log: one row per step, one column per variable."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.study import Study
from pmsd_assets.config.variables import Level, VariableSettings
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, UnusableWindowError
from pmsd_assets.ingest.clock import micros, times_of
from pmsd_assets.process.calendar import active_steps
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.catalogue import ARRIVALS, AT_WORK, CALENDAR_NAMES, FINISHES, STEP_COLUMNS, STOCK, scope_name
from pmsd_assets.sdlog.features import feature_variables
from pmsd_assets.sdlog.head_counts import ROSTER
from pmsd_assets.sdlog.levels import Parts, parts_of
from pmsd_assets.sdlog.roster import people_on_roster
from pmsd_assets.sdlog.series import external_variables, ready_sd_log_at
from pmsd_assets.sdlog.steps import step_edges
from pmsd_assets.sdlog.sums import step_sums, sums_of, variables_of, visit_counts
from pmsd_assets.sdlog.work import Work

# What `variables_of` gives, for telling the size of a table before it is made.
_VARIABLES_PER_PART = 10
_MOST_SPANS_SHOWN = 10


def sd_log(clean: pd.DataFrame | Log, calendar: pd.DataFrame, window: Window, study: Study) -> pd.DataFrame:
    """The variables of every step from the first event to the last.

    This is the SD-log of "Extracting Process Features from Event Logs" (Definition 7).

    Args:
        clean: The clean log.
        calendar: Its work calendar.
        window: The length of a step.
        study: Gives the levels, features and external series.

    Returns:
        A row per step: `step_start`, `active`, and a column per variable, in the unit that `kind_of` gives.

    Raises:
        UnusableWindowError: The table would be too large.
    """
    clean = Log.of(clean)
    edges = step_edges(clean.first, clean.last, window)
    steps = {"step_start": edges[:-1], "active": active_steps(calendar, edges)}
    parts = {level: parts_of(clean, level, study) for level in study.levels}
    table = pd.DataFrame(steps | measure(clean, edges, window, parts, study.variables))
    return _with_external(table, edges, study.variables)


def count_table(clean: Log, calendar: pd.DataFrame, window: Window, study: Study) -> pd.DataFrame:
    """The `sd_log` with only arrivals, finishes, backlog and outside series. That needs no look at the events."""
    edges = step_edges(clean.first, clean.last, window)
    cases = clean.cases
    arrivals, _ = np.histogram(micros(cases["start"]), bins=micros(edges))
    finishes, _ = np.histogram(micros(cases["end"])[cases["finished"].to_numpy()], bins=micros(edges))
    columns = {
        "step_start": edges[:-1],
        "active": active_steps(calendar, edges),
        ARRIVALS: arrivals,
        FINISHES: finishes,
        STOCK: np.cumsum(arrivals - finishes),
    }
    return _with_external(pd.DataFrame(columns), edges, study.variables)


def changed_steps(old: pd.DataFrame, new: pd.DataFrame) -> str:
    """Say which steps are new, gone or different.

    Args:
        old: An SD-log.
        new: A later one of the same window.

    Returns:
        Their number and first spans, as in `3: 2025-01-06 to 2025-01-07, 2025-02-03`; or `none`.
    """
    before, after = _by_step(old).align(_by_step(new))
    # Two missing values are unequal, but no change.
    has_value = before.notna() | after.notna()
    differs = ((before != after) & has_value).any(axis="columns")
    bounds = np.flatnonzero(np.diff(differs.to_numpy(), prepend=False, append=False))
    starts = times_of(after.index.to_numpy(), new["step_start"].dt.tz)
    labels = starts.strftime("%Y-%m-%d %H:%M").str.removesuffix(" 00:00")
    spans = []
    for first, stop in zip(bounds[::2], bounds[1::2], strict=True):
        since = labels[first]
        until = labels[stop - 1]
        spans.append(since if since == until else f"{since} to {until}")
    if not spans:
        return "none"
    shown = spans[:_MOST_SPANS_SHOWN]
    if len(spans) > _MOST_SPANS_SHOWN:
        shown.append("…")
    return f"{differs.sum()}: {', '.join(shown)}"


def _by_step(table: pd.DataFrame) -> pd.DataFrame:
    """An SD-log indexed by the starts of its steps, in microseconds."""
    return table.set_index(micros(table["step_start"])).drop(columns="step_start")


def given_sd_log(raw: pd.DataFrame, window: Window, study: Study) -> pd.DataFrame:
    """The SD-log of a study whose log already is one.

    Args:
        raw: The file's rows as text.
        window: It must be the length of the file's steps.
        study: Gives the file's spelling and the external series.

    Returns:
        A table in the shape of `sd_log`.
    """
    table = ready_sd_log_at(raw, study.log, window)
    return _with_external(table, edges_of_table(table, window), study.variables)


def handovers(clean: pd.DataFrame | Log, window: Window, study: Study) -> pd.DataFrame:
    """Cases passed from one part to another, per step and level. Pairs without any have no row.

    Args:
        clean: The clean log.
        window: The length of a step.
        study: It must have at least one level.

    Returns:
        `step_start`, `level`, the parts `source` and `target`, and the number of `cases`.
    """
    clean = Log.of(clean)
    edges = step_edges(clean.first, clean.last, window)
    tables = []
    for level in study.levels:
        counter = partial(visit_counts, origin=edges[0], window=window, parts=parts_of(clean, level, study))
        # Grouping drops the stays that have no next part.
        moves = clean.summaries(counter)[0].groupby(["exit", "part", "next_part"], as_index=False)["cases"].sum()
        columns = {
            "step_start": edges[moves["exit"]],
            "level": level,
            "source": moves["part"],
            "target": moves["next_part"],
            "cases": moves["cases"],
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def measure(
    clean: Log, edges: pd.DatetimeIndex, window: Window, parts: Mapping[Level, Parts], settings: VariableSettings
) -> dict[str, np.ndarray]:
    """Every variable that comes from events, for the process and for the parts of each level.

    Args:
        clean: The clean log. No event may start before the first edge.
        edges: The bounds of the steps. What happens after the last does not count.
        window: Their length.
        parts: By level, the result of `parts_of`.
        settings: The study's `variables`.

    Returns:
        `len(edges) - 1` values by variable, such as `arrival_rate` or `queue[activity=Check]`.
    """
    of_durations = VariableSettings(durations=settings.durations, attribution=settings.attribution)
    summed = partial(step_sums, origin=edges[0], window=window, settings=of_durations)
    summed_by_level = [partial(summed, parts=own) for own in parts.values()]
    tables = clean.summaries(summed, *summed_by_level)
    _require_room(edges, window, sums_of_levels=tables[1:])

    # Features do not add up over periods, so only they need all events at once.
    whole = Work.of(clean.events, edges, settings) if settings.features else None
    columns: dict[str, np.ndarray] = {}
    # The level None is the whole process.
    for level, sums in zip([None, *parts], tables, strict=True):
        names, measures = variables_of(sums, micros(edges))
        if whole:
            work = whole
            if level:
                work, _ = whole.split_by(parts[level].of(clean.events))
            for feature in settings.features:
                measures |= feature_variables(work, feature)
        for row, part in enumerate(names):
            scope = scope_name(level, part) if level else ""
            columns |= {name + scope: values[row] for name, values in measures.items()}
    return columns


def _require_room(edges: pd.DatetimeIndex, window: Window, sums_of_levels: list[pd.DataFrame]) -> None:
    """Raise UnusableWindowError if the variables of all parts would make too large a table."""
    parts = sum(sums["part"].nunique() for sums in sums_of_levels)
    cells = len(edges) * _VARIABLES_PER_PART * parts
    if cells > limits.MAX_SD_LOG_CELLS:
        cause = f"the SD-log would hold {cells:,} values; the limit is {limits.MAX_SD_LOG_CELLS:,}"
        raise UnusableWindowError(f"window {window}", cause, "Use a longer window or fewer levels.")


def general_variables(
    events: pd.DataFrame, edges: pd.DatetimeIndex, settings: VariableSettings
) -> dict[str, np.ndarray]:
    """The whole process's variables of a log in memory.

    Args:
        events: The clean log.
        edges: The bounds of the steps, which may have any lengths.
        settings: Gives the attribution and the clock of durations.

    Returns:
        `len(edges) - 1` values by variable. All are NaN if no event lies in any step.
    """
    sums = sums_of(Work.of(events, edges, settings), [""])
    parts, measures = variables_of(sums, micros(edges))
    if not parts:
        return {name: np.full(len(edges) - 1, np.nan) for name in measures}
    return {name: values[0] for name, values in measures.items()}


def edges_of_table(table: pd.DataFrame, window: Window) -> pd.DatetimeIndex:
    """The bounds of all steps from the table's first row to its last, including those that it leaves out."""
    return step_edges(table["step_start"].iloc[0], table["step_start"].iloc[-1], window)


def _with_external(table: pd.DataFrame, edges: pd.DatetimeIndex, settings: VariableSettings) -> pd.DataFrame:
    for series in settings.external:
        for name, values in external_variables(series, edges).items():
            if name in (*table, *STEP_COLUMNS, "split", "step_number", AT_WORK, *CALENDAR_NAMES):
                raise InputError(series.path, f"the SD-log already has a column {name!r}", "Rename it.")
            if np.isnan(values).all():
                cause = f"{name!r} has no value from {edges[0]:%Y-%m-%d} to {edges[-1]:%Y-%m-%d}"
                raise InputError(series.path, cause, "Give values for the period of the log.")
            table = table.assign(**{name: values})
    if settings.roster:
        table = table.assign(**{ROSTER: people_on_roster(settings.roster, edges)})
    return table
