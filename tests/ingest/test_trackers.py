"""Jira's changelogs and Trello's boards, read as histories."""

import json
import zipfile
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmsd_assets import read_log
from pmsd_assets.config.log import LogSettings
from pmsd_assets.defs.runs.direct import compute
from pmsd_assets.errors import InputError
from pmsd_assets.ingest.formats.json_documents import read_json
from pmsd_assets.lake import event_parts
from tests.support import study

STATUS_IDS = {"To Do": "1", "In Progress": "3", "Done": "6"}


def read_event_log(path, **settings):
    return event_parts.read_event_log(LogSettings(path=str(path), **settings)).table


def first_finding(path):
    return read_log(path).findings["what"][0]


def at(day):
    return f"2024-01-{day:02}T10:00:00.000+0000"


def entry(number, day, old, new, **other):
    item = {"field": "status", "fieldtype": "jira", "fromString": old, "toString": new, "to": STATUS_IDS.get(new)}
    return {"id": str(number), "author": {"displayName": "Al"}, "created": at(day), "items": [item | other]}


def issue(number, status, entries=(), total=None, **fields):
    own = {
        "issuetype": {"id": "10001", "name": "Bug"},
        "project": {"id": "10000", "key": "OPS"},
        "status": {"id": STATUS_IDS.get(status, "6"), "name": status, "statusCategory": {"key": "new"}},
        "created": at(1),
        "updated": at(20),
        "resolutiondate": None,
        "comment": {"comments": [{"id": "1", "created": at(2)}]},
    }
    changelog = {"startAt": 0, "total": total or len(entries), "histories": list(entries)}
    return {"id": str(100 + number), "key": f"OPS-{number}", "changelog": changelog, "fields": own | fields}


def page(*issues):
    return json.dumps({"startAt": 0, "maxResults": 50, "total": len(issues), "issues": issues})


@pytest.fixture
def read(tmp_path):
    """By case: each event's activity and day, and then the case's state."""

    def read(text, **settings):
        if text:
            (tmp_path / "export.json").write_text(text)
        stories = {}
        for case, events in read_event_log(tmp_path, **settings).groupby("case"):
            steps = zip(events["activity"], events["start"].dt.day, strict=True)
            stories[case] = [*steps, events["state_in_export"].iloc[-1]]
        return stories

    return read


WORKED = [entry(9, 2, "To Do", "In Progress"), entry(10, 5, "In Progress", "Done")]
STORY = [("To Do", 1), ("In Progress", 2), ("Done", 5), "closed"]


@pytest.mark.parametrize(
    "spell",
    [page, lambda *issues: json.dumps(issues, indent=1), lambda *issues: "\n".join(map(json.dumps, issues))],
    ids=["page", "array", "lines"],
)
def test_a_changelog_becomes_a_history(read, caplog, spell):
    others = [
        entry(11, 6, "Al", "Bo", field="assignee"),
        entry(12, 7, "Red", "Green", field="Status", fieldtype="custom"),
    ]
    text = spell(
        issue(1, "Done", WORKED + others), issue(2, "Done", WORKED[::-1]), issue(3, "To Do"), issue(3, "To Do")
    )
    assert read(text) == {"101": STORY, "102": STORY, "103": [("To Do", 1), "open"]}
    assert "WARNING" not in caplog.text


def test_one_issue_alone_and_its_fields(tmp_path):
    (tmp_path / "OPS-1.json").write_text(json.dumps(issue(1, "Done", WORKED, parent={"key": "OPS-0"})))
    events = read_event_log(tmp_path)
    columns = ["author", "fields.issuetype.name", "fields.parent.key", "fields.status.statusCategory.key"]
    assert events[columns].iloc[-1].tolist() == ["Al", "Bug", "OPS-0", "new"]


def test_a_status_that_jira_counts_as_done_closes_whatever_its_name(read, caplog):
    live = issue(1, "Im Betrieb", [entry(9, 2, "To Do", "Abnahme"), entry(10, 5, "Abnahme", "Im Betrieb")])
    live["fields"]["status"]["statusCategory"]["key"] = "done"
    text = page(live, issue(2, "Abnahme", [entry(11, 2, "To Do", "Abnahme")]))
    assert [story[-1] for story in read(text).values()] == ["closed", "open"]
    assert "WARNING" not in caplog.text
    assert read(text, open_statuses="Im Betrieb", closed_statuses="Abnahme")["101"][-1] == "open"


