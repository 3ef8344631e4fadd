"""Free-run error at 1d on the holdouts of the public logs: python -m benchmarks.accuracy."""

from benchmarks.real_logs import HOLDOUTS, print_table, study_of
from pmsd_assets.defs.runs.direct import compute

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
    for variable in ("cases_in_process", "finish_rate"):
        rows = []
        for name, report in reports.items():
            row = report.set_index("variable").loc[variable]
            rows.append([name, *(f"{row[column]:.1%}" for column in COLUMNS), row["verdict"]])
        print_table([f"`{variable}`", *COLUMNS.values(), "Verdict"], rows)


if __name__ == "__main__":
    main()
