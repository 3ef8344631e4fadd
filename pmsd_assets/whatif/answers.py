"""A scenario's answer: its series and summary against the baseline, its caveats, and its model files."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pmsd_assets.config.model import ModelSettings
from pmsd_assets.config.scenario import BASELINE, Scenario
from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.history import History
from pmsd_assets.sd.conversion import to_elements
from pmsd_assets.sd.formats.layout import model_positions
from pmsd_assets.sd.formats.vensim import vensim_model
from pmsd_assets.sd.formats.xmile import xmile_model
from pmsd_assets.sd.model import StockFlowModel
from pmsd_assets.whatif import ensemble, goals
from pmsd_assets.whatif.base import Baseline
from pmsd_assets.whatif.caveats import caveats
from pmsd_assets.whatif.changes import changed_model
from pmsd_assets.whatif.draft import Draft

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
        """By suffix. Inputs are the ensemble's means, and drawn parameters their middles."""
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

    def answer(self, scenario: Scenario | None = None, sensitivity: bool = False) -> Answer:
        """Apply a scenario, meet its goal if it has one, and run the ensemble.

        Args:
            scenario: The changes; None for the baseline's own forecast.
            sensitivity: Whether to rank the levers even if the scenario does not ask for it.

        Returns:
            The results beside the baseline's. Ranges hold the share `whatif.band` of the runs.

        Raises:
            InputError: If the scenario does not fit the model, or makes it diverge.
        """
        baseline, name = self.baseline, scenario.name if scenario else BASELINE
        draft, values = baseline.draft, self.usual
        place, notes = f"scenario {name!r}", []
        if scenario:
            draft = changed_model(baseline, scenario, lambda variable: float(self.usual[variable].mean()))
            if scenario.goal:
                solution = goals.seek(draft, scenario.goal, baseline, self.usual, f"{place}, goal")
                draft = solution.draft
                notes.append(("goal" if solution.factor else "goal_out_of_reach", solution.sentence))
            values = ensemble.run_ensemble(draft, baseline, place)
        notes += [("warning", text) for text in caveats(baseline, draft, scenario, values, self.usual)]
        is_ranked = sensitivity or (scenario and scenario.sensitivity)
        tables = (
            self._series(draft, values),
            self._summary(draft, values),
            _parameters(draft),
            pd.DataFrame(notes, columns=list(_NOTE_COLUMNS)).astype(_NOTE_COLUMNS),
            goals.ranked_levers(draft, baseline, place) if is_ranked else pd.DataFrame(),
        )
        for table in tables:
            table.insert(0, "scenario", pd.Series(name, table.index, dtype="str"))
        return Answer(name, *tables, _model(draft, baseline))

    def _bounds(self, values: np.ndarray) -> np.ndarray:
        """The band's lower end, the median and the upper end, over the runs."""
        band = self.baseline.study.whatif.band
        return np.quantile(values, [(1 - band) / 2, 0.5, (1 + band) / 2], axis=-1)

    def _series(self, draft: Draft, values: Run) -> pd.DataFrame:
        baseline, tables = self.baseline, []
        noisy = ensemble.with_errors(values, self.errors, baseline.table)
        logged = [name for name in baseline.table if name in draft.equations]
        levers = [name for name in draft.levers if name not in draft.parameters]
        for name in dict.fromkeys([*logged, *levers, *draft.results]):
            gap = values[name] - self.usual.get(name, np.nan)
            lower, median, upper = self._bounds(noisy[name])
            least, _, most = self._bounds(gap)
            columns = {"step_start": baseline.future.starts, "variable": name}
            columns |= {"unit": draft.results.get(name) or draft.unit(name), "mean": values[name].mean(axis=1)}
            columns |= {"lower": lower, "median": median, "upper": upper}
            columns |= {"difference": gap.mean(axis=1), "difference_lower": least, "difference_upper": most}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def _summary(self, draft: Draft, values: Run) -> pd.DataFrame:
        baseline, rows = self.baseline, []
        usual = ensemble.measures(self.usual, baseline.draft, baseline)
        noisy = ensemble.measures(ensemble.with_errors(values, self.errors, baseline.table), draft, baseline)
        for name, measure in ensemble.measures(values, draft, baseline).items():
            before = usual[name].values if name in usual else np.full(len(measure.values), np.nan)
            gap = measure.values - before
            lower, _, upper = self._bounds(noisy[name].values)
            least, _, most = self._bounds(gap)
            levels = before.mean(), measure.values.mean(), lower, upper
            relative = gap.mean() / (before.mean() or np.nan)
            rows.append((name, measure.unit, *levels, gap.mean(), least, most, relative))
        return pd.DataFrame(rows, columns=["measure", "unit", *_SUMMARY])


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
