"""The public logs that the benchmarks use, and their holdouts."""

import os
from pathlib import Path

from pmsd_assets.config.study import Study

FOLDER = Path(os.environ.get("PMSD_LOGS") or Path(__file__).parents[2] / "shared" / "logs")
HOLDOUTS = {
    "bpic2017_w.csv.gz": ("2016-09-11", "2016-12-29"),
    "bpic2012_w.csv.gz": ("2012-01-15", "2012-03-01"),
    "bpic2012.xes.gz": ("2012-01-15", "2012-03-01"),
    "sepsis.xes.gz": ("2014-09-29", "2015-02-16"),
    "production.xes.gz": ("2012-03-04", "2012-03-31"),
    "receipt.csv": ("2011-08-29", "2012-01-18"),
}


def study_of(file: str, **settings: object) -> Study:
    """Every default, and the published holdout."""
    holdout = dict(zip(("holdout_from", "holdout_to"), HOLDOUTS[file], strict=True))
    content = {"name": file.partition(".")[0], "log": {"path": str(FOLDER / file)}, "validation": holdout}
    return Study.model_validate(content | settings)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()
