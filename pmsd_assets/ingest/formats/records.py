"""Sources whose values have types: Parquet, Arrow, ORC, JSON Lines and frames in memory."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.table import check_width, table_of_rows, text_table

# A JSON object as `flattened` gives it.
Fields = dict[str, str | None]
ARROW_STREAM_MARK = b"\xff\xff\xff\xff"
# This much of a line that is no JSON object is kept in the raw log.
_KEPT_CHARACTERS = 200
# Options of the JSON decoder that keep a number as the file spells it.
NUMBERS_AS_TEXT: dict[str, Any] = {"parse_float": str, "parse_int": str, "parse_constant": lambda _: None}


def read_parquet(name: str, data: bytes) -> pd.DataFrame:
    """The bytes of the Parquet file `name` as a `text_table`. Rows are numbered from 1 in place of lines."""
    import pyarrow.parquet

    with _readable(name, "Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_width(len(file.schema_arrow))
        table = file.read()
    return arrow_as_text(table)


def read_arrow(name: str, data: bytes) -> pd.DataFrame:
    """As `read_parquet`, for Feather and for Arrow's files and streams."""
    import pyarrow.feather

    with _readable(name, "Arrow"):
        if data.startswith(ARROW_STREAM_MARK):
            table = pa.ipc.open_stream(data).read_all()
        else:
            table = pyarrow.feather.read_table(pa.BufferReader(data))
        check_width(table.num_columns)
        # Arrow takes the file's offsets on trust.
        table.validate(full=True)
    return arrow_as_text(table)


def read_orc(name: str, data: bytes) -> pd.DataFrame:
    """As `read_parquet`, for ORC."""
    import pyarrow.orc

    with _readable(name, "ORC"):
        file = pyarrow.orc.ORCFile(pa.BufferReader(data))
        check_width(len(file.schema))
        table = file.read()
    return arrow_as_text(table)


@contextmanager
def _readable(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(name, f"is not a readable {kind} file ({error})", "Export it again.") from None


def arrow_as_text(table: pa.Table, rows_before: int = 0) -> pd.DataFrame:
    lines = rows_before + np.arange(table.num_rows) + 1
    return text_table(table.column_names, list(map(column_as_text, table.columns)), lines)


def read_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A pandas frame as a `text_table`. Rows are numbered from 1 in place of lines."""
    check_width(len(frame.columns))
    return arrow_as_text(table_of_frame(frame))


def table_of_frame(frame: pd.DataFrame) -> pa.Table:
    columns = []
    for _, values in frame.items():
        try:
            # Arrow would give Python datetimes of several zones the zone of the first.
            array = pa.array(values.astype("str") if values.dtype == object else values, from_pandas=True)
        except pa.ArrowException:
            array = pa.array(values.astype("str"), from_pandas=True)
        columns.append(array)
    return pa.Table.from_arrays(columns, list(map(str, frame.columns)))


def read_json_lines(data: bytes) -> pd.DataFrame:
    """UTF-8 text with one object per line as a `text_table`. A nested key becomes `outer.inner`."""
    records: list[Fields] = []
    lines = []
    problems: list[str | None] = []
    for number, line in enumerate(data.splitlines(), start=1):
        if not line.strip():
            continue
        try:
            record = json.loads(line, **NUMBERS_AS_TEXT)
        except (ValueError, RecursionError):
            record = None
        readable = isinstance(record, dict)
        records.append(flattened(record) if readable else {"unreadable text": line.decode()[:_KEPT_CHARACTERS]})
        problems.append(None if readable else "is not a JSON object")
        lines.append(number)
    return table_of_records(records, lines, problems)


def table_of_records(records: list[Fields], lines: list[int], problems: list[str | None] | None = None) -> pd.DataFrame:
    """As `text_table`, with a column for every key that any record has."""
    header = list(dict.fromkeys(key for record in records for key in record))
    check_width(len(header))
    return table_of_rows(header, [[record.get(key) for key in header] for record in records], lines, problems)


def flattened(record: dict[str, Any], prefix: str = "") -> Fields:
    """A JSON object with `outer.inner` for each nested key. An array stays JSON text."""
    flat: Fields = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= flattened(value, f"{prefix}{key}.")
        elif value is None or isinstance(value, str):
            flat[prefix + key] = value
        else:
            flat[prefix + key] = json.dumps(value)
    return flat


def objects_in(value: Any) -> list[dict[str, Any]]:
    """The objects in a JSON array; none if the value is no array."""
    if not isinstance(value, list):
        return []
    return [member for member in value if isinstance(member, dict)]


def column_as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    if pa.types.is_floating(column.type):
        import pyarrow.compute as pc

        column = pc.if_else(pc.is_nan(column), None, column)
        try:
            # Large whole numbers would print with an exponent, which spoils an identifier.
            column = column.cast(pa.int64())
        except pa.ArrowInvalid:
            column = column.cast(pa.float64())
    try:
        return column.cast(pa.large_string())
    except pa.ArrowException:
        return pa.array([None if value is None else str(value) for value in column.to_pylist()], pa.string())