def test_an_issue_can_be_asked_for_by_its_key(tmp_path):
    (tmp_path / "export.json").write_text(page(issue(1, "Done", WORKED), issue(2, "To Do"), issue(3, "To Do")))
    asked = study(log={"path": str(tmp_path)}, questions={"cases": ["OPS-2", "OPS-1"]})
    chosen = compute(asked, "1d", "chosen_cases")["chosen_cases"].table
    assert dict(zip(chosen["case"], chosen["is_done"], strict=True)) == {"101": True, "102": False}


def test_a_page_without_any_change_is_a_history_too(tmp_path, read):
    with zipfile.ZipFile(tmp_path / "pages.zip", "w") as archive:
        archive.writestr("1.json", page(issue(1, "Done", WORKED)))
        archive.writestr("2.json", page(issue(2, "To Do"), issue(3, "To Do")))
    assert read(None) == {"101": STORY, "102": [("To Do", 1), "open"], "103": [("To Do", 1), "open"]}


def test_a_changelog_that_is_cut_short_ends_in_the_current_status(read, tmp_path):
    stories = read(
        page(
            issue(1, "Fertig", WORKED[:1], total=150, resolutiondate=at(9)),
            issue(2, "In Progress", WORKED, total=150),
            issue(3, "Done", WORKED[1:], total=150),
            issue(4, "Done", resolutiondate=at(7)),
            issue(5, "Fertig", WORKED),
        )
    )
    assert stories == {
        "101": [("Opened", 1), ("In Progress", 2), ("Done", 9), "closed"],
        "102": [("Opened", 1), ("In Progress", 2), ("Done", 5), ("In Progress", 20), "open"],
        "103": [("Opened", 1), ("Done", 5), "closed"],
        "104": [("Opened", 1), ("Done", 7), "closed"],
        "105": STORY,
    }
    assert "missing for 4 cases (80%): 'the changelog is cut short" in first_finding(tmp_path)


def test_an_issue_created_after_its_changes_stays_closed(read):
    assert read(page(issue(1, "Done", WORKED, created=at(9))))["101"] == [("To Do", 2), *STORY[1:]]


def test_a_study_of_tickets_and_an_export_without_changelogs_give_tickets(read):
    done = issue(1, "Done", WORKED, resolutiondate=at(5))
    ticket = {"101": [("Opened", 1), ("Closed", 5), "closed"]}
    columns = {"case": "id", "opened": "fields.created", "closed": "fields.resolutiondate"}
    assert read(page(done), columns=columns) == ticket
    del done["changelog"]
    assert read(page(done), columns={"case": "id"}) == ticket


def test_issues_without_their_creation_are_refused(read):
    with pytest.raises(InputError, match=r"export\.json.*no time of creation"):
        read(page(issue(1, "Done", WORKED) | {"fields": {}}))


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 1), st.sampled_from(list(STATUS_IDS))), max_size=6), st.randoms())
def test_the_statuses_come_in_their_true_order(steps, shuffler):
    statuses = ["To Do"]
    entries = []
    day = 1
    for number, (days, status) in enumerate(steps, start=8):
        day += days
        entries.append(entry(number, day, statuses[-1], status))
        statuses.append(status)
    shuffler.shuffle(entries)
    table = read_json("a.json", page(issue(1, statuses[-1], entries)).encode(), None, bool, as_history=True)
    assert table["new status"].tolist() == statuses


def card_id(number):
    """Of a card that was made on the first of January."""
    return f"{int(datetime(2024, 1, 1, 10, tzinfo=UTC).timestamp()):08x}{number:016x}"


def card(number, list_id, **fields):
    return {"id": card_id(number), "idList": list_id, "closed": False, "dateLastActivity": at(20)} | fields


def action(kind, day, number, **data):
    data = {"board": {"id": "ours"}, "card": {"id": card_id(number)}} | data
    return {"type": kind, "date": at(day), "memberCreator": {"username": "al"}, "data": data}


def made(number, kind="createCard"):
    return action(kind, 2, number, list={"id": "todo"})


