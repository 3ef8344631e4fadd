from pathlib import Path

import pandas as pd
import pytest

from benchmarks.real_logs import FOLDER
from pmsd_assets.config.des_settings import DesSettings
from pmsd_assets.config.study_files import study_of_log
from pmsd_assets.des import distances, stored_model
from pmsd_assets.des.discovery import discover_model
from pmsd_assets.des.overrides import with_settings
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.lake.clean_parts import read_clean_log
from pmsd_assets.process.pm4py_loader import import_pm4py
from tests.support import assets, log_of, needs_real_logs, read_event_log, study, table

MONDAY = pd.Timestamp("2025-06-02", tz="UTC")


def discovered(log, **settings):
    return discover_model(table(log, "clean_log", **settings), study(**settings))


def mean_days(log):
    cases = log.groupby("case").agg(start=("start", "min"), end=("end", "max"))
    return (cases["end"] - cases["start"]).mean() / pd.Timedelta(days=1)


@pytest.fixture(scope="module")
def model(desk):
    return discovered(desk, variables={"organisation_column": "team"})


def test_the_generator_s_desk_is_found_again(model, desk):
    assert model.flow["Triage",][("Investigate",),] == pytest.approx(0.55, abs=0.03)
    assert [model.activities[name].duration.mean for name in ("Triage", "Investigate")] == pytest.approx(
        [0.4, 1.7], rel=0.06
    )
    for name in ("front", "specialists"):
        assert model.pools[name].staff.total == 3 * 40
        assert [model.pools[name].staff.at(hour) for hour in (8.9, 9, 16.9, 17, 5 * 24 + 10)] == [0, 3, 3, 0, 0]
    arrivals = Simulation(model, desk["start"].min().tz_localize("UTC"), 0, 0, None)
    assert arrivals.expected_arrivals(MONDAY) == pytest.approx(desk["case"].nunique(), rel=0.05)
    # The specialists' queue is no delay, but the customer's reply is.
    assert model.activities["Investigate"].delays["Triage",].mean < 0.01
    assert model.activities["Close"].delays["Investigate",].mean == pytest.approx(14, rel=0.06)
    assert "queue" in model.pools["specialists"].service_factor


def test_the_tables_give_the_same_simulation_and_fewer_staff_lengthen_the_queues(model, desk):
    stored = stored_model.from_tables(dict(zip(stored_model.NAMES, stored_model.to_tables(model), strict=True)))
    # In the log's own weeks, since its demand drifts.
    start = desk["start"].min().tz_localize("UTC")
    usual = Simulation(model, start, 0, 2400, None).run().log()
    pd.testing.assert_frame_equal(Simulation(stored, start, 0, 2400, None).run().log(), usual)
    assert mean_days(usual) == pytest.approx(mean_days(desk), rel=0.1)
    fewer = with_settings(model, DesSettings(pools={"specialists": {"staff": 2}}))
    assert mean_days(Simulation(fewer, start, 0, 2400, None).run().log()) > mean_days(usual) + 1


def test_parallel_work_and_a_choice_that_depends_on_the_history_are_found():
    rows = []
    for case in range(200):
        day, kind = f"{case % 20 + 1:02}", "XY"[case % 3 == 0]
        times = {kind: (8, 9), "B": (9, 11), "C": (9 + case % 2, 12), "M": (12, 13), f"after {kind}": (13, 14)}
        rows += [(f"c{case}", name, None, f"{day} {a}:00", f"{day} {b}:00") for name, (a, b) in times.items()]
    log = Simulation(discovered(log_of(*rows)), MONDAY, 0, 100, None).run().log()
    traces = set(log.groupby("case")["activity"].agg(lambda own: " ".join(sorted(own))))
    assert traces == {"B C M X after X", "B C M Y after Y"}
    start, end = (log.pivot(index="case", columns="activity", values=time) for time in ("start", "end"))
    assert (start["C"] < end["B"]).mean() > 0.5
    assert (start["M"] >= end[["B", "C"]].max(axis="columns")).all()


@pytest.mark.parametrize(("dropped", "note"), [("end", "no start times"), ("resource", "no resources")])
def test_a_poorer_log_gets_a_stated_fallback(desk, dropped, note):
    own = discovered(desk.drop(columns=dropped))
    assert note in own.notes[0]
    assert mean_days(Simulation(own, MONDAY, 0, 1000, None).run().log()) == pytest.approx(mean_days(desk), rel=0.1)


