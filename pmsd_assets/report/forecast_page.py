"""What the report shows before its methods: the forecast with its sliders, the open cases, and the scenarios."""

import json
import shlex
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pmsd_assets.config.scenario import BASELINE
from pmsd_assets.report import case_plots, flow_plots, late_cases, plots, sentences, text_tables, wording
from pmsd_assets.report.charts import Chart
from pmsd_assets.report.contents import Results
from pmsd_assets.report.influence_views import influence_view
from pmsd_assets.report.opinions import opinion_rows, opinion_sentence
from pmsd_assets.report.takeaways import date_texts
from pmsd_assets.report.track_records import track_record_rows
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.levers.pool_levers import assumed_utilisations, has_assumed_staff
from pmsd_assets.whatif.sliders import sliders_of
from pmsd_assets.whatif.spans import plain_number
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
        "assumptions": list(sentences.assumption_sentences(changes)),
        "case_charts": _case_charts(results),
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


def _case_charts(results: Results) -> list[Chart]:
    if not results.asset("open_cases"):
        return []
    recent = results.table("recent_cases")
    open_cases = results.table("open_cases")
    status_times = results.table("status_times")
    charts = [
        case_plots.times_chart(recent, results.is_working),
        case_plots.open_ages_chart(open_cases, recent, status_times) if len(open_cases) else None,
        case_plots.status_chart(status_times),
    ]
    return list(filter(None, charts))


def _open_cases(results: Results) -> dict[str, Any] | None:
    open_cases = results.table("open_cases")
    if open_cases.empty:
        return None
    assert results.runner
    baseline = results.runner.baseline
    by_own_date = late_cases.goes_by_own_dates(open_cases, results.study.questions)
    calibration = results.table("due_date_replays" if by_own_date else "open_case_replays")
    assert baseline.cases
    return {
        "rows": late_cases.saveable_rows(open_cases, baseline.future.today, _LISTED_CASES, by_own_date),
        "chosen": late_cases.chosen_rows(open_cases, baseline.cases.chosen, _LISTED_CASES),
        "tested": f"{sentences.odds_sentence(baseline.cases)} {sentences.calibration_sentence(calibration)}",
        "calibration": text_tables.calibration_rows(calibration) if len(calibration) else [],
    }


def _scenario(results: Results, name: str, window: str) -> ScenarioView:
    assert results.runner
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
        dates=date_texts(dates, results.of_scenario("scenarios", name), results.runner.baseline),
        notes=notes,
        assumed=parameters,
        levers=plots.sensitivity_chart(levers) if len(levers) else None,
        opinion=opinion_rows(opinion, summary),
        agreement=opinion_sentence(opinion),
        agrees=opinion.empty or opinion["agrees"].all(),
    )


def _sliders(results: Results) -> dict[str, Any]:
    """The sliders, the fields for today's staff, and what the page needs to write the command that asks the same.

    In that command, the page puts a value for each {}.
    """
    assert results.runner
    sliders = sliders_of(results.runner)
    study = results.study
    fewer_runs = sliders.runs if sliders.runs != study.whatif.runs else None
    if results.lake is None:
        command = _call_in_python(results.window, fewer_runs)
        parts = [f'{json.dumps(name, ensure_ascii=False)}: "{{}}"' for name in sliders.names]
    else:
        command = _command_line(results, fewer_runs)
        parts = [f" --scale {shlex.quote(name)}={{}}" for name in sliders.names]
    controls = [
        {"name": name, "label": _label(name), "asked": part, "range": _SLIDER_RANGES.get(name, _USUAL_RANGE)}
        for name, part in zip(sliders.names, parts, strict=True)
    ]
    remark = f", in {sliders.runs} of the forecast's {study.whatif.runs} runs." if fewer_runs else "."
    ending = flagged(remark, results.runner.verdicts.on(STOCK))
    draft = results.runner.baseline.draft
    people = None if has_assumed_staff(draft) else sum(_constants(draft, "usual_staff")) or None
    model = {"program": sliders.program, "command": command, "ending": ending, "people": people}
    return {"sliders": controls, "staff_fields": _staff_fields(draft, people), "model": model}


def _call_in_python(window: str, runs: int | None) -> dict[str, Any]:
    settings = [f"'runs': {runs}"] if runs else []

    def model(settings: list[str]) -> str:
        return f"discover(log, {window!r}, whatif={{{', '.join(settings)}}})" if settings else "model"

    return {
        "opening": model(settings) + ".scenario(scale={",
        "opening_with_staff": model([*settings, "'capacity': dict({})"]) + ".scenario(scale={",
        "staff": {"people": "people={}", "utilisation": "utilisation={}"},
        "separator": ", ",
        "closing": "})",
    }


def _command_line(results: Results, runs: int | None) -> dict[str, Any]:
    flags = ["--window", results.window]
    if runs:
        flags += ["--runs", str(runs)]
    if results.lake:
        flags += ["--lake", results.lake]
    opening = shlex.join(["pmsd", "whatif", results.study.name, *flags])
    return {
        "opening": opening,
        "opening_with_staff": opening + "{}",
        "staff": {"people": " --people {}", "utilisation": " --utilisation {}"},
        "separator": "",
        "closing": "",
    }


def _staff_fields(draft: Draft, people: float | None) -> list[dict[str, Any]]:
    """Each shows today's value while it is empty. A model without pools has none."""
    loads = _constants(draft, "utilisation")
    if not loads:
        return []
    heads = plain_number(people) if people else "unknown"
    percents = " to ".join(dict.fromkeys(f"{100 * load:.0f}" for load in (min(loads), max(loads))))
    load = "unknown" if assumed_utilisations(draft) else percents
    return [
        {"name": "people", "label": "People today", "today": heads, "least": 0.1, "most": 100_000},
        {"name": "utilisation", "label": "How full they are, %", "today": load, "least": 1, "most": 100},
    ]


def _constants(draft: Draft, name: str) -> list[float]:
    """Its value for each pool."""
    return [constant.value for own, constant in draft.parameters.items() if own.startswith(f"{name}[")]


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
