"""The work calendar: when the process is inactive, and a clock that runs only in working time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.config.log import CalendarSettings, Hours, shift_minutes, weekday_numbers
from pmsd_assets.frames import typed_table
from pmsd_assets.ingest.clock import DAY, HOUR, MINUTE, MONDAY, micros, micros_of, on_the_clock, times_of
from pmsd_assets.process.periods import Log, reading

_DAY_MINUTES = 24 * 60
WEEK_MINUTES = 7 * _DAY_MINUTES
# Inactive time is detected in slots of the local clock. A slot's load is the number of cases worked on in it.
_SLOT_MINUTES = 30
_SLOT = _SLOT_MINUTES * MINUTE
_SLOTS_A_DAY = _DAY_MINUTES // _SLOT_MINUTES
_SLOTS_A_WEEK = 7 * _SLOTS_A_DAY
# Time is quiet below this share of the usual activity.
_QUIET_SHARE = 0.04
# A quiet time of the week is inactive only if at least this many cases would otherwise have been seen in it.
_RECURRING_EVIDENCE = 15
# The same for a quiet stretch that comes only once.
_GAP_EVIDENCE = 40
# Beyond a few, holidays and outages come no more often than this, and take no more of the working time.
_FEW_GAPS = 3
_MOST_GAPS_A_WEEK = 0.3
_MOST_SHARE_IN_GAPS = 0.15
# A lull of fewer slots can be chance.
_SHORTEST_GAP_SLOTS = 8
# A short lull is a break if it comes at the same time on this many days of the week.
_DAYS_WITH_A_BREAK = 4
# A slot between two quiet ones is quiet, too, if it has at most this many cases.
_STRAY_CASES = 2
# Those cases must also be less than this share of the usual load.
_STRAY_SHARE = 0.25
# The load that a gap should have had is judged from this long before and after it.
_NEIGHBOURHOOD_SLOTS = 2 * _SLOTS_A_WEEK
# A longer event was left open, so it does not show that anyone worked in between.
_LONGEST_SHIFT_SLOTS = 24
# Keeps a divisor above 0.
_TINY_LOAD = 1e-9
_COLUMNS = {"kind": "str", "source": "str", "weekday": "Int64", "from_minute": "Int64", "to_minute": "Int64"}


class _Gap(NamedTuple):
    """An inactive stretch that comes once. Its times are on the local clock, without a zone."""

    start: pd.Timestamp
    end: pd.Timestamp
    source: str


def work_calendar(events: pd.DataFrame | Log, settings: CalendarSettings) -> pd.DataFrame:
    """Find the time in which the process is inactive.

    Args:
        events: Events with `case`, `start` and `end`.
        settings: Given hours replace the detection; given holidays are always added.

    Returns:
        A row per inactive stretch, whose `source` is `given` or `detected`. The `kind` `recurring` has a
        `weekday` (Monday is 0), and `from_minute` and `to_minute` after local midnight. The `kind` `one_off`
        has a `start` and an `end`.
    """
    log = Log.of(events)
    return log.latest("calendar", settings, partial(_calendar, log, settings))


def _calendar(log: Log, settings: CalendarSettings) -> pd.DataFrame:
    zone = log.first.tz
    closed = np.zeros(WEEK_MINUTES, dtype=bool)
    gaps = []
    if settings.hours:
        closed = ~open_minutes(settings.hours)
    elif settings.detect:
        monday, load = _cases_per_slot(*log.summaries(slot_load))
        quiet = _recurring_quiet(load)
        closed = np.repeat(quiet, _SLOT_MINUTES)
        slot = pd.Timedelta(minutes=_SLOT_MINUTES)
        for first, stop in _gaps(load, quiet):
            gaps.append(_Gap(monday + first * slot, monday + stop * slot, "detected"))
    for holiday in settings.holidays:
        midnight = pd.Timestamp(holiday)
        gaps.append(_Gap(midnight, midnight + pd.Timedelta(days=1), "given"))
    gaps.sort()

    weekly_rows = _weekly_rows(closed, source="given" if settings.hours else "detected")
    one_off_rows = [("one_off", gap.source, None, None, None) for gap in gaps]
    table = typed_table([*weekly_rows, *one_off_rows], _COLUMNS)
    no_dates = [pd.NaT] * len(weekly_rows)
    starts = no_dates + [gap.start for gap in gaps]
    ends = no_dates + [gap.end for gap in gaps]
    table["start"] = on_the_clock(pd.DatetimeIndex(starts), zone)
    table["end"] = on_the_clock(pd.DatetimeIndex(ends), zone)
    return table


def _weekly_rows(closed: np.ndarray, source: str) -> list[tuple]:
    """The calendar's recurring rows, from whether each minute of the week is closed. No row passes midnight."""
    rows = []
    for weekday, closed_that_day in enumerate(closed.reshape(7, _DAY_MINUTES)):
        for from_minute, to_minute in _runs(closed_that_day):
            rows.append(("recurring", source, weekday, from_minute, to_minute))
    return rows


