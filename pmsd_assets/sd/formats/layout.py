"""The pipes of a model, and where the variables of a causal-loop diagram go, by Graphviz."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from pmsd_assets.sd.stock_flow import Element

Point = tuple[int, int]
# In points: the space around a diagram, and the parts of half a label's width.
_MARGIN = 80
_HALF_CHARACTER, _PADDING, _LEAST_HALF_WIDTH = 3.3, 6, 10
# Graphviz takes sizes in inches.
_POINTS_PER_INCH, _NODE_INCHES_HIGH = 72, 0.6
# Bounds on its rounds of placing nodes and of removing crossings.
_EFFORT = {"nslimit": 2, "mclimit": 0.5}
# Layered layout reads best, but takes minutes on a dense network.
_MOST_EDGES_FOR_LAYERS = 400


@dataclass(frozen=True)
class Pipe:
    """A flow with its two ends, each a stock or a cloud of its own."""

    flow: str
    source: str
    target: str


def pipes_of(elements: Iterable[Element]) -> list[Pipe]:
    return [
        Pipe(e.name, e.from_stock or f"<source of {e.name}>", e.to_stock or f"<sink of {e.name}>")
        for e in elements
        if e.is_piped
    ]


def positions(labels: Mapping[str, str], edges: list[tuple[str, str]]) -> dict[str, Point]:
    """The centre of each node in points, y downwards."""
    import pygraphviz

    number = {name: index for index, name in enumerate(labels)}
    graph = pygraphviz.AGraph(directed=True, rankdir="LR", splines="false", overlap="scale", **_EFFORT)
    for name, label in labels.items():
        inches_wide = 2 * half_width(label) / _POINTS_PER_INCH
        graph.add_node(number[name], label="", shape="box", width=inches_wide, height=_NODE_INCHES_HIGH)
    for source, target in edges:
        if not graph.has_edge(number[source], number[target]):
            graph.add_edge(number[source], number[target])
    with without_font_warnings():
        graph.layout("dot" if graph.number_of_edges() <= _MOST_EDGES_FOR_LAYERS else "neato")
    centres = {name: [float(v) for v in graph.get_node(index).attr["pos"].split(",")] for name, index in number.items()}
    top = max((y for _, y in centres.values()), default=0)
    return {name: (round(x) + _MARGIN, round(top - y) + _MARGIN) for name, (x, y) in centres.items()}


@contextmanager
def without_font_warnings() -> Iterator[None]:
    """The Fontconfig inside pygraphviz prints notes on the system's font files straight to stderr."""
    kept = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(kept, 2)
        os.close(kept)


def half_width(label: str) -> int:
    """Half the width of a label's box, in points."""
    return max(_LEAST_HALF_WIDTH, round(_HALF_CHARACTER * len(label)) + _PADDING)
