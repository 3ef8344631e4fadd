"""A scenario's additions, templates and changes, applied to the baseline's model."""

from collections.abc import Callable, Iterable

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.config.scenario import Change, Scenario
from pmsd_assets.config.templates import Template
from pmsd_assets.equations.equation import CALENDAR_SLOT, STEP_NUMBER, algebraic_loop
from pmsd_assets.equations.expression import Expr, Lookup, Number, Ref, call, references, substitute
from pmsd_assets.equations.syntax import parse
from pmsd_assets.errors import InputError, listed, suggest
from pmsd_assets.sdlog.catalogue import ARRIVALS, FINISHES, RESOURCES, STOCK, TIME_IN_PROCESS
from pmsd_assets.sdlog.series import external_variables
from pmsd_assets.whatif.base import Baseline
from pmsd_assets.whatif.draft import EARLIER, OF_BASELINE, Draft

MeanOf = Callable[[str], float]
# A change must have a path to one of these, or to a result that the scenario adds.
_RESULTS = (STOCK, FINISHES, TIME_IN_PROCESS, RESOURCES)
# Prefixes of the names that messages do not show, and that a user cannot take.
_INNER = (EARLIER, OF_BASELINE, "change_")
# A smaller bend in a change's weights is rounding.
_LEAST_BEND = 1e-12
# Parts the 0s from the 1s of a flag.
_FLAG_THRESHOLD = 0.5
# Cases that a change to the finish rate holds back, or hurries, make up for it as fast as the backlog drains.
_CATCHING_UP = {
    "change_finishes.due": "earlier.finish_rate",
    "change_finishes.held_back": "lag(change_finishes.held_back, 1) + change_finishes.due - finish_rate",
    FINISHES: f"max(0, min(lag({STOCK}, 1) + {ARRIVALS},"
    " change_finishes.due + lag(change_finishes.held_back, 1) / (1 + usual_stay)))",
}


def changed_model(baseline: Baseline, scenario: Scenario, baseline_mean: MeanOf) -> Draft:
    """Apply a scenario to a copy of the baseline's model.

    Changes to what exists come before the templates, and changes to what those add after them.

    Args:
        baseline: The unchanged model.
        scenario: Its additions, templates and changes. Its goal is left to `goals.seek`.
        baseline_mean: Gives a variable's mean in the baseline's ensemble, for a change of the kind `mean`.

    Returns:
        The changed model.

    Raises:
        InputError: For an unknown variable, an algebraic loop, or a change with no path to a result.
    """
    draft, place = baseline.draft.copy(), f"scenario {scenario.name!r}"
    _add_variables_and_stocks(draft, scenario, place)
    if FINISHES in [*(change.variable for change in scenario.changes), scenario.goal and scenario.goal.lever]:
        _let_finishes_catch_up(draft)
    early = [change.variable in (*draft.equations, *draft.aliases) for change in scenario.changes]
    levers = []
    for is_early in (True, False):
        for number, change in enumerate(scenario.changes):
            if early[number] == is_early:
                levers.append(_apply(draft, change, number + 1, baseline, baseline_mean, place))
        for name, template in scenario.templates if is_early else ():
            if template:
                _add_template(draft, name, template, baseline, f"{place}, template {name}")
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
        raise InputError(place, f"{name!r} is a stock, which only its flows can change", "Change one of those.")
    return name, 1.0


def require_path(draft: Draft, lever: str, place: str) -> None:
    if not has_path(draft, lever):
        usable = [name for name in draft.levers if has_path(draft, name)]
        cause = f"{lever!r} has no path to backlog, throughput, time in process, resources or an added result"
        raise InputError(place, cause, f"Give it one with an equation, or use a lever: {listed(usable)}.")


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
        draft.define("change_finishes.held_back", draft.equations["change_finishes.held_back"].expression, "cases", 0.0)


def _require_known(draft: Draft, names: Iterable[str], place: str) -> None:
    for name in names:
        if name not in draft.equations and name not in (CALENDAR_SLOT, STEP_NUMBER):
            if name.startswith(_INNER) and name in draft.history.values:
                continue
            if name in draft.history.values:
                remedy = "List it in model.exogenous, or map it to a variable of your model."
                raise InputError(place, f"{name!r} is in the SD-log, but not in the model", remedy)
            known = [*(known for known in draft.equations if not known.startswith(_INNER)), *draft.aliases]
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
            draft.constant(f"{name}.{key}", number, "given" if key in template.model_fields_set else "assumed", meaning)
            draft.levers.append(f"{name}.{key}")
    draft.write(template.equations, full_name)
    for stock, flow in template.stocks.items():
        draft.stock(full_name(stock), [full_name(flow)], [], 0.0)
    draft.results |= {full_name(short): unit for short, unit in template.results.items()}


