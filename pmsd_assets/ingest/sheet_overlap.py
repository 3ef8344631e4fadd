"""Rows that stand in several sheets of a workbook, as where one sheet is a filtered copy of another."""

from collections.abc import Sequence

import pandas as pd

from pmsd_assets.config.base import as_list
from pmsd_assets.config.log import Columns
from pmsd_assets.errors import logger
from pmsd_assets.ingest.formats.table import LINE, PROVENANCE, sheet_name
from pmsd_assets.ingest.times.parsing import time_text

# The sheets' tables by their titles.
Tables = dict[str, pd.DataFrame]
# Rows without an id can be alike by chance. A sheet is a copy if more than this share of its rows stand in others.
_COPIED_SHARE = 0.5


def names_of(table: pd.DataFrame) -> list[str]:
    return [column for column in table if column not in PROVENANCE]


def reuses_ids(tables: Sequence[pd.DataFrame], roles: Columns) -> bool:
    """Whether sheets with a row per case give the same ids to other openings, as a rule and not as a slip."""
    if not _is_per_case(roles):
        return False
    case = as_list(roles.case)
    columns = [*case, *_opening(roles)]
    openings = [table.reindex(columns=columns).dropna().drop_duplicates(case) for table in tables]
    reused = pd.concat(openings).drop_duplicates().duplicated(case).sum()
    smallest_sheet = min(filter(None, map(len, openings)), default=0)
    return bool(reused > smallest_sheet / 2)


def without_repeats(name: str, tables: Tables, roles: Columns | None) -> Tables:
    """The sheets without the rows that others have too. A sheet of which nothing remains is left out.

    Args:
        name: The workbook's name, for messages.
        tables: The sheets that are parts of one log.
        roles: The roles of their columns, if these are known.
    """
    kept: Tables = {}

    def size(title: str) -> tuple[int, int]:
        return len(tables[title]), len(tables[title].columns)

    # A copy has fewer rows than its original, or else fewer columns.
    for title in sorted(tables, key=size, reverse=True):
        table = tables[title]
        if kept and len(table):
            known = pd.concat(kept.values(), ignore_index=True)
            table = _without_known_rows(sheet_name(name, title), table, known, roles or Columns())
        if len(table):
            kept[title] = table
    if roles and _is_per_case(roles):
        kept = _without_outdated(name, kept, roles)
    return {title: kept[title] for title in tables if title in kept and len(kept[title])}


def _without_known_rows(sheet: str, table: pd.DataFrame, known: pd.DataFrame, roles: Columns) -> pd.DataFrame:
    """Of two rows that are alike, both are left out only if two are known."""
    # A copy may have a column of its own, such as a formula for the age.
    columns = [column for column in names_of(table) if column in known or column in roles.named()]
    if not roles.case:
        # An open case is then no copy of a closed one that arrived with it.
        columns += [column for column in roles.named() if column not in columns]
    is_known = _numbered(_hashes(table, columns)).isin(_numbered(_hashes(known, columns)))
    if not is_known.any() or not (roles.case or is_known.mean() > _COPIED_SHARE):
        return table
    message = f"{sheet}: left out {is_known.sum():,} of {len(table):,} rows, which other sheets have too."
    if roles.case or is_known.all():
        logger.info(message)
    else:
        logger.warning(f"{message} If they are other cases, give each row an id.")
    return table[~is_known]


def _without_outdated(name: str, tables: Tables, roles: Columns) -> Tables:
    """A case that is closed in one sheet and open in another is closed, whichever sheet comes last."""
    closing = roles.closed if roles.opened else roles.milestones[-1]
    if not closing:
        return tables
    whole = pd.concat(tables)
    cases = _hashes(whole, [*as_list(roles.case), *_opening(roles)])
    is_closed = time_text(whole.reset_index(drop=True), closing).notna().set_axis(whole.index)
    is_closed_in_its_sheet = is_closed.groupby([whole.index.get_level_values(0), cases]).transform("any")
    is_outdated = cases.isin(cases[is_closed]) & ~is_closed_in_its_sheet
    if not is_outdated.any():
        return tables
    title, row = is_outdated.idxmax()
    logger.warning(
        f"{sheet_name(name, title)}, line {tables[title][LINE][row]}: the case is open here and closed in another "
        f"sheet. {is_outdated.sum():,} such rows are left out. To read one sheet alone, name it in log.sheet."
    )
    return {title: table[~is_outdated[title]] for title, table in tables.items()}


def _is_per_case(roles: Columns) -> bool:
    return bool(roles.case) and roles.shape in ("tickets", "milestones")


def _opening(roles: Columns) -> tuple[str, ...]:
    return roles.opened or roles.milestones[0]


def _hashes(table: pd.DataFrame, columns: list[str]) -> pd.Series:
    cells = table.reindex(columns=columns).astype("str").fillna("")
    return pd.util.hash_pandas_object(cells, index=False)


def _numbered(hashes: pd.Series) -> pd.Series:
    """Each hash together with the number of its occurrence."""
    occurrences = pd.DataFrame({"hash": hashes, "number": hashes.groupby(hashes).cumcount()})
    return pd.util.hash_pandas_object(occurrences, index=False)
