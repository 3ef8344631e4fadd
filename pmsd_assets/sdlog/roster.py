"""A roster, past and planned: how many people are there and up to speed on each day."""

import numpy as np
import pandas as pd

from pmsd_assets.config.variables import Roster
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, listed
from pmsd_assets.ingest.clock import micros
from pmsd_assets.ingest.formats.table import FILE, LINE, PROBLEM, PROVENANCE
from pmsd_assets.ingest.layout.role_words import plain
from pmsd_assets.ingest.reading import drops_of, read_tables
from pmsd_assets.ingest.times.parsing import parse_times, time_text
from pmsd_assets.ingest.values import require_numbers
from pmsd_assets.sdlog.head_counts import head_count_among
from pmsd_assets.sdlog.series import per_step, timed_numbers

_DAY = pd.Timedelta(days=1)
# By what it holds, the names that a column may have.
_NAMES = {
    "date": ("date", "day", "week", "month"),
    "away": ("away", "leave", "onleave", "absent"),
    "from": ("from", "start", "joined"),
    "until": ("until", "to", "end", "left"),
    "share": ("share", "fte"),
    "kind": ("kind", "type"),
}
_WORK = ("", "work")
_LEAVE = ("leave", "away", "absent", "holiday", "vacation", "sick", "training")
_SHAPES = "Give it the columns date and people, or a row per person with from and until."


def people_on_roster(roster: Roster, edges: pd.DatetimeIndex) -> np.ndarray:
    """The mean number of people in each step. One who is halfway through `ramp_up` counts as half.

    Args:
        roster: The file. It has head counts by date, or a row for each person's time in the team and each leave.
        edges: The bounds of the steps. Before the roster's first day and after its last, those days' values hold.

    Raises:
        InputError: If the file has neither shape, or a row makes no sense.
    """
    raw = read_tables(roster, lambda name: any(plain(name) in names for names in _NAMES.values()))
    is_by_person = _column("from", raw) and not _column("date", raw)
    changes = _of_people(raw, roster, str(edges.tz)) if is_by_person else _of_head_counts(raw, roster, str(edges.tz))
    changes = changes.groupby(level=0).sum()
    # Those who are there on the first day are up to speed.
    changes.iloc[0, changes.columns.get_loc("joining")] = 0

    ramp_days = Window.parse(roster.ramp_up).length / _DAY if roster.ramp_up else 0
    days = pd.date_range(changes.index[0], changes.index[-1] + (ramp_days + 1) * _DAY, freq="D")
    changes = changes.reindex(days.union(changes.index), fill_value=0)
    people = changes["people"].cumsum()
    if (people < -1e-9).any():
        cause = f"on {people.idxmin():%Y-%m-%d}, more people are away than it has"
        raise InputError(roster.path, cause, "Correct the leave, or add the people who are missing.")
    if ramp_days:
        for joined, joiners in changes.loc[changes["joining"] > 0, "joining"].items():
            days_there = ((people.index - joined) / _DAY).to_numpy()
            still_lacking = np.clip(1 - (days_there + 0.5) / ramp_days, 0, 1)
            people -= joiners * still_lacking * (days_there >= 0)
    values = per_step(people.clip(lower=0), "level", micros(edges))
    return np.where(np.isnan(values), people.iloc[0], values)


def _of_head_counts(raw: pd.DataFrame, roster: Roster, timezone: str) -> pd.DataFrame:
    """By moment, the change in the `people` at work, and how many are `joining`."""
    heads = head_count_among(_own_columns(raw))
    if not heads:
        raise InputError(raw[FILE].iloc[0], f"has no head count among {listed(_own_columns(raw))}", _SHAPES)
    away = _column("away", raw)
    table = timed_numbers(raw, roster, timezone, _column("date", raw), (heads, away) if away else (heads,), False)
    table = table.assign(heads=table[heads].ffill(), away=table[away].fillna(0) if away else 0).dropna(subset="heads")
    if table.empty or (table[["heads", "away"]] < 0).any(axis=None):
        raise InputError(raw[FILE].iloc[0], "has no head count, or one below 0", "Give a number of people in each row.")
    at_work = table["heads"] - table["away"]
    return pd.DataFrame({"people": at_work.diff().fillna(at_work), "joining": table["heads"].diff().clip(lower=0)})


def _of_people(raw: pd.DataFrame, roster: Roster, timezone: str) -> pd.DataFrame:
    """As `_of_head_counts`. The day in `until` is the last one of the row."""
    changes = []
    for file, rows in drops_of(raw):
        texts = {"start": _text("from", rows), "end": _text("until", rows)}
        times = parse_times(file, texts, rows[LINE], roster, timezone)
        kind = _text("kind", rows).fillna("").str.strip().str.lower()
        share = pd.Series(1.0, rows.index)
        if column := _column("share", rows):
            share = require_numbers(file, rows, column, rows[LINE], roster.decimal).fillna(1.0)
        faults = {
            "has no readable first day": times["start"].isna(),
            "has no readable last day": times["end"].isna() & (texts["end"].fillna("").str.strip() != ""),
            "ends before it begins": times["end"] < times["start"],
            f"is of no known kind, which are {listed([_WORK[-1], *_LEAVE], 8)}": ~kind.isin([*_WORK, *_LEAVE]),
            "has a share outside 0 to 1": ~share.between(0, 1),
            "is broken": rows[PROBLEM].notna(),
        }
        for fault, has_it in faults.items():
            if has_it.any():
                raise InputError(f"{file}, line {rows[LINE][has_it].iloc[0]}", f"the row {fault}", "Correct it.")
        people = share.mask(kind.isin(_LEAVE), -share)
        coming = pd.DataFrame({"people": people, "joining": people.clip(lower=0)}).set_axis(times["start"])
        going = pd.DataFrame({"people": -people, "joining": 0.0}).set_axis(times["end"] + pd.DateOffset(days=1))
        changes += [coming, going[going.index.notna()]]
    return pd.concat(changes)


def _own_columns(rows: pd.DataFrame) -> list[str]:
    return [name for name in rows if name not in PROVENANCE]


def _column(role: str, rows: pd.DataFrame) -> str | None:
    return next((name for name in _own_columns(rows) if plain(name) in _NAMES[role]), None)


def _text(role: str, rows: pd.DataFrame) -> pd.Series:
    column = _column(role, rows)
    return time_text(rows, (column,)) if column else pd.Series(None, rows.index, dtype="str")
