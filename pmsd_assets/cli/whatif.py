"""What `pmsd whatif` prints and saves."""

import json
from functools import partial
from pathlib import Path

import pandas as pd

from pmsd_assets.cli.terminal import aligned, short_path
from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.findings.listing import records
from pmsd_assets.lake.atomic_writes import replacing, write_text
from pmsd_assets.lake.export import csv_text
from pmsd_assets.report import plots, sentences, text_tables, wording
from pmsd_assets.report.opinions import opinion_rows, opinion_sentence
from pmsd_assets.report.pictures import picture
from pmsd_assets.sdlog.catalogue import STOCK, part_of
from pmsd_assets.whatif.answers import BASIS, Answer, ScenarioRunner
from pmsd_assets.whatif.changes import has_path
from pmsd_assets.whatif.levers.activities import LOGGED
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.questions.sensitivity import with_main_levers
from pmsd_assets.whatif.stacking import file_stems
from pmsd_assets.whatif.verdicts import flagged
from pmsd_assets.workers import in_the_helper

_OPEN_CASES = "_open_cases.csv"
_LISTED_CASES = 20
_JSON_TABLES = "summary", "notes", "parameters", "sensitivity", "service_levels", "dates", "plans"


def save(answer: Answer, runner: ScenarioRunner, window: str, folder: Path, with_cases: bool) -> dict[str, Path]:
    """Write an answer's picture, series and model, and give their paths by suffix.

    Args:
        answer: The scenario's results.
        runner: Gives the baseline, which is saved beside them.
        window: The length of a step, such as `1d`.
        folder: Where the files go.
        with_cases: Whether to write the open cases too.
    """
    stem = file_stems([answer.name])[answer.name]
    series = answer.series
    if answer.name != BASELINE:
        series = pd.concat([runner.usual_series, series], ignore_index=True)
    charts = plots.scenario_charts(series, answer.name, runner.baseline.table, window)
    drawn = in_the_helper(partial(picture, charts))
    texts = {".csv": csv_text(series)} | answer.model_files()
    if with_cases:
        texts[_OPEN_CASES] = csv_text(answer.open_cases)
    paths = {suffix: folder / f"{stem}{suffix}" for suffix in (".png", *texts)}
    for suffix, text in texts.items():
        write_text(paths[suffix], text)
    with replacing(paths[".png"]) as draft:
        draft.write_bytes(drawn())
    return paths


def as_text(answer: Answer, runner: ScenarioRunner, window: str, report: pd.DataFrame, paths: dict[str, Path]) -> str:
    baseline = runner.baseline
    stock = report.set_index("variable").loc[STOCK]
    future = baseline.future
    settings = baseline.study.whatif
    is_working = baseline.is_working
    steps = wording.counted(len(future), "step")
    is_solution = ~answer.notes["kind"].isin(["warning", BASIS])
    opening = [
        f"Scenario {answer.name}",
        f"Period   {future.starts[0]:%Y-%m-%d} to {future.starts[-1]:%Y-%m-%d}: {steps} of {window}",
        *(f"Goal     {text}" for text in answer.notes.loc[is_solution, "text"]),
        f"Backlog  {sentences.forecast_sentence(answer.series, baseline)}",
        *(f"When     {text}" for text in sentences.date_sentences(answer.dates)),
    ]
    if len(answer.open_cases):
        opening.append(f"Open     {sentences.open_cases_sentence(answer.open_cases, stock['verdict'])}")
    case_rows = []
    if _OPEN_CASES in paths and len(answer.open_cases):
        case_rows = text_tables.open_case_rows(answer.open_cases, _LISTED_CASES)
    title_of_means = f"Means over the period; a range holds {settings.band:.0%} of {settings.runs} runs"
    sections = {
        "The cheapest plans": text_tables.plan_rows(answer.plans),
        title_of_means: wording.summary_table(answer.summary, is_working),
        opinion_sentence(answer.second_opinion): opinion_rows(answer.second_opinion, answer.summary),
        "The cases that arrive in the period": text_tables.service_rows(answer.service_levels, is_working),
        "By segment": text_tables.segment_rows(answer.service_levels, answer.dates, is_working),
        "The open cases that are least likely to finish": case_rows,
    }
    blocks = [opening, *([title, *aligned(rows)] for title, rows in sections.items() if rows)]
    if len(answer.sensitivity):
        blocks.append(_ranking(answer.sensitivity))
    closing = [f"Verdict  {stock['verdict']} for the backlog. {sentences.track_record(baseline.fitted.replays)}"]
    closing += [f"         {text}" for text in sentences.rejections(answer.summary, report, baseline.record)]
    closing += [f"Basis    {text}" for text in answer.notes.loc[answer.notes["kind"] == BASIS, "text"]]
    files = {".png": "Picture", ".mdl": "Model", _OPEN_CASES: "Cases"}
    for suffix, label in files.items():
        if suffix in paths:
            closing.append(f"{label:<9}{short_path(paths[suffix])}")
    return "\n\n".join("\n".join(lines) for lines in [*blocks, closing])


def _ranking(sensitivity: pd.DataFrame) -> list[str]:
    header = ["Lever"]
    verdicts = {"Backlog": "verdict", "Throughput": "throughput_verdict", "Hours": "time_in_process_verdict"}
    for result, column in verdicts.items():
        header += [f"{flagged(result, sensitivity[column].iloc[0])} at -10%", "+10%"]
    effects = sensitivity.set_index("name").filter(regex="_(lower|higher)$")
    rows = [[name, *(wording.number(value, True) for value in row)] for name, row in effects.iterrows()]
    assumed = sensitivity.dropna(subset="assumption").itertuples()
    return [*aligned([header, *rows]), *(f"  {row.name} rests on an assumption: {row.assumption}." for row in assumed)]


def as_json(answer: Answer, window: str, paths: dict[str, Path], findings: pd.DataFrame) -> str:
    names = list(_JSON_TABLES)
    if _OPEN_CASES in paths:
        names.append("open_cases")
    if len(answer.second_opinion):
        names.append("second_opinion")
    content = {}
    for name in names:
        table = getattr(answer, name).drop(columns="scenario")
        content[name] = json.loads(table.to_json(orient="records", date_format="iso"))
    content["findings"] = records(findings)
    return json.dumps({"scenario": answer.name, "window": window, **content, "files": list(map(str, paths.values()))})


def lever_list(runner: ScenarioRunner) -> str:
    baseline = runner.baseline
    draft = with_main_levers(baseline.draft, baseline)
    levers = [["Lever", "Mean per step", "In the model"]]
    for name in (name for name in draft.levers if has_path(draft, name)):
        mean = runner.usual[name].mean() if name in runner.usual else 1
        levers.append([everyday_name(name, baseline), wording.number(mean), name])
    levers += [[name, "", f"acts on {lever}"] for name, (lever, _) in draft.aliases.items()]
    parameters = [["Parameter", "Value", "Basis", "Meaning"]]
    for name, parameter in draft.parameters.items():
        meaning = parameter.meaning
        part = part_of(name)
        pool = baseline.pool_names.get(part, part)
        if pool != part:
            meaning += f" ({pool})"
        parameters.append([name, wording.number(parameter.value), parameter.basis, meaning])

    blocks = ["\n".join(aligned(levers))]
    if baseline.cases:
        of_activities = ", ".join(f"{base}[ACTIVITY]" for base in LOGGED)
        blocks.append(f"Any activity has the levers {of_activities}.")
    blocks.append("\n".join(aligned(parameters)))
    return "\n\n".join(blocks)
