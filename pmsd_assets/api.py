"""PMSD for notebooks. It calls the assets' own functions in memory, and its objects draw themselves."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pmsd_assets.config import environment
from pmsd_assets.config.log import LogSettings
from pmsd_assets.config.questions import Questions
from pmsd_assets.config.scenario import Scenario
from pmsd_assets.config.study import Study
from pmsd_assets.config.study_files import load_target, with_question, with_settings
from pmsd_assets.defs.catalog import definitions as definitions
from pmsd_assets.defs.common.step import Outputs
from pmsd_assets.defs.component import PmsdComponent as PmsdComponent
from pmsd_assets.defs.runs.direct import compute, runner_of, still_valid
from pmsd_assets.defs.runs.loading import load_asset
from pmsd_assets.des.second_opinion import with_second_opinion
from pmsd_assets.errors import InputError, logger, suggest
from pmsd_assets.findings.listing import warn_of
from pmsd_assets.ingest.events import by_start
from pmsd_assets.ingest.reading import IN_MEMORY, raw_log_of
from pmsd_assets.lake.atomic_writes import write_text
from pmsd_assets.lake.drop_parts import raw_part_of
from pmsd_assets.lake.event_parts import report_reading
from pmsd_assets.lake.forecast_history import history_and_changes
from pmsd_assets.lake.storage import REPORT_FILE, Lake
from pmsd_assets.process.pm4py_loader import import_pm4py
from pmsd_assets.report import diagrams, plots
from pmsd_assets.report.charts import Chart
from pmsd_assets.report.key_pictures import data_url
from pmsd_assets.report.notebook import answer_paragraphs, answer_tables
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.sources.fetching import with_news
from pmsd_assets.whatif.answers import Answer, ScenarioRunner
from pmsd_assets.whatif.assets import runner_inputs
from pmsd_assets.whatif.baseline import Baseline


@dataclass(frozen=True)
class Log:
    """An event log with a study's settings. It shows its process map."""

    study: Study
    assets: Outputs = field(repr=False)

    @property
    def events(self) -> pd.DataFrame:
        """One row per activity instance."""
        return by_start(self.assets["event_log"].table)

    @cached_property
    def findings(self) -> pd.DataFrame:
        """Where the export may not mean what it was taken for, with the columns of the asset `findings`."""
        return compute(self.study, "1d", "findings", known=self.assets)["findings"].table

    def _repr_html_(self) -> str:
        if "event_log" not in self.assets:
            return _table(self.assets["raw_log"].table.head())
        insights = compute(self.study, "1d", "insights", known=self.assets)["insights"].table
        return _image(diagrams.process_map_svg(insights)) + _table(self.events.head())


@dataclass(frozen=True)
class SdLog:
    """The variables of every step. It shows their series."""

    table: pd.DataFrame = field(repr=False)
    window: str

    def _repr_html_(self) -> str:
        return _image(plots.series_charts(self.table, self.window)[:8])


@dataclass(frozen=True)
class Simulation:
    """The free runs (`table`) and their errors (`validation`). It shows actual against simulated."""

    table: pd.DataFrame = field(repr=False)
    validation: pd.DataFrame = field(repr=False)
    chart: Chart = field(repr=False)

    def _repr_html_(self) -> str:
        columns = ["variable", "wape", "persistence_wape", "seasonal_naive_wape", "band_coverage", "verdict"]
        return _image([self.chart]) + _table(self.validation[columns].head(20))


