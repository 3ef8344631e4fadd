"""A scenario run again in the discrete-event model, beside the system dynamics model's answer."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from pmsd_assets import workers
from pmsd_assets.config.des_settings import DesSettings
from pmsd_assets.config.scenario import BASELINE, Scenario
from pmsd_assets.des import interface
from pmsd_assets.des.event_model import Model
from pmsd_assets.des.runs import open_cases, study_model
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.des.steering import Period, periods_of, without_counterpart
from pmsd_assets.equations.engine import Run
from pmsd_assets.errors import InputError, listed
from pmsd_assets.forecast.future import Future
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, STOCK
from pmsd_assets.whatif import ensemble
from pmsd_assets.whatif.answers import Answer, ScenarioRunner
from pmsd_assets.whatif.draft import Draft

MEASURES = ensemble.BACKLOG, ensemble.FINAL_BACKLOG, ensemble.THROUGHPUT
COLUMNS = {
    "scenario": "str",
    "measure": "str",
    "unit": "str",
    "kind": "str",
    "sd": "float64",
    "sd_lower": "float64",
    "sd_upper": "float64",
    "des": "float64",
    "des_lower": "float64",
    "des_upper": "float64",
    "agrees": "bool",
    "runs": "int64",
    "note": "str",
}
# Unless the study says how many, a scenario gets as many runs as have about this many events together.
_EVENTS = 150_000
_FEWEST_RUNS = 3
_MOST_RUNS = 20
# Ranges this close, as a share of the baseline's level, touch.
_TOUCHING = 0.01


@dataclass(frozen=True)
class SecondOpinion:
    """Both models start from today's open cases, and expect the same demand.

    Attributes:
        model: The discrete-event model.
        runner: The system dynamics side.
        clean: The clean log, which gives the open cases.
        settings: Gives the seed and the number of runs.
    """

    model: Model
    runner: ScenarioRunner
    clean: pd.DataFrame
    settings: DesSettings

    def on(self, scenario: Scenario | None, summary: pd.DataFrame) -> pd.DataFrame:
        """Compare the baseline's levels, and a scenario's effects.

        Args:
            scenario: The changes; None for the baseline.
            summary: That of the system dynamics model's answer.

        Returns:
            A row per measure, with `COLUMNS`. The discrete-event range is that of the mean of its runs, and
            the models agree where their ranges overlap.
        """
        by_run = self._usual
        sd_rows = summary.set_index("measure").loc[list(MEASURES)]
        if scenario:
            by_run, note = self._effects(scenario)
            table = sd_rows[["unit", "difference", "difference_lower", "difference_upper"]]
            labels = {"scenario": scenario.name, "kind": "effect", "note": note}
        else:
            table = sd_rows[["unit", "value", "lower", "upper"]]
            labels = {"scenario": BASELINE, "kind": "level", "note": None}
        table = table.set_axis(["unit", "sd", "sd_lower", "sd_upper"], axis="columns")
        mean = by_run.mean(axis=0)
        margin = _margin(by_run, self.runner.baseline.study.whatif.band)
        table = table.assign(des=mean, des_lower=mean - margin, des_upper=mean + margin, runs=len(by_run), **labels)
        gap = np.maximum(table["des_lower"] - table["sd_upper"], table["sd_lower"] - table["des_upper"])
        table["agrees"] = gap <= _TOUCHING * sd_rows["baseline"].abs()
        return table.reset_index()[list(COLUMNS)].astype(COLUMNS)

    def _effects(self, scenario: Scenario) -> tuple[np.ndarray, str | None]:
        """The differences from the baseline, as runs by `MEASURES`; and a note on any change that was left out."""
        baseline = self.runner.baseline
        place = f"scenario {scenario.name!r}"
        draft = self.runner.solved(scenario, place).draft
        effects = self._measured(draft, ensemble.run_ensemble(draft, baseline, place)) - self._usual
        lacking = without_counterpart(scenario, draft, self._links, baseline)
        if not lacking:
            return effects, None
        note = f"The discrete-event model has no counterpart of {listed(lacking)}, and runs without that."
        return effects, note

    @cached_property
    def _links(self) -> list[interface.Link]:
        return interface.automatic_links(self.model, self.runner.usual)

    @cached_property
    def _in_process(self) -> pd.DataFrame:
        return open_cases(self.clean, self.runner.baseline.future.today)

    @property
    def _arrivals(self) -> float:
        return float(self.runner.usual[ARRIVALS].sum(axis=0).mean())

    @cached_property
    def _seeds(self) -> range:
        """One for each run."""
        events = (self._arrivals + 1) * len(self.clean) / self.clean["case"].nunique()
        runs = self.settings.second_opinion_runs or int(np.clip(_EVENTS // events, _FEWEST_RUNS, _MOST_RUNS))
        return range(self.settings.seed, self.settings.seed + runs)

    @cached_property
    def _usual(self) -> np.ndarray:
        return self._measured(self.runner.baseline.draft, self.runner.usual)

    def _measured(self, draft: Draft, values: Run) -> np.ndarray:
        """Runs by `MEASURES`."""
        baseline = self.runner.baseline
        periods = periods_of(draft, values, self.runner.usual, self._links, baseline)
        job = partial(_counts, self.model, self._in_process, periods, baseline.future, self._arrivals)
        counts = list(workers.spread([partial(job, seed) for seed in self._seeds]))
        backlog, finishes = np.stack(counts, axis=-1)
        flows = ensemble.flow_measures({STOCK: backlog, FINISHES: finishes}, baseline)
        return np.column_stack([flows[name].values for name in MEASURES])


def with_second_opinion(
    answer: Answer, scenario: Scenario | None, runner: ScenarioRunner, clean: pd.DataFrame | None
) -> Answer:
    """Add the `second_opinion` to the answer to a single question.

    Args:
        answer: The system dynamics model's answer.
        scenario: The changes; None for the baseline.
        runner: The system dynamics side, whose study gives the discrete-event model.
        clean: The clean log. None, for a study of an SD-log, is refused.
    """
    study = runner.baseline.study
    if clean is None:
        raise InputError(study.name, "a second opinion needs cases, which an SD-log lacks", "Use the event log.")
    model = study_model(clean if study.log.kind == "events" else None, study)
    opinion = SecondOpinion(model, runner, clean, study.des or DesSettings())
    return replace(answer, second_opinion=opinion.on(scenario, answer.summary))


def _counts(
    model: Model, in_process: pd.DataFrame, periods: list[Period], future: Future, arrivals: float, seed: int
) -> np.ndarray:
    """One run's backlog and finishes in each step, if it expects this many arrivals before any change."""
    simulation = Simulation(model, future.today, seed, None, None)
    simulation.resume(in_process)
    demand = arrivals / (simulation.expected_arrivals(future.ends[-1]) or np.inf)
    for period in periods:
        period.run(simulation, demand)
    ends = [simulation.hours(end) for end in future.ends]
    left = {name: time for name, time in simulation.left.items() if name in simulation.entered}
    unfinished = simulation.cleared.union(simulation.rejections)
    finished = [time for name, time in left.items() if name not in unfinished]

    def count_by_each_end(times: Iterable[float]) -> np.ndarray:
        return np.searchsorted(sorted(times), ends, "right")

    backlog = count_by_each_end(simulation.entered.values()) - count_by_each_end(left.values())
    finishes = np.diff(count_by_each_end(finished), prepend=0)
    return np.array([backlog, finishes], float)


def _margin(runs: np.ndarray, band: float) -> np.ndarray:
    """Half the width of the confidence interval of the runs' mean, by Student's t."""
    from scipy.special import stdtrit

    count = len(runs)
    t_value = stdtrit(count - 1, (1 + band) / 2)
    return t_value * runs.std(axis=0, ddof=1) / np.sqrt(count)
