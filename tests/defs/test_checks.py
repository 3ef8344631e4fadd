import dagster as dg
import numpy as np
import pytest

from pmsd_assets.defs.assets import study_assets
from pmsd_assets.defs.checks import CHECKS
from pmsd_assets.defs.io_manager import LakeIOManager
from tests.support import assets, study

LOOP = {"unique_resources": "avg_service_time", "avg_service_time": "unique_resources"}
# By check: whether it blocks, and what spoils its asset.
FAULTS = {
    "required_columns": (True, lambda t: t.drop(columns="case")),
    "end_not_before_start": (True, lambda t: t.assign(start=t["end"], end=t["start"])),
    "resources_present": (False, lambda t: t.assign(resource=t["resource"].where(t.index % 2 == 0))),
    "few_rejected_rows": (True, lambda t: t.reindex(range(5000))),
    "not_cut_off": (False, lambda t: t[t["start"] < "2025-04-10 12:00Z"]),
    "stock_balances": (True, lambda t: t.assign(finish_rate=t["finish_rate"] + (t.index == 9))),
    "enough_steps": (False, lambda t: t.head(20)),
    "no_algebraic_loop": (True, lambda t: t.assign(expression=t["name"].map(LOOP).fillna(t["expression"]))),
    "simulation_is_sound": (True, lambda t: t.assign(simulated=np.where(t.index == 5, np.inf, t["simulated"]))),
    "beats_the_baselines": (False, lambda t: t.assign(skill=-0.1)),
    "survives_extremes": (False, lambda t: t.assign(passed=t.index > 0)),
    "no_drift": (False, lambda t: t.assign(kind="sign_changed", subject="a and b", drifted=True)),
}
GUIDELINES = {"precise_times": 4, "ordered_events": 6, "sound_rows": 8, "consistent_values": 14, "start_and_finish": 15}
for name, number in (GUIDELINES | {"sorted_by_instance": 16}).items():
    FAULTS[name] = False, lambda t, number=number: t.assign(guideline=number, share=0.6)


@pytest.fixture(scope="module")
def tables(desk):
    found = {
        name: artefact.table
        for name, artefact in assets(desk, "validation_report", "model_drift", "devs_guidelines", devs={}).items()
    }
    return found | {"validation_report": found["validation_report"].query("variable == 'cases_in_process'")}


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.name)
def test_each_check_passes_a_sound_table_and_fails_a_spoilt_one(tables, check):
    blocking, spoil = FAULTS[check.name]
    assert check.run(tables, study()).passed
    outcome = check.run(tables | {check.asset: spoil(tables[check.asset])}, study())
    assert (outcome.passed, outcome.blocking) == (False, blocking)
    assert outcome.failures[0]["expectation"].startswith("expect_")


def test_a_blocking_check_stops_the_assets_after_it(tmp_path, desk):
    desk.assign(case=desk["case"].where(desk.index % 5 > 0)).to_csv(tmp_path / "log.csv", index=False)
    result = dg.materialize(
        study_assets(study(log={"path": str(tmp_path / "log.csv")})),
        selection=["*test/clean_log", "test/rejected_rows"],
        resources={"io_manager": LakeIOManager(root=str(tmp_path / "lake"))},
        raise_on_error=False,
    )
    assert not result.success
    assert [check.check_name for check in result.get_asset_check_evaluations() if not check.passed] == [
        "few_rejected_rows"
    ]
    assert {path.name for path in (tmp_path / "lake/test").glob("[a-z]*")} == {"raw_log", "event_log", "rejected_rows"}
