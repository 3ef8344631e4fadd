"""How many cases get done, counted from today: by a day, or until the next 40 are."""

from datetime import datetime

import numpy as np
import pandas as pd

from pmsd_assets.equations.engine import Run
from pmsd_assets.forecast.finish_chances import after
from pmsd_assets.forecast.future import last_day_before
from pmsd_assets.frames import typed_table
from pmsd_assets.sdlog.catalogue import FINISHES
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.cases.open_cases import due_moment
from pmsd_assets.whatif.ensemble import Comparison, even_normals, moved, range_of
from pmsd_assets.whatif.measure_names import THROUGHPUT
from pmsd_assets.whatif.usual import BaselineRuns

# Flow tools promise what comes true with this chance.
SURE = 0.85
# Joined to the seed, so that the counts have random numbers of their own.
_STREAM = 5
# How unevenly cases finish is measured over this many of the latest weeks.
_LATEST_WEEKS = 26
# Keeps a divisor above 0.
_TINY = 1e-6
_COLUMNS = {"due": "datetime64[us]"} | dict.fromkeys(("baseline", "value", "lower", "upper", "at_least"), "float64")


def done_so_far(runs: BaselineRuns, central: Comparison, in_doubt: Comparison) -> list[np.ndarray]:
    """The cases done from today to each step's end, as steps by runs: in the central runs, and in those with doubts."""
    in_doubt_too = moved(central.changed[FINISHES], in_doubt.gap(FINISHES) - central.gap(FINISHES))
    return [_drawn_counts(runs, finishes) for finishes in (central.changed[FINISHES], in_doubt_too)]


def delivery_table(
    runs: BaselineRuns, central: Comparison, in_doubt: Comparison, due: datetime | str | None
) -> pd.DataFrame:
    """One row: how many cases are done by the day `due`, new ones included; and `at_least` how many in 85% of runs."""
    baseline = runs.baseline
    moment = due_moment(due, baseline)
    steps = baseline.future.steps_before(moment)

    def by_then(so_far: np.ndarray) -> np.ndarray:
        return after(np.insert(so_far, 0, 0, axis=0).T, steps)

    def mean_of(values: Run) -> float:
        return by_then(values[FINISHES].cumsum(axis=0)).mean()

    value = mean_of(central.changed)
    readings = [by_then(so_far) for so_far in done_so_far(runs, central, in_doubt)]
    lower, upper = range_of(baseline.study.whatif.band, np.array(value), *readings)
    at_least = min(np.quantile(counts, 1 - SURE) for counts in readings)
    row = (last_day_before(moment), mean_of(central.usual), value, lower, upper, min(at_least, value))
    return typed_table([row], _COLUMNS).assign(verdict=runs.verdict_on(THROUGHPUT, baseline.draft))


def _drawn_counts(runs: BaselineRuns, finishes: np.ndarray) -> np.ndarray:
    """The model's finishes are means. Real ones come in clumps, and their level is off as far as it was in replays."""
    baseline = runs.baseline
    settings = baseline.study.whatif
    if settings.runs == 1 or not runs.usual[FINISHES].any():
        return finishes.cumsum(axis=0)
    clump = _usual_clump(baseline)

    def drawn(means: np.ndarray) -> np.ndarray:
        random = np.random.default_rng([settings.seed, _STREAM])
        return random.gamma(np.maximum(means, 0) / clump, clump)

    usual_means = drawn(runs.usual[FINISHES]).mean(axis=0)
    error = baseline.record.lacking_deviation(THROUGHPUT, None, usual_means) / runs.usual[FINISHES].mean()
    levels = np.exp(np.sqrt(np.log1p(error**2)) * even_normals(baseline, THROUGHPUT))
    return drawn(finishes * levels / levels.mean()).cumsum(axis=0)


def _usual_clump(baseline: Baseline) -> float:
    """The variance of a week's finishes over their mean: 1 if cases finish one by one at random, and 10 in tens."""
    steps_a_week = max(1, round(1 / baseline.future.pace.weeks))
    finishes = baseline.table.loc[baseline.table["split"] == "train", FINISHES].to_numpy()
    weeks = min(len(finishes) // steps_a_week, _LATEST_WEEKS)
    if weeks < 3:
        return 1.0
    weekly = finishes[-weeks * steps_a_week :].reshape(weeks, steps_a_week).sum(axis=1)
    # Differences from week to week leave a trend out.
    variance = np.mean(np.diff(weekly) ** 2) / 2
    return float(max(variance / weekly.mean(), _TINY)) if weekly.any() else 1.0


def count_misses(baseline: Baseline, steps: int) -> tuple[int, float]:
    """How many replays lasted so many steps, and by which share their count of the cases done by then was off."""
    replays = baseline.fitted.replays
    if "finishes" not in replays or replays.empty:
        return 0, np.nan
    steps = min(steps, replays["horizon"].max())
    real = baseline.table.set_index("step_start")[FINISHES].reindex(replays["step_start"]).to_numpy()
    early = replays.assign(real=real)[replays["horizon"] <= steps].dropna(subset="finishes")
    totals = early.groupby("exported_at").agg(steps=("real", "size"), real=("real", "sum"), said=("finishes", "sum"))
    whole = totals[totals["steps"] == steps]
    if not whole["real"].any():
        return 0, np.nan
    misses = (whole["said"] - whole["real"]).abs()
    return len(whole), float(misses.sum() / whole["real"].sum())
