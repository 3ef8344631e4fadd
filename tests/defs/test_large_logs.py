"""What a large log goes through, with the sizes turned down."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmsd_assets.errors import InputError
from pmsd_assets.ingest import parsed_facts, pieces
from pmsd_assets.lake import drop_parts, logs, parts, period_plan, piece_parts
from pmsd_assets.lake.event_parts import read_event_log
from pmsd_assets.lake.parts import Cache
from pmsd_assets.lake.storage import Lake
from tests.defs.test_incremental import SETTINGS, SMALL, TRANSITIONS, brought_up
from tests.support import study

ROWS = SMALL.assign(start=SMALL["start"].dt.floor("s"), end=SMALL["end"].dt.floor("s"))


@pytest.fixture
def turn_down(monkeypatch):
    def turn():
        for module, name, value in (
            (pieces, "PIECE_BYTES", 15_000),
            (pieces, "PIECE_CELLS", 1_500),
            (parts, "LARGE_ROWS", 1),
            (parts, "SMALL_ROWS", 1),
            (parts, "_ROWS_A_GROUP", 64),
            (period_plan, "PERIOD_ROWS", 250),
            (logs, "_JOINED_ROWS", 1),
            (parsed_facts, "_ORDERED_ROWS", 1),
            (piece_parts, "_FIRST_ROWS", 40),
        ):
            monkeypatch.setattr(module, name, value)

    return turn


def in_order(events):
    return events.sort_values(["case", "start", "end", "activity"], ignore_index=True)


def spelled(rows, how):
    return rows.assign(**{time: rows[time].dt.strftime(how) for time in ("start", "end")})


def with_faults(rows):
    lines = rows.to_csv(index=False).splitlines()
    lines[700] += ",too,long"
    lines[900] = lines[900].replace("2025-", "1925-")
    return "\n".join(["Export of the desk", "", *lines, "Total,12"]).encode()


FILES = {
    "plain.csv": lambda: ROWS.to_csv(index=False).encode(),
    "windows.csv": lambda: (
        ROWS.assign(team="café").to_csv(index=False, sep=";", lineterminator="\r\n").encode("cp1252")
    ),
    "packed.csv.gz": lambda: gzip.compress(TRANSITIONS.to_csv(index=False).encode("utf-8-sig")),
    "line_breaks.csv": lambda: ROWS.assign(note='a "b"\n\nc,\nd').to_csv(index=False).encode(),
    "day_first.csv": lambda: spelled(ROWS, "%d/%m/%Y %H:%M:%S").to_csv(index=False).encode(),
    "shuffled.csv": lambda: ROWS.sample(frac=1, random_state=0).to_csv(index=False).encode(),
    "faults.csv": lambda: with_faults(ROWS),
    "floats.csv": lambda: (
        ROWS.assign(case=ROWS["case"].str[1:] + np.where(ROWS.index == 802, ".1", ".0")).to_csv(index=False).encode()
    ),
    "no_ids.csv": lambda: (
        ROWS[["start", "end", "team", "resource"]]
        .set_axis(["created", "resolved", "team", "assignee"], axis=1)
        .to_csv(index=False)
        .encode()
    ),
    "groups.parquet": lambda: ROWS.to_parquet(index=False, row_group_size=333, compression=None, use_dictionary=False),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_in_pieces_is_read_as_it_is_whole(tmp_path, turn_down, caplog, name):
    (tmp_path / name).write_bytes(FILES[name]())
    settings = study(log={"path": str(tmp_path / name)}).log
    whole, warnings = read_event_log(settings), [m for m in caplog.messages if "left out" in m]
    caplog.clear()
    turn_down()
    cache = Cache(tmp_path / "cache")
    raw, in_pieces = drop_parts.raw_parts(settings, cache), read_event_log(settings, cache)
    assert len(raw.parts) > 2
    assert raw.table["source_line"].tolist() == drop_parts.raw_parts(settings, Cache()).table["source_line"].tolist()
    pd.testing.assert_frame_equal(in_order(in_pieces.table), in_order(whole.table))
    assert in_pieces.facts == whole.facts
    assert set(warnings) <= set(caplog.messages)
    assert (len(drop_parts.parsed_drops(raw, settings, cache)[0]) == 1) == (name == "no_ids.csv")


def test_an_error_in_a_later_piece_names_the_file_s_line(tmp_path, turn_down):
    lines = ROWS.to_csv(index=False).splitlines()
    lines[950] = '"a' + lines[950]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    turn_down()
    with pytest.raises(InputError, match=r"log\.csv, line 951: the quoting is broken"):
        read_event_log(study(log={"path": str(tmp_path / "log.csv")}).log, Cache(tmp_path / "cache"))


@pytest.mark.parametrize(
    "sections",
    [SETTINGS[1] | {"model": {"level": "activity"}}, {"projection": {"conformance": "conforming", "cases": "T*1*"}}],
)
def test_a_log_in_many_periods_gives_the_same_tables(tmp_path, turn_down, sections):
    ROWS.to_csv(tmp_path / "log.csv", index=False)
    own = study(log={"path": str(tmp_path / "log.csv")}, **sections)
    usual = brought_up(own, Lake(tmp_path / "usual"))
    turn_down()
    divided = brought_up(own, lake := Lake(tmp_path / "divided"))
    assert len(lake.open("test", "event_log").parts) > 4
    for name in usual.keys() - {"event_log", "insights"}:
        pd.testing.assert_frame_equal(divided[name], usual[name], obj=name)
    kinds = ["kind", "subject", "object"]
    pd.testing.assert_frame_equal(*(t["insights"].sort_values(kinds, ignore_index=True) for t in (divided, usual)))


@pytest.mark.parametrize("is_large", [False, True])
def test_a_file_that_grows_keeps_its_old_months(tmp_path, turn_down, is_large):
    if is_large:
        turn_down()
    own, lake = study(log={"path": str(tmp_path / "log.csv")}), Lake(tmp_path / "lake")

    def files():
        return {path: path.stat().st_ino for path in lake.root.glob("test/[ec]*_log/data.parquet/2025-0[12]*")}

    ROWS[:-60].to_csv(tmp_path / "log.csv", index=False)
    brought_up(own, lake, "sd_log")
    before = files()
    ROWS.to_csv(tmp_path / "log.csv", index=False)
    grown = brought_up(own, lake, "sd_log")["sd_log"]
    assert files() == before != {}
    pd.testing.assert_frame_equal(grown, brought_up(own, Lake(tmp_path / "again"), "sd_log")["sd_log"])


@given(st.lists(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 12)), min_size=1), min_size=1, max_size=4))
def test_a_case_lies_in_the_month_of_its_first_event_in_any_part(pieces):
    first = {case: min(m for piece in pieces for c, m in piece if c == case) for piece in pieces for case, _ in piece}
    tables = [
        pd.DataFrame(
            [(str(case), pd.Timestamp(2025, month, 2, tz="UTC")) for case, month in piece], columns=["case", "start"]
        )
        for piece in pieces
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(period_plan, "_HASHES_AT_ONCE", 3)
        found = period_plan.periods_of(
            [period_plan.arrivals_of(table.astype({"start": "datetime64[us, UTC]"})) for table in tables], "UTC"
        )
    for table, periods in zip(tables, found, strict=True):
        assert list(map(period_plan.period_name, periods)) == [
            f"2025-{first[int(c)]:02}" for c in table["case"].unique()
        ]
