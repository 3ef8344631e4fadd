"""One function per subcommand; each returns the exit status and imports only what it needs."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from pmsd_assets.cli.main import BAD_INPUT, FAILED, OK, printable
from pmsd_assets.config.loading import is_study_file, load_target, study_of_log
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.defs import places
from pmsd_assets.errors import InputError, logger
from pmsd_assets.ingest.columns import ReadySdLogError
from pmsd_assets.lake.export import csv_text, export_table
from pmsd_assets.lake.files import write_text
from pmsd_assets.lake.storage import Lake
from pmsd_assets.sdlog.direct import as_ready_sd_log, read_clean_log, read_sd_log
from pmsd_assets.sdlog.table import handovers

if TYPE_CHECKING:
    from pmsd_assets.defs.runner import RunResult

Result = TypeVar("Result")


def init(options: Namespace) -> int:
    from pmsd_assets.cli.study_template import draft_study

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
    from pmsd_assets.cli.gate import json_summary, strict_faults
    from pmsd_assets.cli.summary import summary
    from pmsd_assets.defs.runner import run_study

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
    status = _report_failures(result)
    faults = strict_faults(result) if options.strict else []
    for fault in faults:
        logger.error(f"--strict: {fault}")
    status = status or (FAILED if faults else OK)
    print(json_summary(result, lake, status, faults) if options.json else printable(summary(result, lake)))
    return status


def status(options: Namespace) -> int:
    from pmsd_assets.cli.status import overall, status_text
    from pmsd_assets.defs.loading import stored_study, workspace_studies
    from pmsd_assets.defs.status import study_status

    lake = Lake(places.lake_folder(options.lake))
    if options.target:
        studies = [stored_study(lake, options.target)]
    else:
        studies = list(workspace_studies(places.configs_folder(), lake, with_saved=True)[0].values())
    found = [(study, study_status(study, lake)) for study in studies]
    if options.json:
        content = {study.name: {"state": overall(own), "assets": list(map(vars, own))} for study, own in found}
        print(json.dumps(content, indent=1))
    else:
        print(printable("\n\n".join(status_text(*pair) for pair in found) or f"No study in {lake.root}."))
    return OK


def _report_failures(result: "RunResult") -> int:
    for (step, window), failure in result.failures.items():
        logger.error(f"{step}{f' [{window}]' if window else ''}: {failure}")
    return BAD_INPUT if result.bad_input else FAILED if result.failures else OK


def sdlog(options: Namespace) -> int:
    window = Window.parse(options.window)

    def table_of(study: Study) -> pd.DataFrame:
        if options.handovers and not study.levels:
            raise InputError(options.target, "has no parts to hand over between", "Set variables.levels.")
        if study.log.kind == "simulated":
            from pmsd_assets.defs.in_memory import compute

            asset = "handovers" if options.handovers else "sd_log"
            return compute(study, options.window, asset)[asset].table
        return handovers(read_clean_log(study)[0], window, study) if options.handovers else read_sd_log(study, window)

    sys.stdout.write(csv_text(_on_target(options.target, table_of)))
    return OK


def whatif(options: Namespace) -> int:
    return _on_target(options.target, lambda study: _answer(study, options))


def _answer(study: Study, options: Namespace) -> int:
    from pmsd_assets.cli import whatif as asking
    from pmsd_assets.defs.runner import run_study
    from pmsd_assets.defs.stages import whatif as stage

    lake = Lake(places.lake_folder(options.lake))
    window = options.window or ("1d" if "1d" in study.windows else study.windows[0])
    asked, scenario = asking.question(study, options)
    stored = stage.asking(
        study.model_copy(update={"whatif": study.whatif.model_copy(update={"today": asked.whatif.today})})
    )
    result = run_study(stored, lake, [window], ["validation_report", "forecast_equations", "capacity"])
    if result.failures:
        return _report_failures(result)
    assets = {name: found for (name, _), found in result.current.items()}
    runner = stage.runner(assets, Window.parse(window), asked)
    if options.levers:
        print(printable(asking.lever_list(runner)))
        return OK
    answer = runner.answer(scenario, options.sensitivity)
    paths = asking.save(
        answer, runner, window, Path(options.out) if options.out else lake.root / study.name / "_whatif"
    )
    for text in answer.notes.loc[answer.notes["kind"] == "warning", "text"]:
        logger.warning(text)
    if options.json:
        print(asking.as_json(answer, window, paths))
    else:
        print(printable(asking.as_text(answer, runner, window, assets["validation_report"].table, paths)))
    return OK


def des(options: Namespace) -> int:
    from pmsd_assets.cli.des import simulate

    _on_target(options.target, lambda study: simulate(study, options))
    return OK


def export(options: Namespace) -> int:
    from pmsd_assets.defs.loading import load_asset

    table = load_asset(Lake(places.lake_folder(options.lake)), options.target, options.asset, options.window)
    if options.out:
        export_table(table, Path(options.out))
        print(printable(f"Wrote {len(table):,} rows to {options.out}"))
    else:
        sys.stdout.write(csv_text(table))
    return OK


def schema(_: Namespace) -> int:
    from pmsd_assets.config.schema import schema_text

    sys.stdout.write(schema_text())
    return OK


def ui(options: Namespace) -> int:
    from pmsd_assets.cli.ui import serve

    return serve(Lake(places.lake_folder(options.lake)), options.port)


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
