import numpy as np
import pandas as pd
import pytest

from pmsd_assets import InputError
from tests.support import assets, table

DAYS = pd.bdate_range("2024-01-01", "2024-06-28")


def desk(dip):
    """Ten tickets a working day, and `dip` in the last seven weeks. Each takes a week."""
    opened = DAYS.repeat(np.where(np.arange(len(DAYS)) < len(DAYS) - 35, 10, dip)) + pd.Timedelta(hours=10)
    closed = pd.Series(opened + pd.Timedelta(days=7, hours=5))
    return pd.DataFrame({"id": range(len(opened)), "opened": opened, "closed": closed.where(closed < "2024-06-29")})


def as_events(tickets):
    return tickets.rename(columns={"id": "case"}).melt("case", var_name="activity", value_name="timestamp").dropna()


def last_step(log, **settings):
    return str(table(log, "forecast_table", **{"whatif": {"forecast": True}} | settings)["step_start"].iloc[-1].date())


def test_today_is_the_end_of_a_live_export_whose_demand_dipped():
    assert last_step(desk(1)) == last_step(as_events(desk(1)), cases={"end_activities": "closed"}) == "2024-06-28"


def test_a_log_that_drains_is_forecast_from_before_that():
    assert last_step(as_events(desk(0)), cases={"end_activities": "closed"}) == "2024-05-10"


def test_one_can_ask_some_days_after_the_last_event(caplog):
    assert last_step(desk(10), whatif={"forecast": True, "today": "2024-07-01"}) == "2024-06-28"
    assert "working hours before" not in caplog.text
    later = table(desk(10), "forecast_table", whatif={"forecast": True, "today": "2024-07-25"})
    assert (str(later["step_start"].iloc[-1].date()), later["cases_in_process"].iloc[-1]) == ("2024-07-24", 50)
    assert "working hours before whatif.today" in caplog.text
    with pytest.raises(InputError, match="183 days after its end"):
        last_step(desk(10), whatif={"forecast": True, "today": "2025-06-28"})


def test_too_many_parts_are_refused_with_an_offer_of_the_most_frequent():
    names = [*["often"] * 30, *["sometimes"] * 20, *map(str, range(2500))]
    log = pd.DataFrame({"case": range(len(names)), "activity": names, "timestamp": "2024-01-01"})
    with pytest.raises(InputError, match=r"2,502 parts.*variables\.most_frequent"):
        assets(log, "sd_log", variables={"levels": "activity"})
    counts = table(log, "sd_log", variables={"levels": "activity", "most_frequent": 2}).filter(like="arrival_rate[")
    assert counts.sum().to_dict() == {
        "arrival_rate[activity=(others)]": 2500,
        "arrival_rate[activity=often]": 30,
        "arrival_rate[activity=sometimes]": 20,
    }


def test_a_window_that_will_take_minutes_is_announced(caplog):
    assets(desk(10), "model_table", window="5min", calendar={"detect": False})
    assert "will take minutes" in caplog.text