def open_minutes(hours: Hours) -> np.ndarray:
    """Whether each of the `WEEK_MINUTES`, from Monday 00:00, lies in the given working hours."""
    is_open = np.zeros(WEEK_MINUTES, dtype=bool)
    for days, shifts in hours.items():
        for day in weekday_numbers(days):
            for opens, closes in map(shift_minutes, shifts):
                midnight = day * _DAY_MINUTES
                is_open[np.arange(midnight + opens, midnight + closes) % WEEK_MINUTES] = True
    return is_open


@dataclass(frozen=True)
class WorkClock:
    """A clock that runs only in working time.

    Attributes:
        knots: The sorted times at which it may start or stop, in microseconds since 1970.
        elapsed: The working time from the first knot to each, in microseconds. It is linear in between.
    """

    knots: np.ndarray
    elapsed: np.ndarray

    @classmethod
    def over(cls, calendar: pd.DataFrame, first: pd.Timestamp, last: pd.Timestamp) -> "WorkClock":
        """Lay a calendar over a period.

        Args:
            calendar: The table of `work_calendar`.
            first: The period's start, in the calendar's zone.
            last: Its end.

        Returns:
            A clock that is valid from `first` to `last`. Its zero may lie earlier, so use differences.
        """
        mondays = _mondays_around(first, last)
        is_weekly = calendar["kind"].to_numpy() == "recurring"

        def weekly(column: str) -> np.ndarray:
            return calendar[column].to_numpy("int64", na_value=0)[is_weekly]

        def moments(minute_column: str, time_column: str) -> np.ndarray:
            """Of one end of every inactive stretch, sorted."""
            into_week = (weekly("weekday") * _DAY_MINUTES + weekly(minute_column)) * MINUTE
            wall = np.add.outer(mondays, into_week).ravel().astype("datetime64[us]")
            recurring = micros(on_the_clock(pd.DatetimeIndex(wall), first.tz))
            return np.sort(np.append(recurring, micros(calendar[time_column])[~is_weekly]))

        closings = moments("from_minute", "start")
        openings = moments("to_minute", "end")
        knots = np.unique(np.concatenate([closings, openings, [micros_of(first), micros_of(last)]]))
        # Work goes on where every inactive stretch that has begun has also ended.
        begun = np.searchsorted(closings, knots, "right")
        ended = np.searchsorted(openings, knots, "right")
        is_working = begun == ended
        worked_until_next_knot = np.diff(knots) * is_working[:-1]
        return cls(knots, np.append(0, np.cumsum(worked_until_next_knot)))

    def hours(self, times: np.ndarray) -> np.ndarray:
        """Working hours from the earliest knot to each of `times`, which are microseconds since 1970."""
        return np.interp(times - self.knots[0], self.knots - self.knots[0], self.elapsed) / HOUR

    def times(self, hours: np.ndarray) -> np.ndarray:
        """The moments at which the clock shows these working hours, in microseconds since 1970."""
        return np.interp(hours * HOUR, self.elapsed, self.knots - self.knots[0]) + self.knots[0]


