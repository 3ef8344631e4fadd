"""Which sheets of a workbook are the log: one, or several with about the same header, such as one for each month."""

import pandas as pd

from pmsd_assets.config.base import as_list
from pmsd_assets.config.log import Columns, LogSettings
from pmsd_assets.errors import InputError, listed, logger
from pmsd_assets.ingest.formats import grid
from pmsd_assets.ingest.formats.footer import without_footer
from pmsd_assets.ingest.formats.known_formats import Source
from pmsd_assets.ingest.formats.strays import has_times
from pmsd_assets.ingest.formats.table import FILE, LINE, PROVENANCE, sheet_name
from pmsd_assets.ingest.layout.detection import detect_layout
from pmsd_assets.ingest.layout.role_words import hints, plain
from pmsd_assets.ingest.sheet_overlap import Tables, names_of, reuses_ids, without_repeats

# A date that does not tell whether its day or its month comes first.
_EITHER_ORDER = r"\s*(0?[1-9]|1[0-2])[-/.](0?[1-9]|1[0-2])[-/.]"


def read_sheets(file: Source, sheets: grid.Sheets) -> pd.DataFrame:
    """The log in a workbook, without footers.

    Args:
        file: The workbook.
        sheets: Its cells. There is at least one sheet.

    Returns:
        A table as from `text_table`, with the column `FILE`. That names the sheet too, if several are read.

    Raises:
        InputError: Several sheets look like logs, and are not parts of one.
    """
    rivals = grid.likely_logs(sheets, file.is_known)
    main = rivals[0]
    if len(sheets) == 1 or not isinstance(file.settings, LogSettings) or file.settings.kind != "events":
        grid.refuse_rivals(file.name, rivals, "sheets")
        return without_footer(file.name, grid.table_of_grid(sheets[main], file.is_known)).assign(**{FILE: file.name})

    tables = _with_like_headers(file, sheets, main)
    if len(tables) > 1:
        tables = _parts_of_the_log(file.name, tables, main, file.settings)
    grid.refuse_rivals(file.name, [title for title in rivals if title == main or title not in tables], "sheets")
    unread = [title for title in sheets if title not in tables]
    aside = [title for title in unread if grid.has_times_below(sheets[title], 0)]
    if aside:
        logger.info(f"{file.name}: left aside the sheets {listed(aside)}. log.sheet names the one to read.")
    if len(tables) == 1 or all(table.empty for table in tables.values()):
        return tables[main].assign(**{FILE: file.name})
    return _joined(file.name, tables, file.settings)


def _with_like_headers(file: Source, sheets: grid.Sheets, main: str) -> Tables:
    """The main sheet and those that share half of their columns with it, under its spelling of their names."""

    def table_of(title: str) -> pd.DataFrame:
        return without_footer(sheet_name(file.name, title), grid.table_of_grid(sheets[title], file.is_known))

    tables = {main: table_of(main)}
    spellings = {plain(name): name for name in names_of(tables[main])}
    for title, cells in sheets.items():
        if title == main or not cells:
            continue
        names = {plain(cell) for cell in cells[grid.header_row(cells, file.is_known)] if cell.strip()}
        if 2 * len(names & spellings.keys()) >= max(len(names), len(spellings)):
            tables[title] = _respelled(table_of(title), spellings)
    return {title: tables[title] for title in sheets if title in tables}


def _respelled(table: pd.DataFrame, spellings: dict[str, str]) -> pd.DataFrame:
    for name in names_of(table):
        spelling = spellings.get(plain(name), name)
        if spelling not in table:
            table = table.rename(columns={name: spelling})
    return table


def _parts_of_the_log(name: str, tables: Tables, main: str, settings: LogSettings) -> Tables:
    """A sheet with another header belongs to the log if it has what a row needs, and holds no notes on its cases."""
    model = tables[main]
    roles = _roles(model, settings)

    def belongs(title: str, table: pd.DataFrame) -> bool:
        if set(table) == set(model):
            return True
        # Tickets and users both have an id and a creation. So only a title can vouch for columns that differ both ways.
        is_nested = set(table) < set(model) or set(model) < set(table)
        if not is_nested and not hints(f"{title} {main}", "opened", "closed"):
            return False
        if roles is None:
            return has_times(table)
        time = roles.timestamp or roles.start or roles.opened or roles.end or roles.milestones[0]
        needed = {*as_list(roles.case), *as_list(roles.activity), *as_list(roles.status), *time}
        return needed <= set(table) and not reuses_ids([model, table], roles)

    parts = {title: table for title, table in tables.items() if belongs(title, table)}
    if roles and reuses_ids(list(parts.values()), roles):
        cause = f"the sheets {listed(parts)} have the same ids, but with other times of opening"
        raise InputError(name, cause, "Give each case an id of its own, or name one sheet in log.sheet.")
    return parts


def _joined(name: str, tables: Tables, settings: LogSettings) -> pd.DataFrame:
    """Each sheet is a drop of its own if it is then read as the whole would be. Otherwise they are one table."""
    logger.info(f"{name}: read the sheets {listed(tables)} as one log. log.sheet names one alone.")
    roles = _roles(pd.concat(tables.values(), ignore_index=True), settings)
    tables = without_repeats(name, tables, roles)
    named = [table.assign(**{FILE: sheet_name(name, title)}) for title, table in tables.items()]
    whole = pd.concat(named, ignore_index=True)
    if len(tables) == 1:
        return whole
    if roles and roles.case and _read_alike(whole, roles, settings):
        return whole
    lines_before = _lines_before(tables)
    starts = ", ".join(f"{title!r} at {lines:,}" for title, lines in lines_before.items())
    logger.info(f"{name}: a line is the row in a sheet plus that sheet's start: {starts}.")
    offset_by_file = {sheet_name(name, title): lines for title, lines in lines_before.items()}
    offsets = whole[FILE].map(offset_by_file)
    return whole.assign(**{FILE: name, LINE: whole[LINE] + offsets})


def _read_alike(whole: pd.DataFrame, roles: Columns, settings: LogSettings) -> bool:
    """Whether each sheet alone shows the roles of the columns, and the order of day and month."""
    filled = whole.loc[:, whole.notna().any() | whole.columns.isin(PROVENANCE)]
    for _, rows in filled.groupby(FILE, sort=False):
        if _roles(rows, settings) != roles:
            return False
        for column in roles.named():
            values = rows[column].dropna()
            if len(values) and values.str.match(_EITHER_ORDER).all() and not settings.date_order:
                return False
    return True


def _lines_before(tables: Tables) -> dict[str, int]:
    """Round numbers, so that line 2,015 is row 15 of the second sheet."""
    last_row = max(int(table[LINE].max()) for table in tables.values())
    step = 10 ** len(str(last_row))
    return {title: number * step for number, title in enumerate(tables, start=1)}


def _roles(rows: pd.DataFrame, settings: LogSettings) -> Columns | None:
    """None if they cannot be told. The error comes again when the log is parsed."""
    if rows.empty:
        return None
    try:
        return detect_layout("", rows, settings).columns
    except InputError:
        return None
