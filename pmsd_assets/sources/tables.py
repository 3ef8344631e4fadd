"""A table's rows as a drop: Parquet with every column as text, written in batches."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pmsd_assets.config.log import LogSettings
from pmsd_assets.errors import InputError, listed, logger
from pmsd_assets.ingest.formats.records import column_as_text, table_of_frame
from pmsd_assets.ingest.layout.role_words import plain, words_of
from pmsd_assets.progress import count_off
from pmsd_assets.sources.job import Cursor, Job, NothingNewError

BATCH_ROWS = 50_000
# A column whose name ends in one of these words holds what people wrote.
_FREE_TEXT = "summary title subject description body comment comments note notes message text details"
# Joins the parts of a key.
_SEPARATOR = "\x1f"


def used_columns(names: Sequence[str], settings: LogSettings) -> list[str]:
    """All but free text, unless the study names that."""
    source = settings.source
    assert source
    named = {plain(name) for name in (*settings.columns.named(), *source.key, source.changed_column or "")}
    free_text = []
    for name in names:
        last_word = "".join(words_of(name)[-1:])
        if last_word in _FREE_TEXT.split() and plain(name) not in named:
            free_text.append(name)
    if free_text:
        logger.info(f"left out as free text: {listed(free_text)}. A column that log.columns names is kept.")
    return [name for name in names if name not in free_text]


def as_text(table: pa.Table) -> pa.Table:
    """The types of a database's values can change from batch to batch, as SQLite's do. Text is always text."""
    columns = [column_as_text(column).cast(pa.string()) for column in table.columns]
    return pa.Table.from_arrays(columns, table.column_names)


def array_of(values: Sequence[Any]) -> pa.Array:
    try:
        return pa.array(values)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if value is None else str(value) for value in values], pa.string())


def keys_of(table: pa.Table, columns: Sequence[str]) -> pa.ChunkedArray:
    parts = [table[name] for name in columns]
    return pc.binary_join_element_wise(*parts, _SEPARATOR, null_handling="replace")


def with_distinct_keys(batches: Iterable[pa.Table], key: Sequence[str]) -> Iterator[pa.Table]:
    """The same batches. After the last, it raises if two rows share a key: a change to one would replace both."""
    hashes = [np.zeros(0, "uint64")]
    for batch in batches:
        hashes.append(pd.util.hash_array(keys_of(batch, key).to_numpy(), categorize=False))
        yield batch
    in_order = np.concatenate(hashes)
    in_order.sort()
    if repeats := int((in_order[1:] == in_order[:-1]).sum()):
        cause = f"{repeats:,} rows have the same {listed(key)} as another"
        raise InputError("log.source.key", cause, "Name the columns that tell each row from all others.")


def write_whole(job: Job, batches: Iterable[pa.Table]) -> None:
    """Make these rows the drop."""
    with job.new_drop() as draft:
        if not _written(draft, batches):
            raise job.empty_error()


def write_changes(job: Job, changes: Sequence[pa.Table], key: Sequence[str]) -> None:
    """Put each changed row in the place of the drop's row with its key, and new ones at the end."""
    if not any(map(len, changes)):
        return
    with job.new_drop() as draft:
        _written(draft, _merged(job.drop, pa.concat_tables(changes), key))


def columns_of_drop(job: Job) -> list[str]:
    with job.drop.open("rb") as file:
        return list(pq.read_schema(file).names)


def _merged(drop: Path, changes: pa.Table, key: Sequence[str]) -> Iterator[pa.Table]:
    changed_keys = keys_of(changes, key).combine_chunks()
    is_new = np.ones(len(changes), bool)
    differs = False
    with drop.open("rb") as file:
        for batch in pq.ParquetFile(file).iter_batches(BATCH_ROWS):
            before = pa.Table.from_batches([batch])
            places = pc.index_in(keys_of(before, key), changed_keys).fill_null(-1).to_numpy()
            is_new[places[places >= 0]] = False
            rows = np.where(places >= 0, len(before) + places, np.arange(len(before)))
            after = pa.concat_tables([before, changes]).take(rows)
            differs = differs or not after.equals(before)
            yield after
    if not (differs or is_new.any()):
        raise NothingNewError
    yield changes.filter(is_new)


def _written(path: Path, batches: Iterable[pa.Table]) -> int:
    """How many rows there were."""
    rows = 0
    writer = None
    try:
        for batch in filter(len, batches):
            writer = writer or pq.ParquetWriter(path, batch.schema)
            writer.write_table(batch)
            rows += len(batch)
            count_off("fetching rows", rows)
    finally:
        if writer:
            writer.close()
    return rows


def store_loaded(value: Any, job: Job) -> Cursor:
    """Make a drop of what an IO manager has loaded: a frame of pandas, Arrow or Polars, or a dict of them."""
    frames = list(value.values()) if isinstance(value, dict) else [value]
    tables = []
    for frame in frames:
        if isinstance(frame, pd.DataFrame):
            has_named_index = any(frame.index.names)
            tables.append(as_text(table_of_frame(frame.reset_index() if has_named_index else frame)))
        elif hasattr(frame, "__arrow_c_stream__"):
            tables.append(as_text(pa.table(frame)))
        else:
            remedy = "Let it return a data frame; or add url_env and table, to read it from its database."
            raise InputError("log.source.asset", f"its value is a {type(frame).__name__}, and no table", remedy)
    if not tables:
        raise job.empty_error()
    table = pa.concat_tables(tables, promote_options="default")
    write_whole(job, [table.select(used_columns(table.column_names, job.study.log))])
    return Cursor()
