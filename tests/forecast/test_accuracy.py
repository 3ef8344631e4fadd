"""The forecast on generated processes, by the user's path. These fail if its accuracy is broken."""

import numpy as np
import pandas as pd
import pytest

import pmsd_assets as pmsd
from benchmarks.case_tables import DAY, export_at
from benchmarks.replay_baselines import backlog_at
from tests.forecast.processes import HORIZON_DAYS, TODAY, days_of, summer, tickets
from tests.support import series_of


def model_of(cases):
    return pmsd.discover(export_at(cases, TODAY), whatif={"today": TODAY.to_pydatetime(), "runs": 20})


def error_over_no_change(cases):
    backlog = model_of(cases).scenario().series.query("variable == 'cases_in_process'")
    actual = backlog_at(cases, pd.DatetimeIndex(backlog["step_start"]).tz_localize(None) + DAY)
    last = backlog_at(cases, pd.DatetimeIndex([TODAY]))
    assert ((backlog["lower"] <= actual) & (actual <= backlog["upper"])).mean() > 0.8
    return np.abs(backlog["median"] - actual).sum() / np.abs(last - actual).sum()


def test_a_yearly_cycle_is_foreseen():
    days = days_of(3)
    assert error_over_no_change(tickets(days, 12 * summer(days))) < 0.35


def test_a_new_level_of_demand_fills_the_backlog_and_lasts():
    days = days_of(0.9)
    doubled = np.where(days > TODAY - 60 * DAY, 30, 15)
    assert error_over_no_change(tickets(days, doubled, median_stay=45)) < 0.5


def test_a_backlog_that_one_sweep_has_emptied_fills_again():
    days = days_of(1)
    cases = tickets(days, 10, median_stay=30)
    sweep = TODAY - 4 * DAY
    was_open = (cases["opened"] < sweep) & (cases["closed"] > sweep)
    cases.loc[was_open, "closed"] = sweep
    assert error_over_no_change(cases) < 0.2


def test_cases_that_come_in_monthly_packages_keep_their_weekly_totals():
    days = days_of(3)
    in_packages = (days.day_of_week == 3) & (days.day > 21) & (days.day <= 28)
    cases = tickets(days, 90 * in_packages, median_stay=60, works=(days.day_of_week == 1) & (days.day <= 7))
    answer = model_of(cases).scenario()
    in_a_horizon = 90 * 12 * HORIZON_DAYS / 365
    assert series_of(answer, "arrival_rate").sum() == pytest.approx(in_a_horizon, rel=0.2)
    assert series_of(answer, "finish_rate").sum() == pytest.approx(in_a_horizon, rel=0.25)


def test_outages_that_nobody_foresees_lower_every_week_alike():
    days = days_of(1)
    works = (days.day_of_week < 5) & (np.arange(len(days)) % 31 > 2)
    cases = tickets(days, 60 * works, works=works)
    model = model_of(cases)
    assert model["forecast_table"]["calendar_closed_steps"].sum() > 20
    weekly = len(export_at(cases, TODAY)) / (365 / 7)
    forecast = model.scenario()
    lean = forecast.parameters.set_index("parameter")["value"].get("lean_to_no_change", 1)
    assert series_of(forecast, "arrival_rate").sum() / lean / 13 == pytest.approx(weekly, rel=0.03)