def test_open_cases_go_on_from_where_they_are(desk):
    live = desk[desk["end"] < "2025-04-10 12:00"]
    des = {"cases": 0, "from_open_cases": True, "start": "2025-04-10 12:00"}
    log = table(live, "des_log", des=des, cases={"end_activities": "Close"})
    still_open = set(live["case"]) - set(live.loc[live["activity"] == "Close", "case"])
    assert set(log["case"]) == still_open
    assert (log.groupby("case")["activity"].last() == "Close").all()
    assert log.loc[log["activity"] == "Close", "start"].min() >= pd.Timestamp("2025-04-10 12:00Z")
    assert not log.duplicated(["case", "activity"]).any()


def test_distances_worked_out_by_hand():
    one = read_event_log(log_of(("1", "a", None, "01 09:00", "01 10:00"), ("1", "b", None, "01 11:00", "01 12:30")))
    other = read_event_log(log_of(("1", "a", None, "01 13:00", "01 14:00")))
    # Of (-,a) (a,b) (b,-) and (-,a) (a,-), three of five have no match.
    assert distances.ngram_distance(one, other, 2) == 3 / 5
    assert distances.ngram_distance(one, other, 3) == 5 / 7
    found = distances.cycle_time_distance, distances.arrival_distance, distances.time_of_day_distance
    assert [distance(one, other) for distance in found] == [2, 4, 3]


def test_validation_sees_nothing_of_the_holdout_but_its_cases(desk):
    settings = {"des": {}, "validation": {"holdout_from": "2025-04-14"}}
    usual = assets(desk, "des_validation", **settings)["des_validation"].table.set_index("measure")
    assert usual.loc["3-gram", "distance"] < 0.05
    assert usual.loc["cycle_time", "distance"] < 8
    later = (desk["start"] > "2025-04-15") & (desk["activity"] == "Close")
    changed = table(desk.assign(activity=desk["activity"].mask(later, "Shut")), "des_validation", **settings).set_index(
        "measure"
    )
    assert changed.loc["3-gram", "distance"] > 0.3
    assert changed["simulated_mean"].equals(usual["simulated_mean"])


def test_pmsd_des_writes_logs_that_we_and_pm4py_read(pmsd, desk):
    desk.replace({"Close": "Close <now> & é"}).to_csv("desk.csv", index=False)
    command = "des", "desk.csv", "--cases", 30, "--start", "2026-03-02T09:00", "--seed", 3
    assert [pmsd(*command, "--out", name)[0] for name in ("sim.csv", "sim.xes")] == [0, 0]
    assert pmsd(*command)[1] == Path("sim.csv").read_text("utf-8")
    assert pd.read_csv("sim.csv").columns.tolist() == ["case", "activity", "resource", "start", "end"]
    csv, xes = (
        read_event_log(name).iloc[:, :5].sort_values(["case", "start", "end"], ignore_index=True)
        for name in ("sim.csv", "sim.xes")
    )
    pd.testing.assert_frame_equal(csv, xes)
    assert csv["case"].nunique() == 30
    assert csv["start"].min() >= pd.Timestamp("2026-03-02 09:00Z")
    assert import_pm4py().read_xes("sim.xes", variant="iterparse")["case:concept:name"].nunique() == 30
    assert "cycle_time" in pmsd(*command, "--compare", "sim.csv")[1]
    assert pmsd(*command, "--out", "desk.csv")[0] == pmsd("des", "desk.csv", "--cases", "many")[0] == 2


@needs_real_logs
def test_the_distances_of_the_published_split():
    train, test = (read_clean_log(study_of_log(FOLDER / f"bpic2012_w_{part}.csv.gz"))[0] for part in ("train", "test"))
    itself = distances.log_distances(test, train)
    assert (itself["cycle_time"], itself["3-gram"]) == pytest.approx((28.0, 0.075), rel=0.01)
    log = Simulation(discover_model(train, study()), test["start"].min(), 0, test["case"].nunique(), None).run().log()
    assert distances.cycle_time_distance(test, log) <= 40
    assert distances.ngram_distance(test, log, 3) <= 0.15
