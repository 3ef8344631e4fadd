import numpy as np
import pandas as pd
import pytest

from pmsd_assets.discovery.rules import STOCK_BALANCE
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.history import History
from pmsd_assets.equations.syntax import parse
from pmsd_assets.forecast.bands import band_factor, half_widths, spread_of_backlog
from pmsd_assets.forecast.constants import USUAL_BAND_FACTOR
from pmsd_assets.sd.trust import verdict, with_replays
from pmsd_assets.sd.validation import theil_shares, validation_origins
from pmsd_assets.sdlog.accuracy import wape
from tests.support import model_assets, series_table, stock_series


def test_wape_skips_steps_without_an_actual():
    assert wape(np.array([10, np.nan, 30]), np.array([12, 99, 24])) == 0.2
    assert np.isnan(wape(np.zeros(2), np.ones(2)))


@pytest.mark.parametrize(
    ("simulated", "shares"), [([3, 4, 5], (1, 0, 0)), ([0, 2, 4], (0, 1, 0)), ([3, 2, 1], (0, 0, 1))]
)
def test_theil_shares(simulated, shares):
    assert theil_shares(np.array([1.0, 2, 3]), np.array(simulated)) == pytest.approx(shares)


def test_a_report_worked_out_by_hand():
    finishes = [8, 9, 10, 11, 12, 9, 11] * 2 + [12, 8]
    flows = stock_series(np.full(16, 10), lambda step, *_: finishes[step], start=20)
    model = {"equations": {"finish_rate": "11"}}
    found = model_assets(series_table(14 / 16, **flows), "validation_report", model=model)
    finish, stock = found["validation_report"].table.to_dict("records")
    expected = {"wape": 4 / 20, "bias": 2 / 20, "persistence_wape": 4 / 20, "seasonal_naive_wape": 5 / 20, "skill": 0}
    assert {name: finish[name] for name in expected} == pytest.approx(expected)
    # The stock is really 18 and 20, and simulated as 19 and 18; restarted from 18, it ends at 17.
    assert (stock["wape"], stock["persistence_wape"]) == pytest.approx((3 / 38, 2 / 38))
    assert stock["worst_wape_over_origins"] == pytest.approx(3 / 20)
    assert (finish["verdict"], stock["verdict"]) == ("use with care", "untested")


def test_a_model_that_ignores_its_stock_fails_the_extreme_conditions():
    flows = stock_series(np.random.default_rng(0).poisson(10, 40), lambda _, __, arrived: arrived, start=20)
    model = {"equations": {"finish_rate": "arrival_rate"}}
    found = model_assets(series_table(0.7, **flows), "validation_report", model=model)
    failed = found["extreme_conditions"].table.query("not passed")
    assert failed["expectation"].tolist() == ["the stock drains", "the stock grows"]
    assert set(found["validation_report"].table["verdict"]) == {"do not trust"}


@pytest.mark.parametrize(
    ("error", "skill", "steps", "expected"),
    [
        (0.05, 0.3, 50, "trust"),
        (0.05, 0.3, 3, "use with care"),
        (0.05, -2, 50, "use with care"),
        (0.3, 0.3, 50, "use with care"),
        (0.3, -1, 50, "do not trust"),
        (0.9, 0.3, 50, "do not trust"),
        (np.nan, np.nan, 0, "untested"),
    ],
)
def test_verdicts(error, skill, steps, expected):
    assert verdict(error, skill, steps, None)[0] == expected


def test_bands_cover_what_they_promise_when_errors_keep_their_law():
    random, horizon = np.random.default_rng(0), np.arange(1, 41)
    errors = random.normal(size=(2, 100, 40)).cumsum(axis=2)
    backtest = pd.DataFrame({"horizon": np.tile(horizon, 100), "simulated": 100.0, "actual": 100 + errors[0].ravel()})
    widths = half_widths(backtest, np.full(40, 100.0), 0.9)
    assert (np.abs(errors[1]) <= widths).mean() == pytest.approx(0.9, abs=0.05)
    assert widths[-1] > 3 * widths[0]


def test_an_origin_at_which_the_model_diverges_counts_against_it():
    steps = series_table(0.5, **stock_series(np.full(16, 10), lambda *_: 10, start=20))
    model = [Equation("finish_rate", parse("10 + 0 / (step_number - 9)")), STOCK_BALANCE]
    errors = validation_origins(model, steps, None).query("variable == 'finish_rate'")["wape"]
    assert errors.tolist() == [np.inf, 0, 0, 0]


@pytest.mark.parametrize(
    ("replayed", "holdout_coverage", "expected", "said"),
    [
        ({}, 0.9, "trust", "was off by 5.0%, and its 90% band held 100%"),
        ({"persistence": 94}, 0.9, "use with care", "so near to no change"),
        ({}, 0.29, "use with care", "held only 29% of the holdout"),
        ({"upper": [90, 90, 90, 110]}, 0.9, "do not trust", "band held only 25%"),
        ({"upper": [90, 110, 110, 110]}, 0.9, "use with care", "band held 75%"),
        ({"persistence": 99}, 0.9, "use with care", "more than repeating the last value"),
        ({"forecast": [95, 95, 95, np.nan]}, 0.9, "do not trust", "broke down"),
    ],
)
def test_the_verdict_on_the_backlog_rests_on_the_replays(replayed, holdout_coverage, expected, said):
    row = {"variable": "cases_in_process", "verdict": "trust", "reason": "fine", "band_coverage": holdout_coverage}
    replays = {"exported_at": [1, 1, 2, 2], "actual": 100, "forecast": 95, "persistence": 80, "lower": 80, "upper": 110}
    judged = with_replays(pd.DataFrame([row]), pd.DataFrame(replays | replayed), 0.3, 0.9, 0.9).iloc[0]
    assert (judged["verdict"], judged["replays"]) == (expected, 2)
    assert said in judged["reason"]


def test_the_spread_by_hand_and_a_factor_that_learns_from_replays():
    # 100 new cases, and 50 left of 100: chance gives 100 + 25, and the paces 12% of 100 and 37% of 50 ln 2.
    by_hand = np.sqrt(100 + 25 + 0.25 + 12**2 + (18.5 * np.log(2)) ** 2)
    steady = History.of(series_table(finish_rate=np.zeros(30), cases_in_process=100.0))
    assert spread_of_backlog(np.array([150.0]), np.array([50.0]), steady) == pytest.approx([by_hand])
    errors = np.random.default_rng(0).normal(0, 5, 3000)
    replays = pd.DataFrame({"horizon": np.arange(3000) % 10 + 1, "actual": errors, "forecast": 0.0, "spread": 1.0})
    assert band_factor(replays[:0], 0.9) == pytest.approx(USUAL_BAND_FACTOR)
    assert band_factor(replays, 0.9) == pytest.approx(5 * 1.645, rel=0.1)
    assert USUAL_BAND_FACTOR < band_factor(replays[:10], 0.9) < 3
