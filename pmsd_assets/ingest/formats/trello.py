"""Trello's export of a board as a history. A card's status is its list, until it is completed or put away."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from pmsd_assets.ingest.formats.change_rows import UNKNOWN_STATUS, Change, History, history_table, moment
from pmsd_assets.ingest.formats.records import Fields, flattened, objects_in, table_of_records
from pmsd_assets.ingest.status_words import is_closing_status

Record = dict[str, Any]
# Trello exports no more than these, the newest.
_MOST_ACTIONS = 1_000
_ARRIVALS = ("createCard", "copyCard", "convertToCardFromCheckItem", "emailCard", "moveCardToBoard")
_LEFT = "Closed (left the board)"
_DEPARTURES = {"deleteCard": "Closed (deleted)", "moveCardFromBoard": _LEFT}
_ARCHIVED = "Closed (archived)"
_COMPLETE = "Closed (marked complete)"
# An id begins with the seconds since 1970 at which it was made, in hexadecimal.
_ID = re.compile(r"(?P<seconds>[0-9a-f]{8})[0-9a-f]{16}")


@dataclass(frozen=True)
class _State:
    """Where a card is. `departure` is its status once it is no longer on the board."""

    list_id: str | None
    is_archived: bool = False
    is_complete: bool = False
    departure: str | None = None


class _Board:
    """A board's lists and members by their ids, and its actions by their card, oldest first."""

    def __init__(self, export: Record) -> None:
        self.name = flattened({"name": export.get("name")}).get("name")
        self.lists = {own.get("id"): own for own in map(flattened, objects_in(export["lists"]))}
        self.members = {own.get("id"): own.get("username") for own in map(flattened, objects_in(export.get("members")))}
        # The record of each card. Of one that is gone, that of its first action stands in.
        self.records = {str(card.get("id")): card for card in objects_in(export["cards"])}
        self.present = set(self.records)
        self.actions: dict[str, list[Fields]] = {}
        # When a list was last archived, or moved to another board.
        self.list_ends: dict[str | None, str | None] = {}
        # Trello lists the newest first, which settles ties.
        in_order = objects_in(export.get("actions"))[::-1]
        in_order.sort(key=lambda record: moment(str(record.get("date"))))
        # What happened before this time is missing.
        self.cut_at = str(in_order[0].get("date")) if len(in_order) >= _MOST_ACTIONS else None
        for record in in_order:
            self._take(record, export.get("id"))

    def _take(self, record: Record, board_id: Any) -> None:
        action = flattened(record)
        # A card brings along the actions from its former board.
        if board_id and action.get("data.board.id", board_id) != board_id:
            return
        for role in ("data.list", "data.listBefore", "data.listAfter"):
            if list_id := action.get(f"{role}.id"):
                self.lists.setdefault(list_id, {"name": action.get(f"{role}.name")})
        card_id = action.get("data.card.id")
        if action.get("type") == "moveListFromBoard" or action.get("data.list.closed") == "true":
            self.list_ends[action.get("data.list.id")] = action.get("date")
        elif card_id and action.get("type") in (*_ARRIVALS, *_DEPARTURES, "updateCard"):
            self.actions.setdefault(card_id, []).append(action)
            self.records.setdefault(card_id, record)

    def status(self, state: _State) -> str:
        list_name = self.lists.get(state.list_id, {}).get("name") or UNKNOWN_STATUS
        if is_closing_status(list_name):
            return list_name
        if state.is_complete:
            return _COMPLETE
        if state.is_archived:
            return _ARCHIVED
        return state.departure or list_name


def is_board(document: Any) -> bool:
    if not isinstance(document, dict) or not isinstance(document.get("lists"), list):
        return False
    cards = objects_in(document.get("cards"))
    return bool(cards) and "idList" in cards[0]


def history_of_boards(exports: list[Record], lines_of: Callable[[list[Record]], list[int]]) -> pd.DataFrame:
    """A row per change of a card's status, as from `history_table`. Templates and separators are no cards.

    Args:
        exports: Documents that pass `is_board`.
        lines_of: Gives the line of each of their objects.
    """
    histories = []
    fields = []
    records = []
    for board in map(_Board, exports):
        for card_id, record in board.records.items():
            if record.get("isTemplate") or record.get("cardRole") == "separator":
                continue
            card = _Card(board, card_id)
            histories.append(History(card_id, card.changes[0].time, card.changes, _gap(board, card)))
            fields.append(_fields(board, card_id))
            records.append(record)
    return history_table(histories, table_of_records(fields, lines_of(records)), "user")