@dataclass(frozen=True)
class WhatIf:
    """A scenario's answer. It shows backlog and throughput against the baseline.

    Its tables have the columns of the assets `scenarios`, `scenario_summary`, `scenario_notes`, `scenario_parameters`,
    `sensitivity`, `service_levels`, `forecast_dates`, `staff_plans`, `open_cases`, `deliveries`, `changes` and
    `second_opinion`. A column `verdict` says what the validation makes of a row's numbers.
    """

    series: pd.DataFrame = field(repr=False)
    summary: pd.DataFrame
    notes: pd.DataFrame
    parameters: pd.DataFrame = field(repr=False)
    sensitivity: pd.DataFrame = field(repr=False)
    _answer: Answer = field(repr=False)
    _charts: list[Chart] = field(repr=False)
    _baseline: Baseline = field(repr=False)
    _changes: pd.DataFrame = field(repr=False)

    @property
    def service_levels(self) -> pd.DataFrame:
        """Percentiles of the time in process and shares within a time, for all cases and by segment."""
        return self._answer.service_levels

    @property
    def dates(self) -> pd.DataFrame:
        """When the backlog passes a number, and when the next, chosen or open cases are done. Null is too far off."""
        return self._answer.dates

    @property
    def deliveries(self) -> pd.DataFrame:
        """How many cases are done by the due day, new ones included."""
        return self._answer.deliveries

    @property
    def changes(self) -> pd.DataFrame:
        """What changed since an earlier day, and whether the forecast of that day is on track; if `since` was asked."""
        return self._changes

    @property
    def plans(self) -> pd.DataFrame:
        """The cheapest staff and the next best, if the scenario has a `plan`."""
        return self._answer.plans

    @property
    def open_cases(self) -> pd.DataFrame:
        """Today's open cases, each with its chance to finish by the due day under this scenario."""
        return self._answer.open_cases

    @property
    def second_opinion(self) -> pd.DataFrame:
        """The discrete-event model's answer beside this one, if it was asked for."""
        return self._answer.second_opinion

    def save(self, path: str | Path) -> None:
        """Write the scenario's model as .mdl or .xmile."""
        _save(path, self._answer.model_files())

    def _repr_html_(self) -> str:
        texts = answer_paragraphs(self._answer, self._baseline)
        shown = answer_tables(self._answer, self._baseline.is_working)
        return (
            _image(self._charts)
            + "".join(f"<p>{html.escape(text)}</p>" for text in texts)
            + "".join(_table(pd.DataFrame(rows[1:], columns=rows[0])) for rows in shown)
        )