def _apply(draft: Draft, change: Change, number: int, baseline: Baseline, mean_of: MeanOf, scenario: str) -> str:
    """Rewrite the equation of one change's lever, and give the lever's name."""
    place = f"{scenario}, change {number}"
    if change.equation is not None and draft.aliases.get(change.variable, ("", 1.0))[1] != 1:
        lever = draft.aliases[change.variable][0]
        raise InputError(place, f"{change.variable!r} follows from {lever!r}", f"Give {lever} the equation instead.")
    lever, factor = lever_of(draft, change.variable, place)
    if change.scale is None and np.isnan(factor):
        raise InputError(place, f"the log has no {change.variable} to compare an amount with", "Use scale.")
    factor *= baseline.future.pace.days if draft.unit(lever).endswith("/step") else 1
    old = Ref(draft.set_aside(lever))
    if change.equation is not None:
        replaced = {Ref(change.variable): old, Ref(EARLIER + change.variable): old}
        new = substitute(parse(change.equation, f"{place}, equation"), lambda ref: replaced.get(ref, ref))
    elif change.csv:
        new = _from_table(draft, change, f"change_{number}.values", old, factor, baseline, place)
    elif change.set is not None:
        new = Number(change.set * factor)
    elif change.scale is not None:
        new = change.scale * old
    elif change.mean is not None:
        if lever not in baseline.draft.equations or not mean_of(lever):
            raise InputError(place, f"the baseline has no mean of {lever!r} to scale", "Use set.")
        new = change.mean * factor / mean_of(lever) * old
    else:
        new = old + factor * sum(amount or 0 for amount in (change.step, change.ramp, change.pulse))
    if weight := _weight(change, baseline, place):
        draft.define(f"change_{number}.weight", weight)
        new = old + Ref(f"change_{number}.weight") * (new - old)
    never_negative = lever in baseline.draft.levers or draft.unit(lever) or lever.startswith(("efficiency", "service_"))
    if never_negative and change.scale is None and not (draft.history.values.get(lever, np.zeros(1)) < 0).any():
        new = new if baseline.study.model.file and not draft.unit(lever) else call("max", 0, new)
    if lever == FINISHES:
        new = call("min", Ref(STOCK, 1) + Ref("arrival_rate"), new)
    draft.redefine(lever, new)
    return lever


def _weight(change: Change, baseline: Baseline, place: str) -> Expr | None:
    """How much of the change is in force in each step; None if all of it always is."""
    future = baseline.future
    first = future.position(change.at) if change.at else 0
    stop = future.position(change.until) if change.until else len(future)
    if change.pulse is not None and not change.until:
        stop = first + max(1, round(1 / future.pace.days))
    if first >= min(stop, len(future)):
        period = f"{future.starts[0]:%Y-%m-%d} to {future.starts[-1]:%Y-%m-%d}"
        raise InputError(place, f"it is in force in no step from {period}", "Check at, until and whatif.horizon.")
    if change.over:
        rising = future.steps_in(change.over)
    elif change.ramp is not None:
        rising = len(future) - first
    else:
        rising = 1
    steps = np.arange(len(future))
    weights = np.clip((steps - first + 1) / rising, 0, 1) * (steps < stop)
    if change.pulse is not None and not change.until:
        # A step that is longer than the pulse gets its share of it.
        weights /= max(1.0, future.pace.days)
    if (weights == 1).all():
        return None
    # Only the corners, since a lookup is linear between its points.
    bends = np.diff(np.pad(weights, 1, constant_values=-1), n=2)
    corner = np.abs(bends) > _LEAST_BEND
    xs = np.append(-1, steps[corner]) + baseline.draft.history.split
    ys = np.append(0, weights[corner])
    return Lookup(Ref(STEP_NUMBER), tuple(map(float, xs)), tuple(ys.tolist()))


def _from_table(
    draft: Draft, change: Change, name: str, old: Ref, factor: float, baseline: Baseline, place: str
) -> Expr:
    """The table's values where it has any, and the old ones elsewhere."""
    assert change.csv
    future, series = baseline.future, change.csv
    spans = pd.DatetimeIndex([future.today]).append(future.ends)
    if series.kind == "level":
        spans = future.starts.union(future.ends)
    columns = external_variables(series, spans)
    if change.variable not in columns and len(columns) > 1:
        raise InputError(series.path, f"has several columns: {listed(columns)}", f"Name one in columns, in {place}.")
    values = columns.get(change.variable, next(iter(columns.values())))
    if series.kind == "level":
        values = values[spans.get_indexer(future.starts)] * factor
    if np.isnan(values).all():
        period = f"{future.starts[0]:%Y-%m-%d} to {future.starts[-1]:%Y-%m-%d}"
        raise InputError(series.path, f"has no value from {period}", "Give values for the horizon.")
    for key, ahead in ((name, np.nan_to_num(values)), (f"{name}_given", np.isfinite(values))):
        draft.history.values[key] = np.append(np.zeros(draft.history.split), ahead)
    return call("if", call(">", Ref(f"{name}_given"), _FLAG_THRESHOLD), Ref(name), old)
