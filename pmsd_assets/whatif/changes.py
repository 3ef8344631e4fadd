"""A scenario's additions, templates and changes, applied to the baseline's model."""

import math
from collections.abc import Iterable

import networkx as nx
import numpy as np

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.config.templates import Template
from pmsd_assets.discovery.capacity.queues import Basis
from pmsd_assets.equations.equation import CLOCKS, algebraic_loop
from pmsd_assets.equations.expression import Number, Ref, call, references
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError, listed, suggest
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, RESOURCES, STOCK, TIME_IN_PROCESS, split_name
from pmsd_assets.whatif.baseline import Baseline
from pmsd_assets.whatif.draft import EARLIER, OF_BASELINE, Draft
from pmsd_assets.whatif.levers.activities import LOGGED, WAIT, add_activity_levers
from pmsd_assets.whatif.levers.clearing import add_clearing
from pmsd_assets.whatif.levers.everyday_names import EVERYDAY, pool_of, variable_of
from pmsd_assets.whatif.operations import MeanOf, Operation

HELD_BACK = "change_finishes.held_back"
# A change must have a path to one of these, or to a result that the scenario adds.
_RESULTS = (STOCK, FINISHES, TIME_IN_PROCESS, RESOURCES)
# Prefixes of the names that messages do not show, and that a user cannot take.
_INNER = (EARLIER, OF_BASELINE, "change_")
# Cases that a change to the finish rate holds back, or hurries, make up for it as fast as the backlog drains.
_CATCHING_UP = {
    "change_finishes.due": "earlier.finish_rate",
    HELD_BACK: f"lag({HELD_BACK}, 1) + change_finishes.due - finish_rate",
    FINISHES: f"max(0, min(lag({STOCK}, 1) + {ARRIVALS},"
    " change_finishes.due + lag(change_finishes.held_back, 1) / (1 + usual_stay)))",
}


def changed_model(baseline: Baseline, scenario: Scenario, baseline_mean: MeanOf) -> Draft:
    """Apply a scenario to a copy of the baseline's model.

    Changes to what exists come before the templates, and changes to what those add after them.

    Args:
        baseline: The unchanged model.
        scenario: Its additions, templates and changes. Its goal or plan is left to `questions`.
        baseline_mean: Gives a variable's mean in the baseline's ensemble, for a change of the kind `mean`.

    Returns:
        The changed model.

    Raises:
        InputError: For an unknown variable, an algebraic loop, or a change with no path to a result.
    """
    draft = baseline.draft.copy()
    place = f"scenario {scenario.name!r}"
    _add_variables_and_stocks(draft, scenario, place)
    scenario = with_model_names(scenario, baseline)
    named = [change.variable for change in scenario.changes]
    if scenario.goal:
        named.append(scenario.goal.lever)
    _offer_activity_levers(draft, named, baseline, place)
    if FINISHES in named:
        _let_finishes_catch_up(draft)

    before_templates = []
    after_templates = []
    clearings = []
    for number, change in enumerate(scenario.changes, 1):
        operation = Operation(change, f"change_{number}", draft, baseline, f"{place}, change {number}")
        if change.clear is not None:
            clearings.append(operation)
        elif change.variable in draft.equations or change.variable in draft.aliases:
            before_templates.append(operation)
        else:
            after_templates.append(operation)

    levers = [_apply(operation, baseline_mean) for operation in before_templates]
    for name, template in scenario.templates:
        if template:
            _add_template(draft, name, template, baseline, f"{place}, template {name}")
    levers += [_apply(operation, baseline_mean) for operation in after_templates]
    for operation in clearings:
        _clear(operation)

    _require_runnable(draft, scenario, place)
    for lever in levers:
        require_path(draft, lever, place)
    return draft


def _require_runnable(draft: Draft, scenario: Scenario, place: str) -> None:
    """Refuse unknown names, first in what the scenario adds, and algebraic loops."""
    for added in (*scenario.variables, *scenario.stocks):
        read = references(draft.equations[added].expression)
        _require_known(draft, [ref.name for ref in read], place)
    _require_known(draft, draft.graph(), place)
    if loop := algebraic_loop(list(draft.equations.values())):
        shown = [name for name in loop if not name.startswith(_INNER)]
        cause = f"{' -> '.join(shown)} is an algebraic loop: each needs the next within the same step"
        raise InputError(place, cause, "Delay one link with lag(variable, 1).")


def with_model_names(scenario: Scenario, baseline: Baseline) -> Scenario:
    """The scenario with the model's names in place of everyday ones. Those that it adds itself stay."""

    def named(typed: str) -> str:
        is_added = typed in (*scenario.variables, *scenario.stocks)
        return typed if is_added else variable_of(typed, baseline, f"scenario {scenario.name!r}")

    changes = tuple(change.model_copy(update={"variable": named(change.variable)}) for change in scenario.changes)
    goal = scenario.goal and scenario.goal.model_copy(update={"lever": named(scenario.goal.lever)})
    templates = scenario.templates
    if shared := templates.shared_staff:
        between = tuple(pool_of(name, baseline) or name for name in shared.between)
        templates = templates.model_copy(update={"shared_staff": shared.model_copy(update={"between": between})})
    return scenario.model_copy(update={"changes": changes, "goal": goal, "templates": templates})


