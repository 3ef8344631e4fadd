"""One desk of twelve cases, exported in many shapes. Case n opens on day n at 09:00 and takes two days and an hour.

The last three are still open.
"""

import json

import pandas as pd
import pytest

import pmsd_assets
from pmsd_assets import InputError

NUMBERS = range(1, 13)
OPENED = pd.Series([pd.Timestamp(f"2024-01-{n + 12} 09:00") for n in NUMBERS])
DONE = pd.Series([n <= 9 for n in NUMBERS])
CLOSED = (OPENED + pd.Timedelta(hours=49)).where(DONE)
MIDDLE = (OPENED + pd.Timedelta(hours=5)).where(OPENED.index < 11)
LATER, DUE = OPENED + pd.Timedelta(days=5), OPENED + pd.Timedelta(days=30)
KEYS, IDS = [f"K-{n}" for n in NUMBERS], [50_000 + n for n in NUMBERS]
PEOPLE, STATUS = ["ann", "bo", "cy"] * 4, DONE.map({True: "Done", False: "Open"})


def spelled(times, spelling):
    return times.dt.strftime(spelling)


def measured(source, sections=None, **settings):
    """Arrived, finished, and the mean hours in process."""
    table = pmsd_assets.sd_log(pmsd_assets.read_log(source, **settings), "1d", **sections or {}).table
    hours = (table["avg_time_in_process"] * table["finish_rate"]).sum() / table["finish_rate"].sum()
    return table["arrival_rate"].sum(), table["finish_rate"].sum(), round(hours, 6)


def reading(source, **settings):
    return pmsd_assets.read_log(source, **settings).assets["event_log"].facts["read"]


JIRA = "%d/%b/%y %I:%M %p"
TICKETS = {
    "jira": {"Summary": "x", "Issue key": KEYS, "Issue id": IDS, "Parent id": 7, "Status": STATUS, "Project key": "K"}
    | {
        "Resolution": "Fixed",
        "Assignee": PEOPLE,
        "Reporter": "zed",
        "Creator": "zed",
        "Last Viewed": spelled(DUE, JIRA),
    }
    | {"Created": spelled(OPENED, JIRA), "Updated": spelled(LATER, JIRA), "Resolved": spelled(CLOSED, JIRA)}
    | {"Due date": spelled(DUE, JIRA), "Time Spent": 36_000, "Status Category Changed": spelled(LATER, JIRA)},
    "github": {"id": IDS, "number": NUMBERS, "user.login": "zed", "state": STATUS, "assignee.login": PEOPLE}
    | {"milestone.created_at": OPENED[0], "milestone.closed_at": DUE[0], "created_at": OPENED, "updated_at": LATER}
    | {"closed_at": CLOSED, "closed_by.login": "zed"},
    "gitlab": {"Title": "x", "Issue ID": NUMBERS, "State": STATUS, "Author": "zed", "Assignee": PEOPLE, "Due Date": DUE}
    | {"Created At (UTC)": OPENED, "Updated At (UTC)": LATER, "Closed At (UTC)": CLOSED, "Time Estimate": 0},
    "azure": {"ID": NUMBERS, "Work Item Type": "Task", "Activity": ["Testing", None] * 6, "Assigned To": PEOPLE}
    | {"State": STATUS, "Created Date": OPENED, "Activated Date": MIDDLE, "Changed Date": LATER, "Closed Date": CLOSED},
    "servicenow": {
        "number": KEYS,
        "caller_id": "zed",
        "opened_by": "zed",
        "opened_at": OPENED,
        "sys_created_on": OPENED,
    }
    | {"assignment_group": "Desk", "assigned_to": PEOPLE, "resolved_at": CLOSED.where(CLOSED.index > 0)}
    | {"closed_at": LATER.where(DONE).mask(CLOSED.index == 0, CLOSED), "sys_updated_on": LATER, "state": STATUS},
    "zendesk": {"Id": NUMBERS, "Requester id": [8, 9] * 6, "Assignee": PEOPLE, "Group": "Desk", "Status": STATUS}
    | {"Created at": OPENED, "Updated at": LATER, "Solved at": CLOSED, "Resolution time": 45_000},
    "salesforce": {"Case Owner": PEOPLE, "Case Number": [f"{n:08}" for n in IDS], "Open": ~DONE, "Closed": DONE}
    | {
        "Date/Time Opened": spelled(OPENED, "%m/%d/%Y %I:%M %p"),
        "Date/Time Closed": spelled(CLOSED, "%m/%d/%Y %I:%M %p"),
    },
    "311": {"Unique Key": IDS, "Created Date": OPENED, "Closed Date": CLOSED, "Agency": PEOPLE, "Incident Zip": 10_001}
    | {"Due Date": DUE, "Resolution Action Updated Date": LATER, "Status": STATUS},
    "german": {
        "Ticketnummer": KEYS,
        "Erstellt am": OPENED,
        "Fällig am": DUE,
        "Geschlossen am": CLOSED,
        "Bearbeiter": PEOPLE,
    },
    "french": {"Référence": KEYS, "Date de création": OPENED, "Date de clôture": CLOSED, "Responsable": PEOPLE},
    "hospital": {
        "Birth date": "1950-03-04",
        "Admitted": OPENED,
        "Discharged": CLOSED.astype("str").fillna("9999-12-31"),
    },
    "days and clocks": {"no": KEYS, "Open date": OPENED.dt.date, "Open time": OPENED.dt.time}
    | {"Close date": CLOSED.dt.date, "Close time": CLOSED.dt.time},
    "epochs": {"id": KEYS, "created": OPENED.astype("datetime64[s]").astype("int64")}
    | {"closed": CLOSED.astype("datetime64[s]").astype("int64").where(DONE, 0)},
    "start and end": {"Case ID": KEYS, "Start": OPENED, "End": CLOSED},
    "a duration": {"Ticket": KEYS, "Opened": OPENED, "Duration (h)": DONE.map({True: 49, False: None})},
    "unnamed": {"x": KEYS, "y": CLOSED, "z": OPENED},
    "milestones": {"Order": KEYS, "Paid": CLOSED, "Ordered": OPENED, "Packing completed": MIDDLE, "Promised": DUE},
}


