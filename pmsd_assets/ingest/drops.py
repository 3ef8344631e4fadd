"""One drop's rows, typed: names, times, transitions and attributes. Nothing here depends on another drop."""

import numpy as np
import pandas as pd

from pmsd_assets.config.log import Columns, LogSettings
from pmsd_assets.ingest.columns import detect_columns
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE, unique_name
from pmsd_assets.ingest.lifecycle import transition_codes
from pmsd_assets.ingest.times.parsing import parse_times, time_text
from pmsd_assets.ingest.values import decimal_mark, identifiers, numbers, without_float_suffix

EVENT_COLUMNS = ("case", "activity", "resource", "start", "end", "resumed")
CLEAN_COLUMNS = ("finished", "work_start", "work_end", "duration_hours", "working_hours")
WORKING_COLUMNS = (*PROVENANCE, "transition", "instance")
# An attribute that holds numbers in a drop has a twin with this mark, since in another drop it may hold text.
AS_NUMBER = "\x1f"
# An unreadable time is quoted up to this length in its row's problem.
_QUOTED_CHARACTERS = 60
# Names of the start and end events that tools add to every case.
_ARTIFICIAL = r"(?i)\W*(artificial|(artificial|case|process|trace)?[ _]?(start|end))\W*|[▶■]"


def parse_drop(file: str, rows: pd.DataFrame, settings: LogSettings) -> pd.DataFrame:
    """Type the rows of one drop, that is, of one exported file.

    Args:
        file: The drop's name.
        rows: Its part of the raw log.
        settings: The study's `log` section.

    Returns:
        Every row under its old index: `case`, `activity`, `resource`, `instance`, `start`, `end`, `transition`,
        the provenance and the attributes. A row that cannot be used has its reason in the column `PROBLEM`.
    """
    columns = detect_columns(file, rows, settings.columns)
    roles = {"start": columns.start, "end": columns.end} if columns.start else {"start": columns.timestamp}
    texts = {role: time_text(rows, names) for role, names in roles.items()}
    times = parse_times(file, texts, rows[LINE], settings, settings.timezone)
    start, end = times["start"], times.get("end", times["start"])
    drop = _names(rows, columns).assign(start=start.fillna(end), end=end.fillna(start), transition=np.int8(0))
    if columns.lifecycle and columns.timestamp and settings.lifecycle == "auto":
        drop["transition"] = transition_codes(rows[columns.lifecycle]).astype("int8")

    problem = _row_problems(rows[PROBLEM], drop, texts, times)
    attributes = _attributes(
        rows[_attribute_columns(rows, columns, has_transitions=drop["transition"].any())],
        usable=problem.isna(),
        decimal=decimal_mark(file, settings.decimal),
    )
    return pd.concat([drop, rows[[FILE, LINE]], problem.rename(PROBLEM), attributes], axis=1)


def _row_problems(
    problem: pd.Series, drop: pd.DataFrame, texts: dict[str, pd.Series], times: dict[str, pd.Series]
) -> pd.Series:
    """The first reason why each row cannot be used, beginning with the reader's `problem`; null if there is none."""
    for role in ("case", "activity"):
        problem = problem.mask(problem.isna() & drop[role].isna(), f"has no {role}")
    for role, text in texts.items():
        if (unread := times[role].isna() & text.notna()).any():
            problem = problem.fillna("has the unreadable time '" + text[unread].str[:_QUOTED_CHARACTERS] + "'")
    problem = problem.mask(problem.isna() & drop["start"].isna(), "has no time")
    return problem.mask(problem.isna() & (drop["end"] < drop["start"]), "ends before it starts")


def _attribute_columns(rows: pd.DataFrame, columns: Columns, has_transitions: bool) -> list[str]:
    used = {*PROVENANCE, *columns.named()}
    # A group that stands in for the resource is still an attribute, and a status is information.
    if columns.resource == "org:group":
        used.remove("org:group")
    if columns.lifecycle and not has_transitions:
        used.remove(columns.lifecycle)
    return [name for name in rows if name not in used]


def _attributes(rows: pd.DataFrame, usable: pd.Series, decimal: str | None) -> pd.DataFrame:
    """Each column as text, with an `AS_NUMBER` twin if its usable rows all hold numbers."""
    taken = {*EVENT_COLUMNS, *CLEAN_COLUMNS, *WORKING_COLUMNS}
    attributes = {unique_name(name, taken): rows[name] for name in rows}
    for name, text in list(attributes.items()):
        attributes[name] = identifiers(text)
        if (values := numbers(text.where(usable), decimal)) is not None:
            attributes[AS_NUMBER + name] = values
    return pd.DataFrame(attributes)


def _names(rows: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """The case, activity, resource and instance of each row. An artificial event has no resource."""

    def names_in(column: str | None) -> pd.Series:
        return identifiers(rows[column]) if column else pd.Series(index=rows.index, dtype="str")

    roles = ("case", "activity", "resource", "instance")
    names = pd.DataFrame({role: names_in(getattr(columns, role)) for role in roles})
    # 1.0 beside 1.1 is a name; only a column that is all .0 went through floating point.
    if names["case"].dropna().str.endswith(".0").all():
        names["case"] = without_float_suffix(names["case"])
    resource = names["resource"].mask(_is_artificial(names["activity"]) & _is_artificial(names["resource"]))
    return names.assign(resource=without_float_suffix(resource))


def _is_artificial(names: pd.Series) -> pd.Series:
    distinct = pd.Series(names.unique())
    return names.isin(distinct[distinct.str.fullmatch(_ARTIFICIAL)])
