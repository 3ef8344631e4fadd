"""Free-run error at 1d on the holdouts of the public logs: python -m benchmarks.accuracy."""

from benchmarks.real_logs import HOLDOUTS, print_table, study_of
from pmsd_assets.defs.in_memory import compute

TARGETS = {
    "cases_in_process": {"bpic2017_w": 8, "bpic2012_w": 7.5, "sepsis": 11, "production": 20, "receipt": 98},
    "finish_rate": {"bpic2017_w": 18, "bpic2012_w": 16},
}
COLUMNS = {
    "wape": "PMSD",
    "persistence_wape": "Persistence",
    "seasonal_naive_wape": "Seasonal naive",
    "algorithm_1_wape": "Algorithm 1",
    "band_coverage": "90% band covers",
}


def main() -> None:
    studies = [study_of(file) for file in HOLDOUTS]
    reports = {s.name: compute(s, "1d", "validation_report")["validation_report"].table for s in studies}
    for variable, targets in TARGETS.items():
        rows = []
        for name, report in reports.items():
            row = report.set_index("variable").loc[variable]
            target = targets.get(name)
            goal = f"{target}%, {'met' if 100 * row['wape'] <= target else 'missed'}" if target else ""
            rows.append([name, goal, *(f"{row[column]:.1%}" for column in COLUMNS), row["verdict"]])
        print_table([f"`{variable}`", "Target", *COLUMNS.values(), "Verdict"], rows)


if __name__ == "__main__":
    main()
