"""One view of a stock-flow diagram, laid out on a grid.

Stocks that pipes join stand in a row from left to right, which turns back where the page ends. Every other symbol
takes the free cell that is nearest to what it is linked with; a view with no stock has layers of causes and effects.
What another view defines appears as a ghost.
"""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from pmsd_assets.sd.formats.layout import Point, positions
from pmsd_assets.sd.formats.page_grid import CELL_HEIGHT, COLUMNS, ROWS, Cell, Grid, Place, point_of
from pmsd_assets.sd.stock_flow import Element

# In pixels. The page has the proportions of A4.
PAGE_WIDTH = 1400
PAGE_HEIGHT = 990
STOCK_WIDTH = 44
STOCK_HEIGHT = 34
# Every other column is left for a valve.
_STOCKS_IN_A_ROW = COLUMNS // 2
# A row of stocks, and the room for their labels and for the flows that leave downwards.
ROWS_PER_PIPE = 3
# In characters: a longer name is broken into lines.
_LABEL_WIDTH = 17
# How far a cloud lies from its valve, as a share of a cell.
_CLOUD_REACH = 0.55
# In cells. A symbol that is further from its reader gets a new ghost, if there is room for one nearer.
_LONGEST_ARROW = 3.2
# A cause stands so many cells left of its effect.
_CAUSE_LEAD = 1.4
# A ghost only leans to the left of its reader, by so many cells.
_GHOST_LEAD = 0.4
# In cells: layers of causes and effects are no further apart.
_WIDEST_LAYER = 3
# What has no link to anything on the page starts right of its middle, which leaves room for its causes.
_UNLINKED_PLACE = (0.7 * COLUMNS, ROWS / 2 - 1)
# As far as this in cells, per taken cell around it, a symbol goes to have room.
_CROWDING = 0.3
# What has more readers on a page is drawn again beside the far ones.
_MOST_LONG_ARROWS = 3
# Directions, in columns and rows.
_RIGHT = (1, 0)
_DOWN = (0, 1)
_LEFT = (-1, 0)
_UP = (0, -1)


@dataclass(frozen=True)
class Symbol:
    """An element, or a ghost of it, at its centre. A valve on an upright pipe has its name on the right."""

    name: str
    at: Point
    is_ghost: bool = False
    is_upright: bool = False


@dataclass
class View:
    """A page of the diagram.

    Attributes:
        symbols: Its elements and ghosts.
        pipes: By flow, the corners of its pipe from source to target. Each end is a cloud, or a stock's centre.
        links: Information arrows, each to an element that is no ghost.
    """

    title: str
    symbols: list[Symbol] = field(default_factory=list)
    pipes: dict[str, list[Point]] = field(default_factory=dict)
    links: list[tuple[Symbol, Symbol]] = field(default_factory=list)

    @property
    def height(self) -> int:
        """That of a page, unless the view needs more."""
        lowest = max(symbol.at[1] for symbol in self.symbols)
        return max(PAGE_HEIGHT, lowest + CELL_HEIGHT)


@lru_cache(maxsize=1024)
def label_lines(identifier: str) -> tuple[str, ...]:
    """A name broken into lines. Both formats take a space in a name for the same as _."""
    return tuple(textwrap.wrap(identifier.replace("_", " "), _LABEL_WIDTH, break_long_words=False))


def rows_for(stocks: int) -> int:
    """How many rows of the grid so many joined stocks take."""
    return ROWS_PER_PIPE * math.ceil(stocks / _STOCKS_IN_A_ROW)


def laid_out(
    title: str,
    chains: Sequence[Sequence[str]],
    elements: Sequence[Element],
    causes: dict[str, list[str]],
    labels: Mapping[str, str],
) -> View:
    """Place a view's elements.

    Args:
        title: The view's name.
        chains: Each group of joined stocks, upstream first.
        elements: All that the view defines but the stocks.
        causes: By element, what it reads.
        labels: By element, the name that is shown.
    """
    page = _Page(title, labels)
    page.place_stocks(chains)
    flows = [element for element in elements if element.is_piped]
    between_stocks_first = sorted(flows, key=lambda flow: not (flow.from_stock and flow.to_stock))
    for flow in between_stocks_first:
        page.place_flow(flow)
    own_causes = {element.name: causes[element.name] for element in elements}
    if not chains:
        page.place_in_layers(own_causes)
    page.place_others(own_causes)
    page.link_all(own_causes)
    return page.view


