"""One function per subcommand; each returns the exit status and imports only what it needs."""

import json
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from pmsd_assets.cli.news import fetched
from pmsd_assets.cli.reading_flags import with_chosen_cases, with_reading_flags
from pmsd_assets.cli.terminal import BAD_INPUT, FAILED, OK, printable, with_window
from pmsd_assets.config import environment
from pmsd_assets.config.study import Study
from pmsd_assets.config.study_files import is_study_file, load_target, study_of_log
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, logger
from pmsd_assets.findings.listing import CHECKS_THAT_REPEAT_FINDINGS, series_findings, warn_of
from pmsd_assets.ingest.layout.detection import ReadySdLogError
from pmsd_assets.ingest.reading import read_raw_log
from pmsd_assets.lake.atomic_writes import write_text
from pmsd_assets.lake.clean_parts import read_log
from pmsd_assets.lake.drop_parts import cache_for
from pmsd_assets.lake.export import csv_text, export_table
from pmsd_assets.lake.storage import Lake
from pmsd_assets.lake.studies import stored_study, windows_so_far, workspace_studies
from pmsd_assets.sd.trust import CHECK_OF_NO_ANSWER
from pmsd_assets.sdlog import variable_table as measuring
from pmsd_assets.sdlog.series import as_ready_sd_log
from pmsd_assets.sdlog.window_selection import default_window

if TYPE_CHECKING:
    from pmsd_assets.defs.runs.command import RunResult
    from pmsd_assets.whatif.answers import ScenarioRunner

Result = TypeVar("Result")


def init(options: Namespace) -> int:
    from pmsd_assets.cli.study_template import draft_study

    study = with_chosen_cases(with_reading_flags(study_of_log(options.log), options), options)
    configs = environment.configs_folder()
    folder = configs if configs.is_dir() else Path()
    out = Path(options.out or folder / f"{study.name}.yaml")
    if not is_study_file(out):
        raise InputError(str(out), "is no name for a study file", "End it in .yaml.")
    if out.exists() and not options.force:
        raise InputError(str(out), "exists already", "Choose another --out, or replace it with --force.")
    text, findings = draft_study(fetched(study, options), out.absolute().parent)
    write_text(out, text)
    print(printable("\n".join([*findings, f"Wrote {out}. Next: pmsd run {out}"])))
    return OK


def check(options: Namespace) -> int:
    from pmsd_assets.cli import check as checking

    outcome = _on_target(options, lambda study: checking.checked(study, options.strict))
    print(checking.as_json(outcome) if options.json else printable(checking.as_text(outcome)))
    return int(outcome["exit_status"])


def run(options: Namespace) -> int:
    from pmsd_assets.cli import screen
    from pmsd_assets.cli.gate import json_summary, markdown_summary, strict_faults
    from pmsd_assets.cli.summary import first_answer, summary
    from pmsd_assets.defs.runs.command import run_study

    lake = Lake(environment.lake_folder(options.lake))
    said: list[screen.Part] = []

    def run_on(study: Study) -> "RunResult":
        windows = options.window or study.windows
        study = _with_windows_run(study, options.target, lake, windows)
        on_answer = None if options.json or options.markdown else show_answer
        return run_study(study, lake, windows, options.select, options.force, on_answer)

    def show_answer(runner: "ScenarioRunner") -> None:
        said.extend(first_answer(runner))
        screen.show(said)

    result = _on_target(options, run_on)
    _report_warnings(result, in_full=options.details or options.json or options.strict)
    status = _report_failures(result)
    faults = strict_faults(result) if options.strict else []
    for fault in faults:
        logger.error(f"--strict: {fault}")
    if faults and status == OK:
        status = FAILED
    if options.json:
        print(json_summary(result, lake, status, faults))
    elif options.markdown:
        print(printable(markdown_summary(result)), end="")
    else:
        target = shlex.quote(str(options.target))
        place = f" --lake {shlex.quote(options.lake)}" if options.lake else ""
        next_step = f"pmsd whatif {target}{place} --scale demand=+20%"
        screen.show(summary(result, lake, said, next_step, options.details))
    return status


def demo(options: Namespace) -> int:
    from pmsd_assets.cli.demo import sample_study

    options.target = str(sample_study())
    return run(options)


def _with_windows_run(study: Study, target: str, lake: Lake, windows: Sequence[str]) -> Study:
    """A bare log names no windows, so its study has those that it was ever run with, and none stays missing."""
    if is_study_file(target) or study.log.kind == "sd_log":
        return study
    return study.model_copy(update={"windows": windows_so_far(lake, study.name)}).with_windows(windows)


