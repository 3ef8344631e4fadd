"""Discovery on the training logs against the test logs, as the mean of five seeds: python -m benchmarks.des."""

import numpy as np

from benchmarks.real_logs import FOLDER, print_table
from benchmarks.speed import command
from pmsd_assets.config.loading import study_of_log
from pmsd_assets.des import distances
from pmsd_assets.des.discovery import discover_model
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.lake.clean_parts import read_clean_log

LOGS = ("bpic2012_w", "bpic2017_w")


def main() -> None:
    rows = []
    files = {name: [FOLDER / f"{name}_{part}.csv.gz" for part in ("train", "test")] for name in LOGS}
    for name in LOGS:
        train, test = (read_clean_log(study_of_log(file))[0] for file in files[name])
        model, start, cases = (
            discover_model(train, study_of_log(files[name][0])),
            test["start"].min(),
            test["case"].nunique(),
        )
        logs = [Simulation(model, start, seed, cases, None).run().log() for seed in range(5)]
        own = {
            key: np.mean([distances.log_distances(test, log)[key] for log in logs])
            for key in ("cycle_time", "3-gram", "time_of_day")
        }
        itself = distances.log_distances(test, train)
        taken, _ = command("des", str(files[name][0]), "--cases", str(cases), "--start", str(start), "--out", "log.csv")
        cells = [f"{own['cycle_time']:.1f} h", f"{itself['cycle_time']:.1f} h"]
        cells += [f"{own['3-gram']:.3f}", f"{itself['3-gram']:.3f}"]
        cells += [f"{own['time_of_day']:.2f} h", f"{itself['time_of_day']:.2f} h"]
        rows.append([name, *cells, f"{taken:.1f} s"])
    itself = ["The training log"]
    print_table(["Log", "Cycle time", *itself, "3-gram", *itself, "Time of day", *itself, "`pmsd des`"], rows)


if __name__ == "__main__":
    main()
