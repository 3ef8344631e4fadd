"""`pmsd whatif`: one scenario from flags or from the study file, answered from the lake's model."""

import json
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from pmsd_assets.cli.parser import OPERATIONS
from pmsd_assets.cli.terminal import aligned, short_path
from pmsd_assets.config.loading import with_question, yaml_value
from pmsd_assets.config.scenario import BASELINE, Scenario
from pmsd_assets.config.study import Study
from pmsd_assets.errors import InputError, suggest
from pmsd_assets.lake.export import csv_text
from pmsd_assets.lake.files import replacing, write_text
from pmsd_assets.report import plots, wording
from pmsd_assets.report.pictures import picture
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.answers import Answer, ScenarioRunner
from pmsd_assets.whatif.changes import has_path
from pmsd_assets.whatif.tables import file_stems

_PLACE, _NAME = "the command line", "what if"


def question(study: Study, options: Namespace) -> tuple[Study, Scenario | None]:
    """The study with the flags' settings, and the scenario that they ask; None for the baseline."""
    named = {scenario.name: scenario for scenario in study.scenarios}
    if options.scenario and options.scenario not in named:
        raise InputError(
            "--scenario", f"the study has no scenario {options.scenario!r}", suggest(options.scenario, named)
        )
    content = named[options.scenario].model_dump(exclude_defaults=True) if options.scenario else {}
    timing = {key: value for key in ("at", "over", "until") if (value := getattr(options, key))}
    changes = [_change(operation, text) | timing for operation in OPERATIONS for text in getattr(options, operation)]
    if timing and not changes:
        raise InputError(f"--{next(iter(timing))}", "there is no change to time", "Add one, as in --scale staff=1.1.")
    if changes:
        content["changes"] = [*content.get("changes", ()), *changes]
    for text in options.template:
        template = yaml_value(text, "--template")
        if not isinstance(template, dict | str):
            raise InputError("--template", f"{text!r} is no template", "Write it as 'capacity: {limit: 100}'.")
        content["templates"] = content.get("templates", {}) | (
            {template: {}} if isinstance(template, str) else template
        )
    if bool(options.goal) != bool(options.lever):
        raise InputError("--goal", "it needs both a result and a lever", "Write --goal throughput=90 --lever staff.")
    if options.goal:
        result, value = _assignment(options.goal)
        content["goal"] = {"lever": options.lever, "result": result, "value": value}
    settings = {key: getattr(options, key) for key in ("today", "horizon", "runs", "seed", "input_method")}
    whatif = study.whatif.model_dump(exclude_defaults=True) | {k: v for k, v in settings.items() if v is not None}
    asked = with_question(study, _PLACE, {"name": _NAME} | content if content else None, whatif=whatif)
    return asked, next(iter(asked.scenarios), None)


def save(answer: Answer, runner: ScenarioRunner, window: str, folder: Path) -> dict[str, Path]:
    stem, series = file_stems([answer.name])[answer.name], answer.series
    if answer.name != BASELINE:
        series = pd.concat([runner.answer().series, series], ignore_index=True)
    paths = {suffix: folder / f"{stem}{suffix}" for suffix in (".png", ".csv", ".mdl", ".xmile")}
    with replacing(paths[".png"]) as draft:
        draft.write_bytes(picture(plots.scenario_charts(series, answer.name, runner.baseline.table, window)))
    for suffix, text in ({".csv": csv_text(series)} | answer.model_files()).items():
        write_text(paths[suffix], text)
    return paths


def as_text(answer: Answer, runner: ScenarioRunner, window: str, report: pd.DataFrame, paths: dict[str, Path]) -> str:
    future, settings = runner.baseline.future, runner.baseline.study.whatif
    stock = report.set_index("variable").loc[STOCK]
    backlog = runner.baseline.table[STOCK].iloc[-1]
    rows = [list(wording.SUMMARY_HEADER), *wording.summary_rows(answer.summary)]
    if answer.name == BASELINE:
        rows = [["Result", "Unit", "Forecast", "Range"], *([*row[:2], *row[3:5]] for row in rows[1:])]
    lines = [
        f"Scenario {answer.name}",
        f"Period   {future.starts[0]:%Y-%m-%d} to {future.starts[-1]:%Y-%m-%d}: {len(future)} steps of {window}, "
        f"from a backlog of {backlog:,.0f}",
        *(f"Goal     {text}" for text in answer.notes.loc[answer.notes["kind"] != "warning", "text"]),
        "",
        f"Means over the period; a range holds {settings.band:.0%} of {settings.runs} runs",
        *aligned(rows),
        "",
    ]
    if len(answer.sensitivity):
        header = ["Lever", "Backlog at -10%", "+10%", "Throughput at -10%", "+10%", "Hours at -10%", "+10%"]
        effects = answer.sensitivity.set_index("lever").drop(columns=["scenario", "rank"])
        lines += aligned(
            [header, *([lever, *(wording.number(v, True) for v in row)] for lever, row in effects.iterrows())]
        )
        lines.append("")
    lines.append(f"Verdict  {stock['verdict']} for {STOCK}: on the holdout {stock['reason']}")
    lines.append(f"Picture  {short_path(paths['.png'])}")
    lines.append(f"Model    {short_path(paths['.mdl'])}")
    return "\n".join(lines)


def as_json(answer: Answer, window: str, paths: dict[str, Path]) -> str:
    tables = {
        name: json.loads(getattr(answer, name).drop(columns="scenario").to_json(orient="records"))
        for name in ("summary", "notes", "parameters", "sensitivity")
    }
    return json.dumps({"scenario": answer.name, "window": window, **tables, "files": list(map(str, paths.values()))})


def lever_list(runner: ScenarioRunner) -> str:
    draft = runner.baseline.draft
    levers = [[name, wording.number(runner.usual[name].mean())] for name in draft.levers if has_path(draft, name)]
    levers += [[name, f"acts on {lever}"] for name, (lever, _) in draft.aliases.items()]
    parameters = [[name, wording.number(p.value), p.basis, p.meaning] for name, p in draft.parameters.items()]
    tables = [["Lever", "Mean per step"], *levers], [["Parameter", "Value", "Basis", "Meaning"], *parameters]
    return "\n\n".join("\n".join(aligned(rows)) for rows in tables)


def _change(operation: str, text: str) -> dict[str, Any]:
    variable, value = _assignment(text)
    if value is None:
        raise InputError(f"--{operation}", f"{text!r} has no value", f"Write it as --{operation} VARIABLE=VALUE.")
    return {"variable": variable, operation: value}


def _assignment(text: str) -> tuple[str, str | None]:
    """The = inside the brackets of a part's name does not count."""
    match = re.fullmatch(r"([^=\[]*(?:\[.*?\])?)\s*(?:=(.*))?", text, re.DOTALL)
    return (match[1].strip(), match[2]) if match else (text, None)
