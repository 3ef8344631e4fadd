"""All findings of an export as one table, and as the lines that a person reads."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError, logger, suggest
from pmsd_assets.findings import of_counts, of_coverage, of_rows, of_series
from pmsd_assets.findings.finding import Example, Export, Finding, Weight

# The file and the line in which an example stands.
Locate = Callable[[Example], tuple[str, int]]
# By the kind of finding that each looks for. The kinds of note are in `of_rows.WORDINGS`.
_SEARCHES: dict[str, Callable[[Export], Iterator[Finding]]] = {
    "capped": of_coverage.capped,
    "closed_only": of_coverage.closed_only,
    "arrivals_stop": of_coverage.arrivals_stop,
    "closings_stop": of_coverage.closings_stop,
    "closings_begin_late": of_coverage.closings_begin_late,
    "late_dates": of_coverage.late_dates,
    "early_dates": of_coverage.early_dates,
    "cut_off": of_coverage.cut_off,
    "bulk_opening": of_counts.bulk_openings,
    "bulk_closing": of_counts.bulk_closings,
    "mostly_open": of_counts.mostly_open,
    "few_cases": of_counts.few_cases,
}
KINDS = (*_SEARCHES, *of_rows.WORDINGS, of_series.UNBALANCED)
# Where the findings are shown, these checks have nothing to add.
CHECKS_THAT_REPEAT_FINDINGS = ("findings_settled", "not_cut_off")
_TYPES = {
    "name": "str",
    "serious": "bool",
    "best_verdict": "str",
    "accepted": "bool",
    "cases": "int64",
    "what": "str",
    "file": "str",
    "line": "int64",
    "case": "str",
    "action": "str",
    "remedy": "str",
}
_HEAVIEST_FIRST = (Weight.VOIDING, Weight.SERIOUS, Weight.MINOR)


def findings_table(export: Export, locate: Locate) -> pd.DataFrame:
    """Check an export against everything else that it says, and against what a real process looks like.

    Args:
        export: The clean log, with its study.
        locate: Finds an example in the files.

    Returns:
        A row per finding, the heaviest first; none for a clean export.

    Raises:
        InputError: `findings.accept` names something that is no kind of finding.
    """
    accepted = export.study.findings.accept
    for name in accepted:
        if _kind_of(name) not in KINDS:
            raise InputError("findings.accept", f"{name!r} is no finding", suggest(_kind_of(name), KINDS))
    searches = (*_SEARCHES.values(), of_rows.noted_findings)
    found = [finding for search in searches for finding in search(export)]
    rows = []
    for finding in sorted(found, key=lambda finding: _HEAVIEST_FIRST.index(finding.weight)):
        file, line = locate(finding.example)
        row = {
            "name": finding.name,
            "serious": finding.weight is not Weight.MINOR,
            "best_verdict": finding.weight.value,
            "accepted": finding.name in accepted or _kind_of(finding.name) in accepted,
            "cases": finding.cases,
            "what": finding.what,
            "file": file,
            "line": line,
            "case": finding.example.case,
            "action": finding.action,
            "remedy": finding.remedy,
        }
        rows.append(row)
    return pd.DataFrame(rows, columns=list(_TYPES)).astype(_TYPES)


def series_findings(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The `findings_table` of a ready SD-log. Its example is a step, which stands in place of the case."""
    rows = []
    if found := of_series.imbalance(table):
        is_accepted = found["name"] in study.findings.accept
        place = {"file": Path(study.log.path).name, "line": 0}
        rows.append(found | place | {"serious": False, "best_verdict": None, "accepted": is_accepted})
    return pd.DataFrame(rows, columns=list(_TYPES)).astype(_TYPES)


def unsettled(findings: pd.DataFrame) -> pd.DataFrame:
    return findings[~findings["accepted"]]


def messages(findings: pd.DataFrame, in_brief: bool = False) -> list[str]:
    """The findings that the study has not accepted, each as a paragraph that ends in its name.

    With `in_brief`, a minor one says only what looks wrong.
    """
    texts = []
    for row in unsettled(findings).itertuples():
        example = f"See {row.file}, line {row.line} (case {row.case[:80]!r})."
        if not row.line:
            example = f"See the step of {row.case} in {row.file}."
        sentences = [row.what, example, row.action, row.remedy]
        if in_brief and not row.serious:
            sentences = [row.what]
        if row.serious:
            sentences.append(f"It limits the verdict to {row.best_verdict!r} until that or findings.accept settles it.")
        texts.append(f"{' '.join(sentences)} [{row.name}]")
    return texts


def tally(findings: pd.DataFrame) -> str:
    """Such as `serious: capped; minor: epics`, or `none`."""
    standing = findings["serious"].map({True: "serious", False: "minor"}).mask(findings["accepted"], "accepted")
    groups = findings["name"].groupby(standing, sort=False)
    return "; ".join(f"{word}: {', '.join(names)}" for word, names in groups) or "none"


def records(findings: pd.DataFrame) -> list[dict[str, Any]]:
    """As plain values for JSON."""
    return list(json.loads(findings.to_json(orient="records")))


def warn_of(findings: pd.DataFrame, in_brief: bool = False) -> None:
    for text in messages(findings, in_brief):
        logger.warning(text)


def _kind_of(name: str) -> str:
    return name.partition("@")[0]
