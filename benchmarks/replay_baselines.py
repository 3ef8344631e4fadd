"""Plain forecasts of a backlog, against which replays are judged. None uses the product.

A table of cases has the times `opened` and `closed`, the latter empty for an open case. A forecast has a row per
day with the backlog at its end: `blind`, and where the method has them `given` (the arrivals), `lower` and `upper`.
`done` is the number of cases that finish in all those days, with `done_lower` and `done_upper`.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

DAY = pd.Timedelta(days=1)
WEEK_DAYS = 7
YEAR_DAYS = 365
BAND = 0.9
# The first age of each of the 20 bins, in days. They widen as closings get rarer.
AGE_BINS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 10, 14, 21, 28, 35, 45, 60, 90, 120, 180, 365, 730])
# The rival's half-lives, in days.
CHANCE_MEMORY = 90
SHORT_ARRIVAL_MEMORY = 21
LONG_ARRIVAL_MEMORY = 120
FADING = 30
FORTNIGHT = 14
SEASON_FROM_DAYS = 400
SEASON_SMOOTHING_DAYS = 10
FIRST_YEAR_EXPONENT = 0.4
LAST_VALUE_SHARE = 0.3
# A time-series model sees this many of the latest days.
SERIES_DAYS = 730
SERIES_MODELS = ("AutoETS", "AutoARIMA", "AutoTheta")
# The Monte Carlo draws from this many of the latest days.
THROUGHPUT_DAYS = 90
TRIALS = 2000


def backlog_at(cases: pd.DataFrame, moments: pd.DatetimeIndex) -> np.ndarray:
    """The cases that were opened before each moment, and not closed before it."""
    opened, closed = (np.sort(cases[time].dropna()).searchsorted(moments.to_numpy()) for time in ("opened", "closed"))
    return opened - closed


def persistence(export: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """Repeat the backlog at the origin, which is the start of the first day."""
    last = export["closed"].isna().sum()
    return pd.DataFrame({"blind": last, "given": last}, days)


def plain_rival(export: pd.DataFrame, days: pd.DatetimeIndex, arrivals: np.ndarray) -> pd.DataFrame:
    """Age today's open cases with a daily chance to close by age, weekday and season. `arrivals` are the real ones."""
    first_day = export["opened"].min().normalize()
    past = pd.date_range(first_day, days[0] - DAY)
    opened = (export["opened"] - first_day).dt.days.to_numpy()
    last_seen = (export["closed"].fillna(past[-1]) - first_day).dt.days.to_numpy()
    is_closed = export["closed"].notna().to_numpy()
    fading = 0.5 ** (np.arange(len(days)) / FADING)

    at_risk, closings = _daily_counts(opened, last_seen, is_closed, len(past))
    closed = closings.sum(axis=1)
    weights = _weights(past, CHANCE_MEMORY)
    season = _season(closed, at_risk @ _ratio(closings.sum(axis=0), at_risk.sum(axis=0)), past)
    at_risk = at_risk * season[_day_of_year(past), None]
    by_bin = _ratio(weights @ closings, weights @ at_risk)
    by_weekday = _by_weekday(closed, at_risk @ by_bin, past, weights)
    expected = at_risk @ by_bin * by_weekday[past.day_of_week]
    lately = (closed[-FORTNIGHT:].sum() + 1) / (expected[-FORTNIGHT:].sum() + 1)
    pace = by_weekday[days.day_of_week] * season[_day_of_year(days)] * (1 + (lately - 1) * fading)

    ages = np.arange(len(past) + len(days))
    chances = np.minimum(1, np.outer(pace, by_bin[_bin_of(ages)]))
    open_by_age = np.bincount(len(past) - 1 - opened[~is_closed], minlength=len(ages))
    coming = _coming(np.bincount(opened, minlength=len(past)), past, days, fading)
    own = _aged(open_by_age, coming, chances)
    last = open_by_age.sum()
    columns = {
        "blind": (1 - LAST_VALUE_SHARE) * own + LAST_VALUE_SHARE * last,
        "given": _aged(open_by_age, arrivals, chances),
        "done": last + coming.sum() - own[-1],
    }
    return pd.DataFrame(columns, days)


def time_series(export: pd.DataFrame, days: pd.DatetimeIndex, name: str) -> pd.DataFrame:
    """One of statsforecast's `SERIES_MODELS` on the daily backlog."""
    from statsforecast import models

    past = pd.date_range(export["opened"].min().normalize(), days[0] - DAY)[-SERIES_DAYS:]
    backlog = backlog_at(export, past + DAY).astype(float)
    # A weekly ARIMA takes ten times as long as all other methods together.
    model = getattr(models, name)(season_length=1 if name == "AutoARIMA" else WEEK_DAYS)
    level = round(100 * BAND)
    with warnings.catch_warnings():
        # A fit that has not converged still forecasts.
        warnings.simplefilter("ignore")
        forecast = model.forecast(backlog, len(days), level=[level])
    keys = {"blind": "mean", "lower": f"lo-{level}", "upper": f"hi-{level}"}
    return pd.DataFrame({column: np.maximum(np.asarray(forecast[key]), 0) for column, key in keys.items()}, days)


