"""Candidates for the finish rate: one stock, or a network of stocks."""

from dataclasses import dataclass
from typing import SupportsIndex

import numpy as np

from pmsd_assets.discovery.candidates.protocol import NotApplicableError, Problem
from pmsd_assets.discovery.candidates.regression import Fitted
from pmsd_assets.discovery.candidates.structures import Structure
from pmsd_assets.equations.equation import Equation, balance
from pmsd_assets.equations.expression import Expr, Ref, call, total, weighted_sum
from pmsd_assets.equations.history import History
from pmsd_assets.forecast import chain
from pmsd_assets.forecast.observed_stock import ObservedStock
from pmsd_assets.forecast.weekly_profile import profile_expression, rate_profile
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, FLOW_UNIT, STOCK

ENTRY = "entry"
# Below 1, so that cases cannot circle between parts for ever within one step.
_MOST_PASSING = 0.99
# Keeps a divisor above 0.
_TINY = 1e-12
# Inverting a matrix leaves rounding below this where no case passes.
_LEAST_REACH = 1e-13


def plain_delay(problem: Problem, history: History, half_life: float | None = None) -> Fitted:
    """The textbook first-order delay: a share of the stock and of the step's arrivals finishes."""
    stock = ObservedStock.of(history, "", half_life, problem.forced, problem.influences)
    pace = stock.pace(history.values[FINISHES], stock.level + stock.inflow, stock.weights)
    share = Equation("finish_share", call("min", 1, pace))
    return Equation(FINISHES, Ref(share.name) * (Ref(STOCK, 1) + Ref(ARRIVALS))), share


@dataclass(frozen=True)
class ByAge:
    """The ageing chain of the whole process. It is the default wherever the ages of cases are known.

    Attributes:
        driven: Whether the problem's drivers may change the pace.
    """

    driven: bool = False

    def __call__(self, problem: Problem, history: History, /) -> Fitted:
        stock = ObservedStock.of(history, "", None, _drivers(problem, self.driven), problem.influences)
        _require_ages(stock)
        return chain.finish_equations(stock)


def ageing_chain(stock: ObservedStock, staying: Expr) -> tuple[Expr, list[Equation]]:
    """The ageing chain as the `Structure` of one part of the process."""
    _require_ages(stock)
    return chain.release_equations(stock, staying)


def _require_ages(stock: ObservedStock) -> None:
    if STOCK + stock.scope not in stock.history.stays:
        raise NotApplicableError("the ages of cases are unknown")


def _drivers(problem: Problem, is_driven: bool) -> tuple[Ref, ...]:
    if not is_driven:
        return ()
    if not problem.drivers:
        raise NotApplicableError("no exogenous or forced variable could drive it")
    return problem.drivers


@dataclass(frozen=True)
class OneStock:
    """A share of the arrivals finishes in the same step; the structure releases the rest.

    Attributes:
        structure: How the stock releases its cases.
        half_life: The share of the steps over which a step's weight halves; None for equal weights.
        driven: Whether the problem's drivers may change the pace.
    """

    structure: Structure
    half_life: float | None = None
    driven: bool = False

    def __call__(self, problem: Problem, history: History, /) -> Fitted:
        stock = ObservedStock.of(history, "", self.half_life, _drivers(problem, self.driven), problem.influences)
        passing = rate_profile(stock.passed, stock.inflow, history.slots, stock.weights)
        share = Equation(
            "same_step_share", profile_expression({slot: min(share, 1) for slot, share in passing.items()})
        )
        released, helpers = self.structure(stock, (1 - Ref(share.name)) * Ref(ARRIVALS))
        return Equation(FINISHES, Ref(share.name) * Ref(ARRIVALS) + released), share, *helpers


@dataclass(frozen=True)
class Network:
    """A stock per part, joined by hand-overs ("Extracting Process Features from Event Logs", Figure 5).

    Cases may pass several parts within a step. As equations that would be an algebraic loop, so the
    linear system of those passages is solved here, and each part's finish rate is its solution.
    """

    scopes: tuple[str, ...]
    structure: Structure
    half_life: float | None = None

    def __call__(self, problem: Problem, history: History, /) -> Fitted:
        stocks = [ObservedStock.of(history, scope, self.half_life, (), problem.influences) for scope in self.scopes]
        entry, routing = self._routing(history, stocks[0].recency)
        passing = np.minimum([_passing_share(stock) for stock in stocks], _MOST_PASSING)
        # reach[i, j]: the finishes at part i, within one step, for each case that part j lets go.
        reach = np.linalg.inv(np.eye(len(stocks)) - passing[:, None] * routing.T)
        reach[reach < _LEAST_REACH] = 0
        released = [Ref("released" + scope) for scope in self.scopes]
        equations = [Equation(FINISHES, total(Ref("exit" + scope) for scope in self.scopes))]
        for index, (scope, stock) in enumerate(zip(self.scopes, stocks, strict=True)):
            finishes = Ref(FINISHES + scope)
            receivers = np.flatnonzero(routing[index])
            outflows = {self._handover(index, to): routing[index, to] for to in receivers}
            outflows["exit" + scope] = max(1 - routing[index].sum(), 0)
            senders = np.flatnonzero(routing[:, index])
            inflows = [ENTRY + scope, *(self._handover(sender, index) for sender in senders)]
            staying = float(1 - passing[index]) * Ref(ARRIVALS + scope)
            release, helpers = self.structure(stock, staying)
            # A case that finishes here came into the process in this step, or some part released it.
            finishes_per_arrival = reach[index] @ (passing * entry)
            of_releases = zip(reach[index], released, strict=True)
            terms = [(finishes_per_arrival, Ref(ARRIVALS)), *of_releases]
            equations += [
                Equation(STOCK + scope, balance(STOCK + scope, inflows, outflows)),
                Equation(ARRIVALS + scope, total(map(Ref, inflows))),
                Equation(FINISHES + scope, weighted_sum(None, terms)),
                Equation(inflows[0], float(entry[index]) * Ref(ARRIVALS), FLOW_UNIT),
                *(Equation(name, float(share) * finishes, FLOW_UNIT) for name, share in outflows.items()),
                Equation(released[index].name, release, FLOW_UNIT),
                *helpers,
            ]
        return tuple(equations)

    def _handover(self, source: SupportsIndex, target: SupportsIndex) -> str:
        return f"handover{self.scopes[source]}{self.scopes[target]}"

    def _routing(self, history: History, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of arrivals that begins at each part, and of a part's finishes that goes to each other."""
        parts = len(self.scopes)
        entry = np.zeros(parts)
        routing = np.zeros((parts, parts))
        for source, scope in enumerate(self.scopes):
            stays = history.stays[STOCK + scope]
            entered = stays.cases * weights[stays.entered]
            entry[source] = entered[stays.from_outside].sum()
            gone = stays.left < len(history)
            moved = stays.cases[gone] * weights[stays.left[gone]]
            all_moved = max(moved.sum(), _TINY)
            next_stock = stays.next_stock[gone]
            for target, next_scope in enumerate(self.scopes):
                routing[source, target] = moved[next_stock == STOCK + next_scope].sum() / all_moved
        if not entry.any():
            entry = np.ones(parts)
        return entry / entry.sum(), routing


def _passing_share(stock: ObservedStock) -> float:
    """The share of the inflow that leaves in the step in which it came."""
    return float((stock.passed @ stock.recency) / max(stock.inflow @ stock.recency, _TINY))
