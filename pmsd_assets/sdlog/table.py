"""The SD-log: one row per step, one column per variable."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmsd_assets.config import limits
from pmsd_assets.config.study import Study
from pmsd_assets.config.variables import VariableSettings
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, UnusableWindowError
from pmsd_assets.ingest.clock import micros, times_of
from pmsd_assets.process.calendar import active_steps
from pmsd_assets.process.periods import Log
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STEP_COLUMNS, STOCK, scope_name
from pmsd_assets.sdlog.levels import parts_of
from pmsd_assets.sdlog.series import external_variables, ready_sd_log_at
from pmsd_assets.sdlog.steps import step_at, step_edges
from pmsd_assets.sdlog.variables import feature_variables, general_variables, part_variables
from pmsd_assets.sdlog.work import Work

# What `part_variables` gives, for telling the size of a table before it is made.
_VARIABLES_PER_PART = 10
_MOST_SPANS_SHOWN = 10


def sd_log(clean: pd.DataFrame, calendar: pd.DataFrame, window: Window, study: Study) -> pd.DataFrame:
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
    edges = edges_of_log(clean, window)
    parts: dict[str, pd.Series] = {level: parts_of(clean, level, study) for level in study.levels}
    cells = len(edges) * _VARIABLES_PER_PART * sum(names.nunique() for names in parts.values())
    if cells > limits.MAX_SD_LOG_CELLS:
        cause = f"the SD-log would hold {cells:,} values; the limit is {limits.MAX_SD_LOG_CELLS:,}"
        raise UnusableWindowError(f"window {window}", cause, "Use a longer window or fewer levels.")
    steps = {"step_start": edges[:-1], "active": active_steps(calendar, edges)}
    table = pd.DataFrame(steps | measure(clean, edges, parts, study.variables))
    return _with_external(table, edges, study.variables)


def renewed_sd_log(
    old: pd.DataFrame, since: pd.Timestamp, clean: Log, calendar: pd.DataFrame, window: Window, study: Study
) -> pd.DataFrame:
    """The SD-log again, given that only cases which arrive at `since` or later differ from those behind `old`.

    Args:
        old: The earlier SD-log, of the same window and settings.
        since: The earliest arrival of a case that is new, changed or gone.
        clean: The present clean log.
        calendar: Its work calendar.
        window: The length of a step.
        study: If it has levels or features, every step is measured again.

    Returns:
        The table that `sd_log` would give.
    """
    edges = step_edges(clean.first, clean.last, window)
    if not is_general(study) or since <= edges[0] or old["step_start"].iloc[0] != edges[0]:
        return sd_log(clean.events, calendar, window, study)
    first = min(step_at(edges, since), len(old), len(edges) - 1)
    steps = {"step_start": edges[:-1], "active": active_steps(calendar, edges)}
    columns = spliced(old, first, measure(clean.around(edges[first]), edges, {}, study.variables))
    return _with_external(pd.DataFrame(steps | columns), edges, study.variables)


def changed_steps(old: pd.DataFrame, new: pd.DataFrame) -> str:
    """Say which steps are new, gone or different.

    Args:
        old: An SD-log.
        new: A later one of the same window.

    Returns:
        Their number and first spans, as in `3: 2025-01-06 to 2025-01-07, 2025-02-03`; or `none`.
    """
    before, after = (table.set_index(micros(table["step_start"])).drop(columns="step_start") for table in (old, new))
    before, after = before.align(after)
    differs = ((before != after) & (before.notna() | after.notna())).any(axis="columns")
    bounds = np.flatnonzero(np.diff(differs.to_numpy(), prepend=False, append=False))
    starts = times_of(after.index.to_numpy(), new["step_start"].dt.tz)
    labels = starts.strftime("%Y-%m-%d %H:%M").str.removesuffix(" 00:00")
    spans = []
    for first, stop in zip(bounds[::2], bounds[1::2], strict=True):
        since, until = labels[first], labels[stop - 1]
        spans.append(since if since == until else f"{since} to {until}")
    if not spans:
        return "none"
    more = ", …" if len(spans) > _MOST_SPANS_SHOWN else ""
    return f"{differs.sum()}: {', '.join(spans[:_MOST_SPANS_SHOWN])}{more}"


def is_general(study: Study) -> bool:
    """Whether a step's variables depend only on the cases that are in process then."""
    return not (study.levels or study.variables.features)


