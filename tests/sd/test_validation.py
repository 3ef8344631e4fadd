import numpy as np
import pandas as pd
import pytest

from pmsd_assets.sd.bands import half_widths
from pmsd_assets.sd.validation import theil_shares, verdict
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
    assert stock["verdict"] == "use with care"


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
