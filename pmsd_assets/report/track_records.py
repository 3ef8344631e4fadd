"""How the answers other than the backlog fared in the replays."""

import pandas as pd

from pmsd_assets.report.text_tables import Rows, measure_heading
from pmsd_assets.whatif.measure_names import THROUGHPUT, TIME
from pmsd_assets.whatif.usual import BaselineRuns

_OF_THE_SUMMARY = {THROUGHPUT: "Throughput", TIME: "Mean time in process"}


def track_record_rows(runs: BaselineRuns, levels: pd.DataFrame) -> Rows:
    """A row per answer, from the baseline's service levels. Segments have theirs in the asset `measure_replays`."""
    record = runs.baseline.record
    draft = runs.baseline.draft
    judged = [(words, record.standing(name), runs.verdict_on(name, draft)) for name, words in _OF_THE_SUMMARY.items()]
    for row in levels[levels["segment"].isna()].itertuples():
        judged.append((measure_heading(row.measure), record.standing(row.measure, None, row.baseline), row.verdict))
    rows = [["Answer", "Past days tried", "Off by, on average", "Verdict"]]
    for words, standing, verdict in judged:
        rows.append([words, str(standing.replays), standing.miss if standing.replays else "-", verdict])
    return rows
