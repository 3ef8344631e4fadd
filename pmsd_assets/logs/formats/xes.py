"""XES, parsed by rustxes."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pmsd_assets.errors import InputError
from pmsd_assets.logs.formats.encoding import to_utf8
from pmsd_assets.logs.formats.table import text_table

_HEAD_BYTES = 2**20
_TYPED_TAG = re.compile(rb"<(/?)(?:date|int|float|boolean|id)(?=[\s>])")


def read_xes(name: str, data: bytes, encoding: str | None) -> pd.DataFrame:
    """One row per event; attributes of its trace have the prefix `case:`."""
    import rustxes

    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']((?:iso|windows|cp)[-\d]+)", data[:200], re.IGNORECASE)
    data = to_utf8(name, data, encoding or (declared[1].decode() if declared else None))
    _refuse_malformed(name, data)
    with tempfile.TemporaryDirectory() as folder:
        # As text, values take the same path as those of a CSV. rustxes itself would read a time
        # without offset as UTC and drop a value that does not fit its tag.
        copy = Path(folder) / "log.xes"
        copy.write_bytes(_TYPED_TAG.sub(lambda tag: b"</string" if tag[1] else b"<string", data))
        try:
            table = rustxes.import_xes(str(copy), print_debug=False)[0].to_arrow()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a Rust panic is no Exception
            raise InputError(name, f"is not readable XES ({error})", "Export it again.") from None
    lines = _event_lines(data)
    if len(lines) != table.num_rows:
        cause = f"holds {len(lines)} events, of which {table.num_rows} can be read"
        raise InputError(name, cause, "Check that it is well-formed XML with every event inside a trace.")
    names = sorted(table.column_names)
    return text_table(names, [table[column] for column in names], lines)


def _refuse_malformed(name: str, data: bytes) -> None:
    if b"<!ENTITY" in data or b"<!DOCTYPE" in data:
        cause = "declares a DOCTYPE or entities, which are never expanded or fetched"
        raise InputError(name, cause, "Remove the declaration; XES needs none.")
    if b"<log" not in data[:_HEAD_BYTES]:
        raise InputError(name, "is XML, but has no <log> element", "Export the log as XES or CSV.")
    if b"</log>" not in data[-_HEAD_BYTES:] and b"<trace" in data:
        raise InputError(name, "ends before </log>, so it is cut off", "Copy or export it again.")


def _event_lines(data: bytes) -> np.ndarray:
    tags = re.finditer(rb"<(?:(event)[\s>/]|!--.*?-->)", data, re.DOTALL)
    offsets = np.fromiter((tag.start() for tag in tags if tag[1]), dtype=np.int64)
    return np.searchsorted(np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")), offsets) + 1
