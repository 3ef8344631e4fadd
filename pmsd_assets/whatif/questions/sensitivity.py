"""Which lever matters most."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import Run
from pmsd_assets.progress import progress
from pmsd_assets.sdlog.catalogue import split_name
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.changes import has_path
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import BACKLOG, THROUGHPUT, TIME, flow_measures, run_ensemble
from pmsd_assets.whatif.levers.activities import WAIT, add_activity_levers, assumption_of, main_levers
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.levers.pool_levers import premise_of
from pmsd_assets.whatif.usual import BaselineRuns

# The share by which each lever is moved down and up.
NUDGE = 0.1
_FACTOR, _RESULTS = "change_nudge.factor", (BACKLOG, THROUGHPUT, TIME)
# Steps times runs times equations. A few levers at once share the cost of each operation; many would not fit a cache.
_VALUES_AT_ONCE = 8_000_000


def with_main_levers(draft: Draft, baseline: Baseline) -> Draft:
    """A copy that has the levers of the main activities too."""
    draft = draft.copy()
    if baseline.cases:
        names = [name for name in main_levers(baseline.cases.time_spent) if name not in draft.history.values]
        usable = [name for name in names if baseline.has_chain or split_name(name)[0] != WAIT]
        add_activity_levers(draft, baseline.cases.time_spent, usable)
    return draft


def ranked_levers(draft: Draft, usual: BaselineRuns, place: str) -> pd.DataFrame:
    """Sensitivity, one lever at a time: what a tenth less and a tenth more of it does.

    Args:
        draft: The model.
        usual: The baseline's ensembles.
        place: What is being run, for error messages.

    Returns:
        A row per lever, the largest swing in backlog first. Columns such as `backlog_lower` and `backlog_higher`
        hold the mean change in backlog (cases), throughput (cases a day) and time in process (hours). `name` is
        the lever's everyday one, and `assumption` says what the row rests on that the log does not show.
    """
    baseline = usual.baseline
    draft = with_main_levers(draft, baseline)
    rows = []

    def means(levers: list[str], doubting: bool = False) -> pd.DataFrame:
        """A row for the model as it is, and for each lever lowered and raised. They run side by side."""
        model, runs, fixed = draft, baseline.study.whatif.runs, {}
        for number, lever in enumerate(levers):
            model, factors = model.scaled(lever, f"{_FACTOR}_{number}"), np.ones(1 + 2 * len(levers))
            factors[1 + 2 * number : 3 + 2 * number] = 1 - NUDGE, 1 + NUDGE
            fixed[f"{_FACTOR}_{number}"] = np.repeat(factors, runs)
        copies = 1 + 2 * len(levers)
        side_by_side = run_ensemble(model, baseline, place, fixed, doubting, copies)
        return pd.DataFrame([results(_columns(side_by_side, copy * runs, runs), doubting) for copy in range(copies)])

    def results(values: Run, doubting: bool) -> dict[str, float]:
        by_name = flow_measures(values, baseline)
        by_name[TIME] = usual.time_in_process(values, usual.usual_in_doubt if doubting else usual.usual, draft)
        return {name: by_name[name].values.mean() for name in _RESULTS}

    def effects(levers: list[str], doubting: bool = False) -> Iterator[tuple[str, tuple[pd.Series, pd.Series]]]:
        values = len(baseline.future) * baseline.study.whatif.runs * len(draft.equations)
        size = max(_VALUES_AT_ONCE // (2 * values), 1)
        for first in progress(range(0, len(levers), size), "ranking the levers"):
            table = means(levers[first : first + size], doubting)
            for number, lever in enumerate(levers[first : first + size]):
                yield lever, (table.iloc[1 + 2 * number] - table.iloc[0], table.iloc[2 + 2 * number] - table.iloc[0])

    levers = [lever for lever in draft.levers if has_path(draft, lever)]
    if_full = dict(effects([lever for lever in levers if premise_of(draft, lever)], doubting=True))
    for lever, (lower, higher) in effects(levers):
        row: dict[str, object] = {"lever": lever}
        for name in _RESULTS:
            row |= {f"{name}_lower": lower[name], f"{name}_higher": higher[name]}
        is_of_activities = lever in draft.activity_levers
        assumption = assumption_of(lever, baseline.cases.time_spent) if baseline.cases and is_of_activities else None
        if premise := premise_of(draft, lever):
            less, more = (effect[BACKLOG] for effect in if_full[lever])
            effects_if_full = f"a tenth less moves the backlog by {less:+z,.1f}, and a tenth more by {more:+z,.1f}"
            assumption = f"people have time to spare. If {premise}, {effects_if_full}"
        rows.append(row | {"name": everyday_name(lever, baseline), "assumption": assumption})
    table = pd.DataFrame(rows).astype({"assumption": "str"})
    swing = (table[f"{BACKLOG}_higher"] - table[f"{BACKLOG}_lower"]).abs()
    table = table.loc[swing.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
    table.insert(0, "rank", table.index + 1)
    table["verdict"] = usual.verdict_on(BACKLOG, draft)
    for name in (THROUGHPUT, TIME):
        table[f"{name}_verdict"] = usual.verdict_on(name, draft)
    return table


def _columns(values: Run, first: int, count: int) -> Run:
    return {name: steps_by_runs[:, first : first + count] for name, steps_by_runs in values.items()}
