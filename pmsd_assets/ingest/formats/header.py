"""Which of a table's first rows is its header."""

from collections.abc import Sequence
from dataclasses import dataclass

from pmsd_assets.config import limits
from pmsd_assets.ingest.formats.cells import is_date, is_value
from pmsd_assets.ingest.formats.table import IsKnownName

# Titles and notes may stand above the header, which is looked for in this many rows.
HEADER_SEARCH_ROWS = 50
# A row with this many known column names looks like the header of a log.
NAMES_OF_A_LOG = 3
# A header may leave columns unnamed. With this share of a row's filled cells, it is about as wide as that row.
_ABOUT_AS_WIDE = 0.6
# A title such as "Status,Closed" has at most this share of the header's filled cells.
_TITLE_SHARE = 0.5


@dataclass(frozen=True)
class _Row:
    """A row's filled cells with their positions, and how many of them are of each kind."""

    cells: frozenset[tuple[int, str]]
    known: int
    values: int
    dates: int

    @property
    def filled(self) -> int:
        return len(self.cells)


def header_score(cells: Sequence[str], is_known: IsKnownName) -> tuple[int, int]:
    """Ranks a row as the header: by distinct names that we know, then by filled cells."""
    known = sum(map(is_known, set(cells)))
    filled = sum(bool(cell.strip()) for cell in cells)
    return known, filled


def find_header(rows: Sequence[Sequence[str]], is_known: IsKnownName) -> int:
    """The index of the first row with the best `header_score`, among those that are neither data nor a title.

    Data may hold known names (`Task`, `Closed`), so it is told by its values and its place.
    """
    seen = [_described(row[: limits.MAX_COLUMNS + 1], is_known) for row in rows]
    candidates = [index for index in range(len(seen)) if not _is_data(seen, index)]
    widest = max((seen[index].filled for index in candidates if not seen[index].values), default=0)

    def is_no_title(index: int) -> bool:
        row = seen[index]
        return row.filled > _TITLE_SHARE * widest or row.known >= NAMES_OF_A_LOG

    wide = list(filter(is_no_title, candidates))
    return max(wide or candidates, key=lambda index: (seen[index].known, seen[index].filled))


def _described(row: Sequence[str], is_known: IsKnownName) -> _Row:
    cells = frozenset((position, cell) for position, cell in enumerate(row) if cell.strip())
    texts = {cell for _, cell in cells}
    return _Row(
        cells,
        known=sum(map(is_known, texts)),
        values=sum(map(is_value, texts)),
        dates=sum(map(is_date, texts)),
    )


def _is_data(rows: list[_Row], index: int) -> bool:
    row = rows[index]
    least_width = max(2, _ABOUT_AS_WIDE * row.filled)
    wide_above = [at for at in range(index) if rows[at].filled >= least_width]
    if row.dates:
        return any(not rows[at].dates for at in wide_above)
    headers_above = [at for at in wide_above if not rows[at].values]
    if row.values:
        # A header may call a column 2024.
        is_mostly_names = row.known >= NAMES_OF_A_LOG and 2 * row.known > row.filled
        has_known_above = any(rows[at].known >= row.known for at in headers_above)
        return bool(headers_above) and (has_known_above or not is_mostly_names or _echoes(rows, index))
    # A row of words alone is data if it goes on with a table that has begun.
    begun = [rows[at] for at in headers_above if at + 1 < index and rows[at + 1].values]
    if not begun or not rows[index - 1].filled:
        return False
    return row.filled < begun[-1].filled or _echoes(rows, index)


def _echoes(rows: list[_Row], index: int) -> bool:
    """Whether the row shares a cell with a neighbour that holds values, as rows of data do."""
    neighbours = [*rows[index - 1 : index], *rows[index + 1 : index + 2]]
    return any(other.values and other.cells & rows[index].cells for other in neighbours)
