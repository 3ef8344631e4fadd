import pandas as pd
import pyarrow.parquet as pq
import pytest

from pmsd_assets.errors import InputError
from pmsd_assets.lake.storage import Artefact, Lake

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
    with pytest.raises(OSError, match=r"s/a/data.parquet: cannot be written .No space"):
        lake.write("s", "a", None, Artefact(TABLE.head(1)))
    assert len(lake.read("s", "a").table) == 2
    assert list(path.parent.iterdir()) == [path]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "lake.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        Lake(tmp_path).write("s", "a", None, Artefact(TABLE))
    assert not (tmp_path / "s").exists()
