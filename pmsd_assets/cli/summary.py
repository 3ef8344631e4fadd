"""The few lines that `pmsd run` ends with."""

from pathlib import Path

import pandas as pd

from pmsd_assets.defs.runner import RunResult
from pmsd_assets.lake.storage import TABLE_FILE, Lake
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK


def summary(result: RunResult, lake: Lake) -> str:
    name = result.study.name

    def table(asset: str, window: str | None = None) -> pd.DataFrame | None:
        return result.current[asset, window].table if (asset, window) in result.current else None

    lines = [f"Study    {name}"]
    if (clean := table("clean_log")) is not None:
        period = f"{clean['start'].min():%Y-%m-%d} to {clean['end'].max():%Y-%m-%d}"
        still_open = clean.loc[~clean["finished"], "case"].nunique()
        cases = f"{clean['case'].nunique():,} cases" + (f" ({still_open:,} open)" if still_open else "")
        lines.append(f"Log      {len(clean):,} events, {cases}, {period}")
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
    failed = [outcome for _, outcome in result.checks if not outcome.passed]
    blocked = sum(outcome.blocking for outcome in failed)
    lines.append(
        f"Checks   {len(result.checks) - len(failed)} passed, {len(failed) - blocked} warned, {blocked} failed"
    )
    lines.append(f"Files    {_short(lake.root / name)}")
    if best in reports:
        lines.append(f"Model    {_short(lake.folder(name, 'sfd', best) / 'model.mdl')}")
        lines.append(f"Report   {_short(lake.folder(name, 'validation_report', best) / TABLE_FILE)}")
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


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
