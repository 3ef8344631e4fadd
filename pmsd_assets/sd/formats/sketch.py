"""The diagrams in a Vensim file. Each line begins with its kind and its id, by which arrows refer to it."""

import re

from pmsd_assets.sd.formats.layout import Point, half_width
from pmsd_assets.sd.formats.page import Symbol, View, label_lines
from pmsd_assets.sd.stock_flow import StockFlowModel

_HEAD = (
    "\\\\\\---/// Sketch information - do not modify anything except names",
    "V300  Do not put anything below this section - it will be ignored",
)
_FONTS = "$192-192-192,0,Times New Roman|12||0-0-0|0-0-0|0-0-255|-1--1--1|-1--1--1|96,96,100,0"
# The format's codes for the kind of a line.
_ARROW = 1
_WORD = 10
_VALVE = 11
_CLOUD = 12
# For the shape of a word.
_BOX = 3
_PLAIN = 8
_ON_VALVE = 40
# For the style of an arrow or a pipe.
_UNDELAYED = 64
_DELAYED = 65
_PIPE_WITH_HEAD = 4
_PIPE_WITHOUT_HEAD = 100
# A word that takes arrows in, and a grey one that only gives them.
_DEFINED = "3,0,0,0,0,0,0"
_SHADOW = "2,0,3,-1,0,0,0,128-128-128,0-0-0,|12||128-128-128"
# In points.
_BOX_HALF_HEIGHT = 20
_HALF_LINE = 10
_BESIDE_VALVE = 8
# An arrow's middle lies to one side by its length over this.
_BEND = 12


class Sketch:
    """One view.

    Attributes:
        ids: For each symbol, the id at which its arrows end.
    """

    def __init__(self, title: str) -> None:
        self.title = re.sub(r"[^\w ]+", " ", title).strip()
        self.lines: list[str] = []
        self.ids: dict[Symbol, int] = {}

    def text(self) -> str:
        return "\n".join([*_HEAD, f"*{self.title}", _FONTS, *self.lines])

    def add(self, kind: int, fields: str) -> int:
        """Add a line, and give its id."""
        line_id = len(self.lines) + 1
        self.lines.append(f"{kind},{line_id},{fields}")
        return line_id

    def word(self, symbol: Symbol, name: str, shape: int = _PLAIN) -> None:
        # Vensim breaks a name at its spaces to fit the width.
        lines = label_lines(name)
        x, y = symbol.at
        # The format gives a size as the reach from the centre.
        reach_x = half_width(max(lines, key=len))
        reach_y = _HALF_LINE * len(lines)
        if shape == _BOX:
            reach_y = max(reach_y, _BOX_HALF_HEIGHT)
        if shape == _ON_VALVE:
            # A valve's word must follow it directly. Arrows meet the valve.
            valve = "8,6,33,3,0,0,4" if symbol.is_upright else "6,8,34,3,0,0,1"
            self.ids[symbol] = self.add(_VALVE, f"48,{x},{y},{valve},0,0,0")
            if symbol.is_upright:
                x += _BESIDE_VALVE + reach_x
            else:
                y += _BESIDE_VALVE + reach_y
        style = _SHADOW if symbol.is_ghost else _DEFINED
        label = " ".join(lines)
        box = f"{x},{y},{reach_x},{reach_y}"
        word = self.add(_WORD, f"{label},{box},{shape},{style}")
        self.ids.setdefault(symbol, word)

    def arrow(self, source: Symbol, target: Symbol, polarity: int = 0, delayed: bool = False) -> None:
        """`polarity` is the character code of the sign at its head, or 0 for none."""
        x1, y1 = source.at
        x2, y2 = target.at
        middle_x, middle_y = _middle(source.at, target.at)
        # Bent to one side, so that opposite arrows do not cover each other.
        bend_x = middle_x + (y2 - y1) // _BEND
        bend_y = middle_y - (x2 - x1) // _BEND
        delay_mark = _DELAYED if delayed else _UNDELAYED
        style = f"1,0,{polarity},0,0,{delay_mark},0,-1--1--1,"
        self._line(self.ids[source], self.ids[target], style, through=(bend_x, bend_y))

    def pipe(self, valve: Symbol, end: Point, stock: Symbol | None, with_head: bool) -> None:
        """From a valve to a stock, or else to a new cloud. Its one point is its corner, or else its middle."""
        valve_x, valve_y = valve.at
        end_x, end_y = end
        end_id = self.ids[stock] if stock else self.add(_CLOUD, f"48,{end_x},{end_y},10,8,0,3,0,0,-1,0,0,0")
        is_straight = valve_x == end_x or valve_y == end_y
        point = _middle(valve.at, end) if is_straight else (end_x, valve_y)
        head = _PIPE_WITH_HEAD if with_head else _PIPE_WITHOUT_HEAD
        self._line(self.ids[valve], end_id, f"{head},0,0,22,0,0,0,-1--1--1,", through=point)

    def _line(self, from_id: int, to_id: int, style: str, through: Point) -> None:
        x, y = through
        self.add(_ARROW, f"{from_id},{to_id},{style},1|({x},{y})|")


def _middle(one: Point, other: Point) -> Point:
    x = (one[0] + other[0]) // 2
    y = (one[1] + other[1]) // 2
    return x, y


def _shape_of(symbol: Symbol, view: View, model: StockFlowModel) -> int:
    if symbol.is_ghost:
        return _PLAIN
    if model.by_name[symbol.name].kind == "stock":
        return _BOX
    return _ON_VALVE if symbol.name in view.pipes else _PLAIN


def sketch_of(view: View, model: StockFlowModel) -> Sketch:
    """A view in Vensim's format.

    Args:
        view: The page, as it is laid out.
        model: Gives the names and the kinds of its symbols.
    """
    sketch = Sketch(view.title)
    for symbol in view.symbols:
        sketch.word(symbol, model.names[symbol.name], _shape_of(symbol, view, model))
    defined = {symbol.name: symbol for symbol in view.symbols if not symbol.is_ghost}
    for name, corners in view.pipes.items():
        flow = model.by_name[name]
        sketch.pipe(defined[name], corners[-1], defined.get(flow.to_stock or ""), with_head=True)
        sketch.pipe(defined[name], corners[0], defined.get(flow.from_stock or ""), with_head=False)
    for source, target in view.links:
        sketch.arrow(source, target)
    return sketch