def _offer_activity_levers(draft: Draft, names: list[str], baseline: Baseline, place: str) -> None:
    known = {*draft.equations, *draft.history.values}
    asked = [name for name in names if split_name(name)[0] in LOGGED and name not in known]
    if not asked:
        return
    if baseline.cases is None:
        raise InputError(place, f"{asked[0]!r} needs activities, which an SD-log lacks", "Use the event log.")
    waits = [name for name in asked if split_name(name)[0] == WAIT]
    if waits and not baseline.has_chain:
        remedy = "Leave model.level, model.method and the finish rate at their defaults."
        raise InputError(place, f"{waits[0]!r} acts on the ageing chain, which this model lacks", remedy)
    add_activity_levers(draft, baseline.cases.time_spent, asked)


def lever_of(draft: Draft, name: str, place: str) -> tuple[str, float]:
    """The variable that a change to `name` acts on, and the factor between their units."""
    if name in draft.aliases:
        return draft.aliases[name]
    _require_known(draft, [name], place)
    if name not in draft.equations or name.startswith((OF_BASELINE, EARLIER)):
        raise InputError(place, f"{name!r} cannot be changed", f"Use a lever: {listed(draft.levers)}.")
    if name in draft.parameters and name not in draft.levers:
        remedy = f"Use a lever ({listed(draft.levers)}), or set whatif.capacity.utilisation."
        raise InputError(place, f"{name!r} describes the process as it is, baseline included", remedy)
    if draft.is_stock(name):
        remedy = "Change one of those"
        if name == STOCK:
            remedy += ", or take cases out with clear"
        raise InputError(place, f"{name!r} is a stock, which only its flows can change", f"{remedy}.")
    return name, 1.0


def require_path(draft: Draft, lever: str, place: str) -> None:
    """Raise an `InputError` at `place` if a change to the lever can reach no result."""
    if has_path(draft, lever):
        return
    if lever in draft.activity_levers:
        cause = f"{lever!r} has nothing to act on: the log shows no such work, wait or repeats, or the model no pools"
        raise InputError(place, cause, "The asset time_spent shows what each activity takes.")
    usable = those_with_a_path(draft, draft.levers)
    cause = f"{lever!r} has no path to backlog, throughput, time in process, resources or an added result"
    raise InputError(place, cause, f"Give it one with an equation, make it a goal, or use a lever: {listed(usable)}.")


def has_path(draft: Draft, lever: str) -> bool:
    """Whether a change to the lever can reach a general result, or one that the scenario adds."""
    return bool(those_with_a_path(draft, [lever]))


def those_with_a_path(draft: Draft, levers: Iterable[str]) -> list[str]:
    """The levers for which `has_path` holds, in their order. The model's graph is built only once."""
    graph = draft.graph()
    results = {*_RESULTS, *draft.results}
    return [lever for lever in levers if nx.descendants(graph, lever) & results]


def _let_finishes_catch_up(draft: Draft) -> None:
    """Make cases that a change to the finish rate holds back finish later.

    An outflow that reads the backlog sees them there. One that reads stocks of its own, like the ageing chain, would
    lose them, so they get a stock too.
    """
    has_own_stocks = any(equation.contents for equation in draft.equations.values())
    if has_own_stocks and not _do_finishes_read_the_backlog(draft):
        draft.write(_CATCHING_UP, str)
        draft.define(HELD_BACK, draft.equations[HELD_BACK].expression, "cases", 0.0)


def _do_finishes_read_the_backlog(draft: Draft) -> bool:
    """Whether they read the last step's backlog, directly or through variables of the same step."""
    same_step = nx.DiGraph()
    for name, equation in draft.equations.items():
        same_step.add_edges_from((ref.name, name) for ref in equation.references if not ref.lag)
    if FINISHES not in same_step:
        return False
    behind_finishes = nx.ancestors(same_step, FINISHES) | {FINISHES}
    equations = [draft.equations[name] for name in behind_finishes if name in draft.equations]
    return any(Ref(STOCK, 1) in equation.references for equation in equations)


def _require_known(draft: Draft, names: Iterable[str], place: str) -> None:
    for name in names:
        if name in draft.equations or (name in CLOCKS and name in draft.history.values):
            continue
        if name not in draft.history.values:
            shown = [known for known in draft.equations if not known.startswith(_INNER)]
            remedy = suggest(name, [*shown, *draft.aliases, *EVERYDAY])
            raise InputError(place, f"{name!r} is no variable of the model", remedy)
        if not name.startswith(_INNER):
            remedy = "List it in model.exogenous, or map it to a variable of your model."
            raise InputError(place, f"{name!r} is in the SD-log, but not in the model", remedy)


