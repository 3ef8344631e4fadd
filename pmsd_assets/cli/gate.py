"""`pmsd run` for machines: the summary as JSON or Markdown, and what makes a strict run fail."""

import json
from typing import Any

from pmsd_assets.cli.terminal import with_window
from pmsd_assets.defs.runs.command import RunResult
from pmsd_assets.errors import suggest
from pmsd_assets.lake.storage import REPORT_FILE, Lake
from pmsd_assets.report.news import MARKDOWN_FILE, as_text
from pmsd_assets.sdlog.window_selection import default_window


def strict_faults(result: RunResult) -> list[str]:
    """Warnings of checks, windows without a model, and errors above `automation.max_error`."""
    faults = []
    for window, outcome in result.checks:
        if not outcome.passed:
            faults.append(f"{with_window(outcome.name, window)} warns")
    faults += [f"the window {window} has no model" for window in result.skipped]
    for window in (w for w in result.windows if ("validation_report", w) in result.current):
        errors = result.current["validation_report", window].table.set_index("variable")["wape"]
        for name, most in result.study.automation.max_error.items():
            if name not in errors.index:
                faults.append(
                    f"automation.max_error names {name!r}, which is not simulated. {suggest(name, errors.index)}"
                )
            elif not errors[name] <= most:
                faults.append(f"{name} [{window}] is off by {errors[name]:.1%}, above the limit of {most:.1%}")
    return faults


def markdown_summary(result: RunResult) -> str:
    """What changed since the last export, in the first window that has a forecast."""
    for window in (default_window(result.windows), *result.windows):
        if changes := result.current.get(("changes", window)):
            return changes.exports[MARKDOWN_FILE]
    return f"{as_text(result.study.name)} has no current forecast.\n"


def json_summary(result: RunResult, lake: Lake, status: int, faults: list[str]) -> str:
    def records(asset: str, window: str | None = None) -> list[dict[str, Any]]:
        stored = result.current.get((asset, window))
        return list(json.loads(stored.table.to_json(orient="records", date_format="iso"))) if stored else []

    def place(asset: str, window: str | None) -> str:
        return f"{asset}[{window}]" if window else asset

    name = result.study.name
    clean = result.current.get(("clean_log", None))
    event_log = result.current.get(("event_log", None))
    content = {
        "study": name,
        "exit_status": status,
        "log": clean and {key: value for key, value in clean.facts["overview"].items() if key != "weekly_load"},
        "read": event_log and event_log.facts["read"],
        "findings": records("findings"),
        "recommended_window": next((row["window"] for row in records("window_selection") if row["recommended"]), None),
        "windows": {
            window: {
                "no_model": result.skipped[window].cause if window in result.skipped else None,
                "validation": records("validation_report", window),
                "scenarios": records("scenario_summary", window),
                "service_levels": records("service_levels", window),
                "dates": records("forecast_dates", window),
                "deliveries": records("deliveries", window),
                "changes": records("changes", window),
            }
            for window in result.windows
        },
        "checks": [
            {"window": window} | {key: value for key, value in vars(outcome).items() if key not in ("failures", "rows")}
            for window, outcome in result.checks
        ],
        "computed": [place(*key) for key in result.current if key in result.written],
        "fresh": [place(*key) for key in result.current if key not in result.written],
        "failures": {place(*key): message for key, message in result.failures.items()},
        "strict_faults": faults,
        "report": str(lake.folder(name, "report") / REPORT_FILE) if ("report", None) in result.current else None,
    }
    return json.dumps(content, indent=1)
