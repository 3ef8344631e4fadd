"""From each shape of table to rows of events.

Every function takes one file's rows and their times, and gives `activity`, `start`, `end` and `SAYS`, and `PROBLEM`
for the rows that the shape cannot use. The index is that of the file's rows, each of which may give several events.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pmsd_assets.config.log import Columns, LogSettings
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.ingest import states
from pmsd_assets.ingest.formats.jira import enters_done_status
from pmsd_assets.ingest.formats.table import PROBLEM
from pmsd_assets.ingest.histories import order_of_changes
from pmsd_assets.ingest.layout.role_words import hints, plain, plainest
from pmsd_assets.ingest.states import SAYS
from pmsd_assets.ingest.status_words import given_meaning, meaning_of
from pmsd_assets.ingest.values import by_distinct, identifiers

OPENED = "Opened"
CLOSED = "Closed"
# By role; a milestone and a further closing time go by their column's name.
Times = Mapping[str, pd.Series]
ENDS_EARLY = "ends before it starts"


def event_rows(activity: pd.Series, times: Times) -> pd.DataFrame:
    """A row is an event. One with a start and no end is running; one with no start is an instant."""
    start = times["start"]
    end = times.get("end", times["start"])
    says = np.where(start.notna() & end.isna(), states.NO_END, states.NOTHING)
    events = pd.DataFrame({"activity": activity, "start": start.fillna(end), "end": end.fillna(start), SAYS: says})
    return events.assign(**{PROBLEM: _problems(events["start"].isna(), events["end"] < events["start"])})


def opening_of(times: Times, columns: Columns) -> pd.Series:
    """When each case of a table with a row per case arrives: with the first time that it has."""
    if columns.opened:
        return times["opened"]
    return _earliest([times[" ".join(milestone)] for milestone in columns.milestones])


def closing_date_of(times: Times, columns: Columns) -> pd.Series:
    """The first of each case's closing dates; null if it has none."""
    opened = opening_of(times, columns)
    main = "closed" if columns.opened else " ".join(columns.milestones[-1])
    closings = [_not_before_its_day(times[role], opened) for role in (main, *columns.also_closed) if role in times]
    return _earliest(closings or [opened.where(opened.isna())])


def ticket_rows(times: Times, closed: pd.Series, columns: Columns) -> pd.DataFrame:
    """A row is a case. It gives an instant event when it opens, at each milestone in between, and at `closed`."""
    opened = times["opened"]
    instants = {OPENED: opened}
    for title in map(" ".join, columns.milestones):
        # Comparing with NaT gives False, so an open ticket keeps its milestones.
        is_between = (times[title] >= opened) & ~(times[title] > closed)
        instants[title] = times[title].where(is_between)
    instants[CLOSED] = closed
    problems = _problems(opened.isna(), closed < opened)
    return _instants(instants, closed.notna(), problems)


def milestone_rows(times: Times, closed: pd.Series, columns: Columns) -> pd.DataFrame:
    """A row is a case, with an instant event per milestone that it has reached.

    One that is `closed` by its status alone gets an event for that.
    """
    titles = [" ".join(milestone) for milestone in columns.milestones]
    first = times[titles[0]]
    reached = {title: _not_before_its_day(times[title], first) for title in [*titles, *columns.also_closed]}
    has = pd.DataFrame(reached).notna()
    has_ending = has[[titles[-1], *columns.also_closed]].any(axis="columns")
    problems = _problems(~has.any(axis="columns"), reached[titles[-1]] < first)
    reached[CLOSED] = reached.get(CLOSED, closed.mask(has_ending)).fillna(closed.mask(has_ending))
    return _instants(reached, closed.notna(), problems)


