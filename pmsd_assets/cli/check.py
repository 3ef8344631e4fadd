"""`pmsd check`: how an export is read, its counts and its findings, without a model or a lake."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from pmsd_assets.cli.terminal import FAILED, OK, aligned
from pmsd_assets.config.study import Study
from pmsd_assets.errors import logger
from pmsd_assets.findings.listing import records, series_findings, warn_of
from pmsd_assets.ingest.reading import read_raw_log
from pmsd_assets.lake.clean_parts import read_log
from pmsd_assets.lake.drop_parts import cache_for
from pmsd_assets.sdlog.series import ready_sd_log
from pmsd_assets.sdlog.split import usual_today

Outcome = dict[str, Any]


def checked(study: Study, is_strict: bool) -> Outcome:
    """What `--json` prints. Findings and other warnings go to the logger meanwhile; any fails `--strict`."""
    with _warnings_heard() as warnings:
        outcome = _of_sd_log(study) if study.log.kind == "sd_log" else _of_events(study)
    status = FAILED if is_strict and warnings else OK
    return {"study": study.name, "exit_status": status, **outcome, "warnings": warnings}


def as_json(outcome: Outcome) -> str:
    return json.dumps(outcome, indent=1)


def as_text(outcome: Outcome) -> str:
    counts = outcome["log"]
    lines = [
        f"Read      {outcome['read']}",
        f"Rows      {counts['rows']:,}, of which {counts['rejected_rows']:,} rejected",
    ]
    if "cases" in counts:
        closed = counts["cases"] - counts["open_cases"]
        lines.append(f"Cases     {counts['cases']:,} arrived, {closed:,} closed, {counts['open_cases']:,} open")
        lines.append(f"Period    {counts['first'][:10]} to {counts['last'][:10]}")
        lines.append(f"Forecast  would start from {counts['forecast_from']}")
    lines.append(f"Findings  {len(outcome['findings']) or 'none'}")
    rows = [[finding["name"], _standing(finding), finding["what"]] for finding in outcome["findings"]]
    return "\n".join([*lines, *aligned(rows)])


def _standing(finding: dict[str, Any]) -> str:
    if finding["accepted"]:
        return "accepted"
    return "serious" if finding["serious"] else "minor"


def _of_events(study: Study) -> Outcome:
    with cache_for(study.log) as cache:
        read = read_log(study, cache)
        cases = read.clean.cases
        last_known = usual_today(read.clean, study) - pd.Timedelta(microseconds=1)
    counts = {
        "rows": read.event_log.facts["rows_read"],
        "rejected_rows": len(read.rejected_rows),
        "cases": len(cases),
        "open_cases": int((~cases["finished"]).sum()),
        "first": read.clean.first.isoformat(),
        "last": read.clean.last.isoformat(),
        "forecast_from": f"{last_known:%Y-%m-%d}",
    }
    return {"read": read.event_log.facts["read"], "log": counts, "findings": records(read.findings)}


def _of_sd_log(study: Study) -> Outcome:
    raw = read_raw_log(study.log)
    table, window = ready_sd_log(raw, study.log)
    findings = series_findings(table, study)
    warn_of(findings)
    return {
        "read": f"a ready SD-log in steps of {window}",
        "log": {"rows": len(raw), "rejected_rows": 0},
        "findings": records(findings),
    }


@contextmanager
def _warnings_heard() -> Iterator[list[str]]:
    """Collects the warnings. It holds back the line on the reading, since the result begins with that."""
    heard: list[str] = []

    def listen(record: logging.LogRecord) -> bool:
        is_warning = record.levelno >= logging.WARNING
        if is_warning:
            heard.append(record.getMessage())
        return is_warning

    logger.addFilter(listen)
    try:
        yield heard
    finally:
        logger.removeFilter(listen)
