"""A scenario's answer: its series and summary against the baseline, its caveats, and its model files."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pmsd_assets.config.questions import Questions
from pmsd_assets.config.scenario import BASELINE, Scenario
from pmsd_assets.equations.engine import Run
from pmsd_assets.forecast.influence import PEOPLE_RATIO
from pmsd_assets.frames import typed_table
from pmsd_assets.sd.formats.file_texts import model_files
from pmsd_assets.sd.stock_flow import StockFlowModel
from pmsd_assets.sdlog.catalogue import STOCK
from pmsd_assets.whatif import ensemble
from pmsd_assets.whatif.cases.open_cases import due_moment, with_chances
from pmsd_assets.whatif.caveats import caveats
from pmsd_assets.whatif.changes import changed_model, with_model_names
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import Comparison, Measure, moved, range_of
from pmsd_assets.whatif.exporting import exported_model
from pmsd_assets.whatif.measure_names import BACKLOG, FINAL_BACKLOG, THROUGHPUT, TIME
from pmsd_assets.whatif.questions.deliveries import delivery_table
from pmsd_assets.whatif.questions.forecast_dates import date_table
from pmsd_assets.whatif.questions.goals import Solution, seek
from pmsd_assets.whatif.questions.plans import PLAN_COLUMNS, cheapest_plan
from pmsd_assets.whatif.questions.sensitivity import ranked_levers
from pmsd_assets.whatif.questions.service_levels import service_table
from pmsd_assets.whatif.staff_basis import basis_sentence
from pmsd_assets.whatif.usual import BaselineRuns

# The kind of note that says what an answer about people rests on.
BASIS = "basis"
_NOTE_COLUMNS = {"kind": "str", "text": "str"}
_PARAMETER_COLUMNS = {
    "parameter": "str",
    "value": "float64",
    "low": "float64",
    "high": "float64",
    "basis": "str",
    "meaning": "str",
}


@dataclass(frozen=True)
class Answer:
    """What a scenario does. Each table's first column is the scenario's name.

    A column `verdict` says what the validation makes of a row's numbers.

    Attributes:
        name: The scenario's name.
        series: A row per variable and future step: its mean, its range, and its difference from the baseline.
        summary: A row per measure over the horizon, beside the baseline's.
        parameters: The model's constants, each estimated, assumed or given.
        notes: The answer to a goal or a plan, warnings, and what an answer about people rests on.
        sensitivity: The ranked levers; empty unless they were asked for.
        service_levels: Percentiles of the time in process and shares within a time, for all cases and by segment.
        dates: When the backlog passes a number, and when the next, the chosen and today's open cases are done.
        plans: The cheapest staff, a row per plan and pool; empty unless a plan was asked for.
        open_cases: Today's open cases, each with its chance to finish by a day.
        deliveries: How many cases are done by that day, new ones included.
        exported: Gives the changed model, set to run from today.
        second_opinion: The discrete-event model's answer beside this one; empty unless it was asked for.
    """

    name: str
    series: pd.DataFrame
    summary: pd.DataFrame
    parameters: pd.DataFrame
    notes: pd.DataFrame
    sensitivity: pd.DataFrame
    service_levels: pd.DataFrame
    dates: pd.DataFrame
    plans: pd.DataFrame
    open_cases: pd.DataFrame
    deliveries: pd.DataFrame
    exported: Callable[[], StockFlowModel]
    second_opinion: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def model(self) -> StockFlowModel:
        return self.exported()

    def model_files(self) -> dict[str, str]:
        """By suffix. Inputs are the ensemble's means."""
        return model_files(self.model)


