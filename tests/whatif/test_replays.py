import pandas as pd
import pytest

import pmsd_assets
from benchmarks.case_tables import export_at
from pmsd_assets.process.exports import exported_at
from pmsd_assets.process.periods import Log
from tests.support import assets, log_of, study, table

TICKETS = {"opened": ("start", "min"), "closed": ("end", "max")}
THREE_CASES = log_of(
    ("done", "Work", "a", "01 09:00", "01 10:00"),
    ("done", "Close", "a", "02 09:00", "02 10:00"),
    ("reopened", "Close", "a", "08 09:00", "08 10:00"),
    ("reopened", "Work", "a", "12 09:00", "12 10:00"),
    ("waiting", "Work", "a", "09 09:00", "09 10:00"),
    ("waiting", "Close", "a", "12 09:00", "12 10:00"),
)


@pytest.mark.parametrize(
    ("cases", "still_open"),
    [({}, set()), ({"end_activities": "Close"}, {"waiting"}), ({"idle_time": "3d"}, {"waiting", "reopened"})],
)
def test_an_export_knows_only_by_the_study_s_rule_which_cases_go_on(cases, still_open):
    clean = Log.of(table(THREE_CASES, "clean_log", cases=cases))
    events = exported_at(clean, pd.Timestamp("2024-01-10", tz="UTC"), study(cases=cases)).events
    assert len(events) == 4
    assert set(events.loc[~events["finished"], "case"]) == still_open


@pytest.mark.parametrize(
    "shape", ["tickets", *(pytest.param(own, marks=pytest.mark.slow) for own in ("no rule", "end activities"))]
)
def test_a_replay_is_what_a_user_got_from_that_day_s_export(desk, shape):
    whatif = {"horizon": "4w", "runs": 20}
    sections = {"cases": {"end_activities": ["Close"]}} if shape == "end activities" else {}
    log = desk.groupby("case", as_index=False).agg(**TICKETS) if shape == "tickets" else desk
    replays = table(log, "replays", whatif=whatif, **sections)
    assert replays["exported_at"].nunique() == 6
    moment = replays["exported_at"].unique()[3]
    replay, cut = replays[replays["exported_at"] == moment], moment.tz_localize(None)

    if shape == "tickets":
        export = export_at(log, cut)
    else:
        export = log[log["end"] < cut] if shape == "no rule" else export_at(log, cut, "start", "end")
    today = {} if shape == "no rule" else {"today": cut}
    model = pmsd_assets.discover(export, whatif=whatif | today, **sections)
    # That user's own replays were from other days, and so was the lean that they gave.
    lean = model.scenario().parameters.set_index("parameter")["value"].get("lean_to_no_change", 1)
    series = model.scenario(scale={"demand": 1 / lean}).series
    forecast = series.query("variable == 'cases_in_process'").set_index("step_start")["mean"]
    assert replay["before_leaning"].tolist() == pytest.approx(forecast[replay["step_start"]].tolist())
    assert (replay["step_start"].min() < moment) == (shape == "no rule")
    real = table(log, "sd_log", **sections).set_index("step_start")["cases_in_process"]
    assert replay["actual"].tolist() == real[replay["step_start"]].tolist()


def test_a_replay_s_band_knows_nothing_of_later_days(desk):
    tickets = desk.groupby("case", as_index=False).agg(**TICKETS)
    late = tickets["closed"] > "2025-03-29"
    slower = tickets.assign(closed=tickets["closed"].mask(late, tickets["closed"] + pd.Timedelta(weeks=2)))
    one, other = (table(log, "replays", whatif={"today": "2025-05-19", "runs": 2}) for log in (tickets, slower))
    early = [rows[rows["exported_at"] < "2025-03-29"].drop(columns="actual") for rows in (one, other)]
    pd.testing.assert_frame_equal(*early)
    widths = [((rows["upper"] - rows["forecast"]) / rows["spread"]).iloc[-1] for rows in (one, other)]
    assert widths[1] != widths[0]


def test_a_log_too_short_to_replay_gets_a_forecast_marked_as_untested(desk):
    short = desk[desk["start"] < "2025-01-28"]
    sections = {"cases": {"end_activities": "Close"}, "whatif": {"forecast": True, "runs": 4}}
    notes = assets(short, "scenario_notes", **sections)
    assert notes["replays"].table.empty
    assert "untested" in notes["scenario_notes"].table["text"][0]
    assert notes["scenario_summary"].table["upper"][0] > notes["scenario_summary"].table["value"][0] > 0
