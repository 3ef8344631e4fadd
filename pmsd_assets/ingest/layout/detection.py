"""A table's shape, and the role of each column. What the study names is taken as it is."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pmsd_assets.config.base import as_list
from pmsd_assets.config.log import Columns, LogSettings
from pmsd_assets.errors import InputError, listed
from pmsd_assets.ingest.columns import find_column
from pmsd_assets.ingest.layout import labels
from pmsd_assets.ingest.layout.asking import with_ticket_guess
from pmsd_assets.ingest.layout.case_ids import column_joining_lines, id_of_rows, is_row_number, ticket_ids
from pmsd_assets.ingest.layout.case_times import PASSED_OVER, case_times, closing_times, opening_times
from pmsd_assets.ingest.layout.event_times import event_times
from pmsd_assets.ingest.layout.profile import Profile, Time, title_of
from pmsd_assets.ingest.layout.role_words import hints, other_words, plain, usual_tier
from pmsd_assets.ingest.layout.ticket_status import is_status_date, is_update, state_columns, status_date
from pmsd_assets.ingest.notes import Note

Roles = dict[str, Any]
_SHAPES = {
    "events": "a row per event",
    "tickets": "a row per ticket",
    "milestones": "a row per case, a column per milestone",
    "history": "a row per change of status",
}
_MOST_LEFT_ASIDE = 6
# Beside the roles, the notes on their choice.
_DOUBTS = "doubts"


class ReadySdLogError(InputError):
    """The table is an SD-log, not an event log."""


@dataclass(frozen=True)
class Layout:
    """How a table is read. `left_aside` look like times, durations or a lifecycle, but are only attributes.

    `doubts` are the notes on choices that the table itself did not settle.
    """

    columns: Columns
    left_aside: tuple[str, ...]
    doubts: tuple[Note, ...] = ()

    @property
    def roles(self) -> dict[str, str]:
        """By column that goes by another name in the event log, that name."""
        columns = self.columns
        names = {"case": columns.case, "activity": columns.activity or columns.status, "resource": columns.resource}
        return {as_list(column)[0]: role for role, column in names.items() if len(as_list(column)) == 1}

    def as_facts(self) -> dict[str, Any]:
        columns = self.columns.model_dump(mode="json")
        return {"columns": columns, "left_aside": list(self.left_aside), "doubts": list(map(list, self.doubts))}

    @classmethod
    def of_facts(cls, facts: dict[str, Any]) -> "Layout":
        doubts = tuple(map(Note._make, facts["doubts"]))
        return cls(Columns(**facts["columns"]), tuple(facts["left_aside"]), doubts)

    def __str__(self) -> str:
        def quoted(value: Any) -> str:
            return " + ".join(map(repr, as_list(value)))

        roles = []
        for role, value in self.columns:
            if not value:
                continue
            names = " > ".join(map(quoted, value)) if role == "milestones" else quoted(value)
            roles.append(f"{role.replace('_', ' ')} {names}")
        aside = f"; left aside: {listed(self.left_aside, _MOST_LEFT_ASIDE)}" if self.left_aside else ""
        return f"{_SHAPES[self.columns.shape]}; {', '.join(roles)}{aside}"


def detect_layout(file: str, rows: pd.DataFrame, settings: LogSettings) -> Layout:
    """Decide what a table is, and which column plays each role.

    Args:
        file: The drop's name, for error messages.
        rows: The drop's rows as text.
        settings: The study's `log` section. The roles that its `columns` leave out are detected.

    Raises:
        InputError: The case, the activity or the time is missing, or several columns could play one role.
        ReadySdLogError: The table is an SD-log.
    """
    profile = Profile(file, rows, settings)
    given = {role: _found(profile, role, value) for role, value in settings.columns if value}
    profile.taken |= set(Columns(**given).named())
    if "case" in given:
        given["case"] = tuple(as_list(given["case"]))
    if {"arrivalrate", "finishrate"} <= set(map(plain, profile.columns)) and not labels.activity_by_name(profile):
        raise ReadySdLogError(file, "is an SD-log, not an event log", "Set log.kind to sd_log.")
    try:
        roles = _roles(profile, given)
    except InputError as error:
        is_known_to_hold_events = bool(given.keys() & {"activity", "status", "timestamp"})
        raise error if is_known_to_hold_events else with_ticket_guess(error, profile) from None
    doubts = tuple(roles.pop(_DOUBTS, ()))
    if len(roles.get("case") or ()) == 1:
        roles["case"] = roles["case"][0]
    columns = Columns(**{role: value for role, value in roles.items() if value})
    return Layout(columns, _left_aside(profile, columns), doubts)


def _left_aside(profile: Profile, columns: Columns) -> tuple[str, ...]:
    """The columns that seem to tell of time, but play no role."""
    looks_timed = {*profile.clocks, *profile.durations}
    for time in profile.times:
        looks_timed.update(time)
    if columns.shape == "events":
        looks_timed.update(profile.lifecycles)
    unused = looks_timed - set(columns.named())
    return tuple(column for column in profile.columns if column in unused)


def _found(profile: Profile, role: str, value: Any) -> Any:
    if isinstance(value, str):
        return find_column(value, profile.columns, profile.file, f"log.columns.{role}")
    return tuple(_found(profile, role, inner) for inner in value)


def _roles(profile: Profile, given: Roles) -> Roles:
    if "status" not in given and given.keys() & {
        "opened",
        "closed",
        "also_closed",
        "milestones",
        "state",
        "status_date",
    }:
        return _per_case(profile, given)
    if "status" in given or ("activity" not in given and _new_value_column(profile)):
        return _history(profile, given)
    activity = given.get("activity") or labels.activity_by_name(profile)
    if "activity" not in given and "timestamp" not in given and _holds_tickets(profile, given, activity):
        return _per_case(profile, given)
    profile.taken |= set(as_list(activity))
    case = given.get("case") or labels.case_of_events(profile)
    if not given.keys() & {"case", "activity", "timestamp"} and _is_better_per_case(profile, case, activity):
        profile.taken -= set(as_list(activity))
        return _per_case(profile, given)
    if activity:
        if not case:
            raise profile.missing("case")
        return _events(profile, given, case, activity)
    if (
        not case
        or not any(profile.varies_within(case, time) > 0 for time in profile.times)
        or labels.is_unique(profile, *case)
    ):
        return _per_case(profile, given)
    profile.taken |= set(case)
    if (
        (status := labels.status_column(profile))
        and status not in profile.lifecycles
        and profile.varies_within(case, (status,))
    ):
        return _history(profile, given | {"case": case, "status": status})
    times = event_times(profile, case, given)
    if activity := labels.activity_by_content(profile, case, next(iter(times.values()))):
        return _events(profile, given, case, activity)
    if "case" not in given and labels.id_rank(case[0]) < labels.USUAL_ID and case_times(profile, has_status=False):
        profile.taken -= set(case)
        return _per_case(profile, given)
    raise profile.missing("activity")


def _holds_tickets(profile: Profile, given: Roles, activity: str | None) -> bool:
    """Tickets have an opening and a closing time. So have a case's tasks, but those differ within the case."""
    opening = opening_times(profile)
    if not opening or not closing_times(profile):
        return False
    if "case" in given:
        if profile.varies_within(given["case"], opening[0]):
            return False
        return not (activity and _has_steps(profile, given["case"], activity))
    named = [column for column in ticket_ids(profile) if labels.id_rank(column) > labels.OTHER_ID]
    if activity:
        has_cases = any(_has_steps(profile, (column,), activity) for column in labels.id_columns(profile))
        return bool(named) and labels.is_unique(profile, named[0]) and not has_cases

    def opens_once(column: str) -> bool:
        return labels.is_unique(profile, column) or not profile.varies_within((column,), opening[0])

    return not named or any(map(opens_once, named))


