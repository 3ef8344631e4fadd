"""Vensim .mdl files, with a sketch, for the stock-flow model and the causal-loop diagram."""

import re
import textwrap

import pandas as pd

from pmsd_assets.equations.expression import FUNCTIONS, Lookup
from pmsd_assets.equations.syntax import Dialect, number_text, to_text
from pmsd_assets.sd.formats.layout import Point, half_width, pipes_of, positions
from pmsd_assets.sd.model import Element, StockFlowModel, model_names

_FUNCTIONS = {name: f"{name.upper()}({', '.join(['{}'] * count)})" for name, count in FUNCTIONS.items()}
_FUNCTIONS["if"] = "IF THEN ELSE({}, {}, {})"
_SKETCH_HEAD = (
    "\\\\\\---/// Sketch information - do not modify anything except names",
    "V300  Do not put anything below this section - it will be ignored",
    "*View 1",
    "$192-192-192,0,Times New Roman|12||0-0-0|0-0-0|0-0-255|-1--1--1|-1--1--1|96,96,100,0",
)
# The sketch format's codes: for the kind of a line, the shape of a word, and the style of an arrow or a pipe.
_ARROW, _WORD, _VALVE, _CLOUD = 1, 10, 11, 12
_BOX, _PLAIN, _ON_VALVE = 3, 8, 40
_UNDELAYED, _DELAYED = 64, 65
_PIPE_WITH_HEAD, _PIPE_WITHOUT_HEAD = 4, 100
# In points.
_BOX_HALF_HEIGHT, _WORD_HALF_HEIGHT, _BELOW_VALVE = 20, 11, 19
# An arrow's middle lies to one side by its length over this.
_BEND = 8
# In characters.
_LINE_WIDTH = 100


def vensim_model(model: StockFlowModel, places: dict[str, Point]) -> str:
    """Print a stock-flow model for Vensim.

    Args:
        model: The model.
        places: The centre of each symbol in points, from `layout.model_positions`.

    Returns:
        The text of a .mdl file, which holds its own inputs.
    """
    dialect = Dialect(lambda ref: model.names[ref.name], _lookup, _FUNCTIONS)
    entries = [
        _entry(model.names[e.name], _right_side(e, model, dialect), e.unit or "Dmnl", e.name) for e in model.elements
    ]
    return _file([*entries, *_controls(model.split, model.last, model.description)], _model_sketch(model, places))


def vensim_cld(links: pd.DataFrame) -> str:
    """The diagram alone: Vensim writes a variable without an equation as A FUNCTION OF its causes.

    Args:
        links: A row per link, with `source`, `target`, `sign` and `delay`.

    Returns:
        The text of a .mdl file, which cannot be run.
    """
    variables = list(dict.fromkeys([*links["source"], *links["target"]]))
    names, pairs = model_names(variables), list(zip(links["source"], links["target"], strict=True))
    entries = [
        _entry(names[name], f"A FUNCTION OF({', '.join(names[s] for s, t in pairs if t == name)})", "", name)
        for name in variables
    ]
    sketch = _Sketch(positions(names, pairs))
    for name in variables:
        sketch.word(name, names[name], _PLAIN)
    for link in links[links["source"] != links["target"]].itertuples():
        sketch.arrow(link.source, link.target, polarity=ord(link.sign), delayed=link.delay > 0)
    return _file([*entries, *_controls(0, 1, "A causal-loop diagram")], sketch.lines)


def _right_side(element: Element, model: StockFlowModel, dialect: Dialect) -> str:
    text = to_text(element.expression, dialect)
    if element.initial is None:
        return text
    initial = f"IF THEN ELSE(Time < {model.split}, {', '.join(map(number_text, element.initial))})"
    initial = number_text(element.initial[0]) if len(set(element.initial)) == 1 else initial
    # A smooth over one step is exactly a delay of one step, and unlike DELAY FIXED it chains safely in PySD.
    # Without the division, PySD would keep the state in integers when it starts at a whole number.
    return f"INTEG({text}, {initial})" if element.kind == "stock" else f"SMOOTHI({text}, TIME STEP, {initial} / 1)"


def _lookup(argument: str, lookup: Lookup) -> str:
    def point(x: float, y: float) -> str:
        return f"({number_text(x)},{number_text(y)})"

    bounds = f"[{point(lookup.xs[0], min(lookup.ys))}-{point(lookup.xs[-1], max(lookup.ys))}]"
    return f"WITH LOOKUP({argument}, ({bounds}, {', '.join(map(point, lookup.xs, lookup.ys))}))"


