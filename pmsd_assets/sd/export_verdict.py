"""The first leg of a verdict: a model is no better than the export that it was fitted to and tested on."""

import pandas as pd

from pmsd_assets.findings.table import unsettled
from pmsd_assets.sd.validation import weakest


def with_findings(report: pd.DataFrame, findings: pd.DataFrame | None) -> pd.DataFrame:
    """Let the serious findings that the study has not accepted lower every verdict.

    Args:
        report: The table of `validation_report`.
        findings: The table of `findings_table`; None for a ready SD-log.
    """
    if findings is None or (serious := unsettled(findings[findings["serious"]])).empty:
        return report
    best = weakest(*serious["best_verdict"])
    doubt = f"; but the export is in doubt ({', '.join(serious['name'])})"
    verdicts = [weakest(verdict, best) for verdict in report["verdict"]]
    return report.assign(verdict=pd.array(verdicts, dtype="str"), reason=report["reason"] + doubt)
