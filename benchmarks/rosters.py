"""Whether knowing who will be at work improves real forecasts: python -m benchmarks.rosters [TABLE ...].

Each event log with people is replayed as in `benchmarks.replay`, given the real arrivals: once with its real roster,
and once without. The roster is read from the log, so it must not give away how much was done. It has only whole people,
by whole weeks, and only those who log so much that an empty week is an absence.
"""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.case_tables import DAY, ORIGINS, export_at, horizons_of
from benchmarks.real_logs import print_table
from benchmarks.replay import END_ACTIVITY, EVENT_LOGS, FRIDAY, WORKERS, ask, events_of
from benchmarks.replay_baselines import backlog_at

# Sepsis names departments, and no people.
TABLES = [table for table in EVENT_LOGS if table != "sepsis"]
FEWEST_TASKS_A_WEEK = 5
FEWEST_WEEKS = 4


def roster_of(events: pd.DataFrame) -> pd.DataFrame:
    """By week, the `people` who logged anything."""
    work = events[events["activity"] != END_ACTIVITY].dropna(subset="resource")
    week = work["start"].dt.to_period("W").dt.start_time.rename("date")
    tasks = work.groupby([week, "resource"], observed=True).size().unstack()
    is_steady = (tasks.mean() >= FEWEST_TASKS_A_WEEK) & (tasks.count() >= FEWEST_WEEKS)
    people = tasks.loc[:, is_steady].count(axis="columns")
    return people.asfreq("7D", fill_value=0).reset_index(name="people")


def errors_at(table: str, origin: int) -> dict[str, object]:
    """The summed errors of the backlog: `with` the roster, `without` it, and of `no_change`."""
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    events = events_of(table)
    cases = events.groupby("case", observed=True).agg(opened=("start", "min"), closed=("end", "max"))
    days = horizons_of(table)[origin]
    arrivals = cases["opened"].dt.normalize().value_counts().reindex(days, fill_value=0).to_numpy()
    export = export_at(events, days[0], "start", "end")
    ending = {"end_activities": [END_ACTIVITY]}
    with TemporaryDirectory() as folder:
        path = Path(folder) / "roster.csv"
        roster_of(events).to_csv(path, index=False)
        forecasts = {
            "with": ask(export, days, arrivals, cases=ending, variables={"roster": str(path)})["given"].to_numpy(),
            "without": ask(export, days, arrivals, cases=ending)["given"].to_numpy(),
            "no_change": backlog_at(cases, days[:1]),
        }
    actual = backlog_at(cases, days + DAY)
    is_weekday = days.day_of_week <= FRIDAY
    return {"table": table} | {name: abs(values - actual)[is_weekday].sum() for name, values in forecasts.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"by default all: {', '.join(TABLES)}")
    arguments = parser.parse_args()
    jobs = product(arguments.tables or TABLES, range(0, ORIGINS, 2))
    with ProcessPoolExecutor(WORKERS) as workers:
        errors = pd.DataFrame(workers.map(errors_at, *zip(*jobs, strict=True))).groupby("table").sum()
    rows = []
    for table, own in errors.iterrows():
        ratios = [f"{own[name] / own['no_change']:.2f}" for name in ("without", "with")]
        rows.append([table, *ratios, f"{1 - own['with'] / own['without']:+.0%}"])
    print_table(["Log", "Without the roster", "With it", "Gain"], rows)


if __name__ == "__main__":
    main()
