"""One drop's rows, typed: names, times, transitions and attributes. Nothing here depends on another drop."""

import numpy as np
import pandas as pd

from pmsd_assets.config.log import Columns, LogSettings
from pmsd_assets.ingest.columns import detect_columns
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE, unique_name
from pmsd_assets.ingest.lifecycle import transition_codes
from pmsd_assets.ingest.timestamps import parse_times, time_text
from pmsd_assets.ingest.values import decimal_mark, identifiers, numbers, without_float_suffix

EVENT_COLUMNS = ("case", "activity", "resource", "start", "end", "resumed")
CLEAN_COLUMNS = ("finished", "work_start", "work_end", "duration_hours", "working_hours")
WORKING_COLUMNS = (*PROVENANCE, "transition", "instance")
# An attribute that holds numbers in a drop has a twin with this mark, since in another drop it may hold text.
AS_NUMBER = "\x1f"
_ARTIFICIAL = r"(?i)\W*(artificial|(artificial|case|process|trace)?[ _]?(start|end))\W*|[▶■]"


def parse_drop(file: str, rows: pd.DataFrame, settings: LogSettings) -> pd.DataFrame:
    """Every row stays; one that cannot be used has its reason in the column of problems."""
    columns = detect_columns(file, rows, settings.columns)
    roles = {"start": columns.start, "end": columns.end} if columns.start else {"start": columns.timestamp}
    texts = {role: time_text(rows, names) for role, names in roles.items()}
    times = parse_times(file, texts, rows[LINE], settings, settings.timezone)
    start, end = times["start"], times.get("end", times["start"])
    drop = _names(rows, columns).assign(start=start.fillna(end), end=end.fillna(start), transition=np.int8(0))
    if columns.lifecycle and columns.timestamp and settings.lifecycle == "auto":
        drop["transition"] = transition_codes(rows[columns.lifecycle]).astype("int8")

    problem = rows[PROBLEM]
    for role in ("case", "activity"):
        problem = problem.mask(problem.isna() & drop[role].isna(), f"has no {role}")
    for role, text in texts.items():
        if (unread := times[role].isna() & text.notna()).any():
            problem = problem.fillna("has the unreadable time '" + text[unread].str[:60] + "'")
    problem = problem.mask(problem.isna() & drop["start"].isna(), "has no time")
    problem = problem.mask(problem.isna() & (drop["end"] < drop["start"]), "ends before it starts")

    used = {*PROVENANCE, *columns.named()}
    # A group that stands in for the resource is still an attribute, and a status is information.
    if columns.resource == "org:group":
        used.remove("org:group")
    if columns.lifecycle and not drop["transition"].any():
        used.remove(columns.lifecycle)
    taken = {*EVENT_COLUMNS, *CLEAN_COLUMNS, *WORKING_COLUMNS}
    attributes = {unique_name(name, taken): rows[name] for name in rows if name not in used}
    mark, usable = decimal_mark(file, settings.decimal), problem.isna()
    for name, text in list(attributes.items()):
        attributes[name] = identifiers(text)
        if (values := numbers(text.where(usable), mark)) is not None:
            attributes[AS_NUMBER + name] = values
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
