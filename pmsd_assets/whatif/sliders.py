"""The forecast's equations as plain data, so that a page can run them again when a lever is moved."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from pmsd_assets.equations.equation import Equation, in_order
from pmsd_assets.equations.expression import Call, Expr, Lookup, Number, Ref, nodes
from pmsd_assets.equations.initial_values import expression_before
from pmsd_assets.forecast.influence import ON_FINISHING, PEOPLE, Influence
from pmsd_assets.forecast.yearly import STRENGTHS
from pmsd_assets.sdlog.catalogue import ARRIVALS, STOCK, split_name
from pmsd_assets.whatif.changes import those_with_a_path
from pmsd_assets.whatif.draft import Draft
from pmsd_assets.whatif.ensemble import drawn_doubts
from pmsd_assets.whatif.levers.activities import DURATION, REWORK, WAIT
from pmsd_assets.whatif.levers.everyday_names import everyday_name
from pmsd_assets.whatif.questions.sensitivity import with_main_levers
from pmsd_assets.whatif.usual import BaselineRuns

# A page runs this many operations, and holds this many values of an input, fast enough. Beyond, it has fewer runs.
_MOST_OPERATIONS = 30_000_000
_MOST_VALUES = 30_000
# Fewer give no range worth showing.
_FEWEST_RUNS = 10
# So many pools and so many activities get a slider of their own.
_MOST_POOLS = 3
_MOST_DURATIONS = 2
_ORDER_OF_SLIDERS = (ARRIVALS, "staff", "service_factor", DURATION, WAIT, REWORK, *STRENGTHS)
# The significant digits of the numbers in a page.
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
    computed = [equation for name, equation in by_name.items() if name in needed and name not in factors]
    equations = in_order(computed)
    operations = sum(len(list(nodes(equation.expression))) for equation in equations)
    runs = _affordable(runs, operations)
    program = _program(equations, by_name, factors, draft, runs)
    names = [everyday_name(lever, runs.baseline) for lever in levers]
    return Sliders(names, runs.baseline.study.whatif.runs, program)


def _levers(draft: Draft) -> list[str]:
    """The levers that get a slider, in the page's order."""
    pools = [name for name in draft.levers if name.startswith("staff[")]
    pools.sort(key=lambda name: draft.parameters["usual_" + name].value, reverse=True)
    durations = [name for name in draft.levers if name.startswith(DURATION + "[")]
    of_all_activities = [name for name in draft.levers if name in ("service_factor", WAIT, REWORK)]
    chosen = [ARRIVALS, "staff", *pools[:_MOST_POOLS], *durations[:_MOST_DURATIONS], *of_all_activities, *STRENGTHS]
    chosen.sort(key=lambda name: _ORDER_OF_SLIDERS.index(split_name(name)[0]))
    return those_with_a_path(draft, [name for name in chosen if name in draft.levers])


def _affordable(runs: BaselineRuns, operations: int) -> BaselineRuns:
    """The ensembles, with fewer runs if a page would be slow. `operations` are those of one step of one run."""
    baseline = runs.baseline
    steps_of_all_runs = min(_MOST_OPERATIONS // operations, _MOST_VALUES)
    most_runs = max(steps_of_all_runs // len(baseline.future), _FEWEST_RUNS)
    if baseline.study.whatif.runs <= most_runs:
        return runs
    return BaselineRuns(baseline.with_runs(most_runs))


def _program(
    equations: list[Equation], by_name: dict[str, Equation], factors: list[str], draft: Draft, runs: BaselineRuns
) -> dict[str, Any]:
    baseline = runs.baseline
    history = draft.history
    refs = {ref for equation in equations for ref in equation.references}
    inputs = sorted({ref.name for ref in refs} - by_name.keys())
    names = [*factors, *inputs, *(equation.name for equation in equations)]
    position = {name: number for number, name in enumerate(names)}
    doubted = drawn_doubts(draft, baseline)
    drawn = [name for name in (*baseline.inputs, *doubted) if name in position]
    varying = _with_all_that_follows(drawn, draft)

    def before_today(name: str) -> list[Any]:
        """The past values that the equations read, the oldest first."""
        longest_lag = max((ref.lag for ref in refs if ref.name == name), default=0)
        trees = []
        for lag in range(longest_lag, 0, -1):
            expression = expression_before(by_name, history, history.split, Ref(name, lag), factors)
            trees.append(_tree(expression, position))
        return trees

    def column(name: str) -> dict[str, Any]:
        described: dict[str, Any] = {"varies": name in varying, "before": before_today(name)}
        if name in by_name:
            described["equation"] = _tree(by_name[name].expression, position)
        elif name in baseline.inputs:
            described["given"] = _rows(baseline.inputs[name])
        else:
            described["given"] = _rows(history.filled(name)[history.split :, None])
        if name in doubted:
            described["doubted"] = _rows(doubted[name])
        return described

    return {
        "steps": len(baseline.future),
        "runs": baseline.study.whatif.runs,
        "band": baseline.study.whatif.band,
        "columns": [column(name) for name in names],
        "backlog": position[STOCK],
        "errors": _rows(runs.errors[STOCK]),
        "staff": _constants_of_staff(draft, position),
    }


def _constants_of_staff(draft: Draft, position: dict[str, int]) -> dict[str, list[tuple[int, float]]]:
    """By field of the page, the columns that follow its value, each with the factor on that value."""
    values = {name: constant.value for name, constant in draft.parameters.items()}
    scopes = [split_name(name)[1] for name in values if name.startswith("usual_staff[")]
    everyone = sum(values["usual_staff" + scope] for scope in scopes)
    of_people = {"usual_staff" + scope: values["usual_staff" + scope] / everyone for scope in scopes}
    # Where it is known how full people are, they act through their queues alone.
    of_utilisation = {Influence(PEOPLE, ON_FINISHING).strength_name: 0.0}
    for scope in scopes:
        of_utilisation["utilisation" + scope] = 1.0
        of_utilisation["other_work" + scope] = values["other_work" + scope] / values["utilisation" + scope]
    fields = {"people": of_people, "utilisation": of_utilisation}
    return {
        field: [(position[name], factor) for name, factor in factors.items() if name in position]
        for field, factors in fields.items()
    }


def _with_all_that_follows(names: list[str], draft: Draft) -> set[str]:
    graph = draft.graph()
    reached = set(names)
    for name in names:
        reached |= nx.descendants(graph, name)
    return reached


def _tree(node: Expr, position: dict[str, int]) -> Any:
    """An expression as nested lists, with each variable's `position` in place of its name."""
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Ref):
        return ["read", position[node.name], node.lag]
    if isinstance(node, Lookup):
        return ["lookup", _tree(node.argument, position), node.xs, node.ys]
    assert isinstance(node, Call)
    arguments = [_tree(argument, position) for argument in node.arguments]
    return [node.function, *arguments]


def _rows(values: np.ndarray) -> list[list[float]]:
    """Steps by runs; one row serves every step."""
    return [[float(f"{value:.{_DIGITS}g}") for value in row] for row in np.atleast_2d(values)]
