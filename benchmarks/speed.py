"""Time and memory: python -m benchmarks.speed."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import pandas as pd

from benchmarks.real_logs import FOLDER, print_table, study_of
from pmsd_assets.config.log import LogSettings
from pmsd_assets.config.window import Window
from pmsd_assets.lake.clean_parts import calendar_of, clean_parts
from pmsd_assets.lake.event_parts import read_event_log
from pmsd_assets.lake.parts import Cache
from pmsd_assets.process.pm4py_loader import import_pm4py
from pmsd_assets.sdlog.table import handovers, sd_log

LARGE, XES, DAY = "bpic2017_w.csv.gz", str(FOLDER / "bpic2012.xes.gz"), Window.parse("1d")


def best_of(times: int, action: Callable[[], object]) -> float:
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def command(*arguments: str, folder: str | None = None) -> tuple[float, float]:
    """Seconds and peak gigabytes of one pmsd command, by default in an empty folder."""
    with tempfile.TemporaryDirectory() as empty:
        began = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen([sys.executable, "-m", "pmsd_assets", *arguments], cwd=folder or empty, **quiet)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"pmsd {' '.join(arguments)} failed")
        return time.perf_counter() - began, usage.ru_maxrss / 1e6


def commands() -> list[list[str]]:
    log = str(FOLDER / LARGE)
    runs = {
        "pmsd --help": ["--help"],
        "pmsd sdlog --window 1d": ["sdlog", log, "--window", "1d"],
        "pmsd run (8h, 1d and 1w)": ["run", log],
        "pmsd run --window 1h": ["run", log, "--window", "1h"],
    }
    rows = [[f"`{name}`", "{:.1f} s, {:.2f} GB".format(*command(*words))] for name, words in runs.items()]
    with tempfile.TemporaryDirectory() as folder:
        cold, again = (command("run", log, "--window", "1d", folder=folder) for _ in range(2))
    rows.append(["`pmsd run --window 1d`", "{:.1f} s, {:.2f} GB".format(*cold)])
    return [*rows, ["The same again, with nothing to do", f"{again[0]:.1f} s: {again[0] / cold[0]:.0%} of that"]]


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
    # Commands go first: a child's peak memory starts at its parent's.
    print_table(["Task", "Measured"], [*commands(), *sd_logs(), *xes()])