@dataclass(frozen=True)
class Model:
    """A discovered model. It shows its stock-flow diagram. `model["relation_set"]` is any asset's table."""

    study: Study
    window: str
    assets: Outputs = field(repr=False)

    def __getitem__(self, asset: str) -> pd.DataFrame:
        return self._artefact(asset).table

    def simulate(self) -> Simulation:
        """Run free through the training period and the holdout, in PySD, fed with the real arrivals.

        Returns:
            The runs step by step, and each variable's error as a share (WAPE) beside that of the baselines.
        """
        chart = plots.simulation_chart(self["simulation"], self["model_table"], STOCK, self.window)
        return Simulation(self["simulation"], self["validation_report"], chart)

    def scenario(
        self,
        name: str = "what if",
        scale: Mapping[str, float | str] | None = None,
        *,
        second_opinion: bool = False,
        only: Mapping[str, Any] | None = None,
        without: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> WhatIf:
        """Answer a what-if question, from today over the study's `whatif.horizon`.

        The method builds on "Scenario-Based Prediction of Business Processes Using System Dynamics".

        Args:
            name: The scenario's name. With no other argument it picks the study's scenario of that name, and the
                default gives the baseline's forecast.
            scale: Factors by variable: `{"demand": 1.2}` and `{"demand": "+20%"}` are the same, and
                `{"demand": "+3%/month"}` lets it grow.
            second_opinion: Whether to run it in the discrete-event model too.
            only: Answer for the cases with one of these values alone, as in `{"Priority": ["High", "Urgent"]}`.
            without: Answer for all cases but those with one of these values.
            **keys: A scenario's keys in a study file, such as `changes`, `templates`, `goal` or `plan`; and
                those of its section `questions`, such as `below`, `next`, `cases`, `within`, `due` or `clock`.
                Amounts of a flow are per working day.
        """
        asked = {key: keys.pop(key) for key in Questions.model_fields if key in keys}
        questions = self.study.questions.model_dump(exclude_defaults=True) | asked
        projection = self.study.projection.model_dump(exclude_defaults=True)
        for key, values in (("attributes", only), ("without", without)):
            if values:
                projection[key] = projection.get(key, {}) | dict(values)
        study = self.study
        if asked or only or without:
            study = with_settings(study, "scenario()", questions=questions, projection=projection)
        runner, assets = self._runner_for(study)
        scenario = self._scenario_of(name, scale or {}, keys)
        answer = runner.answer(scenario, questions=study.questions)
        if second_opinion:
            clean = None if study.log.kind == "sd_log" else assets["clean_log"].table
            answer = with_second_opinion(answer, scenario, runner, clean)
        both = pd.concat([runner.usual_series, answer.series]) if scenario else answer.series
        charts = plots.scenario_charts(both, answer.name, runner.baseline.table, self.window)
        for text in answer.notes.loc[answer.notes["kind"] == "warning", "text"]:
            logger.warning(text)
        results = answer.series, answer.summary, answer.notes, answer.parameters, answer.sensitivity
        changes = pd.DataFrame()
        if study.questions.since:
            _, changes = history_and_changes(None, runner, study.questions.since)
        return WhatIf(*results, answer, charts, runner.baseline, changes)

    def save(self, path: str | Path) -> None:
        """Write the model as .mdl or .xmile, its diagram as .svg, or the report as .html."""
        files = {Path(name).suffix: text for name, text in self._artefact("sfd").exports.items()}
        # The report is slow to make. Its ending is listed even so, for the message about an unknown one.
        files[".html"] = ""
        if Path(path).suffix.lower() == ".html":
            files[".html"] = self._artefact("report").exports[REPORT_FILE]
        _save(path, files)

    def _scenario_of(self, name: str, scale: Mapping[str, float | str], keys: dict[str, Any]) -> Scenario | None:
        """The scenario that the arguments describe, or else the study's of this name. None is the baseline."""
        if scale:
            scaled = [{"variable": variable, "scale": factor} for variable, factor in scale.items()]
            given = keys.get("changes", [])
            if not isinstance(given, list | tuple):
                given = [given]
            keys = keys | {"changes": [*scaled, *given]}
        if keys:
            return with_question(self.study, "scenario()", {"name": name, **keys}).scenarios[0]
        named = {scenario.name: scenario for scenario in self.study.scenarios}
        if name not in named and name != "what if":
            raise InputError("scenario()", f"the study has no scenario {name!r}", suggest(name, named))
        return named.get(name)

    def _runner_for(self, asked: Study) -> tuple[ScenarioRunner, Outputs]:
        """With its assets. A question about other cases or another clock has some of its own."""
        own = self.study.with_forecast()
        fitted_for = self.study.fitted_for(asked)
        if fitted_for == own:
            return self._runner, self.assets
        known = still_valid(self.assets, own, fitted_for)
        assets = compute(fitted_for, self.window, "findings", "verdicts", *runner_inputs(own), known=known)
        self.assets.update(still_valid(assets, fitted_for, own))
        if "findings" not in known:
            warn_of(assets["findings"].table)
        return runner_of(fitted_for, self.window, assets), assets

    @cached_property
    def _runner(self) -> ScenarioRunner:
        wanted = "verdicts", *runner_inputs(self.study)
        self.assets.update(compute(self.study.with_forecast(), self.window, *wanted, known=self.assets))
        return runner_of(self.study, self.window, self.assets)

    def _artefact(self, asset: str) -> Any:
        study = self.study if asset == "report" else self.study.with_forecast()
        self.assets.update(compute(study, self.window, asset, known=self.assets))
        return self.assets[asset]

    def _repr_html_(self) -> str:
        return _image(self._artefact("sfd").exports["sfd.svg"])


def read_log(source: Any, **settings: Any) -> Log:
    """Read an event log.

    Args:
        source: A log's path (file, folder or pattern), a study file, `github:OWNER/REPO`, a pandas frame or a pm4py
            log. What a study's `log.source` gives is fetched, and kept in the lake.
        **settings: Keys of a study file's section `log`, such as `timezone` or `columns`.

    Returns:
        The log, whose `events` have one row per activity instance.

    Raises:
        InputError: The log cannot be read, or too many of its rows cannot be used.
    """
    is_path = isinstance(source, str | Path)
    study = load_target(source) if is_path else Study(name="log", log=LogSettings(path=IN_MEMORY))
    study = with_settings(study, "read_log()", log=study.log.model_dump(exclude_defaults=True) | settings)
    study = with_news(study, Lake(environment.lake_folder()))
    if not is_path and not isinstance(source, pd.DataFrame):
        source = import_pm4py().convert_to_dataframe(source)
    known: Outputs = {} if is_path else {"raw_log": raw_part_of(raw_log_of(source))}
    wanted = "raw_log" if study.log.kind == "sd_log" else "event_log"
    assets = compute(study, "1d", wanted, known=known)
    if "rejected_rows" in assets:
        report_reading(assets["event_log"], assets["rejected_rows"].table, study.log)
    return Log(study, assets)


def sd_log(log: Any, window: str = "1d", **sections: Any) -> SdLog:
    """Measure the process variables per time step.

    The method is that of "Extracting Process Features from Event Logs to Learn Coarse-Grained Simulation Models".

    Args:
        log: A `Log`, or anything that `read_log` takes.
        window: The length of a step, such as "8h", "1d", "1w" or "1mo".
        **sections: Sections of a study file, such as `variables={"levels": "activity"}`.

    Returns:
        The SD-log. Its `table` has a row per step: flows in cases per step, stocks in cases, times in hours.
    """
    study, known = _prepared(log, window, sections, "sd_log()")
    return SdLog(_with_warnings(study, "sd_log", known)["sd_log"].table, study.windows[0])


def discover(log: Any, window: str = "1d", **sections: Any) -> Model:
    """Discover a stock-flow model from the steps before the holdout.

    The method builds on "Discovering System Dynamics Simulation Models Using Process Mining".

    Args:
        log: A `Log`, or anything that `read_log` takes.
        window: The length of a step, such as "8h", "1d", "1w" or "1mo".
        **sections: Sections of a study file, such as `model`, `validation` or `whatif`.

    Raises:
        InputError: A setting does not fit the log, or the window gives too few steps.
    """
    study, known = _prepared(log, window, sections, "discover()")
    return Model(study, study.windows[0], _with_warnings(study, "fitted_equations", known))


def load(study: str | Path, asset: str, window: str | None = None, lake: str | Path | None = None) -> pd.DataFrame:
    """An asset's table from the lake. A warning goes to the logger `pmsd` if it is stale.

    Args:
        study: The study's name, its file, or the log that was run.
        asset: Such as "sd_log" or "validation_report".
        window: Such as "1d". Without it, an asset that has windows comes with all, named in a first column.
        lake: A folder or `s3://bucket/prefix`. By default `PMSD_LAKE`, or `data_lake`.
    """
    return load_asset(Lake(environment.lake_folder(lake)), study, asset, window)


def _prepared(source: Any, window: str, sections: dict[str, Any], place: str) -> tuple[Study, Outputs]:
    if "log" in sections:
        raise InputError(place, "the log is read already", "Give its settings to read_log.")
    log = source if isinstance(source, Log) else read_log(source)
    return with_settings(log.study, place, **sections | {"windows": [window]}), dict(log.assets)


def _with_warnings(study: Study, asset: str, known: Outputs) -> Outputs:
    """An asset with all that it needs, in the study's first window. The findings go to the logger."""
    assets = compute(study, study.windows[0], "findings", asset, known=known)
    warn_of(assets["findings"].table)
    return assets


def _save(path: str | Path, texts: Mapping[str, Any]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in texts:
        raise InputError(str(path), "its ending names no format", f"Use one of {', '.join(texts)}.")
    write_text(Path(path), texts[suffix])


def _image(view: list[Chart] | str) -> str:
    return f'<img src="{data_url(view)}" style="max-width: 100%">'


def _table(table: pd.DataFrame) -> str:
    return str(table.to_html(index=False, escape=True, border=0, na_rep=""))
