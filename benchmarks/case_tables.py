"""The public tables of cases, and the days on which the replays cut them."""

from functools import cache

import pandas as pd

from benchmarks.real_logs import FOLDER

CASES = FOLDER.parent / "cases"
DAY = pd.Timedelta(days=1)
WEEK_DAYS = 7
ORIGINS = 12
# The span of a table leaves out stray arrivals at either end.
SPAN_QUANTILES = (0.01, 0.99)
FIRST_ORIGIN_SHARE = 0.4
HORIZON_SHARE = 0.2
MOST_HORIZON_WEEKS = 13


def table_names() -> list[str]:
    return sorted(path.name.removesuffix(".csv.gz") for path in CASES.glob("*.csv.gz"))


@cache
def cases_of(table: str) -> pd.DataFrame:
    """A whole table: `case`, `opened` and `closed`."""
    return pd.read_csv(CASES / f"{table}.csv.gz", parse_dates=["opened", "closed"])


def horizons_of(table: str, origins: int = ORIGINS) -> list[pd.DatetimeIndex]:
    """Per origin, the days to forecast. The origin is the midnight at which the first of them, a Monday, begins."""
    first, last = cases_of(table)["opened"].quantile(SPAN_QUANTILES)
    span = last - first
    days = WEEK_DAYS * min(MOST_HORIZON_WEEKS, HORIZON_SHARE * span // (WEEK_DAYS * DAY))
    moments = pd.date_range(first + FIRST_ORIGIN_SHARE * span, last - days * DAY, periods=origins).normalize()
    return [pd.date_range(moment - moment.day_of_week * DAY, periods=days) for moment in moments]


def export_at(rows: pd.DataFrame, origin: pd.Timestamp, start: str = "opened", end: str = "closed") -> pd.DataFrame:
    """Cases or tasks as an export at the origin has them: those that have begun, without the ends yet to come."""
    begun = rows[rows[start] < origin].reset_index(drop=True)
    return begun.assign(**{end: begun[end].where(begun[end] < origin)})
