import gzip
import io
from pathlib import Path

import dagster as dg
import duckdb
import pandas as pd
import pytest

from pmsd_assets.config.study_files import load_study

DESIGNED = "raw_log event_log work_calendar clean_log sd_log correlation_matrix relation_set fitted_equations cld sfd"
DESIGNED += " simulation validation_report window_selection"


def files(folder):
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_bare_log_runs_to_a_report_and_one_window_recomputes_alone(pmsd, desk):
    desk.to_csv("desk.csv", index=False)
    status, out, err = pmsd("run", "desk.csv", "--window", "1w", "--window", "1mo", "--window", "1d")
    assert status == 0, err
    assert f"{desk['case'].nunique():,} cases" in out
    assert "Read      desk.csv: a row per event" in out
    assert "window 1mo: too few steps" in err
    assert len(out.splitlines()) <= 20
    assert out.count("Forecast  On 23 May 2025 the backlog was") == 1
    assert "sd_log" not in err
    assert "DEBUG" not in err
    assert set(DESIGNED.split()) <= {path.name for path in Path("data_lake/desk").iterdir()}
    for path in Path("data_lake/desk").glob("*/**/data.parquet"):
        assert not {"BLOB", '"NULL"'} & set(map(str, duckdb.read_parquet(str(path)).types)), path
    query = "select distinct \"window\" from 'data_lake/desk/sd_log/*/data.parquet' order by 1"
    assert duckdb.sql(query).fetchall() == [("1d",), ("1mo",), ("1w",)]
    with dg.DagsterInstance.from_config("data_lake/.dagster") as instance:
        assert instance.get_materialized_partitions(dg.AssetKey(["desk", "validation_report"])) == {"1d", "1w"}

    before = files("data_lake/desk")
    status, out, err = pmsd("run", "desk.csv", "--window", "1w", "--force", "--details")
    assert (status, "Holdout" in out, "sd_log [1w]" in err) == (0, True, True)
    after = files("data_lake/desk")
    assert all(after[path] == content for path, content in before.items() if "window=1d" in path.parts)
    again = [path for path in before if "window=1w" in path.parts]
    assert all(after[path][0] > before[path][0] and after[path][1] == before[path][1] for path in again)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        ("", "the log is empty"),
        ("who,activity,timestamp\n1,a,2024-01-01\n", "no case column"),
        ("case,activity,timestamp\n1,a,soon\n", "line 2: the row has the unreadable time 'soon'"),
        ("case,activity,timestamp\n1,a,2024-01-01\n2,a,2024-01-02\n", "too few steps"),
    ],
)
def test_bad_input_exits_2_and_leaves_the_lake_as_it_was(pmsd, content, message):
    log = Path("log.csv")
    log.write_text("case,activity,timestamp\n1,a,2024-01-01\n")
    assert pmsd("run", log, "--select", "raw_log")[0] == 0
    before = files("data_lake")
    log.unlink() if content is None else log.write_text(content)
    status, out, err = pmsd("run", log)
    assert (status, out) == (2, "")
    assert message in err
    assert "log.csv" in err.splitlines()[-1]
    assert files("data_lake") == before


def test_a_setting_that_does_not_fit_the_log_names_the_study_file(pmsd, desk):
    desk.to_csv("desk.csv", index=False)
    Path("s.yaml").write_text("name: s\nlog: {path: desk.csv}\nmodel: {exogenous: unique_resource}")
    status, _, err = pmsd("run", "s.yaml")
    assert status == 2
    assert "s.yaml, key model.exogenous" in err
    assert "Did you mean 'sd_log'" in pmsd("run", "s.yaml", "--select", "sdlog")[2]
    assert not Path("data_lake").exists()


def test_a_step_that_fails_exits_1(pmsd, desk, monkeypatch):
    desk.to_csv("desk.csv", index=False)
    monkeypatch.setattr("pmsd_assets.process.insights.insights", lambda _: 1 / 0)
    status, _, err = pmsd("run", "desk.csv", "--select", "insights")
    assert status == 1
    assert "insights: ZeroDivisionError" in err


