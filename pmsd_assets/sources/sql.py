"""A query or a table of any database that SQLAlchemy reaches. The connection only reads, and never commits."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from pmsd_assets.config.source import Source
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.lake.stamps import digest
from pmsd_assets.sources import tables
from pmsd_assets.sources.job import Cursor, Job
from pmsd_assets.sources.secrets import from_environment, quotable

# A row may be committed well after the time that it bears, or bear another zone's. So this much is fetched again.
_LOOK_BACK = timedelta(days=1)
# Changes are held in memory. With more than this, everything is fetched anew.
_MOST_CHANGES = 1_000_000
_QUOTES_AND_COMMENTS = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/""", re.DOTALL)
_READ_ONLY = {
    "sqlite": "PRAGMA query_only = ON",
    "postgresql": "SET TRANSACTION READ ONLY",
    "mysql": "START TRANSACTION READ ONLY",
    "mariadb": "START TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
}
_IN_A_FILE = ("sqlite", "duckdb")
_SECRET_OPTION = re.compile(r"pass|pwd|token|secret|key|odbc_connect", re.IGNORECASE)


def fetch(job: Job) -> Cursor:
    """The changes since the last fetch, if the source has a column for that; or else everything."""
    source = job.source
    url = _url_of(source)
    origin = digest(url.get_backend_name(), url.host, url.port, url.database)
    with _connected(url, source) as connection:
        names = _column_names(connection, source)
        used = tables.used_columns(names, job.study.log)
        everything = sa.select(*map(_column, used)).select_from(_rows_of(source))
        if not source.changed_column:
            with closing(_batches(connection, everything)) as batches:
                tables.write_whole(job, map(tables.as_text, batches))
            return Cursor(origin)

        key = [find_column(name, names, source.title, "log.source.key") for name in source.key]
        latest = _Latest(find_column(source.changed_column, names, source.title, "log.source.changed_column"))
        since = job.since(origin)
        if since is not None and tables.columns_of_drop(job) == used:
            changed = _column(latest.column)
            is_recent = sa.or_(changed >= sa.literal_column(_as_literal(since)), changed.is_(None))
            with closing(_batches(connection, everything.where(is_recent).limit(_MOST_CHANGES))) as batches:
                changes = list(tables.with_distinct_keys(map(latest.noted, batches), key))
            if sum(map(len, changes)) < _MOST_CHANGES:
                tables.write_changes(job, changes, key)
                return Cursor(origin, since if latest.since is None else latest.since, is_whole=False)

        with closing(_batches(connection, everything)) as batches:
            tables.write_whole(job, tables.with_distinct_keys(map(latest.noted, batches), key))
        return Cursor(origin, latest.since)


def _column_names(connection: sa.Connection, source: Source) -> list[str]:
    no_rows = sa.select(sa.text("*")).select_from(_rows_of(source)).where(sa.text("1 = 0"))
    with connection.execute(no_rows) as result:
        names = list(result.keys())
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(_place(source), f"it has two columns named {repeated[0]!r}", "Rename one with AS.")
    return names


def _column(name: str) -> sa.ColumnClause:
    return sa.column(sa.quoted_name(name, quote=True))


class _Latest:
    """Follows the column that says when a row changed.

    Attributes:
        since: From where the next fetch starts: a number, or a day such as 2025-06-26. None while there is no value.
    """

    def __init__(self, column: str) -> None:
        self.column = column
        self.since: Any = None

    def noted(self, batch: pa.Table) -> pa.Table:
        """The batch as text."""
        values = batch[self.column].drop_null()
        since = self._number(values) if _is_number(values.type) else self._day(values)
        if since is not None and (self.since is None or since > self.since):
            self.since = since
        return tables.as_text(batch)

    def _number(self, values: pa.ChunkedArray) -> float | None:
        most = pc.max(values).as_py()
        return int(most) if isinstance(most, Decimal) else most

    def _day(self, values: pa.ChunkedArray) -> str | None:
        if not len(values):
            return None
        days = pc.utf8_slice_codeunits(values.cast(pa.string()), 0, len("2025-06-26"))
        odd = days.filter(pc.invert(pc.match_substring_regex(days, r"^\d{4}-\d\d-\d\d$")))
        if len(odd):
            cause = f"{self.column!r} holds {odd[0].as_py()!r}, which the database cannot compare as a time"
            raise InputError("log.source.changed_column", cause, "Name a column of times, ISO dates or numbers.")
        # One mistyped year must not hide all changes until then.
        tomorrow = datetime.now(UTC).date() + timedelta(days=1)
        last_day = pc.max(days.filter(pc.less_equal(days, tomorrow.isoformat()))).as_py()
        with suppress(TypeError, ValueError, OverflowError):
            return (date.fromisoformat(last_day) - _LOOK_BACK).isoformat()
        return None


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)


def _as_literal(since: str | float) -> str:
    """A bound value would have a type. A literal takes that of the column, be it a time, a date or text."""
    return f"'{date.fromisoformat(since)}'" if isinstance(since, str) else repr(since + 0)


