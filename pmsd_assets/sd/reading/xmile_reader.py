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
_REFUSED = {
    "conveyor": "a conveyor",
    "queue": "a queue",
    "oven": "an oven",
    "leak": "a conveyor's leak",
    "overflow": "a queue's overflow",
    "multiplier": "a unit multiplier on a flow",
    "dimensions": "a subscript",
    "element": "a subscript",
}
# By its tag, what lies outside the one model.
_OUTSIDE = {"macro": "a macro", "module": "a module", "import": "outside data", "include": "an included file"}
# Real files leave tags open, and use prefixes that they never declare. Neither loses anything.
_HARMLESS_FAULTS = {
    "ERR_TAG_NAME_MISMATCH",
    "ERR_TAG_NOT_FINISHED",
    "NS_ERR_UNDEFINED_NAMESPACE",
    "WAR_NS_URI_RELATIVE",
}


def read_xmile(content: bytes, file: str) -> Source:
    """Read an XMILE file.

    Args:
        content: The file's bytes.
        file: Its name, for error messages.

    Raises:
        InputError: For what cannot be read.
    """
    root = _document(content, file)
    for tag in _below(root, *_OUTSIDE):
        if tag.get("enabled", "").lower() != "false":
            name = tag.get("name") or tag.get("resource") or _name(tag)
            raise unsupported(_OUTSIDE[_name(tag)], "Write it into the one model.").of(file, name)
    models = list(_below(root, "model"))
    variables = _child(models[0], "variables") if len(models) == 1 else None
    if variables is None:
        raise InputError(file, "it does not hold one model with variables", "Save one model, without modules.")
    made_by = " ".join(tag.text or "" for tag in _below(root, "vendor", "product"))
    is_from_vensim = bool(re.search("vensim|ventana", made_by, re.IGNORECASE))
    source = Source(file, is_vensim=False, is_from_vensim=is_from_vensim)
    # What the model says goes before what the file says.
    scopes = (models[0], root)
    _read_clock(source, next(_child_of_each(scopes, "sim_specs"), None))
    behaviours = list(_child_of_each(scopes, "behavior"))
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


def _child_of_each(tags: tuple[Tag, ...], name: str) -> Iterator[Tag]:
    for tag in tags:
        child = _child(tag, name)
        if child is not None:
            yield child


def _text(tag: Tag, name: str) -> str:
    """The text of a child; empty if there is none."""
    child = _child(tag, name)
    if child is None:
        return ""
    return (child.text or "").strip()


def _says_true(tag: Tag, attribute: str) -> bool:
    return bool(tag.get(attribute, "").lower() == "true")


def _read_clock(source: Source, specs: Tag | None) -> None:
    if specs is None:
        raise InputError(source.file, "it has no sim_specs", "Give it a start, a stop and a dt.")
    texts = {
        START: _text(specs, "start"),
        STOP: _text(specs, "stop"),
        DT: _text(specs, "dt") or "1",
    }
    # Each vendor has this attribute under a prefix of its own.
    save_intervals = [value for key, value in specs.attrib.items() if key.endswith("save_interval")]
    if save_intervals and save_intervals[0]:
        texts[SAVE_EVERY] = save_intervals[0]
    for role, text in texts.items():
        try:
            source.clock[role] = parsed(text, source)
        except RefusalError as refusal:
            raise refusal.of(source.file, role.strip("<>")) from None
    dt = _child(specs, "dt")
    if dt is not None and _says_true(dt, "reciprocal"):
        source.clock[DT] = Call(operator("/"), (Number(1.0), source.clock[DT]))
    source.time_unit = specs.get("time_units", "")
    method = specs.get("method", "euler").split(",")[0].strip()
    source.method = "" if method.lower() == "euler" else method


