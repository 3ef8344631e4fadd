"""JSON: an array of records, bare or inside a service's answer; several such pages; or JSON Lines."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from pmsd_assets.errors import InputError, listed, logger
from pmsd_assets.ingest.formats import jira, trello
from pmsd_assets.ingest.formats.cells import any_time
from pmsd_assets.ingest.formats.header import NAMES_OF_A_LOG
from pmsd_assets.ingest.formats.ocel import refuse_ocel_json
from pmsd_assets.ingest.formats.records import NUMBERS_AS_TEXT, flattened, read_json_lines, table_of_records
from pmsd_assets.ingest.formats.table import IsKnownName, NoTableError

Record = dict[str, Any]
# Lines and arrays are judged by this many of their first members.
_SAMPLE = 20
# The records are looked for below at most this many keys.
_DEEPEST_KEY = 8
# A record has at least an id and a time.
_NAMES_OF_A_RECORD = 2
# An array is a side note if it has at most this many records, and another has this many times more.
_SIDE_NOTE_RECORDS = 3
_SIDE_NOTE_RATIO = 10
_PAGING_KEY = re.compile(
    r"(?i)(^|\.)(start_?at|max_?results|total_?(count|size|pages)|(next|per)_?page(_?token)?|page_?(size|info)"
    r"|has_?more|end_of_stream|next_?(link|cursor)|timed_out)($|\.)"
)
# The keys under which services put their records.
_USUAL_KEY = re.compile(r"(?i)(^|\.)(data|results?|records|rows|value|issues|tickets|hits|nodes|edges)$")
_NEXT_BRACE = re.compile(r'(?:[^"{}]++|"(?:[^"\\]++|\\.)*+")*+([{}])')
_BETWEEN_DOCUMENTS = re.compile(r"[\s,\x1e\ufeff]*")


def read_json(name: str, data: bytes, key: str | None, is_known: IsKnownName, as_history: bool) -> pd.DataFrame:
    """Read the records of a JSON file. A nested key becomes the column `outer.inner`.

    Args:
        name: The file's name, for messages.
        data: Its text in UTF-8.
        key: Where the records are, such as `d.results`, if several arrays could be the log.
        is_known: Whether a key is an expected column name.
        as_history: Whether Jira's changelogs and Trello's boards become a row per change of status.

    Returns:
        A table as from `text_table`. Where records share lines, they are numbered from 1 in place of lines.

    Raises:
        InputError: The JSON is broken, is OCEL, or holds no array of records or several.
    """
    try:
        if _is_json_lines(name, data, is_known):
            table = read_json_lines(data)
        else:
            table = _read_documents(name, data.decode(), key, is_known, as_history)
        if as_history and jira.has_changelogs(table):
            return jira.history_of_issues(name, table)
        return table
    except RecursionError:
        raise InputError(name, "is JSON that is nested too deeply", "Export it as a flat list of records.") from None


def _read_documents(name: str, text: str, key: str | None, is_known: IsKnownName, as_history: bool) -> pd.DataFrame:
    documents, objects = _documents(name, text)
    members = list(_members(documents))
    if as_history and key is None and members and all(map(trello.is_board, members)):
        return trello.history_of_boards(members, partial(_lines, text, objects))
    if as_history and key is None and all(map(jira.is_issue_with_changelog, members)):
        records = members
    else:
        records = _records(name, documents, key, is_known)
    lines = _lines(text, objects, records)
    return table_of_records([flattened(_unwrapped(record)) for record in records], lines)


def _is_json_lines(name: str, data: bytes, is_known: IsKnownName) -> bool:
    lines = list(islice(filter(bytes.strip, io.BytesIO(data)), _SAMPLE))
    is_named_so = bool(re.search(r"(?i)\.(jsonl|ndjson)", name))
    if not lines or not lines[0].lstrip().startswith((b"{", b"[")):
        return True
    if not is_named_so and (len(lines) == 1 or lines[0].lstrip().startswith(b"[")):
        # A carriage return alone also ends a line.
        return bool(re.match(rb"\s*\{[^\r\n]*\}\r\{", data))
    objects = []
    for line in lines:
        with suppress(ValueError, RecursionError):
            if isinstance(value := json.loads(line.splitlines()[0], **NUMBERS_AS_TEXT), dict):
                objects.append(value)
    return 2 * len(objects) >= len(lines) and not _are_pages(objects, is_known)


def _documents(name: str, text: str) -> tuple[list[Any], list[Record]]:
    """The values that follow one another in the text; and all objects, in the order in which they close."""
    objects: list[Record] = []

    def noted(record: Record) -> Record:
        objects.append(record)
        return record

    decoder = json.JSONDecoder(object_hook=noted, strict=False, **NUMBERS_AS_TEXT)
    documents = []
    position = 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        try:
            document, position = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            cause = f"is not valid JSON ({error.msg.removesuffix(' at')} at column {error.colno})"
            remedy = "If it is cut off, copy or export it again."
            raise InputError(f"{name}, line {error.lineno}", cause, remedy) from None
        refuse_ocel_json(name, document)
        documents.append(document)
    return documents, objects


def _records(name: str, documents: list[Any], key: str | None, is_known: IsKnownName) -> list[Record]:
    members = [member for member in _members(documents) if member is not None]
    if not all(isinstance(member, dict) for member in members):
        raise NoTableError(name, "is JSON whose array holds other values than objects", "Export one object per row.")
    is_one_object = len(documents) == 1 and isinstance(documents[0], dict)
    if not is_one_object and not _are_pages(members[:_SAMPLE], is_known):
        return members
    arrays: dict[str, list[Record]] = {}
    for page in members:
        for path, records in _arrays(page):
            arrays.setdefault(path, []).extend(records)
    filled = {path: records for path, records in arrays.items() if records}
    if key in filled:
        return filled[key]
    is_one_row = is_one_object and _has_times(members) and _known_names(members, is_known) >= NAMES_OF_A_LOG
    if is_one_row and not any(map(_has_times, filled.values())):
        return members
    if not arrays:
        raise NoTableError(name, "is JSON without an array of records", "Export a list with one object per row.")
    if not filled:
        return []
    path = _array_of_the_log(name, filled, is_known)
    if len(filled) > 1:
        logger.info(f"{name}: read the records under {path!r}, and left aside {listed(sorted(set(filled) - {path}))}.")
    return filled[path]


def _members(values: list[Any]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, list):
            yield from _members(value)
        else:
            yield value


def _arrays(page: Record, prefix: str = "", depth: int = 1) -> Iterator[tuple[str, list[Record]]]:
    """Each array of objects with the keys that lead to it, as in `hits.hits`."""
    for key, value in page.items():
        if isinstance(value, dict) and depth < _DEEPEST_KEY:
            yield from _arrays(value, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list) and all(member is None or isinstance(member, dict) for member in value):
            yield prefix + key, [member for member in value if member is not None]


def _are_pages(objects: list[Record], is_known: IsKnownName) -> bool:
    """Whether the objects are answers that hold records, and not records that hold lists such as comments."""
    paths = {path for page in objects for path, records in _arrays(page) if _has_times(records)}
    if not paths:
        return False
    if not _has_times(objects):
        return True
    has_paging = any(_PAGING_KEY.search(key) and "." not in key for key in objects[0])
    has_usual_key = any(_USUAL_KEY.search(path) for path in paths)
    known = _known_names(objects, is_known)
    return (has_paging and known < NAMES_OF_A_LOG) or (has_usual_key and known < _NAMES_OF_A_RECORD)


def _array_of_the_log(name: str, arrays: dict[str, list[Record]], is_known: IsKnownName) -> str:
    timed = [path for path, records in arrays.items() if _has_times(records)] or list(arrays)
    known = {path: _known_names(arrays[path], is_known) for path in timed}
    longest = max(timed, key=lambda path: len(arrays[path]))

    def is_side_note(path: str) -> bool:
        is_small = len(arrays[path]) <= min(_SIDE_NOTE_RECORDS, len(arrays[longest]) / _SIDE_NOTE_RATIO)
        lacks_names = known[path] < _NAMES_OF_A_RECORD <= known[longest]
        return lacks_names or (is_small and known[path] < known[longest])

    rivals = [path for path in timed if not is_side_note(path)]
    if len(rivals) > 1:
        remedy = "Name one in log.sheet, or export it alone."
        raise InputError(name, f"the arrays {listed(rivals)} could each be the log", remedy)
    return rivals[0]


def _fields(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, value


def _has_times(records: list[Record]) -> bool:
    """Whether one of the first records has a time outside its arrays. A count of records is none."""
    fields = (field for record in records[:_SAMPLE] for field in _fields(record))
    return any_time(value for key, value in fields if not re.search(r"(?i)total|count$|start_?at$|offset", key))


def _known_names(records: list[Record], is_known: IsKnownName) -> int:
    keys = {key for record in records[:_SAMPLE] for key, _ in _fields(record)}
    known = set()
    for key in keys:
        innermost = key.rpartition(".")[2]
        if is_known(key) or is_known(innermost):
            known.add(innermost)
    return len(known)


def _unwrapped(record: Record) -> Record:
    """The record inside an edge of GraphQL or a hit of Elasticsearch."""
    if isinstance(record.get("node"), dict) and record.keys() <= {"node", "cursor", "__typename"}:
        return record["node"]
    if isinstance(source := record.get("_source"), dict):
        return source if "id" in source or "_id" not in record else source | {"_id": record["_id"]}
    return record


def _lines(text: str, objects: list[Record], records: list[Record]) -> list[int]:
    """The line on which each record opens; or their numbers, if that would not tell them apart."""
    numbers = list(range(1, len(records) + 1))
    if text.count("\n") + 1 < len(records):
        return numbers
    line_of: dict[int, int] = {}
    open_lines: list[int] = []
    closing = iter(objects)
    line = 1
    position = 0
    while brace := _NEXT_BRACE.match(text, position):
        line += text.count("\n", position, brace.end())
        position = brace.end()
        if brace[1] == "{":
            open_lines.append(line)
        else:
            line_of[id(next(closing))] = open_lines.pop()
    lines = [line_of[id(record)] for record in records]
    return lines if len(set(lines)) == len(lines) else numbers
