"""`pmsd whatif`: from the flags to the assets, and from those to the answer."""

from argparse import Namespace
from operator import attrgetter
from pathlib import Path

from pmsd_assets import progress
from pmsd_assets.cli import screen
from pmsd_assets.cli import whatif as output
from pmsd_assets.cli.question import question, questions_to_answer
from pmsd_assets.cli.reply import Reply
from pmsd_assets.cli.terminal import printable
from pmsd_assets.config.scenario import Scenario
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import InputError, logger
from pmsd_assets.findings.listing import warn_of
from pmsd_assets.lake.forecast_history import HISTORY, history_and_changes
from pmsd_assets.lake.growing_tables import read_history
from pmsd_assets.lake.last_run import Asset, unchanged_assets
from pmsd_assets.lake.storage import Lake
from pmsd_assets.sources.fetching import age_sentence
from pmsd_assets.whatif.assets import runner_inputs, scenario_runner

# By key of the study file, the flag that sets it.
_FLAGS = {
    "projection.attributes": "--only",
    "projection.without": "--except",
    "questions.cases_with": "--cases",
    "questions.cases": "--cases",
    "questions.due_column": "--due-column",
    "questions.due": "--due",
    "questions.clock.starts": "--clock-starts",
    "questions.clock.pauses": "--clock-pauses",
}


def answer_question(study: Study, window: str, lake: Lake, options: Namespace) -> None:
    """Print the answer, and save its files."""
    asked, scenario = question(study, options)
    try:
        _answer(study, asked, scenario, window, lake, options)
    except InputError as error:
        raise _in_terms_of_flags(error, study, asked) from None


def _in_terms_of_flags(error: InputError, study: Study, asked: Study) -> InputError:
    """A fault in a setting names its key. If a flag set that, the flag is named instead."""
    place = error.place
    cause = error.cause
    for key, flag in _FLAGS.items():
        if attrgetter(key)(study) != attrgetter(key)(asked):
            place = flag if f"{place}.".startswith(f"{key}.") else place
            cause = cause.replace(f"which {key} names", f"which {flag} names")
    return error if (place, cause) == (error.place, error.cause) else InputError(place, cause, error.remedy)


def _answer(study: Study, asked: Study, scenario: Scenario | None, window: str, lake: Lake, options: Namespace) -> None:
    assets = _assets(study, asked, window, lake, options)
    findings = assets["findings"].table
    warn_of(findings, in_brief=not (options.details or options.json))
    runner = scenario_runner(assets, Window.parse(window), asked.with_forecast())
    if options.levers:
        print(printable(output.lever_list(runner)))
        return

    answer = runner.answer(scenario, options.sensitivity)
    if options.second_opinion:
        from pmsd_assets.des.second_opinion import with_second_opinion

        clean_log = assets["clean_log"].table if "clean_log" in assets else None
        answer = with_second_opinion(answer, scenario, runner, clean_log)
    questions = asked.questions if options.json else questions_to_answer(study, asked, options)
    changes = None
    if questions.since:
        stored = read_history(lake, study.name, HISTORY, window).table
        _, changes = history_and_changes(stored, runner, questions.since)
    lists_open_cases = options.open_cases or bool(options.due_column)
    folder = Path(options.out) if options.out else lake.root / study.name / "_whatif"
    paths = output.save(answer, runner, window, folder, lists_open_cases)
    early_start = assets["forecast_table"].facts["early_start"]
    fetched = age_sentence(study, lake)
    reply = Reply(answer, runner, scenario, questions, lists_open_cases, changes, early_start, fetched)

    progress.clear()
    if options.json:
        if fetched:
            logger.info(fetched)
        for text in answer.notes.loc[answer.notes["kind"] == "warning", "text"]:
            logger.warning(text)
        print(output.as_json(reply, window, paths, findings))
        return
    if options.details:
        parts = output.in_detail(reply, assets["verdicts"].table, paths)
    elif options.markdown:
        parts = [part for part in reply.parts({}) if part.label != "Next"]
    else:
        parts = reply.in_short(output.main_files(paths))
    if options.markdown:
        print(screen.as_markdown(parts))
    else:
        screen.show(parts)


def _assets(study: Study, asked: Study, window: str, lake: Lake, options: Namespace) -> dict[str, Asset]:
    """It says how the log was read, unless an earlier command has said so already."""
    wanted = ["verdicts", "findings", *runner_inputs(study)]
    if study.log.kind != "sd_log":
        wanted.append("event_log")
        if options.second_opinion:
            wanted.append("clean_log")
    fitted_for = study.fitted_for(asked)
    is_known = unchanged_assets(lake, study.with_forecast(), window, ["findings"])
    assets = unchanged_assets(lake, fitted_for, window, wanted)
    if not assets:
        from pmsd_assets.defs.runs.for_questions import assets_for_a_question

        assets = assets_for_a_question(study, fitted_for, lake, window, wanted)
    if "event_log" in assets and (options.details or options.json or not is_known):
        logger.info(f"read {assets['event_log'].facts['read']}")
    return assets
