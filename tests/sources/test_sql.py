"""SQLite, DuckDB and a real PostgreSQL."""

import json
import os
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

import pmsd_assets
from pmsd_assets.sources import sql, tables
from tests.support import neglected_tickets

TICKETS = neglected_tickets(days=140, a_day=3)
TICKETS = TICKETS.assign(updated=TICKETS["closed"].fillna(TICKETS["opened"]), Description="what a customer wrote")
CHANGES = {"table": "tickets", "changed_column": "updated", "key": "id"}


def write_study(**keys):
    source = {"kind": "sql", "url_env": "DESK_URL"} | keys
    Path("s.yaml").write_text(json.dumps({"name": "s", "log": {"source": source}, "windows": "1w"}))


@contextmanager
def database():
    with sa.create_engine(os.environ["DESK_URL"], poolclass=sa.NullPool).begin() as connection:
        yield connection


def execute(*statements):
    with database() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


@pytest.fixture(params=["sqlite", "duckdb", pytest.param("postgresql", marks=pytest.mark.slow)])
def desk_in(request, pmsd, monkeypatch):
    """The table `tickets`, read in batches of 100."""
    url = f"{request.param}:///{Path('desk.db').absolute()}"
    monkeypatch.setenv("DESK_URL", request.getfixturevalue("postgres") if request.param == "postgresql" else url)
    monkeypatch.setattr(tables, "BATCH_ROWS", 100)
    rows = []
    for ticket in TICKETS.itertuples(index=False):
        rows.append(f"({', '.join('NULL' if pd.isna(value) else repr(str(value)) for value in ticket)})")
    execute(
        'CREATE TABLE tickets (id INTEGER, opened TIMESTAMP, closed TIMESTAMP, updated TIMESTAMP, "Description" TEXT)',
        f"INSERT INTO tickets VALUES {', '.join(rows)}",
    )
    return request.param


def test_a_query_gives_what_the_same_rows_give_as_a_file(desk_in, pmsd, files_holding):
    TICKETS.to_parquet("t.parquet")
    write_study(
        query="""-- all; of them\nSELECT * FROM tickets WHERE "Description" LIKE 'wh%' AND length(':a;%?') = 5 -- end"""
    )
    status, out, err = pmsd("sdlog", "s.yaml", "--window", "1d")
    assert (status, "left out as free text: 'Description'" in err) == (0, True), err
    assert out == pmsd("sdlog", "t.parquet", "--window", "1d")[1]
    assert files_holding("what a customer wrote") == []


def test_only_changes_are_fetched_and_a_refresh_drops_the_deleted(desk_in, counts, pmsd, monkeypatch):
    fetched = []
    as_text = tables.as_text
    monkeypatch.setattr(tables, "as_text", lambda batch: fetched.append(len(batch)) or as_text(batch))
    write_study(**CHANGES)
    still_open = TICKETS["closed"].isna().sum()
    assert (counts(), max(fetched)) == ((420, still_open), 100)
    drop = Path("data_lake/s/drops/sql.parquet")
    written = drop.stat().st_mtime_ns
    counts()
    assert drop.stat().st_mtime_ns == written

    fetched.clear()
    execute(
        # This one is committed late: it bears a time before the last fetch's latest.
        "UPDATE tickets SET closed = '2024-12-31 01:00:00', updated = '2024-12-31 01:00:00' WHERE id = 0",
        "UPDATE tickets SET updated = '2099-01-01 00:00:00' WHERE id = 1",
        "INSERT INTO tickets VALUES (420, '2025-01-01 08:00:00', NULL, NULL, '')",
        "DELETE FROM tickets WHERE id = 2",
    )
    assert counts() == (421, still_open)
    assert sum(fetched) < 25
    execute("UPDATE tickets SET closed = '2025-01-01 09:00:00', updated = '2025-01-01 09:00:00' WHERE id = 4")
    assert counts() == (421, still_open - 1)
    by_changes = pd.read_parquet(drop).set_index("id")
    assert pmsd("run", "s.yaml", "--refresh", "--select", "raw_log")[0] == 0
    pd.testing.assert_frame_equal(pd.read_parquet(drop).set_index("id"), by_changes.drop("2"), check_like=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table": "tikets"}, "key log.source.table: the database of DESK_URL did not give the rows"),
        ({"query": "SELECT nothing_there FROM tickets"}, "nothing_there"),
        ({"query": "DELETE FROM tickets RETURNING *"}, "it must be one SELECT"),
        ({"query": "SELECT * FROM tickets; DROP TABLE tickets"}, "it must be one SELECT"),
        ({"query": "WITH gone AS (DELETE FROM tickets RETURNING *) SELECT * FROM gone"}, "did not give the rows"),
        ({"query": "SELECT * FROM tickets WHERE id < 0"}, "gives no cases"),
        (CHANGES | {"key": "closed"}, "rows have the same 'closed' as another"),
        (CHANGES | {"changed_column": "updatd"}, "Did you mean 'updated'"),
        (CHANGES | {"changed_column": "Description"}, "cannot compare as a time"),
    ],
)
def test_a_wrong_query_is_named_and_changes_nothing(desk_in, counts, pmsd, keys, message):
    write_study(table="tickets")
    good = counts()
    drop = Path("data_lake/s/drops/sql.parquet").read_bytes()
    write_study(**keys)
    status, _, err = pmsd("run", "s.yaml")
    assert (status, message in err) == (2, True), err
    assert [path.read_bytes() for path in Path("data_lake/s/drops").iterdir()] == [drop]
    write_study(table="tickets")
    assert counts() == good


