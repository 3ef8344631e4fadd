"""The times of a table with a row per event: one timestamp, a start and an end, or a start and a duration."""

from typing import Any

import pandas as pd

from pmsd_assets.errors import InputError, listed
from pmsd_assets.ingest.layout.profile import Profile, Time, title_of
from pmsd_assets.ingest.layout.role_words import hints, other_words, plainest, usual_tier
from pmsd_assets.ingest.times.durations import looks_like_spelled_durations, parse_durations, unit_in_name

_XES_TIME = "time:timestamp"
# A duration that makes more of the events overlap is that of something else, such as the whole case.
_MOST_OVERLAPS = 0.5


def event_times(profile: Profile, case: tuple[str, ...], given: dict[str, Any]) -> dict[str, Any]:
    """The roles `timestamp`, or `start` with `end` or `duration`, or `end` with `duration`."""
    start = given.get("start")
    end = given.get("end")
    stamp = given.get("timestamp")
    candidates = _of_events(profile, case)
    if not (start or end or stamp):
        start, end, stamp = _by_usual_names(profile, case)
        if not (start or end or stamp):
            start, end, stamp = _by_hints(profile, candidates)
    elif not stamp and not given.get("duration"):
        start = start or _usually_named(profile, "start")
        end = end or _usually_named(profile, "end")
    if stamp and bool(start) != bool(end):
        start = start or stamp
        end = end or stamp
    if bool(start) != bool(end) and not given.get("duration"):
        start, end = _with_partner(profile, candidates, start, end)
    if start and end:
        return {"start": start, "end": end}
    time: Time = start or end or stamp or ()
    if duration := given.get("duration"):
        return {"end" if end else "start": time, "duration": duration}
    duration = usable_duration(profile)
    if duration and time != (_XES_TIME,) and not profile.lifecycles:
        if start:
            roles = ["start"]
        elif end:
            roles = ["end"]
        else:
            roles = ["start", "end"]
        overlaps = {role: _overlapping_share(profile, case, time, duration, role) for role in roles}
        if min(overlaps.values()) <= _MOST_OVERLAPS:
            best_role = min(overlaps, key=overlaps.__getitem__)
            return {best_role: time, "duration": duration}
    return {"timestamp": time}


def _overlapping_share(profile: Profile, case: tuple[str, ...], time: Time, duration: str, role: str) -> float:
    """The share of a case's events that would overlap the next, if this time were their `start` or their `end`."""
    unit = profile.settings.duration_unit or unit_in_name(duration)
    lengths = parse_durations(profile.head[duration], unit, None)
    rows = pd.DataFrame({"time": profile.sample(time), "length": lengths})
    rows = rows.sort_values("time", kind="stable")
    following = rows.groupby([profile.head[column] for column in case]).shift(-1).dropna()
    if not len(following):
        return 0.0
    # Between two starts lies the work of the first event, and between two ends that of the second.
    work_between = following["length"] if role == "end" else rows["length"][following.index]
    time_between = following["time"] - rows["time"][following.index]
    return float((work_between > time_between).mean())


def usable_duration(profile: Profile) -> str | None:
    """The one column of durations whose unit is known."""
    named = [column for column in profile.durations if not hints(column, "planned") and column not in profile.taken]
    named = [c for c in named if not other_words(c, "duration")] or plainest(named, "duration") or named
    if not named or (len(named) > 1 and other_words(named[0], "duration") == other_words(named[1], "duration")):
        return None
    has_unit = profile.settings.duration_unit or unit_in_name(named[0])
    return named[0] if has_unit or looks_like_spelled_durations(profile.values(named[0])) else None


def _of_events(profile: Profile, case: tuple[str, ...]) -> list[Time]:
    """The times that can be an event's: no plan and no birthday, and not the same throughout a case."""
    free = [time for time in profile.times if time[-1] not in profile.taken]
    actual = [time for time in free if not hints(title_of(time), "planned")]
    return [time for time in actual if profile.varies_within(case, time)] or actual


