"""One view of a stock-flow diagram, laid out on a grid.

Stocks that pipes join stand in a row from left to right, which turns back where the page ends. Every other symbol
takes the free cell that is nearest to what it is linked with; a view with no stock has layers of causes and effects.
What another view defines appears as a ghost.
"""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, product

from pmsd_assets.sd.formats.layout import Point, positions
from pmsd_assets.sd.stock_flow import Element

Cell = tuple[int, int]
# In pixels. The page has the proportions of A4, and a cell holds a symbol and three short lines.
PAGE_WIDTH, PAGE_HEIGHT = 1400, 990
STOCK_WIDTH, STOCK_HEIGHT = 44, 34
_CELL_WIDTH, _CELL_HEIGHT, _LEFT, _TOP = 122, 76, 90, 70
# Not every tool breaks a name into lines, so longer ones keep their distance.
_CELL_CHARACTERS = 20
_COLUMNS, ROWS = 11, 12
_STOCKS_IN_A_ROW, ROWS_PER_PIPE = _COLUMNS // 2, 3
# In characters: a longer name is broken into lines.
_LABEL_WIDTH = 17
# How far a cloud lies from its valve, as a share of a cell.
_CLOUD_REACH = 0.55
# In cells. A symbol that is further from its reader gets a new ghost, if there is room for one nearer.
_LONGEST_ARROW = 3.2
# A cause stands so many cells left of its effect.
_CAUSE_LEAD = 1.4
# As far as this in cells, per taken cell around it, a symbol goes to have room.
_CROWDING = 0.3
# What has more readers on a page is drawn again beside the far ones.
_MOST_LONG_ARROWS = 3
_CELLS_TRIED = 24
_RIGHT, _DOWN, _LEFTWARDS, _UP = (1, 0), (0, 1), (-1, 0), (0, -1)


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
        return max(PAGE_HEIGHT, max(symbol.at[1] for symbol in self.symbols) + _CELL_HEIGHT)


def label_lines(identifier: str) -> list[str]:
    """Both formats take a space in a name for the same as _."""
    return textwrap.wrap(identifier.replace("_", " "), _LABEL_WIDTH, break_long_words=False)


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
    for flow in sorted(flows, key=lambda flow: not (flow.from_stock and flow.to_stock)):
        page.place_flow(flow)
    names = [element.name for element in elements]
    if not chains:
        page.place_in_layers([name for name in names if name not in page.cells], causes)
    page.place_others([name for name in names if name not in page.cells], {name: causes[name] for name in names})
    for name in names:
        for cause in causes[name]:
            page.link(cause, name, is_shared=sum(cause in causes[other] for other in names) > _MOST_LONG_ARROWS)
    return page.view