def _entry(name: str, right_side: str, unit: str, comment: str) -> str:
    # Function names hold spaces, so lines break only after commas and operators.
    pieces = re.sub(r"(?<=[A-Z]) (?=[A-Z])", "\0", right_side)
    lines = textwrap.wrap(pieces, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False)
    # These characters end a comment or an entry; PySD also copies comments into Python docstrings.
    harmless = re.sub(r"""[~|\\{}"'*:\x00-\x1f\x7f-\x9f\u2028\u2029]""", " ", comment)
    return f"{name}=\n\t" + "\n\t".join(lines).replace("\0", " ") + f"\n\t~\t{unit}\n\t~\t{harmless}\n\t|\n"


def _controls(first: int, last: int, description: str) -> list[str]:
    settings = {"INITIAL TIME": first, "FINAL TIME": last, "TIME STEP": 1, "SAVEPER": "TIME STEP"}
    return [
        _entry(name, str(value), "step", description * (name == "INITIAL TIME")) for name, value in settings.items()
    ]


def _file(entries: list[str], sketch: list[str]) -> str:
    return "\n".join(["{UTF-8}", *entries, *_SKETCH_HEAD, *sketch, "///---\\\\\\", ""])


class _Sketch:
    """Lines of Vensim's sketch format. Each begins with its kind and its id, by which arrows refer to it."""

    def __init__(self, places: dict[str, Point]) -> None:
        self.places = places
        self.lines: list[str] = []
        self.ids: dict[str, int] = {}

    def add(self, kind: int, fields: str) -> int:
        self.lines.append(f"{kind},{len(self.lines) + 1},{fields}")
        return len(self.lines)

    def word(self, name: str, label: str, shape: int) -> None:
        x, y = self.places[name]
        if shape == _ON_VALVE:
            # A valve's word must follow it directly. Arrows meet the valve.
            self.ids[name] = self.add(_VALVE, f"48,{x},{y},6,8,34,3,0,0,1,0,0,0")
            y += _BELOW_VALVE
        half_height = _BOX_HALF_HEIGHT if shape == _BOX else _WORD_HALF_HEIGHT
        word = self.add(_WORD, f"{label},{x},{y},{half_width(label)},{half_height},{shape},3,0,0,0,0,0,0")
        self.ids.setdefault(name, word)

    def cloud(self, name: str) -> None:
        self.ids[name] = self.add(_CLOUD, "48,{},{},10,8,0,3,0,0,-1,0,0,0".format(*self.places[name]))

    def arrow(self, source: str, target: str, polarity: int = 0, delayed: bool = False) -> None:
        (x1, y1), (x2, y2) = self.places[source], self.places[target]
        # Bent to one side, so that opposite arrows do not cover each other.
        bend = f"({(x1 + x2) // 2 + (y2 - y1) // _BEND},{(y1 + y2) // 2 - (x2 - x1) // _BEND})"
        style = f"1,0,{polarity},0,0,{_DELAYED if delayed else _UNDELAYED},0,-1--1--1,"
        self.add(_ARROW, f"{self.ids[source]},{self.ids[target]},{style},1|{bend}|")

    def pipe(self, flow: str, end: str, with_head: bool) -> None:
        (x1, y1), (x2, _) = self.places[flow], self.places[end]
        style = f"{_PIPE_WITH_HEAD if with_head else _PIPE_WITHOUT_HEAD},0,0,22,0,0,0,-1--1--1,"
        self.add(_ARROW, f"{self.ids[flow]},{self.ids[end]},{style},1|({(x1 + x2) // 2},{y1})|")


def _model_sketch(model: StockFlowModel, places: dict[str, Point]) -> list[str]:
    sketch, pipes = _Sketch(places), pipes_of(model.elements)
    flows = {pipe.flow for pipe in pipes}
    for element in model.elements:
        shape = _BOX if element.kind == "stock" else _ON_VALVE if element.name in flows else _PLAIN
        sketch.word(element.name, model.names[element.name], shape)
    for pipe in pipes:
        for end in (pipe.target, pipe.source):
            if end not in sketch.ids:
                sketch.cloud(end)
            sketch.pipe(pipe.flow, end, with_head=end == pipe.target)
    for source, target in model.information_links():
        sketch.arrow(source, target)
    return sketch.lines
