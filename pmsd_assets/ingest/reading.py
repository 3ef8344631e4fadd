"""From a study's drops to the raw log: every row as text, with its file and line."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from pmsd_assets.config.log import FileSettings, LogSettings
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.columns import known_name_test
from pmsd_assets.ingest.drop_files import find_drops
from pmsd_assets.ingest.formats.change_rows import NEW_STATUS, OLD_STATUS
from pmsd_assets.ingest.formats.footer import without_footer
from pmsd_assets.ingest.formats.known_formats import Source, format_of
from pmsd_assets.ingest.formats.ocel import refuse_ocel_columns
from pmsd_assets.ingest.formats.records import read_frame
from pmsd_assets.ingest.formats.strays import has_times, is_doubtful, unless_stray
from pmsd_assets.ingest.formats.table import FILE, PROVENANCE, IsKnownName, TooWideError, file_of
from pmsd_assets.ingest.sheets import read_sheets
from pmsd_assets.ingest.unpacking import read_contents

# Stands for the file name of a log that is passed as an object.
IN_MEMORY = "the frame"


def read_raw_log(settings: LogSettings) -> pd.DataFrame:
    """Read every drop of a study. A drop is one exported file.

    Args:
        settings: The study's `log` section; its `path` is a file, folder or glob.

    Returns:
        A row per row of the files: the `PROVENANCE` columns, then the files' columns as text.

    Raises:
        InputError: A file cannot be read, or there are no rows.
    """
    return read_tables(settings, known_name_test(settings.columns.named()))


def read_tables(settings: FileSettings, is_known: IsKnownName) -> pd.DataFrame:
    """All drops, one below the other. A drop's format is told by its content.

    Args:
        settings: Where the files are, and how they are spelled.
        is_known: Whether a cell is an expected column name, which tells the header from the lines above it.

    Returns:
        A table in the shape of the raw log.
    """
    drops = find_drops(settings.path)
    beside = sure_logs_among(drops)
    tables = [_read_drop(name, path, settings, is_known, beside) for name, path in drops.items()]
    return _joined(tables, settings.path)


def read_drop(name: str, path: Path, settings: LogSettings, beside: dict[str, Path] | None) -> pd.DataFrame:
    """The raw log of one file; it may have no rows.

    Args:
        name: The drop's name in the provenance and in messages.
        path: Where the file is.
        settings: The study's `log` section.
        beside: The `sure_logs_among` the study's drops.

    Returns:
        A table as from `read_raw_log`.
    """
    return _read_drop(name, path, settings, known_name_test(settings.columns.named()), beside)


def sure_logs_among(drops: dict[str, Path]) -> dict[str, Path] | None:
    """The drops whose endings only logs have. None if there is one drop, which is a log whatever its ending."""
    if len(drops) < 2:
        return None
    return {name: path for name, path in drops.items() if not is_doubtful(name)}


def empty_log_error(place: str) -> InputError:
    return InputError(place, "the log is empty", "Export it again, with a header and at least one row.")


def _read_drop(
    drop: str, path: Path, settings: FileSettings, is_known: IsKnownName, beside: dict[str, Path] | None
) -> pd.DataFrame:
    """As `_read_file`, but metadata or a page that lies among other files gives no rows."""
    read = partial(_read_file, drop, path, settings, is_known)
    if beside is None or not is_doubtful(drop):
        return read()
    sure_tables = (_read_file(name, own, settings, is_known) for name, own in beside.items())
    return unless_stray(drop, read, sure_tables)


def _read_file(drop: str, path: Path, settings: FileSettings, is_known: IsKnownName) -> pd.DataFrame:
    """The rows of a file, or of the logs in an archive."""
    tables: dict[str, pd.DataFrame] = {}
    doubtful: list[Source] = []
    names = []
    for name, data in read_contents(drop, path):
        names.append(name)
        if is_doubtful(name):
            doubtful.append(Source(name, data, settings, is_known))
        else:
            tables[name] = _read_one(Source(name, data, settings, is_known))
    if doubtful:
        # Notes often travel with an export.
        tables = {name: table for name, table in tables.items() if has_times(table) or not name.endswith(".txt")}
    sure_tables = list(tables.values())
    for file in doubtful:
        read = partial(_read_one, file)
        tables[file.name] = unless_stray(file.name, read, sure_tables) if len(names) > 1 else read()
    in_order = [tables[name] for name in names if name in tables]
    if all(len(table) == 0 for table in in_order):
        return in_order[0][list(PROVENANCE)]
    return _joined(in_order, drop)


def raw_log_of(frame: pd.DataFrame) -> pd.DataFrame:
    """The raw log of a log in memory.

    Args:
        frame: A row per event, with columns as in a file.

    Returns:
        A table as from `read_raw_log`. Its file is `IN_MEMORY`, and its lines count the rows from 1.
    """
    return _joined([read_frame(frame).assign(**{FILE: IN_MEMORY})], IN_MEMORY)


def drops_of(raw: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each drop's name and rows, without the columns that only other drops have."""
    names = raw[FILE].unique()
    if len(names) == 1:
        yield names[0], raw
        return
    # The sheets of a workbook share their columns: that of the open cases has an empty one for the closing.
    files = raw[FILE].map({name: file_of(name) for name in names})
    for _, rows in raw.groupby(files, sort=False):
        is_own = rows.notna().any() | rows.columns.isin(PROVENANCE)
        if is_own.get(NEW_STATUS):
            # A page of a history may hold nothing but creations.
            is_own |= rows.columns == OLD_STATUS
        yield from rows.loc[:, is_own].groupby(FILE, sort=False)


def _joined(tables: list[pd.DataFrame], place: str) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    if not filled:
        raise empty_log_error(place)
    raw = pd.concat(filled, ignore_index=True)
    return raw[[*PROVENANCE, *(column for column in raw if column not in PROVENANCE)]]


def _read_one(file: Source) -> pd.DataFrame:
    """Hand a file's bytes to the reader of their format."""
    file_format = format_of(file)
    try:
        content = file_format.read(file)
        if isinstance(content, dict):
            table = read_sheets(file, content)
        elif file_format.has_footers:
            table = without_footer(file.name, content).assign(**{FILE: file.name})
        else:
            table = content.assign(**{FILE: file.name})
    except TooWideError as error:
        raise error.in_file(file.name) from None
    if not (isinstance(file.settings, LogSettings) and file.settings.columns.named()):
        refuse_ocel_columns(file.name, table.columns)
    return table