def test_a_query_that_fails_after_many_rows_is_no_whole_export(desk_in, pmsd):
    # All three refuse to take the size of the lowest integer.
    fails_late = "abs(-9223372036854775807 - (CASE WHEN a.id = 419 AND b.id = 419 THEN 1 ELSE 0 END))"
    write_study(query=f"SELECT a.id, a.opened, {fails_late} AS size FROM tickets a, tickets b")
    status, _, err = pmsd("run", "s.yaml")
    assert (status, "did not give the rows" in err) == (2, True), err
    assert not list(Path("data_lake/s").glob("drops/*"))


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "Asia/Kolkata"])
def test_times_with_a_zone_are_the_same_moments_whatever_the_server_s_zone(postgres, pmsd, monkeypatch, zone):
    monkeypatch.setenv("DESK_URL", postgres)
    monkeypatch.setenv("PGTZ", zone)
    tickets = TICKETS[["id"]].assign(opened=pd.date_range("2024-03-01", periods=420, freq="30000250ms", tz="UTC"))
    with database() as connection:
        tickets.assign(closed=tickets["opened"] + pd.Timedelta(days=2)).to_sql("tickets", connection, index=False)
    write_study(table="tickets", changed_column="closed", key="id")
    for _ in ("whole", "changes"):
        events = pmsd_assets.read_log("s.yaml").events
        assert events.loc[events["activity"] == "Opened", "start"].tolist() == tickets["opened"].tolist()


def test_the_connection_itself_cannot_write(desk_in):
    write_study(table="tickets")
    source = pmsd_assets.read_log("s.yaml").study.log.source
    with (
        pytest.raises(pmsd_assets.InputError, match=r"(?i)read.?only"),
        sql._connected(sql._url_of(source), source) as own,
    ):
        own.exec_driver_sql("DELETE FROM tickets")


@pytest.mark.slow
def test_a_connection_that_is_cut_leaves_the_last_drop_and_no_password_is_told(
    postgres, pmsd, monkeypatch, files_holding
):
    monkeypatch.setenv("DESK_URL", postgres.replace("pmsd@", "pmsd:s3cr%40t@"))
    monkeypatch.setattr(tables, "BATCH_ROWS", 100)
    with database() as connection:
        TICKETS.to_sql("tickets", connection, index=False)
    write_study(table="public.tickets")
    assert pmsd("run", "s.yaml", "--select", "findings")[0] == 0
    drop = Path("data_lake/s/drops/sql.parquet").read_bytes()
    cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'pmsd' AND state LIKE 'idle in%%'"
    monkeypatch.setattr(tables, "count_off", lambda *_: execute(cut))
    status, _, err = pmsd("run", "s.yaml")
    assert (status, "did not give the rows" in err) == (2, True), err
    assert Path("data_lake/s/drops/sql.parquet").read_bytes() == drop
    monkeypatch.setenv("DESK_URL", postgres.replace("pmsd@", "s3cr:s3cr@"))
    err += pmsd("run", "s.yaml")[2]
    assert ("cannot be reached" in err, "s3cr" in err, files_holding("s3cr")) == (True, False, [])


@pytest.mark.parametrize(
    ("url", "keys", "message"),
    [
        ("", {}, "the environment variable DESK_URL is not set"),
        ("s3cret", {}, "DESK_URL holds no SQLAlchemy URL"),
        ("sqlite:///absent.db", {}, "names absent.db, which is no file"),
        ("nodriver://me:s3cret@127.0.0.1/x", {}, "Install its driver"),
        ("", {"url_env": "postgresql://me:s3cret@127.0.0.1/x"}, "the name of an environment variable"),
        ("", {"url": "postgresql://me:s3cret@127.0.0.1/x"}, "name a database's variable in url_env"),
        ("", {"query": "SELECT 1"}, "either a query or a table"),
        ("", {"changed_column": "updated"}, "Give both changed_column and key"),
    ],
)
def test_a_wrong_address_is_named_without_its_password(pmsd, monkeypatch, url, keys, message):
    monkeypatch.setenv("DESK_URL", url)
    write_study(table="tickets", **keys)
    status, out, err = pmsd("run", "s.yaml", "--json")
    assert (status, message in err, "s3cret" in out + err) == (2, True, False), err
    assert not Path("absent.db").exists()


def test_sqlite_may_mix_types_and_another_database_is_fetched_whole(pmsd, counts, monkeypatch):
    write_study(**CHANGES)
    for name, ids in (("a.db", [1, "x", 2.5]), ("b.db", [7])):
        with closing(sqlite3.connect(name)) as connection, connection:
            connection.execute("CREATE TABLE tickets (id, opened, closed, updated)")
            rows = [(id, "2025-01-01", None if id == "x" else "2025-01-02", 5) for id in ids]
            connection.executemany("INSERT INTO tickets VALUES (?, ?, ?, ?)", rows)
        monkeypatch.setenv("DESK_URL", f"sqlite:///{name}")
        assert counts()[0] == len(ids)


def test_a_log_has_a_path_or_a_source(pmsd):
    Path("s.yaml").write_text("name: s\nlog:\n  path: a.csv\n  source: {kind: github, repository: a/b}")
    assert "line 4, key log.source: the log has a path too" in pmsd("status", "s.yaml")[2]


ROWS = st.dictionaries(st.integers(0, 9).map(str), st.sampled_from(["a", "b", None]), min_size=1)


@given(ROWS, ROWS)
def test_merging_changes_is_updating_a_dict(tmp_path_factory, before, changes):
    def table(rows):
        return pa.table({"id": list(rows), "value": pa.array(list(rows.values()), pa.string())})

    path = tmp_path_factory.mktemp("merge") / "drop.parquet"
    pq.write_table(table(before), path)
    try:
        merged = pa.concat_tables(list(tables._merged(path, table(changes), ["id"])))
    except tables.NothingNewError:
        merged = table(before)
    assert merged.equals(table(before | changes))