def status(options: Namespace) -> int:
    from pmsd_assets.cli.status import overall, status_text
    from pmsd_assets.defs.runs.asset_states import study_status

    lake = Lake(environment.lake_folder(options.lake))
    if options.target:
        studies = [stored_study(lake, options.target)]
    else:
        by_name, _ = workspace_studies(environment.configs_folder(), lake, with_saved=True)
        studies = list(by_name.values())
    found = [(study, study_status(study, lake)) for study in studies]
    if options.json:
        content = {study.name: {"state": overall(own), "assets": list(map(vars, own))} for study, own in found}
        print(json.dumps(content, indent=1))
    else:
        print(printable("\n\n".join(status_text(*pair) for pair in found) or f"No study in {lake.root}."))
    return OK


def _report_warnings(result: "RunResult", in_full: bool) -> None:
    """Log the windows without a model, the findings, and the checks that did not pass.

    Unless `in_full`, a check that only warns is left out if it is about another window, or about no answer.
    """
    for error in result.skipped.values():
        logger.warning(str(error))
    findings = result.current.get(("findings", None))
    if findings:
        warn_of(findings.table)
    for window, outcome in result.checks:
        is_said_already = findings and outcome.name in CHECKS_THAT_REPEAT_FINDINGS
        if outcome.passed or is_said_already:
            continue
        if outcome.blocking or in_full:
            report = logger.error if outcome.blocking else logger.warning
            report(f"{with_window(outcome.name, window)}: {outcome.message}")
        elif window in (None, default_window(result.windows)) and outcome.name != CHECK_OF_NO_ANSWER:
            logger.warning(outcome.message)


def _report_failures(result: "RunResult") -> int:
    """Log each failure, and give the exit status."""
    for (step, window), failure in result.failures.items():
        logger.error(f"{with_window(step, window)}: {failure}")
    if result.bad_input:
        return BAD_INPUT
    return FAILED if result.failures else OK


def sdlog(options: Namespace) -> int:
    window = Window.parse(options.window)

    def table_of(study: Study) -> pd.DataFrame:
        if options.handovers and not study.levels:
            raise InputError(options.target, "has no parts to hand over between", "Set variables.levels.")
        if study.log.kind == "simulated":
            from pmsd_assets.defs.runs.direct import compute

            asset = "handovers" if options.handovers else "sd_log"
            return compute(study, options.window, asset)[asset].table
        if study.log.kind == "sd_log":
            table = measuring.given_sd_log(read_raw_log(study.log), window, study)
            warn_of(series_findings(table, study))
            return table
        with cache_for(study.log) as cache:
            read = read_log(study, cache)
            if options.handovers:
                return measuring.handovers(read.clean, window, study)
            return measuring.sd_log(read.clean, read.work_calendar, window, study)

    sys.stdout.write(csv_text(_on_target(options, table_of)))
    return OK


def whatif(options: Namespace) -> int:
    lake = Lake(environment.lake_folder(options.lake))
    if not Path(options.target).exists() and options.target in (path.parent.name for path in lake.saved_studies()):
        study = with_reading_flags(stored_study(lake, options.target), options)
        return _answer(fetched(study, options), lake, options)
    return _on_target(options, lambda study: _answer(study, lake, options))


def _answer(study: Study, lake: Lake, options: Namespace) -> int:
    from pmsd_assets.cli.answering import answer_question

    window = options.window or default_window(study.windows)
    study = _with_windows_run(study, options.target, lake, [window])
    answer_question(study.with_windows([*windows_so_far(lake, study.name), window]), window, lake, options)
    return OK


def simulate(options: Namespace) -> int:
    from pmsd_assets.sd.reading.opening import read_model, simulated

    sys.stdout.write(csv_text(simulated(read_model(Path(options.model)), options.seed)))
    return OK


def des(options: Namespace) -> int:
    from pmsd_assets.cli.des import simulate

    _on_target(options, lambda study: simulate(study, options))
    return OK


def export(options: Namespace) -> int:
    from pmsd_assets.defs.runs.loading import load_asset

    table = load_asset(Lake(environment.lake_folder(options.lake)), options.target, options.asset, options.window)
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

    return serve(Lake(environment.lake_folder(options.lake)), options.port)


def _on_target(options: Namespace, action: Callable[[Study], Result]) -> Result:
    target = options.target
    study = with_reading_flags(load_target(target), options)
    if options.command != "whatif":
        # A question must not change the study, so it chooses its cases later.
        study = with_chosen_cases(study, options)
    try:
        study = fetched(study, options)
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
