"""XES. Values stay text, so that they take the same path as those of a CSV."""

import re
from xml.parsers import expat

import pandas as pd

from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.encoding import to_utf8
from pmsd_assets.ingest.formats.flat_xes import read_flat_traces
from pmsd_assets.ingest.formats.table import table_of_rows

Attributes = dict[str, str]
# A code page in the XML declaration, which is looked for in the file's first bytes.
_DECLARED_CODE_PAGE = rb"\s*<\?xml[^>]*encoding=[\"']((?:iso|windows|cp)[-\d]+)"
_DECLARATION_BYTES = 200


def read_xes(name: str, data: bytes, encoding: str | None) -> pd.DataFrame:
    """One row per event; attributes of its trace have the prefix `case:`. Nested attributes are left out.

    Args:
        name: The file's name, for messages.
        data: Its bytes.
        encoding: The encoding that the study names; it overrides the file's declaration.

    Returns:
        A table as from `text_table`, with the columns sorted by name.

    Raises:
        InputError: The file is not well-formed, is no log, or declares a DOCTYPE.
    """
    declared = re.match(_DECLARED_CODE_PAGE, data[:_DECLARATION_BYTES], re.IGNORECASE)
    data = to_utf8(name, data, encoding or (declared[1].decode() if declared else None))
    first, stop = data.find(b"<trace"), data.rfind(b"</trace>") + len(b"</trace>")
    if 0 < first < stop and _encloses_traces(name, data[:first], data[stop:]):
        table = read_flat_traces(data, first, stop)
        if table is not None:
            return table
    return read_any_xes(name, data)


def read_any_xes(name: str, data: bytes) -> pd.DataFrame:
    """The general way, by an XML parser."""
    parser = expat.ParserCreate("utf-8")
    path: list[str] = []
    events: list[tuple[Attributes, Attributes, int]] = []
    trace: Attributes = {}

    def opened(tag: str, attributes: Attributes) -> None:
        nonlocal trace
        tag, parent = tag.rpartition(":")[2], path[-1] if path else None
        path.append(tag)
        if parent is None and tag != "log":
            raise InputError(name, f"is XML that begins with <{tag}>, not <log>", "Export the log as XES or CSV.")
        if tag == "trace":
            trace = {}
        elif tag == "event":
            events.append(({}, trace if parent == "trace" else {}, parser.CurrentLineNumber))
        elif parent in ("trace", "event") and "key" in attributes and "value" in attributes:
            owner, prefix = (trace, "case:") if parent == "trace" else (events[-1][0], "")
            owner[prefix + attributes["key"]] = attributes["value"]

    def refuse_doctype(*_: object) -> None:
        cause = "declares a DOCTYPE; entities are never expanded or fetched"
        raise InputError(f"{name}, line {parser.CurrentLineNumber}", cause, "Remove the declaration; XES needs none.")

    parser.StartElementHandler, parser.EndElementHandler = opened, lambda _: path.pop()
    parser.StartDoctypeDeclHandler = refuse_doctype
    blank_lines = data.count(b"\n", 0, max(data.find(b"<"), 0))
    try:
        parser.Parse(re.sub(rb"\A\s*(<\?xml[^>]*>)?", b"\n" * blank_lines, data, count=1), True)
    except expat.ExpatError as error:
        cause = f"is not well-formed XML ({expat.ErrorString(error.code)})"
        raise InputError(f"{name}, line {error.lineno}", cause, "If it is cut off, copy or export it again.") from None
    records = [of_event | of_trace for of_event, of_trace, _ in events]
    header = sorted({key for record in records for key in record})
    rows = [[record.get(key) for key in header] for record in records]
    return table_of_rows(header, rows, [line for _, _, line in events])


def _encloses_traces(name: str, head: bytes, tail: bytes) -> bool:
    """Whether an event put between the two would be the only one of a well-formed log."""
    try:
        return len(read_any_xes(name, head + b'<trace><event><id key="a" value="a"/></event></trace>' + tail)) == 1
    except InputError:
        return False
