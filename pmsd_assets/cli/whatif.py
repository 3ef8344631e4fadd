"""What `pmsd whatif` prints and saves."""

import json
from functools import partial
from pathlib import Path

import pandas as pd

from pmsd_assets.cli.reply import Reply
from pmsd_assets.cli.screen import Part
from pmsd_assets.cli.terminal import aligned, short_path
from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.findings.listing import records
from pmsd_assets.lake.atomic_writes import replacing, write_text
from pmsd_assets.lake.export import csv_text
from pmsd_assets.report import date_sentences, plots, sentences, text_tables, wording
from pmsd_assets.report.opinions import opinion_rows
from pmsd_assets.report.pictures import picture
from pmsd_assets.sdlog.catalogue import STOCK, part_of
from pmsd_assets.whatif.answers import Answer, ScenarioRunner
from pmsd_assets.whatif.changes import has_path
from pmsd_assets.whatif.levers.activities import LOGGED
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.measure_names import TIME
from pmsd_assets.whatif.questions.sensitivity import NUDGE, with_main_levers
from pmsd_assets.whatif.spans import number, suitable_unit
from pmsd_assets.whatif.stacking import file_stems
from pmsd_assets.whatif.verdicts import flagged
from pmsd_assets.workers import in_the_helper

_OPEN_CASES = "_open_cases.csv"
_LISTED_CASES = 20
_JSON_TABLES = "summary", "notes", "parameters", "sensitivity", "service_levels", "dates", "plans", "deliveries"
_LABELS = {".png": "Picture", ".mdl": "Model", _OPEN_CASES: "List"}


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


def main_files(paths: dict[str, Path]) -> dict[str, Path]:
    """By label, the files that a short answer names."""
    return {_LABELS[suffix]: paths[suffix] for suffix in (_OPEN_CASES, ".png") if suffix in paths}


def in_detail(reply: Reply, verdicts: pd.DataFrame, paths: dict[str, Path]) -> list[Part]:
    """The reply with all its tables, and why the validation rejects what it does."""
    answer = reply.answer
    baseline = reply.baseline
    settings = baseline.study.whatif
    is_working = baseline.is_working
    parts = [part for part in reply.parts({}) if part.label != "Next" and not part.rows]
    parts += [Part("Careful", text) for text in sentences.rejections(answer.summary, verdicts, baseline.record)]
    also = [
        sentences.forecast_sentence(answer.series, baseline),
        date_sentences.delivery_sentence(answer.deliveries),
        date_sentences.clearing_sentence(answer.dates, baseline),
    ]
    if len(answer.open_cases):
        also.append(sentences.open_cases_sentence(answer.open_cases, reply.runner.verdicts.on(STOCK)))
    said = [part.text for part in parts]
    parts += [Part("Also", text) for text in also if text not in said]

    end = sentences.day(baseline.future.day_of(-1))
    means = f"Until {end}. A range holds {settings.band:.0%} of {settings.runs} runs."
    tables = [
        ("Means", means, wording.summary_table(answer.summary, is_working)),
        ("Plans", "The cheapest first.", text_tables.plan_rows(answer.plans)),
        ("Check", "By a second model.", opinion_rows(answer.second_opinion, answer.summary)),
        ("Times", "Of the cases that are yet to come.", text_tables.service_rows(answer.service_levels, is_working)),
        ("Segments", "The same.", text_tables.segment_rows(answer.service_levels, answer.dates, is_working)),
        *(("Cases", "Of those that are open.", rows) for rows in reply.case_lists(_LISTED_CASES)),
        ("Levers", "What a tenth less and a tenth more of each does.", _ranking(answer.sensitivity, is_working)),
    ]
    for label, title, rows in tables:
        if rows:
            parts += [Part(label, title), Part(label, rows=rows)]
    if len(answer.sensitivity):
        assumptions = sentences.assumption_sentences(sentences.helpful_changes(answer.sensitivity))
        parts += [Part("Levers", text) for text in assumptions]
    for suffix, label in _LABELS.items():
        if suffix in paths:
            parts.append(Part(label, str(short_path(paths[suffix])), is_path=True))
    return parts


def _ranking(sensitivity: pd.DataFrame, is_working: bool) -> text_tables.Rows:
    if sensitivity.empty:
        return []
    effects = sensitivity.set_index("name").filter(regex="_(lower|higher)$")
    times = effects.columns[effects.columns.str.startswith(TIME)]
    unit, unit_hours = suitable_unit(effects[times].abs().max(axis=None) / NUDGE, is_working)
    effects[times] /= unit_hours
    header = ["Lever"]
    verdicts = {"Backlog": "verdict", "Throughput": "throughput_verdict", unit.capitalize(): f"{TIME}_verdict"}
    for result, column in verdicts.items():
        header += [f"{flagged(result, sensitivity[column].iloc[0])} at -10%", "+10%"]
    return [header, *([name, *(number(value, True) for value in row)] for name, row in effects.iterrows())]


def as_json(reply: Reply, window: str, paths: dict[str, Path], findings: pd.DataFrame) -> str:
    answer = reply.answer
    names = list(_JSON_TABLES)
    if _OPEN_CASES in paths:
        names.append("open_cases")
    if len(answer.second_opinion):
        names.append("second_opinion")
    tables = {name: getattr(answer, name).drop(columns="scenario") for name in names}
    if reply.changes is not None:
        tables["changes"] = reply.changes
    content = {name: json.loads(table.to_json(orient="records", date_format="iso")) for name, table in tables.items()}
    content["findings"] = records(findings)
    return json.dumps({"scenario": answer.name, "window": window, **content, "files": list(map(str, paths.values()))})


def lever_list(runner: ScenarioRunner) -> str:
    baseline = runner.baseline
    draft = with_main_levers(baseline.draft, baseline)
    levers = [["Lever", "Mean per step", "In the model"]]
    for name in (name for name in draft.levers if has_path(draft, name)):
        mean = runner.usual[name].mean() if name in runner.usual else 1
        levers.append([everyday_name(name, baseline), number(mean), name])
    levers += [[name, "", f"acts on {lever}"] for name, (lever, _) in draft.aliases.items()]
    parameters = [["Parameter", "Value", "Basis", "Meaning"]]
    for name, parameter in draft.parameters.items():
        meaning = parameter.meaning
        part = part_of(name)
        pool = baseline.pool_names.get(part, part)
        if pool != part:
            meaning += f" ({pool})"
        parameters.append([name, number(parameter.value), parameter.basis, meaning])

    blocks = ["\n".join(aligned(levers))]
    if baseline.cases:
        of_activities = ", ".join(f"{base}[ACTIVITY]" for base in LOGGED)
        blocks.append(f"Any activity has the levers {of_activities}.")
    blocks.append("\n".join(aligned(parameters)))
    return "\n\n".join(blocks)
