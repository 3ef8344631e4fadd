"""A scenario's additions, templates and changes, applied to the baseline's model."""

import math
from collections.abc import Iterable

import networkx as nx
import numpy as np

from pmsd_assets.config.scenario import Scenario
from pmsd_assets.config.templates import Template
from pmsd_assets.discovery.capacity.queues import Basis
from pmsd_assets.equations.equation import CALENDAR_SLOT, STEP_NUMBER, algebraic_loop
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
    draft, place = baseline.draft.copy(), f"scenario {scenario.name!r}"
    _add_variables_and_stocks(draft, scenario, place)
    scenario = with_model_names(scenario, baseline)
    named = [*(change.variable for change in scenario.changes), *([scenario.goal.lever] if scenario.goal else [])]
    _offer_activity_levers(draft, named, baseline, place)
    if FINISHES in named:
        _let_finishes_catch_up(draft)
    operations = [
        Operation(change, f"change_{number}", draft, baseline, f"{place}, change {number}")
        for number, change in enumerate(scenario.changes, 1)
    ]
    changing = [operation for operation in operations if operation.change.clear is None]
    early = [operation for operation in changing if operation.change.variable in (*draft.equations, *draft.aliases)]
    levers = []
    for is_early in (True, False):
        levers += [_apply(operation, baseline_mean) for operation in changing if (operation in early) == is_early]
        for name, template in scenario.templates if is_early else ():
            if template:
                _add_template(draft, name, template, baseline, f"{place}, template {name}")
    for operation in operations:
        if operation not in changing:
            _clear(operation)
    added = [*scenario.variables, *scenario.stocks]
    _require_known(draft, (ref.name for name in added for ref in references(draft.equations[name].expression)), place)
    _require_known(draft, draft.graph(), place)
    if loop := algebraic_loop(list(draft.equations.values())):
        shown = [name for name in loop if not name.startswith(_INNER)]
        cause = f"{' -> '.join(shown)} is an algebraic loop: each needs the next within the same step"
        raise InputError(place, cause, "Delay one link with lag(variable, 1).")
    for lever in levers:
        require_path(draft, lever, place)
    return draft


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
    known = (*draft.equations, *draft.history.values)
    if not (asked := [name for name in names if split_name(name)[0] in LOGGED and name not in known]):
        return
    if baseline.cases is None:
        raise InputError(place, f"{asked[0]!r} needs activities, which an SD-log lacks", "Use the event log.")
    if not baseline.has_chain and (waits := [name for name in asked if split_name(name)[0] == WAIT]):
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
        remedy = "Change one of those" + ", or take cases out with clear" * (name == STOCK)
        raise InputError(place, f"{name!r} is a stock, which only its flows can change", f"{remedy}.")
    return name, 1.0


def require_path(draft: Draft, lever: str, place: str) -> None:
    if lever in draft.activity_levers and not has_path(draft, lever):
        cause = f"{lever!r} has nothing to act on: the log shows no such work, wait or repeats, or the model no pools"
        raise InputError(place, cause, "The asset time_spent shows what each activity takes.")
    if not has_path(draft, lever):
        usable = [name for name in draft.levers if has_path(draft, name)]
        cause = f"{lever!r} has no path to backlog, throughput, time in process, resources or an added result"
        raise InputError(
            place, cause, f"Give it one with an equation, make it a goal, or use a lever: {listed(usable)}."
        )


def has_path(draft: Draft, lever: str) -> bool:
    """Whether a change to the lever can reach a general result, or one that the scenario adds."""
    return bool(nx.descendants(draft.graph(), lever) & {*_RESULTS, *draft.results} - {lever})


def _let_finishes_catch_up(draft: Draft) -> None:
    """An outflow that reads the backlog feels a change to itself. One that reads stocks of its own needs telling."""
    same_step = nx.DiGraph(
        (r.name, e.name) for e in draft.equations.values() for r in references(e.expression) if not r.lag
    )
    behind = nx.ancestors(same_step, FINISHES) | {FINISHES} if FINISHES in same_step else set()
    read = {ref for name in behind & draft.equations.keys() for ref in references(draft.equations[name].expression)}
    has_own_stocks = any(e.contents for e in draft.equations.values())
    if has_own_stocks and Ref(STOCK, 1) not in read:
        draft.write(_CATCHING_UP, str)
        draft.define(HELD_BACK, draft.equations[HELD_BACK].expression, "cases", 0.0)