@pytest.mark.slow
def test_sdlog_prints_a_table_that_can_stand_in_for_the_log(pmsd, desk):
    desk.to_csv("desk.csv", index=False)
    status, out, err = pmsd("sdlog", "desk.csv", "--window", "1d")
    assert (status, err.count("\n")) == (0, 1)
    assert "read desk.csv: a row per event; case 'case', activity 'activity', resource 'resource', start" in err
    assert pd.read_csv(io.StringIO(out))["arrival_rate"].sum() == desk["case"].nunique()
    assert not Path("data_lake").exists()
    Path("ready.csv").write_text(out)
    assert pmsd("sdlog", "ready.csv", "--window", "1d")[1] == out
    status, out, err = pmsd("run", "ready.csv", "--details")
    assert status == 0, err
    assert "Window    1d" in out


def test_names_stay_text_in_the_hand_overs(pmsd):
    Path("log.csv").write_text("case,activity,timestamp\n1,=1+1,2024-01-01\n1,b,2024-01-02\n")
    Path("s.yaml").write_text("name: s\nlog: {path: log.csv}\nvariables: {levels: activity}")
    assert pmsd("sdlog", "s.yaml", "--window", "1d", "--handovers")[1].splitlines()[1].endswith(",'=1+1,b,1")


def test_init_writes_a_study_that_runs_and_never_overwrites(pmsd, desk):
    desk.rename(columns={"case": "Case: ID #"}).to_csv("my desk.csv", index=False)
    Path("configs").mkdir()
    status, out, _ = pmsd("init", "my desk.csv")
    assert status == 0
    assert 'Case        "Case: ID #"' in out
    assert load_study(Path("configs/my_desk.yaml")).log.columns.case == "Case: ID #"
    assert pmsd("sdlog", "configs/my_desk.yaml", "--window", "1w") == pmsd("sdlog", "my desk.csv", "--window", "1w")
    assert pmsd("init", "my desk.csv")[0] == 2


def test_init_still_helps_when_a_column_is_not_detected(pmsd):
    Path("log.csv").write_text("who,activity,timestamp\n1,a,2024-01-01\n")
    status, out, err = pmsd("init", "log.csv")
    assert (status, "'who'" in out, "no case column" in err) == (0, True, True)
    assert "#   case:" in Path("log.yaml").read_text()


def test_init_proposes_the_end_activities_of_a_live_log(pmsd, desk):
    desk[desk["end"] < "2025-04-10 12:00"].to_csv("live.csv", index=False)
    assert 'the log suggests ["Close"]' in pmsd("init", "live.csv")[2]
    assert '#   end_activities: ["Close"]' in Path("live.yaml").read_text()


@pytest.mark.parametrize(
    "content",
    [
        "Key,Created,Seen,Resolved,Closed,Team\nA,2024-01-01,2024-01-02,2024-01-03,2024-01-05,x\nB,2024-01-02,,,,y\n",
        "Order,Ordered,Shipped,Paid\nA,2024-01-01,2024-01-02,2024-01-03\nB,2024-01-02,2024-01-04,\n",
        "Ticket,Field,Old,New,Date,Time\nA,status,New,Busy,2024-01-01,09:00\nA,status,Busy,Done,2024-01-03,10:00\n",
        "case,activity,start,Duration (h)\n1,a,2024-01-01,30\n",
    ],
)
def test_init_writes_down_how_each_shape_is_read(pmsd, content):
    Path("log.csv").write_text(content)
    assert pmsd("init", "log.csv")[0] == 0
    assert "# Read log.csv: a row per" in Path("log.yaml").read_text()
    assert load_study(Path("log.yaml")).log.columns.case
    assert pmsd("sdlog", "log.yaml", "--window", "1d") == pmsd("sdlog", "log.csv", "--window", "1d")


def test_the_demo_writes_the_committed_sample_and_keeps_what_is_there(pmsd):
    committed = Path(__file__).parents[2]
    study, log = Path("configs/support_desk.yaml"), Path("data_lake/drops/support_desk.csv.gz")
    assert pmsd("demo", "--select", "raw_log")[0] == 0
    assert study.read_text() == (committed / study).read_text()
    assert gzip.decompress(log.read_bytes()) == gzip.decompress((committed / log).read_bytes())
    study.write_text(study.read_text().replace("name: support_desk", "name: mine"))
    assert "Study     mine" in pmsd("demo", "--select", "raw_log")[1]
