"""Object-centric event logs (OCEL). They have no cases, so they are recognised only to say how to flatten them."""

import re
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import Any, NoReturn

from pmsd_assets.errors import InputError, listed

# The children of <log> in OCEL, where XES has traces.
XML_SECTIONS = ("object-types", "event-types", "objects", "events")
# The two bytes of SQLite's header that name its journal. One in WAL mode cannot be opened from memory.
_JOURNAL_BYTES = slice(18, 20)
_PLAIN_JOURNAL = b"\1\1"


def refuse_ocel_json(name: str, document: Any) -> None:
    """Raise if the parsed JSON of the file `name` is OCEL."""
    if not isinstance(document, dict):
        return
    if "ocel:events" in document:
        _refuse(name, "read_ocel_json", _fields(document.get("ocel:objects"), "ocel:type"))
    if {"objectTypes", "events"} <= document.keys():
        _refuse(name, "read_ocel2_json", _fields(document["objectTypes"], "name"))


def refuse_ocel_xml(name: str, data: bytes) -> NoReturn:
    """For a file that has one of the `XML_SECTIONS`."""
    if b"<object-types" in data:
        reader = "read_ocel2_xml"
        types = re.findall(rb'<object-type\s+name="([^"]*)"', data)
    else:
        reader = "read_ocel_xml"
        types = re.findall(rb'key="(?:ocel:)?(?:object-)?type"\s+value="([^"_][^"]*)"', data)
    _refuse(name, reader, (kind.decode() for kind in types))


def refuse_ocel_columns(name: str, columns: Iterable[str]) -> None:
    """Raise if these are the columns of OCEL as a table. A flattened one has a case column."""
    columns = list(columns)
    if any(re.match(r"(?i)case(\b|_|id)", column) for column in columns):
        return
    types = [column.removeprefix("ocel:type:") for column in columns if column.startswith("ocel:type:")]
    if types or {"ocel:activity", "ocel:omap"} & set(columns):
        _refuse(name, "read_ocel_csv", types)
    types = [column.removeprefix("ot:") for column in columns if column.startswith("ot:")]
    if types and {"id", "activity", "timestamp"} <= set(columns):
        _refuse(name, "read_ocel2_csv", types)


def refuse_database(name: str, data: bytes) -> NoReturn:
    """For any SQLite file, OCEL or not."""
    import sqlite3

    image = bytearray(data)
    image[_JOURNAL_BYTES] = _PLAIN_JOURNAL
    with closing(sqlite3.connect(":memory:")) as database, suppress(sqlite3.Error):
        database.deserialize(image)
        tables = {table.lower() for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        for reader, needed, query in (
            ("read_ocel2_sqlite", {"event_object", "object_map_type"}, "SELECT ocel_type FROM object_map_type"),
            ("read_ocel_sqlite", {"events", "objects", "relations"}, "SELECT DISTINCT [ocel:type] FROM objects"),
        ):
            if needed <= tables:
                _refuse(name, reader, [str(kind) for (kind,) in database.execute(query)])
    raise InputError(name, "is an SQLite database", "Export the table of events as CSV or Parquet.")


def _fields(objects: Any, key: str) -> list[str]:
    if isinstance(objects, dict):
        objects = list(objects.values())
    if not isinstance(objects, list):
        return []
    return [str(member[key]) for member in objects if isinstance(member, dict) and key in member]


def _refuse(name: str, reader: str, object_types: Iterable[str]) -> NoReturn:
    types = list(dict.fromkeys(object_types))
    cause = "is an object-centric event log (OCEL), whose events belong to objects and not to one case"
    choice = f" ({listed(types)})" if types else ""
    call = f"pm4py.ocel_flattening(pm4py.{reader}({name!r}), {types[0] if types else 'TYPE'!r})"
    remedy = f"Choose the object type that is your case{choice} and flatten the log: {call}.to_csv('flat.csv')."
    raise InputError(name, cause, remedy)
