"""Telling a log from the metadata, pages and notes that lie beside it in a folder or an archive."""

import re
from collections.abc import Callable, Iterable

import pandas as pd

from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest.formats.cells import any_time
from pmsd_assets.ingest.formats.known_formats import DOUBTFUL_SUFFIXES
from pmsd_assets.ingest.formats.table import PROVENANCE, NoTableError

# A table is judged by this many of its first rows.
_SAMPLE_ROWS = 50


def is_doubtful(name: str) -> bool:
    return name.lower().endswith(DOUBTFUL_SUFFIXES)


def has_times(table: pd.DataFrame) -> bool:
    return any_time(table.head(_SAMPLE_ROWS).drop(columns=list(PROVENANCE), errors="ignore").to_numpy().ravel())


def unless_stray(name: str, read: Callable[[], pd.DataFrame], sure_tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Read a file with a doubtful ending that lies among others. If it is no log, warn and give no rows.

    Args:
        name: The file's name.
        read: Reads it.
        sure_tables: The tables of its neighbours whose endings are not doubtful. The first with times is the model
            of a log here; no more are drawn.

    Raises:
        InputError: The file is broken, and there is no model, so that it may well be one of the logs.
    """
    models = filter(has_times, sure_tables)
    try:
        table = read()
    except InputError as error:
        if not isinstance(error, NoTableError) and next(models, None) is None:
            raise
        return _skipped(name, f"it cannot be read as a log ({error.cause})")
    if not has_times(table):
        return _skipped(name, "it holds no table with times")
    model = next(models, None)
    if model is not None and not _mostly_the_same(_names(table), _names(model)):
        return _skipped(name, "its columns are not those of the logs beside it")
    return table


def _names(table: pd.DataFrame) -> set[str]:
    return {re.sub(r"[\W_]+", "", column.casefold()) for column in table if column not in PROVENANCE}


def _mostly_the_same(names: set[str], others: set[str]) -> bool:
    return others <= names or 2 * len(names & others) > max(len(names), len(others))


def _skipped(name: str, reason: str) -> pd.DataFrame:
    logger.warning(f"{name}: skipped, since {reason}.")
    return pd.DataFrame(columns=list(PROVENANCE), dtype="str")