def _require_known(draft: Draft, names: Iterable[str], place: str) -> None:
    for name in names:
        if name not in draft.equations and name not in (CALENDAR_SLOT, STEP_NUMBER):
            if name.startswith(_INNER) and name in draft.history.values:
                continue
            if name in draft.history.values:
                remedy = "List it in model.exogenous, or map it to a variable of your model."
                raise InputError(place, f"{name!r} is in the SD-log, but not in the model", remedy)
            known = [*(known for known in draft.equations if not known.startswith(_INNER)), *draft.aliases]
            known += EVERYDAY
            raise InputError(place, f"{name!r} is no variable of the model", suggest(name, known))


def _add_variables_and_stocks(draft: Draft, scenario: Scenario, place: str) -> None:
    for name in (*scenario.variables, *scenario.stocks):
        is_taken = name in (*draft.equations, *draft.history.values, *draft.results) or name.startswith(_INNER)
        if is_taken or "." in name:
            cause = f"{name!r} is taken" if is_taken else f"{name!r} has a dot, as only the names of templates do"
            raise InputError(place, cause, "Choose another name; to replace a variable, list it under changes.")
        if stock := scenario.stocks.get(name) if name not in scenario.variables else None:
            draft.stock(name, list(stock.inflows), list(stock.outflows), stock.initial)
        else:
            draft.define(name, parse(scenario.variables[name], f"{place}, variable {name}"))
        expression = draft.equations[name].expression
        if isinstance(expression, Number):
            draft.constant(name, expression.value, "given", "Added by the scenario")
            draft.levers.append(name)
        else:
            draft.results[name] = ""


def _add_template(draft: Draft, name: str, template: Template, baseline: Baseline, place: str) -> None:
    stand_ins = template.stand_ins()

    def full_name(short: str) -> str:
        return f"{name}.{short[1:]}" if short.startswith("_") else stand_ins.get(short, short)

    read = [ref.name.removeprefix(EARLIER) for text in template.equations.values() for ref in references(parse(text))]
    for needed in (full_name(short) for short in read if not short.startswith("_")):
        if needed not in draft.equations and "staff" in draft.parameters | draft.equations:
            _require_known(draft, [needed], place)
        if needed not in draft.equations:
            remedy = "It needs the capacity structure: a discovered finish_rate, and whatif.capacity.use left on."
            raise InputError(place, f"the model has no {needed!r}", remedy)
    for key, field in type(template).model_fields.items():
        value = getattr(template, key)
        if not isinstance(value, tuple):
            is_span = isinstance(value, str)
            meaning = f"{field.description}{', in steps' * is_span}"
            number = baseline.future.steps_in(value) if is_span else value
            basis: Basis = "given" if key in template.model_fields_set else "assumed"
            most = min(
                (getattr(rule, side, math.inf) for rule in field.metadata for side in ("le", "lt")), default=math.inf
            )
            draft.constant(
                f"{name}.{key}", number, basis, meaning, "step" if is_span else template.units.get(key, ""), most
            )
            draft.levers.append(f"{name}.{key}")
    draft.write(template.equations, full_name)
    for stock, flow in template.stocks.items():
        draft.stock(full_name(stock), [full_name(flow)], [], 0.0)
    draft.results |= {full_name(short): unit for short, unit in template.results.items()}


def _apply(operation: Operation, mean_of: MeanOf) -> str:
    """Rewrite the equation of one change's lever, and give the lever's name."""
    change, draft, baseline, place = operation.change, operation.draft, operation.baseline, operation.place
    if change.equation is not None and draft.aliases.get(change.variable, ("", 1.0))[1] != 1:
        lever = draft.aliases[change.variable][0]
        raise InputError(place, f"{change.variable!r} follows from {lever!r}", f"Give {lever} the equation instead.")
    lever, factor = lever_of(draft, change.variable, place)
    factor *= baseline.future.pace.days if draft.unit(lever).endswith("/step") else 1
    new = operation.new_value(lever, Ref(draft.set_aside(lever)), factor, mean_of)
    is_factor = lever.startswith(("efficiency", "service_")) or lever in draft.activity_levers
    never_negative = lever in baseline.draft.levers or draft.unit(lever) or is_factor
    if never_negative and change.scale is None and not (draft.history.values.get(lever, np.zeros(1)) < 0).any():
        new = new if baseline.study.model.file and not draft.unit(lever) else call("max", 0, new)
    if lever == FINISHES:
        new = call("min", Ref(STOCK, 1) + Ref("arrival_rate"), new)
    draft.redefine(lever, new)
    return lever


def _clear(operation: Operation) -> None:
    if operation.change.variable != STOCK:
        raise InputError(operation.place, "only the backlog can be cleared", "Write variable: backlog.")
    if operation.baseline.study.model.file:
        raise InputError(operation.place, "your own model's stocks cannot be cleared", "Give it a flow for that.")
    add_clearing(operation.draft, operation.cleared_cases())
