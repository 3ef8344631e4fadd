"""A scenario of the system dynamics model, as what to set in a discrete-event run day by day."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.des import interface
from pmsd_assets.des.interface import Link
from pmsd_assets.des.simulator import Levers, Simulation
from pmsd_assets.equations.engine import Run
from pmsd_assets.sdlog.catalogue import FINISHES, part_of, scope_name, split_name
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.changes import with_model_names
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.levers.activities import LOGGED, ON_WORK
from pmsd_assets.whatif.levers.clearing import CLEARED


@dataclass(frozen=True)
class Period:
    """What holds up to `end`. `levers` are by the scenario's names, and `cleared` cases leave at the end."""

    end: pd.Timestamp
    factors: dict[Link, float]
    levers: dict[str, float]
    cleared: int

    def run(self, simulation: Simulation, demand: float) -> None:
        """Set the period's values in the simulation, and run it to the end. `demand` multiplies the arrivals."""
        simulation.levers = {name: Levers() for name in simulation.levers}
        for link, factor in self.factors.items():
            if link.parameter == "arrivals":
                factor *= demand
            interface.update(simulation, link, factor)
        for name, value in self.levers.items():
            lever, _ = split_name(name)
            for activity, levers in simulation.levers.items():
                if part_of(name) in ("", activity):
                    _combine(levers, lever, value)
        simulation.run(self.end).clear(self.cleared)


def _combine(levers: Levers, name: str, value: float) -> None:
    """Factors multiply. A share acts on what is left: skipping 50% twice skips 75%."""
    before = getattr(levers, name)
    is_factor = bool(LOGGED[name])
    if is_factor:
        setattr(levers, name, before * value)
    else:
        left = (1 - before) * (1 - min(value, 1))
        setattr(levers, name, 1 - left)


def periods_of(draft: Draft, values: Run, usual: Run, links: list[Link], baseline: Baseline) -> list[Period]:
    """The ensemble's means, for each day or longer step.

    Args:
        draft: The scenario's model.
        values: Its ensemble.
        usual: The baseline's.
        links: The variables that both models have.
        baseline: Gives the steps.
    """
    changed = _mean_run(values)
    before = _mean_run(usual)
    periods = []
    for steps in interface.periods(baseline.future, "1d"):
        factors = {link: interface.factors(link, changed, before, steps).item() for link in links}
        for link in links:
            if link.parameter != "speed":
                continue
            # The pool's service factor holds its activities' levers, which here act on the tasks themselves.
            scope = scope_name("organisation", link.of) if link.of and part_of(link.variable) else ""
            if ON_WORK + scope in changed:
                work = changed[ON_WORK + scope][steps].mean()
                factors[link] = factors[link] / work if work else 1.0
        levers = {name: max(float(changed[name][steps].mean()), 0) for name in draft.activity_levers}
        cleared = round(changed.get(CLEARED, np.zeros(0))[steps].sum())
        periods.append(Period(baseline.future.ends[steps.stop - 1], factors, levers, cleared))
    return periods


def _mean_run(ensemble: Run) -> Run:
    return {name: runs.mean(axis=1, keepdims=True) for name, runs in ensemble.items()}


def without_counterpart(scenario: Scenario, draft: Draft, links: list[Link], baseline: Baseline) -> list[str]:
    """The variables that the scenario changes, and that set nothing in the discrete-event model."""
    scenario = with_model_names(scenario, baseline)
    graph = draft.graph()
    names = [change.variable for change in scenario.changes if change.clear is None]
    if scenario.goal:
        names.append(scenario.goal.lever)
    linked = {link.variable for link in links} | set(draft.activity_levers)

    def is_passed_on(name: str) -> bool:
        lever = draft.aliases.get(name, (name,))[0]
        return lever != FINISHES and bool(({lever} | nx.descendants(graph, lever)) & linked)

    return [name for name in dict.fromkeys(names) if not is_passed_on(name)]
