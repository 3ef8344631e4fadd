"""From the raw log to the event log, and the rows that cannot be used."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pmsd_assets.config.log import Columns, LogSettings
from pmsd_assets.errors import InputError, logger
from pmsd_assets.logs.columns import detect_columns
from pmsd_assets.logs.formats.table import FILE, LINE, PROBLEM, PROVENANCE, unique_name
from pmsd_assets.logs.lifecycle import pair_transitions, transition_codes
from pmsd_assets.logs.reading import IN_MEMORY, drops_of, raw_log_of, read_raw_log
from pmsd_assets.logs.timestamps import parse_times, time_text
from pmsd_assets.logs.values import decimal_mark, identifiers, numbers, without_float_suffix

EVENT_COLUMNS = ("case", "activity", "resource", "start", "end", "resumed")
CLEAN_COLUMNS = ("finished", "work_start", "work_end", "duration_hours", "working_hours")
_WORKING_COLUMNS = (*PROVENANCE, "transition", "instance")
_ARTIFICIAL = r"(?i)\W*(artificial|(artificial|case|process|trace)?[ _]?(start|end))\W*|[▶■]"
_YEAR_MICROS = 365 * 86_400 * 10**6


@dataclass(frozen=True)
class ParsedLog:
    events: pd.DataFrame
    rejected: pd.DataFrame
    rows_read: int


def read_event_log(source: Any, **settings: Any) -> pd.DataFrame:
    """The event log of a path, a pandas frame or a pm4py log. Keywords are the keys of `log`."""
    is_path = isinstance(source, str | Path)
    chosen = LogSettings(path=str(source) if is_path else IN_MEMORY, **settings)
    parsed = parse_log(read_raw_log(chosen) if is_path else raw_log_of(source), chosen)
    report_rejections(parsed.rejected, parsed.rows_read, chosen)
    return parsed.events


def parse_log(raw: pd.DataFrame, settings: LogSettings) -> ParsedLog:
    """One row per activity instance, ordered by start; and the file, line and reason of every loss."""
    drops = {name: _parse_drop(name, rows, settings) for name, rows in drops_of(raw)}
    rows = pd.concat(drops.values()).sort_index()
    if not settings.keep_stray_dates:
        rows[PROBLEM] = rows[PROBLEM].fillna(_stray_dates(rows[rows[PROBLEM].isna()]))
    usable = rows[rows[PROBLEM].isna()] if rows[PROBLEM].notna().any() else rows
    events = pair_transitions(_without_overlap(usable) if len(drops) > 1 else usable)
    if len(events) < len(usable):
        case = pd.Series(pd.factorize(usable["case"])[0], usable.index)
        unworked = usable.index[~case.isin(case[events.index])]
        rows.loc[unworked, PROBLEM] = "belongs to a case in which no work ever starts"
    lost = rows.loc[rows[PROBLEM].notna(), list(PROVENANCE)]
    rejected = lost.set_axis(["file", "line", "reason"], axis="columns").reset_index(drop=True)
    if events.empty:
        raise _too_many_rejected(rejected, len(raw))
    events = events.sort_values(["start", "end"], kind="stable")
    attributes = {name: _typed(events, name, settings) for name in attribute_names(events)}
    events = events[list(EVENT_COLUMNS)].assign(**attributes).reset_index(drop=True)
    return ParsedLog(events, rejected, len(raw))


def attribute_names(events: pd.DataFrame) -> list[str]:
    return [name for name in events if name not in (*EVENT_COLUMNS, *CLEAN_COLUMNS, *_WORKING_COLUMNS)]


def report_rejections(rejected: pd.DataFrame, rows_read: int, settings: LogSettings) -> None:
    """Warn of rejected rows, and refuse the log above the allowed share."""
    if len(rejected) > settings.max_rejected_share * rows_read:
        raise _too_many_rejected(rejected, rows_read)
    if len(rejected):
        file, line, reason = rejected.iloc[0]
        logger.warning(
            f"{file}, line {line}: the row {reason}. {len(rejected)} of {rows_read} rows are left out; "
            "the asset rejected_rows lists them."
        )


def _too_many_rejected(rejected: pd.DataFrame, rows_read: int) -> InputError:
    file, line, reason = rejected.iloc[0]
    remedy = "Correct the rows, or raise log.max_rejected_share to go on without them."
    if "unreadable" in reason:
        remedy = f"If the spelling is meant, describe it in log.time_format. {remedy}"
    if "stray" in reason:
        remedy = f"If the dates are right, set log.keep_stray_dates. {remedy}"
    cause = f"the row {reason}; {len(rejected)} of {rows_read} rows cannot be used"
    return InputError(f"{file}, line {line}", cause, remedy)


def _parse_drop(file: str, rows: pd.DataFrame, settings: LogSettings) -> pd.DataFrame:
    columns = detect_columns(file, rows, settings.columns)
    roles = {"start": columns.start, "end": columns.end} if columns.start else {"start": columns.timestamp}
    texts = {role: time_text(rows, names) for role, names in roles.items()}
    times = parse_times(file, texts, rows[LINE], settings, settings.timezone)
    start, end = times["start"], times.get("end", times["start"])
    drop = _names(rows, columns).assign(start=start.fillna(end), end=end.fillna(start), transition=0)
    if columns.lifecycle and columns.timestamp and settings.lifecycle == "auto":
        drop["transition"] = transition_codes(rows[columns.lifecycle])

    problem = rows[PROBLEM]
    for role in ("case", "activity"):
        problem = problem.mask(problem.isna() & drop[role].isna(), f"has no {role}")
    for role, text in texts.items():
        problem = problem.fillna("has the unreadable time '" + text[times[role].isna()].str[:60] + "'")
    problem = problem.mask(problem.isna() & drop["start"].isna(), "has no time")
    problem = problem.mask(problem.isna() & (drop["end"] < drop["start"]), "ends before it starts")

    used = {*PROVENANCE, *columns.named()}
    # A group that stands in for the resource is still an attribute, and a status is information.
    if columns.resource == "org:group":
        used.remove("org:group")
    if columns.lifecycle and not drop["transition"].any():
        used.remove(columns.lifecycle)
    taken = {*EVENT_COLUMNS, *CLEAN_COLUMNS, *_WORKING_COLUMNS}
    attributes = {unique_name(name, taken): rows[name] for name in rows if name not in used}
    return pd.concat([drop, rows[[FILE, LINE]], problem.rename(PROBLEM), pd.DataFrame(attributes)], axis=1)


def _names(rows: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    names = pd.DataFrame(
        {
            role: identifiers(rows[column]) if column else pd.Series(index=rows.index, dtype="str")
            for role in ("case", "activity", "resource", "instance")
            for column in [getattr(columns, role)]
        }
    )
    # 1.0 beside 1.1 is a name; only a column that is all .0 went through floating point.
    if names["case"].dropna().str.endswith(".0").all():
        names["case"] = without_float_suffix(names["case"])
    artificial = {
        role: names[role].isin(distinct[distinct.str.fullmatch(_ARTIFICIAL)])
        for role in ("activity", "resource")
        for distinct in [pd.Series(names[role].unique())]
    }
    resource = names["resource"].mask(artificial["activity"] & artificial["resource"])
    return names.assign(resource=without_float_suffix(resource))


def _stray_dates(rows: pd.DataFrame) -> pd.Series:
    """Reasons for rows that lie beyond a long silence, seen from the middle of the log.

    Long is more than a year, and more than four times the span of the middle half of the times.
    """
    start, end = (rows[role].to_numpy("datetime64[us]").astype("int64") for role in ("start", "end"))
    if not len(rows) or end.max() - start.min() <= _YEAR_MICROS:
        return pd.Series(dtype="str")
    times = np.sort(np.concatenate([start, end]))
    middle, quarter = len(times) // 2, (len(times) + 2) // 4
    longest = max(_YEAR_MICROS, 4 * (times[-quarter - 1] - times[quarter]))
    breaks = np.flatnonzero(np.diff(times) > longest) + 1
    first = times[max(breaks[breaks <= middle], default=0)]
    last = times[min(breaks[breaks > middle], default=len(times)) - 1]
    stray = rows["start"].where(start < first, rows["end"])[(start < first) | (end > last)]
    return "has a stray date, " + stray.astype("str").str[:10] + ", far from the rest of the log"


def _without_overlap(rows: pd.DataFrame) -> pd.DataFrame:
    """A row that two drops share counts once; repeats within one drop are real."""
    identity = ["case", "activity", "resource", "start", "end", "transition"]
    repeat = rows.groupby([FILE, *identity], sort=False, dropna=False).cumcount()
    return rows[~rows[identity].assign(repeat=repeat).duplicated()]


def _typed(events: pd.DataFrame, name: str, settings: LogSettings) -> pd.Series:
    """Numbers if the attribute holds numbers in every drop; otherwise text."""
    parts = []
    for file, text in events[name].groupby(events[FILE], sort=False):
        parts.append(numbers(text, decimal_mark(file, settings.decimal)))
        if parts[-1] is None:
            return identifiers(events[name])
    return pd.concat(parts).reindex(events.index)