def _is_better_per_case(profile: Profile, case: tuple[str, ...] | None, activity: str | None) -> bool:
    """Whether a row is a case after all, since read as events the table has no cases, or only a handful."""
    if activity and usual_tier(activity, "activity") is not None:
        return False
    if case:
        is_called_the_case = (usual_tier(case[0], "case") or 0) < 3 and labels.id_rank(case[0]) == labels.USUAL_ID
        if is_called_the_case or not labels.makes_a_handful(profile, case[0]):
            return False
    elif not activity:
        return False
    return case_times(profile, has_status=False) is not None


def _has_steps(profile: Profile, case: tuple[str, ...], activity: str) -> bool:
    is_an_id = len(case) > 1 or labels.id_rank(case[0]) > labels.OTHER_ID or case[0] in profile.taken
    return is_an_id and profile.varies_within(case, (activity,)) > 0


def _events(profile: Profile, given: Roles, case: tuple[str, ...], activity: str) -> Roles:
    profile.taken |= {*case, activity}
    if "case" not in given:
        case = labels.with_item(profile, case, activity)
        profile.taken |= set(case)
    roles = {
        "case": case,
        "activity": activity,
        "resource": given.get("resource") or labels.resource_of_events(profile),
    }
    roles |= event_times(profile, case, given)
    for role in ("lifecycle", "instance"):
        roles[role] = given.get(role) or profile.by_usual_name(role, profile.labels)
    by_content = [column for column in profile.lifecycles if column not in profile.taken]
    if "lifecycle" not in given and "timestamp" in roles and by_content and roles["lifecycle"] not in by_content:
        roles["lifecycle"] = by_content[0]
    return roles


