"""The few lines that `pmsd run` prints."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pmsd_assets.cli.screen import MOST_LINES, Part, fitted, lines_of, width
from pmsd_assets.cli.terminal import short_path
from pmsd_assets.defs.runs.command import RunResult
from pmsd_assets.findings.listing import tally
from pmsd_assets.lake.storage import REPORT_FILE, Lake
from pmsd_assets.report import sentences
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK
from pmsd_assets.sdlog.window_selection import default_window
from pmsd_assets.whatif.answers import ScenarioRunner
from pmsd_assets.whatif.spans import number
from pmsd_assets.whatif.verdicts import flagged

_DATE_LENGTH = len("2025-03-31")
# Where room is short, the highest goes first.
_CHANGES, _READING, _SCENARIO, _REMARK = range(1, 5)


def first_answer(runner: ScenarioRunner) -> list[Part]:
    """What `pmsd run` says as soon as it has a forecast."""
    baseline = runner.baseline
    record = sentences.track_record(baseline.fitted.replays)
    return [
        Part("Forecast", sentences.forecast_sentence(runner.usual_series, baseline)),
        Part("Record", f"{runner.verdicts.on(STOCK).capitalize()}. {record}"),
    ]


def summary(result: RunResult, lake: Lake, said: list[Part], next_step: str, in_detail: bool) -> list[Part]:
    """What `pmsd run` says at its end. It leaves out the lines of assets that are not up to date.

    Args:
        result: What the run left.
        lake: Where its files are.
        said: The `first_answer`, if that was shown.
        next_step: A command to try, if the run has a forecast.
        in_detail: Whether to add each window's errors and the files, and to leave nothing out.
    """
    window = default_window(result.windows)
    selection = _table(result, "window_selection")
    if selection is not None:
        window = selection.loc[selection["recommended"], "window"].iloc[0]
    answers = list(_answer_parts(result, window))
    parts = [part for part in answers if part not in said]
    parts += [*_what_if_parts(result, window), *_log_parts(result), _checks_part(result, in_detail)]
    if in_detail:
        parts += [*_window_parts(result, window), *_model_parts(result, lake, window)]
    if ("report", None) in result.current:
        parts.append(_path("Report", lake.folder(result.study.name, "report") / REPORT_FILE))
    if in_detail or not answers:
        parts.append(_path("Files", lake.root / result.study.name))
    if answers:
        parts.append(Part("Next", next_step))
    return parts if in_detail else fitted(parts, MOST_LINES - len(lines_of(said, width())))


def _table(result: RunResult, asset: str, window: str | None = None) -> pd.DataFrame | None:
    if (asset, window) not in result.current:
        return None
    return result.current[asset, window].table


def _path(label: str, path: Path) -> Part:
    return Part(label, str(short_path(path)), is_path=True)


def _answer_parts(result: RunResult, window: str) -> Iterator[Part]:
    takeaways = _table(result, "report")
    if takeaways is None:
        if (report := _table(result, "validation_report", window)) is not None:
            stock = report.set_index("variable").loc[STOCK]
            yield Part("Record", f"{stock['verdict'].capitalize()}: {stock['reason']}.")
        return
    texts = takeaways.groupby("topic")["text"].agg(list)
    forecast, *others = texts.get("answer", [""])
    verdict = takeaways.loc[takeaways["topic"] == "verdict", "subject"].iloc[0]
    yield Part("Forecast", forecast)
    yield Part("Record", f"{verdict.capitalize()}. {texts['track_record'][0]}")
    yield Part("Changes", " ".join(texts.get("changes", [])), spare=_CHANGES)
    yield from (Part("Also", text, spare=_REMARK) for text in [*texts.get("early_start", []), *others])


def _what_if_parts(result: RunResult, window: str) -> Iterator[Part]:
    answers = _table(result, "scenario_summary", window)
    if answers is None:
        return
    for row in answers.query("measure == 'backlog' and scenario != 'baseline'").itertuples():
        backlog = flagged(number(row.value), row.verdict)
        change = number(row.difference, True)
        least = number(row.difference_lower, True)
        most = number(row.difference_upper, True)
        text = f"{row.scenario}: mean backlog {backlog}, a change of {change} ({least} to {most})."
        yield Part("What if", text, spare=_SCENARIO)


def _log_parts(result: RunResult) -> Iterator[Part]:
    text = result.study.name
    if clean := result.current.get(("clean_log", None)):
        log = clean.facts["overview"]
        still_open = f" ({log['open_cases']:,} open)" if log["open_cases"] else ""
        period = f"{log['first'][:_DATE_LENGTH]} to {log['last'][:_DATE_LENGTH]}"
        text += f": {log['cases']:,} cases{still_open}, {period}"
    yield Part("Study", text)
    if event_log := result.current.get(("event_log", None)):
        yield Part("Read", event_log.facts["read"], spare=_READING)


def _checks_part(result: RunResult, in_detail: bool) -> Part:
    not_passed = [outcome for _, outcome in result.checks if not outcome.passed]
    passed = len(result.checks) - len(not_passed)
    failed = sum(outcome.blocking for outcome in not_passed)
    text = f"{passed} passed, {len(not_passed) - failed} warned, {failed} failed."
    if not_passed and not in_detail:
        text += " --details lists them."
    if in_detail and (findings := _table(result, "findings")) is not None:
        text += f" Findings: {tally(findings)}."
    return Part("Checks", text)


def _window_parts(result: RunResult, chosen: str) -> Iterator[Part]:
    reports = {window: _table(result, "validation_report", window) for window in result.windows}
    if all(report is None for report in reports.values()):
        return
    rows = [_window_row(window, report, result) for window, report in reports.items()]
    yield Part("Holdout", "The error of a free run, and in brackets that of the best baseline.")
    yield Part("Holdout", rows=[["Window", "Backlog", "Finished cases", "Verdict"], *rows])
    if (selection := _table(result, "window_selection")) is not None:
        yield Part("Window", f"{chosen}: {selection.set_index('window').loc[chosen, 'reason']}.")
    if (report := reports.get(chosen)) is not None:
        stock = report.set_index("variable").loc[STOCK]
        yield Part("Verdict", f"{stock['verdict'].capitalize()} for the backlog: {stock['reason']}.")


def _model_parts(result: RunResult, lake: Lake, window: str) -> Iterator[Part]:
    for asset, file in (("sfd", "model.mdl"), ("scenarios", "scenario_baseline.mdl")):
        if (asset, window) in result.current:
            yield _path("Model", lake.folder(result.study.name, asset, window) / file)


def _window_row(window: str, report: pd.DataFrame | None, result: RunResult) -> list[str]:
    if report is None:
        return [window, "-", "-", "no model" if window in result.skipped else "failed"]
    rows = report.set_index("variable").reindex([STOCK, FINISHES])
    baselines = rows[["persistence_wape", "seasonal_naive_wape"]].min(axis="columns")
    cells = []
    for error, baseline_error in zip(rows["wape"], baselines, strict=True):
        cells.append("-" if pd.isna(error) else f"{error:.1%} ({baseline_error:.1%})")
    return [window, *cells, rows.loc[STOCK, "verdict"]]
