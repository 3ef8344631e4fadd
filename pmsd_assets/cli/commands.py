"""One function per subcommand; each returns the exit status and imports only what it needs."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

from pmsd_assets.cli.reading_flags import with_reading_flags
from pmsd_assets.cli.terminal import BAD_INPUT, FAILED, OK, printable
from pmsd_assets.config import environment
from pmsd_assets.config.loading import is_study_file, load_target, study_of_log
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, logger
from pmsd_assets.findings.table import CHECKS_THAT_REPEAT_FINDINGS, warn_of
from pmsd_assets.ingest.layout.detection import ReadySdLogError
from pmsd_assets.ingest.reading import read_raw_log
from pmsd_assets.lake.clean_parts import read_log
from pmsd_assets.lake.drop_parts import cache_for
from pmsd_assets.lake.export import csv_text, export_table
from pmsd_assets.lake.files import write_text
from pmsd_assets.lake.last_run import unchanged_assets
from pmsd_assets.lake.storage import Lake
from pmsd_assets.lake.studies import stored_study, windows_so_far, workspace_studies
from pmsd_assets.sdlog import table as measuring
from pmsd_assets.sdlog.series import as_ready_sd_log

if TYPE_CHECKING:
    from pmsd_assets.defs.runs.command import RunResult

Result = TypeVar("Result")


def init(options: Namespace) -> int:
    from pmsd_assets.cli.study_template import draft_study

    study = with_reading_flags(study_of_log(options.log), options)
    configs = environment.configs_folder()
    out = Path(options.out or (configs if configs.is_dir() else Path()) / f"{study.name}.yaml")
    if not is_study_file(out):
        raise InputError(str(out), "is no name for a study file", "End it in .yaml.")
    if out.exists() and not options.force:
        raise InputError(str(out), "exists already", "Choose another --out, or replace it with --force.")
    text, findings = draft_study(study, out.absolute().parent)
    write_text(out, text)
    print(printable("\n".join([*findings, f"Wrote {out}. Next: pmsd run {out}"])))
    return OK


def check(options: Namespace) -> int:
    from pmsd_assets.cli import check as checking

    outcome = _on_target(options, lambda study: checking.checked(study, options.strict))
    print(checking.as_json(outcome) if options.json else printable(checking.as_text(outcome)))
    return int(outcome["exit_status"])


def run(options: Namespace) -> int:
    from pmsd_assets.cli.gate import json_summary, strict_faults
    from pmsd_assets.cli.summary import summary
    from pmsd_assets.defs.runs.command import run_study

    lake = Lake(environment.lake_folder(options.lake))

    def run_on(study: Study) -> "RunResult":
        windows = options.window or study.windows
        return run_study(
            _with_windows_run(study, options.target, lake, windows), lake, windows, options.select, options.force
        )

    result = _on_target(options, run_on)
    for error in result.skipped.values():
        logger.warning(str(error))
    if findings := result.current.get(("findings", None)):
        warn_of(findings.table)
    for window, outcome in result.checks:
        if not outcome.passed and not (findings and outcome.name in CHECKS_THAT_REPEAT_FINDINGS):
            report = logger.error if outcome.blocking else logger.warning
            report(f"{outcome.name}{f' [{window}]' if window else ''}: {outcome.message}")
    status = _report_failures(result)
    faults = strict_faults(result) if options.strict else []
    for fault in faults:
        logger.error(f"--strict: {fault}")
    status = status or (FAILED if faults else OK)
    print(json_summary(result, lake, status, faults) if options.json else printable(summary(result, lake)))
    return status


def demo(options: Namespace) -> int:
    from pmsd_assets.cli.demo import sample_study

    options.target = str(sample_study())
    status = run(options)
    if status == OK and not options.json:
        print(f"Try      pmsd whatif {options.target} --scale demand=+20% --goal '75% within 5d' --cost 400")
    return status


def _with_windows_run(study: Study, target: str, lake: Lake, windows: Sequence[str]) -> Study:
    """A bare log names no windows, so its study has those that it was ever run with, and none stays missing."""
    if is_study_file(target) or study.log.kind == "sd_log":
        return study
    return study.model_copy(update={"windows": windows_so_far(lake, study.name)}).with_windows(windows)


def status(options: Namespace) -> int:
    from pmsd_assets.cli.status import overall, status_text
    from pmsd_assets.defs.runs.status import study_status

    lake = Lake(environment.lake_folder(options.lake))
    if options.target:
        studies = [stored_study(lake, options.target)]
    else:
        studies = list(workspace_studies(environment.configs_folder(), lake, with_saved=True)[0].values())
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
            from pmsd_assets.defs.runs.direct import compute

            asset = "handovers" if options.handovers else "sd_log"
            return compute(study, options.window, asset)[asset].table
        if study.log.kind == "sd_log":
            return measuring.given_sd_log(read_raw_log(study.log), window, study)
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
        return _answer(with_reading_flags(stored_study(lake, options.target), options), options)
    return _on_target(options, lambda study: _answer(study, options))


def _answer(study: Study, options: Namespace) -> int:
    from pmsd_assets.cli import whatif as asking
    from pmsd_assets.cli.question import question
    from pmsd_assets.sdlog.window_selection import default_window
    from pmsd_assets.whatif.assets import runner_inputs, scenario_runner, still_valid

    lake = Lake(environment.lake_folder(options.lake))
    window = options.window or default_window(study.windows)
    asked, scenario = question(study, options)
    study = _with_windows_run(study, options.target, lake, [window]).with_windows(windows_so_far(lake, study.name))
    # A question must not change what the report rests on. So another day's forecast stays in memory.
    is_stored = asked.whatif.today == study.whatif.today
    forecast = study.with_forecast() if is_stored else study
    wanted = ["validation_report", *(runner_inputs(study) if is_stored else [])]
    wanted += ["clean_log"] * (options.second_opinion and study.log.kind != "sd_log")
    if study.log.kind != "sd_log":
        wanted.append("findings")
    needs_no_more = still_valid(dict.fromkeys(runner_inputs(study)), study, asked).keys() == set(runner_inputs(study))
    if not (assets := unchanged_assets(lake, forecast, window, wanted) if needs_no_more else None):
        from pmsd_assets.defs.runs.command import run_study

        result = run_study(forecast, lake, [window], wanted, save_as=study)
        if result.failures:
            return _report_failures(result)
        is_new_window = ("validation_report", window) in result.written and ("raw_log", None) not in result.written
        if is_new_window and lake.has(study.name, "report"):
            _report_failures(run_study(study, lake, [window], ["report"]))
        assets = {name: stored for (name, _), stored in result.current.items()}
    if "event_log" in assets:
        logger.info(f"read {assets['event_log'].facts['read']}")
    if "findings" in assets:
        warn_of(assets["findings"].table)
    if needs_no_more:
        runner = scenario_runner(assets, Window.parse(window), asked.with_forecast())
    else:
        from pmsd_assets.defs.runs.direct import runner_of

        runner = runner_of(asked, window, dict(still_valid(assets, study, asked)))
    if options.levers:
        print(printable(asking.lever_list(runner)))
        return OK
    answer = runner.answer(scenario, options.sensitivity)
    if options.second_opinion:
        from pmsd_assets.des.second_opinion import with_second_opinion

        answer = with_second_opinion(
            answer, scenario, runner, assets["clean_log"].table if "clean_log" in assets else None
        )
    folder = Path(options.out) if options.out else lake.root / study.name / "_whatif"
    paths = asking.save(answer, runner, window, folder, options.open_cases)
    for text in answer.notes.loc[answer.notes["kind"] == "warning", "text"]:
        logger.warning(text)
    if options.json:
        findings = assets["findings"].table if "findings" in assets else pd.DataFrame()
        print(asking.as_json(answer, window, paths, findings))
    else:
        print(printable(asking.as_text(answer, runner, window, assets["validation_report"].table, paths)))
    return OK


def simulate(options: Namespace) -> int:
    from pmsd_assets.sd.reading.files import read_model, simulated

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