def _usually_named(profile: Profile, role: str) -> Time | None:
    """Such a name counts even if its values look like no time, so that the rows are rejected with the reason."""
    free = [column for column in profile.filled if column not in profile.taken]
    column = profile.by_usual_name(role, free)
    if not column:
        return None
    for time in profile.times:
        if time[-1] == column:
            return time
    if column in profile.clocks:
        remedy = f"Name both columns, as in log.columns.{role}: [date, time]."
        raise InputError(profile.file, f"the column {column!r} holds times of day without dates", remedy)
    pairs = [time for time in profile.times if time[0] == column]
    if not pairs:
        return (column,)
    # A date that several times of day share is no time of its own.
    return pairs[0] if len(pairs) == 1 else None


def _by_usual_names(profile: Profile, case: tuple[str, ...]) -> tuple[Time | None, Time | None, Time | None]:
    start = _usually_named(profile, "start")
    end = _usually_named(profile, "end")
    stamp = _usually_named(profile, "timestamp")
    if stamp in (start, end):
        stamp = None
    if stamp == (_XES_TIME,):
        # By the standard that is the event's time. Only the names of pm4py's interval logs stand beside it.
        start = start if start and usual_tier(start[-1], "start") == 0 else None
        end = end if end and usual_tier(end[-1], "end") == 0 else None
        return start, end, stamp

    def varies(time: Time | None) -> bool:
        return bool(time and profile.varies_within(case, time))

    varying = list(filter(varies, _of_events(profile, case)))
    if varies(stamp):
        # Beside an event's own time, a start or an end that is fixed per case belongs to the case.
        start = start if varies(start) else None
        end = end if varies(end) else None
    elif varying and not varies(start) and not varies(end):
        return None, None, None
    return start, end, stamp


def _by_hints(profile: Profile, candidates: list[Time]) -> tuple[Time | None, Time | None, Time | None]:
    starts = _hinting(candidates, "start") or _hinting(candidates, "opened")
    ends = _hinting(candidates, "closed")
    if starts and ends and starts[0] != ends[0] and profile.follows(ends[0], starts[0]):
        return starts[0], ends[0], None
    actual = [time for time in candidates if not hints(title_of(time), "updated")] or candidates
    distinct = [time for number, time in enumerate(actual) if not _repeats(profile, time, actual[:number])]
    if len(distinct) == 1:
        (time,) = distinct
        if time in starts:
            return time, None, None
        if time in ends:
            return None, time, None
        return None, None, time
    if len(distinct) == 2:
        for first, second in (distinct, distinct[::-1]):
            if profile.follows(second, first):
                return first, second, None
    if not distinct:
        raise profile.missing("timestamp")
    cause = f"the columns {listed(map(title_of, distinct))} could each be the time"
    raise InputError(profile.file, cause, "Set log.columns.timestamp, or start and end, in a study file.")


def _with_partner(
    profile: Profile, candidates: list[Time], start: Time | None, end: Time | None
) -> tuple[Time | None, Time | None]:
    """The end of a known start, or the start of a known end, under a name that we do not know."""
    others = [time for time in candidates if time not in (start, end) and not hints(title_of(time), "updated")]
    if start:
        later = [time for time in others if profile.follows(time, start) and not _repeats(profile, time, [start])]
        later = _hinting(later, "closed")[:1] or later
        if len(later) == 1:
            return start, later[0]
        # An empty column that is named like an end is one: no task has ended yet.
        for column in profile.columns:
            if usual_tier(column, "end") is not None and profile.is_empty(column):
                return start, (column,)
        return start, None
    assert end
    earlier = [time for time in others if profile.follows(end, time) and not _repeats(profile, time, [end])]
    earlier = (_hinting(earlier, "start") or _hinting(earlier, "opened"))[:1] or earlier
    return earlier[0] if len(earlier) == 1 else None, end


def _hinting(times: list[Time], meaning: str) -> list[Time]:
    by_title = {title_of(time): time for time in times if not hints(title_of(time), "updated")}
    return [by_title[title] for title in plainest(list(by_title), meaning, besides=("when",))]


def _repeats(profile: Profile, time: Time, others: list[Time]) -> bool:
    """It says what another column says, or only the date of that."""
    times = profile.sample(time)

    def says_the_same(other: Time) -> bool:
        known = profile.sample(other)
        return bool(times.equals(known) or times.equals(known.dt.normalize()))

    return any(map(says_the_same, others))
