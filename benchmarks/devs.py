"""Mining a Fuzzy-DEVS model at horizon 1, and its distances to the log: python -m benchmarks.devs."""

import time

import numpy as np
import pandas as pd

from benchmarks.real_logs import print_table, study_of
from pmsd_assets.defs.runs.direct import compute
from pmsd_assets.des.distances import cycle_time_distance

THREE = [{"name": prefix, "activities": f"{prefix}_*"} for prefix in "AOW"]
STUDIES = {"bpic2012.xes.gz": {"documents": THREE}, "sepsis.xes.gz": {}}
SPLITS, SEEDS = 20, 10


def between_halves(events: pd.DataFrame) -> float:
    """The mean cycle-time distance between two random halves of the cases."""
    names, found = events["case"].drop_duplicates(), []
    for split in range(SPLITS):
        is_first = events["case"].isin(names.sample(frac=0.5, random_state=split))
        found.append(cycle_time_distance(events[is_first], events[~is_first]))
    return float(np.mean(found))


def main() -> None:
    rows = []
    for file, devs in STUDIES.items():
        study, began = study_of(file, devs=devs), time.perf_counter()
        known = compute(study, "1d", "devs_model")
        seconds, events = time.perf_counter() - began, known["devs_events"].table
        table = compute(study, "1d", "devs_validation", known=known)["devs_validation"].table
        plain, remembering = (table[table["model"] == name].iloc[-1] for name in ("as mined", "predictive H"))
        seeded = (study_of(file, devs=devs | {"seed": seed}) for seed in range(SEEDS))
        logs = (compute(own, "1d", "devs_log", known=known)["devs_log"].table for own in seeded)
        own, halves = np.mean([cycle_time_distance(events, log) for log in logs]), between_halves(events)
        rows.append(
            [
                study.name,
                f"{seconds:.1f} s",
                f"{plain['followed_by']:.1%}, {plain['taken_by']:.1%}",
                f"{plain['3-gram']:.2f}, {remembering['3-gram']:.2f}",
                f"{own:.1f} h ({halves:.1f} h): {own / halves:.2f}",
                f"{plain['held_out_3-gram']:.2f} ({plain['training_3-gram']:.2f})",
                f"{plain['held_out_cycle_time']:.0f} h ({plain['training_cycle_time']:.0f} h)",
            ]
        )
    header = ["Log", "Read and mine", "Follow the mainstream, and exactly", "3-gram, and with memory H"]
    held_out = ["Held out: 3-gram (training log)", "Held out: cycle time (training log)"]
    print_table([*header, "Cycle time (random halves)", *held_out], rows)


if __name__ == "__main__":
    main()
