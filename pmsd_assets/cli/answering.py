"""`pmsd whatif`: from the flags to the assets, and from those to the answer."""

from argparse import Namespace
from pathlib import Path

from pmsd_assets.cli import whatif as output
from pmsd_assets.cli.question import question
from pmsd_assets.cli.terminal import printable
from pmsd_assets.config.study import Study
from pmsd_assets.config.window import Window
from pmsd_assets.errors import logger
from pmsd_assets.findings.listing import warn_of
from pmsd_assets.lake.last_run import Asset, unchanged_assets
from pmsd_assets.lake.storage import Lake
from pmsd_assets.whatif.assets import runner_inputs, scenario_runner


def answer_question(study: Study, window: str, lake: Lake, options: Namespace) -> None:
    """Print the answer, and save its files."""
    asked, scenario = question(study, options)
    assets = _assets(study, asked, window, lake, options.second_opinion)
    if "event_log" in assets:
        logger.info(f"read {assets['event_log'].facts['read']}")
    findings = assets["findings"].table
    warn_of(findings)
    runner = scenario_runner(assets, Window.parse(window), asked.with_forecast())
    if options.levers:
        print(printable(output.lever_list(runner)))
        return

    answer = runner.answer(scenario, options.sensitivity)
    if options.second_opinion:
        from pmsd_assets.des.second_opinion import with_second_opinion

        clean_log = assets["clean_log"].table if "clean_log" in assets else None
        answer = with_second_opinion(answer, scenario, runner, clean_log)
    folder = Path(options.out) if options.out else lake.root / study.name / "_whatif"
    paths = output.save(answer, runner, window, folder, options.open_cases)
    for text in answer.notes.loc[answer.notes["kind"] == "warning", "text"]:
        logger.warning(text)
    if options.json:
        print(output.as_json(answer, window, paths, findings))
    else:
        print(printable(output.as_text(answer, runner, window, assets["verdicts"].table, paths)))


def _assets(study: Study, asked: Study, window: str, lake: Lake, with_clean_log: bool) -> dict[str, Asset]:
    wanted = ["verdicts", "findings", *runner_inputs(study)]
    if study.log.kind != "sd_log":
        wanted.append("event_log")
        if with_clean_log:
            wanted.append("clean_log")
    fitted_for = _fitted_for(study, asked)
    if assets := unchanged_assets(lake, fitted_for, window, wanted):
        return assets
    from pmsd_assets.defs.runs.for_questions import assets_for_a_question

    return assets_for_a_question(study, fitted_for, lake, window, wanted)


def _fitted_for(study: Study, asked: Study) -> Study:
    """The study with those of the question's settings that go into the fit. The others only shape the runs."""
    whatif = study.whatif.model_copy(update={"today": asked.whatif.today, "capacity": asked.whatif.capacity})
    questions = study.questions.model_copy(update={"by": asked.questions.by})
    return study.model_copy(
        update={"whatif": whatif, "questions": questions, "variables": asked.variables}
    ).with_forecast()
