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


def first_answer(runner: ScenarioRunner) -> str:
    """What `pmsd run` says as soon as it has a forecast."""
    baseline = runner.baseline
    lines = [
        f"Backlog  {sentences.forecast_sentence(runner.usual_series, baseline)}",
        f"         {runner.verdicts.on(STOCK).capitalize()}. {sentences.track_record(baseline.fitted.replays)}",
    ]
    return "\n".join(lines)


def summary(result: RunResult, lake: Lake) -> str:
    name = result.study.name

    def table(asset: str, window: str | None = None) -> pd.DataFrame | None:
        return result.current[asset, window].table if (asset, window) in result.current else None

    lines = [f"Study    {name}"]
    if event_log := result.current.get(("event_log", None)):
        lines.append(f"Read     {event_log.facts['read']}")
    if clean := result.current.get(("clean_log", None)):
        log = clean.facts["overview"]
        cases = f"{log['cases']:,} cases" + (f" ({log['open_cases']:,} open)" if log["open_cases"] else "")
        lines.append(f"Log      {log['events']:,} events, {cases}, {log['first'][:10]} to {log['last'][:10]}")
    if (findings := table("findings")) is not None:
        lines.append(f"Findings {tally(findings)}")
    reports = {w: report for w in result.windows if (report := table("validation_report", w)) is not None}
    if reports:
        lines += [
            "",
            "Free-run error on the holdout (best baseline in brackets)",
            _row("window", STOCK, FINISHES, "verdict"),
        ]
        lines += [_window_row(window, reports.get(window), result) for window in result.windows]
        lines.append("")
    best = next(iter(reports), None)
    if (selection := table("window_selection")) is not None:
        best, reason = selection.loc[selection["recommended"], ["window", "reason"]].iloc[0]
        lines.append(f"Window   {best}: {reason}")
    if best in reports:
        stock = reports[best].set_index("variable").loc[STOCK]
        lines.append(f"Verdict  {stock['verdict']} for {STOCK}: {stock['reason']}")
    if (takeaways := table("report")) is not None:
        answer = takeaways.loc[takeaways["topic"].isin(["answer", "track_record"]), "text"]
        lines += [f"{'Forecast' * (not position):<9}{text}" for position, text in enumerate(answer)]
    if (answers := table("scenario_summary", best)) is not None:
        for row in answers.query("measure == 'backlog' and scenario != 'baseline'").itertuples():
            change = "{} ({} to {})".format(
                *(number(v, True) for v in (row.difference, row.difference_lower, row.difference_upper))
            )
            backlog = flagged(number(row.value), row.verdict)
            lines.append(f"What if  {row.scenario}: mean backlog {backlog}, a change of {change}")
    checks = result.checks
    failed = [outcome for _, outcome in checks if not outcome.passed]
    blocked = sum(outcome.blocking for outcome in failed)
    lines.append(f"Checks   {len(checks) - len(failed)} passed, {len(failed) - blocked} warned, {blocked} failed")
    lines.append(f"Files    {short_path(lake.root / name)}")
    if best in reports:
        lines.append(f"Model    {short_path(lake.folder(name, 'sfd', best) / 'model.mdl')}")
    if ("scenarios", best) in result.current:
        forecast = short_path(lake.folder(name, "scenarios", best) / "scenario_baseline.mdl")
        lines.append(f"         {forecast} runs from today, with levers")
    if ("report", None) in result.current:
        lines.append(f"Report   {short_path(lake.folder(name, 'report') / REPORT_FILE)}")
    return "\n".join(lines)


def _window_row(window: str, report: pd.DataFrame | None, result: RunResult) -> str:
    if report is None:
        return f"  {window:<8}no model: " + (result.skipped[window].cause if window in result.skipped else "failed")
    rows = report.set_index("variable").reindex([STOCK, FINISHES])
    baselines = rows[["persistence_wape", "seasonal_naive_wape"]].min(axis="columns")
    cells = ("-" if pd.isna(e) else f"{e:.1%} ({b:.1%})" for e, b in zip(rows["wape"], baselines, strict=True))
    return _row(window, *cells, rows.loc[STOCK, "verdict"])


def _row(*cells: str) -> str:
    return "  {:<8}{:<19}{:<19}{}".format(*cells)
