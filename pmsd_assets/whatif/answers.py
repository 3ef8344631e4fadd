"""A scenario's answer: its series and summary against the baseline, its caveats, and its model files."""

from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.config.model import ModelSettings
from pmsd_assets.config.scenario import BASELINE, Goal, Scenario
from pmsd_assets.discovery.capacity.queues import LEVERS
from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.history import History
from pmsd_assets.sd.conversion import to_elements
from pmsd_assets.sd.formats.layout import model_positions
from pmsd_assets.sd.formats.vensim import vensim_model
from pmsd_assets.sd.formats.xmile import xmile_model
from pmsd_assets.sd.model import StockFlowModel
from pmsd_assets.sdlog.catalogue import FINISHES, split_name
from pmsd_assets.whatif import ensemble, goals
from pmsd_assets.whatif.base import Baseline
from pmsd_assets.whatif.caveats import caveats
from pmsd_assets.whatif.changes import changed_model, lever_of
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import Comparison
from pmsd_assets.whatif.levers import assumed_utilisations

_SUMMARY = ("baseline", "value", "lower", "upper", "difference", "difference_lower", "difference_upper", "relative")
_NOTE_COLUMNS = {"kind": "str", "text": "str"}


@dataclass(frozen=True)
class Answer:
    """What a scenario does. Each table's first column is the scenario's name.

    Attributes:
        name: The scenario's name.
        series: A row per variable and future step: its mean, its range, and its difference from the baseline.
        summary: A row per measure over the horizon, beside the baseline's.
        parameters: The model's constants, each estimated, assumed or given.
        notes: The answer to a goal, and warnings.
        sensitivity: The ranked levers; empty unless they were asked for.
        model: The changed model, set to run from today.
    """

    name: str
    series: pd.DataFrame
    summary: pd.DataFrame
    parameters: pd.DataFrame
    notes: pd.DataFrame
    sensitivity: pd.DataFrame
    model: StockFlowModel

    def model_files(self) -> dict[str, str]:
        """By suffix. Inputs are the ensemble's means."""
        places = model_positions(self.model)
        return {".mdl": vensim_model(self.model, places), ".xmile": xmile_model(self.model, places)}


