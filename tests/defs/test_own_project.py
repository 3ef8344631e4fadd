"""The code of docs/dagster.md, as a user's project would hold it."""

import dagster as dg
import pytest

import pmsd_assets
from pmsd_assets.process.generator import SupportDesk, support_desk_log
from tests.test_docs import DOCS, blocks

LOG = support_desk_log(SupportDesk(weeks=6, tickets_a_day=3), seed=1)


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("loans.csv", index=False)
    (tmp_path / "loans.yaml").write_text("name: loans\nlog: {path: loans.csv}\nwindows: [1d, 1w]")
    return tmp_path


@pytest.mark.parametrize("windows", ["[1d, 1w]", "[1d]"])
def test_a_user_s_assets_get_frames_and_keep_their_io_manager_executor_and_jobs(project, windows):
    (project / "loans.yaml").write_text(f"name: loans\nlog: {{path: loans.csv}}\nwindows: {windows}")
    page = {}
    exec(*blocks(DOCS / "dagster.md", "python"), page)
    theirs = dg.Definitions(
        jobs=[dg.define_asset_job("all", ["busiest_people"])],
        resources={"io_manager": dg.FilesystemIOManager(base_dir=str(project / "theirs"))},
        executor=dg.multiprocess_executor,
    )
    (project / "other.yaml").write_text("name: other\nlog: {path: loans.csv}")
    defs = dg.Definitions.merge(page["defs"], theirs, pmsd_assets.definitions("other.yaml", lake="elsewhere"))
    dg.Definitions.validate_loadable(defs)

    job = defs.resolve_implicit_global_asset_job_def()
    log = ("raw_log", "event_log", "rejected_rows", "work_calendar", "clean_log", "sd_log")
    keys = [*(dg.AssetKey(["loans", name]) for name in log), dg.AssetKey("busiest_people"), dg.AssetKey("peak_backlog")]
    run = job.execute_in_process(asset_selection=keys, partition_key="1d")
    assert run.asset_value("busiest_people")["cases"].max() == LOG.groupby("resource")["case"].nunique().max()
    backlog = pmsd_assets.load("loans.yaml", "sd_log", "1d", lake="lake")["cases_in_process"]
    peaks = run.asset_value("peak_backlog")
    assert (peaks["cases_in_process"].iloc[0], "window" in peaks) == (backlog.max(), "1w" in windows)
    assert (project / "theirs/peak_backlog").is_file()
    assert "window" not in defs.load_asset_value(dg.AssetKey(["loans", "sd_log"]), partition_key="1d")


def test_the_component_mounts_the_same_study(project, monkeypatch):
    folder = project / "my_project/defs/loans"
    folder.mkdir(parents=True)
    for package in (folder.parent, folder.parent.parent):
        (package / "__init__.py").touch()
    (project / "loans.yaml").rename(folder / "loans.yaml")
    (folder / "defs.yaml").write_text(*blocks(DOCS / "dagster.md", "yml"))
    monkeypatch.syspath_prepend(project)
    defs = dg.ComponentTree(defs_module=__import__("my_project.defs").defs, project_root=project).build_defs()
    assert dg.AssetKey(["loans", "report"]) in defs.resolve_all_asset_keys()
    LOG.to_csv(folder / "loans.csv", index=False)
    job = defs.resolve_job_def("loans__all")
    assert job.execute_in_process(asset_selection=[dg.AssetKey(["loans", "raw_log"])]).success
    assert (project / "lake/loans/raw_log").is_dir()


def test_a_folder_gives_its_studies_and_an_empty_one_says_so(project):
    assert dg.AssetKey(["loans", "sd_log"]) in pmsd_assets.definitions(project).resolve_all_asset_keys()
    (project / "empty").mkdir()
    with pytest.raises(pmsd_assets.InputError, match="holds no study file"):
        pmsd_assets.definitions("empty")