def _batches(connection: sa.Connection, statement: sa.Select) -> Generator[pa.Table, None, None]:
    """The server keeps the result, and hands it over batch by batch. Close this before the connection."""
    if connection.dialect.name == "duckdb":
        yield from _arrow_batches(connection, statement)
        return
    with connection.execute(statement, execution_options={"yield_per": tables.BATCH_ROWS}) as result:
        names = list(result.keys())
        for rows in result.partitions(tables.BATCH_ROWS):
            yield pa.Table.from_arrays([tables.array_of(values) for values in zip(*rows, strict=True)], names)


def _arrow_batches(connection: sa.Connection, statement: sa.Select) -> Iterator[pa.Table]:
    """DuckDB has Arrow already, which is many times faster than rows."""
    text = str(statement.compile(connection, compile_kwargs={"literal_binds": True}))
    try:
        with connection.connection.sql(text).to_arrow_reader(tables.BATCH_ROWS) as reader:
            for batch in reader:
                yield pa.Table.from_batches([batch])
    except (connection.dialect.loaded_dbapi.Error, OSError) as error:
        raise sa.exc.DBAPIError(None, None, error) from None


def _rows_of(source: Source) -> sa.FromClause:
    """The table; or the query in brackets, where nothing but a SELECT can stand."""
    if source.table:
        schema, _, name = source.table.rpartition(".")
        return sa.table(name, schema=sa.quoted_name(schema, quote=False) if schema else None)
    query = str(source.query).strip().rstrip("; \n")
    bare = _QUOTES_AND_COMMENTS.sub(" ", query)
    if ";" in bare or not re.match(r"[\s(]*(select|with|from|table)\b", bare, re.IGNORECASE):
        raise InputError("log.source.query", "it must be one SELECT", "PMSD only reads; leave all else out.")
    # To SQLAlchemy, a colon would begin a parameter. The line break ends a comment.
    return sa.text(query.replace(":", "\\:") + "\n").columns().subquery("log_rows")


def _place(source: Source) -> str:
    return "log.source.table" if source.table else "log.source.query"


def _url_of(source: Source) -> sa.URL:
    text = from_environment(str(source.url_env), "url_env")
    with suppress(sa.exc.ArgumentError, ValueError):
        url = sa.make_url(text.replace("postgres://", "postgresql://", 1))
        # What follows an @ in a password would pass for the host, and be shown as such.
        if "@" not in (url.host or ""):
            return url
    remedy = "Write it as postgresql://user:password@host/database, with an @ in the password as %40."
    raise InputError("log.source.url_env", f"{source.url_env} holds no SQLAlchemy URL", remedy)


def _secrets_in(url: sa.URL) -> Sequence[str]:
    secrets = [str(url.password or "")]
    for option, values in url.normalized_query.items():
        if _SECRET_OPTION.search(option):
            secrets += values
    return [*secrets, *(quote(secret, safe="") for secret in secrets)]


def _keep_times_as_text(connection: sa.Connection) -> None:
    """PostgreSQL sends them as ISO text. To make objects of that, and text again, takes a quarter of a fetch."""
    extensions = connection.dialect.loaded_dbapi.extensions
    time_types = extensions.PYDATETIME.values + extensions.PYDATETIMETZ.values
    as_text = extensions.new_type(time_types, "TIMES_AS_TEXT", extensions.UNICODE)
    extensions.register_type(as_text, connection.connection.driver_connection)


@contextmanager
def _connected(url: sa.URL, source: Source) -> Iterator[sa.Connection]:
    """The driver's errors become ours. They are raised anew, so that no traceback carries the driver's own text."""
    backend = url.get_backend_name()
    place = "log.source.url_env"
    is_local_file = backend in _IN_A_FILE and url.database and not re.match(r"\w{2,}:", url.database)
    if is_local_file and not Path(str(url.database)).is_file():
        # To connect would create it.
        raise InputError(place, f"{source.url_env} names {url.database}, which is no file", "Check the path.")
    cause = f"{source.title} cannot be reached"
    remedy = "Check the address, the user and the password there."
    try:
        options = {"read_only": True} if backend == "duckdb" else {}
        with sa.create_engine(url, poolclass=sa.NullPool, connect_args=options).connect() as connection:
            if backend in _READ_ONLY:
                connection.exec_driver_sql(_READ_ONLY[backend])
            if connection.dialect.driver == "psycopg2":
                _keep_times_as_text(connection)
            place = _place(source)
            cause = f"{source.title} did not give the rows"
            remedy = "Try it in the database. What was fetched before stays as it is."
            yield connection
        return
    except (sa.exc.NoSuchModuleError, ImportError) as error:
        said = str(error)
        remedy = "Install its driver. Those of PostgreSQL and DuckDB come with pip install '.[sql]'."
    except (sa.exc.SQLAlchemyError, pa.ArrowException) as error:
        said = str(getattr(error, "orig", error)).partition("\nLINE ")[0]
    raise InputError(place, f"{cause} ({quotable(said, _secrets_in(url))})", remedy) from None