@dataclass(frozen=True)
class ScenarioRunner:
    """Answers scenarios; the baseline's ensemble is run once.

    Attributes:
        baseline: The model that scenarios change, from `base.baseline_of`.
    """

    baseline: Baseline

    @cached_property
    def usual(self) -> Run:
        """The baseline's ensemble: every variable, as steps by runs."""
        return ensemble.run_ensemble(self.baseline.draft, self.baseline, "the baseline")

    @cached_property
    def errors(self) -> Run:
        """Paths of the model's own error, as steps by runs. Every scenario gets the same ones."""
        return ensemble.model_errors(self.baseline, self.usual)

    @cached_property
    def usual_in_doubt(self) -> Run:
        """The baseline's ensemble again, with each run drawing what is in doubt."""
        return ensemble.run_ensemble(self.baseline.draft, self.baseline, "the baseline", doubting=True)

    def answer(self, scenario: Scenario | None = None, sensitivity: bool = False) -> Answer:
        """Apply a scenario, meet its goal if it has one, and run the ensemble.

        Args:
            scenario: The changes; None for the baseline's own forecast.
            sensitivity: Whether to rank the levers even if the scenario does not ask for it.

        Returns:
            The results beside the baseline's. Ranges hold the share `whatif.band` of the runs, both of the model as
            it is and of the runs that draw what is in doubt. Only the first kind makes a central value.

        Raises:
            InputError: If the scenario does not fit the model, or makes it diverge.
        """
        baseline, name = self.baseline, scenario.name if scenario else BASELINE
        draft, place, notes = baseline.draft, f"scenario {name!r}", []
        central = in_doubt = Comparison(self.usual, self.usual)
        if scenario:
            draft = changed_model(baseline, scenario, lambda variable: float(self.usual[variable].mean()))
            if scenario.goal:
                solution = self.solved(draft, scenario.goal, f"{place}, goal")
                draft = solution.draft
                notes.append(("goal" if solution.factor else "goal_out_of_reach", solution.sentence))
            central = Comparison(ensemble.run_ensemble(draft, baseline, place), self.usual)
            in_doubt = Comparison(ensemble.run_ensemble(draft, baseline, place, doubting=True), self.usual_in_doubt)
        notes += [("warning", text) for text in caveats(baseline, draft, scenario, central, in_doubt)]
        is_ranked = sensitivity or (scenario and scenario.sensitivity)
        tables = (
            self._series(draft, central, in_doubt),
            self._summary(draft, central, in_doubt),
            _parameters(draft),
            pd.DataFrame(notes, columns=list(_NOTE_COLUMNS)).astype(_NOTE_COLUMNS),
            goals.ranked_levers(draft, baseline, place) if is_ranked else pd.DataFrame(),
        )
        for table in tables:
            table.insert(0, "scenario", pd.Series(name, table.index, dtype="str"))
        return Answer(name, *tables, _model(draft, baseline))

    def solved(self, draft: Draft, goal: Goal, place: str) -> goals.Solution:
        """Meet a goal. One about capacity has an answer only if waits are queues; where that is unknown it says so."""
        lever = lever_of(draft, goal.lever, place)[0]
        reached = nx.descendants(draft.graph(), lever) if split_name(lever)[0] in LEVERS else set()
        unknown = [name for name in assumed_utilisations(draft) if "work_capacity" + split_name(name)[1] in reached]
        if not unknown:
            return goals.seek(draft, goal, self.baseline, self.usual, place, doubting=False)
        solution = goals.seek(draft, goal, self.baseline, self.usual_in_doubt, place, doubting=True)
        low, high = draft.doubts[unknown[0]]
        premise = f"That holds if the staff are {low:.0%} to {high:.0%} full, which the log cannot tell."
        return replace(solution, sentence=f"{solution.sentence} {premise}")

    def _range(self, centre: np.ndarray, *readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of a band that holds its share of the runs of each reading, and the central value."""
        band = self.baseline.study.whatif.band
        ends = [
            centre,
            *(end for runs in readings for end in np.quantile(runs, [(1 - band) / 2, (1 + band) / 2], axis=-1)),
        ]
        return np.min(ends, axis=0), np.max(ends, axis=0)

    def _series(self, draft: Draft, central: Comparison, in_doubt: Comparison) -> pd.DataFrame:
        baseline, values, tables = self.baseline, central.changed, []
        noisy = ensemble.with_errors(values, self.errors, baseline.table)
        logged = [name for name in baseline.table if name in draft.equations]
        levers = [name for name in draft.levers if name not in draft.parameters]
        for name in dict.fromkeys([*logged, *levers, *draft.results]):
            mean, gap, doubted_gap = values[name].mean(axis=1), central.gap(name), in_doubt.gap(name)
            lower, upper = self._range(mean, noisy[name], _moved(noisy[name], doubted_gap - gap))
            least, most = self._range(gap.mean(axis=1), gap, doubted_gap)
            columns = {"step_start": baseline.future.starts, "variable": name}
            columns |= {"unit": draft.results.get(name) or draft.unit(name), "mean": mean}
            columns |= {"lower": lower, "median": np.median(noisy[name], axis=1), "upper": upper}
            columns |= {"difference": gap.mean(axis=1), "difference_lower": least, "difference_upper": most}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _summary(self, draft: Draft, central: Comparison, in_doubt: Comparison) -> pd.DataFrame:
        baseline, rows = self.baseline, []
        means, doubted = (self._means(draft, comparison) for comparison in (central, in_doubt))
        noisy = ensemble.measures(ensemble.with_errors(central.changed, self.errors, baseline.table), draft, baseline)
        # Errors of the finishes cannot take them below 0, so they would bias a time that is divided by them.
        others = {name: error for name, error in self.errors.items() if name != FINISHES}
        with_others = ensemble.measures(ensemble.with_errors(central.changed, others, baseline.table), draft, baseline)
        for name, measure in (noisy | {ensemble.TIME: with_others[ensemble.TIME]}).items():
            value, gap, doubted_gap = means.changed[name].mean(), means.gap(name), doubted.gap(name)
            before = means.usual[name].mean() if name in means.usual else np.nan
            ends = self._range(value, measure.values, _moved(measure.values, doubted_gap - gap))
            differences = gap.mean(), *self._range(gap.mean(), gap, doubted_gap)
            rows.append((name, measure.unit, before, value, *ends, *differences, gap.mean() / (before or np.nan)))
        return pd.DataFrame(rows, columns=["measure", "unit", *_SUMMARY])

    def _means(self, draft: Draft, comparison: Comparison) -> Comparison:
        """Each run's `measures` in place of its steps."""
        changed = ensemble.measures(comparison.changed, draft, self.baseline)
        usual = ensemble.measures(comparison.usual, self.baseline.draft, self.baseline)
        return Comparison(*({name: measure.values for name, measure in side.items()} for side in (changed, usual)))


def _moved(values: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The values as they would be under another reading. What is not negative stays so."""
    moved = values + np.nan_to_num(shifts)
    return moved if (values < 0).any() else np.maximum(moved, 0)


def _parameters(draft: Draft) -> pd.DataFrame:
    rows = [(name, p.value, p.low, p.high, p.basis, p.meaning) for name, p in draft.parameters.items()]
    return pd.DataFrame(rows, columns=["parameter", "value", "low", "high", "basis", "meaning"])


def _model(draft: Draft, baseline: Baseline) -> StockFlowModel:
    history: History = replace(draft.history, first=draft.history.split)
    elements = to_elements(draft.finished(), history, ModelSettings())
    description = (
        f"Study {baseline.study.name}. Time counts the active steps, "
        f"and {history.split} is that of {baseline.future.starts[0]:%Y-%m-%d %H:%M}."
    )
    return StockFlowModel(elements, history.split, history.split, len(history) - 1, description)