def _per_case(profile: Profile, given: Roles) -> Roles:
    # Without an activity, a start and an end are those of the case.
    given = {{"start": "opened", "end": "closed"}.get(role, role): value for role, value in given.items()}
    has_status = labels.status_column(profile) is not None
    if "milestones" in given and "opened" not in given:
        times: Roles = {}
    elif given.keys() & {"opened", "closed"}:
        opening = opening_times(profile) or opening_times(profile, "start")
        closing = [] if "duration" in given else closing_times(profile)
        times = {"opened": next(iter(opening), None), "closed": next(iter(closing), None)}
        if not (given.get("opened") or times["opened"]):
            raise profile.missing("opened")
        if not (given.keys() & {"closed", "duration", "status_date"} or times["closed"]):
            times["status_date"] = status_date(profile)
            if not times["status_date"]:
                raise profile.missing("closed")
    elif found := case_times(profile, has_status):
        times = found
    elif opening_times(profile):
        raise profile.missing("closed", ", or log.columns.activity if a row is an event")
    else:
        raise profile.missing("activity", ", or log.columns.opened and closed if a row is a ticket")
    roles = times | {role: value for role, value in given.items() if role != "timestamp"}
    opened = roles.get("opened") or roles["milestones"][0]
    closings = _closings(roles)
    passed_over = roles.pop(PASSED_OVER, ())
    roles[_DOUBTS] = [Note("rare_last_date", column, other=title_of(closings[0])) for column in passed_over]
    roles["state"] = _state(profile, given, closings)
    if roles["state"] and roles.get("closed") and _is_of_any_change(roles["closed"]):
        # Open tickets have that time too, so it closes only those whose status says so.
        roles["status_date"] = roles.pop("closed")
    if not (closings or roles["state"] or roles.get("duration")):
        raise profile.missing("closed", ", or log.closed_statuses if the status tells which tickets are closed")
    if "case" not in given:
        roles["case"], doubts = _case_of_tickets(profile, opened, next(iter(closings), ()))
        roles[_DOUBTS] += doubts
    profile.taken |= set(roles["case"])
    return roles | _people(profile, given)


def _closings(roles: Roles) -> list[Time]:
    """The times that end a case, the main one first."""
    main = roles.get("closed") if roles.get("opened") else roles["milestones"][-1]
    return [time for time in (main, *((column,) for column in roles.get("also_closed", ()))) if time]


def _is_of_any_change(time: Time) -> bool:
    return is_update(title_of(time)) or is_status_date(title_of(time))


def _state(profile: Profile, given: Roles, closings: list[Time]) -> tuple[str, ...]:
    if not profile.settings.use_statuses:
        return ()
    return given.get("state") or state_columns(profile, closings)


def _case_of_tickets(profile: Profile, opened: Time, closed: Time) -> tuple[tuple[str, ...], list[Note]]:
    """The id, and a note if the rows seem to be lines of larger cases. A mere row number gives way to those."""
    case = id_of_rows(profile, opened)
    joining = column_joining_lines(profile, opened, closed)
    if not joining or joining in case or (case and not labels.is_unique(profile, *case)):
        return case, []
    has_own_id = bool(case) and not is_row_number(case[0])
    closes_together = not profile.varies_within((joining,), closed or opened)
    if has_own_id or not closes_together:
        return case, [Note("lines_of_cases", joining)]
    return (joining,), []


def _history(profile: Profile, given: Roles) -> Roles:
    roles = given | {"status": given.get("status") or _new_value_column(profile)}
    profile.taken.add(roles["status"])
    for role, meaning in (("old_status", "old"), ("field", "field")):
        roles[role] = given.get(role) or _value_column(profile, meaning)
        profile.taken |= set(as_list(roles[role]))
    if not (case := given.get("case") or labels.case_of_events(profile)):
        raise profile.missing("case")
    profile.taken |= set(case)
    times = event_times(profile, case, given)
    used = {column for role, time in times.items() if role != "duration" for column in time}
    fixed = [time for time in opening_times(profile) if not profile.varies_within(case, time)]
    roles["opened"] = given.get("opened") or next((time for time in fixed if time[-1] not in used), None)
    # A stay in a status is no work, so only its beginning counts.
    roles["timestamp"] = times.get("timestamp") or times.get("start") or times["end"]
    roles = {role: value for role, value in roles.items() if role not in ("start", "end", "duration")}
    people = _people(profile, given)
    return roles | {"case": case} | people | {"resource": people["resource"] or labels.resource_of_events(profile)}


def _new_value_column(profile: Profile) -> str | None:
    """A history has the new value beside the old one or beside the field's name, and no activity."""
    if any(usual_tier(column, "activity") is not None for column in profile.labels):
        return None
    is_history = _value_column(profile, "old") or _value_column(profile, "field")
    return _value_column(profile, "new") if is_history else None


def _value_column(profile: Profile, meaning: str) -> str | None:
    """Jira gives each value as a number (`to`) and in words (`toString`). The words are meant."""
    named = [column for column in profile.columns if column not in profile.taken and hints(column, meaning)]
    named = [c for c in named if not other_words(c.rpartition(".")[2], meaning, "value", "status")]
    if meaning == "field":
        named = [column for column in named if not column.lower().startswith("fields.")]
    return min(named, key=lambda column: bool(profile.values(column).str.isdigit().all()), default=None)


def _people(profile: Profile, given: Roles) -> Roles:
    """A team stands in for the resource where no assignee is named."""
    team = given.get("team") or labels.team_column(profile)
    return {"team": team, "resource": given.get("resource") or labels.assignee_column(profile) or team}
