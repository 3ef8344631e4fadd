"""Which column names the case in a table of tickets."""

import pandas as pd

from pmsd_assets.ingest.layout import labels
from pmsd_assets.ingest.layout.profile import Profile, Time
from pmsd_assets.ingest.layout.role_words import hints, plain, plainest

# Rows are lines of their cases if at least this share of them repeats a case,
_REPEATING_SHARE = 0.1
# and this share of the cases with several rows has the same times in all.
_AGREEING_SHARE = 0.95
_FEWEST_CASES = 20


def ticket_ids(profile: Profile) -> list[str]:
    """The columns that are named like an id, the likeliest first. One with gaps goes behind a whole one."""
    named = labels.id_columns(profile)
    whole = [column for column in named if profile.rows[column].notna().all() and labels.is_unique(profile, column)]
    sure = [column for column in whole if labels.id_rank(column) > labels.OTHER_ID]
    if not sure:
        return named
    return sorted(named, key=lambda column: profile.rows[column].hasnans)


def id_of_rows(profile: Profile, opened: Time) -> tuple[str, ...]:
    """The columns that name a row's case; none if the table has no such column."""
    for column in ticket_ids(profile):
        is_sure = labels.id_rank(column) > labels.OTHER_ID
        is_filled = profile.rows[column].notna().mean() > 1 / 2
        repeats_whole_tickets = is_sure and is_filled and not profile.varies_within((column,), opened)
        items = plainest(profile.labels, "item")
        if (
            is_sure
            and items
            and profile.varies_within((column,), (items[0],))
            and labels.is_unique(profile, column, items[0])
        ):
            return column, items[0]
        if labels.is_unique(profile, column) or repeats_whole_tickets:
            return (column,)
    first = profile.labels[:1] if profile.labels[:1] == profile.columns[:1] else []
    return tuple(column for column in first if labels.is_unique(profile, column) and not hints(column, "resource"))


def is_row_number(column: str) -> bool:
    """Whether a column is named like the counter that a portal or a database gives to every row."""
    return plain(column).removesuffix("id") in ("object", "f", "o", "row", "rownumber", "index", "line", "column1")


def column_joining_lines(profile: Profile, opened: Time, closed: Time) -> str | None:
    """The column whose repeated values each have one opening and one closing, as the lines of one case do.

    Where the opening has a time of day, rows hardly share it by chance, and the lines may close one by one.
    """
    arrival = profile.sample(opened)
    if arrival.duplicated().mean() < _REPEATING_SHARE:
        return None
    has_clock = arrival.dt.time.nunique() > _FEWEST_CASES
    times = profile.head[list(opened if has_clock else opened + closed)].fillna("")
    found = []
    for column in profile.labels:
        values = profile.head[column]
        if values.hasnans or values.duplicated().mean() < _REPEATING_SHARE or hints(column, "when"):
            continue
        if _agree_within(values, times):
            found.append(column)
    return max(found, key=labels.id_rank, default=None)


def _agree_within(groups: pd.Series, times: pd.DataFrame) -> bool:
    repeated = groups[groups.duplicated(keep=False)]
    agrees = (times.loc[repeated.index].groupby(repeated).nunique() == 1).all(axis="columns")
    return len(agrees) >= _FEWEST_CASES and agrees.mean() >= _AGREEING_SHARE