def spliced(old: pd.DataFrame, first: int, new: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The old values before the step `first`, and the new ones from there, with the stock that follows."""
    columns = {name: np.append(old[name][:first].to_numpy(v.dtype), v[first:]) for name, v in new.items()}
    return columns | {STOCK: np.cumsum(columns[ARRIVALS] - columns[FINISHES])}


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


def handovers(clean: pd.DataFrame, window: Window, study: Study) -> pd.DataFrame:
    """Cases passed from one part to another, per step and level. Pairs without any have no row.

    Args:
        clean: The clean log.
        window: The length of a step.
        study: It must have at least one level.

    Returns:
        `step_start`, `level`, the parts `source` and `target`, and the number of `cases`.
    """
    edges = edges_of_log(clean, window)
    whole = Work.of(clean, edges, study.variables)
    tables = []
    for level in study.levels:
        work, names = whole.split_by(parts_of(clean, level, study))
        moves = work.visits[work.visits["next_part"] >= 0]
        step = np.searchsorted(work.grid.edges, moves["exit"], "right") - 1
        counts = moves.groupby([step, "part", "next_part"]).size()
        step, source, target = (counts.index.get_level_values(index).to_numpy("int64") for index in range(3))
        labels = pd.array(names, dtype="str")
        columns = {"step_start": edges[step], "level": level, "source": labels[source], "target": labels[target]}
        tables.append(pd.DataFrame(columns | {"cases": counts.to_numpy()}))
    return pd.concat(tables, ignore_index=True)


def measure(
    clean: pd.DataFrame, edges: pd.DatetimeIndex, parts: Mapping[str, pd.Series], settings: VariableSettings
) -> dict[str, np.ndarray]:
    """Every variable that comes from events, for the process and for the parts of each level.

    Args:
        clean: The clean log. No event may start before the first edge.
        edges: The bounds of the steps. What happens after the last does not count.
        parts: By level, the result of `parts_of`.
        settings: The study's `variables`.

    Returns:
        `len(edges) - 1` values by variable, such as `arrival_rate` or `queue[activity=Check]`.
    """
    whole = Work.of(clean, edges, settings)
    views = [(whole, [""], general_variables(whole))]
    for level, labels in parts.items():
        work, names = whole.split_by(labels)
        views.append((work, [scope_name(level, name) for name in names], part_variables(work)))
    columns: dict[str, np.ndarray] = {}
    for work, scopes, measures in views:
        for feature in settings.features:
            measures |= feature_variables(work, feature)
        for row, scope in enumerate(scopes):
            columns |= {name + scope: values[row] for name, values in measures.items()}
    return columns


def edges_of_log(clean: pd.DataFrame, window: Window) -> pd.DatetimeIndex:
    """The bounds of the steps from the log's first start to its last end."""
    return step_edges(clean["start"].min(), clean["end"].max(), window)


def edges_of_table(table: pd.DataFrame, window: Window) -> pd.DatetimeIndex:
    """The bounds of all steps from the table's first row to its last, including those that it leaves out."""
    return step_edges(table["step_start"].iloc[0], table["step_start"].iloc[-1], window)


def _with_external(table: pd.DataFrame, edges: pd.DatetimeIndex, settings: VariableSettings) -> pd.DataFrame:
    for series in settings.external:
        for name, values in external_variables(series, edges).items():
            if name in (*table, *STEP_COLUMNS, "split", "calendar_slot", "step_number"):
                raise InputError(series.path, f"the SD-log already has a column {name!r}", "Rename it.")
            if np.isnan(values).all():
                cause = f"{name!r} has no value from {edges[0]:%Y-%m-%d} to {edges[-1]:%Y-%m-%d}"
                raise InputError(series.path, cause, "Give values for the period of the log.")
            table = table.assign(**{name: values})
    return table
