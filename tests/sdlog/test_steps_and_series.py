import numpy as np
import pandas as pd
import pytest

from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, UnusableWindowError
from pmsd_assets.sdlog.distributions import closest_distribution
from pmsd_assets.sdlog.forecasts import forecast_errors
from pmsd_assets.sdlog.steps import step_edges
from pmsd_assets.sdlog.window_selection import window_profile, window_selection
from tests.support import assets, log_of, series_table, table

WEEK = log_of(("1", "a", "r", "01 09:00", "04 10:00"))


def edges(first, last, window, zone="Europe/Berlin"):
    return step_edges(pd.Timestamp(first, tz=zone), pd.Timestamp(last, tz=zone), Window.parse(window))


@pytest.mark.parametrize(
    ("first", "last", "window", "zone", "hours"),
    [
        ("2024-03-30 12:00", "2024-04-01 00:00", "1d", "Europe/Berlin", [24, 23, 24]),
        ("2024-10-27 07:00", "2024-10-27 08:00", "8h", "Europe/Berlin", [9, 8]),
        ("2024-10-27 01:10", "2024-10-27 03:10", "1h", "Europe/Berlin", [1, 1, 1, 1]),
        ("2024-03-31 01:40", "2024-03-31 03:10", "30min", "Europe/Berlin", [0.5, 0.5]),
        ("2018-11-03 12:00", "2018-11-04 12:00", "1d", "America/Sao_Paulo", [24, 23]),
        ("2024-01-31 12:00", "2024-02-01 00:00", "1mo", "Asia/Kolkata", [31 * 24, 29 * 24]),
    ],
)
def test_steps_follow_the_local_clock(first, last, window, zone, hours):
    assert (edges(first, last, window, zone).diff()[1:] / pd.Timedelta(hours=1)).tolist() == hours


def test_weeks_begin_on_monday_and_quarters_on_the_first():
    assert str(edges("2024-05-19 23:00", "2024-05-20", "1w")[0]) == "2024-05-13 00:00:00+02:00"
    assert str(edges("2024-05-19", "2024-05-20", "3mo")[0]) == "2024-04-01 00:00:00+02:00"


def test_too_many_steps_are_refused():
    with pytest.raises(UnusableWindowError, match="the limit is 1,000,000"):
        edges("2000-01-01", "2024-01-01", "1min")


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("level", [np.nan, 30, 20, 10]), ("amount", [np.nan, 20, 10 + 10 / 3, 20 / 3]), ("point", [0, 30, 10, 0])],
)
def test_external_series_join_the_steps(tmp_path, kind, expected):
    (tmp_path / "spend.csv").write_text("Date;Spend\n2024-01-02 00:00;30,0\n2024-01-03 12:00;10\n")
    sd_log = table(WEEK, "sd_log", variables={"external": [{"path": str(tmp_path / "spend.csv"), "kind": kind}]})
    assert sd_log["Spend"].tolist() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,x\n2024-01-02,1\n2024-01-03,lots", "line 3: 'lots' in the column 'x' is not a number"),
        ('date,x\n2024-01-02,"1,234"', "line 2.*Set decimal"),
        ("date,x\n2030-01-02,1", "no value from 2024-01-01"),
        ("date,finish_rate\n2024-01-02,1", "already has a column"),
    ],
)
def test_a_faulty_external_series_is_explained(tmp_path, text, message):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        table(WEEK, "sd_log", variables={"external": [{"path": str(tmp_path / "x.csv")}]})


def test_a_ready_sd_log_gives_the_same_model_table_as_its_log(desk):
    holdout = {"holdout_from": "2025-04-12", "holdout_to": "2025-05-17"}
    found = assets(desk, "model_table", validation=holdout)
    again = table(found["sd_log"].table, "model_table", log={"kind": "sd_log"}, validation=holdout)
    columns = ["step_start", "split", "arrival_rate", "finish_rate", "cases_in_process", "avg_waiting_time"]
    pd.testing.assert_frame_equal(again[columns], found["model_table"].table[columns], check_dtype=False)
    with pytest.raises(InputError, match="is not its last value plus arrivals minus finishes"):
        table(found["sd_log"].table.assign(cases_in_process=5), "sd_log", log={"kind": "sd_log"})


