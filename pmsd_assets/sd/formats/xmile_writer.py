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
from pmsd_assets.sd.formats.page import PAGE_HEIGHT, PAGE_WIDTH, STOCK_HEIGHT, STOCK_WIDTH, Symbol, View, label_lines
from pmsd_assets.sd.stock_flow import Element, StockFlowModel
from pmsd_assets.sd.units import UNIT_CONSTANTS

_NAMESPACE = "http://docs.oasis-open.org/xmile/ns/XMILE/v1.0"
# Tools disagree on the INT of a negative number; this is right with either meaning.
_FUNCTIONS = {"if": "(IF {} THEN {} ELSE {})", "floor": "(IF {0} < INT({0}) THEN INT({0}) - 1 ELSE INT({0}))"}
_PAGING = {
    "page_width": PAGE_WIDTH,
    "page_height": PAGE_HEIGHT,
    "page_sequence": "row",
    "page_orientation": "landscape",
    "show_pages": "false",
    "home_page": 0,
}
_OF_A_GHOST = {"color": "gray", "font_style": "italic"}
# In pixels.
_RADIUS = 9
_TITLE_BOX = {"x": 20, "y": 8, "width": 600, "height": 24}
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
    _add_preamble(root, model)
    body = SubElement(root, "model")
    variables = SubElement(body, "variables")
    for element in model.elements:
        _define(variables, element, model)
    pages = SubElement(body, "views")
    uids = count(1)
    for order, view in enumerate(views):
        is_home = "true" if order == 0 else "false"
        size = {"width": PAGE_WIDTH, "height": view.height}
        page = _tag(pages, "view", type="stock_flow", order=order, **size, home_view=is_home, **_PAGING)
        _draw(page, view, model, uids)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _add_preamble(root: Tag, model: StockFlowModel) -> None:
    """Who made the file, its clock, and the basic units that it uses."""
    header = _children(SubElement(root, "header"), name=model.description, vendor="PMSD")
    SubElement(header, "product", version=__version__).text = "PMSD"
    options = SubElement(header, "options", namespace="std")
    SubElement(options, "has_model_view")
    specs = SubElement(root, "sim_specs", method="Euler", time_units="step")
    _children(specs, start=str(model.split), stop=str(model.last), dt="1")
    used = {"step"}
    for element in model.elements:
        used.update(re.findall(r"[a-z]+", element.unit))
    units = SubElement(root, "model_units")
    for word in UNIT_CONSTANTS:
        if word in used:
            SubElement(units, "unit", name=word)


def _tag_of(element: Element) -> str:
    if element.kind == "stock":
        return "stock"
    return "flow" if element.is_piped else "aux"


def _define(variables: Tag, element: Element, model: StockFlowModel) -> None:
    tag = SubElement(variables, _tag_of(element), name=model.names[element.name])
    _children(tag, eqn=_equation(element, model))
    if element.kind == "stock":
        for flow in model.elements:
            if flow.to_stock == element.name:
                _children(tag, inflow=model.names[flow.name])
        for flow in model.elements:
            if flow.from_stock == element.name:
                _children(tag, outflow=model.names[flow.name])
    if isinstance(element.expression, Lookup):
        xs = ",".join(map(number_text, element.expression.xs))
        ys = ",".join(map(number_text, element.expression.ys))
        _children(SubElement(tag, "gf"), xpts=xs, ypts=ys)
    _children(tag, units=element.unit or "1", doc=_harmless(model.comment(element)))
    if slider := element.note.slider:
        _tag(tag, "range", min=number_text(slider.low), max=number_text(slider.high))


def _equation(element: Element, model: StockFlowModel) -> str:
    """A table's equation is its argument, and a stock's is its initial value."""
    expression = element.expression
    if isinstance(expression, Lookup):
        expression = expression.argument
    text = to_text(expression, Dialect(lambda ref: model.names[ref.name], functions=_FUNCTIONS))
    if element.initial is None:
        return text
    train, holdout = element.initial
    initial = number_text(train)
    if train != holdout:
        initial = f"IF Time < {model.split} THEN {initial} ELSE {number_text(holdout)}"
    if element.kind == "stock":
        return initial
    # As in the Vensim file, the division keeps PySD from storing the state in integers.
    return f"SMTH1({text}, 1, ({initial}) / 1)"


def _harmless(text: str) -> str:
    """PySD copies the documentation into Python docstrings, and XML cannot hold control characters."""
    return re.sub(r"""["\\\x00-\x1f\ufffe\uffff]""", " ", text)


