import math
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets.config.des_settings import DesSettings
from pmsd_assets.des import stored_model
from pmsd_assets.des.event_model import Distribution
from pmsd_assets.des.overrides import with_settings
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.des.weekly import Weekly, wall_hours
from pmsd_assets.errors import InputError
from tests.support import log_of

MONDAY = pd.Timestamp("2025-01-06", tz="UTC")
OFFICE = {"mon-fri": ["09:00-12:00", "13:00-17:00"]}


def queue_model(pool, duration=None, every="20min", **more):
    """An instant Enter marks each arrival."""
    work = {"pool": "desk", "duration": duration or {"distribution": "exponential", "mean": "48min"}}
    flow = {"start": {"Enter": 1}, "Enter": {"Serve": 1}, "Serve": {"end": 1}}
    own = {
        "arrivals": {"every": every},
        "flow": flow,
        "activities": {"Enter": {}, "Serve": work},
        "pools": {"desk": pool},
    }
    return with_settings(None, DesSettings.model_validate(own | more))


def served(model, cases, seed=0):
    simulation = Simulation(model, MONDAY, seed, cases, None).run()
    log = simulation.log().set_index("case")
    tasks = log[log["activity"] == "Serve"].assign(arrived=log.loc[log["activity"] == "Enter", "start"])
    return tasks.assign(wait=(tasks["start"] - tasks["arrived"]) / pd.Timedelta(hours=1)), simulation


def test_an_m_m_c_queue_agrees_with_erlang_c():
    servers, load = 4, 48 / 20
    top = load**servers / math.factorial(servers) / (1 - load / servers)
    waits = top / (sum(load**k / math.factorial(k) for k in range(servers)) + top)
    tasks, _ = served(queue_model({"staff": servers}), 60_000)
    assert (tasks["wait"] > 0).mean() == pytest.approx(waits, rel=0.05)
    assert tasks["wait"].mean() == pytest.approx(waits * 0.8 / (servers - load), rel=0.1)


def test_a_queue_limit_rejects_as_in_m_m_1_k():
    load, places = 48 / 60, 3
    _, simulation = served(queue_model({"staff": 1, "queue_limit": places - 1}, every="1h"), 20_000)
    assert len(simulation.rejections) / 20_000 == pytest.approx(
        (1 - load) * load**places / (1 - load ** (places + 1)), rel=0.06
    )


@settings(max_examples=12)
@given(st.lists(st.integers(0, 3), min_size=21, max_size=21).filter(any), st.integers(0, 9))
def test_nobody_works_off_duty_or_on_two_tasks(levels, seed):
    model, staff = queue_model({"staff": 1}, "90min", "2h"), Weekly.of_slots(np.array(levels, float))
    model = replace(model, pools=model.pools | {"desk": replace(model.pools["desk"], staff=staff)})
    tasks, _ = served(model, 80, seed)
    assert len(tasks) == 80
    for person, own in tasks.groupby("resource"):
        on_duty = np.tile(np.repeat(levels, 480) >= int(person[-1]), 40)
        start, end = (wall_hours(own[time], MONDAY) * 60 for time in ("start", "end"))
        assert on_duty[(start + 0.001).astype(int)].all() and on_duty[(end - 0.001).astype(int)].all()
        assert (start[1:] >= end[:-1] - 0.001).all()
        minutes = np.append(0, np.cumsum(on_duty))
        assert np.diff(np.interp([start, end], np.arange(len(minutes)), minutes), axis=0) == pytest.approx(90, abs=0.01)


@pytest.mark.parametrize(
    ("discipline", "key", "rising"),
    [("first_come", "arrived", True), ("last_come", "arrived", False), ("shortest_task", "work", True)],
)
def test_a_discipline_decides_who_is_next(discipline, key, rising):
    pool = {"staff": 1, "hours": {"tue-sun": "00:00-24:00"}, "discipline": discipline}
    tasks, _ = served(queue_model(pool), 20)
    assert (
        tasks.assign(work=tasks["end"] - tasks["start"])[key]
        .pipe(lambda v: v if rising else v[::-1])
        .is_monotonic_increasing
    )