class _Page:
    """A view while it is laid out.

    Attributes:
        cells: Where each element that the view defines stands.
        drawn: By element and cell, its symbols, ghosts included.
        spanning: The stock whose pipe spans the page, if there is one.
    """

    def __init__(self, title: str, labels: Mapping[str, str]) -> None:
        self.view = View(title)
        self.labels = labels
        self.grid = Grid()
        self.cells: dict[str, Cell] = {}
        self.drawn: dict[str, dict[Cell, Symbol]] = {}
        self.spanning: str | None = None

    def place_stocks(self, chains: Sequence[Sequence[str]]) -> None:
        """One chain below the other, in the middle of the page's height."""
        spare_rows = ROWS - sum(rows_for(len(chain)) for chain in chains)
        top = spare_rows // 2 + 1 if spare_rows > 0 else 0
        # A lone stock above others is the whole of which they are parts, so its pipe spans the page.
        if len(chains) > 1 and len(chains[0]) == 1:
            self.spanning = chains[0][0]
        stairs = [chain for chain in chains if chain[0] != self.spanning]
        for chain in chains:
            spare_places = max(_STOCKS_IN_A_ROW - len(chain), 0)
            if chain in stairs and len(stairs) > 1:
                # Each chain starts further right than the one above it, so that the page reads along the flow.
                indent = spare_places * stairs.index(chain) // (len(stairs) - 1)
            else:
                indent = spare_places // 2
            self._place_chain(chain, top, indent)
            top += rows_for(len(chain))

    def _place_chain(self, chain: Sequence[str], top: int, indent: int) -> None:
        for position, stock in enumerate(chain, indent):
            turns, place = divmod(position, _STOCKS_IN_A_ROW)
            runs_backwards = turns % 2 == 1
            if runs_backwards:
                place = _STOCKS_IN_A_ROW - 1 - place
            column = 1 + 2 * place
            row = top + ROWS_PER_PIPE * turns
            self._put(stock, (column, row))
            if len(self.labels[stock]) > _LABEL_WIDTH:
                # A label of several lines reaches into the cell above.
                self.grid.taken.add((column, row - 1))

    def place_flow(self, flow: Element) -> None:
        """Its valve and its pipe. Its stocks must be placed."""
        source = self.cells.get(flow.from_stock or "")
        target = self.cells.get(flow.to_stock or "")
        if source and target:
            path = self._place_between(flow.name, source, target)
        elif source:
            path = self._place_at_boundary(flow.name, source, (_RIGHT, _DOWN, _LEFT, _UP))
        elif target:
            path = self._place_at_boundary(flow.name, target, (_LEFT, _UP, _DOWN, _RIGHT))
            path.reverse()
        else:
            path = self._place_between_clouds(flow.name)
        self.view.pipes[flow.name] = path

    def _place_between_clouds(self, flow: str) -> list[Point]:
        column, row = self.grid.nearest_free((1, 0), self.grid.is_free_on_both_sides)
        self._put(flow, (column, row))
        self.grid.taken |= {(column - 1, row), (column + 1, row)}
        return _path([(column - _CLOUD_REACH, row), (column + _CLOUD_REACH, row)])

    def _place_between(self, flow: str, source: Cell, target: Cell) -> list[Point]:
        left, right = sorted([source[0], target[0]])
        top, bottom = sorted([source[1], target[1]])
        middle = ((left + right) / 2, (top + bottom) / 2)
        taken = self.grid.taken

        def is_off_both_stocks(cell: Cell) -> bool:
            column, row = cell
            return column != left and row not in (top, bottom)

        def is_on_a_free_stretch(cell: Cell) -> bool:
            column, row = cell
            stretch = [(between, row) for between in range(left + 1, right)]
            return left < column < right and taken.isdisjoint(stretch)

        corners: list[Place]
        is_right_below = left == right and bottom - top == ROWS_PER_PIPE
        if is_right_below and (left, top + 2) not in taken:
            # Straight up or down.
            valve = (left, top + 2)
            corners = []
            taken.add((left, top + 1))
        elif left == right:
            # Out along the valve's row, and back in from the side.
            valve = self.grid.nearest_free(middle, is_off_both_stocks)
            column, row = valve
            beyond = column + math.copysign(_CLOUD_REACH, column - left)
            corners = [(left, row), (beyond, row), (beyond, target[1])]
        else:
            # Across, along the valve's row.
            valve = self.grid.nearest_free(middle, is_on_a_free_stretch)
            row = valve[1]
            corners = [(source[0], row), (target[0], row)]
            taken.update((column, row) for column in range(left, right + 1))
        self._put(flow, valve, is_upright=not corners)
        return _path([source, *corners, target])

    def _place_at_boundary(self, flow: str, stock: Cell, directions: Sequence[Cell]) -> list[Point]:
        """The pipe runs from the stock to a cloud, in the first of the directions that is free."""
        stock_column, stock_row = stock
        valve = self._valve_beside(stock, directions)
        column, row = valve
        if column == stock_column:
            self._put(flow, valve, is_upright=True)
            cloud_row = row + _CLOUD_REACH * (row - stock_row)
            return _path([stock, (column, cloud_row)])
        outwards = 1 if column > stock_column else -1
        columns_up_to_cloud = range(stock_column, column + 2 * outwards, outwards)
        self.grid.taken.update((passed, row) for passed in columns_up_to_cloud)
        self._put(flow, valve)
        cloud_column = column + _CLOUD_REACH * outwards
        return _path([stock, (stock_column, row), (cloud_column, row)])

    def _valve_beside(self, stock: Cell, directions: Sequence[Cell]) -> Cell:
        stock_column, stock_row = stock
        spans_the_page = stock == self.cells.get(self.spanning or "")
        reach = COLUMNS // 2 if spans_the_page else 1
        for across, down in directions:
            cell = (stock_column + reach * across, stock_row + down)
            if self.grid.is_free(cell):
                return cell

        def is_round_a_corner(cell: Cell) -> bool:
            column, row = cell
            side = column - stock_column
            has_room_for_cloud = (column + side, row) not in self.grid.taken
            return abs(side) == 1 and row != stock_row and has_room_for_cloud

        return self.grid.nearest_free(stock, is_round_a_corner)

    def place_in_layers(self, causes: dict[str, list[str]]) -> None:
        """Causes left of their effects with few crossings, as Graphviz has them, stretched over the page."""
        names = self._unplaced(causes)
        if not names:
            return
        edges = [(cause, name) for name in names for cause in causes[name]]
        shown = names + [cause for cause, _ in edges]
        centres = positions(dict.fromkeys(shown, ""), edges)

        layer_sizes = Counter(x for x, _ in centres.values())
        layers = sorted(layer_sizes)
        gaps = max(len(layers) - 1, 1)
        columns_per_layer = min((COLUMNS - 1) / gaps, _WIDEST_LAYER)

        heights = [y for _, y in centres.values()]
        top = min(heights)
        rows = min(max(layer_sizes.values()), ROWS - 1)
        rows_per_point = rows / max(max(heights) - top, 1)

        for name, (x, y) in centres.items():
            if name not in self.cells:
                wish = (layers.index(x) * columns_per_layer, (y - top) * rows_per_point)
                cell = self.grid.nearest_free(wish, label=self.labels[name])
                self._put(name, cell, is_ghost=name not in names)

    def place_others(self, causes: dict[str, list[str]]) -> None:
        """Those first that have the most links to what is placed, and of those the furthest downstream."""
        names = self._unplaced(causes)
        # By element and by what it is linked with, how many columns right of that it would best stand.
        leads = {}
        for name in names:
            readers = [reader for reader in causes if name in causes[reader]]
            leads[name] = dict.fromkeys(causes[name], _CAUSE_LEAD) | dict.fromkeys(readers, -_CAUSE_LEAD)

        def links_to_placed(name: str) -> int:
            return len(leads[name].keys() & self.cells.keys())

        while names:
            name = max(reversed(names), key=links_to_placed)
            wish = self._mean_wish(leads[name])
            self._put(name, self.grid.nearest_free(wish, crowding=2 * _CROWDING, label=self.labels[name]))
            names.remove(name)

    def _unplaced(self, causes: dict[str, list[str]]) -> list[str]:
        return [name for name in causes if name not in self.cells]

    def _mean_wish(self, leads: dict[str, float]) -> Place:
        placed = [name for name in leads if name in self.cells]
        if not placed:
            return _UNLINKED_PLACE
        columns = [self.cells[name][0] + leads[name] for name in placed]
        rows = [self.cells[name][1] for name in placed]
        return sum(columns) / len(placed), sum(rows) / len(placed)

    def link_all(self, causes: dict[str, list[str]]) -> None:
        """Draw an arrow to each element from each of its causes."""
        readers = Counter[str]()
        for own_causes in causes.values():
            readers.update(set(own_causes))
        for effect, own_causes in causes.items():
            end = self.cells[effect]
            for cause in own_causes:
                is_shared = readers[cause] > _MOST_LONG_ARROWS
                is_ghost_among_pipes = cause not in self.cells and bool(self.view.pipes)
                start = self._start_of_arrow(cause, end, may_repeat=is_shared or is_ghost_among_pipes)
                self.view.links.append((self.drawn[cause][start], self.drawn[effect][end]))

    def _start_of_arrow(self, cause: str, end: Cell, may_repeat: bool) -> Cell:
        """The cause's nearest symbol. It gets a new ghost if it has none, or if that saves a long arrow."""

        def length(start: Cell) -> float:
            return math.dist(start, end)

        nearest = min(self.drawn.get(cause, ()), key=length, default=None)
        if nearest and (not may_repeat or length(nearest) <= _LONGEST_ARROW):
            return nearest
        column, row = end
        free = self.grid.nearest_free((column - _GHOST_LEAD, row), crowding=_CROWDING / 2, label=self.labels[cause])
        # A ghost must save more than a cell to be worth its room.
        if nearest and length(free) >= length(nearest) - 1:
            return nearest
        self._put(cause, free, is_ghost=True)
        return free

    def _put(self, name: str, cell: Cell, is_ghost: bool = False, is_upright: bool = False) -> None:
        column, row = cell
        symbol = Symbol(name, point_of(cell), is_ghost, is_upright)
        self.view.symbols.append(symbol)
        self.drawn.setdefault(name, {})[cell] = symbol
        self.grid.taken.add(cell)
        self.grid.characters[cell] = len(self.labels[name])
        if is_upright:
            # Its label stands on its right.
            self.grid.taken.add((column + 1, row))
        if not is_ghost:
            self.cells[name] = cell
            self.grid.rows = max(self.grid.rows, row + 1)


def _path(places: list[Place]) -> list[Point]:
    """The corners of a pipe in pixels, each once."""
    return list(dict.fromkeys(map(point_of, places)))
