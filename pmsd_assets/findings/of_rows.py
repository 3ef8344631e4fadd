"""Findings from the notes that the reader made on single rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from pmsd_assets.errors import listed
from pmsd_assets.findings.finding import Example, Export, Finding, Weight, counted
from pmsd_assets.ingest.notes import NOTES, Note, notes_in
from pmsd_assets.ingest.status_words import sounds_final
from pmsd_assets.process.periods import reading

_MOST_VALUES = 4
_NEVER = float("inf")


@dataclass(frozen=True)
class Wording:
    """How the notes of one kind are reported.

    The texts may use `cases`, `share`, and the notes' `column`, `values` and `other`. Each is quoted already.

    Attributes:
        serious_from: The share of all cases from which it has its `weight`. Below, it is minor.
        shown_from: The share below which it is usual, and no finding.
    """

    what: str
    action: str
    remedy: str
    serious_from: float = _NEVER
    shown_from: float = 0.0
    weight: Weight = Weight.SERIOUS


_BY_DATES = "log.use_statuses: false goes by the dates alone."
WORDINGS = {
    "done_without_date": Wording(
        "{column} is {values}, with no closing date, in {cases}.",
        "They count as closed at their time in {other}.",
        f"log.columns.status_date names a better column, and {_BY_DATES}",
        serious_from=0.1,
    ),
    "done_at_status_date": Wording(
        "{column} is {values}, with no closing date, in {cases}.",
        "They count as closed at their time in {other}.",
        _BY_DATES,
    ),
    "guessed_closing": Wording(
        "{column} is {values} in {cases}, and no date says since when.",
        "They count as closed after the median stay of the others, which is a guess.",
        f"log.columns.status_date names a column with the date, and {_BY_DATES}",
        serious_from=0.05,
    ),
    "open_with_date": Wording(
        "{column} is {values} in {cases} with a date in {other}, as after a reopening.",
        "They count as open.",
        f"log.closed_statuses names the statuses that do close a case, and {_BY_DATES}",
        serious_from=0.25,
    ),
    "unclear_status": Wording(
        "{column} is {values}, which may be a final status, in {cases} with no closing date.",
        "They count as open.",
        "Put the status in log.closed_statuses or log.open_statuses.",
        serious_from=0.02,
    ),
    "own_final_status": Wording(
        "The last status of {cases} is {values}, which cases hardly ever leave.",
        "They count as closed.",
        "Put the status in log.open_statuses if they are not, or in log.closed_statuses to confirm it.",
        serious_from=0.05,
    ),
    "missing_changes": Wording(
        "Changes of status are missing for {cases} ({share}): {values}.",
        "They end in their present status, at the last time that the export has for them.",
        "Export the whole history through the tracker's API.",
        serious_from=0.05,
    ),
    "instant_closing": Wording(
        "{column} repeats the opening time in {cases}, so it does not tell when they closed.",
        "They count as closed at once, so the backlog and the stays are too low.",
        "Export the real closing time, and name it in log.columns.closed.",
        serious_from=0.0,
        weight=Weight.VOIDING,
    ),
    "words_among_dates": Wording(
        "{column} holds words in place of a date in {cases}: {values}.",
        "They count as having no such date.",
        "Fill the dates in, or name other columns in log.columns.opened and closed.",
        serious_from=0.05,
    ),
    "rare_last_date": Wording(
        "The last date, {column}, is empty in {cases} ({share}), old ones too.",
        "So {other} ends a case instead.",
        "log.columns.opened and closed confirm that, or name the right columns.",
        serious_from=0.0,
    ),
    "lines_of_cases": Wording(
        "{cases} share their opening and their {column} with another, so the rows may be lines of larger cases.",
        "Each row counts as a case.",
        "log.columns.case names the column that makes a case.",
        serious_from=0.25,
    ),
    "repeated_rows": Wording(
        "The export has several rows with the same id and times for {cases}, as if it had a row per line.",
        "Each id counts once.",
        "If each row is a case, name its own id in log.columns.case.",
    ),
    "conflicting_rows": Wording(
        "One file has several rows with the same id and opening, but different closings, for {cases}.",
        "Each id counts once, as its last row has it.",
        "If each row is a case, name the columns that tell them apart in log.columns.case.",
        serious_from=0.05,
    ),
    "repeated_stays": Wording(
        "The id of an earlier case comes again with a later opening in {cases}.",
        "Each stay counts as a case of its own.",
        "If the rows are steps of one case, set log.columns.activity.",
    ),
    "changed_opening": Wording(
        "A newer file gives {cases} another opening time than an older file does.",
        "The newer row replaces the older.",
        "If the files number different cases alike, list the columns that tell them apart in log.columns.case.",
        serious_from=0.05,
    ),
    "sub_tasks": Wording(
        "{column} is {values} in {cases} ({share}), which are parts of other cases.",
        "They count as cases, so their work is counted twice.",
        "log.leave_out: sub_tasks drops them.",
        serious_from=0.1,
    ),
    "epics": Wording(
        "{column} is {values} in {cases} ({share}), which hold other cases.",
        "They count as cases.",
        "log.leave_out: epics drops them.",
        serious_from=0.1,
    ),
    "pull_requests": Wording(
        "By {column}, there are pull requests among the issues: {cases} ({share}).",
        "They count as cases.",
        "log.leave_out: pull_requests drops them.",
        serious_from=0.1,
    ),
    "not_delivered": Wording(
        "{column} is {values} in {cases} ({share}), so their work was not done.",
        "They leave the backlog like any other, so the throughput is more than what was delivered.",
        "log.leave_out: not_delivered drops them.",
        shown_from=0.1,
    ),
}
# An export of nothing but these mixes no kinds of row.
_FINE_IF_ALL = ("sub_tasks", "epics", "pull_requests")


def noted_findings(export: Export) -> Iterator[Finding]:
    """A finding per kind of note, and per column where words stand among dates."""
    if NOTES not in export.log.columns:
        return
    counts = export.log.summaries(note_counts)[0]
    if counts.empty:
        return
    counts["name"] = counts["kind"].mask(counts["kind"] == "words_among_dates", counts["kind"] + "@" + counts["column"])
    for name, notes in counts.groupby("name", sort=False):
        if finding := _finding(name, notes.sort_values("cases", ascending=False, kind="stable"), export):
            yield finding


@reading("case", "start", "end", NOTES)
def note_counts(events: pd.DataFrame) -> pd.DataFrame:
    """A row per note, with its fields; the `cases` that have it; and the `case` and `time` of one of their events."""
    noted = events.loc[events[NOTES].notna(), ["case", "end", NOTES]].drop_duplicates(["case", NOTES], keep="last")
    parsed = {text: notes_in(text) for text in noted[NOTES].unique()}
    single = noted.assign(note=noted[NOTES].astype(object).map(parsed)).explode("note")
    fields = pd.DataFrame(single["note"].tolist(), single.index, list(Note._fields), dtype="str")
    # A case counts once for each kind and column, even if its rows differ in the value.
    single = fields.assign(case=single["case"], time=single["end"]).drop_duplicates(["kind", "column", "case"])
    by_note = single.groupby(list(Note._fields), as_index=False, sort=False)
    return by_note.agg(cases=("case", "size"), case=("case", "first"), time=("time", "first"))


def _finding(name: str, notes: pd.DataFrame, export: Export) -> Finding | None:
    """From the rows of `note_counts` that have one name, the commonest first."""
    commonest = notes.iloc[0]
    kind = commonest["kind"]
    wording = WORDINGS[kind]
    cases = int(notes["cases"].sum())
    share = cases / export.case_count
    if share < wording.shown_from or (kind in _FINE_IF_ALL and cases >= export.case_count):
        return None
    if kind == "own_final_status" and export.study.cases.end_activities:
        return None
    values = notes.groupby("value", sort=False)["cases"].sum().sort_values(ascending=False, kind="stable").index
    is_borne_out = kind == "own_final_status" and all(map(sounds_final, values))
    is_serious = share >= wording.serious_from and not is_borne_out
    words = {
        "cases": counted(cases),
        "share": f"{share:.0%}" if share >= 0.005 else "under 1%",
        "column": listed([commonest["column"]]),
        "other": listed([commonest["other"]]),
        "values": _one_of([value for value in values if value]) or "set",
    }
    return Finding(
        name=name,
        weight=wording.weight if is_serious else Weight.MINOR,
        cases=cases,
        what=wording.what.format(**words),
        example=Example(commonest["case"], commonest["time"]),
        action=wording.action.format(**words),
        remedy=wording.remedy,
    )


def _one_of(values: list[str]) -> str:
    """Such as `'Duplicate', 'Invalid' or 'Spam'`."""
    if len(values) > _MOST_VALUES:
        return f"{listed(values[:_MOST_VALUES])} or the like"
    if len(values) > 1:
        return f"{listed(values[:-1])} or {listed(values[-1:])}"
    return listed(values)