class _Card:
    """Replays a card's actions into its `changes`, and then brings it to where the export shows it."""

    def __init__(self, board: _Board, card_id: str) -> None:
        self.changes: list[Change] = []
        self.has_guessed_end = False
        self._board = board
        self._actions = board.actions.get(card_id, [])
        self._now = flattened(board.records[card_id]) if card_id in board.present else {}
        state = self._arrive(card_id)
        for action in self._actions:
            state = _after(state, action)
            self._enter(state, action.get("date"), _author(action))
        self._catch_up(state)

    def _arrive(self, card_id: str) -> _State:
        lists = (action.get("data.listBefore.id") or action.get("data.list.id") for action in self._actions)
        state = _State(next(filter(None, lists), self._now.get("idList")))
        status = self._board.status(state)
        first = self._actions[0] if self._actions else {}
        if first.get("type") in _ARRIVALS:
            self.changes.append(Change(first.get("date"), None, status, _author(first)))
        elif is_closing_status(status):
            # It was finished before its first known action.
            self.changes.append(Change(_time_in_id(card_id), None, UNKNOWN_STATUS))
            self._guess(state, first.get("date") or self._now.get("dateLastActivity"))
        else:
            self.changes.append(Change(_time_in_id(card_id), None, status))
        return state

    def _catch_up(self, state: _State) -> None:
        now = self._now
        list_id = now.get("idList", state.list_id)
        if now:
            is_archived = "true" in (now.get("closed"), self._board.lists.get(list_id, {}).get("closed"))
            state = _State(list_id, is_archived, is_complete=now.get("dueComplete") == "true")
        else:
            state = replace(state, departure=state.departure or _LEFT)
        if time := now.get("dateCompleted") or now.get("dateClosed"):
            self._enter(state, time)
        elif list_id in self._board.list_ends and now.get("closed") != "true" and not state.is_complete:
            self._enter(state, self._board.list_ends[list_id])
        else:
            self._guess(state, now.get("dateLastActivity"))

    def _guess(self, state: _State, latest: str | None) -> None:
        """A change without an action happened by the time `latest`, and before the oldest exported action."""
        bounds = filter(None, (latest, self._board.cut_at))
        if self._enter(state, min(bounds, key=moment, default=None)):
            self.has_guessed_end = is_closing_status(self._board.status(state))

    def _enter(self, state: _State, time: str | None, author: str | None = None) -> bool:
        """Whether that is a change. Tidying away a finished card is none: it would prolong the card's stay."""
        last = self.changes[-1]
        status = self._board.status(state)
        if status == last.new or (is_closing_status(status) and is_closing_status(last.new or "")):
            return False
        # A change never lies before the one that it follows.
        changed_at = max(time, last.time, key=moment) or last.time
        self.changes.append(Change(changed_at, last.new, status, author))
        return True


def _after(state: _State, action: Fields) -> _State:
    kind = action.get("type") or ""
    if kind in _DEPARTURES:
        return replace(state, departure=_DEPARTURES[kind])
    if kind in _ARRIVALS:
        return _State(action.get("data.list.id") or state.list_id)
    if list_id := action.get("data.listAfter.id"):
        state = replace(state, list_id=list_id)
    if "data.old.closed" in action:
        state = replace(state, is_archived=action["data.old.closed"] != "true")
    if "data.old.dueComplete" in action:
        state = replace(state, is_complete=action["data.old.dueComplete"] != "true")
    return state


def _author(action: Fields) -> str | None:
    return action.get("memberCreator.username") or action.get("memberCreator.fullName")


def _time_in_id(card_id: str) -> str | None:
    if parts := _ID.fullmatch(card_id):
        return f"{datetime.fromtimestamp(int(parts['seconds'], 16), UTC):%Y-%m-%dT%H:%M:%S}.000Z"
    return None


def _fields(board: _Board, card_id: str) -> Fields:
    """The card's own columns. `board` is never empty, since a blank row would be dropped."""
    card = board.records[card_id] if card_id in board.present else {}
    own = flattened(card)
    labels = (label.get("name") or label.get("color") for label in map(flattened, objects_in(card.get("labels"))))
    member_ids = _ID.finditer(own.get("idMembers") or "")
    members = (board.members.get(member[0]) or member[0] for member in member_ids)
    return {
        "board": board.name or "Trello",
        "title": own.get("name"),
        "labels": ", ".join(sorted(filter(None, labels))),
        "members": ", ".join(sorted(members)),
        "due": own.get("due"),
    }


def _gap(board: _Board, card: _Card) -> str | None:
    """Why some of a card's changes are missing."""
    if board.cut_at and moment(card.changes[0].time) < moment(board.cut_at):
        return f"Trello exports only the last {_MOST_ACTIONS:,} actions, which begin on {moment(board.cut_at):%Y-%m-%d}"
    if card.has_guessed_end:
        return "the action that finished the card is not in the export"
    return None