@pytest.mark.parametrize("name", TICKETS)
def test_a_row_per_case(name, tmp_path):
    table = pd.DataFrame(TICKETS[name])
    table.to_csv(tmp_path / "export.csv", index=False)
    assert measured(tmp_path / "export.csv") == (12, 9, 49)
    has_people = any(column.tolist() == PEOPLE for _, column in table.items())
    assert set(pmsd_assets.read_log(table).events["resource"].dropna()) == (set(PEOPLE) if has_people else set())


def test_jira_s_web_service(tmp_path):
    issues = [
        {"id": n, "key": key, "fields": {"created": str(a), "updated": str(DUE[0]), "resolutiondate": b and str(b)}}
        for n, key, a, b in zip(IDS, KEYS, OPENED, CLOSED.astype(object).where(DONE, None), strict=True)
    ]
    (tmp_path / "search.json").write_text(json.dumps({"total": 12, "issues": issues}))
    assert measured(tmp_path / "search.json") == (12, 9, 49)


def test_what_is_left_aside_is_said_and_stays_an_attribute():
    table = pd.DataFrame(TICKETS["zendesk"])
    assert reading(table).endswith("left aside: 'Updated at', 'Resolution time'")
    assert {"Updated at", "Status", "Group"} <= set(pmsd_assets.read_log(table).events)
    by_team = pmsd_assets.sd_log(table, variables={"levels": "organisation"}).table
    assert by_team["cases_in_process[organisation=Desk]"].iloc[-1] == 3


def test_an_update_is_never_taken_for_the_closing():
    with pytest.raises(InputError, match=r"no closed column.*log\.columns\.closed"):
        pmsd_assets.read_log(pd.DataFrame({"id": KEYS, "status": STATUS, "created_at": OPENED, "updated_at": LATER}))