def _mondays_around(first: pd.Timestamp, last: pd.Timestamp) -> np.ndarray:
    """The Mondays of all weeks from the day before `first` to `last`, in microseconds on the local clock."""
    first_day = micros_of(first.tz_localize(None)) // DAY
    last_day = micros_of(last.tz_localize(None)) // DAY
    first_week = (first_day - 1 - MONDAY // DAY) // 7
    last_week = (last_day - MONDAY // DAY) // 7
    return MONDAY + 7 * DAY * np.arange(first_week, last_week + 1)


def weekly_part(calendar: pd.DataFrame) -> pd.DataFrame:
    """The calendar without its holidays and outages."""
    return calendar[calendar["kind"].to_numpy() == "recurring"]


def planned_part(calendar: pd.DataFrame) -> pd.DataFrame:
    """The weekly calendar and the holidays that the study gives. A gap that was detected says nothing of the future."""
    is_weekly = calendar["kind"].to_numpy() == "recurring"
    return calendar[is_weekly | (calendar["source"].to_numpy() == "given")]


def active_steps(calendar: pd.DataFrame, edges: pd.DatetimeIndex) -> np.ndarray:
    """Which steps hold any working time.

    Args:
        calendar: The table of `work_calendar`.
        edges: The bounds of the steps.

    Returns:
        A flag for each of the `len(edges) - 1` steps.
    """
    clock = WorkClock.over(calendar, edges[0], edges[-1])
    working_hours = np.diff(clock.hours(micros(edges)))
    return working_hours > 0


def _runs(flags: np.ndarray) -> Iterator[tuple[int, int]]:
    """The first index of each run of true flags, and the index after its last."""
    firsts, stops = _run_bounds(flags)
    return zip(firsts.tolist(), stops.tolist(), strict=True)


def _run_bounds(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return changes[::2], changes[1::2]


@reading("case", "start", "end")
def slot_load(events: pd.DataFrame) -> pd.DataFrame:
    """Count the cases worked on in each half hour of the local clock.

    Args:
        events: The events of whole cases.

    Returns:
        A row per half hour with work: `slot`, counted from the first Monday of 1970, and `cases`.
        A log of bare dates says nothing about hours, so `all_day` is the count if each event fills its
        day. It is NaN if any event starts at another time than midnight.
    """
    start = micros(events["start"].dt.tz_localize(None)) - MONDAY
    end = micros(events["end"].dt.tz_localize(None)) - MONDAY
    first = start // _SLOT
    last = np.maximum(end - 1, start) // _SLOT
    case = pd.factorize(events["case"])[0]
    origin = first.min()
    size = last.max() - origin + _SLOTS_A_DAY

    # An event covers `length` slots from its first on, and then its last. One that was left open skips those between.
    length = np.where(last - first < _LONGEST_SHIFT_SLOTS, last - first, 1)
    # Lengths of 3 and 2 give 0, 1, 2, 0, 1.
    within = np.arange(length.sum()) - np.repeat(np.cumsum(length) - length, length)
    slots = np.append(np.repeat(first, length) + within, last) - origin
    # Each pair of a case and a slot gets one number, so that a case counts once in a slot.
    pairs = np.append(np.repeat(case, length), case) * size + slots
    pairs = pd.unique(pairs)
    cases = np.bincount(pairs % size, minlength=size)
    del pairs

    all_day: np.ndarray | float = np.nan
    if not (start % DAY).any():
        at_midnight = np.bincount(pd.unique(case * size + first - origin) % size, minlength=size)
        all_day = np.convolve(at_midnight, np.ones(_SLOTS_A_DAY))[:size]
    load = pd.DataFrame({"slot": origin + np.arange(size), "cases": cases, "all_day": all_day})
    return load[(load["cases"] > 0) | (load["all_day"] > 0)]


def _cases_per_slot(load: pd.DataFrame) -> tuple[pd.Timestamp, np.ndarray]:
    """The first Monday, and the cases of each half hour in the whole weeks since."""
    has_times_of_day = load["all_day"].hasnans
    counts = load["cases"] if has_times_of_day else load["all_day"]
    slots = load["slot"].to_numpy()[counts > 0]
    first = slots.min() // _SLOTS_A_WEEK * _SLOTS_A_WEEK
    stop = (slots.max() // _SLOTS_A_WEEK + 1) * _SLOTS_A_WEEK
    monday = times_of(np.array([MONDAY + first * _SLOT]), None)[0]
    return monday, np.bincount(slots - first, weights=counts[counts > 0], minlength=stop - first)


def _recurring_quiet(load: np.ndarray) -> np.ndarray:
    """Whether each slot of the week is regularly without work. None is, in a log shorter than a week."""
    seen = np.flatnonzero(load)
    if seen[-1] - seen[0] < _SLOTS_A_WEEK:
        return np.zeros(_SLOTS_A_WEEK, dtype=bool)
    total = load.reshape(-1, _SLOTS_A_WEEK).sum(axis=0)
    usual = _usual_load(total)
    quiet = _without_chance_lulls(_quiet_runs(total, usual))
    # One stray case in a sparse log does not make a working half hour in the night.
    isolated = ~quiet & np.roll(quiet, 1) & np.roll(quiet, -1)
    stray = isolated & (total <= _STRAY_CASES) & (total < _STRAY_SHARE * usual)
    return quiet | stray


def _usual_load(total: np.ndarray) -> float:
    """The median load of a slot, weighted by load, so that the empty slots do not count."""
    ranked = np.sort(total)
    middle = np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)
    return float(ranked[middle])


def _quiet_runs(total: np.ndarray, usual: float) -> np.ndarray:
    """Whether each slot of the week lies in a run of low load in which enough cases are missed."""
    # Start the week at its busiest moment, so that Sunday night and Monday morning are one run.
    busiest = int(total.argmax())
    is_low = np.roll(total, -busiest) < _QUIET_SHARE * usual
    quiet = np.zeros(_SLOTS_A_WEEK, dtype=bool)
    for first, stop in _runs(is_low):
        missed_cases = (stop - first) * usual
        quiet[first:stop] = missed_cases >= _RECURRING_EVIDENCE
    return np.roll(quiet, busiest)


def _without_chance_lulls(quiet: np.ndarray) -> np.ndarray:
    """The quiet slots of the week, without short runs. A break, which comes on most days, stays."""
    days_quiet_at_that_time = np.tile(quiet.reshape(7, -1).sum(axis=0), 7)
    kept = quiet.copy()
    for first, stop in _runs(quiet):
        is_short = stop - first < _SHORTEST_GAP_SLOTS
        is_break = days_quiet_at_that_time[first:stop].max() >= _DAYS_WITH_A_BREAK
        if is_short and not is_break:
            kept[first:stop] = False
    return kept


def _gaps(load: np.ndarray, quiet: np.ndarray) -> Iterator[tuple[int, int]]:
    """Find holidays and outages: working time that is idle, though the fortnights before and after it are busy.

    Args:
        load: The cases of each slot, over whole weeks.
        quiet: Whether each slot of the week is regularly without work.

    Returns:
        The first slot of each gap, and the one after its last.
    """
    weeks = len(load) // _SLOTS_A_WEEK
    mean_week = load.reshape(weeks, -1).mean(axis=0)
    profile = np.tile(mean_week * ~quiet, weeks)
    # Running totals, so that the load of any stretch is a difference.
    seen = np.append(0, np.cumsum(load * (profile > 0)))
    usual = np.append(0, np.cumsum(profile))

    def level(firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Of each stretch of slots, the load over the usual one."""
        return (seen[stops] - seen[firsts]) / np.maximum(usual[stops] - usual[firsts], _TINY_LOAD)

    def expected(firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The usual load of each stretch, scaled to the quieter of its two sides."""
        before = level(np.maximum(firsts - _NEIGHBOURHOOD_SLOTS, 0), firsts)
        after = level(stops, np.minimum(stops + _NEIGHBOURHOOD_SLOTS, len(load)))
        return np.minimum(before, after) * (usual[stops] - usual[firsts])

    midnights = np.arange(0, len(load), _SLOTS_A_DAY)
    next_midnights = midnights + _SLOTS_A_DAY
    daily_load = seen[next_midnights] - seen[midnights]
    is_quiet_day = daily_load < _QUIET_SHARE * expected(midnights, next_midnights)
    is_idle = (load == 0) | np.repeat(is_quiet_day, _SLOTS_A_DAY)

    # Runs are sought among the working slots alone, so a night or a weekend does not end a gap.
    working = np.flatnonzero(profile > 0)
    lows, highs = _run_bounds(is_idle[working])
    firsts = working[lows]
    stops = working[highs - 1] + 1
    is_gap = (highs - lows >= _SHORTEST_GAP_SLOTS) & (expected(firsts, stops) >= _GAP_EVIDENCE)
    # Where cases come in batches or seasons, idle days are how the process works.
    are_many = is_gap.sum() > _FEW_GAPS + _MOST_GAPS_A_WEEK * weeks
    are_long = is_gap.sum() > _FEW_GAPS and (highs - lows) @ is_gap > _MOST_SHARE_IN_GAPS * len(working)
    if are_many or are_long:
        is_gap[:] = False
    return zip(firsts[is_gap].tolist(), stops[is_gap].tolist(), strict=True)
