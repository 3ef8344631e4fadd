"""Holidays: those of a country, or else the days that are quiet in the log year after year.

Say that hardly a case came on the last Monday of May in each of three years, where other Mondays are rarely so quiet.
Then the last Monday of May is a holiday, in the years to come too.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from math import comb

import numpy as np
import pandas as pd
from dateutil.easter import easter

from pmsd_assets.config.log import CalendarSettings
from pmsd_assets.frames import typed_table
from pmsd_assets.ingest.clock import DAY, micros, micros_of, on_the_clock
from pmsd_assets.process.calendar import WorkClock, weekly_part
from pmsd_assets.process.coverage import Coverage
from pmsd_assets.process.periods import Log

_COLUMNS = {"day": "datetime64[us]", "name": "str", "source": "str"}
_YEARS_AHEAD = 10
_YEARS_LEARNT = 8
# A day is compared with the same weekday in so many weeks before it and after it.
_WEEKS_AROUND = 4
# It is quiet below this share of their median. With fewer cases in that median, it could be so by chance.
_QUIET_SHARE = 0.5
_FEWEST_CASES = 3
# A holiday is quiet in this share of the years in which it can be told.
_LEAST_YEARS_SHARE = 0.7
# Even the steadiest log is taken to have this share of days that are quiet for no reason.
_LEAST_QUIET_CHANCE = 0.02
# How likely chance may make a day so often quiet. Of some five hundred days, a few would pass a milder test.
_RARE_CHANCE = 5e-4
_WIDELY_KEPT_CHANCE = 0.06
_FROM_EASTER = {
    -3: "Maundy Thursday",
    -2: "Good Friday",
    1: "Easter Monday",
    39: "Ascension Day",
    50: "Whit Monday",
    60: "Corpus Christi",
}
_WIDELY_KEPT = {"1 January", "1 May", "24 December", "25 December", "26 December", "31 December"}
_WIDELY_KEPT |= set(_FROM_EASTER.values())
_ORDINALS = ("first", "second", "third", "fourth", "last")
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MONTHS = [pd.Timestamp(2001, month, 1).month_name() for month in range(1, 13)]


def holidays_of(clean: Log | None, until: pd.Timestamp, settings: CalendarSettings) -> pd.DataFrame:
    """The holidays from the log's first year to ten years after a moment.

    Args:
        clean: The clean log. A ready SD-log has none, and no holidays.
        until: Only the days before it are learnt from.
        settings: Its `country` replaces the learning, and `detect` turns that off.

    Returns:
        A row per `day`, with its `name` and its `source`: `country` or `detected`.
    """
    if clean is None:
        return typed_table([], _COLUMNS)
    return clean.latest("holidays", (until, settings), partial(_holidays, clean, until, settings))


def _holidays(clean: Log, until: pd.Timestamp, settings: CalendarSettings) -> pd.DataFrame:
    years = range(clean.first.year, until.year + _YEARS_AHEAD + 1)
    rows = []
    if settings.country:
        rows = [(day, name, "country") for day, name in settings.holidays_of_country(years)]
    elif settings.detect:
        rows = [(day, name, "detected") for day, name in _learnt(clean, until, years)]
    return typed_table(sorted(rows), _COLUMNS)


def holiday_shares(holidays: pd.DataFrame, calendar: pd.DataFrame, edges: pd.DatetimeIndex) -> np.ndarray:
    """Of each step's working time by the weekly calendar, the share that lies on holidays.

    Args:
        holidays: The table of `holidays_of`.
        calendar: The work calendar.
        edges: The bounds of the steps.
    """
    if holidays.empty:
        return np.zeros(len(edges) - 1)
    clock = WorkClock.over(weekly_part(calendar), edges[0], edges[-1])
    midnights = pd.DatetimeIndex(holidays["day"])
    begin = clock.hours(micros(on_the_clock(midnights, edges.tz)))
    end = clock.hours(micros(on_the_clock(midnights + pd.Timedelta(days=1), edges.tz)))
    # A second clock, which runs only in the working time of holidays.
    by_end = np.cumsum(end - begin)
    by_begin = by_end - (end - begin)
    at_edges = clock.hours(micros(edges))
    knots = np.column_stack([begin, end]).ravel()
    on_holidays = np.interp(at_edges, knots, np.column_stack([by_begin, by_end]).ravel())
    hours = np.diff(at_edges)
    return np.divide(np.diff(on_holidays), hours, np.zeros(len(hours)), where=hours > 0).round(6)


def _learnt(clean: Log, until: pd.Timestamp, years: range) -> Iterator[tuple[pd.Timestamp, str]]:
    coverage = Coverage.of(clean.cases)
    first_new_year = np.datetime64(f"{years[0]}-01-01")
    next_new_year = np.datetime64(f"{years[-1] + 1}-01-01")
    days = np.arange(first_new_year, next_new_year)
    first_day = days[0].astype(int)
    known_days = micros_of(until.tz_localize(None)) // DAY - first_day

    def daily(day_numbers: np.ndarray) -> np.ndarray:
        return np.bincount(day_numbers - first_day, minlength=known_days)[:known_days]

    arrivals = daily(coverage.opened)
    closings = daily(coverage.ended[coverage.is_closed])
    # On a holiday, customers may stay away, or staff, or both.
    quiet_days = [_quiet_days(flow, len(days)) for flow in (arrivals + closings, arrivals, closings)]
    is_taken = np.zeros(len(days), bool)
    rules = list(_rules(pd.DatetimeIndex(days)))
    # A fourth Monday is often the last one too. So a rule that holds in every year goes first.
    for least_share, (rule_of_day, names), (is_quiet, can_tell) in product((1, _LEAST_YEARS_SHARE), rules, quiet_days):
        for rule in _rules_that_hold(rule_of_day, names, is_quiet, can_tell & ~is_taken, least_share):
            is_new = (rule_of_day == rule) & ~is_taken
            is_taken |= is_new
            yield from ((pd.Timestamp(day), names[rule]) for day in days[is_new])


def _quiet_days(flow: np.ndarray, all_days: int) -> tuple[np.ndarray, np.ndarray]:
    """For each day, whether it was quiet; and whether that can be told at all."""
    usual = np.zeros(all_days)
    counts = np.zeros(all_days)
    margin = 7 * _WEEKS_AROUND
    first = max(len(flow) - 365 * _YEARS_LEARNT, 0)
    if len(flow) - first > 2 * margin:
        # The last weeks have no weeks after them, so those before them count twice.
        longer = np.append(flow, flow[-2 * margin : -margin])
        days = np.arange(first + margin, len(flow))
        weeks = [week for week in range(-_WEEKS_AROUND, _WEEKS_AROUND + 1) if week]
        usual[days] = np.median([longer[days + 7 * week] for week in weeks], axis=0)
        counts[days] = flow[days]
    can_tell = usual >= _FEWEST_CASES
    return can_tell & (counts < _QUIET_SHARE * usual), can_tell


def _rules(days: pd.DatetimeIndex) -> Iterator[tuple[np.ndarray, dict[int, str]]]:
    """For each way to date a holiday: a number for each day, and the names of those numbers."""
    years = days.year.to_numpy()
    easter_sundays = [easter(year) for year in range(years[0], years[-1] + 1)]
    easter_day_of_year = np.array([sunday.timetuple().tm_yday for sunday in easter_sundays])
    after_easter = days.day_of_year.to_numpy() - easter_day_of_year[years - years[0]]
    # Moved so that none is negative.
    yield after_easter + 366, {offset + 366: name for offset, name in _FROM_EASTER.items()}

    month = days.month.to_numpy() - 1
    day = days.day.to_numpy()
    dates = {}
    for number, name in enumerate(_MONTHS):
        for date in range(1, 32):
            dates[32 * number + date] = f"{date} {name}"
    yield 32 * month + day, dates

    last = len(_ORDINALS) - 1
    weekday_of_month = 7 * month + days.day_of_week.to_numpy()
    in_last_week = days.days_in_month.to_numpy() - day < 7
    weekdays = [f"{weekday} of {name}" for name in _MONTHS for weekday in _WEEKDAYS]
    counted: dict[int, str] = {}
    for number, weekday in enumerate(weekdays):
        counted |= {5 * number + week: f"The {_ORDINALS[week]} {weekday}" for week in range(last)}
    yield 5 * weekday_of_month + (day - 1) // 7, counted
    yield 2 * weekday_of_month + in_last_week, {2 * n + 1: f"The last {weekday}" for n, weekday in enumerate(weekdays)}


def _rules_that_hold(
    rule_of_day: np.ndarray, names: dict[int, str], is_quiet: np.ndarray, is_told: np.ndarray, least_share: float
) -> Iterator[int]:
    """Those whose days are quiet in at least this share of the years that `is_told` marks, and not by chance."""
    if not is_told.any():
        return
    quiet_chance = max(is_quiet[is_told].mean(), _LEAST_QUIET_CHANCE)
    told = np.bincount(rule_of_day, is_told).astype(int)
    quiet = np.bincount(rule_of_day, is_told & is_quiet).astype(int)
    for rule in np.flatnonzero((quiet > 0) & (quiet >= least_share * told)).tolist():
        if rule in names:
            by_chance = comb(told[rule], quiet[rule]) * quiet_chance ** quiet[rule]
            limit = _WIDELY_KEPT_CHANCE if names[rule] in _WIDELY_KEPT else _RARE_CHANCE
            if by_chance < limit:
                yield rule
