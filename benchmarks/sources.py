"""Ten million rows from a database, against the same as Parquet: python -m benchmarks.sources [--millions N]."""

import argparse
import io
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import sqlalchemy as sa

from benchmarks.large_logs import write_drops
from benchmarks.postgres import postgres_server
from benchmarks.real_logs import print_table
from benchmarks.scale import cold

STUDY = "{name: desk, log: {source: {kind: sql, url_env: DESK_URL, table: events}}}"


def _table_like(file: Path) -> str:
    columns = []
    for field in pq.read_schema(file):
        columns.append(f'"{field.name}" {"TIMESTAMP" if pa.types.is_timestamp(field.type) else "TEXT"}')
    return f"CREATE TABLE events ({', '.join(columns)})"


def in_duckdb(file: Path, database: Path) -> str:
    with duckdb.connect(database) as connection:
        connection.read_parquet(str(file)).create("events")
    return f"duckdb:///{database}"


def in_sqlite(file: Path, database: Path) -> str:
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute(_table_like(file))
        for batch in pq.ParquetFile(file).iter_batches():
            columns = [column.cast(pa.string()).to_pylist() for column in batch.columns]
            marks = ", ".join("?" * len(columns))
            connection.executemany(f"INSERT INTO events VALUES ({marks})", zip(*columns, strict=True))
    return f"sqlite:///{database}"


def in_postgres(file: Path, url: str) -> str:
    with closing(sa.create_engine(url).raw_connection()) as connection:
        cursor = connection.cursor()
        cursor.execute(_table_like(file))
        for batch in pq.ParquetFile(file).iter_batches():
            text = io.BytesIO()
            pyarrow.csv.write_csv(batch, text)
            text.seek(0)
            cursor.copy_expert("COPY events FROM STDIN (FORMAT csv, HEADER)", text)
        connection.commit()
    return url


def measured(folder: Path, millions: int, commands: list[str], server: str) -> Iterator[list[str]]:
    write_drops(folder, millions, ".parquet")
    (file,) = (folder / "drops").iterdir()
    (folder / "desk.yaml").write_text(STUDY)
    urls = {
        "DuckDB": in_duckdb(file, folder / "desk.duckdb"),
        "SQLite": in_sqlite(file, folder / "desk.sqlite"),
        "PostgreSQL": in_postgres(file, server),
    }
    for command in commands:
        seconds_of_file, gigabytes = cold(folder, command, "drops", "--window", "1d")
        row = [f"`pmsd {command}`", f"{seconds_of_file:.0f} s, {gigabytes:.2f} GB"]
        for url in urls.values():
            seconds, gigabytes = cold(folder, command, "desk.yaml", "--window", "1d", DESK_URL=url)
            row.append(f"{seconds / seconds_of_file:.2f} times, {gigabytes:.2f} GB")
        yield row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commands", nargs="*", default=["sdlog", "run"])
    parser.add_argument("--millions", type=int, default=10)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary, postgres_server() as postgres:
        table = list(measured(Path(temporary), arguments.millions, arguments.commands, postgres))
    print_table(["Command", "Parquet", "DuckDB", "SQLite", "PostgreSQL"], table)
