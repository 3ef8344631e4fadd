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
_KNOWN_STEPS, _PLACE = "observed.steps", "des.hybrid"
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
        future, draft = self.runner.baseline.future, self._scenario()
        links = interface.interface_links(self.model, set(draft.equations), self.runner.usual, self.hybrid, future.pace)
        periods = interface.periods(future, self.hybrid.period)
        plain, coupled, rows = [own.run(future.ends[-1]) for own in self._simulations()], self._simulations(), []
        once = self._run(draft, plain, len(future)) if self.hybrid.mode == "single_pass" else None
        for steps in periods:
            values, over = (once, periods[-1]) if once else (self._run(draft, coupled, steps.start), steps)
            for link in links:
                found = interface.factors(link, values, self.runner.usual, over)
                rows.append((future.starts[steps.start], link, float(found.mean())))
                for simulation, factor in zip(coupled, found.tolist(), strict=True):
                    interface.update(simulation, link, factor)
            for simulation in coupled:
                simulation.run(future.ends[steps.stop - 1])
        kpis = [self._kpis(runs, periods).assign(run=name) for name, runs in (("plain", plain), ("hybrid", coupled))]
        return pd.concat(kpis, ignore_index=True), interface.interface_table(rows)

    def _simulations(self) -> list[Simulation]:
        today = self.runner.baseline.future.today
        simulations = [
            Simulation(self.model, today, self.settings.seed + n, None, None) for n in range(self.hybrid.runs)
        ]
        in_process = open_cases(self.clean, today)
        for simulation in simulations:
            simulation.resume(in_process)
        return simulations

    def _scenario(self) -> Draft:
        """The scenario's model, in which the steps that the detailed model has run take that one's values."""
        scenario = next(own for own in self.runner.baseline.study.scenarios if own.name == self.hybrid.scenario)
        draft = self.runner.solved(scenario, _PLACE).draft
        draft.define(_KNOWN_STEPS, Number(0.0))
        is_known = call("<", Ref(STEP_NUMBER) - draft.history.split, Ref(_KNOWN_STEPS))
        for name in (name for name in _OBSERVED if name in draft.equations):
            draft.define(f"observed.{name}", Number(0.0))
            draft.redefine(name, call("if", is_known, Ref(f"observed.{name}"), Ref(draft.set_aside(name))))
        return draft

    def _run(self, draft: Draft, simulations: list[Simulation], known: int) -> Run:
        baseline, given = self.runner.baseline, {_KNOWN_STEPS: np.array(float(known))}
        if known:
            edges = baseline.future.ends[:known].insert(0, baseline.future.today)
            logs = [self._sd_log(own, edges, baseline.study.variables.durations) for own in simulations]
            for name in (name for name in _OBSERVED if name in draft.equations):
                steps = pd.DataFrame(np.column_stack([log[name] for log in logs])).reindex(range(len(baseline.future)))
                given[f"observed.{name}"] = steps.ffill().fillna(baseline.table[name].mean()).to_numpy()
        return run_ensemble(draft, baseline, _PLACE, given)

    def _sd_log(self, simulation: Simulation, edges: pd.DatetimeIndex, durations: str) -> Run:
        """The steps between the edges; what lies before only sets the backlog. A rejected case counts only as that."""
        log = simulation.log()
        log = stopped_at(log[~log["case"].isin(list(simulation.rejections))], edges[-1])
        rejected = np.histogram(list(simulation.rejections.values()), [simulation.hours(edge) for edge in edges])[0]
        if log.empty:
            return dict.fromkeys(catalogue.GENERAL, np.zeros(len(rejected))) | {"rejected": rejected}
        log = with_working_time(log, self.calendar[self.calendar["kind"] == "recurring"])
        whole = edges.insert(0, min(log["start"].min(), edges[0]) - pd.Timedelta(hours=1))
        variables = general_variables(log, whole, VariableSettings.model_validate({"durations": durations}))
        return {name: values[1:] for name, values in variables.items()} | {"rejected": rejected}

    def _kpis(self, simulations: list[Simulation], periods: list[slice]) -> pd.DataFrame:
        future, band = self.runner.baseline.future, self.runner.baseline.study.whatif.band
        edges = future.ends[[steps.stop - 1 for steps in periods]].insert(0, future.today)
        logs, tables = [self._sd_log(own, edges, "working") for own in simulations], []
        for kpi, (name, unit) in _KPIS.items():
            values = pd.DataFrame([log[name] for log in logs], dtype=float)
            columns = {
                "run": "",
                "period_start": future.starts[[steps.start for steps in periods]],
                "kpi": kpi,
                "unit": unit,
            }
            bounds = {"lower": values.quantile((1 - band) / 2), "upper": values.quantile((1 + band) / 2)}
            tables.append(pd.DataFrame(columns | {"mean": values.mean()} | bounds))
        return pd.concat(tables)
