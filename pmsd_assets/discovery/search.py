"""A model under construction: the equations chosen so far, and their free runs over the folds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.discovery.backtest import Fold, pooled_error
from pmsd_assets.discovery.candidates import registry
from pmsd_assets.discovery.candidates.protocol import Candidate, NotApplicableError, Problem
from pmsd_assets.discovery.effects import sources
from pmsd_assets.discovery.rules import Rules, balance_equations
from pmsd_assets.equations.engine import DivergenceError, Run, run
from pmsd_assets.equations.equation import Block, Equation, parameter_count
from pmsd_assets.equations.expression import Ref
from pmsd_assets.equations.history import History
from pmsd_assets.errors import InputError
from pmsd_assets.forecast.influence import influence_equations
from pmsd_assets.frames import typed_table
from pmsd_assets.sdlog.catalogue import FINISHES, STOCK

# An outflow is judged by the stock that it leaves, and with this weight by its own error.
_FINISH_WEIGHT = 0.25
SCORE_COLUMNS = {
    "variable": "str",
    "family": "str",
    "round": "int64",
    "error": "float64",
    "parameters": "Int64",
    "chosen": "bool",
    "note": "str",
}


@dataclass(frozen=True, eq=False)
class Trial:
    """A candidate fitted on every fold and, last, on all training steps. Without fits, `note` says why."""

    family: str
    fits: list[tuple[Equation, ...]]
    error: float = np.nan
    note: str | None = None

    @property
    def parameters(self) -> int | None:
        return parameter_count(self.fits[-1]) if self.fits else None

    @cached_property
    def reads(self) -> set[Ref]:
        return {ref for fit in self.fits for equation in fit for ref in equation.references}


class Search:
    """The state of the search for equations, which `selection` or `algorithm1` drives.

    It starts with a plain equation for every variable, so that any candidate can read any other variable.

    Args:
        training: The steps before the holdout.
        folds: The origins from which candidates run free.
        rules: The modeller's settings.

    Attributes:
        chosen: By target, the trial that is in the model now.
        scores: The target, the round and the trial of every candidate so far.
        runs: The model's free run over each fold.
    """

    def __init__(self, training: History, folds: list[Fold], rules: Rules) -> None:
        self.training = training
        self.folds = folds
        self.rules = rules
        self.balance = balance_equations(training)
        self.chosen = {target: self._plain(target) for target in rules.targets}
        if FINISHES in rules.inputs:
            self.chosen[STOCK] = Trial("balance", [self.balance] * (len(folds) + 1))
        self.scores = [(target, 1, self.chosen[target]) for target in rules.equations]
        self.runs: list[Run] = [{} for _ in folds]
        self.runs = self._simulate(self.chosen, set(self.chosen))
        # For the trials that were scored since the model last changed: the targets that were run, and those runs.
        self._tried: dict[Trial, tuple[set[str], list[Run]]] = {}

    def open_targets(self) -> list[str]:
        """The targets whose equation the modeller has not given."""
        return [target for target in self.rules.targets if target not in self.rules.equations]

    def owners(self) -> dict[str, str]:
        """For each name, the target whose equations define it."""
        return {equation.name: target for target, trial in self.chosen.items() for equation in trial.fits[-1]}

    def without_loops(self, target: str, refs: Iterable[Ref]) -> tuple[Ref, ...]:
        """Those references that do not need the target within the same step."""
        owner = self.owners()
        downstream = {target} | nx.descendants(self._graph(self.chosen, same_step=True), target)
        return tuple(ref for ref in refs if ref.lag or owner.get(ref.name) not in downstream)

    def fit(self, family: str, candidate: Candidate, problem: Problem) -> Trial:
        """Where a fold gives the family nothing to use, the plain equation stands in."""
        if problem.target == FINISHES:
            problem = replace(problem, influences=self.rules.on_pace)
        try:
            final = candidate(problem, self.training)
        except NotApplicableError as reason:
            return Trial(family, [], note=str(reason))
        fits = []
        for fold in self.folds:
            try:
                fits.append(candidate(problem, fold.past))
            except NotApplicableError:
                _, plain = self._plain_family(problem.target)
                fits.append(plain(Problem(problem.target, influences=problem.influences), fold.past))
        shared = (*influence_equations(problem.influences), *self.balance) if problem.target == FINISHES else ()
        return Trial(family, [(*equations, *shared) for equations in (*fits, final)])

    def checked(self, trial: Trial, problem: Problem) -> Trial:
        """The trial, unless it breaks the modeller's rules."""
        if not trial.fits:
            return trial
        read = sources([equation for equation in trial.fits[-1] if equation not in self.balance], self.training)
        if read & self.rules.forbidden(problem.target):
            return Trial(trial.family, [], note="uses a forbidden link")
        if not read >= {ref.name for ref in problem.forced}:
            return Trial(
                trial.family, [], note="lacks a forced link, as happens when its source or target does not vary"
            )
        return trial

    def scored(self, family: str, candidate: Candidate, problem: Problem) -> Trial:
        """Fit, then run free together with every variable that is in a feedback loop with the target."""
        target = problem.target
        trial = self.checked(self.fit(family, candidate, problem), problem)
        if not trial.fits:
            return trial
        chosen = {**self.chosen, target: trial}
        graph = self._graph(chosen)
        in_its_loops = {target} | (nx.ancestors(graph, target) & nx.descendants(graph, target))
        try:
            runs = self._simulate(chosen, in_its_loops)
        except DivergenceError as reason:
            return Trial(family, [], note=str(reason))
        trial = replace(trial, error=self.error(target, runs))
        self._tried[trial] = in_its_loops, runs
        return trial

    def ranked(self, target: str, trials: list[Trial], round_number: int) -> list[Trial]:
        """Record the trials, and give those that apply, best first."""
        self.scores += [(target, round_number, trial) for trial in trials]
        if not any(trial.fits for trial in trials):
            reasons = "; ".join(dict.fromkeys(str(trial.note) for trial in trials))
            raise InputError("model", f"no equation for {target!r} meets the settings ({reasons})", "Relax them.")
        return sorted((trial for trial in trials if trial.fits), key=lambda trial: trial.error)

    def adopt(self, target: str, trial: Trial) -> None:
        """Put a trial into the model, and run again what depends on it."""
        self.chosen[target] = trial
        affected = {target} | nx.descendants(self._graph(self.chosen), target)
        if trial in self._tried:
            already_run, runs = self._tried[trial]
            self._keep(runs)
            affected -= already_run
        self._tried.clear()
        self._keep(self._simulate(self.chosen, affected))

    def _keep(self, runs: list[Run]) -> None:
        for known, fresh in zip(self.runs, runs, strict=True):
            known.update(fresh)

    def error(self, target: str, runs: list[Run]) -> float:
        """The target's WAPE over the folds. The finish rate's is a weighted sum of its own and the stocks'."""

        def error_of(*names: str) -> float:
            return pooled_error(names, self.training, self.folds, runs) if self.folds else 0.0

        if target != FINISHES:
            return error_of(target)
        error = error_of(STOCK) + _FINISH_WEIGHT * error_of(FINISHES)
        if self.rules.scopes:
            stocks_of_parts = [STOCK + scope for scope in self.rules.scopes]
            error += error_of(*stocks_of_parts)
        return error

    def blocks(self) -> list[Block]:
        return [Block(target, trial.family, trial.fits[-1]) for target, trial in self.chosen.items()]

    def score_table(self) -> pd.DataFrame:
        """A row per candidate that was tried."""
        rows = []
        for target, round_number, trial in self.scores:
            error = trial.error
            if trial.family == "given":  # It had no rivals, so it has not been scored yet.
                error = self.error(target, self.runs)
            is_chosen = trial is self.chosen[target]
            rows.append((target, trial.family, round_number, error, trial.parameters, is_chosen, trial.note))
        return typed_table(rows, SCORE_COLUMNS)

    def _plain_family(self, target: str) -> tuple[str, Candidate]:
        if given := self.rules.equations.get(target):
            return "given", lambda *_: (given,)
        if target != FINISHES:
            return "mean", registry.REGRESSIONS["mean"]
        families = registry.networks(self.rules.scopes) if self.rules.scopes else registry.OUTFLOWS
        return next(iter(families.items()))

    def _plain(self, target: str) -> Trial:
        return self.fit(*self._plain_family(target), Problem(target))

    def _graph(self, chosen: Mapping[str, Trial], same_step: bool = False) -> nx.DiGraph:
        """Which target's equations read which other's, in any fold."""
        owner = self.owners()
        graph = nx.DiGraph()
        graph.add_nodes_from(chosen)
        for target, trial in chosen.items():
            for ref in (*trial.reads, *self.rules.forced.get(target, ())):
                if ref.name in owner and not (same_step and ref.lag):
                    graph.add_edge(owner[ref.name], target)
        return graph

    def _simulate(self, chosen: Mapping[str, Trial], targets: set[str]) -> list[Run]:
        """Run the targets over each fold; the other variables keep the values of their latest runs."""
        trials = [trial for target, trial in chosen.items() if target in targets]
        runs = []
        for index, fold in enumerate(self.folds):
            equations = [equation for trial in trials for equation in trial.fits[index]]
            runs.append(run(equations, self.training, fold.origin, fold.stop, self.runs[index]))
        return runs
