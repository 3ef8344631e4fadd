"""XMILE 1.0, which Stella saves as .stmx."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from pmsd_assets.equations.expression import Call, Expr, Number, Ref
from pmsd_assets.errors import InputError, logger
from pmsd_assets.sd.reading.equation_parser import operator, parsed
from pmsd_assets.sd.reading.source import (
    DT,
    SAVE_EVERY,
    START,
    STOP,
    RefusalError,
    Source,
    Table,
    Variable,
    key_of,
    unsupported,
)

Tag = Any
# By its tag inside a variable, what changes a run in a way that is not read.
_REFUSED = {"conveyor": "a conveyor", "queue": "a queue", "oven": "an oven", "leak": "a conveyor's leak"}
_REFUSED |= {"overflow": "a queue's overflow", "multiplier": "a unit multiplier on a flow"}
_REFUSED |= dict.fromkeys(("dimensions", "element"), "a subscript")
_OUTSIDE = {"macro": "a macro", "module": "a module", "import": "outside data", "include": "an included file"}
# Real files leave tags open, and use prefixes that they never declare. Neither loses anything.
_HARMLESS_FAULTS = {
    "ERR_TAG_NAME_MISMATCH",
    "ERR_TAG_NOT_FINISHED",
    "NS_ERR_UNDEFINED_NAMESPACE",
    "WAR_NS_URI_RELATIVE",
}


def read_xmile(content: bytes, file: str) -> Source:
    """Raises InputError for what cannot be read."""
    root = _document(content, file)
    for tag in _below(root, *_OUTSIDE):
        if tag.get("enabled", "").lower() != "false":
            name = tag.get("name") or tag.get("resource") or _name(tag)
            raise unsupported(_OUTSIDE[_name(tag)], "Write it into the one model.").of(file, name)
    models = list(_below(root, "model"))
    if len(models) != 1 or (variables := _child(models[0], "variables")) is None:
        raise InputError(file, "it does not hold one model with variables", "Save one model, without modules.")
    made_by = " ".join(tag.text or "" for tag in _below(root, "vendor", "product"))
    source = Source(file, is_vensim=False, is_from_vensim=bool(re.search("vensim|ventana", made_by, re.IGNORECASE)))
    _read_clock(
        source,
        next((tag for tag in (_child(models[0], "sim_specs"), _child(root, "sim_specs")) if tag is not None), None),
    )
    behaviours = [tag for tag in (_child(models[0], "behavior"), _child(root, "behavior")) if tag is not None]
    drained = Counter(key_of(tag.text or "") for tag in _below(variables, "outflow"))
    for tag in _below(variables, "stock", "flow", "aux", "gf"):
        name = tag.get("name", "")
        try:
            if _name(tag) != "gf":
                source.add(name, _variable(tag, source, behaviours, drained))
            elif tag.getparent() is variables:
                source.add(name, _table(tag))
        except RefusalError as refusal:
            raise refusal.of(file, name) from None
    return source


def _document(content: bytes, file: str) -> Tag:
    from lxml import etree

    if re.search(rb"<!(DOCTYPE|ENTITY)", content.replace(b"\0", b"")):
        raise InputError(file, "declares XML entities", "Remove the DOCTYPE.")
    parser = etree.XMLParser(
        recover=True, resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True
    )
    try:
        root = etree.fromstring(content.lstrip(), parser)
    except etree.XMLSyntaxError:
        root = None
    is_whole = re.search(rb"</(\w+:)?xmile\s*>\s*$", content[-200:].replace(b"\0", b""))
    faults = [fault for fault in parser.error_log if not is_whole or fault.type_name not in _HARMLESS_FAULTS]
    if root is None or faults or _name(root) != "xmile":
        place = f"{file}, line {faults[0].line}" if faults else file
        raise InputError(place, "it is not well-formed XMILE", "If it is cut off, copy or save it again.")
    if unclosed := [fault for fault in parser.error_log if fault.type_name == "ERR_TAG_NAME_MISMATCH"]:
        logger.warning(
            f"{file}, line {unclosed[0].line}: a tag is not closed. The variables after it are read all the same."
        )
    return root


def _name(tag: Tag) -> str:
    """Without its namespace or prefix."""
    return str(re.split(r"[}:]", tag.tag)[-1])


def _below(tag: Tag, *names: str) -> Iterator[Tag]:
    """At any depth, but not in a diagram, whose symbols have the tags of variables."""
    for child in tag:
        if _name(child) in names:
            yield child
        if _name(child) not in ("views", "style"):
            yield from _below(child, *names)


def _child(tag: Tag, name: str) -> Tag | None:
    return next((child for child in tag if _name(child) == name), None)


def _text(tag: Tag, name: str) -> str:
    return "" if (child := _child(tag, name)) is None else (child.text or "").strip()


def _read_clock(source: Source, specs: Tag | None) -> None:
    if specs is None:
        raise InputError(source.file, "it has no sim_specs", "Give it a start, a stop and a dt.")
    saved = next((value for key, value in specs.attrib.items() if key.endswith("save_interval")), "")
    texts = {START: _text(specs, "start"), STOP: _text(specs, "stop"), DT: _text(specs, "dt") or "1"}
    for role, text in (texts | ({SAVE_EVERY: saved} if saved else {})).items():
        try:
            source.clock[role] = parsed(text, source)
        except RefusalError as refusal:
            raise refusal.of(source.file, role.strip("<>")) from None
    if (dt := _child(specs, "dt")) is not None and dt.get("reciprocal", "").lower() == "true":
        source.clock[DT] = Call(operator("/"), (Number(1.0), source.clock[DT]))
    source.time_unit, method = specs.get("time_units", ""), specs.get("method", "euler").split(",")[0].strip()
    source.method = "" if method.lower() == "euler" else method


def _variable(tag: Tag, source: Source, behaviours: list[Tag], drained: Counter[str]) -> Variable:
    for child in (child for child in tag if _name(child) in _REFUSED):
        raise unsupported(_REFUSED[_name(child)], "Write it with plain stocks, flows and delays.")
    name, unit, is_never_negative = tag.get("name", ""), _text(tag, "units"), _is_never_negative(tag, behaviours)
    first_value = _text(tag, "init_eqn")
    if _name(tag) == "stock":
        if first_value and _text(tag, "eqn") not in ("", first_value):
            raise unsupported("a stock with both an eqn and an init_eqn", "Keep one initial value.")
        inflows, outflows = (
            tuple(key_of(c.text or "") for c in tag if _name(c) == end) for end in ("inflow", "outflow")
        )
        if is_never_negative and (shared := [key for key in outflows if drained[key] > 1]):
            raise unsupported(f"a non-negative stock whose outflow {shared[0]!r} drains another stock too")
        net: Expr = Number(0.0)
        for sign, flows in (("+", inflows), ("-", outflows)):
            for flow in flows:
                net = Call(operator(sign), (net, Ref(flow)))
        return Variable(
            name, net, parsed(first_value or _text(tag, "eqn"), source), unit, inflows, outflows, is_never_negative
        )
    expression = parsed(_text(tag, "eqn"), source)
    if (table := _child(tag, "gf")) is not None:
        expression = _table(table).at(expression) if len(table) else Call(key_of(table.get("name", "")), (expression,))
    if is_never_negative:
        expression = Call("max", (expression, Number(0.0)))
    if first_value:
        expression = Call(operator("active initial"), (expression, parsed(first_value, source)))
    return Variable(name, expression, unit=unit)


def _is_never_negative(tag: Tag, behaviours: list[Tag]) -> bool:
    """The nearest word counts: the variable's own, that for its kind, and that for all stocks and flows."""
    inherited = [place for own in behaviours for place in (_child(own, _name(tag)), own) if place is not None]
    places = [tag, *(inherited if _name(tag) != "aux" else ())]
    said = (_text(place, "non_negative") for place in places if _child(place, "non_negative") is not None)
    return next(said, "false").lower() != "false"


def _table(tag: Tag) -> Table:
    def numbers(texts: list[str]) -> tuple[float, ...]:
        try:
            if all(map(math.isfinite, values := tuple(map(float, texts)))):
                return values
        except ValueError:
            pass
        raise RefusalError("its table has a value that is no number")

    def points(name: str) -> tuple[float, ...]:
        separator = "," if (child := _child(tag, name)) is None else child.get("sep") or ","
        return numbers([text for text in _text(tag, name).split(separator) if text.strip()])

    xs, ys = points("xpts"), points("ypts")
    if not xs and (scale := _child(tag, "xscale")) is not None:
        low, high = numbers([scale.get("min", ""), scale.get("max", "")])
        xs = tuple(np.linspace(low, high, len(ys)).tolist())
    kind = tag.get("type", "discrete" if tag.get("discrete", "").lower() == "true" else "continuous").lower()
    if kind not in ("continuous", "extrapolate", "discrete"):
        raise unsupported(f"a table of the type {kind!r}")
    return Table(xs, ys, kind)
