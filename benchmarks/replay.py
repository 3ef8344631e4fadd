"""Forecasts of real backlogs from past days, beside plain methods: python -m benchmarks.replay [TABLE ...].

Each table is forecast with constants that were chosen on other tables. `replay_scores` says what the figures are.
"""

import argparse
import logging
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import pandas as pd

import pmsd_assets as pmsd
from benchmarks import folds, replay_baselines
from benchmarks.case_tables import CASES, DAY, ORIGINS, WEEK_DAYS, cases_of, export_at, horizons_of, table_names
from benchmarks.real_logs import FOLDER, print_table
from benchmarks.replay_baselines import SERIES_MODELS, backlog_at
from benchmarks.replay_scores import PMSD, PMSD_ON_EVENTS, print_scores
from pmsd_assets.api import WhatIf
from pmsd_assets.config.amounts import typed
from pmsd_assets.forecast import constants
from pmsd_assets.whatif.measure_names import time_of

# Each event log, and the time zone in which its table of cases is written.
EVENT_LOGS = {
    "bpic2012_w": ("bpic2012_w.csv.gz", "UTC"),
    "bpic2015_2": ("bpic2015_2.xes.gz", "Europe/Amsterdam"),
    "bpic2017_w": ("bpic2017_w.csv.gz", "UTC"),
    "gov_agency": ("gov_agency.csv.gz", "UTC"),
    "sepsis": ("sepsis.xes.gz", "UTC"),
}
END_ACTIVITY = "Case closed"
USUAL_METHODS = (PMSD, "Persistence", "Plain rival", "Monte Carlo", *SERIES_MODELS)
FRIDAY = 4
WORKERS = 2
# The share of the cases open at an origin that finish within this time is forecast too.
DUE_DAYS = 28
HOUR = pd.Timedelta(hours=1)
# What a method may give. Those of the first row differ from day to day.
_COLUMNS = [
    *("blind", "given", "lower", "upper"),
    *("verdict", "finishing", "done", "done_lower", "done_upper", "done_verdict"),
    *("within_hours", "within", "within_lower", "within_upper", "within_verdict"),
    *("median_hours", "median_lower", "median_upper", "median_verdict"),
]


@cache
def events_of(table: str) -> pd.DataFrame:
    """A table's whole event log, on the table's clock, with `END_ACTIVITY` added at each case's last moment."""
    file, zone = EVENT_LOGS[table]
    events = pmsd.read_log(FOLDER / file).events[["case", "activity", "resource", "start", "end"]]
    events = events.assign(**{time: events[time].dt.tz_convert(zone).dt.tz_localize(None) for time in ("start", "end")})
    ends = events.groupby("case", as_index=False, observed=True)["end"].max()
    return pd.concat([events, ends.assign(activity=END_ACTIVITY, start=ends["end"])], ignore_index=True)


def ask(export: pd.DataFrame, days: pd.DatetimeIndex, arrivals: np.ndarray, **sections: object) -> pd.DataFrame:
    """PMSD's backlog on each of the days: `blind` with `lower` and `upper`, and `given` the real daily arrivals.

    The only settings say on which day the export was made, and how far to look.
    """
    whatif = {"today": days[0].to_pydatetime(), "horizon": f"{len(days) // WEEK_DAYS}w"}
    model = pmsd.discover(export, "1d", whatif=whatif, **sections)
    baseline = model.scenario(due=days[:DUE_DAYS][-1].to_pydatetime())
    last = len(baseline.open_cases)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "arrivals.csv"
        pd.DataFrame({"date": days, "arrival_rate": arrivals}).to_csv(path, index=False)
        change = {"variable": "arrival_rate", "csv": {"path": str(path), "kind": "amount"}}
        given = _daily_backlog(model.scenario("real arrivals", changes=[change]).series, days, last)
    blind = _daily_backlog(baseline.series, days, last).rename(columns={"median": "blind"})
    return blind.assign(given=given["median"], **_single_answers(baseline))


def _daily_backlog(series: pd.DataFrame, days: pd.DatetimeIndex, last: float) -> pd.DataFrame:
    """A day without a step takes the step before, or else the `last` value."""
    steps = series[series["variable"] == "cases_in_process"]
    steps = steps.set_index(steps["step_start"].dt.tz_localize(None))
    return steps[["median", "lower", "upper"]].reindex(days, method="ffill").fillna(last)


def _single_answers(baseline: WhatIf) -> dict[str, object]:
    summary = baseline.summary.set_index("measure")
    throughput = summary.loc["throughput"]
    done = baseline.series.loc[baseline.series["variable"] == "finish_rate", "mean"].sum()
    working_days = done / (throughput["value"] or np.inf)
    levels = baseline.service_levels
    level = levels.iloc[0]
    median = levels[levels["measure"] == "p50"].iloc[0]
    return {
        "verdict": summary.loc["backlog", "verdict"],
        "finishing": baseline.open_cases["chance"].mean(),
        "done": done,
        "done_lower": working_days * throughput["lower"],
        "done_upper": working_days * throughput["upper"],
        "done_verdict": throughput["verdict"],
        "within_hours": typed(time_of(level["measure"])).hours(),
        "within": level["value"],
        "within_lower": level["lower"],
        "within_upper": level["upper"],
        "within_verdict": level["verdict"],
        "median_hours": median["value"],
        "median_lower": median["lower"],
        "median_upper": median["upper"],
        "median_verdict": median["verdict"],
    }