def _require_free_name(draft: Draft, name: str, place: str) -> None:
    remedy = "Choose another name; to replace a variable, list it under changes."
    taken = {*draft.equations, *draft.history.values, *draft.results}
    if name in taken or name.startswith(_INNER):
        raise InputError(place, f"{name!r} is taken", remedy)
    if "." in name:
        raise InputError(place, f"{name!r} has a dot, as only the names of templates do", remedy)


def _add_variables_and_stocks(draft: Draft, scenario: Scenario, place: str) -> None:
    for name in (*scenario.variables, *scenario.stocks):
        _require_free_name(draft, name, place)
        if name in scenario.variables:
            draft.define(name, parse(scenario.variables[name], f"{place}, variable {name}"))
        else:
            stock = scenario.stocks[name]
            draft.stock(name, list(stock.inflows), list(stock.outflows), stock.initial)
        expression = draft.equations[name].expression
        if isinstance(expression, Number):
            draft.constant(name, expression.value, "given", "Added by the scenario")
            draft.levers.append(name)
        else:
            draft.results[name] = ""


def _add_template(draft: Draft, name: str, template: Template, baseline: Baseline, place: str) -> None:
    stand_ins = template.stand_ins()

    def full_name(short: str) -> str:
        # A template's own variables begin with an underscore.
        if short.startswith("_"):
            return f"{name}.{short[1:]}"
        return stand_ins.get(short, short)

    for text in template.equations.values():
        for ref in references(parse(text)):
            read = ref.name.removeprefix(EARLIER)
            if not read.startswith("_"):
                _require_for_template(draft, full_name(read), place)
    _add_template_constants(draft, name, template, baseline)
    draft.write(template.equations, full_name)
    for stock, flow in template.stocks.items():
        draft.stock(full_name(stock), [full_name(flow)], [], 0.0)
    draft.results |= {full_name(short): unit for short, unit in template.results.items()}


def _require_for_template(draft: Draft, needed: str, place: str) -> None:
    if needed in draft.equations:
        return
    if "staff" in draft.parameters or "staff" in draft.equations:
        _require_known(draft, [needed], place)
    remedy = "It needs the capacity structure: a discovered finish_rate, and whatif.capacity.use left on."
    raise InputError(place, f"the model has no {needed!r}", remedy)


def _add_template_constants(draft: Draft, name: str, template: Template, baseline: Baseline) -> None:
    """Make a lever of each setting that is a number or a length of time."""
    for key, field in type(template).model_fields.items():
        value = getattr(template, key)
        if isinstance(value, tuple):
            continue
        meaning = str(field.description)
        unit = template.units.get(key, "")
        if isinstance(value, str):
            value = baseline.future.steps_in(value)
            meaning += ", in steps"
            unit = "step"
        basis: Basis = "given" if key in template.model_fields_set else "assumed"
        draft.constant(f"{name}.{key}", value, basis, meaning, unit, _upper_bound(field.metadata))
        draft.levers.append(f"{name}.{key}")


def _upper_bound(rules: Iterable[object]) -> float:
    """The largest value that the rules of a Pydantic field allow."""
    most = math.inf
    for rule in rules:
        most = min(most, getattr(rule, "le", math.inf), getattr(rule, "lt", math.inf))
    return most


def _apply(operation: Operation, mean_of: MeanOf) -> str:
    """Rewrite the equation of one change's lever, and give the lever's name."""
    draft = operation.draft
    variable = operation.change.variable
    lever, factor = lever_of(draft, variable, operation.place)
    if operation.change.equation is not None and factor != 1:
        remedy = f"Give {lever} the equation instead."
        raise InputError(operation.place, f"{variable!r} follows from {lever!r}", remedy)
    if draft.unit(lever).endswith("/step"):
        # The user writes a flow per day.
        factor *= operation.baseline.future.pace.days

    old = Ref(draft.set_aside(lever))
    new = operation.new_value(lever, old, factor, mean_of)
    if operation.change.scale is None and _is_never_negative(lever, draft, operation.baseline):
        new = call("max", 0, new)
    if lever == FINISHES:
        could_finish = Ref(STOCK, 1) + Ref(ARRIVALS)
        new = call("min", could_finish, new)
    draft.redefine(lever, new)
    return lever


def _is_never_negative(lever: str, draft: Draft, baseline: Baseline) -> bool:
    logged = draft.history.values.get(lever, np.zeros(1))
    if (logged < 0).any():
        return False
    if draft.unit(lever):
        return True
    if baseline.study.model.file:
        # In the user's own model, a plain number may mean anything.
        return False
    is_factor = lever.startswith(("efficiency", "service_")) or lever in draft.activity_levers
    return is_factor or lever in baseline.draft.levers


def _clear(operation: Operation) -> None:
    if operation.change.variable != STOCK:
        raise InputError(operation.place, "only the backlog can be cleared", "Write variable: backlog.")
    if operation.baseline.study.model.file:
        raise InputError(operation.place, "your own model's stocks cannot be cleared", "Give it a flow for that.")
    add_clearing(operation.draft, operation.cleared_cases())
