import shutil

import dagster as dg
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pmsd_assets.defs.catalog import define_assets
from pmsd_assets.defs.common.scope import StudyScope
from pmsd_assets.defs.runs.command import run_study
from pmsd_assets.lake.parts import Cache, Parted
from pmsd_assets.lake.storage import Artefact, Lake
from tests.support import assets, materialise, study

LOOP = {"unique_resources": "avg_service_time", "avg_service_time": "unique_resources"}
NOT_NULL, BETWEEN = "expect_column_values_to_not_be_null", "expect_column_values_to_be_between"
IN_SET = "expect_column_values_to_be_in_set"
FINDING = {"serious": False, "accepted": False, "cases": 1, "line": 2}
FINDING |= dict.fromkeys(["name", "what", "file", "case", "action", "remedy"], "text")
# A check, what spoils its asset, and the expectation that then fails.
FAULTS = [
    ("required_columns", lambda t: t.assign(case=t["case"].where(t.index != 3)), NOT_NULL),
    ("end_not_before_start", lambda t: t.assign(start=t["end"], end=t["start"]), "expect_column_pair_values_a_to_be_"),
    ("resources_present", lambda t: t.assign(resource=t["resource"].where(t.index % 2 == 0)), BETWEEN),
    ("few_rejected_rows", lambda t: t.reindex(range(5000)), "expect_table_row_count_to_be_between"),
    ("not_cut_off", lambda t: t[t["start"] < "2025-04-10 12:00Z"], "the log drains"),
    ("stock_balances", lambda t: t.assign(finish_rate=t["finish_rate"] + (t.index == 9)), "a stock changes by"),
    ("stock_balances", lambda t: t.assign(cases_in_process=t["cases_in_process"] - 1), BETWEEN),
    ("enough_steps", lambda t: t.head(20), "expect_column_sum_to_be_between"),
    ("no_algebraic_loop", lambda t: t.assign(expression=t["name"].map(LOOP).fillna(t["expression"])), "equations form"),
    ("simulation_is_sound", lambda t: t.assign(simulated=t["simulated"].mask(t.index == 5, np.inf)), BETWEEN),
    ("simulation_is_sound", lambda t: t.assign(simulated=t["simulated"].mask(t.index == 5)), NOT_NULL),
    ("simulation_is_sound", lambda t: t.assign(simulated=-t["simulated"]), BETWEEN),
    ("beats_the_baselines", lambda t: t.assign(skill=-0.1), BETWEEN),
    ("bands_hold", lambda t: t.assign(band_coverage=0.29), BETWEEN),
    ("bands_hold", lambda t: t.assign(replay_band_coverage=0.5), BETWEEN),
    ("findings_settled", lambda t: t.reindex([0]).fillna(FINDING).astype(t.dtypes), "every finding is settled"),
    ("survives_extremes", lambda t: t.assign(passed=t.index > 0), IN_SET),
    ("no_drift", lambda t: t.assign(kind="sign_changed", subject="a and b", drifted=True), IN_SET),
]
# Great Expectations itself passes a null.
for name, column in [
    ("enough_steps", "active"),
    ("beats_the_baselines", "skill"),
    ("bands_hold", "band_coverage"),
    ("bands_hold", "replay_band_coverage"),
    ("survives_extremes", "passed"),
]:
    FAULTS.append((name, lambda t, c=column: t.assign(**{c: t[c].where(t.index != t.index[0])}), NOT_NULL))
FAULTS.append(
    ("stock_balances", lambda t: t.assign(finish_rate=t["finish_rate"].mask(t.index == 9)), "a stock changes")
)
FAULTS.append(("no_drift", lambda t: t.assign(drifted=pd.array([None] * len(t), "boolean")), NOT_NULL))
FAULTS.append(("precise_times", lambda t: t.assign(guideline=4, share=np.nan), NOT_NULL))
GUIDELINES = {"precise_times": 4, "ordered_events": 6, "sound_rows": 8, "consistent_values": 14, "start_and_finish": 15}
for name, number in (GUIDELINES | {"sorted_by_instance": 16}).items():
    FAULTS.append((name, lambda t, number=number: t.assign(guideline=number, share=0.6), BETWEEN))


