"""Which lever matters most."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import Run
from pmsd_assets.forecast.yearly import STRENGTHS
from pmsd_assets.progress import progress
from pmsd_assets.sdlog.catalogue import split_name
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.changes import has_path
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import flow_measures, run_ensemble
from pmsd_assets.whatif.levers.activities import WAIT, add_activity_levers, assumption_of, main_levers
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.levers.pool_levers import as_if_full, premise_of
from pmsd_assets.whatif.measure_names import BACKLOG, THROUGHPUT, TIME
from pmsd_assets.whatif.usual import BaselineRuns

# The share by which each lever is moved down and up.
NUDGE = 0.1
_FACTOR = "change_nudge.factor"
_RESULTS = (BACKLOG, THROUGHPUT, TIME)
# Steps times runs times equations. A few levers at once share the cost of each operation; many would not fit a cache.
_VALUES_AT_ONCE = 8_000_000


class _Effect(NamedTuple):
    """By result, its mean change when a lever is a tenth lower, and a tenth higher."""

    lower: dict[str, float]
    higher: dict[str, float]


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
        Where that is how full the staff are, the columns that end in `_if_full` have the effect on full ones.
    """
    baseline = usual.baseline
    draft = with_main_levers(draft, baseline)
    # Nobody can change the season.
    levers = [lever for lever in draft.levers if lever not in STRENGTHS and has_path(draft, lever)]
    effects = _effects(levers, draft, usual, place, {})
    with_a_premise = [lever for lever in levers if premise_of(draft, lever)]
    effects_if_full = _effects(with_a_premise, draft, usual, place, as_if_full(draft))

    rows = []
    for lever, effect in effects.items():
        row: dict[str, object] = {"lever": lever}
        for name in _RESULTS:
            row[f"{name}_lower"] = effect.lower[name]
            row[f"{name}_higher"] = effect.higher[name]
        row["name"] = everyday_name(lever, baseline)
        row["assumption"] = _assumption(lever, draft, baseline)
        if_full = effects_if_full.get(lever)
        row["backlog_lower_if_full"] = if_full.lower[BACKLOG] if if_full else np.nan
        row["backlog_higher_if_full"] = if_full.higher[BACKLOG] if if_full else np.nan
        rows.append(row)
    table = pd.DataFrame(rows).astype({"assumption": "str"})
    swing = (table[f"{BACKLOG}_higher"] - table[f"{BACKLOG}_lower"]).abs()
    table = table.loc[swing.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
    table.insert(0, "rank", table.index + 1)
    table["verdict"] = usual.verdict_on(BACKLOG, draft)
    for name in (THROUGHPUT, TIME):
        table[f"{name}_verdict"] = usual.verdict_on(name, draft)
    return table


def _effects(levers: list[str], draft: Draft, usual: BaselineRuns, place: str, given: Run) -> dict[str, _Effect]:
    """By lever. Some constants may be `given` other values."""
    baseline = usual.baseline
    values_a_lever = 2 * len(baseline.future) * baseline.study.whatif.runs * len(draft.equations)
    at_once = max(_VALUES_AT_ONCE // values_a_lever, 1)
    effects = {}
    for first in progress(range(0, len(levers), at_once), "ranking the levers"):
        some = levers[first : first + at_once]
        unchanged, *nudged = _side_by_side(some, draft, usual, place, given)
        changes = [{name: results[name] - unchanged[name] for name in _RESULTS} for results in nudged]
        for lever, lower, higher in zip(some, changes[::2], changes[1::2], strict=True):
            effects[lever] = _Effect(lower, higher)
    return effects


def _side_by_side(
    levers: list[str], draft: Draft, usual: BaselineRuns, place: str, given: Run
) -> Iterator[dict[str, float]]:
    """The mean results of the model as it is, and then with each lever lowered and raised, from one wide ensemble."""
    baseline = usual.baseline
    runs = baseline.study.whatif.runs
    copies = 1 + 2 * len(levers)
    model = draft
    fixed = dict(given)
    for number, lever in enumerate(levers):
        name = f"{_FACTOR}_{number}"
        model = model.scaled(lever, name)
        factors = np.ones(copies)
        factors[1 + 2 * number] = 1 - NUDGE
        factors[2 + 2 * number] = 1 + NUDGE
        fixed[name] = np.repeat(factors, runs)
    wide = run_ensemble(model, baseline, place, fixed, copies=copies)
    for first in range(0, copies * runs, runs):
        values = {name: steps_by_runs[:, first : first + runs] for name, steps_by_runs in wide.items()}
        measures = flow_measures(values, baseline)
        measures[TIME] = usual.time_in_process(values, usual.usual, draft)
        yield {name: measures[name].values.mean() for name in _RESULTS}


def _assumption(lever: str, draft: Draft, baseline: Baseline) -> str | None:
    if premise_of(draft, lever):
        return "no queue for staff forms"
    if baseline.cases and lever in draft.activity_levers:
        return assumption_of(lever, baseline.cases.time_spent)
    return None
