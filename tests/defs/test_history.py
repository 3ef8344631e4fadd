import threading
import time
from pathlib import Path

import pytest

from pmsd_assets.defs.runs.command import run_study
from pmsd_assets.lake.storage import Lake
from pmsd_assets.process.generator import SupportDesk, support_desk_log
from pmsd_assets.sd import drift
from tests.support import materialise, study

LOG = support_desk_log(SupportDesk(weeks=20, tickets_a_day=3), seed=1)


@pytest.fixture
def grown(tmp_path):
    """A lake with one model in its history, whose log has grown since."""
    own = study(log={"path": str(tmp_path / "log.csv")}, windows="1w", model={"method": "algorithm_1"})
    LOG[LOG["start"] < "2025-05-05"].to_csv(own.log.path, index=False)
    run_study(own, lake := Lake(tmp_path / "lake"), select=["model_drift"])
    LOG.to_csv(own.log.path, index=False)
    return own, lake, lake.folder("test", "model_history", "1w") / "data.parquet"


def revisions(lake, asset):
    return lake.read("test", asset, "1w").table["revision"].unique().tolist()


@pytest.mark.slow
def test_a_failed_read_erases_nothing_and_a_damaged_file_is_kept(grown, monkeypatch, caplog):
    own, lake, file = grown
    before, real = file.read_bytes(), Path.read_bytes

    def flaky(path):
        if path == file:
            raise OSError(5, "Input/output error", str(path))
        return real(path)

    with monkeypatch.context() as patched:
        patched.setattr(Path, "read_bytes", flaky)
        with pytest.raises(OSError, match="Input/output error"):
            run_study(own, lake, select=["model_drift"])
    assert file.read_bytes() == before
    assert not run_study(own, lake, select=["model_drift"]).failures
    assert revisions(lake, "model_history") == [1, 2]

    file.write_bytes(damaged := file.read_bytes()[:500])
    assert not run_study(own, lake, select=["model_drift"]).failures
    (kept,) = file.parent.glob("*damaged*")
    assert (kept.read_bytes(), kept.name in caplog.text) == (damaged, True)
    assert (revisions(lake, "model_history"), revisions(lake, "model_drift")) == ([3], [1, 2])


@pytest.mark.slow
def test_two_runs_at_once_extend_the_history_one_after_the_other(grown, monkeypatch):
    own, lake, _ = grown
    run_study(own, lake, select=["fitted_equations"])
    seen, real = [], drift.extended_history

    def slow(history, *others):
        seen.append(history["revision"].max())
        time.sleep(2)
        return real(history, *others)

    monkeypatch.setattr(drift, "extended_history", slow)
    runs = [threading.Thread(target=materialise, args=(own, lake, ["test/model_history"], "1w")) for _ in range(2)]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    assert (seen, revisions(lake, "model_history")) == ([1, 2], [1, 2])