def _variable(tag: Tag, source: Source, behaviours: list[Tag], drained: Counter[str]) -> Variable:
    """`drained` counts, by a flow's key, the stocks that it is an outflow of."""
    for child in tag:
        if _name(child) in _REFUSED:
            raise unsupported(_REFUSED[_name(child)], "Write it with plain stocks, flows and delays.")
    is_never_negative = _is_never_negative(tag, behaviours)
    if _name(tag) == "stock":
        return _stock(tag, source, is_never_negative, drained)
    return _flow_or_auxiliary(tag, source, is_never_negative)


def _stock(tag: Tag, source: Source, is_never_negative: bool, drained: Counter[str]) -> Variable:
    first_value = _text(tag, "init_eqn")
    if first_value and _text(tag, "eqn") not in ("", first_value):
        raise unsupported("a stock with both an eqn and an init_eqn", "Keep one initial value.")
    inflows = _flow_keys(tag, "inflow")
    outflows = _flow_keys(tag, "outflow")
    shared = [key for key in outflows if drained[key] > 1]
    if is_never_negative and shared:
        raise unsupported(f"a non-negative stock whose outflow {shared[0]!r} drains another stock too")
    net: Expr = Number(0.0)
    for flow in inflows:
        net = Call(operator("+"), (net, Ref(flow)))
    for flow in outflows:
        net = Call(operator("-"), (net, Ref(flow)))
    initial = parsed(first_value or _text(tag, "eqn"), source)
    return Variable(tag.get("name", ""), net, initial, _text(tag, "units"), inflows, outflows, is_never_negative)


def _flow_keys(stock: Tag, direction: str) -> tuple[str, ...]:
    flows = [child for child in stock if _name(child) == direction]
    return tuple(key_of(flow.text or "") for flow in flows)


def _flow_or_auxiliary(tag: Tag, source: Source, is_never_negative: bool) -> Variable:
    expression = parsed(_text(tag, "eqn"), source)
    table = _child(tag, "gf")
    if table is not None and len(table):
        expression = _table(table).at(expression)
    elif table is not None:
        # An empty tag names a table that is defined elsewhere.
        expression = Call(key_of(table.get("name", "")), (expression,))
    if is_never_negative:
        expression = Call("max", (expression, Number(0.0)))
    if first_value := _text(tag, "init_eqn"):
        expression = Call(operator("active initial"), (expression, parsed(first_value, source)))
    return Variable(tag.get("name", ""), expression, unit=_text(tag, "units"))


def _is_never_negative(tag: Tag, behaviours: list[Tag]) -> bool:
    """The nearest word counts: the variable's own, that for its kind, and that for all stocks and flows."""
    places = [tag]
    if _name(tag) != "aux":
        for behaviour in behaviours:
            places += [_child(behaviour, _name(tag)), behaviour]
    for place in places:
        if place is not None and _child(place, "non_negative") is not None:
            return _text(place, "non_negative").lower() != "false"
    return False


def _numbers(texts: list[str]) -> tuple[float, ...]:
    refusal = RefusalError("its table has a value that is no number")
    try:
        values = tuple(map(float, texts))
    except ValueError:
        raise refusal from None
    if not all(map(math.isfinite, values)):
        raise refusal
    return values


def _points(table: Tag, axis: str) -> tuple[float, ...]:
    child = _child(table, axis)
    if child is None:
        return ()
    texts = _text(table, axis).split(child.get("sep") or ",")
    return _numbers([text for text in texts if text.strip()])


def _table(tag: Tag) -> Table:
    xs = _points(tag, "xpts")
    ys = _points(tag, "ypts")
    scale = _child(tag, "xscale")
    if not xs and scale is not None:
        low, high = _numbers([scale.get("min", ""), scale.get("max", "")])
        xs = tuple(np.linspace(low, high, len(ys)).tolist())
    usual_kind = "discrete" if _says_true(tag, "discrete") else "continuous"
    kind = tag.get("type", usual_kind).lower()
    if kind not in ("continuous", "extrapolate", "discrete"):
        raise unsupported(f"a table of the type {kind!r}")
    return Table(xs, ys, kind)