def replay(table: str, origin: int, method: str = PMSD, values: folds.Values | None = None) -> pd.DataFrame:
    """One forecast beside what happened.

    Args:
        table: One of `table_names()`.
        origin: Its number, from 0.
        method: One of `USUAL_METHODS`, or `PMSD_ON_EVENTS`.
        values: PMSD's constants; by default its own.

    Returns:
        A row per day from Monday to Friday, with the `_COLUMNS` and what `_what_happened`. What a method does not
        give is NaN, as is all of a forecast that PMSD refuses.
    """
    days = horizons_of(table)[origin]
    cases = cases_of(table)
    if method == PMSD_ON_EVENTS:
        cases = events_of(table).groupby("case", observed=True).agg(opened=("start", "min"), closed=("end", "max"))
    try:
        with mock.patch.dict(vars(constants), values or {}):
            forecast = _forecast(table, cases, days, method)
    except pmsd.InputError as error:
        print(f"{method} refuses {table} at {days[0]:%Y-%m-%d}: {error}", file=sys.stderr)
        forecast = pd.DataFrame(index=days)
    forecast = forecast.reindex(columns=_COLUMNS)
    happened = _what_happened(cases, days, forecast["within_hours"].iloc[0])
    forecast = forecast.assign(**happened, table=table, origin=origin, method=method)
    return forecast[days.day_of_week <= FRIDAY].rename_axis("day").reset_index()


def _forecast(table: str, cases: pd.DataFrame, days: pd.DatetimeIndex, method: str) -> pd.DataFrame:
    export = export_at(cases, days[0])
    arrivals = cases["opened"].dt.normalize().value_counts().reindex(days, fill_value=0).to_numpy()
    if method == PMSD:
        return ask(export, days, arrivals)
    if method == PMSD_ON_EVENTS:
        events = export_at(events_of(table), days[0], "start", "end")
        return ask(events, days, arrivals, cases={"end_activities": [END_ACTIVITY]})
    if method == "Persistence":
        return replay_baselines.persistence(export, days)
    if method == "Plain rival":
        return replay_baselines.plain_rival(export, days, arrivals)
    if method == "Monte Carlo":
        return replay_baselines.monte_carlo(export, days)
    return replay_baselines.time_series(export, days, method)


def _what_happened(cases: pd.DataFrame, days: pd.DatetimeIndex, within_hours: float) -> dict[str, object]:
    origin = days[0]
    end = days[-1] + DAY
    was_open = (cases["opened"] < origin) & ~(cases["closed"] < origin)
    new = cases[cases["opened"].between(origin, end, inclusive="left")]
    stays = ((new["closed"] - new["opened"]) / HOUR).fillna(np.inf)
    return {
        "actual": backlog_at(cases, days + DAY),
        "last": was_open.sum(),
        "finished": (cases.loc[was_open, "closed"] < days[:DUE_DAYS][-1] + DAY).mean(),
        "really_done": cases["closed"].between(origin, end, inclusive="left").sum(),
        "met": (stays <= within_hours).mean(),
        "real_median": np.sort(stays)[len(stays) // 2] if len(stays) else np.nan,
    }


def replays(
    values: Mapping[str, folds.Values | None], methods: Sequence[str], workers: Executor | None = None
) -> pd.DataFrame:
    """The rows of `replay` for every origin of some tables. `values` has the constants for each."""
    jobs = [
        (table, origin, method, values[table])
        for table, origin, method in product(values, range(ORIGINS), methods)
        if method != PMSD_ON_EVENTS or table in EVENT_LOGS
    ]
    carry_out = workers.map if workers else map
    return pd.concat(carry_out(replay, *zip(*jobs, strict=True)), ignore_index=True)


def out_of_fold(workers: Executor) -> dict[str, folds.Values]:
    """By table, the constants that the other folds choose. They are printed, with those that all tables choose."""
    tables = table_names()
    chosen_on = folds.chooser(tables, workers)
    values = {}
    rows = []
    for fold in folds.folds_of(tables):
        chosen = chosen_on([table for table in tables if table not in fold])
        values |= dict.fromkeys(fold, chosen)
        rows.append([f"All but {fold[0]} to {fold[-1]}", *chosen.values()])
    of_all = chosen_on(tables)
    rows += [["All", *of_all.values()], ["PMSD's own", *(getattr(constants, name) for name in of_all)]]
    print_table(["Chosen on", *of_all], [list(map(str, row)) for row in rows])
    return values


def _silence_warnings() -> None:
    logging.getLogger("pmsd").setLevel(logging.ERROR)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="by default all")
    parser.add_argument("--methods", nargs="+", choices=[*USUAL_METHODS, PMSD_ON_EVENTS], default=USUAL_METHODS)
    parser.add_argument("--own-constants", action="store_true", help="use PMSD's, which were chosen on all tables")
    parser.add_argument("--save", metavar="FILE", help="write every forecast day as Parquet")
    arguments = parser.parse_args()
    if not (names := table_names()):
        parser.error(f"{CASES} holds no tables; set PMSD_LOGS to the folder of logs beside it")
    if unknown := set(arguments.tables) - set(names):
        parser.error(f"no table {', '.join(sorted(unknown))}; choose from {', '.join(names)}")
    with ProcessPoolExecutor(WORKERS, initializer=_silence_warnings) as workers:
        chosen = {} if arguments.own_constants else out_of_fold(workers)
        days = replays({table: chosen.get(table) for table in arguments.tables or names}, arguments.methods, workers)
    if arguments.save:
        days.to_parquet(arguments.save)
    print_scores(days)


if __name__ == "__main__":
    main()