def test_flows_of_a_removed_step_move_to_the_next_active_one(desk):
    sunday = pd.DataFrame({"case": ["x"], "activity": "Open", "start": pd.Timestamp("2025-02-02 10:00")})
    found = assets(pd.concat([desk, sunday.assign(end=sunday["start"])]), "model_table")
    sd_log, steps = (found[name].table.set_index("step_start") for name in ("sd_log", "model_table"))
    assert "2025-02-02" not in steps.index
    for flow in ("arrival_rate", "finish_rate"):
        assert steps.loc["2025-02-03", flow] == sd_log.loc["2025-02-03", flow] + 1
    assert steps["cases_in_process"].equals((steps["arrival_rate"] - steps["finish_rate"]).cumsum())


def test_start_up_and_drain_out_are_left_out_by_default(desk):
    steps = table(desk, "model_table")
    assert steps["split"].iloc[0] == "start_up"
    assert steps["arrival_rate"].iloc[-1] > 0
    assert (steps["split"] == "holdout").mean() == pytest.approx(0.3, abs=0.02)
    assert "start_up" not in set(table(desk, "model_table", validation={"skip_start_up": False})["split"])


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("poisson", lambda random: random.poisson(2, 600)),
        ("negative_binomial", lambda random: random.negative_binomial(2, 0.1, 600)),
        ("normal", lambda random: random.normal(3, 2, 600)),
        ("exponential", lambda random: random.exponential(3, 600)),
        ("lognormal", lambda random: random.lognormal(0, 0.7, 600)),
        ("uniform", lambda random: random.uniform(2, 3, 600)),
    ],
)
def test_the_closest_distribution_is_the_true_one(family, draw):
    closest = closest_distribution(draw(np.random.default_rng(1)).astype(float))
    assert closest.family == family
    assert closest.p_value > 0.05


def test_arima_reaches_the_error_of_the_true_process():
    random, values = np.random.default_rng(0), [0.0]
    for noise in random.normal(size=800):
        values.append(0.6 * values[-1] + noise)
    errors = forecast_errors(np.array(values) + 20, np.zeros(801, int))
    assert errors["arima"] == pytest.approx(np.sqrt(2 / np.pi) / 20, rel=0.1)
    assert errors["arima"] < min(errors["mean"], errors["last_value"])


def test_the_window_is_chosen_by_stability_and_stock_error_not_by_coarseness():
    def profile(rate, steps):
        flows = np.random.default_rng(0).poisson(rate, (2, steps)).astype(float)
        return window_profile(series_table(arrival_rate=flows[0], finish_rate=flows[1]))

    def backtest(error):
        return pd.DataFrame({"variable": ["cases_in_process"], "actual": 100, "simulated": 100 + error})

    profiles = {"1h": profile(0.3, 200), "1d": profile(10, 100), "1w": profile(70, 40), "1mo": profile(300, 10)}
    assert profiles["1d"]["variation"].iloc[0] == pytest.approx(10**-0.5, rel=0.2)
    chosen = window_selection(profiles, {"1h": backtest(1), "1d": backtest(5), "1w": backtest(9), "1mo": backtest(1)})
    assert chosen["forecast_error"].is_monotonic_decreasing
    assert chosen.loc[chosen["recommended"], "window"].tolist() == ["1d"]
    assert [reason[:8] for reason in chosen["reason"]] == ["arrivals", "lowest f", "larger f", "too few "]
    asked = window_selection(profiles, {"1d": backtest(5), "1w": backtest(1)}, default="1d").set_index("window")
    assert (asked["recommended"].idxmax(), asked["best_in_training"].idxmax()) == ("1d", "1w")
    assert "windows: 1w" in asked.loc["1d", "reason"]
    unmeasured = window_selection(profiles, {"1d": backtest(5), "1w": backtest(1).assign(actual=0)}, default="1h")
    assert unmeasured.loc[unmeasured["recommended"], "window"].tolist() == ["1d"]
