"""XES. Values stay text, so that they take the same path as those of a CSV."""

import numpy as np
import pandas as pd

from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.encoding import declared_encoding, to_utf8
from pmsd_assets.ingest.formats.flat_xes import read_flat_traces
from pmsd_assets.ingest.formats.ocel import XML_SECTIONS, refuse_ocel_xml
from pmsd_assets.ingest.formats.table import check_width, table_of_rows
from pmsd_assets.ingest.formats.traces import with_distinct_cases, with_origins
from pmsd_assets.ingest.formats.xml_parser import new_parser, parse

Attributes = dict[str, str]


def read_xes(name: str, data: bytes, encoding: str | None) -> pd.DataFrame:
    """One row per event; attributes of its trace have the prefix `case:`. Nested attributes are left out.

    Args:
        name: The file's name, for messages.
        data: Its bytes.
        encoding: The encoding that the study names; it overrides the file's declaration.

    Returns:
        A table as from `text_table`, with the columns sorted by name. No two traces share a `case:concept:name`.

    Raises:
        InputError: The file is not well-formed, is no log, is OCEL, or declares a DOCTYPE.
    """
    data = to_utf8(name, data, encoding or declared_encoding(data))
    first = data.find(b"<trace")
    stop = data.rfind(b"</trace>") + len(b"</trace>")
    table = None
    if 0 < first < stop and _encloses_traces(name, data[:first], data[stop:]):
        table = read_flat_traces(data, first, stop)
    return with_distinct_cases(name, read_any_xes(name, data) if table is None else table)


def read_any_xes(name: str, data: bytes) -> pd.DataFrame:
    """The general way, by an XML parser. The table has the column `TRACE`, and the traces' names as they are."""
    parser = new_parser(name)
    path: list[str] = []
    events: list[tuple[Attributes, Attributes]] = []
    lines: list[int] = []
    trace_of_event: list[int] = []
    trace: Attributes = {}
    traces = 0

    def opened(tag: str, attributes: Attributes) -> None:
        nonlocal trace, traces
        tag = tag.rpartition(":")[2]
        parent = path[-1] if path else None
        path.append(tag)
        if parent is None and tag != "log":
            raise InputError(name, f"is XML that begins with <{tag}>, not <log>", "Export the log as XES or CSV.")
        if tag == "trace":
            trace = {}
            traces = traces + 1
        elif parent == "log" and tag in XML_SECTIONS and not traces and b"<object" in data:
            refuse_ocel_xml(name, data)
        elif tag == "event":
            events.append(({}, trace if parent == "trace" else {}))
            lines.append(parser.CurrentLineNumber)
            trace_of_event.append(traces if parent == "trace" else 0)
        elif parent in ("trace", "event") and "key" in attributes and "value" in attributes:
            owner, prefix = (trace, "case:") if parent == "trace" else (events[-1][0], "")
            owner[prefix + attributes["key"]] = attributes["value"]

    parser.StartElementHandler = opened
    parser.EndElementHandler = lambda _: path.pop()
    parse(name, parser, data)
    records = [of_event | of_trace for of_event, of_trace in events]
    header = sorted({key for record in records for key in record})
    check_width(len(header))
    rows = [[record.get(key) for key in header] for record in records]
    return with_origins(table_of_rows(header, rows, range(len(rows))), np.array(lines), np.array(trace_of_event))


def _encloses_traces(name: str, head: bytes, tail: bytes) -> bool:
    """Whether an event put between the two would be the only one of a well-formed log."""
    try:
        return len(read_any_xes(name, head + b'<trace><event><id key="a" value="a"/></event></trace>' + tail)) == 1
    except InputError:
        return False
