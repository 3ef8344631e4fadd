"""Time and memory: python -m benchmarks.speed."""

import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product

import pandas as pd

from benchmarks.processes import RELEASE, command, process, release
from benchmarks.real_logs import FOLDER, print_table, study_of
from pmsd_assets.config.log import LogSettings
from pmsd_assets.config.window import Window
from pmsd_assets.lake.clean_parts import calendar_of, clean_parts
from pmsd_assets.lake.event_parts import read_event_log
from pmsd_assets.lake.parts import Cache
from pmsd_assets.process.pm4py_loader import import_pm4py
from pmsd_assets.sdlog.variable_table import handovers, sd_log

LARGE, XES, DAY = "bpic2017_w.csv.gz", str(FOLDER / "bpic2012.xes.gz"), Window.parse("1d")
ROUNDS = 2
FIRST, NEXT = f"`pmsd run --window 1d` and one `pmsd whatif`, against {RELEASE}", "The next `pmsd whatif`, likewise"
SDLOG = "`pmsd sdlog --window 1d`, against a bare pandas script"
BARE_PANDAS = """
import sys, pandas as pd
events = pd.read_csv(sys.argv[1], parse_dates=["start_time", "end_time"], date_format="ISO8601")
cases = events.groupby("case_id").agg(start=("start_time", "min"), end=("end_time", "max"))
days = pd.DataFrame({time: cases[time].dt.floor("D").value_counts() for time in cases}).sort_index().fillna(0)
days.assign(backlog=(days["start"] - days["end"]).cumsum()).to_csv(sys.stdout)
"""


def best_of(times: int, action: Callable[[], object]) -> float:
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def side_by_side() -> list[list[str]]:
    """Whole processes of this code and of the release, in turns. Each figure is the best of its rounds."""
    log, seconds = str(FOLDER / LARGE), defaultdict[tuple[str, str], list[float]](list)
    with release() as old:
        for _, (side, code) in product(range(ROUNDS), (("ours", None), ("theirs", old))):
            with tempfile.TemporaryDirectory() as folder:
                pmsd = partial(command, folder=folder, code=code)
                first = pmsd("run", log, "--window", "1d")[0] + pmsd("whatif", log, "--scale", "arrival_rate=1.2")[0]
                seconds[FIRST, side].append(first)
                seconds[NEXT, side].append(pmsd("whatif", log, "--scale", "arrival_rate=1.1")[0])
    for _ in range(5):
        seconds[SDLOG, "ours"].append(command("sdlog", log, "--window", "1d")[0])
        seconds[SDLOG, "theirs"].append(process([sys.executable, "-c", BARE_PANDAS, log])[0])
    for file, _ in product((LARGE, "hadoop_jira.csv"), range(5)):
        task = f"`pmsd check` against `pmsd sdlog`, on {file}"
        seconds[task, "ours"].append(command("check", str(FOLDER / file))[0])
        seconds[task, "theirs"].append(command("sdlog", str(FOLDER / file), "--window", "1d")[0])
    usual = command("run", log, "--window", "1d")[0]
    for name, file in (("13 years of days", "../cases/road_fines.csv.gz"), ("400 activities", "bpic2015_2.xes.gz")):
        seconds[f"{name}, against {LARGE}", "ours"].append(command("run", str(FOLDER / file), "--window", "1d")[0])
        seconds[f"{name}, against {LARGE}", "theirs"].append(usual)
    best = {task: (min(seconds[task, "ours"]), min(seconds[task, "theirs"])) for task, _ in seconds}
    return [[task, f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.2f}"] for task, (ours, theirs) in best.items()]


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
    print_table(["Task", "PMSD", "The other", "Ratio"], side_by_side())
    print_table(["Task", "Measured"], [*sd_logs(), *xes()])
