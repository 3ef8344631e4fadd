"""XMILE 1.0 files, with a view."""

import re
from xml.etree.ElementTree import Element as Tag
from xml.etree.ElementTree import SubElement, indent, tostring

from pmsd_assets import __version__
from pmsd_assets.equations.expression import Lookup
from pmsd_assets.equations.syntax import Dialect, number_text, to_text
from pmsd_assets.sd.formats.layout import Point, pipes_of
from pmsd_assets.sd.model import Element, StockFlowModel

_NAMESPACE = "http://docs.oasis-open.org/xmile/ns/XMILE/v1.0"


def xmile_model(model: StockFlowModel, places: dict[str, Point]) -> str:
    """Print a stock-flow model as XMILE.

    Args:
        model: The model.
        places: The centre of each symbol in points, from `layout.model_positions`.

    Returns:
        The text of an .xmile file, which holds its own inputs.
    """
    root = Tag("xmile", version="1.0", xmlns=_NAMESPACE)
    header = _children(SubElement(root, "header"), name=model.description, vendor="PMSD")
    SubElement(header, "product", version=__version__).text = "PMSD"
    specs = SubElement(root, "sim_specs", method="Euler", time_units="step")
    _children(specs, start=str(model.split), stop=str(model.last), dt="1")
    body = SubElement(root, "model")
    variables, view = SubElement(body, "variables"), SubElement(SubElement(body, "views"), "view")
    pipes = {pipe.flow: pipe for pipe in pipes_of(model.elements)}
    for element in model.elements:
        tag = "stock" if element.kind == "stock" else "flow" if element.name in pipes else "aux"
        _define(SubElement(variables, tag, name=model.names[element.name]), element, model)
        symbol = _placed(view, tag, places[element.name], name=model.names[element.name])
        if pipe := pipes.get(element.name):
            points = SubElement(symbol, "pts")
            for end in (pipe.source, pipe.target):
                _placed(points, "pt", places[end])
    for uid, (source, target) in enumerate(model.information_links(), start=1):
        connector = SubElement(view, "connector", uid=str(uid), angle="0")
        _children(connector, **{"from": model.names[source], "to": model.names[target]})
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _define(tag: Tag, element: Element, model: StockFlowModel) -> None:
    dialect = Dialect(lambda ref: model.names[ref.name], functions={"if": "(IF {} THEN {} ELSE {})"})
    expression = element.expression
    text = to_text(expression.argument if isinstance(expression, Lookup) else expression, dialect)
    if element.initial:
        initial = "IF Time < {} THEN {} ELSE {}".format(model.split, *map(number_text, element.initial))
        # As in the Vensim file, the division keeps PySD from storing the state in integers.
        text = initial if element.kind == "stock" else f"SMTH1({text}, 1, ({initial}) / 1)"
    # PySD copies the documentation into Python docstrings, and XML cannot hold control characters.
    _children(tag, eqn=text, doc=re.sub(r"""["\\\x00-\x1f\ufffe\uffff]""", " ", element.name))
    if isinstance(expression, Lookup):
        points = {"xpts": expression.xs, "ypts": expression.ys}
        _children(SubElement(tag, "gf"), **{key: ",".join(map(number_text, axis)) for key, axis in points.items()})
    if element.kind == "stock":
        for direction, end in (("inflow", "to_stock"), ("outflow", "from_stock")):
            for flow in (other for other in model.elements if getattr(other, end) == element.name):
                SubElement(tag, direction).text = model.names[flow.name]
    if element.unit:
        _children(tag, units=element.unit)


def _children(parent: Tag, **texts: str) -> Tag:
    for name, text in texts.items():
        SubElement(parent, name).text = text
    return parent


def _placed(parent: Tag, tag: str, place: Point, **attributes: str) -> Tag:
    return SubElement(parent, tag, attributes, x=str(place[0]), y=str(place[1]))
