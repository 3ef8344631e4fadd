"""One function per subcommand; each returns the exit status and imports only what it needs."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pmsd_assets.cli.main import BAD_INPUT, FAILED, OK, printable
from pmsd_assets.config.loading import is_study_file, load_target, study_of_log
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs import places
from pmsd_assets.errors import InputError, logger
from pmsd_assets.logs.columns import ReadySdLogError
from pmsd_assets.sdlog.direct import as_ready_sd_log, read_clean_log, read_sd_log
from pmsd_assets.sdlog.table import handovers

Result = TypeVar("Result")


def init(options: Namespace) -> int:
    from pmsd_assets.cli.study_template import draft_study
    from pmsd_assets.lake.storage import write_text

    study, configs = study_of_log(options.log), places.configs_folder()
    out = Path(options.out or (configs if configs.is_dir() else Path()) / f"{study.name}.yaml")
    if not is_study_file(out):
        raise InputError(str(out), "is no name for a study file", "End it in .yaml.")
    if out.exists() and not options.force:
        raise InputError(str(out), "exists already", "Choose another --out, or replace it with --force.")
    text, findings = draft_study(study, out.absolute().parent)
    write_text(out, text)
    print(printable("\n".join([*findings, f"Wrote {out}. Next: pmsd run {out}"])))
    return OK


def run(options: Namespace) -> int:
    from pmsd_assets.cli.summary import summary
    from pmsd_assets.defs.runner import run_study
    from pmsd_assets.lake.storage import Lake

    lake = Lake(places.lake_folder(options.lake))
    result = _on_target(
        options.target, lambda study: run_study(study, lake, options.window, options.select, options.force)
    )
    for error in result.skipped.values():
        logger.warning(str(error))
    for window, outcome in result.checks:
        if not outcome.passed:
            report = logger.error if outcome.blocking else logger.warning
            report(f"{outcome.name}{f' [{window}]' if window else ''}: {outcome.message}")
    for (step, window), failure in result.failures.items():
        logger.error(f"{step}{f' [{window}]' if window else ''}: {failure}")
    print(printable(summary(result, lake)))
    return BAD_INPUT if result.bad_input else FAILED if result.failures else OK


def sdlog(options: Namespace) -> int:
    window = Window.parse(options.window)
    if options.handovers:
        study = load_target(options.target)
        if not study.levels:
            raise InputError(options.target, "has no parts to hand over between", "Set variables.levels.")
        table = handovers(read_clean_log(study)[0], window, study)
        # A spreadsheet would run a name that begins like a formula.
        for column in ("source", "target"):
            table[column] = table[column].str.replace(r"^([=+\-@])", r"'\1", regex=True)
    else:
        table = _on_target(options.target, lambda study: read_sd_log(study, window))
    table = table.rename(columns=lambda name: f"'{name}" if name.startswith(tuple("=+-@")) else name)
    table.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")
    return OK


def ui(options: Namespace) -> int:
    from pmsd_assets.lake.storage import Lake

    lake = Lake(places.lake_folder(options.lake))
    lake.require_usable()
    own = {"DAGSTER_HOME": str(places.instance_folder(lake.root)), places.LAKE_VARIABLE: str(lake.root)}
    workspace = Path("workspace.yaml")
    code = ["-w", str(workspace)] if workspace.exists() else ["-m", "pmsd_assets.defs.definitions"]
    logger.info(f"starting the Dagster UI on http://127.0.0.1:{options.port}; stop it with Ctrl-C")
    command = [sys.executable, "-m", "dagster", "dev", *code, "-h", "127.0.0.1", "-p", str(options.port)]
    environment = os.environ | own | {places.SAVED_STUDIES_VARIABLE: "1"}
    os.execve(sys.executable, [*command, "--log-level", "warning"], environment)


def _on_target(target: str, action: Callable[[Study], Result]) -> Result:
    study = load_target(target)
    try:
        return action(study)
    except ReadySdLogError:
        if is_study_file(target):
            raise
        return action(as_ready_sd_log(study))
    except InputError as error:
        # A fault found while a setting is applied names the key; add the file that holds it.
        if is_study_file(target) and error.place.partition(".")[0] in Study.model_fields and "/" not in error.place:
            raise InputError(f"{target}, key {error.place}", error.cause, error.remedy) from None
        raise
