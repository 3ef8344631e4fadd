"""When each ticket ended: its closing date, checked against its status."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from pmsd_assets.config.log import Columns, LogSettings
from pmsd_assets.ingest.layout.ticket_status import is_status_date
from pmsd_assets.ingest.notes import Note, no_notes, with_note
from pmsd_assets.ingest.states import CLOSED, OPEN
from pmsd_assets.ingest.status_words import given_meaning, meanings_in, sounds_final
from pmsd_assets.ingest.values import identifiers

# A status of the team's own naming is final if this share of its tickets has a closing date; less if it sounds so.
_FINAL_SHARE = 0.85
_FINAL_SHARE_IF_IT_SOUNDS_SO = 0.5
# Between this share and that one, it is unclear.
_UNCLEAR_SHARE = 0.5
# So is one of this share of all tickets, if its median ticket is among this share of the oldest.
_COMMON_SHARE = 0.05
_OF_ALL_AGES = 0.6
_FEWEST_TO_LEARN_FROM = 10
# A closing column repeats the opening one if this share is equal. With dates alone, many quick tickets are.
_REPEATING_TIMES = 0.5
_REPEATING_DATES = 0.95
_UNCLEAR = "unclear"


@dataclass(frozen=True)
class Endings:
    """By row: `time` is when the ticket closed, and null while it is open; `notes` are for the findings."""

    time: pd.Series
    notes: pd.Series


@dataclass(frozen=True)
class Habits:
    """What a table of tickets shows only as a whole. All are plain values, so that they can be stored.

    Attributes:
        repeats_opening: Whether the closing column mostly repeats the opening one.
        meanings: What the dates say of each status, for the rows whose words say nothing.
        median_stay: That of the closed tickets, in ISO 8601. It is empty unless a closing must be guessed.
        last_time: The latest opening or closing, likewise.
        phrases: By role, the stock phrases that stand in place of a date.
    """

    repeats_opening: bool
    meanings: dict[str, str] = field(default_factory=dict)
    median_stay: str = ""
    last_time: str = ""
    phrases: dict[str, list[str]] = field(default_factory=dict)


def ticket_table(
    rows: pd.DataFrame,
    opened: pd.Series,
    dated: pd.Series,
    stand_ins: Callable[[], Mapping[str, pd.Series]],
    columns: Columns,
    settings: LogSettings,
) -> pd.DataFrame:
    """What each row itself says of its ticket's end.

    Args:
        rows: One file's rows as text.
        opened: When each ticket opened.
        dated: Its closing date; null if it has none.
        stand_ins: Gives the times that may take the place of a missing closing date, by column, the best first.
        columns: The roles of the file's columns.
        settings: The study's `log` section.

    Returns:
        `opened` and `dated`. If the file has statuses, also the `status`, what its words have `said`, and the best
        `stand_in` with its `stand_in_column`.
    """
    tickets = pd.DataFrame({"opened": opened, "dated": dated})
    if not columns.state:
        return tickets
    status = identifiers(rows[columns.state[-1]])
    said = _said_in_words(rows, status, columns, settings)
    stand_in = pd.Series(pd.NaT, rows.index, opened.dtype)
    stand_in_column = pd.Series(index=rows.index, dtype="str")
    may_need_one = (said != OPEN) & opened.notna() & dated.isna()
    if may_need_one.any():
        for column, time in stand_ins().items():
            takes_it = may_need_one & stand_in.isna() & (time >= opened.dt.normalize())
            stand_in = stand_in.mask(takes_it, time.mask(time < opened, opened))
            stand_in_column = stand_in_column.mask(takes_it, column)
    return tickets.assign(status=status, said=said, stand_in=stand_in, stand_in_column=stand_in_column)


def ending_habits(tickets: pd.DataFrame, columns: Columns) -> Habits:
    """The habits in the `ticket_table` of a whole file, but for its phrases."""
    opened = tickets["opened"]
    habits = Habits(_repeats_opening(opened, tickets["dated"]))
    if not columns.state:
        return habits
    habits = replace(habits, meanings=_said_by_dates(tickets, columns))
    closed, is_undated = _known_closings(tickets, _meanings(tickets, habits))
    if not is_undated.any():
        return habits
    stays = (closed - opened)[closed >= opened]
    median_stay = stays.median() if len(stays) else pd.Timedelta(0)
    last_time = pd.concat([opened, closed]).max()
    return replace(habits, median_stay=median_stay.isoformat(), last_time=last_time.isoformat())


def ticket_endings(tickets: pd.DataFrame, habits: Habits, columns: Columns) -> Endings:
    """Let the status overrule the closing date where the two disagree.

    Args:
        tickets: The `ticket_table` of a file, or of a piece of it.
        habits: Those of the whole file.
        columns: The roles of the file's columns.
    """
    opened = tickets["opened"]
    dated = tickets["dated"]
    closing_column = " ".join(columns.closed or (columns.milestones or [()])[-1])
    is_instant = (dated == opened) & habits.repeats_opening
    notes = with_note(no_notes(tickets.index), is_instant, Note("instant_closing", closing_column))
    if not columns.state:
        return Endings(dated, notes)
    meaning = _meanings(tickets, habits)
    state_column = columns.state[-1]
    status = tickets["status"]

    is_reopened = (meaning == OPEN) & dated.notna()
    notes = with_note(notes, is_reopened, Note("open_with_date", state_column, other=closing_column), status)
    is_unclear = (meaning == _UNCLEAR) & dated.isna()
    notes = with_note(notes, is_unclear, Note("unclear_status", state_column), status)

    closed, is_undated = _known_closings(tickets, meaning)
    if not columns.status_date:
        used = tickets["stand_in_column"].where(meaning == CLOSED)
        for column in used.dropna().unique():
            kind = "done_at_status_date" if is_status_date(column) else "done_without_date"
            notes = with_note(notes, used == column, Note(kind, state_column, other=column), status)
    if is_undated.any() and habits.last_time:
        closed = closed.mask(is_undated, _guessed_closings(opened, habits))
        notes = with_note(notes, is_undated, Note("guessed_closing", state_column), status)
    return Endings(closed, notes)


def _said_in_words(rows: pd.DataFrame, status: pd.Series, columns: Columns, settings: LogSettings) -> pd.Series:
    """What each row's status says. The study goes first, then the words of each column in turn."""
    given = {name: given_meaning(name, settings) for name in status.dropna().unique()}
    meaning = status.map(given).astype("str")
    for column in columns.state:
        meaning = meaning.fillna(meanings_in(rows[column], column, settings))
    return meaning


