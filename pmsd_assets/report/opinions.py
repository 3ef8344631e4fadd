"""The two models' answers side by side, as text. The report and the command line share it."""

import pandas as pd

from pmsd_assets.report.text_tables import Rows
from pmsd_assets.whatif.spans import number
from pmsd_assets.whatif.verdicts import flagged

_WORDS = {"backlog": "mean backlog", "final_backlog": "backlog in the last week", "throughput": "throughput"}


def opinion_sentence(opinion: pd.DataFrame) -> str:
    """Whether the models agree on one scenario; '' if only one was asked."""
    if opinion.empty:
        return ""
    subject = "the forecast" if opinion["kind"].iloc[0] == "level" else "the effect"
    text = f"The discrete-event model agrees on {subject}, within the ranges."
    if differing := [_WORDS[name] for name in opinion.loc[~opinion["agrees"], "measure"]]:
        text = f"The discrete-event model disagrees on {subject} ({', '.join(differing)}), so take it with care."
    return " ".join([text, *opinion["note"].dropna().unique()])


def opinion_rows(opinion: pd.DataFrame, summary: pd.DataFrame) -> Rows:
    """One scenario's. Its `summary` has the verdicts on our own numbers."""
    if opinion.empty:
        return []
    is_effect = opinion["kind"].iloc[0] == "effect"
    detailed = f"Discrete events, {opinion['runs'].iloc[0]} runs"
    rows = [["Effect on" if is_effect else "Forecast of", "Unit", "System dynamics", detailed, "Ranges overlap"]]
    verdicts = summary.set_index("measure")["verdict"]
    for row in opinion.itertuples():
        ours = flagged(_with_range(row.sd, row.sd_lower, row.sd_upper, is_effect), verdicts[row.measure])
        theirs = _with_range(row.des, row.des_lower, row.des_upper, is_effect)
        rows.append([_WORDS[row.measure], row.unit, ours, theirs, "yes" if row.agrees else "no"])
    return rows


def _with_range(value: float, lower: float, upper: float, signed: bool) -> str:
    return f"{number(value, signed)} ({number(lower, signed)} to {number(upper, signed)})"