def _draw(page: Tag, view: View, model: StockFlowModel, uids: Iterator[int]) -> None:
    _tag(page, "text_box", uid=next(uids), appearance="Transparent", **_TITLE_BOX).text = _harmless(view.title)
    alias_uids = {symbol: next(uids) for symbol in _aliases(view, model)}
    for symbol in view.symbols:
        _draw_symbol(page, symbol, alias_uids.get(symbol), view, model)
    for source, target in view.links:
        connector = _tag(page, "connector", uid=next(uids), angle=_take_off_angle(source.at, target.at))
        start = SubElement(connector, "from")
        if source in alias_uids:
            _tag(start, "alias", uid=alias_uids[source])
        else:
            start.text = model.names[source.name]
        _children(connector, to=model.names[target.name])


def _aliases(view: View, model: StockFlowModel) -> list[Symbol]:
    """The symbols that are written as aliases: a variable itself may stand only once in each view.

    Some tools look for an alias's original in the same view only, so the first ghost of a variable is no alias.
    But they would join the ghost of a flow to its stock if that is there, so such a ghost is one.
    """
    firsts: dict[str, Symbol] = {}
    for symbol in view.symbols:
        firsts.setdefault(symbol.name, symbol)
    aliases = []
    for symbol in view.symbols:
        element = model.by_name[symbol.name]
        is_beside_its_stock = element.from_stock in firsts or element.to_stock in firsts
        if symbol != firsts[symbol.name] or (symbol.is_ghost and is_beside_its_stock):
            aliases.append(symbol)
    return aliases


def _draw_symbol(page: Tag, symbol: Symbol, alias_uid: int | None, view: View, model: StockFlowModel) -> None:
    name = model.names[symbol.name]
    element = model.by_name[symbol.name]
    x, y = symbol.at
    kind = _tag_of(element) if alias_uid is None else "alias"
    style = _OF_A_GHOST if symbol.is_ghost else {}
    tag = _tag(page, kind, x=x, y=y, label_side=_label_side(symbol, kind), **style)
    if kind == "alias":
        tag.set("uid", str(alias_uid))
        _children(tag, of=name)
    else:
        tag.set("name", "\\n".join(label_lines(name)))
    if kind == "flow":
        points = SubElement(tag, "pts")
        for corner_x, corner_y in _pipe_of(symbol, element, view):
            _tag(points, "pt", x=corner_x, y=corner_y)
    elif kind == "stock":
        _tag(tag, "shape", type="rectangle", width=STOCK_WIDTH, height=STOCK_HEIGHT)
    else:
        _tag(tag, "shape", type="circle", radius=_RADIUS)


def _label_side(symbol: Symbol, kind: str) -> str:
    if symbol.is_upright:
        return "right"
    if kind == "stock" and not symbol.is_ghost:
        return "top"
    return "bottom"


def _take_off_angle(source: Point, target: Point) -> int:
    """In degrees, anticlockwise from the right. The page's y runs downwards."""
    rightwards = target[0] - source[0]
    upwards = source[1] - target[1]
    straight = math.degrees(math.atan2(upwards, rightwards))
    return round(straight + _BEND) % 360


def _pipe_of(valve: Symbol, flow: Element, view: View) -> list[Point]:
    """A pipe's corners. It ends on a stock's edge, and a ghost has only a stub."""
    if valve.is_ghost:
        x, y = valve.at
        return [(x - STOCK_WIDTH // 2, y), (x + STOCK_WIDTH // 2, y)]
    corners = view.pipes[flow.name]
    points = list(corners)
    if flow.from_stock:
        points[0] = _edge_of_stock(corners[0], towards=corners[1])
    if flow.to_stock:
        points[-1] = _edge_of_stock(corners[-1], towards=corners[-2])
    return points


def _edge_of_stock(centre: Point, towards: Point) -> Point:
    x, y = centre
    edge_x = x + STOCK_WIDTH // 2 * _sign(towards[0] - x)
    edge_y = y + STOCK_HEIGHT // 2 * _sign(towards[1] - y)
    return edge_x, edge_y


def _sign(number: int) -> int:
    if number == 0:
        return 0
    return 1 if number > 0 else -1


def _children(parent: Tag, **texts: str) -> Tag:
    for name, text in texts.items():
        SubElement(parent, name).text = text
    return parent


def _tag(parent: Tag, tag: str, /, **attributes: object) -> Tag:
    return SubElement(parent, tag, {name: str(value) for name, value in attributes.items()})