@dataclass(frozen=True)
class ScenarioRunner(BaselineRuns):
    """Answers scenarios."""

    def answer(
        self, scenario: Scenario | None = None, sensitivity: bool = False, questions: Questions | None = None
    ) -> Answer:
        """Apply a scenario, meet its goal or plan if it has one, and run the ensemble.

        Args:
            scenario: The changes; None for the baseline's own forecast.
            sensitivity: Whether to rank the levers even if the scenario does not ask for it.
            questions: The dates and service levels to give; by default the study's. Their segments are the study's.

        Returns:
            The results beside the baseline's. Ranges hold the share `whatif.band` of the runs, both of the model as
            it is and of the runs that draw what is in doubt. Only the first kind makes a central value.

        Raises:
            InputError: If the scenario does not fit the model, or makes it diverge.
        """
        baseline = self.baseline
        name = scenario.name if scenario else BASELINE
        place = f"scenario {name!r}"
        questions = questions or baseline.study.questions
        if scenario:
            solution = self.solved(scenario, place)
            changed = ensemble.run_ensemble(solution.draft, baseline, place)
            central = Comparison(changed, self.usual)
            doubted = ensemble.run_ensemble(solution.draft, baseline, place, doubting=True)
            in_doubt = Comparison(doubted, self.usual_in_doubt)
        else:
            solution = Solution(baseline.draft, "", "")
            central = Comparison(self.usual, self.usual)
            in_doubt = central
        draft = solution.draft
        summary = self._summary(draft, central, in_doubt)

        notes = []
        if solution.kind:
            notes.append((solution.kind, solution.sentence))
        for warning in caveats(baseline, draft, scenario, questions, central, in_doubt, summary):
            notes.append(("warning", warning))
        if _changes_people(central) and (basis := basis_sentence(baseline)):
            notes.append((BASIS, basis))
        is_ranked = sensitivity or (scenario and scenario.sensitivity)
        tables = (
            self._series(draft, central, in_doubt),
            summary,
            _parameters(draft),
            typed_table(notes, _NOTE_COLUMNS),
            ranked_levers(draft, self, place) if is_ranked else pd.DataFrame(),
            service_table(self, central, in_doubt, questions),
            date_table(self, central, in_doubt, questions),
            solution.plans.reindex(columns=list(PLAN_COLUMNS)).astype(PLAN_COLUMNS),
            self._open_cases(central, questions),
            delivery_table(self, central, in_doubt, questions.due),
        )
        for table in tables:
            table.insert(0, "scenario", pd.Series(name, table.index, dtype="str"))
        return Answer(name, *tables, partial(exported_model, draft, baseline))

    @cached_property
    def usual_series(self) -> pd.DataFrame:
        """The `series` of the baseline's answer."""
        same = Comparison(self.usual, self.usual)
        series = self._series(self.baseline.draft, same, same)
        return series.assign(scenario=BASELINE)[["scenario", *series]]

    def solved(self, scenario: Scenario, place: str) -> Solution:
        """The scenario's model, with its goal or its plan met."""
        draft = changed_model(self.baseline, scenario, lambda variable: float(self.usual[variable].mean()))
        if goal := with_model_names(scenario, self.baseline).goal:
            return seek(draft, goal, self, f"{place}, goal")
        if scenario.plan:
            return cheapest_plan(draft, scenario.plan, self, f"{place}, plan")
        return Solution(draft, "", "")

    def _open_cases(self, central: Comparison, questions: Questions) -> pd.DataFrame:
        outlook = self.outlook
        if not outlook:
            return pd.DataFrame()
        still_open = outlook.still_open(central.changed, central.usual)
        cases = with_chances(self.baseline, due_moment(questions.due, self.baseline), still_open)
        return cases.assign(verdict=self.verdicts.on(STOCK))

    def _series(self, draft: Draft, central: Comparison, in_doubt: Comparison) -> pd.DataFrame:
        baseline = self.baseline
        band = baseline.study.whatif.band
        noisy = self.with_errors(central.changed)
        logged = [name for name in baseline.table if name in draft.equations]
        levers = [name for name in draft.levers if name not in draft.parameters]
        tables = []
        for name in dict.fromkeys([*logged, *levers, *draft.results]):
            mean = central.changed[name].mean(axis=1)
            gap = central.gap(name)
            doubted_gap = in_doubt.gap(name)
            noisy_in_doubt = moved(noisy[name], doubted_gap - gap)
            lower, upper = range_of(band, mean, noisy[name], noisy_in_doubt)
            difference = gap.mean(axis=1)
            difference_lower, difference_upper = range_of(band, difference, gap, doubted_gap)
            columns = {
                "step_start": baseline.future.starts,
                "variable": name,
                "unit": draft.results.get(name) or draft.unit(name),
                "mean": mean,
                "lower": lower,
                "median": np.median(noisy[name], axis=1),
                "upper": upper,
                "difference": difference,
                "difference_lower": difference_lower,
                "difference_upper": difference_upper,
                "verdict": self.verdicts.on(name),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _summary(self, draft: Draft, central: Comparison, in_doubt: Comparison) -> pd.DataFrame:
        means = self._means(draft, central)
        doubted = means if in_doubt is central else self._means(draft, in_doubt)
        band = self.baseline.study.whatif.band
        noisy_measures = self._measures(central.changed, central.usual, draft, with_errors=True)
        rows = []
        for name, noisy in noisy_measures.items():
            usual = means.usual.get(name, np.array(np.nan))
            doubted_gap = doubted.gap(name)
            noisy_in_doubt = moved(noisy.values, doubted_gap - means.gap(name))
            readings = [noisy.values, noisy_in_doubt]
            numbers = ensemble.summary_numbers(means.changed[name], usual, doubted_gap, readings, band)
            rows.append({"measure": name, "unit": noisy.unit, **numbers, "verdict": self.verdict_on(name, draft)})
        table = pd.DataFrame(rows)
        table["share_of_cases"] = table["measure"].map({TIME: self.share_timed(draft)}).astype("float64")
        return table

    def _measures(self, values: Run, usual: Run, draft: Draft, with_errors: bool = False) -> dict[str, Measure]:
        """In the order of the summary's rows."""
        by_name = self.measures(values, draft, with_errors)
        first = {name: by_name[name] for name in (BACKLOG, FINAL_BACKLOG, THROUGHPUT)}
        return first | {TIME: self.time_in_process(values, usual, draft, with_errors)} | by_name

    def _means(self, draft: Draft, comparison: Comparison) -> Comparison:
        """Each run's measures in place of its steps."""
        changed = self._measures(comparison.changed, comparison.usual, draft)
        usual = self.measures(comparison.usual, self.baseline.draft)
        usual[TIME] = self.time_in_process(comparison.usual, comparison.usual, draft)
        return Comparison(_without_units(changed), _without_units(usual))


def _changes_people(central: Comparison) -> bool:
    names = [name for name in ("total_staff", PEOPLE_RATIO) if name in central.usual]
    return any(central.gap(name).any() for name in names)


def _without_units(measures: dict[str, Measure]) -> Run:
    return {name: measure.values for name, measure in measures.items()}


def _parameters(draft: Draft) -> pd.DataFrame:
    rows = []
    for name, constant in draft.parameters.items():
        rows.append((name, constant.value, constant.low, constant.high, constant.basis, constant.meaning))
    return typed_table(rows, _PARAMETER_COLUMNS)
