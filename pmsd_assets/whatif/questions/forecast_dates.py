"""When the backlog passes a number, and when today's open cases are cleared."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Questions
from pmsd_assets.frames import typed_table
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.ensemble import Comparison, moved, quantiles
from pmsd_assets.whatif.usual import BaselineRuns

# The shares of today's open cases whose dates are given.
_CLEARED_SHARES = 0.5, 0.9, 1.0
_STREAM = 4
_COLUMNS = {"segment": "str", "question": "str", "value": "float64", "already": "bool", "chance": "float64"}
_COLUMNS |= dict.fromkeys(("date", "earliest", "latest"), "datetime64[us]")


def date_table(runs: BaselineRuns, central: Comparison, in_doubt: Comparison, questions: Questions) -> pd.DataFrame:
    """A row per question: `below` or `above` a backlog, or a share of today's open cases `cleared`.

    Returns:
        `date` is the day by which it has happened in half of the runs, and `earliest` and `latest` bound the range.
        Each is null if it lies beyond the horizon. `chance` is that of it happening within the horizon.
    """
    baseline, rows = runs.baseline, []
    today, band = baseline.table[STOCK].iloc[-1], baseline.study.whatif.band
    backlog = runs.with_errors(central.changed)[STOCK]
    backlogs = backlog, moved(backlog, in_doubt.gap(STOCK) - central.gap(STOCK))
    events = [(None, "below", level, today < level, [path < level for path in backlogs]) for level in questions.below]
    events += [(None, "above", level, today > level, [path > level for path in backlogs]) for level in questions.above]
    for *question, is_so, readings in [*events, *_cleared(runs, central, in_doubt)]:
        steps = [np.where(happened.any(axis=0), happened.argmax(axis=0), np.inf) for happened in readings]
        middle = quantiles(steps[0], [0.5])[0]
        ends = np.array([quantiles(reading, [(1 - band) / 2, (1 + band) / 2]) for reading in steps])
        days = [
            baseline.future.day_of(round(s)) if np.isfinite(s) else pd.NaT for s in (middle, ends.min(), ends.max())
        ]
        answer = (1.0, *[baseline.future.yesterday] * 3) if is_so else (np.isfinite(steps[0]).mean(), *days)
        rows.append((*question, is_so, *answer))
    table = typed_table(rows, _COLUMNS)
    return table.assign(verdict=runs.verdicts.on(STOCK))


def _cleared(runs: BaselineRuns, central: Comparison, in_doubt: Comparison) -> Iterator[tuple]:
    """If each of n cases is still open with the chance s, the k-th finishes where s passes a beta draw."""
    if not (outlook := runs.outlook) or outlook.tables.open.empty:
        return
    readings = [outlook.still_open(reading.changed, reading.usual) for reading in (central, in_doubt)]
    groups, settings = outlook.groups, runs.baseline.study.whatif
    for segment in outlook.stays.samples:
        cases = (groups["cases"] if segment is None else groups["cases"] * (groups["segment"] == segment)).to_numpy()
        for share in _CLEARED_SHARES if cases.any() else ():
            count, random = int(np.ceil(share * cases.sum())), np.random.default_rng([settings.seed, _STREAM])
            left = random.beta(cases.sum() - count + 1, count, settings.runs)
            means = [(cases @ still[:, 1:] / cases.sum())[:, None] for still in readings]
            yield segment, "cleared", share, False, [mean ** outlook.paces(segment) <= left for mean in means]
