"""In XES each trace is a case, whatever its name."""

import re
import unicodedata

import numpy as np
import pandas as pd

from pmsd_assets.errors import logger
from pmsd_assets.ingest.formats.table import LINE

CASE = "case:concept:name"
# The position of each event's trace in the file, from 1; 0 for an event outside any trace.
TRACE = "\x1ftrace"
# Attributes that serve as the case where no trace has a name, in lower case and without punctuation.
_OTHER_CASE_ID = re.compile(
    r"case(conceptname|id|key|identifier|number|no|nr|name)?|(trace|processinstance|ticket)(id)?|ordernumber"
    r"|(order|incident|patient|application|request|claim|fall)id"
)


def with_origins(table: pd.DataFrame, lines: np.ndarray, traces: np.ndarray) -> pd.DataFrame:
    """Give a table whose `LINE` counts the events from 0 the true line and the `TRACE` of each."""
    events = table[LINE].to_numpy()
    return table.assign(**{LINE: lines[events].astype("int64"), TRACE: traces[events].astype("int64")})


def with_distinct_cases(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Turn the column `TRACE` of the file `name` into a `CASE` that no two traces share, and warn of new names."""
    traces = table.pop(TRACE).to_numpy()
    if not traces.any() or (CASE not in table and _has_other_case_id(table)):
        return table
    given = table[CASE] if CASE in table else pd.Series(index=table.index, dtype="str")
    positions, firsts, trace_of_event = np.unique(traces, return_index=True, return_inverse=True)
    old = [_tidied(text) for text in given.iloc[firsts].fillna("")]
    new = _distinct_names(name, old, positions.tolist())
    if new == old:
        return table
    codes = pd.factorize(given)[0]
    if (codes != codes[firsts][trace_of_event])[traces > 0].any():
        # The events of one trace name different cases themselves.
        return table
    changed = [(before, after) for before, after in zip(old, new, strict=True) if before != after]
    nameless = sum(not before for before, _ in changed)
    counts = {"repeat an earlier name": len(changed) - nameless, "have no name": nameless}
    causes = " and ".join(f"{count} {cause}" for cause, count in counts.items() if count)
    logger.warning(f"{name}: of its traces, {causes}. Each is a case of its own, such as {changed[0][1]!r}.")
    cases = pd.Series(pd.array(new, dtype="str").take(trace_of_event), index=table.index)
    return table.assign(**{CASE: cases.where(traces > 0, given)})


def _has_other_case_id(table: pd.DataFrame) -> bool:
    ids = [column for column in table if _OTHER_CASE_ID.fullmatch(re.sub(r"[\W_]+", "", column.casefold()))]
    return any(2 * table[column].count() > len(table) for column in ids)


def _tidied(text: str) -> str:
    """A name as it is compared later, by `values.identifiers`."""
    return unicodedata.normalize("NFC", text.strip()).replace("\xa0", " ")


def _distinct_names(file: str, names: list[str], positions: list[int]) -> list[str]:
    taken = set(names)
    uses: dict[str, int] = {}
    distinct = []
    for name, position in zip(names, positions, strict=True):
        if not position or (name and name not in uses):
            uses[name if position else ""] = 1
            distinct.append(name)
            continue
        stem = candidate = name or f"{file} trace {position}"
        while candidate in taken:
            uses[stem] = uses.get(stem, 1) + 1
            candidate = f"{stem} ({uses[stem]})"
        taken.add(candidate)
        distinct.append(candidate)
    return distinct
