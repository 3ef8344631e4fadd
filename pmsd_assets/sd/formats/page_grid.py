"""The grid of cells on which a page of a diagram is laid out, and the search for a free one."""

import math
from collections.abc import Callable
from itertools import product

from pmsd_assets.sd.formats.layout import Point

# A column and a row, from the top left.
Cell = tuple[int, int]
# The same, but it may lie between cells.
Place = tuple[float, float]
COLUMNS = 11
ROWS = 12
# In pixels. A cell holds a symbol and three short lines.
_CELL_WIDTH = 122
CELL_HEIGHT = 76
# In pixels: the centre of the first cell.
_LEFT = 90
_TOP = 70
# Not every tool breaks a name into lines, so longer ones keep their distance.
_CELL_CHARACTERS = 20
# Only so many of the nearest cells are compared for room.
_CELLS_TRIED = 24


def point_of(place: Place) -> Point:
    """Where a place of the grid is on the page, in pixels."""
    column, row = place
    return round(_LEFT + _CELL_WIDTH * column), round(_TOP + CELL_HEIGHT * row)


class Grid:
    """What a page has room for.

    Attributes:
        taken: The cells that hold a symbol, a label or a pipe.
        characters: By cell, the length of its symbol's label.
        rows: How far down the page is searched at first.
    """

    def __init__(self) -> None:
        self.taken: set[Cell] = set()
        self.characters: dict[Cell, int] = {}
        self.rows = ROWS

    def is_free(self, cell: Cell) -> bool:
        """Whether a cell is on the page, which has no lower end, and not taken."""
        column, row = cell
        return 0 <= column < COLUMNS and row >= 0 and cell not in self.taken

    def is_free_on_both_sides(self, cell: Cell) -> bool:
        column, row = cell
        return self.is_free((column - 1, row)) and self.is_free((column + 1, row))

    def nearest_free(
        self, wish: Place, suits: Callable[[Cell], bool] | None = None, crowding: float = 0, label: str = ""
    ) -> Cell:
        """The best free cell for a symbol.

        Args:
            wish: Where it would best stand.
            suits: Which cells it can have; by default any.
            crowding: How many cells further it goes to have one neighbour fewer.
            label: Its name. A long one goes a cell further so as not to stand beside another long one.
        """
        wished_column, wished_row = wish

        def distance(cell: Cell) -> float:
            """In widths of a cell."""
            column, row = cell
            down = (row - wished_row) * CELL_HEIGHT / _CELL_WIDTH
            return math.hypot(column - wished_column, down)

        nearest = sorted(self._free_cells(suits), key=distance)[:_CELLS_TRIED]
        best = nearest[0]
        least_cost = math.inf
        for cell in nearest:
            cost = distance(cell)
            if cost >= least_cost:
                # The other cells are no nearer, and their neighbours can only add to that.
                break
            cost += crowding * self._neighbours(cell)
            if self._labels_collide(cell, label):
                cost += 1
            if cost < least_cost:
                best = cell
                least_cost = cost
        return best

    def _free_cells(self, suits: Callable[[Cell], bool] | None) -> list[Cell]:
        """The page gets longer until it has one that suits."""
        rows = self.rows
        while True:
            cells = [cell for cell in product(range(COLUMNS), range(rows)) if cell not in self.taken]
            if suits:
                cells = list(filter(suits, cells))
            if cells:
                return cells
            rows += 1

    def _neighbours(self, cell: Cell) -> int:
        column, row = cell
        beside = {(column - 1, row), (column + 1, row)}
        above_and_below = {(column, row - 1), (column, row + 1)}
        return len(self.taken & (beside | above_and_below))

    def _labels_collide(self, cell: Cell, label: str) -> bool:
        column, row = cell
        on_the_left = self.characters.get((column - 1, row), 0)
        on_the_right = self.characters.get((column + 1, row), 0)
        longest = max(on_the_left, on_the_right)
        return longest > 0 and longest + len(label) > 2 * _CELL_CHARACTERS
