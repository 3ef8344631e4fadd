"""What changed since an earlier forecast, in sentences and as Markdown."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pmsd_assets.report.sentences import cases, day, forecast_sentence, track_record
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.answers import ScenarioRunner
from pmsd_assets.whatif.tracking import ON_TRACK, REPLAYED

MARKDOWN_FILE = "changes.md"
# Marks that Markdown, HTML or a chat's mentions would obey.
_ACTIVE_MARKS = re.compile(r"[\\`*_\[\]<>|~&@#!]|(?<=\w):(?=//)|(?<=www)\.")


def change_sentences(changes: pd.DataFrame) -> Iterator[str]:
    """From the `changes_table`."""
    if changes.empty:
        yield "There is no earlier forecast to compare with, and the log is too short to make one."
    for row in changes.itertuples():
        yield _flows(row)
        yield _standing(row)
        if pd.notna(row.outlook_on):
            yield _outlook(row)
        if abs(row.backlog_restated - row.backlog_then) >= 1:
            yield (
                f"This export rewrites the past: it has {cases(row.backlog_restated)} open cases on {day(row.since)}, "
                f"where the earlier one had {cases(row.backlog_then)}."
            )
        if pd.notna(row.verdict_then) and row.verdict_then != row.verdict:
            yield f"The verdict went from '{row.verdict_then}' to '{row.verdict}'."


def _flows(row: Any) -> str:
    before = row.backlog_then if pd.isna(row.backlog_restated) else row.backlog_restated
    move = f"stayed at {cases(before)}"
    if row.backlog != before:
        move = f"{'rose' if row.backlog > before else 'fell'} from {cases(before)} to {cases(row.backlog)}"
    flows = f"{row.arrived:,.0f} cases came and {row.finished:,.0f} were done"
    return f"Since {day(row.since)}, {flows}. The backlog {move}."


def _standing(row: Any) -> str:
    subject = "The forecast of that day"
    if row.source == REPLAYED:
        subject = "That day's forecast, made again from the log as it then was,"
    said = f"it gave {cases(row.expected)} ({row.lower:,.0f} to {row.upper:,.0f}) for {day(row.compared_on)}"
    if row.standing == ON_TRACK:
        return f"{subject} is on track: {said}, and there were {cases(row.actual)}."
    return f"{subject} is off track: {said}, and the real {cases(row.actual)} lie {row.standing} that range."


def _outlook(row: Any) -> str:
    if cases(row.outlook) == cases(row.outlook_then):
        return f"The forecast for {day(row.outlook_on)} is still {cases(row.outlook)}."
    return f"The forecast for {day(row.outlook_on)} moved from {cases(row.outlook_then)} to {cases(row.outlook)}."


def news_markdown(changes: pd.DataFrame, runner: ScenarioRunner, doubts: Iterable[str]) -> str:
    """A few lines to hand on: the changes, today's forecast, and the `doubts` about the export."""
    baseline = runner.baseline
    verdict = runner.verdicts.on(STOCK).capitalize()
    items = [
        ("Changes", " ".join(change_sentences(changes))),
        ("Forecast", forecast_sentence(runner.usual_series, baseline)),
        ("Record", f"{verdict}. {track_record(baseline.fitted.replays)}"),
        *(("Careful", text) for text in doubts),
    ]
    heading = f"{baseline.study.name} on {day(baseline.future.yesterday)}"
    return f"### {as_text(heading)}\n\n" + "".join(f"{markdown_item(*item)}\n" for item in items)


def markdown_item(label: str, text: str) -> str:
    return f"- **{label}:** {as_text(text)}"


def as_text(text: str) -> str:
    """On one line, and with nothing that Markdown would take for more than text."""
    return _ACTIVE_MARKS.sub(lambda mark: "\\" + mark[0], " ".join(text.split()))
