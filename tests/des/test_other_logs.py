"""Logs that are unlike a busy desk: sparse, with long tasks, with holidays, a trend or part-timers."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.real_logs import FOLDER
from pmsd_assets.config.des_settings import DesSettings
from pmsd_assets.config.study_files import study_of_log
from pmsd_assets.des.discovery import discover_model
from pmsd_assets.des.overrides import with_settings
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.lake.clean_parts import read_clean_log
from tests.des.test_discovery import discovered, mean_days
from tests.support import needs_real_logs

FIRST = pd.Timestamp("2025-01-06")
COLUMNS = ["case", "activity", "resource", "start", "end"]
HOUR = pd.Timedelta(hours=1)


def simulated(model, cases, start=FIRST, until=None):
    return Simulation(model, start.tz_localize("UTC"), 0, cases, until and until.tz_localize("UTC")).run().log()


def mean_hours(log):
    return (log["end"] - log["start"]).mean() / HOUR


def sparse_log(seed, a_day_apart, days):
    """Forty cases of three tasks, each of 5 to 90 minutes. A case, or each task, starts between 9 and 14 o'clock."""
    random, rows = np.random.default_rng(seed), []
    for case in range(40):
        day = FIRST + pd.Timedelta(days=int(random.integers(days)))
        for number, name in enumerate("ABC"):
            if a_day_apart or not number:
                start = day + HOUR * (24 * number + random.uniform(9, 14))
            end = start + HOUR * random.uniform(5, 90) / 60
            rows.append((f"c{case}", name, f"p{random.integers(3)}", start.round("s"), end.round("s")))
            start = end + HOUR * random.uniform(0, 0.5)
    return pd.DataFrame(rows, columns=COLUMNS)


def visits(days, per_day, person=lambda start: "Ann"):
    """Cases of one short task, between 9 and 17 o'clock."""
    random = np.random.default_rng(0)
    starts = [
        (day + HOUR * hour).round("s") for day in days for hour in random.uniform(9, 16.9, random.poisson(per_day(day)))
    ]
    return pd.DataFrame(
        [(f"c{n}", "Visit", person(s), s, s + HOUR / 60) for n, s in enumerate(starts)], columns=COLUMNS
    )


@pytest.mark.parametrize("a_day_apart", [False, True])
@pytest.mark.parametrize(("seed", "days"), [(0, 14), (1, 40), (2, 40), (3, 200)])
def test_a_sparse_log_keeps_its_durations_and_times_in_process(seed, days, a_day_apart):
    real = sparse_log(seed, a_day_apart, days)
    log = simulated(discovered(real), 1000)
    assert mean_hours(log) == pytest.approx(mean_hours(real), rel=0.15)
    assert mean_days(log) == pytest.approx(mean_days(real), rel=0.15)


@needs_real_logs
@pytest.mark.slow
def test_tasks_that_last_days_with_several_at_once_keep_their_times():
    study = study_of_log(FOLDER / "gov_agency.csv.gz")
    real = read_clean_log(study)[0]
    model = discover_model(real, study)
    log = simulated(model, 5000)
    assert mean_hours(log) == pytest.approx(mean_hours(real), rel=0.15)
    assert mean_days(log) == pytest.approx(mean_days(real), rel=0.15)
    assert "several tasks at once" in model.notes[-1]


def test_a_date_that_was_closed_in_two_years_is_a_holiday_in_the_next():
    days = pd.bdate_range("2023-01-02", "2024-12-31")
    model = discovered(visits(days[days.strftime("%m-%d") != "05-01"], lambda day: 50))
    log = simulated(model, None, pd.Timestamp("2025-04-28"), pd.Timestamp("2025-05-03"))
    assert sorted(set(log["start"].dt.day)) == [2, 28, 29, 30]


def test_a_holiday_that_the_study_gives_is_closed():
    model = discovered(visits(pd.bdate_range(FIRST, periods=30), lambda day: 25), calendar={"holidays": ["2025-03-05"]})
    log = simulated(model, None, pd.Timestamp("2025-03-03"), pd.Timestamp("2025-03-08"))
    assert sorted(set(log["start"].dt.day)) == [3, 4, 6, 7]


@pytest.mark.parametrize(
    "per_day",
    [lambda day: 30, lambda day: 15 + (day - FIRST).days / 7, lambda day: 20 if day.month < 6 else 40],
    ids=["steady", "trend", "step"],
)
def test_demand_goes_on_at_its_level_and_with_its_trend(per_day):
    model, coming = (
        discovered(visits(pd.bdate_range(FIRST, periods=150), per_day)),
        pd.bdate_range("2025-08-04", periods=60),
    )
    log = simulated(model, None, coming[0], coming[-1] + 24 * HOUR)
    assert len(log) == pytest.approx(sum(map(per_day, coming)), rel=0.08)


def test_part_timers_are_as_many_people_a_day_as_in_the_log():
    real = visits(pd.bdate_range(FIRST, periods=40), lambda day: 60, lambda start: f"shift {(start.hour - 9) // 2}")
    log = simulated(discovered(real), 1200)
    assert log.groupby(log["start"].dt.date)["resource"].nunique().mean() == pytest.approx(4, abs=0.5)


def test_staff_have_an_effect_in_a_log_without_start_times(desk):
    settings = {"variables": {"organisation_column": "team"}}
    whole, ends = (
        discovered(log, **settings) for log in (desk, desk.drop(columns="start").rename(columns={"end": "timestamp"}))
    )
    fewer = DesSettings(pools={"specialists": {"staff": 2}})
    true, found = (
        mean_days(simulated(with_settings(model, fewer), 1500)) - mean_days(simulated(model, 1500))
        for model in (whole, ends)
    )
    assert true > 1
    assert 0.5 * true < found < 2 * true
