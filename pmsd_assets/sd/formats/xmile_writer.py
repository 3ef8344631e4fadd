"""Files by the OASIS standard "XML Interchange Language for System Dynamics (XMILE) Version 1.0"."""

import math
import re
from collections.abc import Iterator
from itertools import count
from xml.etree.ElementTree import Element as Tag
from xml.etree.ElementTree import SubElement, indent, tostring

from pmsd_assets import __version__
from pmsd_assets.equations.expression import Lookup
from pmsd_assets.equations.syntax import Dialect, number_text, to_text
from pmsd_assets.sd.formats.layout import Point
from pmsd_assets.sd.formats.page import PAGE_HEIGHT, PAGE_WIDTH, STOCK_HEIGHT, STOCK_WIDTH, View, label_lines
from pmsd_assets.sd.stock_flow import Element, StockFlowModel
from pmsd_assets.sd.units import UNIT_CONSTANTS

_NAMESPACE = "http://docs.oasis-open.org/xmile/ns/XMILE/v1.0"
# Tools disagree on the INT of a negative number; this is right with either meaning.
_FUNCTIONS = {"if": "(IF {} THEN {} ELSE {})", "floor": "(IF {0} < INT({0}) THEN INT({0}) - 1 ELSE INT({0}))"}
_PAGING = {"page_width": PAGE_WIDTH, "page_height": PAGE_HEIGHT, "page_sequence": "row"}
_PAGING |= {"page_orientation": "landscape", "show_pages": "false", "home_page": 0}
_OF_A_GHOST = {"color": "gray", "font_style": "italic"}
# In pixels.
_RADIUS, _TITLE_BOX = 9, {"x": 20, "y": 8, "width": 600, "height": 24}
# By how many degrees an arrow leaves beside the straight line.
_BEND = 14


def xmile_model(model: StockFlowModel, views: list[View]) -> str:
    """Print a stock-flow model as XMILE.

    Args:
        model: The model.
        views: Its diagram, from `views_of`.

    Returns:
        The text of an .xmile file, which holds its own inputs.
    """
    root = Tag("xmile", version="1.0", xmlns=_NAMESPACE)
    header = _children(SubElement(root, "header"), name=model.description, vendor="PMSD")
    SubElement(header, "product", version=__version__).text = "PMSD"
    SubElement(SubElement(header, "options", namespace="std"), "has_model_view")
    specs = SubElement(root, "sim_specs", method="Euler", time_units="step")
    _children(specs, start=str(model.split), stop=str(model.last), dt="1")
    units = SubElement(root, "model_units")
    used = {word for element in model.elements for word in re.findall(r"[a-z]+", element.unit)} | {"step"}
    for word in (word for word in UNIT_CONSTANTS if word in used):
        SubElement(units, "unit", name=word)
    body = SubElement(root, "model")
    variables, pages, uids = SubElement(body, "variables"), SubElement(body, "views"), count(1)
    for element in model.elements:
        _define(SubElement(variables, _tag_of(element), name=model.names[element.name]), element, model)
    for order, view in enumerate(views):
        size = {"width": PAGE_WIDTH, "height": view.height, "home_view": str(not order).lower()}
        _draw(_tag(pages, "view", type="stock_flow", order=order, **size, **_PAGING), view, model, uids)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _tag_of(element: Element) -> str:
    return "stock" if element.kind == "stock" else "flow" if element.is_piped else "aux"


def _define(tag: Tag, element: Element, model: StockFlowModel) -> None:
    dialect = Dialect(lambda ref: model.names[ref.name], functions=_FUNCTIONS)
    expression = element.expression
    text = to_text(expression.argument if isinstance(expression, Lookup) else expression, dialect)
    if element.initial:
        initial = "IF Time < {} THEN {} ELSE {}".format(model.split, *map(number_text, element.initial))
        initial = number_text(element.initial[0]) if len(set(element.initial)) == 1 else initial
        # As in the Vensim file, the division keeps PySD from storing the state in integers.
        text = initial if element.kind == "stock" else f"SMTH1({text}, 1, ({initial}) / 1)"
    _children(tag, eqn=text)
    if element.kind == "stock":
        for direction, end in (("inflow", "to_stock"), ("outflow", "from_stock")):
            for flow in (other for other in model.elements if getattr(other, end) == element.name):
                SubElement(tag, direction).text = model.names[flow.name]
    if isinstance(expression, Lookup):
        points = {"xpts": expression.xs, "ypts": expression.ys}
        _children(SubElement(tag, "gf"), **{key: ",".join(map(number_text, axis)) for key, axis in points.items()})
    _children(tag, units=element.unit or "1", doc=_harmless(model.comment(element)))
    if slider := element.note.slider:
        _tag(tag, "range", min=number_text(slider.low), max=number_text(slider.high))


