"""A fast path for XES as nearly every tool writes it: bare traces and events with flat attributes.

It works on the positions of all brackets and quotes at once. Anything else is left to the XML parser.
"""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pmsd_assets.ingest.formats.table import check_width, text_table
from pmsd_assets.ingest.formats.traces import with_origins

# The file is searched in pieces of this size, so that no mask is as large as the file.
_CHUNK_BYTES = 2**20
# Of the tags string, date, int, id, float and boolean.
_ATTRIBUTE_INITIALS = list(b"sdifb")
# As in <string key="..." value="..."/>.
_QUOTES_PER_ATTRIBUTE = 4
_BEFORE_KEY = b" key="
_BEFORE_VALUE = b'" value='
# Cut at every quote and just after it, an attribute is eight pieces, with its key and its value at these places.
_PIECES_PER_ATTRIBUTE = 2 * _QUOTES_PER_ATTRIBUTE
_KEY_PIECE = 1
_VALUE_PIECE = 5


def read_flat_traces(data: bytes, first: int, stop: int) -> pd.DataFrame | None:
    """Read the events of an XES file without parsing its XML.

    Args:
        data: The whole file in UTF-8.
        first: The byte at which the first `<trace` begins.
        stop: The byte after the last `</trace>`.

    Returns:
        The table that `read_any_xes` would give, or None if the traces are not flat.
    """
    raw = np.frombuffer(data, np.uint8)
    tags = _positions(raw, ord("<"), first, stop)
    quotes = _positions(raw, ord('"'), first, stop)
    is_attribute = np.isin(raw[tags + 1], _ATTRIBUTE_INITIALS)
    # The frames are the tags that open or close a trace or an event.
    frames = tags[~is_attribute]
    trace = _spells(raw, frames, b"<trace>")
    trace_end = _spells(raw, frames, b"</trace>")
    event = _spells(raw, frames, b"<event>")
    event_end = _spells(raw, frames, b"</event>")
    in_trace = np.cumsum(trace.astype(int) - trace_end)
    in_event = np.cumsum(event.astype(int) - event_end)
    nested = (trace | trace_end | event | event_end) & (in_event >= 0) & (in_event <= in_trace) & (in_trace <= 1)
    if not nested.all() or in_trace[-1] or not _attributes_are_flat(raw, tags, is_attribute, quotes):
        return None
    try:
        keys, values = _keys_and_values(data, quotes)
    except ElementTree.ParseError:
        return None

    # Each attribute belongs to whatever is open after the last frame before it.
    frame = np.cumsum(~is_attribute)[is_attribute] - 1
    event_number = np.cumsum(event) - 1
    trace_number = np.cumsum(trace) - 1
    of_event = in_event[frame] == 1
    of_trace = ~of_event & (in_trace[frame] == 1)
    columns: dict[str, pa.Array] = {}
    coded = keys.dictionary_encode()
    check_width(len(coded.dictionary))
    codes = coded.indices.to_numpy()
    for prefix, in_scope, owner in (("", of_event, event_number), ("case:", of_trace, trace_number)):
        for code in np.flatnonzero(np.bincount(codes[in_scope])):
            with_key = np.flatnonzero(in_scope & (codes == code))
            attribute_of_owner = np.full(owner[-1] + 1, -1)
            attribute_of_owner[owner[frame[with_key]]] = with_key
            source = attribute_of_owner[owner[event]]
            if (source >= 0).any():
                name = prefix + coded.dictionary[code].as_py()
                column = values.take(pa.array(source, mask=source < 0))
                # An event may have an attribute `case:...` of its own, for which its trace's stands in.
                columns[name] = pc.if_else(source >= 0, column, columns[name]) if name in columns else column
    lines = np.searchsorted(_positions(raw, ord("\n"), 0, stop), frames[event]) + 1
    header = sorted(columns)
    table = text_table(header, [columns[name] for name in header], np.arange(len(lines)))
    return with_origins(table, lines, trace_number[event] + 1)


def _spells(raw: np.ndarray, positions: np.ndarray, text: bytes) -> np.ndarray:
    """Whether `text` stands at each position."""
    matches = np.ones(len(positions), dtype=bool)
    for offset, letter in enumerate(text):
        matches &= raw.take(positions + offset, mode="clip") == letter
    return matches


def _attributes_are_flat(raw: np.ndarray, tags: np.ndarray, is_attribute: np.ndarray, quotes: np.ndarray) -> bool:
    """Whether there are attributes, and each is an empty element with only a key and a value."""
    attributes = tags[is_attribute]
    if not len(attributes) or len(quotes) != _QUOTES_PER_ATTRIBUTE * len(attributes):
        return False
    key_opens, key_closes, value_opens, value_closes = quotes.reshape(-1, _QUOTES_PER_ATTRIBUTE).T
    next_tags = tags[np.flatnonzero(is_attribute) + 1]
    is_flat = (attributes < key_opens) & (value_closes < next_tags)
    is_flat &= _spells(raw, key_opens - len(_BEFORE_KEY), _BEFORE_KEY)
    is_flat &= _spells(raw, key_closes, _BEFORE_VALUE + b'"')
    is_flat &= value_opens == key_closes + len(_BEFORE_VALUE)
    has_space = raw[value_closes + 1] == ord(" ")
    is_flat &= _spells(raw, value_closes + 1 + has_space, b"/>")
    return bool(is_flat.all())


def _keys_and_values(data: bytes, quotes: np.ndarray) -> tuple[pa.Array, pa.Array]:
    cuts = np.column_stack([quotes, quotes + 1]).ravel()
    # The file's own bytes serve as an array of texts, without a copy. It has no buffer for nulls.
    buffers = [None, pa.py_buffer(cuts), pa.py_buffer(data)]
    pieces = pa.Array.from_buffers(pa.large_string(), len(cuts) - 1, buffers)
    keys = pieces.take(np.arange(_KEY_PIECE, len(pieces), _PIECES_PER_ATTRIBUTE))
    values = pieces.take(np.arange(_VALUE_PIECE, len(pieces), _PIECES_PER_ATTRIBUTE))
    return _unescaped(keys), _unescaped(values)


def _positions(raw: np.ndarray, mark: int, first: int, stop: int) -> np.ndarray:
    """Where the byte `mark` stands, from `first` to before `stop`."""
    found = []
    for at in range(first, stop, _CHUNK_BYTES):
        chunk = raw[at : min(at + _CHUNK_BYTES, stop)]
        found.append(at + np.flatnonzero(chunk == mark))
    return np.concatenate(found)


def _unescaped(text: pa.Array) -> pa.Array:
    """As an XML parser would give it. Few values hold an entity or a line break, so it sees only those."""
    coded = text.dictionary_encode()
    special = pc.match_substring_regex(coded.dictionary, r"[&\x00-\x1f]|^$")
    if not pc.any(special).as_py():
        return text
    marked = coded.dictionary.filter(special).to_pylist()
    plain = [ElementTree.fromstring(f'<a b="{value}"/>').get("b") or None for value in marked]
    return pc.replace_with_mask(coded.dictionary, special, pa.array(plain, text.type)).take(coded.indices)