def history_rows(
    file: str, rows: pd.DataFrame, case: pd.Series, times: Times, columns: Columns, settings: LogSettings
) -> pd.DataFrame:
    """A row is a change. A change of status is an event named after the new status.

    A case arrives at its opening time, or else with its first row, whichever field that changes.
    """
    assert columns.status
    time = times["start"]
    status = identifiers(rows[columns.status])
    of_status = _changes_status(file, rows[columns.field], settings) if columns.field else pd.Series(True, rows.index)

    def closes(name: str) -> bool:
        return meaning_of(name, settings) == states.CLOSED

    is_closing = by_distinct(status.fillna(""), lambda names: names.map(closes))
    is_done = enters_done_status(rows)
    if is_done.any():
        kept_open = [name for name in status.dropna().unique() if given_meaning(name, settings) == states.OPEN]
        is_closing = is_closing | (is_done & ~status.isin(kept_open))
    changes = pd.DataFrame({"activity": status, "start": time, "end": time})
    changes[SAYS] = np.where(is_closing, states.STATUS_CLOSED, states.STATUS_OPEN)
    changes[PROBLEM] = _problems(time.isna(), pd.Series(False, rows.index))

    arrival = times["opened"].fillna(time) if "opened" in times else time
    first_rows = arrival.dropna().sort_values(kind="stable").groupby(case, sort=False).head(1).index
    first_change = time.where(of_status).groupby(case).transform("min")
    first_rows = first_rows[~(first_change[first_rows] <= arrival[first_rows])]
    openings = pd.DataFrame({"activity": OPENED, "start": arrival[first_rows], "end": arrival[first_rows]})
    openings[SAYS] = states.STATUS_OPEN
    changes = changes[of_status]
    old_status = identifiers(rows[columns.old_status])[of_status] if columns.old_status else None
    order = order_of_changes(case[of_status], changes["start"], changes["activity"], old_status)
    # Changes of one instant swap their places in the file's order, and each keeps its own row.
    places = np.append(openings.index, changes.index)
    events = pd.concat([openings, changes.iloc[order]]).iloc[np.argsort(places, kind="stable")]
    return events.astype({"activity": "str", PROBLEM: "str"})


def _changes_status(file: str, field: pd.Series, settings: LogSettings) -> pd.Series:
    field = identifiers(field)
    names = field.dropna().unique().tolist()
    if wanted := settings.status_field:
        chosen = [name for name in names if plain(name) == plain(wanted)]
    else:
        chosen = plainest(names, "status")[:1]
        if not chosen and not any(hints(name, "resource", "opened") for name in names) and len(names) == 1:
            chosen = names
    if not chosen:
        cause = f"no row changes the field {wanted!r}" if wanted else "it is unclear which field is the status"
        raise InputError(file, cause, f"Name it in log.status_field. {suggest(wanted or 'status', names)}")
    return field.isin([name for name in names if plain(name) == plain(chosen[0])])


def _earliest(times: list[pd.Series]) -> pd.Series:
    earliest = times[0]
    for time in times[1:]:
        earliest = earliest.mask(earliest.isna() | (time < earliest), time)
    return earliest


def _not_before_its_day(time: pd.Series, opened: pd.Series) -> pd.Series:
    """A date without a time of day, on the day that the case opens, is no earlier than the opening."""
    return time.mask((time < opened) & (time == opened.dt.normalize()), opened)


def _instants(times: Times, is_closed: pd.Series, problem: pd.Series) -> pd.DataFrame:
    """An event per time that a row has. A row that cannot be used stays one row."""
    says = pd.Series(np.where(is_closed, states.TICKET_CLOSED, states.TICKET_OPEN), problem.index)
    events = []
    for number, (activity, time) in enumerate(times.items()):
        is_event = time.notna() & problem.isna() | (problem.notna() if number == 0 else False)
        events.append(
            pd.DataFrame({"activity": activity, "start": time, "end": time, SAYS: says, PROBLEM: problem})[is_event]
        )
    return pd.concat(events).sort_index(kind="stable")


def _problems(has_no_time: pd.Series, ends_early: pd.Series) -> pd.Series:
    problem = pd.Series(index=has_no_time.index, dtype="str")
    return problem.mask(ends_early, ENDS_EARLY).mask(has_no_time, "has no time")
