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
# The format's codes: for the kind of a line, the shape of a word, and the style of an arrow or a pipe.
_ARROW, _WORD, _VALVE, _CLOUD = 1, 10, 11, 12
_BOX, _PLAIN, _ON_VALVE = 3, 8, 40
_UNDELAYED, _DELAYED = 64, 65
_PIPE_WITH_HEAD, _PIPE_WITHOUT_HEAD = 4, 100
# A word that takes arrows in, and a grey one that only gives them.
_DEFINED, _SHADOW = "3,0,0,0,0,0,0", "2,0,3,-1,0,0,0,128-128-128,0-0-0,|12||128-128-128"
# In points.
_BOX_HALF_HEIGHT, _HALF_LINE, _BESIDE_VALVE = 20, 10, 8
# An arrow's middle lies to one side by its length over this.
_BEND = 12


class Sketch:
    """One view.

    Attributes:
        ids: For each symbol, the id at which its arrows end.
    """

    def __init__(self, title: str) -> None:
        self.title, self.lines, self.ids = re.sub(r"[^\w ]+", " ", title).strip(), list[str](), dict[Symbol, int]()

    def text(self) -> str:
        return "\n".join([*_HEAD, f"*{self.title}", _FONTS, *self.lines])

    def add(self, kind: int, fields: str) -> int:
        self.lines.append(f"{kind},{len(self.lines) + 1},{fields}")
        return len(self.lines)

    def word(self, symbol: Symbol, name: str, shape: int = _PLAIN) -> None:
        # Vensim breaks a name at its spaces to fit the width.
        lines = label_lines(name)
        (x, y), width, height = symbol.at, half_width(max(lines, key=len)), _HALF_LINE * len(lines)
        if shape == _ON_VALVE:
            # A valve's word must follow it directly. Arrows meet the valve.
            valve = "8,6,33,3,0,0,4" if symbol.is_upright else "6,8,34,3,0,0,1"
            self.ids[symbol] = self.add(_VALVE, f"48,{x},{y},{valve},0,0,0")
            x, y = (x + _BESIDE_VALVE + width, y) if symbol.is_upright else (x, y + _BESIDE_VALVE + height)
        size = f"{width},{max(height, _BOX_HALF_HEIGHT * (shape == _BOX))}"
        word = self.add(_WORD, f"{' '.join(lines)},{x},{y},{size},{shape},{_SHADOW if symbol.is_ghost else _DEFINED}")
        self.ids.setdefault(symbol, word)

    def arrow(self, source: Symbol, target: Symbol, polarity: int = 0, delayed: bool = False) -> None:
        (x1, y1), (x2, y2) = source.at, target.at
        # Bent to one side, so that opposite arrows do not cover each other.
        bend = f"({(x1 + x2) // 2 + (y2 - y1) // _BEND},{(y1 + y2) // 2 - (x2 - x1) // _BEND})"
        style = f"1,0,{polarity},0,0,{_DELAYED if delayed else _UNDELAYED},0,-1--1--1,"
        self.add(_ARROW, f"{self.ids[source]},{self.ids[target]},{style},1|{bend}|")

    def pipe(self, valve: Symbol, end: Point, stock: Symbol | None, with_head: bool) -> None:
        """From a valve to a stock, or else to a new cloud. Its one point is its corner, or else its middle."""
        to = self.ids[stock] if stock else self.add(_CLOUD, "48,{},{},10,8,0,3,0,0,-1,0,0,0".format(*end))
        (x1, y1), (x2, y2) = valve.at, end
        point = ((x1 + x2) // 2, (y1 + y2) // 2) if x1 == x2 or y1 == y2 else (x2, y1)
        style = f"{_PIPE_WITH_HEAD if with_head else _PIPE_WITHOUT_HEAD},0,0,22,0,0,0,-1--1--1,"
        self.add(_ARROW, f"{self.ids[valve]},{to},{style},1|({point[0]},{point[1]})|")


def sketch_of(view: View, model: StockFlowModel) -> Sketch:
    sketch, defined = Sketch(view.title), {symbol.name: symbol for symbol in view.symbols if not symbol.is_ghost}
    for symbol in view.symbols:
        shape = (
            _BOX if model.by_name[symbol.name].kind == "stock" else _ON_VALVE if symbol.name in view.pipes else _PLAIN
        )
        sketch.word(symbol, model.names[symbol.name], _PLAIN if symbol.is_ghost else shape)
    for name, corners in view.pipes.items():
        flow = model.by_name[name]
        sketch.pipe(defined[name], corners[-1], defined.get(flow.to_stock or ""), with_head=True)
        sketch.pipe(defined[name], corners[0], defined.get(flow.from_stock or ""), with_head=False)
    for source, target in view.links:
        sketch.arrow(source, target)
    return sketch
