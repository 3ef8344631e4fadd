"""What the report shows before its methods: the forecast with its sliders, the open cases, and the scenarios."""

import json
import shlex
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.report import flow_plots, plots, sentences, text_tables, wording
from pmsd_assets.report.charts import Chart
from pmsd_assets.report.contents import Results
from pmsd_assets.report.influence_views import influence_view
from pmsd_assets.report.opinions import opinion_rows, opinion_sentence
from pmsd_assets.report.track_records import track_record_rows
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.sliders import sliders_of
from pmsd_assets.whatif.verdicts import flagged

_LISTED_CASES = 10
# In percent: how far a slider goes down and up.
_USUAL_RANGE = (-50, 50)
# These can be cut out.
_SLIDER_RANGES = dict.fromkeys(("wait", "rework", "season", "holidays"), (-100, 100))
_SLIDER_LABELS = {"wait": "Waiting", "season": "Strength of the season", "holidays": "Effect of holidays"}


@dataclass(frozen=True)
class ScenarioView:
    name: str
    charts: list[Chart]
    summary: text_tables.Rows
    service: text_tables.Rows
    segments: text_tables.Rows
    plans: text_tables.Rows
    dates: list[str]
    notes: pd.DataFrame
    assumed: pd.DataFrame
    levers: Chart | None
    opinion: text_tables.Rows
    agreement: str
    agrees: bool


def forecast_view(results: Results) -> dict[str, Any] | None:
    """What `forecast.html` needs; None if the study has no forecast."""
    if not results.runner:
        return None
    series = results.of_scenario("scenarios", BASELINE)
    past = results.table("forecast_table")
    spent = results.table("time_spent")
    names = results.table("scenarios")["scenario"].unique()
    changes = sentences.helpful_changes(results.of_scenario("sensitivity", BASELINE))
    view = {
        "chart": plots.forecast_chart(series, past),
        "cumulative_flow": flow_plots.cumulative_flow_chart(past, series),
        "helps_heading": flagged("What would help most", results.runner.verdicts.on(STOCK)),
        "helps": flow_plots.help_chart(changes),
        "assumptions": changes.dropna(subset="assumption"),
        "time_spent": flow_plots.time_spent_chart(spent) if len(spent) else None,
        "by": results.asset("open_cases").facts["by"] if results.asset("open_cases") else None,
        "pools": {pool: name for pool, name in results.runner.baseline.pool_names.items() if pool != name},
        "horizon": sentences.written_out(results.study.whatif.horizon),
        "influences": influence_view(results.runner.baseline),
        "open_cases": _open_cases(results),
        "track_records": track_record_rows(results.runner, results.of_scenario("service_levels", BASELINE)),
        "scenarios": [_scenario(results, name, results.window) for name in names],
    }
    return view | _sliders(results)


def _open_cases(results: Results) -> dict[str, Any] | None:
    open_cases = results.table("open_cases")
    if open_cases.empty:
        return None
    calibration = results.table("open_case_replays")
    return {
        "ageing": flow_plots.ageing_chart(open_cases),
        "rows": text_tables.open_case_rows(open_cases, _LISTED_CASES),
        "tested": sentences.calibration_sentence(calibration),
        "calibration": text_tables.calibration_rows(calibration) if len(calibration) else [],
    }


def _scenario(results: Results, name: str, window: str) -> ScenarioView:
    summary = results.of_scenario("scenario_summary", name)
    notes = results.of_scenario("scenario_notes", name)
    parameters = results.of_scenario("scenario_parameters", name)
    levers = results.of_scenario("sensitivity", name)
    levels = results.of_scenario("service_levels", name)
    dates = results.of_scenario("forecast_dates", name)
    if name != BASELINE:
        of_baseline = results.of_scenario("scenario_parameters", BASELINE)["parameter"]
        parameters = parameters[~parameters["parameter"].isin(of_baseline)]
    opinion = results.of_scenario("second_opinion", name) if results.asset("second_opinion") else pd.DataFrame()
    is_working = results.is_working
    return ScenarioView(
        name=name,
        charts=plots.scenario_charts(results.table("scenarios"), name, results.table("forecast_table"), window),
        summary=wording.summary_table(summary, is_working),
        service=text_tables.service_rows(levels, is_working),
        segments=text_tables.segment_rows(levels, dates, is_working),
        plans=text_tables.plan_rows(results.of_scenario("staff_plans", name)),
        dates=list(sentences.date_sentences(dates)),
        notes=notes,
        assumed=parameters,
        levers=plots.sensitivity_chart(levers) if len(levers) else None,
        opinion=opinion_rows(opinion, summary),
        agreement=opinion_sentence(opinion),
        agrees=opinion.empty or opinion["agrees"].all(),
    )


def _sliders(results: Results) -> dict[str, Any]:
    """The sliders, and what the page needs to write the command that asks the same as they do.

    The command is a beginning, a separator and an end. Each moved slider adds its part, with its value for the {}.
    """
    assert results.runner
    sliders = sliders_of(results.runner)
    study = results.study
    fewer_runs = sliders.runs != study.whatif.runs
    if results.lake is None:
        opening = f"discover(log, {results.window!r}, whatif={{'runs': {sliders.runs}}})" if fewer_runs else "model"
        command = f"{opening}.scenario(scale={{", ", ", "})"
        parts = [f'{json.dumps(name, ensure_ascii=False)}: "{{}}"' for name in sliders.names]
    else:
        flags = ["--window", results.window]
        if fewer_runs:
            flags += ["--runs", str(sliders.runs)]
        if results.lake:
            flags += ["--lake", results.lake]
        command = shlex.join(["pmsd", "whatif", study.name, *flags]), "", ""
        parts = [f" --scale {shlex.quote(name)}={{}}" for name in sliders.names]
    controls = [
        {"label": _label(name), "asked": part, "range": _SLIDER_RANGES.get(name, _USUAL_RANGE)}
        for name, part in zip(sliders.names, parts, strict=True)
    ]
    remark = f", in {sliders.runs} of the forecast's {study.whatif.runs} runs." if fewer_runs else "."
    ending = flagged(remark, results.runner.verdicts.on(STOCK))
    return {"sliders": controls, "model": {"program": sliders.program, "command": command, "ending": ending}}


def _label(name: str) -> str:
    """A slider's heading, such as `People in Check` for `people[Check]`."""
    base, _, part = name.removesuffix("]").partition("[")
    if base == "duration":
        return f"Duration of {part or 'all tasks'}"
    if not part:
        return _SLIDER_LABELS.get(base, base.capitalize())
    if base == "people":
        return f"People in {part}"
    return f"{base.capitalize()} {part}"