class _Page:
    def __init__(self, title: str, labels: Mapping[str, str]) -> None:
        self.view, self.labels, self.taken = View(title), labels, set[Cell]()
        self.spanning: str | None = None
        self.characters: dict[Cell, int] = {}
        self.cells: dict[str, Cell] = {}
        self.drawn: dict[str, dict[Cell, Symbol]] = {}

    def place_stocks(self, chains: Sequence[Sequence[str]]) -> None:
        rows = sum(rows_for(len(chain)) for chain in chains)
        top = max(ROWS - rows, 0) // 2 + (rows < ROWS)
        # A lone stock above others is the whole of which they are parts, so its pipe spans the page.
        self.spanning = chains[0][0] if len(chains) > 1 and len(chains[0]) == 1 else None
        steps = [chain for chain in chains if chain[0] != self.spanning]
        for chain in chains:
            # Each chain starts further right than the one above it, so that the page reads along the flow.
            spare = max(_STOCKS_IN_A_ROW - len(chain), 0)
            is_a_step = chain in steps and len(steps) > 1
            for position, stock in enumerate(
                chain, spare * steps.index(chain) // (len(steps) - 1) if is_a_step else spare // 2
            ):
                turn, place = divmod(position, _STOCKS_IN_A_ROW)
                column = 1 + 2 * (_STOCKS_IN_A_ROW - 1 - place if turn % 2 else place)
                self._put(stock, (column, row := top + ROWS_PER_PIPE * turn))
                if len(self.labels[stock]) > _LABEL_WIDTH:
                    self.taken.add((column, row - 1))
            top += rows_for(len(chain))

    def place_flow(self, flow: Element) -> None:
        source, target = (self.cells.get(stock or "") for stock in (flow.from_stock, flow.to_stock))
        if source and target:
            self._place_between(flow.name, source, target)
        elif source:
            self._place_at_boundary(flow.name, source, (_RIGHT, _DOWN, _LEFTWARDS, _UP))
        elif target:
            self._place_at_boundary(flow.name, target, (_LEFTWARDS, _UP, _DOWN, _RIGHT))
            self.view.pipes[flow.name].reverse()
        else:
            x, y = self._nearest_free(
                (1, 0), lambda at: self._is_free((at[0] - 1, at[1])) and self._is_free((at[0] + 1, at[1]))
            )
            self._put(flow.name, (x, y))
            self.taken |= {(x - 1, y), (x + 1, y)}
            self.view.pipes[flow.name] = [_point((x - _CLOUD_REACH, y)), _point((x + _CLOUD_REACH, y))]

    def _place_between(self, flow: str, source: Cell, target: Cell) -> None:
        (left, right), (top, bottom) = (sorted(pair) for pair in zip(source, target, strict=True))
        middle = (left + right) / 2, (top + bottom) / 2
        if left == right and bottom - top == ROWS_PER_PIPE and (left, top + 2) not in self.taken:
            valve, corners = (left, top + 2), []
            self.taken.add((left, top + 1))
        elif left == right:
            valve = self._nearest_free(middle, lambda cell: cell[0] != left and cell[1] not in (top, bottom))
            # Out along the valve's row, and back in from the side.
            beyond = valve[0] + math.copysign(_CLOUD_REACH, valve[0] - left)
            corners = [(left, valve[1]), (beyond, valve[1]), (beyond, target[1])]
        else:
            valve = self._nearest_free(middle, lambda at: left < at[0] < right and self._has_room(left, right, at[1]))
            self.taken |= {(column, valve[1]) for column in range(left, right + 1)}
            corners = [(source[0], valve[1]), (target[0], valve[1])]
        self._put(flow, valve, is_upright=not corners)
        self.view.pipes[flow] = list(dict.fromkeys(map(_point, [source, *corners, target])))

    def _place_at_boundary(self, flow: str, stock: Cell, directions: Sequence[Cell]) -> None:
        """The pipe runs from the stock to a cloud."""
        reach = _COLUMNS // 2 if stock == self.cells.get(self.spanning or "") else 1
        beside = [cell for x, y in directions if self._is_free(cell := (stock[0] + reach * x, stock[1] + y))]

        def is_round_a_corner(at: Cell) -> bool:
            side = at[0] - stock[0]
            return abs(side) == 1 and at[1] != stock[1] and (at[0] + side, at[1]) not in self.taken

        valve = beside[0] if beside else self._nearest_free(stock, is_round_a_corner)
        is_upright = valve[0] == stock[0]
        x, y = (0, valve[1] - stock[1]) if is_upright else (1 if valve[0] > stock[0] else -1, 0)
        cloud = valve[0] + _CLOUD_REACH * x, valve[1] + _CLOUD_REACH * y
        self.taken |= {(column, valve[1]) for column in range(stock[0], valve[0] + 2 * x, x or 1)}
        self._put(flow, valve, is_upright=is_upright)
        corners = [] if is_upright else [(stock[0], valve[1])]
        self.view.pipes[flow] = list(dict.fromkeys(map(_point, [stock, *corners, cloud])))

    def place_in_layers(self, names: list[str], causes: dict[str, list[str]]) -> None:
        """Causes left of their effects with few crossings, as Graphviz has them, stretched over the page."""
        edges = [(cause, name) for name in names for cause in causes[name]]
        centres = positions(dict.fromkeys([*names, *(cause for cause, _ in edges)], ""), edges)
        layers = sorted({x for x, _ in centres.values()})
        top, bottom = (pick((y for _, y in centres.values()), default=0) for pick in (min, max))
        tallest = max((sum(x == layer for x, _ in centres.values()) for layer in layers), default=0)
        across, down = min((_COLUMNS - 1) / max(len(layers) - 1, 1), 3), min(tallest, ROWS - 1) / max(bottom - top, 1)
        for name, (x, y) in centres.items():
            if name not in self.cells:
                cell = self._nearest_free((layers.index(x) * across, (y - top) * down), name=name)
                self._put(name, cell, is_ghost=name not in names)

    def place_others(self, names: list[str], causes: dict[str, list[str]]) -> None:
        """Those first that have the most links to what is placed, and of those the furthest downstream."""
        leads = {name: dict.fromkeys(causes[name], _CAUSE_LEAD) for name in names}
        for name in names:
            leads[name] |= {reader: -_CAUSE_LEAD for reader in causes if name in causes[reader]}
        while names:
            name = max(reversed(names), key=lambda name: len(leads[name].keys() & self.cells.keys()))
            wishes: list[tuple[float, float]] = [
                (x + lead, y) for other, lead in leads[name].items() for x, y in self._cell_if_placed(other)
            ]
            wishes = wishes or [(0.7 * _COLUMNS, ROWS / 2 - 1)]
            wish = sum(x for x, _ in wishes) / len(wishes), sum(y for _, y in wishes) / len(wishes)
            self._put(name, self._nearest_free(wish, crowding=2 * _CROWDING, name=name))
            names.remove(name)

    def _cell_if_placed(self, name: str) -> list[Cell]:
        return [self.cells[name]] if name in self.cells else []

    def link(self, cause: str, effect: str, is_shared: bool) -> None:
        to = self.cells[effect]
        start = min(self.drawn.get(cause, ()), key=lambda cell: math.dist(cell, to), default=None)
        may_repeat = is_shared or (cause not in self.cells and bool(self.view.pipes))
        if start is None or (may_repeat and math.dist(start, to) > _LONGEST_ARROW):
            free = self._nearest_free((to[0] - 0.4, to[1]), crowding=_CROWDING / 2, name=cause)
            if start is None or math.dist(free, to) < math.dist(start, to) - 1:
                self._put(cause, start := free, is_ghost=True)
        self.view.links.append((self.drawn[cause][start], self.drawn[effect][to]))

    def _put(self, name: str, cell: Cell, is_ghost: bool = False, is_upright: bool = False) -> None:
        symbol = self.drawn.setdefault(name, {})[cell] = Symbol(name, _point(cell), is_ghost, is_upright)
        self.view.symbols.append(symbol)
        self.taken |= {cell, (cell[0] + is_upright, cell[1])}
        self.characters[cell] = len(self.labels[name])
        if not is_ghost:
            self.cells[name] = cell

    def _has_room(self, one: int, other: int, row: int) -> bool:
        """Whether a pipe can run between two columns."""
        return all((x, row) not in self.taken for x in range(min(one, other) + 1, max(one, other)))

    def _is_free(self, cell: Cell) -> bool:
        return 0 <= cell[0] < _COLUMNS and cell[1] >= 0 and cell not in self.taken

    def _nearest_free(
        self,
        wish: tuple[float, float],
        suits: Callable[[Cell], bool] = lambda _: True,
        crowding: float = 0,
        name: str = "",
    ) -> Cell:
        own = len(self.labels.get(name, ""))

        def distance(cell: Cell) -> float:
            return math.hypot(cell[0] - wish[0], (cell[1] - wish[1]) * _CELL_HEIGHT / _CELL_WIDTH)

        def cost(cell: Cell) -> float:
            around = sum((cell[0] + x, cell[1] + y) in self.taken for x, y in (_RIGHT, _DOWN, _LEFTWARDS, _UP))
            beside = max(self.characters.get((cell[0] + x, cell[1]), 0) for x in (-1, 1))
            return distance(cell) + crowding * around + bool(beside and beside + own > 2 * _CELL_CHARACTERS)

        free = next(free for cells in self._ever_more() if (free := list(filter(suits, cells))))
        return min(sorted(free, key=distance)[:_CELLS_TRIED], key=cost)

    def _ever_more(self) -> Iterator[list[Cell]]:
        """The free cells of the page, and then of ever longer ones."""
        for rows in count(max(ROWS, max((row for _, row in self.cells.values()), default=0) + 1)):
            yield [cell for cell in product(range(_COLUMNS), range(rows)) if cell not in self.taken]


def _point(cell: tuple[float, float]) -> Point:
    return round(_LEFT + _CELL_WIDTH * cell[0]), round(_TOP + _CELL_HEIGHT * cell[1])
