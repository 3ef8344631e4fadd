"""The times of a table with a row per case: tickets, which open and close, or a column per milestone."""

from typing import Any

import pandas as pd

from pmsd_assets.ingest.layout import endings
from pmsd_assets.ingest.layout.event_times import usable_duration
from pmsd_assets.ingest.layout.profile import Profile, Time, title_of
from pmsd_assets.ingest.layout.role_words import hints, other_words
from pmsd_assets.ingest.layout.ticket_status import is_status_date, status_date

PASSED_OVER = "passed_over"
# A time is a milestone only if at least this share of the cases that got past it has it.
_MILESTONE_SHARE = 0.5
# A column that lies this long before the others is a birthday or the like.
_LONG_BEFORE = pd.Timedelta(days=10 * 365)


def opening_times(profile: Profile, *meanings: str) -> list[Time]:
    """The times that are named like the opening of a case, the likeliest first."""
    return _named(_actual(profile), *meanings or ("opened",))


def closing_times(profile: Profile) -> list[Time]:
    """Likewise for the closing. An export of only open tickets has an empty column for it."""
    empty: list[Time] = [
        (column,) for column in profile.columns if _is_just(column, "closed") and profile.is_empty(column)
    ]
    return _named(_actual(profile), "closed") or empty


def case_times(profile: Profile, has_status: bool) -> dict[str, Any] | None:
    """The roles of a table's times; None if it has no such times.

    They are `opened`, `closed`, `also_closed`, `milestones`, `status_date` and `duration`. `PASSED_OVER` is no role,
    and has the last dates that too few cases have for them to be the end.
    """
    opening = opening_times(profile) or opening_times(profile, "start")
    closing = [time for time in closing_times(profile) if time not in opening[:1]]
    if opening and closing:
        tickets = _ticket_times(profile, opening[0], closing)
        goes_on = any(_comes_after(profile, time, tickets["closed"]) for time in _unused(profile, tickets))
        if (has_status or not goes_on) and not _is_no_ending(profile, tickets):
            return tickets
    steps = [time for time in _actual(profile) if not hints(title_of(time), "cancelled")]
    milestones = _in_order(profile, steps)
    if len(milestones) > 1:
        return _milestone_times(profile, milestones)
    if milestones and (duration := usable_duration(profile)):
        return {"opened": milestones[0], "duration": duration}
    if milestones and has_status and (changed := status_date(profile)):
        return {"opened": milestones[0], "status_date": changed}
    return None


def _ticket_times(profile: Profile, opened: Time, closing: list[Time]) -> dict[str, Any]:
    """Of "resolved" and "closed", a ticket leaves the backlog at whichever comes first."""
    closing = [time for time in closing if not profile.sample(time).equals(profile.sample(opened))] or closing
    plain = [time for time in closing if _is_just(title_of(time), "closed")] or closing[:1]
    closed = max(plain, key=lambda time: (len(time), profile.sample(time).count()))
    cancelled = [time for time in _named(_actual(profile), "cancelled") if _is_just(title_of(time), "cancelled")]
    roles: dict[str, Any] = {"opened": opened, "closed": closed}
    roles["also_closed"] = _single_columns([time for time in plain + cancelled if time != closed])
    roles["also_closed"] += _single_columns(endings.other_endings(profile, closed, opened, _unused(profile, roles)))
    between = [
        time
        for time in _unused(profile, roles)
        if _comes_after(profile, time, opened, reached=closed) and profile.follows(closed, time)
    ]
    return roles | {"milestones": tuple(_in_order(profile, between))}


def _is_no_ending(profile: Profile, tickets: dict[str, Any]) -> bool:
    """A column such as `Warranty End` only sounds like the closing, if few cases have it and there are others."""
    if _is_just(title_of(tickets["closed"]), "closed") or not (tickets["milestones"] or _unused(profile, tickets)):
        return False
    closings = [tickets["closed"], *((column,) for column in tickets["also_closed"])]
    return endings.is_rare(profile, closings, tickets["opened"])


def _milestone_times(profile: Profile, milestones: list[Time]) -> dict[str, Any]:
    """The last milestone ends a case, unless few cases ever reach it."""
    cancelled = _named(_actual(profile), "cancelled")
    first = milestones[0]
    for count in range(len(milestones), 1, -1):
        last = milestones[count - 1]
        others = endings.other_endings(profile, last, first, milestones[1 : count - 1])
        if not endings.is_rare(profile, [last, *others, *cancelled], first):
            return {
                "milestones": tuple(time for time in milestones[:count] if time not in others),
                "also_closed": _single_columns(cancelled + others),
                PASSED_OVER: _single_columns(milestones[count:]),
            }
    return {"milestones": tuple(milestones), "also_closed": _single_columns(cancelled)}


def _actual(profile: Profile) -> list[Time]:
    """The times at which something happened to the case."""
    times = [time for time in profile.times if time[-1] not in profile.taken]
    times = [time for time in times if not hints(title_of(time), "planned", "updated")]
    times = [time for time in times if not is_status_date(title_of(time))]
    if len(times) > 2:
        times = [time for time in times if not _lies_ahead(profile, time, times)]
    middles = {time: profile.sample(time).median() for time in times}
    latest = max((middle for middle in middles.values() if pd.notna(middle)), default=None)
    return [time for time in times if latest is None or not latest - middles[time] > _LONG_BEFORE]


def _lies_ahead(profile: Profile, time: Time, times: list[Time]) -> bool:
    others = [other for other in times if other != time]
    return not _is_just(title_of(time), "closed") and endings.lies_ahead(profile, time, others)


def _unused(profile: Profile, roles: dict[str, Any]) -> list[Time]:
    used = {*roles["opened"], *roles["closed"], *roles["also_closed"]}
    used |= {column for time in roles.get("milestones", ()) for column in time}
    return [time for time in _actual(profile) if time[-1] not in used]


def _comes_after(profile: Profile, time: Time, earlier: Time, reached: Time | None = None) -> bool:
    """Whether most cases that have the time `reached`, by default the earlier one, have this time later."""
    is_later = profile.sample(time) > profile.sample(earlier)
    cases = profile.sample(reached or earlier).notna()
    if not cases.any():
        return False
    return bool(is_later[cases].mean() >= _MILESTONE_SHARE and profile.follows(time, earlier))


def _in_order(profile: Profile, times: list[Time]) -> list[Time]:
    """Sorted by how many of the others usually come first. A time that only repeats another is left out."""
    distinct: list[Time] = []
    for time in times:
        if not any(profile.sample(time).equals(profile.sample(other)) for other in distinct):
            distinct.append(time)

    def usually_precedes(one: Time, other: Time) -> bool:
        cases_before = (profile.sample(one) < profile.sample(other)).sum()
        cases_after = (profile.sample(one) > profile.sample(other)).sum()
        return bool(cases_before > cases_after)

    def place(time: Time) -> tuple[int, int]:
        earlier_ones = sum(usually_precedes(other, time) for other in distinct)
        blanks = profile.sample(time).isna().sum()
        return earlier_ones, blanks

    return sorted(distinct, key=place)


def _named(times: list[Time], *meanings: str) -> list[Time]:
    hinting = [time for time in times if hints(title_of(time), *meanings)]
    return sorted(hinting, key=lambda time: other_words(title_of(time), *meanings, "when", "case"))


def _is_just(title: str, meaning: str) -> bool:
    return hints(title, meaning) and not other_words(title, meaning, "when", "case")


def _single_columns(times: list[Time]) -> tuple[str, ...]:
    return tuple(time[0] for time in times if len(time) == 1)
