"""The causal-loop and stock-flow diagrams as SVG."""

import html
import re
import textwrap
from typing import Any

import pandas as pd

from pmsd_assets.sd.layout import pipes_of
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


def sfd_svg(model: StockFlowModel) -> str:
    """The SD-log's variables and the flows between their stocks. Helpers fold into the arrows."""
    shown = {element.reports: element for element in model.elements if element.reports}
    stocks = {element.name for element in model.elements if element.kind == "stock" and element.name in shown}
    pipes = [pipe for pipe in pipes_of(model.elements) if {pipe.source, pipe.target} & stocks]
    symbol = {element.name: name for name, element in shown.items()} | {name: name for name in stocks}
    symbol |= {pipe.flow: pipe.flow for pipe in pipes}
    graph = _Drawing()
    for name in dict.fromkeys(symbol.values()):
        if name in stocks:
            graph.node(name, shape="box", style="filled", fillcolor="#e8f1f8", penwidth=1.5, height=0.7)
        elif any(pipe.flow == name for pipe in pipes):
            graph.node(name, above="\u22c8", shape="plaintext")
        else:
            graph.node(name, shape="ellipse", color="#999999")
    for pipe in pipes:
        for end in (end for end in (pipe.source, pipe.target) if end not in stocks):
            graph.node(end, text="\u2601", shape="plaintext", fontsize=28, fontcolor="#777777", width=0.4)
        graph.edge(pipe.source, pipe.flow, color="black:white:black", arrowhead="none", weight=20)
        graph.edge(pipe.flow, pipe.target, color="black:white:black", weight=20)
    for source, target in _folded_links(model, symbol):
        graph.edge(source, target, color="#0072b2", arrowsize=0.7)
    return graph.svg()


def _folded_links(model: StockFlowModel, symbol: dict[str, str]) -> list[tuple[str, str]]:
    reads: dict[str, list[str]] = {element.name: [] for element in model.elements}
    for source, target in model.information_links():
        reads[target].append(source)
    for element in model.elements:
        if element.part_of:
            reads[element.name].append(element.part_of)

    def behind(name: str) -> list[str]:
        return [
            found for read in reads[name] for found in ([symbol[read]] if read in symbol else behind(read))
        ]

    stock_of = {element.name: element.name for element in model.elements if element.kind == "stock"}
    links = [
        (source, symbol[name]) for name in symbol if symbol[name] not in stock_of for source in behind(name)
    ]
    # What decides an inserted flow is the equation of its stock's next value.
    ends = {element.reports: element.name for element in model.elements if element.reports}
    for flow in (element for element in model.elements if element.inserted and element.to_stock):
        links += [(source, flow.name) for source in behind(ends[flow.to_stock])]
    return list(dict.fromkeys(links))


class _Drawing:
    """Nodes go by number and their text is escaped, so a name can never act as Graphviz or SVG markup."""

    def __init__(self) -> None:
        import pygraphviz

        self.graph = pygraphviz.AGraph(
            directed=True, strict=False, rankdir="LR", nodesep=0.35, pad=0.2, nslimit=2
        )
        self.graph.node_attr.update(fontname="Helvetica", fontsize=12)
        self.graph.edge_attr.update(fontname="Helvetica", fontsize=12)
        self.numbers: dict[str, int] = {}

    def node(self, name: str, text: str = "", above: str = "", **style: Any) -> None:
        plain = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text or name)
        lines = [line for part in re.split(r"(?=\[)", plain) for line in textwrap.wrap(part, 28)]
        label = "<br/>".join(html.escape(line).replace("\\", "\\\\").replace("]", "&#93;") for line in lines)
        label = f'<font point-size="24">{above}</font><br/>{label}' if above else label
        self.graph.add_node(
            self.numbers.setdefault(name, len(self.numbers)), label=f"<{label or ' '}>", **style
        )

    def edge(self, source: str, target: str, **style: Any) -> None:
        self.graph.add_edge(self.numbers[source], self.numbers[target], **style)

    def svg(self) -> str:
        if self.graph.number_of_edges() > _MOST_EDGES_FOR_CURVES:
            self.graph.graph_attr.update(splines="line", mclimit=0.1, nslimit=0.2, nslimit1=0.2)
        return str(self.graph.draw(format="svg", prog="dot").decode())
