import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pmsd_assets as pmsd
from benchmarks.case_tables import export_at
from pmsd_assets.config.log import CalendarSettings
from pmsd_assets.config.window import Window
from pmsd_assets.equations.history import History
from pmsd_assets.forecast.season import season_of
from pmsd_assets.process.calendar import work_calendar
from pmsd_assets.process.recurring_holidays import holiday_shares
from pmsd_assets.sdlog.steps import step_edges
from pmsd_assets.whatif.sliders import sliders_of
from tests.forecast.processes import TODAY, days_of, summer, tickets
from tests.support import log_of, series_table, table

YEAR = pd.date_range("2023-01-01", "2023-12-31")


def season(means, seed=0):
    counts = np.random.default_rng(seed).poisson(means).astype(float)
    return season_of(counts, np.ones(len(counts)), History.of(series_table(arrival_rate=counts)))


def days_from_2024(count):
    return pd.date_range("2024-01-01", periods=count)


def test_a_cycle_that_the_years_share_is_found_even_under_a_trend():
    days = days_from_2024(5 * 365)
    found = season(np.linspace(20, 40, len(days)) * summer(days))
    assert found == pytest.approx(summer(YEAR), abs=0.15)


@given(st.integers(0, 1000), st.sampled_from([420, 800, 1500]), st.sampled_from([2, 50]))
def test_chance_makes_no_cycle(seed, days, per_day):
    found = season(np.full(days, per_day), seed)
    assert np.abs(found - 1).mean() < 0.04


def test_one_year_s_rush_is_no_cycle_and_a_short_log_has_none():
    days = days_from_2024(4 * 365)
    rush = (days.year == 2025) & (days.month == 6)
    assert season(30 + 60 * rush).max() < 1.1
    assert season(30 * summer(days[:380])) is None


@pytest.fixture(scope="module")
def office():
    """Shut at weekends, on 25 December and on the last Monday of May; busy in summer."""
    days = days_of(4)
    in_may = (days.month == 5) & (days.day > 24) & (days.day_of_week == 0)
    works = (days.day_of_week < 5) & ~in_may & ~((days.month == 12) & (days.day == 25))
    export = export_at(tickets(days, 16 * summer(days) * works, works=works), TODAY)
    return pmsd.discover(export, whatif={"today": TODAY.to_pydatetime(), "runs": 4})


def on_day(answer, variable, day):
    rows = answer.series[answer.series["variable"] == variable]
    return rows.set_index(rows["step_start"].dt.strftime("%Y-%m-%d")).loc[day, "mean"]


def test_holidays_are_learnt_from_the_log_and_are_quiet_in_the_forecast(office):
    holidays = office["holidays"]
    assert set(holidays["name"]) == {"25 December", "The last Monday of May"}
    assert pd.Timestamp("2027-05-31") in set(holidays["day"])
    forecast = office.scenario()
    for flow in ("arrival_rate", "finish_rate"):
        assert on_day(forecast, flow, "2025-05-26") < 0.1 * on_day(forecast, flow, "2025-05-19")
    assert on_day(forecast, "arrival_rate", "2025-05-19") == pytest.approx(16 * 1.33, rel=0.15)


def test_the_season_and_the_holidays_are_levers_in_the_files_the_diagram_and_the_page(office, tmp_path):
    plain = office.scenario(scale={"season": 0, "holidays": 0})
    assert on_day(plain, "arrival_rate", "2025-05-26") == pytest.approx(16, rel=0.15)
    assert {"season", "holidays"} <= set(sliders_of(office._runner).names)

    office.scenario().save(tmp_path / "forecast.mdl")
    text = (tmp_path / "forecast.mdl").read_text().replace("_", " ")
    for name in ("season of arrivals", "season of pace", "effect of holidays on arrivals", "strength of holidays"):
        assert name in text
    office.save(tmp_path / "diagram.svg")
    assert all(f">{word}<" in (tmp_path / "diagram.svg").read_text() for word in ("season", "holidays"))


@pytest.mark.parametrize("per_day", [1, 30])
def test_a_desk_without_holidays_gets_none(per_day):
    export = export_at(tickets(days_of(3), per_day), TODAY)
    assert "calendar_holiday" not in table(export, "forecast_table")


def test_a_country_gives_its_holidays_before_the_log_has_shown_them():
    export = export_at(tickets(days_of(0.5), 10), TODAY)
    settings = {"calendar": {"country": "de-by"}, "whatif": {"forecast": True}}
    holidays = table(export, "holidays", **settings).set_index("day")
    assert holidays.loc["2025-06-19"].tolist() == ["Corpus Christi", "country"]
    with pytest.raises(pmsd.InputError, match="no holidays are known for 'GERMANY'"):
        pmsd.discover(export, calendar={"country": "Germany"})


def test_a_week_is_a_holiday_by_the_share_of_its_working_time():
    events = log_of(("a", "Work", "x", "01 09:00", "01 10:00"))
    events = events.assign(start=events["start"].dt.tz_localize("UTC"), end=events["end"].dt.tz_localize("UTC"))
    calendar = work_calendar(events, CalendarSettings(hours={"mon-fri": "09:00-17:00"}))
    # A Monday; and a Friday with the Saturday after it.
    holidays = pd.DataFrame({"day": pd.to_datetime(["2023-12-25", "2024-01-01", "2024-01-19", "2024-01-20"])})
    first = pd.Timestamp("2024-01-01", tz="UTC")
    edges = step_edges(first, first + pd.Timedelta(days=24), Window.parse("1w"))
    assert holiday_shares(holidays, calendar, edges).tolist() == [0.2, 0, 0.2, 0]
