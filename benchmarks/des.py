"""The discrete-event model against later cases, and beside the other model: python -m benchmarks.des [logs] [desks]."""

import logging
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import pmsd_assets as pmsd
from benchmarks.desks import DESKS
from benchmarks.real_logs import FOLDER, print_table
from benchmarks.speed import command
from benchmarks.whatif import CHANGES, LEAST_EFFECT, trial_of
from pmsd_assets.config.study_files import study_of_log
from pmsd_assets.des import runs
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.lake.clean_parts import read_clean_log

PUBLISHED = ("bpic2012_w", "bpic2017_w")
WHOLE = ("gov_agency.csv.gz", "sepsis.xes.gz", "production.xes.gz", "receipt.csv")
# The shares of a whole log's cases, by their arrival, that are learnt from.
TRAINING_SHARES = (0.5, 0.8)


def splits() -> Iterator[tuple[str, str, pd.DataFrame, pd.DataFrame]]:
    """A name, the file, and the clean training and test cases."""
    for name in PUBLISHED:
        files = [f"{name}_{part}.csv.gz" for part in ("train", "test")]
        train, test = (read_clean_log(study_of_log(FOLDER / file))[0] for file in files)
        yield name, files[0], train, test
    for file in WHOLE:
        clean = read_clean_log(study_of_log(FOLDER / file))[0]
        arrivals = clean.groupby("case")["start"].min()
        for share in TRAINING_SHARES:
            is_early = clean["case"].map(arrivals) < arrivals.quantile(share)
            yield f"{file.partition('.')[0]}, first {share:.0%}", file, clean[is_early], clean[~is_early]


def means(log: pd.DataFrame) -> np.ndarray:
    """Of the tasks' durations and the cases' times in process, in seconds."""
    cases = log.groupby("case").agg(start=("start", "min"), end=("end", "max"))
    return np.array([(own["end"] - own["start"]).mean().total_seconds() for own in (log, cases)])


def logs() -> None:
    rows = []
    for name, file, train, test in splits():
        study, cases = study_of_log(FOLDER / file), test["case"].nunique()
        table, cells = runs.validation(train, test, study).set_index("measure"), []
        for measure, form in (("cycle_time", "{:,.1f} h"), ("3-gram", "{:.3f}")):
            own, even, latest = table.loc[measure, ["distance", "training_log", "latest_cases"]]
            cells += [form.format(own), f"{own / even:.2f}", f"{own / latest:.2f}"]
        log = Simulation(runs.study_model(train, study), train["start"].min(), 0, 5000, None).run().log()
        cells += [f"{own / real - 1:+.0%}" if real else "" for own, real in zip(means(log), means(train), strict=True)]
        people = table.loc["unique_resources"]
        cells.append(f"{people['simulated_mean']:.1f} ({people['real_mean']:.1f})")
        flags = "--cases", str(cases), "--start", str(test["start"].min()), "--out", "log.csv"
        rows.append([name, *cells, f"{command('des', str(FOLDER / file), *flags)[0]:.1f} s"])
    ratios = ["Over the training log's", "Over its latest cases'"]
    others = ["Mean duration", "Mean time in process", "People a day (real)", "`pmsd des`"]
    print_table(["Log", "Cycle time", *ratios, "3-gram", *ratios, *others], rows)


def desks() -> None:
    scenarios = [
        {"name": name, "changes": [{"variable": variable, "scale": factor} for variable, factor in factors.items()]}
        for name, factors in CHANGES.items()
    ]
    tables = []
    for desk in DESKS:
        trial = trial_of(desk)
        model = pmsd.discover(trial.log, "1d", **trial.sections, des={}, scenarios=scenarios)
        tables.append(model["second_opinion"].join(trial.truths, on="scenario").assign(desk=desk))
    every, rows = pd.concat(tables), []
    for desk, table in [*every.groupby("desk", sort=False), ("all", every)]:
        effects = table.query("kind == 'effect' and measure == 'backlog'")
        divisor = np.maximum(effects["true"].abs(), LEAST_EFFECT * effects["true_baseline"])
        errors = [f"{((effects[side] - effects['true']).abs() / divisor).median():.0%}" for side in ("sd", "des")]
        rows.append([desk, f"{table['agrees'].sum()} of {len(table)}", *errors])
    print_table(["Desk", "Answers that agree", "Median error, system dynamics", "Discrete events"], rows)


if __name__ == "__main__":
    logging.getLogger("pmsd").setLevel(logging.ERROR)
    for part in sys.argv[1:] or ("logs", "desks"):
        {"logs": logs, "desks": desks}[part]()
