"""Keeping Dagster's SQLite files open during a command.

Dagster opens, flushes and closes a database for each of a run's thousand events, which took a quarter of a small run.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg

_BUSY_SECONDS = 30
# The database that all runs share. Each run has another of its own.
_INDEX = "index"


@contextmanager
def kept_open(instance: dg.DagsterInstance) -> Iterator[None]:
    """It relies on Dagster's private `_connect`, and changes nothing for a storage that lacks it."""
    import sqlalchemy

    storage: Any = instance.event_log_storage
    if not all(hasattr(storage, name) for name in ("_connect", "_db_lock", "conn_string_for_shard")):
        yield
        return
    connect_anew = storage._connect
    engines: dict[str, Any] = {}

    @contextmanager
    def connect(shard: str) -> Iterator[Any]:
        if shard not in engines:
            # A database takes three open files, so that of an earlier run is closed.
            for earlier in engines.keys() - {_INDEX}:
                engines.pop(earlier).dispose()
            with connect_anew(shard):
                pass  # This makes the tables.
            engines[shard] = sqlalchemy.create_engine(
                storage.conn_string_for_shard(shard), connect_args={"timeout": _BUSY_SECONDS}
            )
            # With a write-ahead log, this is still safe if the process is killed.
            sqlalchemy.event.listen(
                engines[shard], "connect", lambda opened, _: opened.execute("PRAGMA synchronous=NORMAL")
            )
        with storage._db_lock, engines[shard].begin() as connection:
            yield connection

    storage._connect = connect
    try:
        yield
    finally:
        del storage._connect
        for engine in engines.values():
            engine.dispose()