def test_a_zone_in_the_header_holds():
    events = pmsd_assets.read_log(pd.DataFrame(TICKETS["gitlab"]), timezone="Asia/Tokyo").events
    assert str(events["start"][0]) == "2024-01-13 18:00:00+09:00"


def test_milestones_are_events_and_a_cancellation_ends_a_case():
    table = pd.DataFrame(TICKETS["milestones"]).assign(
        Cancelled=(OPENED + pd.Timedelta(hours=49)).where(OPENED.index == 11)
    )
    counts = pmsd_assets.read_log(table).events["activity"].value_counts().to_dict()
    assert counts == {"Ordered": 12, "Packing completed": 11, "Paid": 9, "Cancelled": 1}
    assert measured(table) == (12, 10, 49)


def test_odd_tickets(caplog):
    table = pd.DataFrame({"id": KEYS, "opened": OPENED.astype("str"), "closed": CLOSED.astype("str")})
    table.loc[0, "closed"] = "2024-01-13"  # The day that it opened: it takes no time.
    table.loc[1, "closed"] = "13/01/2042"
    table.loc[11, "opened"] = "2021-06-01"  # Old, and really still open.
    assert measured(table, max_rejected_share=0.1) == (11, 8, round(49 * 7 / 8, 6))
    assert "line 2: the row has a stray date, '13/01/2042'" in caplog.text


def changes(**names):
    """A status history. Case 1 is reopened and closed again; case 12 has no change of status yet."""
    rows = [(key, "assignee", None, "ann", time) for key, time in zip(KEYS, OPENED, strict=True)]
    rows += [(key, "status", "New", "Working", time) for key, time in zip(KEYS, MIDDLE, strict=True)]
    rows += [(key, "status", "Working", "Done", time) for key, time in zip(KEYS, CLOSED, strict=True)]
    for key, day in ((KEYS[0], "2024-01-14"), (KEYS[10], "2024-01-24")):
        rows += [(key, "status", "Working", "Done", pd.Timestamp(f"{day} 10:00"))]
        rows += [(key, "status", "Done", "Reopened", pd.Timestamp(f"{day} 11:00"))]
    return pd.DataFrame(rows, columns=list(names.values())).dropna(subset=names["time"]).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "names",
    [
        "Ticket,Field,Old value,New value,Time",
        "issue_key,field,fromString,toString,created",
        "CaseId,Field,OldValue,NewValue,CreatedDate",
        "Vorgang,Feld,Alter Wert,Neuer Wert,Geändert am",
    ],
)
def test_a_status_history(names):
    table = changes(**dict(zip(["case", "field", "old", "new", "time"], names.split(","), strict=True)))
    assert measured(table) == (12, 9, 49)
    assert set(pmsd_assets.read_log(table).events["activity"]) == {"Opened", "Working", "Done", "Reopened"}


def test_a_history_with_one_status_column_and_its_own_words():
    table = changes(case="Number", field="f", old="o", new="State", time="Updated").query("f == 'status'")
    table = table[["Number", "State", "Updated"]].assign(
        Created=lambda t: t["Number"].map(dict(zip(KEYS, OPENED, strict=True)))
    )
    assert measured(table) == (11, 9, 49)
    foreign = table.replace({"Done": "Klaar"})
    assert measured(foreign)[:2] == (11, 11)
    assert measured(foreign, {"cases": {"end_activities": "Klaar"}})[:2] == (11, 10)


def test_a_history_asks_which_field_is_the_status():
    table = changes(case="Ticket", field="Field", old="Old", new="New", time="Time").replace({"status": "lane"})
    with pytest.raises(InputError, match=r"log\.status_field"):
        pmsd_assets.read_log(table)
    assert measured(table, status_field="Lane") == (12, 9, 49)


