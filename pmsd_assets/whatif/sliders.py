"""The forecast's equations as plain data, so that a page can run them again when a lever is moved."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from pmsd_assets.equations.equation import Equation, in_order
from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, nodes, references
from pmsd_assets.equations.initial_values import expression_before
from pmsd_assets.sdlog.catalogue import ARRIVALS, STOCK, split_name
from pmsd_assets.whatif.changes import has_path
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import drawn_doubts
from pmsd_assets.whatif.levers.activities import DURATION, REWORK, WAIT
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.questions.sensitivity import with_main_levers
from pmsd_assets.whatif.usual import BaselineRuns

# A page runs this many operations, and holds this many values of an input, fast enough. Beyond, it has fewer runs.
_MOST_OPERATIONS, _MOST_VALUES, _FEWEST_RUNS = 30_000_000, 30_000, 10
_MOST_POOLS, _MOST_DURATIONS = 3, 2
_DIGITS = 6


@dataclass(frozen=True)
class Sliders:
    """What a page needs.

    Attributes:
        names: Each slider's lever by its everyday name. Its factor is the column of the same position.
        runs: The size of the page's ensemble.
        program: The data that `page/engine.js` describes. It holds numbers only, and no name.
    """

    names: list[str]
    runs: int
    program: dict[str, Any]


def sliders_of(runs: BaselineRuns) -> Sliders:
    """Demand, people and the main durations of the baseline, each with a factor that a slider sets."""
    draft = with_main_levers(runs.baseline.draft, runs.baseline)
    levers = _levers(draft)
    factors = [f"change_slider.{number}" for number in range(len(levers))]
    for lever, factor in zip(levers, factors, strict=True):
        draft = draft.scaled(lever, factor)
    needed = nx.ancestors(draft.graph(), STOCK) | {STOCK}
    by_name = {equation.name: equation for equation in draft.finished()}
    equations = in_order([e for e in by_name.values() if e.name in needed and e.name not in factors])
    runs = _affordable(runs, sum(1 for e in equations for _ in nodes(e.expression)))
    program = _program(equations, by_name, factors, draft, runs)
    return Sliders([everyday_name(lever, runs.baseline) for lever in levers], runs.baseline.study.whatif.runs, program)


def _levers(draft: Draft) -> list[str]:
    def of_parts(base: str, most: int) -> list[str]:
        return [name for name in draft.levers if name.startswith(base + "[")][:most]

    pools = sorted(of_parts("staff", len(draft.levers)), key=lambda name: -draft.parameters["usual_" + name].value)
    whole = [name for name in draft.levers if name in ("service_factor", WAIT, REWORK)]
    chosen = [ARRIVALS, "staff", *pools[:_MOST_POOLS], *of_parts(DURATION, _MOST_DURATIONS), *whole]
    chosen.sort(
        key=lambda name: [ARRIVALS, "staff", "service_factor", DURATION, WAIT, REWORK].index(split_name(name)[0])
    )
    return [name for name in chosen if name in draft.levers and has_path(draft, name)]


def _affordable(runs: BaselineRuns, operations: int) -> BaselineRuns:
    baseline = runs.baseline
    most = max(min(_MOST_OPERATIONS // operations, _MOST_VALUES) // len(baseline.future), _FEWEST_RUNS)
    return runs if baseline.study.whatif.runs <= most else BaselineRuns(baseline.with_runs(most))


def _program(
    equations: list[Equation], by_name: dict[str, Equation], factors: list[str], draft: Draft, runs: BaselineRuns
) -> dict[str, Any]:
    baseline, history = runs.baseline, draft.history
    refs = {ref for equation in equations for ref in references(equation.expression)}
    inputs = sorted({ref.name for ref in refs} - by_name.keys())
    names = [*factors, *inputs, *(equation.name for equation in equations)]
    position = {name: number for number, name in enumerate(names)}
    doubted = {name: values for name, values in drawn_doubts(draft, baseline).items() if name in position}
    varying = {name for name in (*baseline.inputs, *doubted) if name in position}
    graph = draft.graph()
    varying |= {later for name in varying for later in nx.descendants(graph, name)}

    def tree(node: Expr) -> Any:
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Ref):
            return ["read", position[node.name], node.lag]
        if isinstance(node, Lookup):
            return ["lookup", tree(node.argument), node.xs, node.ys]
        assert isinstance(node, Call)
        return [node.function, *map(tree, node.arguments)]

    def column(name: str) -> dict[str, Any]:
        lags = range(max((ref.lag for ref in refs if ref.name == name), default=0), 0, -1)
        own = {"varies": name in varying}
        before = [tree(expression_before(by_name, history, history.split, Ref(name, lag), factors)) for lag in lags]
        if name in by_name:
            values = {"equation": tree(by_name[name].expression)}
        else:
            values = {"given": _rows(baseline.inputs.get(name, history.filled(name)[history.split :, None]))}
        return own | {"before": before} | values | ({"doubted": _rows(doubted[name])} if name in doubted else {})

    sizes = {"steps": len(baseline.future), "runs": baseline.study.whatif.runs, "band": baseline.study.whatif.band}
    return sizes | {
        "columns": list(map(column, names)),
        "backlog": position[STOCK],
        "errors": _rows(runs.errors[STOCK]),
    }


def _rows(values: np.ndarray) -> list[list[float]]:
    """Steps by runs; one row serves every step."""
    return [[float(f"{value:.{_DIGITS}g}") for value in row] for row in np.atleast_2d(values)]