def _harmless(text: str) -> str:
    """PySD copies the documentation into Python docstrings, and XML cannot hold control characters."""
    return re.sub(r"""["\\\x00-\x1f\ufffe\uffff]""", " ", text)


def _draw(page: Tag, view: View, model: StockFlowModel, uids: Iterator[int]) -> None:
    _tag(page, "text_box", uid=next(uids), appearance="Transparent", **_TITLE_BOX).text = _harmless(view.title)
    # A variable may stand once in each view. Some tools look for an alias's original in the same view only.
    originals = {symbol.name: symbol for symbol in reversed(view.symbols)}
    # They also join a repeated flow to its stock, if that is there.
    joined = [
        e.name for e in map(model.by_name.__getitem__, originals) if {e.from_stock, e.to_stock} & originals.keys()
    ]
    originals = {name: symbol for name, symbol in originals.items() if not (symbol.is_ghost and name in joined)}
    aliases = {symbol: next(uids) for symbol in view.symbols if symbol != originals.get(symbol.name)}
    for symbol in view.symbols:
        name, element, (x, y) = model.names[symbol.name], model.by_name[symbol.name], symbol.at
        kind = "alias" if symbol in aliases else _tag_of(element)
        side = "right" if symbol.is_upright else "top" if kind == "stock" and not symbol.is_ghost else "bottom"
        tag = _tag(page, kind, x=x, y=y, label_side=side, **(_OF_A_GHOST if symbol.is_ghost else {}))
        if symbol in aliases:
            _children(tag, of=name).set("uid", str(aliases[symbol]))
        else:
            tag.set("name", "\\n".join(label_lines(name)))
        if kind == "flow":
            stub = [(x - STOCK_WIDTH // 2, y), (x + STOCK_WIDTH // 2, y)]
            points = SubElement(tag, "pts")
            for point in stub if symbol.is_ghost else _to_the_edges(view.pipes[symbol.name], element):
                _tag(points, "pt", x=point[0], y=point[1])
        elif kind == "stock":
            _tag(tag, "shape", type="rectangle", width=STOCK_WIDTH, height=STOCK_HEIGHT)
        else:
            _tag(tag, "shape", type="circle", radius=_RADIUS)
    for source, target in view.links:
        straight = math.degrees(math.atan2(source.at[1] - target.at[1], target.at[0] - source.at[0]))
        connector = _tag(page, "connector", uid=next(uids), angle=round(straight + _BEND) % 360)
        if source in aliases:
            _tag(SubElement(connector, "from"), "alias", uid=aliases[source])
        else:
            _children(connector, **{"from": model.names[source.name]})
        _children(connector, to=model.names[target.name])


def _to_the_edges(corners: list[Point], flow: Element) -> list[Point]:
    """A pipe ends on a stock's edge."""
    points = list(corners)
    for stock, end, next_to_it in ((flow.from_stock, 0, 1), (flow.to_stock, -1, -2)):
        if stock:
            (x, y), (x2, y2) = corners[end], corners[next_to_it]
            points[end] = x + STOCK_WIDTH // 2 * ((x2 > x) - (x2 < x)), y + STOCK_HEIGHT // 2 * ((y2 > y) - (y2 < y))
    return points


def _children(parent: Tag, **texts: str) -> Tag:
    for name, text in texts.items():
        SubElement(parent, name).text = text
    return parent


def _tag(parent: Tag, tag: str, /, **attributes: object) -> Tag:
    return SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
