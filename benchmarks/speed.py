"""Time and memory: python -m benchmarks.speed [--against COMMIT]."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.processes import command, package_at, process
from benchmarks.real_logs import FOLDER, print_table, study_of
from pmsd_assets.config.log import LogSettings
from pmsd_assets.config.window import Window
from pmsd_assets.lake.clean_parts import calendar_of, clean_parts
from pmsd_assets.lake.event_parts import read_event_log
from pmsd_assets.lake.parts import Cache
from pmsd_assets.process.pm4py_loader import import_pm4py
from pmsd_assets.sdlog.variable_table import handovers, sd_log

LARGE = "bpic2017_w.csv.gz"
EVENTS = str(FOLDER / LARGE)
TICKETS = str(FOLDER / "hadoop_jira.csv")
XES = str(FOLDER / "bpic2012.xes.gz")
DAY = Window.parse("1d")
ROUNDS = 3
BARE_ON_EVENTS = """
import sys, pandas as pd
events = pd.read_csv(sys.argv[1], parse_dates=["start_time", "end_time"], date_format="ISO8601")
cases = events.groupby("case_id").agg(start=("start_time", "min"), end=("end_time", "max"))
days = pd.DataFrame({time: cases[time].dt.floor("D").value_counts() for time in cases}).sort_index().fillna(0)
days.assign(backlog=(days["start"] - days["end"]).cumsum()).to_csv(sys.stdout)
"""
BARE_ON_TICKETS = """
import sys, pandas as pd
tickets = pd.read_csv(sys.argv[1], parse_dates=["Created", "Resolved"], date_format="%d/%b/%y %H:%M")
counts = {time: tickets[time].dt.floor("D").value_counts() for time in ("Created", "Resolved")}
days = pd.DataFrame(counts).sort_index().fillna(0)
days.assign(backlog=(days["Created"] - days["Resolved"]).cumsum()).to_csv(sys.stdout)
"""
# Prints the seconds of its second forecast, by when every library is loaded.
WARM_FORECAST = """
import time, numpy as np, pandas as pd, pmsd_assets as pmsd
for seed in range(2):
    random, today = np.random.default_rng(seed), pd.Timestamp("2025-01-01")
    opened = today - pd.to_timedelta(random.uniform(0, 730, 10_003), unit="D").floor("s")
    closed = opened + pd.to_timedelta(random.lognormal(1.5, 1.2, len(opened)), unit="D").floor("s")
    tickets = pd.DataFrame({"id": range(len(opened)), "opened": opened, "closed": closed.where(closed < today)})
    began = time.perf_counter()
    pmsd.discover(tickets, "1d").scenario()
print(time.perf_counter() - began)
"""
Seconds = dict[str, float]


def best_of(times: int, action: Callable[[], object]) -> float:
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def of_a_user(code: str | None) -> Seconds:
    """Whole processes from an empty lake; with `code`, of the package in that folder."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        ask = partial(command, "whatif", TICKETS, "--scale", folder=folder, code=code)
        seconds["first question"] = ask("demand=+20%")[0]
        seconds["next question"] = ask("demand=+10%")[0]
        variables = os.environ | {"PYTHONPATH": code or str(Path(__file__).parents[1]), "OMP_NUM_THREADS": "1"}
        printed = subprocess.check_output([sys.executable, "-c", WARM_FORECAST], cwd=folder, env=variables)
        seconds["warm forecast"] = float(printed)
    seconds["run on tickets"] = command("run", TICKETS, code=code)[0]
    seconds["run on events"] = command("run", EVENTS, "--window", "1d", code=code)[0]
    return seconds


def of_reading() -> Seconds:
    seconds = {}
    for name, log, bare in (("tickets", TICKETS, BARE_ON_TICKETS), ("events", EVENTS, BARE_ON_EVENTS)):
        seconds[f"bare script on {name}"] = process([sys.executable, "-c", bare, log])[0]
        seconds[f"sdlog on {name}"] = command("sdlog", log, "--window", "1d")[0]
        seconds[f"check on {name}"] = command("check", log)[0]
    return seconds


def side_by_side(commit: str | None, rounds: int) -> list[list[str]]:
    """All tasks take turns, since a machine's speed drifts. Each figure is the best of its rounds."""
    measured = defaultdict[str, list[float]](list)
    with ExitStack() as stack:
        earlier = stack.enter_context(package_at(commit)) if commit else None
        for _ in range(rounds):
            seconds = of_reading() | of_a_user(None)
            if earlier:
                seconds |= {f"{task} at {commit}": value for task, value in of_a_user(earlier).items()}
            for task, value in seconds.items():
                measured[task].append(value)
    best = {task: min(values) for task, values in measured.items()}
    pairs = [(task, "bare script on tickets") for task in ("first question", "next question", "run on tickets")]
    pairs += [(task, "bare script on events") for task in ("run on events", "sdlog on events")]
    pairs += [(f"check on {name}", f"sdlog on {name}") for name in ("tickets", "events")]
    pairs += [("warm forecast", "bare script on tickets")]
    pairs += [(task, f"{task} at {commit}") for task in best if f"{task} at {commit}" in best]
    return [
        [one, f"{best[one]:.2f} s", other, f"{best[other]:.2f} s", f"{best[one] / best[other]:.2f}"]
        for one, other in pairs
    ]


def sd_logs() -> list[list[str]]:
    event_log = read_event_log(study_of(LARGE).log)
    events = event_log.table

    def variables(levels: list[str]) -> None:
        study = study_of(LARGE, variables={"levels": levels})
        calendar = calendar_of(event_log, study, Cache())
        clean = clean_parts(event_log, calendar, study, Cache()).table
        sd_log(clean, calendar, DAY, study)
        if levels:
            handovers(clean, DAY, study)

    def bare_pandas() -> None:
        cases = events.groupby("case").agg(start=("start", "min"), end=("end", "max"))
        pd.concat([cases[time].dt.floor("D").value_counts() for time in ("start", "end")], axis="columns", sort=True)
        events.groupby(events["start"].dt.floor("D"))["resource"].nunique()

    general, bare = best_of(3, lambda: variables([])), best_of(3, bare_pandas)
    levels = best_of(3, lambda: variables(["activity", "resource"]))
    ratio = f"{general / bare:.1f} times three variables in bare pandas"
    return [
        ["General SD-log at 1d from the event log, with the calendar", f"{general:.2f} s; {ratio}"],
        ["All activity and resource variables at 1d, with hand-overs", f"{levels:.2f} s"],
    ]


def xes() -> list[list[str]]:
    pm4py = import_pm4py()
    ours, theirs = (
        best_of(2, lambda: read_event_log(LogSettings(path=XES))),
        best_of(2, lambda: pm4py.read_xes(XES, variant="iterparse")),
    )
    measured = f"{ours:.1f} s; {theirs / ours:.1f} times faster than pm4py's `iterparse` reads it"
    return [["Read and pair `bpic2012.xes.gz`", measured]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="also time that commit's code")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    arguments = parser.parse_args()
    print_table(["Task", "Time", "Against", "Time", "Ratio"], side_by_side(arguments.against, arguments.rounds))
    print_table(["Task", "Measured"], [*sd_logs(), *xes()])
