"""Mining a Fuzzy-DEVS model at horizon 1, and its distances to the log: python -m benchmarks.devs."""

import time

from benchmarks.real_logs import print_table, study_of
from pmsd_assets.defs.runs.in_memory import compute

THREE = [{"name": prefix, "activities": f"{prefix}_*"} for prefix in "AOW"]
STUDIES = {"bpic2012.xes.gz": {"documents": THREE}, "sepsis.xes.gz": {}}


def main() -> None:
    rows = []
    for file, devs in STUDIES.items():
        for centre in ("midpoint", "mean"):
            study = study_of(file, devs=devs | {"time_controller": {"centre": centre}})
            began = time.perf_counter()
            known = compute(study, "1d", "devs_model")
            seconds = time.perf_counter() - began
            table = compute(study, "1d", "devs_validation", known=known)["devs_validation"].table
            plain, remembering = (table[table["model"] == name].iloc[-1] for name in ("as mined", "predictive H"))
            cells = [f"{seconds:.1f} s", f"{plain['states']}, {plain['transitions']}", f"{plain['followed_by']:.1%}"]
            rows.append(
                [
                    study.name,
                    f"`{centre}`",
                    *cells,
                    f"{plain['3-gram']:.2f}",
                    f"{remembering['3-gram']:.2f}",
                    f"{plain['cycle_time']:.0f} h",
                ]
            )
    header = ["Log", "Centre", "Read and mine", "States, transitions", "Follow the mainstream"]
    print_table([*header, "3-gram", "With memory H", "Cycle time"], rows)


if __name__ == "__main__":
    main()
