"""A Graphviz drawing in which a name can never act as markup."""

import html
import re
import textwrap
from typing import Any

from pmsd_assets.sd.formats.layout import without_font_warnings

_MOST_EDGES_FOR_CURVES = 300
# Graphviz has no such shapes, so these outlines take the place of marker cells: width, height, and the paths.
_SHAPES = {
    "valve": (24, 24, "M0 11h24M0 13h24M3 0h18l-18 24h18z"),
    "upright_valve": (24, 18, "M11 0v18M13 0v18M0 1v16l24-16v16z"),
    "cloud": (40, 24, "M9 21a6.5 6.5 0 0 1-1-13a9 9 0 0 1 16-3a6 6 0 0 1 8 4a6 6 0 0 1-1 12z"),
}
STOCK_BOX: dict[str, Any] = {"shape": "box", "style": "filled", "fillcolor": "#e8f1f8", "penwidth": 1.5, "height": 0.6}
PIPE: dict[str, Any] = {"color": "black:white:black"}
_MARKER = re.compile(r'<polygon fill="#(fefe0\d)" stroke="\w+" points="([^"]+)"/>')


class Drawing:
    """Nodes go by number, and their text is escaped."""

    def __init__(self, direction: str = "LR", **layout: Any) -> None:
        import pygraphviz

        layout = {"nodesep": 0.3, "ranksep": 0.4, "pad": 0.1, "nslimit": 2} | layout
        self.graph = pygraphviz.AGraph(directed=True, strict=False, rankdir=direction, **layout)
        self.graph.node_attr.update(fontname="Helvetica", fontsize=12)
        self.graph.edge_attr.update(fontname="Helvetica", fontsize=11)
        self.numbers: dict[object, int] = {}

    def node(self, key: object, text: str, note: str = "", **style: Any) -> None:
        label = _escaped(text)
        if note:
            label += f'<br/><font point-size="10">{_escaped(note)}</font>'
        self.graph.add_node(self.numbers.setdefault(key, len(self.numbers)), label=f"<{label}>", **style)

    def symbol(self, key: object, shape: str, text: str = "", in_row: bool = False) -> None:
        """A valve or a cloud. A valve's text stands beside its pipe, balanced by as much space on the other side."""
        is_upright = shape == "valve" and self.graph.graph_attr["rankdir"] == "TB" and not in_row
        shape = "upright_valve" if is_upright else shape
        width, height, _ = _SHAPES[shape]
        # The colour's last digit tells `_outline` which shape to draw in the cell's place.
        colour = f"#fefe0{list(_SHAPES).index(shape)}"
        marker = f'<td port="p" width="{width}" height="{height}" fixedsize="true" bgcolor="{colour}"></td>'
        if not text:
            rows = [marker]
        elif is_upright:
            rows = [f'<td width="30"></td>{marker}<td width="30">{_escaped(text)}</td>']
        else:
            as_many_blank_lines = "<br/>".join(" " for _ in _escaped(text).split("<br/>"))
            rows = [
                f'<td colspan="3">{as_many_blank_lines}</td>',
                f"<td></td>{marker}<td></td>",
                f'<td colspan="3">{_escaped(text)}</td>',
            ]
        table = f'<table border="0" cellspacing="0" cellpadding="0"><tr>{"</tr><tr>".join(rows)}</tr></table>'
        self.graph.add_node(self.numbers.setdefault(key, len(self.numbers)), label=f"<{table}>", shape="plain")

    def row(self, keys: list[str]) -> None:
        """Put these nodes side by side."""
        self.graph.add_subgraph([self.numbers[key] for key in keys], name="row", rank="same")

    def edge(self, source: object, target: object, text: str = "", **style: Any) -> None:
        if text:
            style["label"] = f"<{_escaped(text)}>"
        self.graph.add_edge(self.numbers[source], self.numbers[target], **style)

    def svg(self) -> str:
        if self.graph.number_of_edges() > _MOST_EDGES_FOR_CURVES:
            self.graph.graph_attr.update(splines="line", mclimit=0.1, nslimit=0.2, nslimit1=0.2)
        with without_font_warnings():
            svg = self.graph.draw(format="svg", prog="dot").decode()
        # Several drawings share one page, and the titles are only our numbers.
        svg = re.sub(r'(?<=<g) id="\w+"|<title>[^<]*</title>\n|<!--.*?-->\n', "", svg, flags=re.DOTALL)
        return _MARKER.sub(_outline, svg)


def _escaped(text: str) -> str:
    plain = re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text)
    lines = [line for part in re.split(r"(?=\[)", plain) for line in textwrap.wrap(part, 26)]
    return "<br/>".join(html.escape(line).replace("\\", "\\\\").replace("]", "&#93;") for line in lines) or " "


def _outline(marker: re.Match[str]) -> str:
    """The outline of a shape, centred on the cell that marks its place."""
    colour, corners = marker.groups()
    shape = list(_SHAPES)[int(colour[-1])]
    width, height, path = _SHAPES[shape]
    points = [corner.split(",") for corner in corners.split()]
    xs = [float(x) for x, _ in points]
    ys = [float(y) for _, y in points]
    left = (min(xs) + max(xs) - width) / 2
    top = (min(ys) + max(ys) - height) / 2
    return f'<path class="{shape}" transform="translate({left:g} {top:g})" d="{path}" fill="none" stroke="black"/>'