def tasks(case, activity, start, end=None, **others):
    """Three tasks of an hour per case, which ends after 49 hours."""
    steps = [("Take", 0), ("Work", 5), ("Close", 48)]
    rows = [
        (key, name, time + pd.Timedelta(hours=h)) for key, time in zip(KEYS, OPENED, strict=True) for name, h in steps
    ]
    table = pd.DataFrame(rows, columns=[case, activity, start])
    table = table.assign(**{end: table[start] + pd.Timedelta(hours=1)} if end else {})
    return table.assign(**others)


@pytest.mark.parametrize(
    "table",
    [
        tasks("Auftragsnummer", "Arbeitsschritt", "Beginn", "Ende", Werk="A"),
        tasks("Expediente", "Actividad", "Fecha de inicio", "Fecha de fin"),
        tasks("zaak", "activiteit", "van", "tot"),
        tasks("a", "b", "c", "d", e=["ann", "bo", "bo", "ann", "ann", "ann", "bo", "bo", "ann"] * 4),
        tasks("case", "activity", "start", "Erledigt am", Updated=DUE[0]),
        tasks("ticket", "task", "Picked up", "completed", id=range(36)),
        tasks("case", "activity", "start", duration="1:00:00"),
        tasks("case", "activity", "Begonnen", **{"Dauer in Sekunden": 3600}),
        tasks("case", "activity", "x", "end", duration_ms=3_600_000).drop(columns="x"),
    ],
    ids=lambda table: ",".join(table),
)
def test_a_row_per_task_under_other_names(table):
    assert measured(table) == (12, 12, 49)


def test_a_duration_without_a_unit_is_left_aside_until_it_has_one():
    table = tasks("case", "activity", "start", duration=60)
    assert reading(table).endswith("left aside: 'duration'")
    assert measured(table, duration_unit="min") == (12, 12, 49)


def test_a_duration_beside_a_plain_timestamp_goes_where_it_fits():
    table = tasks("case", "activity", "timestamp")
    assert measured(table.assign(hours=[5, 40, 1] * 12)) == (12, 12, 49)
    assert measured(table.assign(hours=[7, 5, 43] * 12)) == (12, 12, 55)
    assert reading(table.assign(hours=48)).endswith("left aside: 'hours'")


def test_a_lifecycle_is_known_by_its_values():
    table = tasks("case", "activity", "a", "b").melt(["case", "activity"], var_name="Art", value_name="timestamp")
    assert measured(table.replace({"Art": {"a": "Beginn", "b": "Ende"}})) == (12, 12, 49)


def test_a_case_id_of_several_columns():
    table = tasks("x", "Activity", "Start", "End")
    number = table.pop("x").str[2:].astype(int)
    table = table.assign(Order=number // 3, Item=number % 3)
    assert (
        measured(table)
        == measured(table.rename(columns={"Item": "y"}), columns={"case": ["Order", "y"]})
        == (12, 12, 49)
    )


@pytest.mark.parametrize("no_end", [None, "NULL", "9999-12-31 23:59:59", "0000-00-00 00:00:00", "1900-01-01"])
def test_a_running_task_keeps_its_case_open_even_if_it_is_an_end_activity(no_end):
    table = tasks("case", "activity", "start", "end").astype({"end": "str"})
    table.loc[[29, 32, 35], "end"] = no_end
    assert measured(table) == measured(table, {"cases": {"end_activities": "Close"}}) == (12, 9, 49)


def test_an_activity_that_never_has_an_end_is_not_running():
    table = tasks("case", "activity", "start", "end")
    table["end"] = table["end"].mask(table["activity"] == "Take")
    assert measured(table) == (12, 12, 49)
    assert reading(table).endswith("not running: 'Take'")


def test_a_started_or_only_scheduled_case_has_arrived_and_is_open():
    table = tasks("case", "activity", "start", "complete").melt(
        ["case", "activity"], var_name="lifecycle", value_name="time"
    )
    waiting = pd.DataFrame(
        {"case": ["new", "gone", "gone"], "activity": "Take", "time": [OPENED[3], OPENED[0], CLOSED[0]]}
    )
    table = pd.concat([table[:-1], waiting.assign(lifecycle=["schedule", "schedule", "withdraw"])])
    assert measured(table) == (14, 12, 49)