@pytest.fixture(scope="module")
def sound(desk):
    found = assets(desk, "validation_report", "model_drift", "devs_guidelines", devs={})
    stock = found["validation_report"].table.query("variable == 'cases_in_process'")
    return found | {"validation_report": Artefact(stock)}


def test_every_check_is_tried():
    assert {"drops_agree", *(name for name, *_ in FAULTS)} == define_assets(StudyScope(study(devs={}))).checks.keys()


@pytest.mark.parametrize(("name", "spoil", "expectation"), FAULTS, ids=[fault[0] for fault in FAULTS])
def test_each_check_passes_a_sound_table_and_fails_a_spoilt_one(sound, name, spoil, expectation):
    check = define_assets(StudyScope(study(devs={}))).checks[name]
    inputs, asset = {name: sound[name] for name in check.inputs}, check.check.asset_key.path[-1]
    assert check.call("1d", inputs).failures == []
    table = spoil(sound[asset].table)
    is_parted = isinstance(sound[asset], Parted)
    spoilt = Parted([Cache().part("any", "all", "spoilt", lambda: table)]) if is_parted else Artefact(table)
    verdict = check.call("1d", inputs | {asset: spoilt})
    assert verdict.failures[0]["expectation"].startswith(expectation)
    assert verdict.rows


def test_a_first_model_is_not_praised_for_having_no_drift(sound):
    verdict = define_assets(StudyScope(study())).checks["no_drift"].call("1d", {"model_drift": sound["model_drift"]})
    assert verdict.passing.startswith("Nothing to compare")


def test_drops_that_disagree_warn(tmp_path):
    for name, end in (("a", "2024-01-02"), ("b", "2024-01-03")):
        (tmp_path / f"{name}.csv").write_text(f"case,activity,start,end\n1,a,2024-01-01,{end}\n")
    result = run_study(study(log={"path": str(tmp_path / "*.csv")}), Lake(tmp_path / "lake"), select=["event_log"])
    assert [(c.name, c.rows[0]["file"]) for _, c in result.checks if not c.passed] == [("drops_agree", "a.csv")]


@pytest.fixture
def rejecting(tmp_path, desk):
    """A study whose log loses a fifth of its rows."""
    desk.assign(case=desk["case"].where(desk.index % 5 > 0))[:1000].to_csv(tmp_path / "log.csv", index=False)
    return study(log={"path": str(tmp_path / "log.csv")}), Lake(tmp_path / "lake")


@pytest.mark.parametrize("selection", [["*test/clean_log"], ["test/raw_log", "test/event_log", "test/work_calendar"]])
def test_a_blocking_check_stops_the_assets_after_it_whatever_is_selected(rejecting, selection):
    assert not materialise(*rejecting, selection).success
    written = {path.parent.name for path in rejecting[1].root.glob("test/*/data.parquet")}
    assert written == {"raw_log", "event_log", "rejected_rows"}


def test_a_check_alone_reads_the_stored_table_and_its_failure_stops_later_runs(tmp_path, desk):
    desk[:3000].to_csv(tmp_path / "log.csv", index=False)
    own, lake = study(log={"path": str(tmp_path / "log.csv")}, windows="1d"), Lake(tmp_path / "lake")
    run_study(own, lake, select=["model_table"])
    shutil.rmtree(lake.root / "test/.cache")
    file = next(lake.root.glob("test/event_log/data.parquet/*.parquet"))
    stored = pq.read_table(file)
    events = stored.to_pandas()
    events.loc[7, "end"] = events.loc[7, "start"] - pd.Timedelta(hours=1)
    pq.write_table(pa.Table.from_pandas(events).replace_schema_metadata(stored.schema.metadata), file)

    key = dg.AssetCheckKey(dg.AssetKey(["test", "event_log"]), "end_not_before_start")
    alone = materialise(own, lake, dg.AssetSelection.checks(key))
    (evaluation,) = alone.get_asset_check_evaluations()
    assert (evaluation.passed, alone.get_asset_materialization_events()) == (False, [])
    assert [row.data["case"] for row in evaluation.metadata["failing rows"].records] == [events.loc[7, "case"]]

    later = materialise(own, lake, ["test/window_profile"], "1d")
    assert (
        "Blocked by the check end_not_before_start"
        in later.get_step_failure_events()[0].event_specific_data.error.message
    )
    assert not lake.has("test", "window_profile", "1d")
