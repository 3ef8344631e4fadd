"""When each ticket ended: its closing date, checked against its status."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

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


def ticket_endings(
    rows: pd.DataFrame,
    opened: pd.Series,
    dated: pd.Series,
    stand_ins: Callable[[], Mapping[str, pd.Series]],
    columns: Columns,
    settings: LogSettings,
) -> Endings:
    """Let the status overrule the closing date where the two disagree.

    Args:
        rows: One file's rows as text.
        opened: When each ticket opened.
        dated: Its closing date; null if it has none.
        stand_ins: Gives the times that may take the place of a missing closing date, by column, the best first.
        columns: The roles of the file's columns.
        settings: The study's `log` section.
    """
    closing_column = " ".join(columns.closed or (columns.milestones or [()])[-1])
    notes = with_note(no_notes(rows.index), _repeats_opening(opened, dated), Note("instant_closing", closing_column))
    if not columns.state:
        return Endings(dated, notes)
    meaning = _meanings(rows, opened, dated, columns, settings)
    state_column = columns.state[-1]
    status = identifiers(rows[state_column])

    is_reopened = (meaning == OPEN) & dated.notna()
    notes = with_note(notes, is_reopened, Note("open_with_date", state_column, other=closing_column), status)
    is_unclear = (meaning == _UNCLEAR) & dated.isna()
    notes = with_note(notes, is_unclear, Note("unclear_status", state_column), status)

    closed = dated.mask(is_reopened)
    is_done = (meaning == CLOSED) & opened.notna()
    if not (is_done & closed.isna()).any():
        return Endings(closed, notes)
    for column, time in stand_ins().items():
        takes_it = is_done & closed.isna() & (time >= opened.dt.normalize())
        closed = closed.mask(takes_it, time.mask(time < opened, opened))
        if not columns.status_date:
            kind = "done_at_status_date" if is_status_date(column) else "done_without_date"
            notes = with_note(notes, takes_it, Note(kind, state_column, other=column), status)
    is_undated = is_done & closed.isna()
    if is_undated.any():
        closed = closed.mask(is_undated, _guessed_closings(opened, closed))
        notes = with_note(notes, is_undated, Note("guessed_closing", state_column), status)
    return Endings(closed, notes)


def _meanings(
    rows: pd.DataFrame, opened: pd.Series, dated: pd.Series, columns: Columns, settings: LogSettings
) -> pd.Series:
    """What each row's status says. The study goes first, then the words of each column in turn, then the dates."""
    status = identifiers(rows[columns.state[-1]])
    names = status.dropna().unique()
    meaning = status.map({name: given_meaning(name, settings) for name in names}).astype("str")
    for column in columns.state:
        meaning = meaning.fillna(meanings_in(rows[column], column, settings))
    if columns.closed or columns.milestones:
        meaning = meaning.fillna(status.map(_learnt(status, dated)).astype("str"))
    else:
        # The status alone closes tickets, and no date can bear a word out.
        meaning = meaning.mask(meaning.isna() & status.isin(list(filter(sounds_final, names))), CLOSED)
    return meaning.mask(meaning.isna() & status.isin(_never_emptied(status[dated.isna()], opened)), _UNCLEAR)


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


def _guessed_closings(opened: pd.Series, closed: pd.Series) -> pd.Series:
    """The median stay after the opening; but no more than half the ticket's age, since it has closed by now."""
    half_its_age = (pd.concat([opened, closed]).max() - opened) / 2
    median_stay = (closed - opened)[closed >= opened].median()
    if pd.isna(median_stay):
        median_stay = pd.Timedelta(0)
    return opened + half_its_age.clip(upper=median_stay)


def _repeats_opening(opened: pd.Series, dated: pd.Series) -> pd.Series:
    """The tickets that close in the instant in which they open, if they are so many that the column is at fault."""
    is_equal = dated == opened
    has_only_dates = (opened[is_equal] == opened[is_equal].dt.normalize()).all()
    needed = _REPEATING_DATES if has_only_dates else _REPEATING_TIMES
    is_the_rule = is_equal.sum() >= max(needed * dated.count(), _FEWEST_TO_LEARN_FROM)
    return is_equal & is_the_rule
