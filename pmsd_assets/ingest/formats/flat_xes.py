"""A fast path for XES as nearly every tool writes it: bare traces and events with flat attributes.

It works on the positions of all brackets and quotes at once. Anything else is left to the XML parser.
"""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pmsd_assets.ingest.formats.table import text_table

_CHUNK_BYTES = 2**20
_ATTRIBUTE_INITIALS = list(b"sdifb")


def read_flat_traces(data: bytes, first: int, stop: int) -> pd.DataFrame | None:
    """The events between the first `<trace` and the end of the last `</trace>`; None if they are not flat."""
    raw = np.frombuffer(data, np.uint8)

    def spells(positions: np.ndarray, text: bytes) -> np.ndarray:
        found = np.ones(len(positions), dtype=bool)
        for offset, letter in enumerate(text):
            found &= raw.take(positions + offset, mode="clip") == letter
        return found

    tags, quotes = (_positions(raw, mark, first, stop) for mark in b'<"')
    is_attribute = np.isin(raw[tags + 1], _ATTRIBUTE_INITIALS)
    frames, attributes = tags[~is_attribute], tags[is_attribute]
    trace, trace_end, event, event_end = (spells(frames, t) for t in (b"<trace>", b"</trace>", b"<event>", b"</event>"))
    in_trace, in_event = np.cumsum(1 * trace - trace_end), np.cumsum(1 * event - event_end)
    nested = (trace | trace_end | event | event_end) & (in_event >= 0) & (in_event <= in_trace) & (in_trace <= 1)
    if not nested.all() or in_trace[-1] or len(quotes) != 4 * len(attributes) or not len(attributes):
        return None
    key_opens, key_closes, value_opens, value_closes = quotes.reshape(-1, 4).T
    is_flat = (attributes < key_opens) & (value_closes < tags[np.flatnonzero(is_attribute) + 1])
    is_flat &= spells(key_opens - 5, b" key=") & spells(key_closes, b'" value="') & (value_opens == key_closes + 8)
    is_flat &= spells(value_closes + 1 + (raw[value_closes + 1] == ord(" ")), b"/>")
    if not is_flat.all():
        return None

    # Cut at every quote and just after it: keys and values are then every eighth piece.
    cuts = np.column_stack([quotes, quotes + 1]).ravel()
    pieces = pa.Array.from_buffers(pa.large_string(), len(cuts) - 1, [None, pa.py_buffer(cuts), pa.py_buffer(data)])
    try:
        keys, values = (_unescaped(pieces.take(np.arange(start, len(pieces), 8))) for start in (1, 5))
    except ElementTree.ParseError:
        return None
    frame = np.cumsum(~is_attribute)[is_attribute] - 1
    event_number, trace_number = np.cumsum(event) - 1, np.cumsum(trace) - 1
    of_event = in_event[frame] == 1
    of_trace = ~of_event & (in_trace[frame] == 1)
    columns, coded = {}, keys.dictionary_encode()
    codes = coded.indices.to_numpy()
    for prefix, owned, number in (("", of_event, event_number), ("case:", of_trace, trace_number)):
        for code in np.flatnonzero(np.bincount(codes[owned])):
            own = np.flatnonzero(owned & (codes == code))
            source = np.full(number[-1] + 1, -1)
            source[number[frame[own]]] = own
            source = source[number[event]]
            if (source >= 0).any():
                columns[prefix + coded.dictionary[code].as_py()] = values.take(pa.array(source, mask=source < 0))
    lines = np.searchsorted(_positions(raw, ord("\n"), 0, stop), frames[event]) + 1
    return text_table(sorted(columns), [columns[name] for name in sorted(columns)], lines)


def _positions(raw: np.ndarray, mark: int, first: int, stop: int) -> np.ndarray:
    starts = range(first, stop, _CHUNK_BYTES)
    return np.concatenate([np.flatnonzero(raw[at : min(at + _CHUNK_BYTES, stop)] == mark) + at for at in starts])


def _unescaped(text: pa.Array) -> pa.Array:
    """As an XML parser would give it. Few values hold an entity or a line break, so it sees only those."""
    coded = text.dictionary_encode()
    special = pc.match_substring_regex(coded.dictionary, r"[&\x00-\x1f]|^$")
    if not pc.any(special).as_py():
        return text
    marked = coded.dictionary.filter(special).to_pylist()
    plain = [ElementTree.fromstring(f'<a b="{value}"/>').get("b") or None for value in marked]
    return pc.replace_with_mask(coded.dictionary, special, pa.array(plain, text.type)).take(coded.indices)
