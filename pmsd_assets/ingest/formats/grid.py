"""From grids of cells, such as a workbook's sheets or a page's tables, to the one table that holds the log."""

from collections.abc import Mapping

import pandas as pd

from pmsd_assets.errors import InputError, listed
from pmsd_assets.ingest.formats.cells import any_time
from pmsd_assets.ingest.formats.header import HEADER_SEARCH_ROWS, NAMES_OF_A_LOG, find_header, header_score
from pmsd_assets.ingest.formats.table import IsKnownName, check_width, table_of_rows

Grid = list[list[str]]
# A workbook's grids by their titles.
Sheets = dict[str, Grid]


def header_row(grid: Grid, is_known: IsKnownName) -> int:
    return find_header(grid[:HEADER_SEARCH_ROWS], is_known)


def table_of_grids(name: str, grids: Mapping[str, Grid], kind: str, is_known: IsKnownName) -> pd.DataFrame:
    """Read the grid whose header looks most like a log.

    Args:
        name: The file's name, for messages.
        grids: At least one grid, by its title.
        kind: What they are called in messages: `sheets` or `tables`.
        is_known: Whether a cell is an expected column name.

    Returns:
        A table as from `text_table`, whose lines are the grid's row numbers.

    Raises:
        InputError: Several grids look like logs.
    """
    rivals = likely_logs(grids, is_known)
    refuse_rivals(name, rivals, kind)
    return table_of_grid(grids[rivals[0]], is_known)


def likely_logs(grids: Mapping[str, Grid], is_known: IsKnownName) -> list[str]:
    """The titles of the grids that look like logs, the likeliest first. If no name is known, only the widest."""
    grids = {title: grid or [[]] for title, grid in grids.items()}
    headers = {title: header_row(grid, is_known) for title, grid in grids.items()}
    scores = {title: header_score(grids[title][row], is_known) for title, row in headers.items()}
    most_known, _ = max(scores.values())
    rivals = [title for title, (known, _) in scores.items() if known >= min(NAMES_OF_A_LOG, most_known)]
    with_times = [title for title in rivals if has_times_below(grids[title], headers[title])]
    ranked = sorted(with_times or rivals, key=scores.__getitem__, reverse=True)
    return ranked if most_known else ranked[:1]


def has_times_below(grid: Grid, header: int) -> bool:
    return any(map(any_time, grid[header + 1 : header + 1 + HEADER_SEARCH_ROWS]))


def refuse_rivals(name: str, rivals: list[str], kind: str) -> None:
    if len(rivals) > 1:
        raise InputError(name, f"the {kind} {listed(rivals)} all look like logs", "Name one in log.sheet.")


def table_of_grid(grid: Grid, is_known: IsKnownName) -> pd.DataFrame:
    """The rows below the grid's header, as from `text_table`. Their lines are the grid's row numbers."""
    grid = grid or [[]]
    first = header_row(grid, is_known) + 1
    header = grid[first - 1]
    check_width(sum(bool(cell.strip()) for cell in header))
    # A report may repeat its header on every page.
    numbers = [number for number in range(first, len(grid)) if grid[number] != header]
    rows = [grid[number] for number in numbers]
    width = max(map(len, [header, *rows]))
    return table_of_rows(header + [""] * (width - len(header)), rows, [number + 1 for number in numbers])