def test_service_can_follow_the_queue():
    pool = {"staff": 1, "hours": {"tue": "00:00-24:00"}, "service_factor": "1 / (1 + queue)"}
    tasks, _ = served(queue_model(pool, "1h"), 4)
    assert ((tasks["end"] - tasks["start"]) / pd.Timedelta(minutes=1)).tolist() == [15, 20, 30, 60]


def test_parallel_branches_start_together_and_join():
    flow = {"start": {"A": 1}, "A": {"B > C & D": 1}, "D & B > C": {"E": 1}, "E": {"end": 1}}
    activities = {name: {"duration": f"{hours}h"} for name, hours in zip("ABCDE", (1, 1, 1, 5, 1), strict=True)}
    model = with_settings(None, DesSettings(arrivals={"every": "1h"}, flow=flow, activities=activities))
    log = Simulation(model, MONDAY, 0, 1, None).run().log().set_index("activity")["start"]
    assert ((log - log["A"]) / pd.Timedelta(hours=1)).round(4).to_dict() == {"A": 0, "B": 1, "D": 1, "C": 2, "E": 6}
    assert stored_model.from_tables(dict(zip(stored_model.NAMES, stored_model.to_tables(model), strict=True))) == model


def test_arrivals_keep_their_hours_and_a_seed_repeats_them():
    model = queue_model({"staff": 9}, arrivals={"every": "5min", "hours": OFFICE})
    tasks, _ = served(model, 4200)
    assert set(tasks["arrived"].dt.hour) == {9, 10, 11, 13, 14, 15, 16}
    assert tasks["arrived"].dt.normalize().nunique() == pytest.approx(50, abs=2)
    assert served(model, 50)[0].equals(served(model, 50)[0])
    assert not served(model, 50)[0].equals(served(model, 50, seed=1)[0])


@pytest.mark.parametrize("family", ["normal", "lognormal", "gamma", "uniform", "empirical"])
def test_a_distribution_has_its_mean_and_spread(family):
    seen = np.random.default_rng(0).gamma(16, 0.25, 5000)
    own, random = Distribution.of(seen) if family == "empirical" else Distribution(family, 4, 1), Random(0)
    drawn = [own.draw(random) for _ in range(20_000)]
    assert (np.mean(drawn), np.std(drawn)) == pytest.approx((4, 1), rel=0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"flow": {"start": {"Serve": 1}, "Serve": {"Serve": 1}}}, "never ends after 'Serve'"),
        ({"flow": {"start": {"Serv": 1}}}, "Did you mean 'Serve'"),
        ({"pools": {"dusk": {"staff": 1}}}, "Did you mean 'dusk'"),
        ({"pools": {"desk": {"queue_limit": 1}}}, "Give it staff"),
        ({"pools": {"desk": {"staff": 1, "service_factor": "queu"}}}, "Did you mean 'queue'"),
        ({"pools": {"desk": {"staff": 1, "service_factor": "1 / queue"}}}, "no value with a queue of 0"),
        ({"arrivals": {}}, "must describe the model"),
    ],
)
def test_a_faulty_model_says_what_to_do(change, message):
    with pytest.raises(InputError, match=message):
        served(queue_model({"staff": 1}, **change), 5)


def test_a_described_model_is_compared_with_a_log(pmsd):
    model = {
        "arrivals": {"every": "1h"},
        "flow": {"start": {"Call": 1}, "Call": {"end": 1}},
        "activities": {"Call": {"duration": "3h"}},
    }
    Path("calls.yaml").write_text(yaml.safe_dump({"name": "calls", "des": model}))
    log_of(*((f"c{n}", "Call", None, f"0{n} 09:00", f"0{n} 10:00") for n in range(1, 6))).to_csv(
        "real.csv", index=False
    )
    status, out, _ = pmsd("des", "calls.yaml", "--compare", "real.csv")
    assert status == 0
    assert next(line.split()[:3] for line in out.splitlines() if "cycle_time" in line) == [
        "cycle_time",
        "hours",
        "2.00",
    ]
