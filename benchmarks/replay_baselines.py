"""Plain forecasts of a backlog, against which replays are judged. None uses the product.

A table of cases has the times `opened` and `closed`, the latter empty for an open case. A forecast has a row per
day with the backlog at its end: `blind`, and where the method has them `given` (the arrivals), `lower` and `upper`.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd

DAY = pd.Timedelta(days=1)
WEEK_DAYS = 7
# The first age of each of the 19 bins, in days. They widen as closings get rarer.
AGE_BINS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 10, 14, 21, 28, 42, 60, 90, 120, 180, 365, 730])
HALF_LIFE_DAYS = 45
BAND = 0.9


def backlog_at(cases: pd.DataFrame, moments: pd.DatetimeIndex) -> np.ndarray:
    """The cases that were opened before each moment, and not closed before it."""
    opened, closed = (np.sort(cases[time].dropna()).searchsorted(moments.to_numpy()) for time in ("opened", "closed"))
    return opened - closed


def persistence(export: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """Repeat the backlog at the origin, which is the start of the first day."""
    return pd.DataFrame({"blind": export["closed"].isna().sum(), "given": export["closed"].isna().sum()}, days)


def closing_by_age(export: pd.DataFrame, days: pd.DatetimeIndex, arrivals: np.ndarray) -> pd.DataFrame:
    """Age today's open cases with a daily chance to close by age and weekday. `arrivals` are the real ones a day."""
    first_day = export["opened"].min().normalize()
    past = pd.date_range(first_day, days[0] - DAY)
    weights = 0.5 ** (np.arange(len(past))[::-1] / HALF_LIFE_DAYS)
    opened = (export["opened"] - first_day).dt.days.to_numpy()
    last_seen = (export["closed"].fillna(past[-1]) - first_day).dt.days.to_numpy()
    is_closed = export["closed"].notna().to_numpy()

    at_risk, closings = _daily_counts(opened, last_seen, is_closed, len(past))
    by_bin = _ratio(weights @ closings, weights @ at_risk)
    expected = np.bincount(past.day_of_week, weights * (at_risk @ by_bin), WEEK_DAYS)
    by_weekday = _ratio(np.bincount(past.day_of_week, weights * closings.sum(axis=1), WEEK_DAYS), expected)
    past_arrivals = np.bincount(past.day_of_week, weights * np.bincount(opened, minlength=len(past)), WEEK_DAYS)
    usual_arrivals = _ratio(past_arrivals, np.bincount(past.day_of_week, weights, WEEK_DAYS))

    ages = np.arange(len(past) + len(days))
    chances = np.minimum(1, np.outer(by_weekday[days.day_of_week], by_bin[_bin_of(ages)]))
    open_by_age = np.bincount(len(past) - 1 - opened[~is_closed], minlength=len(ages))
    blind = _aged(open_by_age, usual_arrivals[days.day_of_week], chances)
    return pd.DataFrame({"blind": blind, "given": _aged(open_by_age, arrivals, chances)}, days)


def exponential_smoothing(export: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """statsmodels' additive ETS on the daily backlog. AICc decides on a damped trend and a weekly season."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    past = pd.date_range(export["opened"].min().normalize(), days[0] - DAY)
    backlog = pd.Series(backlog_at(export, past + DAY), past, dtype=float)
    trends, seasons = ({}, {"trend": "add", "damped_trend": True}), ({}, {"seasonal": "add"})
    with warnings.catch_warnings():
        # A fit that has not converged still forecasts, and loses on AICc if it is poor.
        warnings.simplefilter("ignore")
        fits = [ETSModel(backlog, **trend, **season).fit(disp=False) for trend, season in product(trends, seasons)]
        best = min(fits, key=lambda fit: np.nan_to_num(fit.aicc, nan=np.inf))
        forecast = best.get_prediction(days[0], days[-1]).summary_frame(alpha=1 - BAND).clip(lower=0)
    return forecast.rename(columns={"mean": "blind", "pi_lower": "lower", "pi_upper": "upper"})


def _daily_counts(
    opened: np.ndarray, last_seen: np.ndarray, is_closed: np.ndarray, days: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cases that could close and those that did, as days by age bins. An open case is censored."""
    moves, closings = np.zeros((days + 1, len(AGE_BINS))), np.zeros((days, len(AGE_BINS)))
    for number, (youngest, too_old) in enumerate(zip(AGE_BINS, [*AGE_BINS[1:], days], strict=True)):
        enters, leaves = opened + youngest, np.minimum(opened + too_old, last_seen + 1)
        np.add.at(moves[:, number], enters[enters < leaves], 1)
        np.add.at(moves[:, number], leaves[enters < leaves], -1)
    np.add.at(closings, (last_seen[is_closed], _bin_of(last_seen - opened)[is_closed]), 1)
    return moves.cumsum(axis=0)[:days], closings


def _aged(open_by_age: np.ndarray, arrivals: np.ndarray, chances: np.ndarray) -> list[float]:
    backlog = []
    for arrived, chance in zip(arrivals, chances, strict=True):
        open_by_age = np.append(arrived, open_by_age[:-1]) * (1 - chance)
        backlog.append(open_by_age.sum())
    return backlog


def _bin_of(ages: np.ndarray) -> np.ndarray:
    return AGE_BINS.searchsorted(ages, "right") - 1


def _ratio(amount: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    return np.divide(amount, divisor, np.zeros(len(amount)), where=divisor > 0)
