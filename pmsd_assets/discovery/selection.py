"""Choosing each variable's equation by its free-run error on steps that it was not fitted on."""

from collections.abc import Callable

import networkx as nx
import numpy as np
import pandas as pd

from pmsd_assets.discovery.candidates import littles_law, registry
from pmsd_assets.discovery.candidates.protocol import Candidate, Problem
from pmsd_assets.discovery.relations import no_relations
from pmsd_assets.discovery.search import Search, Trial
from pmsd_assets.equations.equation import Equation
from pmsd_assets.equations.expression import Ref
from pmsd_assets.sdlog.catalogue import (
    ACTIVE_TIME,
    ARRIVALS,
    FINISHES,
    SERVICE,
    STOCK,
    TIME_IN_PROCESS,
    WAITING,
    split_name,
)

# Errors within this share of the best are a tie, which the simpler candidate wins.
TIE = 0.02
# Feedback found in the second round must gain this share.
_FEEDBACK_GAIN = 0.1
# How many of the related variables are offered as predictors, strongest first.
_MOST_RELATED = 6
# Service and waiting time add up to time in process if they miss it by at most this share.
_IDENTITY_TOLERANCE = 0.01
# Errors that differ only by rounding are a tie, even if the best is 0.
_ROUNDING = 1e-12


def settle_by_free_run(search: Search, relation_set: Callable[[], pd.DataFrame], step_hours: float) -> None:
    """Choose every open equation in two rounds.

    Durations that follow from the stocks and flows need no choice. Of the others, first each variable is explained by
    those before it; then again, where later ones could feed back.

    Args:
        search: The model under construction, which is changed in place.
        relation_set: Gives the relations, for the order of the variables and their predictors, if there is a choice.
        step_hours: The hours from one step to the next, on the clock of the durations.
    """
    derived = _derived(search, step_hours)
    for target, family in derived.items():
        trial = search.scored(*family, Problem(target))
        ranked = search.ranked(target, [trial], round_number=1)
        search.adopt(target, ranked[0])
    has_choice = any(_has_choice(search, target) for target in search.open_targets() if target not in derived)
    relations = relation_set() if has_choice else no_relations()
    relations = relations[relations["kind"] != "identity"]
    targets = [name for name in _order(search, relations) if name not in derived]

    first_round = {}
    for position, target in enumerate(targets):
        later_targets = set(targets[position + 1 :])
        first_round[target] = _problem(search, relations, target, unsettled=later_targets)
        search.adopt(target, _best(search, first_round[target], round_number=1))

    for target in targets:
        problem = _problem(search, relations, target, unsettled=set())
        if _is_fixed_by_structure(search, problem):
            continue
        new_predictors = set(problem.predictors) - set(first_round[target].predictors)
        if problem.forced or new_predictors:
            trial = _best(search, problem, round_number=2)
            if trial.error < (1 - _FEEDBACK_GAIN) * search.error(target, search.runs):
                search.adopt(target, trial)


def _is_fixed_by_structure(search: Search, problem: Problem) -> bool:
    """Whether further predictors could not change the target's equation."""
    target = problem.target
    family = search.chosen[target].family
    if family == "identity" or not _has_choice(search, target):
        return True
    if target == FINISHES and search.rules.scopes:
        return True
    return family in registry.BY_AGE and not problem.drivers


def _has_choice(search: Search, target: str) -> bool:
    """Whether any other variable could enter the target's equation. None does in a table of tickets without people."""
    rules = search.rules
    if target in rules.forced or target in rules.settings.shapes:
        return True
    if target == FINISHES:
        return bool(rules.settings.exogenous) or not _finishes_by_age(search)
    values = search.training.values[target][search.training.first :]
    return bool(np.nanmin(values) < np.nanmax(values))


def _finishes_by_age(search: Search) -> bool:
    is_forbidden = bool(search.rules.forbidden(FINISHES) & {ARRIVALS, STOCK})
    return STOCK in search.training.stays and not is_forbidden


def _derived(search: Search, step_hours: float) -> dict[str, tuple[str, Candidate]]:
    """By target, the family that derives it. That takes a log of cases, and no setting of the modeller's in the way."""
    rules = search.rules
    constrained = {*rules.forced, *rules.settings.shapes, *(link.target for link in rules.settings.forbid)}
    free = set(search.open_targets()) - constrained
    needed = [Ref(STOCK), Ref(FINISHES), Ref(SERVICE)]

    def can_derive(target: str) -> bool:
        return target in free and len(search.without_loops(target, needed)) == len(needed)

    is_log_of_cases = STOCK in search.training.stays and SERVICE in search.training.variables
    if not (is_log_of_cases and can_derive(TIME_IN_PROCESS) and can_derive(WAITING)):
        return {}
    derived: dict[str, tuple[str, Candidate]] = {
        TIME_IN_PROCESS: ("littles_law", littles_law.LittlesLaw(step_hours)),
        WAITING: ("time_less_service", littles_law.time_less_service),
    }
    if can_derive(ACTIVE_TIME):
        derived[ACTIVE_TIME] = "hours_per_finish", littles_law.hours_per_finish
    return derived


