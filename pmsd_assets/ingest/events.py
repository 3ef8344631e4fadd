"""From the drops' rows to the event log, and the rows that cannot be used."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest.clock import DAY, micros
from pmsd_assets.ingest.drops import AS_NUMBER, CLEAN_COLUMNS, EVENT_COLUMNS, WORKING_COLUMNS
from pmsd_assets.ingest.formats.table import FILE, PROBLEM, PROVENANCE
from pmsd_assets.ingest.lifecycle import pair_transitions, shows_work

# A silence cuts off stray dates if it is longer than a year, and than this many spans of the times' middle half.
_YEAR_DAYS = 365
_SILENCE_SPANS = 4


def by_start(events: pd.DataFrame) -> pd.DataFrame:
    return events.sort_values(["start", "end"], kind="stable", ignore_index=True)


def problems(rows: pd.DataFrame, case: np.ndarray, settings: LogSettings) -> pd.Series:
    """The rows' own problems, and those that only the whole log shows: stray dates, and cases without work.

    Args:
        rows: The parsed rows of all drops; `start`, `end`, `transition` and `PROBLEM` are read.
        case: The number of each row's case, from 0; -1 where it has none.
        settings: The study's `log` section.

    Returns:
        Per row, why it cannot be used; null if it can.
    """
    problem, usable = rows[PROBLEM], rows[PROBLEM].isna().to_numpy()
    if not settings.keep_stray_dates and len(stray := _stray_dates(rows.loc[usable, ["start", "end"]])):
        problem = problem.fillna(stray)
        usable = problem.isna().to_numpy()
    is_work = usable & shows_work(rows["transition"].to_numpy())
    # One place more than there are cases, for the rows whose case is -1.
    worked = np.bincount(case[is_work], minlength=case.max() + 2) > 0
    unworked = usable & ~worked[case]
    return problem.mask(unworked, "belongs to a case in which no work ever starts") if unworked.any() else problem


def rejected_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The `file`, `line` and `reason` of each row that has a problem."""
    lost = rows.loc[rows[PROBLEM].notna(), list(PROVENANCE)]
    return lost.set_axis(["file", "line", "reason"], axis="columns").reset_index(drop=True)


def attribute_kinds(drops: Iterable[Iterable[str]]) -> dict[str, bool]:
    """From the columns of each parsed drop: whether each attribute holds numbers in every drop that has it."""
    kinds: dict[str, bool] = {}
    for columns in map(list, drops):
        for name in attribute_names(columns):
            kinds[name] = kinds.get(name, True) and AS_NUMBER + name in columns
    return kinds


def assembled(rows: pd.DataFrame, kinds: dict[str, bool], by_instance: bool) -> pd.DataFrame:
    """The events of whole cases, from their usable rows in the order of the drops.

    Args:
        rows: Parsed rows without a problem.
        kinds: Whether each attribute holds numbers, from `attribute_kinds`.
        by_instance: Whether lifecycle rows are paired by their `instance`, from `names_instances`.

    Returns:
        The events, as in `ParsedLog.events`.
    """
    several_drops = rows[FILE].iloc[0] != rows[FILE].iloc[-1]
    events = pair_transitions(_without_overlap(rows) if several_drops else rows, by_instance)
    events = by_start(events)
    attributes = {}
    for name, is_number in kinds.items():
        column, dtype = (AS_NUMBER + name, "float64") if is_number else (name, "str")
        attributes[name] = events.get(column, pd.Series(np.nan, events.index)).astype(dtype)
    return pd.concat([events[list(EVENT_COLUMNS)], pd.DataFrame(attributes, events.index)], axis="columns")


def attribute_names(columns: Iterable[str]) -> list[str]:
    """The columns that are the user's attributes, not those that PMSD adds."""
    reserved = (*EVENT_COLUMNS, *CLEAN_COLUMNS, *WORKING_COLUMNS)
    return [name for name in columns if name not in reserved and not name.startswith(AS_NUMBER)]


def report_rejections(rejected: pd.DataFrame, rows_read: int, settings: LogSettings) -> None:
    """Warn of rejected rows, and refuse the log above the allowed share.

    Args:
        rejected: The table of `rejected_rows`.
        rows_read: The number of rows in the raw log.
        settings: The study's `log` section.

    Raises:
        InputError: More than `max_rejected_share` of the rows are rejected.
    """
    if len(rejected) > settings.max_rejected_share * rows_read:
        raise too_many_rejected(rejected, rows_read)
    if len(rejected):
        file, line, reason = rejected.iloc[0]
        logger.warning(
            f"{file}, line {line}: the row {reason}. {len(rejected)} of {rows_read} rows are left out; "
            "the asset rejected_rows lists them."
        )


def too_many_rejected(rejected: pd.DataFrame, rows_read: int) -> InputError:
    """The error that refuses a log. It names the first rejected row, with a remedy for its reason."""
    file, line, reason = rejected.iloc[0]
    remedy = "Correct the rows, or raise log.max_rejected_share to go on without them."
    if "unreadable" in reason:
        remedy = f"If the spelling is meant, describe it in log.time_format. {remedy}"
    if "stray" in reason:
        remedy = f"If the dates are right, set log.keep_stray_dates. {remedy}"
    cause = f"the row {reason}; {len(rejected)} of {rows_read} rows cannot be used"
    return InputError(f"{file}, line {line}", cause, remedy)


def _stray_dates(rows: pd.DataFrame) -> pd.Series:
    """Reasons for rows that lie beyond a long silence, seen from the middle of the log."""
    start, end = (micros(rows[role]) // DAY for role in ("start", "end"))
    if not len(rows) or end.max() - start.min() <= _YEAR_DAYS:
        return pd.Series(dtype="str")
    first, last = _main_period(start, end)
    is_stray = (start < first) | (end > last)
    if not is_stray.any():
        return pd.Series(dtype="str")
    stray = rows["start"].where(start < first, rows["end"])[is_stray]
    dates = stray.astype("str").str[: len("YYYY-MM-DD")]
    return "has a stray date, " + dates + ", far from the rest of the log"


def _main_period(start: np.ndarray, end: np.ndarray) -> tuple[int, int]:
    """The first and last day that no long silence parts from the median time. All are days since 1970."""
    origin = start.min()
    size = end.max() - origin + 1
    counts = np.bincount(start - origin, minlength=size) + np.bincount(end - origin, minlength=size)
    days = np.flatnonzero(counts) + origin
    total = len(start) + len(end)
    quarter = (total + 2) // 4
    quartile_ranks = [quarter, total // 2, total - quarter - 1]
    low, middle, high = np.searchsorted(np.cumsum(counts[counts > 0]), quartile_ranks, "right")
    longest_silence = max(_YEAR_DAYS, _SILENCE_SPANS * (days[high] - days[low]))
    breaks = np.flatnonzero(np.diff(days) > longest_silence) + 1
    first = days[max(breaks[breaks <= middle], default=0)]
    last = days[min(breaks[breaks > middle], default=len(days)) - 1]
    return first, last


def _without_overlap(rows: pd.DataFrame) -> pd.DataFrame:
    """A row that two drops share counts once; repeats within one drop are real."""
    identity = ["case", "activity", "resource", "start", "end", "transition"]
    alike = rows[rows.duplicated(["start", "end"], keep=False)]
    repeat = alike.groupby([FILE, *identity], sort=False, dropna=False).cumcount()
    return rows.drop(alike.index[alike[identity].assign(repeat=repeat).duplicated()])
