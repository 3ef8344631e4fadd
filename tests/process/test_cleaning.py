import numpy as np
import pandas as pd
import pytest

from pmsd_assets.errors import InputError
from pmsd_assets.process.cleaning import cut_off_warning
from pmsd_assets.process.generator import SupportDesk, support_desk_log
from tests.support import assets, log_of, study, table

LOG = log_of(
    ("1", "Open", "ann", "01 09:00", "01 10:00"),
    ("1", "Work hard", "bo", "05 16:00", "08 10:00"),
    ("1", "Close", "ann", "09 09:00", "09 09:00"),
    ("2", "Open", "ann", "03 09:00", "03 10:00"),
    ("3", "Open", "bo", "09 09:00", "09 11:00"),
).assign(channel=["web", None, None, "mail", "web"], amount=[5, 5, 5, 7, 7])


def closed_hours(calendar):
    weekly = calendar[calendar["kind"] == "recurring"]
    return {
        day: (rows[["from_minute", "to_minute"]] / 60).to_numpy().tolist() for day, rows in weekly.groupby("weekday")
    }


def instants(times):
    return pd.DataFrame({"case": range(len(times)), "activity": "a", "timestamp": times})


def random_times(count, days=140):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(np.random.default_rng(0).uniform(0, days, count), unit="D")


def test_nights_lunch_weekends_and_one_off_gaps_are_detected():
    times = random_times(60_000)
    times = times[(times.day_of_week < 5) & times.hour.isin([9, 10, 11, 13, 14, 15, 16])]
    holiday, outage = times.normalize() == "2024-02-14", (times > "2024-03-12 13:00") & (times < "2024-03-13")
    calendar = table(instants(times[~holiday & ~outage]), "work_calendar")
    office = [[0, 9], [12, 13], [17, 24]]
    assert closed_hours(calendar) == {**dict.fromkeys(range(5), office), 5: [[0, 24]], 6: [[0, 24]]}
    gaps = calendar.loc[calendar["kind"] == "one_off", ["start", "end"]].map(lambda time: f"{time:%m-%d %H:%M}")
    assert gaps.to_numpy().tolist() == [["02-14 09:00", "02-14 17:00"], ["03-12 13:00", "03-12 17:00"]]


@pytest.mark.parametrize("count", [150, 1500, 15_000])
def test_a_log_round_the_clock_loses_no_step(count):
    assert table(instants(random_times(count)), "sd_log", window="1h")["active"].all()


def test_bare_dates_make_whole_working_days():
    days = random_times(3000).normalize()
    assert closed_hours(table(instants(days[days.day_of_week < 5]), "work_calendar")) == {5: [[0, 24]], 6: [[0, 24]]}


def test_a_given_calendar_sets_the_working_clocks():
    calendar = {"hours": {"mon-fri": ["09:00-12:00", "13:00-17:00"]}, "holidays": ["2024-01-02"]}
    found = assets(LOG, "sd_log", calendar=calendar, variables={"durations": "working"})
    work = found["clean_log"].table.set_index("activity").loc["Work hard"]
    assert work[["work_start", "work_end", "working_hours", "duration_hours"]].tolist() == [27, 29, 2, 66]
    sd_log = found["sd_log"].table
    assert sd_log["active"].tolist() == [True, False, True, True, True, False, False, True, True]
    # Case 1 takes five working days of seven hours, and case 3 two hours.
    assert sd_log.iloc[-1][["avg_time_in_process", "avg_service_time", "avg_waiting_time"]].tolist() == [18.5, 2.5, 16]


def test_a_night_shift_runs_into_the_next_day():
    hours = closed_hours(table(LOG, "work_calendar", calendar={"hours": {"sun": "22:00-06:00"}}))
    assert (hours[6], hours[0]) == ([[0, 22]], [[6, 24]])


