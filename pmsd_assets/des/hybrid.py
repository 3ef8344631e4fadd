"""The two models coupled: Algorithm 1 of "Hybrid Business Process Simulation", and its repetition by period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pmsd_assets.config.des_settings import DesSettings, HybridSettings
from pmsd_assets.config.variables import VariableSettings
from pmsd_assets.des import interface
from pmsd_assets.des.event_model import Model
from pmsd_assets.des.runs import open_cases
from pmsd_assets.des.simulator import Simulation
from pmsd_assets.equations.engine import Run
from pmsd_assets.equations.equation import STEP_NUMBER
from pmsd_assets.equations.expression import Number, Ref, call
from pmsd_assets.process.cleaning import stopped_at, with_working_time
from pmsd_assets.sdlog import catalogue
from pmsd_assets.sdlog.variable_table import general_variables
from pmsd_assets.whatif.answers import ScenarioRunner
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import run_ensemble

# What the detailed model tells the other. Arrivals and staff go the other way.
_OBSERVED = (catalogue.FINISHES, catalogue.STOCK, catalogue.TIME_IN_PROCESS, catalogue.WAITING)
# The variable that says how many steps the detailed model has run.
_KNOWN_STEPS = "observed.steps"
_PLACE = "des.hybrid"
# Each KPI's variable of the SD-log, and its unit.
_KPIS = {
    "accepted": (catalogue.ARRIVALS, "cases"),
    "finished": (catalogue.FINISHES, "cases"),
    "rejected": ("rejected", "cases"),
    "backlog": (catalogue.STOCK, "cases"),
    "service_time": (catalogue.SERVICE, "working hours"),
    "waiting_time": (catalogue.WAITING, "working hours"),
    "time_in_process": (catalogue.TIME_IN_PROCESS, "working hours"),
}


@dataclass(frozen=True)
class Coupling:
    """A discrete-event model that a system dynamics scenario steers. Both start from the real state of today.

    Attributes:
        model: The discrete-event model.
        runner: The system dynamics side, whose ensemble has one run per replication.
        clean: The clean log, which gives the open cases.
        calendar: The work calendar.
        settings: Gives the seed.
        hybrid: The scenario, the period, the mode and the number of replications.
    """

    model: Model
    runner: ScenarioRunner
    clean: pd.DataFrame
    calendar: pd.DataFrame
    settings: DesSettings
    hybrid: HybridSettings

    def results(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Run the discrete-event model alone (`plain`) and coupled (`hybrid`).

        Returns:
            A row per run, KPI and period, with its unit, mean and band; and the mean factor that the interface
            set, per period and link.
        """
        future = self.runner.baseline.future
        usual = self.runner.usual
        draft = self._scenario()
        links = interface.interface_links(self.model, set(draft.equations), usual, self.hybrid, future.pace)
        periods = interface.periods(future, self.hybrid.period)
        plain = [simulation.run(future.ends[-1]) for simulation in self._simulations()]
        coupled = self._simulations()
        single_pass = None
        if self.hybrid.mode == "single_pass":
            single_pass = self._run(draft, plain, len(future))

        rows = []
        for steps in periods:
            if single_pass:
                # The values that the scenario ends with hold from the start.
                values = single_pass
                read_steps = periods[-1]
            else:
                values = self._run(draft, coupled, steps.start)
                read_steps = steps
            for link in links:
                factors = interface.factors(link, values, usual, read_steps)
                rows.append((future.starts[steps.start], link, float(factors.mean())))
                for simulation, factor in zip(coupled, factors.tolist(), strict=True):
                    interface.update(simulation, link, factor)
            for simulation in coupled:
                simulation.run(future.ends[steps.stop - 1])
        kpis = [self._kpis("plain", plain, periods), self._kpis("hybrid", coupled, periods)]
        return pd.concat(kpis, ignore_index=True), interface.interface_table(rows)

    def _simulations(self) -> list[Simulation]:
        today = self.runner.baseline.future.today
        in_process = open_cases(self.clean, today)
        simulations = []
        for number in range(self.hybrid.runs):
            simulation = Simulation(self.model, today, self.settings.seed + number, cases=None, until=None)
            simulation.resume(in_process)
            simulations.append(simulation)
        return simulations

    def _scenario(self) -> Draft:
        """The scenario's model, in which the steps that the detailed model has run take that one's values."""
        scenario = next(own for own in self.runner.baseline.study.scenarios if own.name == self.hybrid.scenario)
        draft = self.runner.solved(scenario, _PLACE).draft
        draft.define(_KNOWN_STEPS, Number(0.0))
        is_known = call("<", Ref(STEP_NUMBER) - draft.history.split, Ref(_KNOWN_STEPS))
        for name in _observed_in(draft):
            draft.define(f"observed.{name}", Number(0.0))
            modelled = Ref(draft.set_aside(name))
            draft.redefine(name, call("if", is_known, Ref(f"observed.{name}"), modelled))
        return draft

    def _run(self, draft: Draft, simulations: list[Simulation], known_steps: int) -> Run:
        """The system dynamics ensemble, with what the simulations show of the first steps."""
        baseline = self.runner.baseline
        future = baseline.future
        given = {_KNOWN_STEPS: np.array(float(known_steps))}
        if known_steps:
            edges = future.ends[:known_steps].insert(0, future.today)
            logs = [self._sd_log(own, edges, baseline.study.variables.durations) for own in simulations]
            for name in _observed_in(draft):
                steps_by_runs = pd.DataFrame(np.column_stack([log[name] for log in logs]))
                to_horizon = steps_by_runs.reindex(range(len(future))).ffill()
                given[f"observed.{name}"] = to_horizon.fillna(baseline.table[name].mean()).to_numpy()
        return run_ensemble(draft, baseline, _PLACE, given)

    def _sd_log(self, simulation: Simulation, edges: pd.DatetimeIndex, durations: str) -> Run:
        """The steps between the edges; what lies before only sets the backlog. A rejected case counts only as that."""
        log = simulation.log()
        is_rejected = log["case"].isin(list(simulation.rejections))
        log = stopped_at(log[~is_rejected], edges[-1])
        edge_hours = [simulation.hours(edge) for edge in edges]
        rejected, _ = np.histogram(list(simulation.rejections.values()), edge_hours)
        if log.empty:
            return dict.fromkeys(catalogue.GENERAL, np.zeros(len(rejected))) | {"rejected": rejected}
        log = with_working_time(log, self.calendar[self.calendar["kind"] == "recurring"])
        # One more step holds all of the past, and is dropped again.
        before_all = min(log["start"].min(), edges[0]) - pd.Timedelta(hours=1)
        settings = VariableSettings.model_validate({"durations": durations})
        variables = general_variables(log, edges.insert(0, before_all), settings)
        return {name: values[1:] for name, values in variables.items()} | {"rejected": rejected}

    def _kpis(self, run: str, simulations: list[Simulation], periods: list[slice]) -> pd.DataFrame:
        future = self.runner.baseline.future
        band = self.runner.baseline.study.whatif.band
        starts = future.starts[[steps.start for steps in periods]]
        ends = future.ends[[steps.stop - 1 for steps in periods]]
        edges = ends.insert(0, future.today)
        logs = [self._sd_log(own, edges, "working") for own in simulations]
        tables = []
        for kpi, (name, unit) in _KPIS.items():
            values = pd.DataFrame([log[name] for log in logs], dtype=float)
            columns = {
                "run": run,
                "period_start": starts,
                "kpi": kpi,
                "unit": unit,
                "mean": values.mean(),
                "lower": values.quantile((1 - band) / 2),
                "upper": values.quantile((1 + band) / 2),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables)


def _observed_in(draft: Draft) -> list[str]:
    return [name for name in _OBSERVED if name in draft.equations]