def monte_carlo(export: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """How many are done by then, as flow tools answer it: each day's finishes are drawn from those of past days."""
    past = pd.date_range(export["opened"].min().normalize(), days[0] - DAY)[-THROUGHPUT_DAYS:]
    daily = export["closed"].dt.normalize().value_counts().reindex(past, fill_value=0)
    totals = np.random.default_rng(0).choice(daily, (TRIALS, len(days))).sum(axis=1)
    lower, median, upper = np.quantile(totals, [(1 - BAND) / 2, 0.5, (1 + BAND) / 2])
    return pd.DataFrame({"done": median, "done_lower": lower, "done_upper": upper}, days)


def _coming(arrivals: np.ndarray, past: pd.DatetimeIndex, days: pd.DatetimeIndex, fading: np.ndarray) -> np.ndarray:
    season = _season(arrivals, np.ones(len(past)), past)
    short, long = (
        _by_weekday(arrivals, season[_day_of_year(past)], past, _weights(past, memory))[days.day_of_week]
        for memory in (SHORT_ARRIVAL_MEMORY, LONG_ARRIVAL_MEMORY)
    )
    return (fading * short + (1 - fading) * long) * season[_day_of_year(days)]


def _season(counts: np.ndarray, expected: np.ndarray, past: pd.DatetimeIndex) -> np.ndarray:
    """By day of the year, the past years' ratio to their trend, to the power of how well odd and even years agree."""
    if len(past) < SEASON_FROM_DAYS:
        return np.ones(YEAR_DAYS)

    def around(values: np.ndarray) -> np.ndarray:
        return pd.Series(values).rolling(YEAR_DAYS, center=True, min_periods=1).sum().to_numpy()

    trend = expected * _ratio(around(counts), around(expected))

    def smoothed(values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(np.bincount(_day_of_year(past), values, YEAR_DAYS), SEASON_SMOOTHING_DAYS, mode="wrap")

    def log_ratio(is_used: np.ndarray) -> np.ndarray:
        came = smoothed(counts * is_used)
        usual = smoothed(trend * is_used)
        least = 0.01 * usual.mean() + 1e-9
        return np.log((came + least) / (usual + least))

    is_odd = np.arange(len(past))[::-1] // YEAR_DAYS % 2 == 1
    exponent = FIRST_YEAR_EXPONENT
    if len(past) >= 2 * YEAR_DAYS:
        exponent = max(np.nan_to_num(np.corrcoef(log_ratio(is_odd), log_ratio(~is_odd))[0, 1]), 0)
    return np.exp(exponent * log_ratio(np.ones(len(past), bool)))


def _day_of_year(days: pd.DatetimeIndex) -> np.ndarray:
    return np.minimum(days.day_of_year - 1, YEAR_DAYS - 1)


def _weights(past: pd.DatetimeIndex, half_life: float) -> np.ndarray:
    return 0.5 ** (np.arange(len(past))[::-1] / half_life)


def _by_weekday(counts: np.ndarray, expected: np.ndarray, past: pd.DatetimeIndex, weights: np.ndarray) -> np.ndarray:
    return _ratio(*(np.bincount(past.day_of_week, weights * values, WEEK_DAYS) for values in (counts, expected)))


def _daily_counts(
    opened: np.ndarray, last_seen: np.ndarray, is_closed: np.ndarray, days: int
) -> tuple[np.ndarray, np.ndarray]:
    """The cases that could close and those that did, as days by age bins. An open case is censored."""
    moves = np.zeros((days + 1, len(AGE_BINS)))
    closings = np.zeros((days, len(AGE_BINS)))
    for number, (youngest, too_old) in enumerate(zip(AGE_BINS, [*AGE_BINS[1:], days], strict=True)):
        enters = opened + youngest
        leaves = np.minimum(opened + too_old, last_seen + 1)
        np.add.at(moves[:, number], enters[enters < leaves], 1)
        np.add.at(moves[:, number], leaves[enters < leaves], -1)
    np.add.at(closings, (last_seen[is_closed], _bin_of(last_seen - opened)[is_closed]), 1)
    return moves.cumsum(axis=0)[:days], closings


def _aged(open_by_age: np.ndarray, arrivals: np.ndarray, chances: np.ndarray) -> np.ndarray:
    backlog = []
    for arrived, chance in zip(arrivals, chances, strict=True):
        open_by_age = np.append(arrived, open_by_age[:-1]) * (1 - chance)
        backlog.append(open_by_age.sum())
    return np.array(backlog)


def _bin_of(ages: np.ndarray) -> np.ndarray:
    return AGE_BINS.searchsorted(ages, "right") - 1


def _ratio(amount: np.ndarray, divisor: np.ndarray) -> np.ndarray:
    return np.divide(amount, divisor, np.zeros(len(amount)), where=divisor > 0)
