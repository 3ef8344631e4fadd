"""The quoting of CSV as a pattern. It tells where rows end, and whether a file is broken, without reading its values.

A quote opens a value only at the start of a field, so the one in `24" monitor` is a plain letter.
Arrow matches the patterns, since it does so in one quick pass.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Stands in for a delimiter of several bytes, which a pattern's class of letters cannot hold.
_STAND_IN = b"\x1f"


def end_of_sound_rows(data: bytes, delimiter: bytes) -> int:
    """Where the first row begins whose quote does not close properly. Without such a row, the length of the data."""
    if b'"' not in data:
        return len(data)
    if len(delimiter) > 1:
        return end_of_sound_rows(data.replace(delimiter, _STAND_IN * len(delimiter)), _STAND_IN)
    rows = _rows_pattern(delimiter, before_quote=" *")
    rest = pc.replace_substring_regex(_as_one_value(data), rows, "")
    return len(data) - int(pc.binary_length(rest)[0].as_py())


def suits_arrow(data: bytes, delimiter: bytes) -> bool:
    """Whether Arrow reads these rows rightly. It notices no broken quoting, and no quote that follows a blank."""
    if len(delimiter) > 1:
        return False
    if b'"' not in data:
        return True
    only_rows = _rows_pattern(delimiter, before_quote="") + r"\z"
    return bool(pc.match_substring_regex(_as_one_value(data), only_rows)[0].as_py())


def _rows_pattern(delimiter: bytes, before_quote: str) -> str:
    """As many whole rows as stand at the start."""
    between_fields = rf"\x{delimiter.hex()}\r"
    ends = rf"{between_fields}\n"
    unquoted = rf' *(?:[^ "{ends}][^{ends}]*)?'
    quoted = r'"(?:[^"]|"")*" *'
    # As in `"Urgent" call`. After a line break, such a quote more likely opens a value of a later row.
    quoted_then_text = rf'"(?:[^"\r\n]|"")*"[^"{ends}][^{ends}]*'
    field = rf"(?:{before_quote}(?:{quoted}|{quoted_then_text})|{unquoted})"
    return rf"\A(?:{field}(?:[{between_fields}]{field})*(?:\n|\z))*"


def _as_one_value(data: bytes) -> pa.Array:
    """Without a copy."""
    bounds = pa.py_buffer(np.array([0, len(data)], "int64"))
    return pa.Array.from_buffers(pa.large_binary(), 1, [None, bounds, pa.py_buffer(data)])