@pytest.mark.parametrize(
    ("rule", "finished"),
    [({}, "123"), ({"end_activities": "Clo*"}, "1"), ({"idle_time": "5d"}, "2")],
)
def test_open_cases_stay_in_the_stock_and_out_of_the_durations(rule, finished):
    found = assets(LOG, "sd_log", cases=rule)
    clean, sd_log = found["clean_log"].table, found["sd_log"].table
    assert set(clean.loc[clean["finished"], "case"]) == set(finished)
    assert sd_log["cases_in_process"].iloc[-1] == 3 - len(finished)
    hours = {"1": 192, "2": 1, "3": 2}
    assert (sd_log["avg_time_in_process"] * sd_log["finish_rate"]).sum() == sum(hours[case] for case in finished)


@pytest.mark.parametrize(
    ("projection", "kept"),
    [
        ({"cases": ["2", "3"]}, ["2 Open", "3 Open"]),
        ({"activities": "W*"}, ["1 Work hard"]),
        ({"resources": "bo", "activities": "Open"}, ["3 Open"]),
        ({"attributes": {"channel": "web"}, "activities": "Close"}, ["1 Close"]),
        ({"attributes": {"amount": 7}}, ["2 Open", "3 Open"]),
        ({"period_from": "2024-01-02", "period_to": "2024-01-09"}, ["2 Open"]),
    ],
)
def test_projections(projection, kept):
    clean = table(LOG, "clean_log", projection=projection)
    assert (clean["case"] + " " + clean["activity"]).tolist() == kept


def test_a_case_that_outlives_the_period_stays_open():
    clean = table(LOG, "clean_log", projection={"period_to": "2024-01-06"})
    assert clean.groupby("case")["finished"].all().to_dict() == {"1": False, "2": True}


def test_a_mistyped_name_gets_the_nearest():
    with pytest.raises(InputError, match=r"projection.activities.*'Clsoe'.*Did you mean 'Close'"):
        table(LOG, "clean_log", projection={"activities": ["Open", "Clsoe"]})


def test_only_a_live_extract_without_a_rule_looks_cut_off(desk):
    live = table(desk[desk["start"] < "2025-04-10 12:00"], "clean_log")
    assert "cases.end_activities" in cut_off_warning(live, study())
    assert cut_off_warning(live, study(cases={"end_activities": "Close"})) is None
    assert cut_off_warning(table(desk, "clean_log"), study()) is None


def test_insights_find_the_bottleneck_the_teams_and_the_odd_case(desk):
    odd = desk[desk["case"] == "T1"].assign(case="odd", activity=lambda rows: rows["activity"].to_numpy()[::-1])
    log = pd.concat([desk, odd])
    found = dict(list(table(log, "insights").groupby("kind")))
    follows = found["directly_follows"].set_index(["subject", "object"])["count"]
    assert follows["Open", "Triage"] == desk["case"].nunique()
    assert found["bottleneck"]["subject"].iloc[0] == "Close"
    roles = found["role"].set_index("object")["subject"]
    assert roles["Triage"] == roles["Close"] != roles["Investigate"]
    assert found["deviating_case"][["subject", "object"]].to_numpy().tolist() == [["odd", "begins with Close"]]
    assert set(table(log, "clean_log", projection={"conformance": "deviating"})["case"]) == {"odd"}


def test_the_generator_is_seeded_and_keeps_its_own_rules(desk):
    pd.testing.assert_frame_equal(desk, support_desk_log(SupportDesk(weeks=20), seed=3))
    for times in (desk["start"], desk["end"]):
        assert times.dt.hour.between(9, 16).all()
        assert (times.dt.day_of_week < 5).all()
    assert not (desk["start"] < desk.groupby("resource")["end"].shift()).any()

    def investigation_minutes(tickets):
        log = support_desk_log(SupportDesk(weeks=8, tickets_a_day=tickets), seed=1).query("activity == 'Investigate'")
        return (log["end"] - log["start"]).median().total_seconds() / 60

    assert investigation_minutes(34) < 0.92 * investigation_minutes(10)
