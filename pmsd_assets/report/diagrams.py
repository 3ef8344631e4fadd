"""The causal-loop and stock-flow diagrams as SVG."""

import html
import re
import textwrap
from typing import Any

import pandas as pd

from pmsd_assets.sd.layout import pipes_of, without_font_warnings
from pmsd_assets.sd.model import StockFlowModel

# Blue and vermilion stay apart for colour-blind readers.
_SIGN_COLOURS = {"+": "#0072b2", "-": "#d55e00"}
_MOST_EDGES_FOR_CURVES = 300


def cld_svg(links: pd.DataFrame) -> str:
    graph = _Drawing()
    for name in dict.fromkeys([*links["source"], *links["target"]]):
        graph.node(name, shape="plaintext")
    for link in links.itertuples():
        label = link.sign.replace("-", "\u2212") + (f"  || {link.delay}" if link.delay else "")
        colour = _SIGN_COLOURS[link.sign]
        style = "dashed" if link.transitive else "solid"
        graph.edge(link.source, link.target, label=label, color=colour, fontcolor=colour, style=style)
    return graph.svg()


def sfd_svg(model: StockFlowModel, links: pd.DataFrame) -> str:
    """The SD-log's variables: their stocks and flows, and the causal links as information arrows.

    The helpers of an equation, such as the stages of an ageing chain, are drawn in the model files only.
    """
    variables = [
        *(element.reports for element in model.elements if element.reports),
        *links["source"],
        *links["target"],
    ]
    stocks = {element.name for element in model.elements if element.kind == "stock"} & set(variables)
    pipes = [pipe for pipe in pipes_of(model.elements) if {pipe.source, pipe.target} & stocks]
    flows = [pipe.flow for pipe in pipes]
    graph = _Drawing()
    for name in dict.fromkeys([*variables, *flows]):
        if name in stocks:
            graph.node(name, shape="box", style="filled", fillcolor="#e8f1f8", penwidth=1.5, height=0.7)
        elif name in flows:
            graph.node(name, above="\u22c8", shape="plaintext")
        else:
            graph.node(name, shape="ellipse", color="#999999")
    for pipe in pipes:
        for end in (end for end in (pipe.source, pipe.target) if end not in stocks):
            graph.node(end, text="\u2601", shape="plaintext", fontsize=28, fontcolor="#777777", width=0.4)
        graph.edge(pipe.source, pipe.flow, color="black:white:black", arrowhead="none", weight=20)
        graph.edge(pipe.flow, pipe.target, color="black:white:black", weight=20)
    valves = {element.to_stock: element.name for element in model.elements if element.inserted == "insF"}
    for link in links.itertuples():
        if link.target in valves or link.target not in stocks:
            target = valves.get(link.target, link.target)
            graph.edge(link.source, target, color=_SIGN_COLOURS[link.sign], arrowsize=0.7)
    return graph.svg()


class _Drawing:
    """Nodes go by number and their text is escaped, so a name can never act as Graphviz or SVG markup."""

    def __init__(self) -> None:
        import pygraphviz

        self.graph = pygraphviz.AGraph(directed=True, strict=False, rankdir="LR", nodesep=0.35, pad=0.2, nslimit=2)
        self.graph.node_attr.update(fontname="Helvetica", fontsize=12)
        self.graph.edge_attr.update(fontname="Helvetica", fontsize=12)
        self.numbers: dict[str, int] = {}

    def node(self, name: str, text: str = "", above: str = "", **style: Any) -> None:
        plain = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text or name)
        lines = [line for part in re.split(r"(?=\[)", plain) for line in textwrap.wrap(part, 28)]
        label = "<br/>".join(html.escape(line).replace("\\", "\\\\").replace("]", "&#93;") for line in lines)
        label = f'<font point-size="24">{above}</font><br/>{label}' if above else label
        self.graph.add_node(self.numbers.setdefault(name, len(self.numbers)), label=f"<{label or ' '}>", **style)

    def edge(self, source: str, target: str, **style: Any) -> None:
        self.graph.add_edge(self.numbers[source], self.numbers[target], **style)

    def svg(self) -> str:
        if self.graph.number_of_edges() > _MOST_EDGES_FOR_CURVES:
            self.graph.graph_attr.update(splines="line", mclimit=0.1, nslimit=0.2, nslimit1=0.2)
        with without_font_warnings():
            return str(self.graph.draw(format="svg", prog="dot").decode())
