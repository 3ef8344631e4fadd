"""The pipes of a model, and where the variables of a causal-loop diagram go, by Graphviz."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from pmsd_assets.sd.stock_flow import Element

Point = tuple[int, int]
# In points: the space around a diagram.
_MARGIN = 80
# In points: half the width of a character, the space beside a label, and half the narrowest box.
_HALF_CHARACTER = 3.3
_PADDING = 6
_LEAST_HALF_WIDTH = 10
# Graphviz takes sizes in inches.
_POINTS_PER_INCH = 72
_NODE_INCHES_HIGH = 0.6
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
    """A pipe for each of the elements that is drawn as a flow."""
    pipes = []
    for flow in elements:
        if flow.is_piped:
            source = flow.from_stock or f"<source of {flow.name}>"
            target = flow.to_stock or f"<sink of {flow.name}>"
            pipes.append(Pipe(flow.name, source, target))
    return pipes


def positions(labels: Mapping[str, str], edges: list[tuple[str, str]]) -> dict[str, Point]:
    """The centre of each node in points, y downwards.

    Args:
        labels: By node, the text that its box must hold.
        edges: Pairs of nodes. The first of each goes left of the second, where that is possible.
    """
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
    centres = {}
    for name, index in number.items():
        x, y = graph.get_node(index).attr["pos"].split(",")
        centres[name] = (float(x), float(y))
    top = max((y for _, y in centres.values()), default=0)
    points = {}
    for name, (across, up) in centres.items():
        points[name] = (round(across) + _MARGIN, round(top - up) + _MARGIN)
    return points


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
