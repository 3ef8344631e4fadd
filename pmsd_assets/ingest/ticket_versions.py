"""Rows that share a ticket's id: versions of one case, of which the newest counts, or several stays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmsd_assets.ingest import states
from pmsd_assets.ingest.clock import micros
from pmsd_assets.ingest.formats.table import FILE, LINE
from pmsd_assets.ingest.notes import NOTES, Note, with_note
from pmsd_assets.ingest.states import SAYS

# A row's version is its drop's age times this, plus its line.
_LINES_A_DROP = 2**40
_STILL_OPEN = np.iinfo("int64").max


def counting_tickets(rows: pd.DataFrame, files: Sequence[str]) -> pd.DataFrame:
    """Drop the rows that a newer version replaces, and give each further stay of an id a name of its own.

    Rows that open at the same time are versions of one case. So is a row of an older drop whose stay overlaps that
    of a newer drop's row, since its opening was corrected. Any other row is a stay: `104`, then `104 (2)`.

    Args:
        rows: The usable parsed rows of whole cases. A row of a file gives several, one per event.
        files: The drops that they come from, the newest last.
    """
    tickets = rows[rows[SAYS] >= states.TICKET_OPEN]
    if tickets.empty:
        return rows
    # A version's number is higher in a newer drop, and further down in the same drop.
    drop_numbers = {file: number for number, file in enumerate(files)}
    version = tickets[FILE].map(drop_numbers) * _LINES_A_DROP + tickets[LINE]
    by_case = version.groupby(tickets["case"], sort=False)
    is_shared = by_case.transform("min") < by_case.transform("max")
    if not is_shared.any():
        return rows
    tickets = tickets[is_shared]
    version = version[is_shared]
    # Records of JSON may share a line, so the id is part of a row's name.
    row = version.groupby([tickets["case"], version]).ngroup()
    stays = _stays(tickets, version, row)

    rows = rows.drop(tickets.index[~row.isin(stays.index)])
    of_events = stays.reindex(row).set_axis(row.index).dropna(subset="number")

    def where(flags: pd.Series) -> pd.Series:
        return pd.Series(rows.index.isin(of_events.index[flags.astype(bool)]), rows.index)

    is_further = where(of_events["number"] > 1)
    number = of_events["number"].astype("int64").astype("str").reindex(rows.index)
    notes = with_note(rows[NOTES], is_further, Note("repeated_stays"))
    notes = with_note(notes, where(of_events["repeats"] & ~of_events["differs"]), Note("repeated_rows"))
    notes = with_note(notes, where(of_events["differs"]), Note("conflicting_rows"))
    notes = with_note(notes, where(of_events["moved"]), Note("changed_opening"))
    case = rows["case"].mask(is_further, rows["case"] + " (" + number + ")")
    return rows.assign(case=case, **{NOTES: notes})


def _stays(tickets: pd.DataFrame, version: pd.Series, row: pd.Series) -> pd.DataFrame:
    """The rows that count, by their `row`.

    Returns:
        Each one's `number` among the stays of its id; whether its own drop `repeats` it, and whether the closing then
        `differs`; and whether it replaces a row whose opening has `moved`.
    """
    closed = np.where(tickets[SAYS] == states.TICKET_CLOSED, micros(tickets["end"]), _STILL_OPEN)
    events = pd.DataFrame({"case": tickets["case"], "version": version, "opened": micros(tickets["start"])})
    spans = events.assign(closed=closed).groupby(row)
    spans = spans.agg({"case": "first", "version": "first", "opened": "min", "closed": "max"}).sort_values("version")
    spans["drop"] = spans["version"] // _LINES_A_DROP
    in_one_drop = spans.groupby(["case", "opened", "drop"], sort=False)["closed"]
    spans["repeats"] = in_one_drop.transform("size") > 1
    spans["differs"] = in_one_drop.transform("nunique") > 1
    spans = spans.drop_duplicates(["case", "opened"], keep="last")

    replaced = _overlapped_by_newer(spans)
    spans = spans.drop(replaced["row"].unique()).sort_values("opened", kind="stable")
    spans["moved"] = spans.index.isin(replaced["row_newer"])
    spans["number"] = spans.groupby("case", sort=False).cumcount() + 1
    return spans[["number", "repeats", "differs", "moved"]]


def _overlapped_by_newer(spans: pd.DataFrame) -> pd.DataFrame:
    """Each `row` whose stay overlaps one of the same id in the newest drop that has the id, with that `row_newer`."""
    spans = spans[["case", "drop", "opened", "closed"]].rename_axis("row").reset_index()
    is_newest = spans["drop"] == spans.groupby("case", sort=False)["drop"].transform("max")
    older = spans[~is_newest].sort_values("closed")
    newer = spans[is_newest].sort_values("opened")
    # The newer stay that opened last before the older one closed is the one to overlap it.
    pairs = pd.merge_asof(
        older, newer, left_on="closed", right_on="opened", by="case", suffixes=("", "_newer"), allow_exact_matches=False
    )
    return pairs[pairs["closed_newer"] > pairs["opened"]]
