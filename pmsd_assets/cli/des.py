"""`pmsd des`: a simulated event log, with no lake and no Dagster."""

import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd

from pmsd_assets.cli.terminal import aligned, printable
from pmsd_assets.config.study import Study
from pmsd_assets.config.study_files import with_settings
from pmsd_assets.des import runs
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest.drop_files import find_drops
from pmsd_assets.ingest.writing import iso_times, xes_text
from pmsd_assets.lake.atomic_writes import write_text
from pmsd_assets.lake.clean_parts import read_clean_log, read_test_log
from pmsd_assets.lake.export import csv_text
from pmsd_assets.whatif.spans import number


def simulate(study: Study, options: Namespace) -> None:
    out = Path(options.out) if options.out else None
    if out and out.suffix.lower() not in (".csv", ".xes"):
        raise InputError(str(out), "is neither CSV nor XES", "End its name in .csv or .xes.")
    given = {key: getattr(options, key) for key in ("cases", "horizon", "start", "seed", "from_open_cases")}
    given |= {"test_log": options.compare and {"path": options.compare}}
    own = study.des.model_dump(exclude_defaults=True) if study.des else {}
    own |= {"cases": None} if options.horizon else {}
    study = with_settings(study, "the command line", des=own | {key: value for key, value in given.items() if value})
    clean = None
    if study.log.kind == "events":
        if (
            out
            and out.exists()
            and any(
                path.resolve() == out.resolve()
                for path in find_drops(study.log.path, quiet=True).values()
                if isinstance(path, Path)
            )
        ):
            raise InputError(str(out), "is a file of the log itself", "Choose another --out.")
        clean = read_clean_log(study)[0]
    model = runs.study_model(clean, study)
    for note in model.notes:
        logger.warning(note)
    if out or not options.compare:
        _write(runs.simulated_log(model, clean, study)[runs.LOG_COLUMNS], out)
    if options.compare:
        table = runs.validation(clean, read_test_log(study), study)
        rows = [[row[0], row[1], *map(number, row[2:])] for row in table.itertuples(index=False)]
        print(printable("\n".join(aligned([list(table), *rows]))))


def _write(log: pd.DataFrame, out: Path | None) -> None:
    if out and out.suffix.lower() == ".xes":
        text = xes_text(log)
    else:
        text = csv_text(log.assign(**{time: iso_times(log[time]) for time in ("start", "end")}).astype("str"))
    if out:
        write_text(out, text)
        logger.info(f"wrote {len(log):,} events of {log['case'].nunique():,} cases to {out}")
    else:
        sys.stdout.write(text)