def _order(search: Search, relations: pd.DataFrame) -> list[str]:
    """The outflow first, then causes before their effects."""
    targets = search.open_targets()
    graph = nx.DiGraph()
    graph.add_nodes_from(targets)
    directed = relations[relations["direction"] != "undecided"]
    # Of two links that would close a circle, the earlier one in this list wins.
    links = []
    for target, refs in search.rules.forced.items():
        links += [(ref.name, target) for ref in refs]
    links += [(SERVICE, TIME_IN_PROCESS), (WAITING, TIME_IN_PROCESS)]
    links += zip(directed["source"], directed["target"], strict=True)
    for source, target in links:
        can_order = source in graph and target in graph and target != FINISHES
        if can_order and not nx.has_path(graph, target, source):
            graph.add_edge(source, target)

    def precedence(name: str) -> tuple[bool, int]:
        return name != FINISHES, targets.index(name)

    return list(nx.lexicographical_topological_sort(graph, precedence))


def _related(relations: pd.DataFrame, target: str) -> list[Ref]:
    """The target's causes, and whatever moves with it in the same step, where the direction may be either."""
    related = []
    for row in relations.itertuples():
        if row.target == target:
            related.append(Ref(row.source, row.lag))
        elif row.source == target and not row.lag:
            related.append(Ref(row.target, row.lag))
    return related


def _at_related_lag(name: str, related: list[Ref]) -> Ref:
    """The variable at the lag of its strongest relation; without one, in the same step."""
    return next((ref for ref in related if ref.name == name), Ref(name))


def _problem(search: Search, relations: pd.DataFrame, target: str, unsettled: set[str]) -> Problem:
    """The predictors: related variables, the declared inputs, and the flows and stock of the target's part."""
    rules = search.rules
    _, scope = split_name(target)
    related = _related(relations, target)
    declared = [_at_related_lag(name, related) for name in rules.settings.exogenous]
    core = [Ref(ARRIVALS + scope), Ref(STOCK + scope, 1), Ref(FINISHES + scope)]
    owner = search.owners()
    forced = rules.forced.get(target, ())
    barred = {target, *rules.forbidden(target), *(ref.name for ref in forced)}

    def usable(refs: list[Ref]) -> tuple[Ref, ...]:
        known = (ref for ref in refs if ref.name in search.training.values and ref.name not in barred)
        settled = (ref for ref in known if owner.get(ref.name) not in unsettled)
        return search.without_loops(target, settled)

    strongest = usable(related)[:_MOST_RELATED]
    inputs = usable(declared)
    predictors = tuple(dict.fromkeys([*strongest, *inputs, *usable(core)]))
    drivers = (*forced, *(ref for ref in inputs if ref.name != ARRIVALS))
    return Problem(target, predictors, forced, drivers)


def _families(search: Search, problem: Problem) -> dict[str, Candidate]:
    target = problem.target
    rules = search.rules
    if shape := rules.settings.shapes.get(target):
        return {shape: registry.Bounded(registry.SHAPES[shape])}
    if target == FINISHES and rules.scopes:
        return registry.networks(rules.scopes)
    if target == FINISHES and _finishes_by_age(search):
        return registry.BY_AGE
    if not _has_choice(search, target):
        return {"mean": registry.Bounded(registry.REGRESSIONS["mean"])}
    if target == TIME_IN_PROCESS and not problem.forced and _durations_add_up(search):
        return {"identity": lambda *_: (Equation(TIME_IN_PROCESS, Ref(SERVICE) + Ref(WAITING)),)}
    regressions: dict[str, Candidate] = {name: registry.Bounded(c) for name, c in registry.REGRESSIONS.items()}
    if target != FINISHES:
        return regressions
    # A regression cannot be fitted net of a cause that moves.
    has_moving_cause = any(influence.series for influence in rules.on_pace)
    return registry.OUTFLOWS if has_moving_cause else registry.OUTFLOWS | regressions


def _durations_add_up(search: Search) -> bool:
    """Time in process is service plus waiting, unless events overlap or the modeller's links are in the way."""
    allowed = set(search.training.variables) - search.rules.forbidden(TIME_IN_PROCESS)
    parts = [Ref(name) for name in (SERVICE, WAITING) if name in allowed]
    if len(search.without_loops(TIME_IN_PROCESS, parts)) < 2:
        return False
    values = search.training.values
    gap = np.nansum(np.abs(values[TIME_IN_PROCESS] - values[SERVICE] - values[WAITING]))
    return bool(gap <= _IDENTITY_TOLERANCE * np.nansum(values[TIME_IN_PROCESS]))


def _best(search: Search, problem: Problem, round_number: int) -> Trial:
    """The simplest candidate that ties with the best."""
    families = _families(search, problem)
    trials = [search.scored(family, candidate, problem) for family, candidate in families.items()]
    ranked = search.ranked(problem.target, trials, round_number)
    worst_tie = ranked[0].error * (1 + TIE) + _ROUNDING
    tied = [trial for trial in ranked if trial.error <= worst_tie]
    return min(tied, key=lambda trial: (trial.parameters, trial.error))