def _said_by_dates(tickets: pd.DataFrame, columns: Columns) -> dict[str, str]:
    """The meanings of the statuses whose words leave some row undecided."""
    status = tickets["status"]
    undecided = sorted(status[tickets["said"].isna()].dropna().unique())
    if not undecided:
        return {}
    meanings = dict.fromkeys(_never_emptied(status[tickets["dated"].isna()], tickets["opened"]), _UNCLEAR)
    if columns.closed or columns.milestones:
        meanings |= _learnt(status, tickets["dated"])
    else:
        # The status alone closes tickets, and no date can bear a word out.
        meanings |= dict.fromkeys(filter(sounds_final, undecided), CLOSED)
    return {name: meanings[name] for name in undecided if name in meanings}


def _meanings(tickets: pd.DataFrame, habits: Habits) -> pd.Series:
    if not habits.meanings:
        return tickets["said"]
    return tickets["said"].fillna(tickets["status"].map(habits.meanings).astype("str"))


def _known_closings(tickets: pd.DataFrame, meaning: pd.Series) -> tuple[pd.Series, pd.Series]:
    """When each ticket closed, as far as a column tells; and whether it is done although none does."""
    is_done = (meaning == CLOSED) & tickets["opened"].notna()
    closed = tickets["dated"].mask(meaning == OPEN)
    closed = closed.mask(is_done & closed.isna(), tickets["stand_in"])
    return closed, is_done & closed.isna()


def _never_emptied(status: pd.Series, opened: pd.Series) -> list[str]:
    """The common statuses whose tickets are of all ages. Those of a stage that tickets pass through are young."""
    tickets = opened.rank(pct=True)[status.index].groupby(status).agg(["median", "size"])
    is_common = tickets["size"] >= max(_COMMON_SHARE * len(opened), _FEWEST_TO_LEARN_FROM)
    return list(tickets.index[is_common & (tickets["median"] <= _OF_ALL_AGES)])


def _learnt(status: pd.Series, dated: pd.Series) -> dict[str, str]:
    """The statuses whose tickets mostly have a closing date."""
    counts = dated.notna().groupby(status).agg(["mean", "size"])
    learnt = {}
    for name, dated_share in counts.loc[counts["size"] >= _FEWEST_TO_LEARN_FROM, "mean"].items():
        needed = _FINAL_SHARE_IF_IT_SOUNDS_SO if sounds_final(name) else _FINAL_SHARE
        if dated_share >= needed:
            learnt[name] = CLOSED
        elif dated_share >= _UNCLEAR_SHARE or sounds_final(name):
            learnt[name] = _UNCLEAR
    return learnt


def _guessed_closings(opened: pd.Series, habits: Habits) -> pd.Series:
    """The median stay after the opening; but no more than half the ticket's age, since it has closed by now."""
    half_its_age = (pd.Timestamp(habits.last_time) - opened) / 2
    return opened + half_its_age.clip(upper=pd.Timedelta(habits.median_stay))


def _repeats_opening(opened: pd.Series, dated: pd.Series) -> bool:
    """Whether so many tickets close in the instant in which they open that the column is at fault."""
    is_equal = dated == opened
    has_only_dates = (opened[is_equal] == opened[is_equal].dt.normalize()).all()
    needed = _REPEATING_DATES if has_only_dates else _REPEATING_TIMES
    return bool(is_equal.sum() >= max(needed * dated.count(), _FEWEST_TO_LEARN_FROM))
