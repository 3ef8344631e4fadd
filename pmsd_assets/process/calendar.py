"""The work calendar: when the process is inactive, and a clock that runs only in working time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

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
# Time is quiet below this share of the usual activity,
_QUIET_SHARE = 0.04
# and inactive only if at least this many cases would otherwise have been seen in it.
_RECURRING_EVIDENCE, _GAP_EVIDENCE = 15, 40
# A shorter lull can be chance,
_SHORTEST_GAP_SLOTS = 8
# unless it is a break, which comes at the same time on this many days of the week.
_DAYS_WITH_A_BREAK = 4
# A slot between two quiet ones is quiet, too, with at most this many cases and below this share of the usual load.
_STRAY_CASES, _STRAY_SHARE = 2, 0.25
# The load that a gap should have had is judged from this long before and after it.
_NEIGHBOURHOOD_SLOTS = 2 * _SLOTS_A_WEEK
# A longer event was left open, so it does not show that anyone worked in between.
_LONGEST_SHIFT_SLOTS = 24
# Keeps a divisor above 0.
_TINY_LOAD = 1e-9
_COLUMNS = {"kind": "str", "source": "str", "weekday": "Int64", "from_minute": "Int64", "to_minute": "Int64"}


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
        gaps = [(monday + first * slot, monday + stop * slot, "detected") for first, stop in _gaps(load, quiet)]
    gaps += [(pd.Timestamp(day), pd.Timestamp(day) + pd.Timedelta(days=1), "given") for day in settings.holidays]
    recurring = [
        (day, first, stop, "given" if settings.hours else "detected")
        for day in range(7)
        for first, stop in _runs(closed[day * _DAY_MINUTES : (day + 1) * _DAY_MINUTES])
    ]
    one_off = sorted(gaps)
    weekly_rows = [("recurring", source, day, first, stop) for day, first, stop, source in recurring]
    one_off_rows = [("one_off", source, None, None, None) for _, _, source in one_off]
    table = typed_table([*weekly_rows, *one_off_rows], _COLUMNS)
    no_dates = [pd.NaT] * len(recurring)
    table["start"] = on_the_clock(pd.DatetimeIndex(no_dates + [start for start, _, _ in one_off]), zone)
    table["end"] = on_the_clock(pd.DatetimeIndex(no_dates + [end for _, end, _ in one_off]), zone)
    return table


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

        bounds = moments("from_minute", "start"), moments("to_minute", "end")
        knots = np.unique(np.concatenate([*bounds, [micros_of(first), micros_of(last)]]))
        # Work goes on where every inactive stretch that has begun has also ended.
        begun, ended = (np.searchsorted(times, knots, "right") for times in bounds)
        working = begun == ended
        return cls(knots, np.append(0, np.cumsum(np.diff(knots) * working[:-1])))

    def hours(self, times: np.ndarray) -> np.ndarray:
        """Working hours from the earliest knot to each of `times`, which are microseconds since 1970."""
        return np.interp(times - self.knots[0], self.knots - self.knots[0], self.elapsed) / HOUR

    def times(self, hours: np.ndarray) -> np.ndarray:
        """The moments at which the clock shows these working hours, in microseconds since 1970."""
        return np.interp(hours * HOUR, self.elapsed, self.knots - self.knots[0]) + self.knots[0]


def _mondays_around(first: pd.Timestamp, last: pd.Timestamp) -> np.ndarray:
    """On the local clock, from the last before the first day to the last on or before the last day."""
    first_day = micros_of(first.tz_localize(None)) // DAY
    last_day = micros_of(last.tz_localize(None)) // DAY
    first_week = (first_day - 1 - MONDAY // DAY) // 7
    last_week = (last_day - MONDAY // DAY) // 7
    return MONDAY + 7 * DAY * np.arange(first_week, last_week + 1)


def weekly_part(calendar: pd.DataFrame) -> pd.DataFrame:
    """The calendar without its holidays and outages."""
    return calendar[calendar["kind"].to_numpy() == "recurring"]


def active_steps(calendar: pd.DataFrame, edges: pd.DatetimeIndex) -> np.ndarray:
    """Whether each of the `len(edges) - 1` steps holds any working time of the calendar."""
    return np.diff(WorkClock.over(calendar, edges[0], edges[-1]).hours(micros(edges))) > 0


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
    start, end = (micros(events[role].dt.tz_localize(None)) - MONDAY for role in ("start", "end"))
    first = start // _SLOT
    last = np.maximum(end - 1, start) // _SLOT
    case = pd.factorize(events["case"])[0]
    origin = first.min()
    size = last.max() - origin + _SLOTS_A_DAY

    # Each event covers some slots from its first, and its last.
    length = np.where(last - first < _LONGEST_SHIFT_SLOTS, last - first, 1)
    within = np.arange(length.sum()) - np.repeat(np.cumsum(length) - length, length)
    slots = np.append(np.repeat(first, length) + within, last) - origin
    cases = np.bincount(pd.unique(np.append(np.repeat(case, length), case) * size + slots) % size, minlength=size)
    all_day: np.ndarray | float = np.nan
    if not (start % DAY).any():
        at_midnight = np.bincount(pd.unique(case * size + first - origin) % size, minlength=size)
        all_day = np.convolve(at_midnight, np.ones(_SLOTS_A_DAY))[:size]
    load = pd.DataFrame({"slot": origin + np.arange(size), "cases": cases, "all_day": all_day})
    return load[(load["cases"] > 0) | (load["all_day"] > 0)]


def _cases_per_slot(load: pd.DataFrame) -> tuple[pd.Timestamp, np.ndarray]:
    """The first Monday, and the cases of each half hour in the whole weeks since."""
    counts = load["cases" if load["all_day"].hasnans else "all_day"]
    slots = load["slot"].to_numpy()[counts > 0]
    first = slots.min() // _SLOTS_A_WEEK * _SLOTS_A_WEEK
    stop = (slots.max() // _SLOTS_A_WEEK + 1) * _SLOTS_A_WEEK
    monday = times_of(np.array([MONDAY + first * _SLOT]), None)[0]
    return monday, np.bincount(slots - first, weights=counts[counts > 0], minlength=stop - first)


def _recurring_quiet(load: np.ndarray) -> np.ndarray:
    """Whether each slot of the week is regularly without work. None is, in a log shorter than a week."""
    seen = np.flatnonzero(load)
    quiet = np.zeros(_SLOTS_A_WEEK, dtype=bool)
    if seen[-1] - seen[0] < _SLOTS_A_WEEK:
        return quiet
    total = load.reshape(-1, _SLOTS_A_WEEK).sum(axis=0)
    ranked = np.sort(total)
    # The median load, weighted by load, so that the empty slots do not count.
    usual = ranked[np.searchsorted(np.cumsum(ranked), ranked.sum() / 2)]
    # Start the week at its busiest moment, so that Sunday night and Monday morning are one run.
    shift = int(total.argmax())
    for first, stop in _runs(np.roll(total, -shift) < _QUIET_SHARE * usual):
        quiet[first:stop] = (stop - first) * usual >= _RECURRING_EVIDENCE
    quiet = np.roll(quiet, shift)
    days_quiet = np.tile(quiet.reshape(7, -1).sum(axis=0), 7)
    for first, stop in _runs(quiet):
        if stop - first < _SHORTEST_GAP_SLOTS and days_quiet[first:stop].max() < _DAYS_WITH_A_BREAK:
            quiet[first:stop] = False
    # One stray case in a sparse log does not make a working half hour in the night.
    isolated = ~quiet & np.roll(quiet, 1) & np.roll(quiet, -1)
    stray = isolated & (total <= _STRAY_CASES) & (total < _STRAY_SHARE * usual)
    return quiet | stray


def _gaps(load: np.ndarray, quiet: np.ndarray) -> Iterator[tuple[int, int]]:
    """Stretches of working time without the work that the fortnights on both sides lead one to expect."""
    weeks = len(load) // _SLOTS_A_WEEK
    profile = np.tile(load.reshape(weeks, -1).mean(axis=0) * ~quiet, weeks)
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
    is_quiet_day = seen[next_midnights] - seen[midnights] < _QUIET_SHARE * expected(midnights, next_midnights)
    is_idle = (load == 0) | np.repeat(is_quiet_day, _SLOTS_A_DAY)

    working = np.flatnonzero(profile > 0)
    lows, highs = _run_bounds(is_idle[working])
    firsts = working[lows]
    stops = working[highs - 1] + 1
    is_gap = (highs - lows >= _SHORTEST_GAP_SLOTS) & (expected(firsts, stops) >= _GAP_EVIDENCE)
    return zip(firsts[is_gap].tolist(), stops[is_gap].tolist(), strict=True)