def moved(day, number, before="todo", after="done"):
    return action("updateCard", day, number, listBefore={"id": before}, listAfter={"id": after, "name": "Old name"})


def board(cards, actions):
    lists = [
        {"id": "todo", "name": "To Do"},
        {"id": "done", "name": "Done"},
        {"id": "ideas", "name": "Ideas", "closed": True},
    ]
    return json.dumps({"id": "ours", "name": "Desk", "cards": cards, "lists": lists, "actions": actions[::-1]})


MADE = ("To Do", 2)
CARDS = {
    "copied": (card(1, "todo"), [made(1, "copyCard")], [MADE, "open"]),
    "mailed": (card(1, "done"), [made(1, "emailCard"), moved(4, 1)], [MADE, ("Done", 4), "closed"]),
    "converted": (card(1, "todo"), [action("convertToCardFromCheckItem", 2, 1)], [MADE, "open"]),
    "reopened": (
        card(1, "todo"),
        [made(1), moved(4, 1), moved(6, 1, "done", "todo")],
        [MADE, ("Done", 4), ("To Do", 6), "open"],
    ),
    "tidied away": (
        card(1, "done", closed=True),
        [made(1), moved(4, 1), action("updateCard", 9, 1, old={"closed": False})],
        [MADE, ("Done", 4), "closed"],
    ),
    "archived and back": (
        card(1, "todo"),
        [made(1), action("updateCard", 3, 1, old={"closed": False}), action("updateCard", 4, 1, old={"closed": True})],
        [MADE, ("Closed (archived)", 3), ("To Do", 4), "open"],
    ),
    "complete": (
        card(1, "todo", dueComplete=True),
        [made(1), action("updateCard", 3, 1, old={"dueComplete": False})],
        [MADE, ("Closed (marked complete)", 3), "closed"],
    ),
    "in an archived list": (
        card(1, "ideas"),
        [made(1), moved(3, 1, after="ideas"), action("updateList", 8, 0, list={"id": "ideas", "closed": True})],
        [MADE, ("Ideas", 3), ("Closed (archived)", 8), "closed"],
    ),
    "deleted": (
        None,
        [action("deleteCard", 3, 1, list={"id": "todo"})],
        [("To Do", 1), ("Closed (deleted)", 3), "closed"],
    ),
    "moved away": (
        None,
        [made(1), action("moveCardFromBoard", 3, 1)],
        [MADE, ("Closed (left the board)", 3), "closed"],
    ),
    "moved here": (
        card(1, "todo"),
        [action("createCard", 1, 1, board={"id": "theirs"}, list={"id": "x"}), made(1, "moveCardToBoard")],
        [MADE, "open"],
    ),
}


@pytest.mark.parametrize("kind", CARDS)
def test_a_card_s_actions_become_its_history(read, caplog, kind):
    own, actions, story = CARDS[kind]
    cards = [card(2, "done"), card(3, "todo", isTemplate=True), *filter(None, [own])]
    stories = read(board(cards, [made(2), moved(5, 2), *actions]))
    assert stories == {card_id(1): story, card_id(2): [MADE, ("Done", 5), "closed"]}
    assert "WARNING" not in caplog.text


def test_cards_from_before_the_last_thousand_actions(read, tmp_path):
    cards = [card(1, "done", dateLastActivity=at(3)), card(2, "done"), card(3, "done"), card(4, "todo")]
    comments = [action("commentCard", 10, 4)] * 999
    assert read(board(cards, [*comments, moved(12, 3)])) == {
        card_id(1): [("Opened", 1), ("Done", 3), "closed"],
        card_id(2): [("Opened", 1), ("Done", 10), "closed"],
        card_id(3): [("To Do", 1), ("Done", 12), "closed"],
        card_id(4): [("To Do", 1), "open"],
    }
    assert "last 1,000 actions, which begin on 2024-01-10" in first_finding(tmp_path)


def test_one_array_of_a_board_can_still_be_named():
    columns = ["data.card.id", "type", "date"]
    table = read_json("a.json", board([card(1, "todo")], [made(1)]).encode(), "actions", bool, as_history=True)
    assert table[columns].to_numpy().tolist() == [[card_id(1), "createCard", at(2)]]
