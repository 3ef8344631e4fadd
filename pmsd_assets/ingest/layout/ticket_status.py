"""The columns that hold a ticket's present status, and the time of its last change."""

import pandas as pd

from pmsd_assets.ingest.layout.profile import Profile, Time, title_of
from pmsd_assets.ingest.layout.role_words import hints, other_words, plainest, words_of
from pmsd_assets.ingest.states import CLOSED, OPEN
from pmsd_assets.ingest.status_words import is_flag, meanings_in
from pmsd_assets.ingest.times.parsing import time_text

# A column with more values holds something else.
_MOST_STATUSES = 200
_SEPARATED_SHARE = 0.95


def state_columns(profile: Profile, endings: list[Time]) -> tuple[str, ...]:
    """The column of the status, after Jira's status category or a flag such as `active`; none if no column tells.

    Args:
        profile: The table.
        endings: The times that close a ticket. A column that is not plainly the status must agree with them.
    """
    named = plainest([column for column in profile.labels if not hints(column, "old", "id")], "status")
    named = [column for column in named if other_words(column, "status", "case") <= 1 or _is_category(column)]
    flags = [column for column in profile.labels if is_flag(column)]
    if not named and not flags:
        return ()
    is_dated = pd.Series(False, profile.rows.index)
    for time in endings:
        is_dated |= time_text(profile.rows, time).notna()
    telling = [column for column in named if _tells(profile, column, is_dated)]
    categories = [column for column in telling if _is_category(column)]
    categories += [column for column in flags if _tells(profile, column, is_dated)]
    statuses = [column for column in telling if not _is_category(column)]
    return (*categories[:1], *statuses[:1])


def is_status_date(title: str) -> bool:
    """`Status date` and `Status Category Changed` are."""
    words = " ".join(word for word in words_of(title) if word not in ("category", "change", "current"))
    is_spelled_as_one = title.casefold().endswith("statuscategorychangedate")
    return is_spelled_as_one or (hints(words, "status") and not other_words(words, "status", "when", "updated", "case"))


def status_date(profile: Profile) -> Time | None:
    return next((time for time in profile.times if is_status_date(title_of(time))), None)


def stand_in_columns(left_aside: tuple[str, ...]) -> list[str]:
    """Those of the unused times that may stand in for a missing closing date, the best first."""
    updates = [column for column in left_aside if is_update(column)]
    return [column for column in left_aside if is_status_date(column)][:1] + updates[:1]


def is_update(title: str) -> bool:
    """The time of an export or of the last viewing says nothing about a ticket."""
    is_a_change = any(word.startswith(("upd", "lastupd", "modif", "lastmod", "chang")) for word in words_of(title))
    is_foreign = any(
        word.startswith(("aktualis", "geand", "actualiz", "aggiorn", "gewijz")) for word in words_of(title)
    )
    return (is_a_change or is_foreign) and not other_words(title, "updated", "when", "case")


def _is_category(column: str) -> bool:
    return "category" in words_of(column) and not other_words(column.lower().replace("category", ""), "status")


def _tells(profile: Profile, column: str, is_dated: pd.Series) -> bool:
    """Whether a column says if a ticket is open. `State` may be one of the USA, and `Payment status` of the bill."""
    values = profile.rows[column]
    names = values.dropna().unique()
    if len(names) > _MOST_STATUSES:
        return False
    meaning = meanings_in(values, column, profile.settings)
    is_open = meaning == OPEN
    if is_open.any() and is_dated[is_open].mean() < 1 / 2:
        return True
    is_plain = not other_words(column, "status", "case") or _is_category(column)
    return bool((meaning == CLOSED).any() and (is_plain or _separates(values, is_dated)))


def _separates(values: pd.Series, is_dated: pd.Series) -> bool:
    """Whether a column's value nearly always says if a ticket has a closing date."""
    usual = is_dated.groupby(values).transform("mean") > 1 / 2
    return bool(usual.nunique() > 1 and (usual == is_dated).mean() >= _SEPARATED_SHARE)
