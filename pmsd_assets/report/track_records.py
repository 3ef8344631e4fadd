"""How the answers other than the backlog fared in the replays."""

import pandas as pd

from pmsd_assets.report.text_tables import Rows, measure_heading
from pmsd_assets.report.wording import measure_words
from pmsd_assets.whatif.measure_names import THROUGHPUT, TIME
from pmsd_assets.whatif.usual import BaselineRuns


def track_record_rows(runs: BaselineRuns, levels: pd.DataFrame) -> Rows:
    """A row per answer, from the baseline's service levels. Segments have theirs in the asset `measure_replays`."""
    record = runs.baseline.record
    draft = runs.baseline.draft
    judged = [(measure_words(name), record.standing(name), runs.verdict_on(name, draft)) for name in (THROUGHPUT, TIME)]
    for row in levels[levels["segment"].isna()].itertuples():
        heading = measure_heading(row.measure, runs.baseline.is_working)
        judged.append((heading, record.standing(row.measure, None, row.baseline), row.verdict))
    rows = [["Answer", "Past days tried", "Off by, on average", "Verdict"]]
    for words, standing, verdict in judged:
        rows.append([words, str(standing.replays), standing.miss if standing.replays else "-", verdict])
    return rows
