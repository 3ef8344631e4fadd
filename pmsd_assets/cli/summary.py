"""The few lines that `pmsd run` prints."""

import pandas as pd

from pmsd_assets.cli.terminal import short_path
from pmsd_assets.defs.runs.command import RunResult
from pmsd_assets.findings.listing import tally
from pmsd_assets.lake.storage import REPORT_FILE, Lake
from pmsd_assets.report import sentences
from pmsd_assets.report.wording import number
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK
from pmsd_assets.whatif.answers import ScenarioRunner
from pmsd_assets.whatif.verdicts import flagged

_DATE_LENGTH = len("2025-03-31")


def first_answer(runner: ScenarioRunner) -> str:
    """What `pmsd run` says as soon as it has a forecast."""
    baseline = runner.baseline
    lines = [
        f"Backlog  {sentences.forecast_sentence(runner.usual_series, baseline)}",
        f"         {runner.verdicts.on(STOCK).capitalize()}. {sentences.track_record(baseline.fitted.replays)}",
    ]
    return "\n".join(lines)


def summary(result: RunResult, lake: Lake) -> str:
    """What `pmsd run` says at its end. It leaves out the lines of assets that are not up to date.

    Args:
        result: What the run left.
        lake: Where its files are.
    """
    reports = {}
    for window in result.windows:
        report = _table(result, "validation_report", window)
        if report is not None:
            reports[window] = report

    lines = [f"Study    {result.study.name}", *_log_lines(result), *_error_lines(result, reports)]
    best = next(iter(reports), None)
    selection = _table(result, "window_selection")
    if selection is not None:
        best, reason = selection.loc[selection["recommended"], ["window", "reason"]].iloc[0]
        lines.append(f"Window   {best}: {reason}")
    if best in reports:
        stock = reports[best].set_index("variable").loc[STOCK]
        lines.append(f"Verdict  {stock['verdict']} for {STOCK}: {stock['reason']}")
    lines += _forecast_lines(result)
    lines += _what_if_lines(result, best)
    lines.append(_checks_line(result))
    lines += _file_lines(result, lake, best)
    return "\n".join(lines)


def _table(result: RunResult, asset: str, window: str | None = None) -> pd.DataFrame | None:
    if (asset, window) not in result.current:
        return None
    return result.current[asset, window].table


def _log_lines(result: RunResult) -> list[str]:
    lines = []
    if event_log := result.current.get(("event_log", None)):
        lines.append(f"Read     {event_log.facts['read']}")
    if clean := result.current.get(("clean_log", None)):
        log = clean.facts["overview"]
        cases = f"{log['cases']:,} cases"
        if log["open_cases"]:
            cases += f" ({log['open_cases']:,} open)"
        first_day = log["first"][:_DATE_LENGTH]
        last_day = log["last"][:_DATE_LENGTH]
        lines.append(f"Log      {log['events']:,} events, {cases}, {first_day} to {last_day}")
    findings = _table(result, "findings")
    if findings is not None:
        lines.append(f"Findings {tally(findings)}")
    return lines


def _error_lines(result: RunResult, reports: dict[str, pd.DataFrame]) -> list[str]:
    if not reports:
        return []
    title = "Free-run error on the holdout (best baseline in brackets)"
    header = _row("window", STOCK, FINISHES, "verdict")
    rows = [_window_row(window, reports.get(window), result) for window in result.windows]
    return ["", title, header, *rows, ""]


def _forecast_lines(result: RunResult) -> list[str]:
    takeaways = _table(result, "report")
    if takeaways is None:
        return []
    is_about_forecast = takeaways["topic"].isin(["answer", "track_record"])
    lines = []
    label = "Forecast"
    for text in takeaways.loc[is_about_forecast, "text"]:
        lines.append(f"{label:<9}{text}")
        label = ""
    return lines


def _what_if_lines(result: RunResult, window: str | None) -> list[str]:
    answers = _table(result, "scenario_summary", window)
    if answers is None:
        return []
    lines = []
    for row in answers.query("measure == 'backlog' and scenario != 'baseline'").itertuples():
        backlog = flagged(number(row.value), row.verdict)
        change = number(row.difference, True)
        least = number(row.difference_lower, True)
        most = number(row.difference_upper, True)
        lines.append(f"What if  {row.scenario}: mean backlog {backlog}, a change of {change} ({least} to {most})")
    return lines


def _checks_line(result: RunResult) -> str:
    not_passed = [outcome for _, outcome in result.checks if not outcome.passed]
    passed = len(result.checks) - len(not_passed)
    failed = sum(outcome.blocking for outcome in not_passed)
    warned = len(not_passed) - failed
    return f"Checks   {passed} passed, {warned} warned, {failed} failed"


def _file_lines(result: RunResult, lake: Lake, window: str | None) -> list[str]:
    name = result.study.name
    lines = [f"Files    {short_path(lake.root / name)}"]
    if ("validation_report", window) in result.current:
        lines.append(f"Model    {short_path(lake.folder(name, 'sfd', window) / 'model.mdl')}")
    if ("scenarios", window) in result.current:
        forecast = short_path(lake.folder(name, "scenarios", window) / "scenario_baseline.mdl")
        lines.append(f"         {forecast} runs from today, with levers")
    if ("report", None) in result.current:
        lines.append(f"Report   {short_path(lake.folder(name, 'report') / REPORT_FILE)}")
    return lines


def _window_row(window: str, report: pd.DataFrame | None, result: RunResult) -> str:
    if report is None:
        cause = result.skipped[window].cause if window in result.skipped else "failed"
        return f"  {window:<8}no model: {cause}"
    rows = report.set_index("variable").reindex([STOCK, FINISHES])
    baselines = rows[["persistence_wape", "seasonal_naive_wape"]].min(axis="columns")
    cells = []
    for error, baseline_error in zip(rows["wape"], baselines, strict=True):
        cells.append("-" if pd.isna(error) else f"{error:.1%} ({baseline_error:.1%})")
    return _row(window, *cells, rows.loc[STOCK, "verdict"])


def _row(*cells: str) -> str:
    return "  {:<8}{:<19}{:<19}{}".format(*cells)
