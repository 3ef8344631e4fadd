import os
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest

from pmsd_assets.errors import InputError
from pmsd_assets.lake.parts import Parted
from pmsd_assets.lake.storage import Artefact, Lake
from pmsd_assets.lake.studies import windows_so_far

TABLE = pd.DataFrame({"case": ["NA", None], "at": pd.to_datetime(["2024-01-01"] * 2).tz_localize("Asia/Tokyo")})


def test_a_table_and_its_exports_come_back(tmp_path):
    path = Lake(tmp_path).write("s", "sfd", "1d", Artefact(TABLE, {"model.mdl": "é"}))
    assert path == tmp_path / "s/sfd/window=1d/data.parquet"
    assert pq.read_schema(path).metadata[b"pmsd.format_version"] == b"1"
    stored = Lake(tmp_path).read("s", "sfd", "1d")
    pd.testing.assert_frame_equal(stored.table, TABLE)
    assert stored.exports == {"model.mdl": "é"}


def test_a_write_that_fails_leaves_the_old_table(tmp_path, monkeypatch):
    lake = Lake(tmp_path)
    path = lake.write("s", "a", None, Artefact(TABLE))

    def full_disk(_, draft, **__):
        draft.write_bytes(b"PAR1")
        raise OSError("No space left on device")

    monkeypatch.setattr(pq, "write_table", full_disk)
    with pytest.raises(OSError, match=r"s.a.data.parquet: cannot be written .No space"):
        lake.write("s", "a", None, Artefact(TABLE.head(1)))
    assert len(lake.read("s", "a").table) == 2
    assert list(path.parent.iterdir()) == [path]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "lake.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        Lake(tmp_path).write("s", "a", None, Artefact(TABLE))
    assert not (tmp_path / "s").exists()


def test_an_opened_table_holds_no_file_and_stays_as_it_was_when_it_is_replaced(tmp_path):
    lake = Lake(tmp_path)
    lake.write("s", "a", None, Artefact(TABLE, stamp="old"))
    stored = lake.open("s", "a")
    assert [file.path for file in psutil.Process().open_files() if tmp_path.name in file.path] == []
    lake.write("s", "a", None, Artefact(TABLE.head(1), stamp="new"))
    assert (stored.stamp, len(stored.table)) == ("old", 2)


@pytest.fixture
def filled(tmp_path):
    """A lake with a table and its export, a table in parts, and a study's settings."""
    lake = Lake(tmp_path)
    lake.write("s", "whole", None, Artefact(TABLE, {"model.mdl": "text"}))
    lake.write("s", "parted", None, Parted([lake.cache("s").part("raw", "drop", "key", lambda: TABLE)]))
    lake.save_study("s", "name: s\nlog: {path: x.csv}\nwindows: 1w")
    return lake


@contextmanager
def no_more_open_files():
    resource = pytest.importorskip("resource", reason="Windows has no limits to set")
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_what_the_system_refuses_to_open_is_not_taken_for_missing_or_damaged(filled):
    whole, parted = filled.open("s", "whole"), filled.open("s", "parted")
    for look in (
        lambda: filled.find("s", "whole"),
        lambda: filled.find("s", "parted"),
        lambda: whole.is_whole,
        lambda: parted.is_whole,
        lambda: parted.table,
        lambda: filled.cache("s").find("raw", "drop", "key"),
        lambda: windows_so_far(filled, "s"),
    ):
        with pytest.raises(OSError, match="Too many open files"), no_more_open_files():
            look()


@pytest.mark.parametrize(
    "harm",
    [
        Path.unlink,
        lambda file: file.write_bytes(b""),
        lambda file: file.write_bytes(b"PAR1" + b"\xff" * 20 + (20).to_bytes(4, "little") + b"PAR1"),
    ],
    ids=["missing", "empty", "garbled"],
)
@pytest.mark.parametrize("pattern", ["whole/*.parquet", "whole/*.mdl", "parted/*/*.parquet", "parted/*/*.json"])
def test_a_missing_or_damaged_file_only_makes_its_asset_one_to_compute_again(filled, pattern, harm):
    (file,) = (filled.root / "s").glob(pattern)
    harm(file)
    found = filled.find("s", pattern.partition("/")[0])
    assert not (found and found.is_whole)


def test_a_write_waits_for_a_reader_that_holds_the_old_file_but_not_for_ever(tmp_path, monkeypatch):
    lake = Lake(tmp_path)
    lake.write("s", "a", None, Artefact(TABLE))
    real, refusals = os.replace, [3]

    def like_windows(*paths):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        real(*paths)

    monkeypatch.setattr(os, "replace", like_windows)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    lake.write("s", "a", None, Artefact(TABLE.head(1)))
    refusals[0] = 1000
    with pytest.raises(OSError, match="cannot be written"):
        lake.write("s", "a", None, Artefact(TABLE))
    assert len(lake.read("s", "a").table) == 1
